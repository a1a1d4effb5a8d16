"""Square sparse matrices of one pattern, which are solved as bands by LAPACK."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesalk._utils.arrays import Floats, Ints

KEPT_VALUES = 2**22
"""The factors of several draws are kept for their next use, if they are no larger in all."""


class Pattern:
    """The `rows` and `columns` at which a matrix B can differ from 0, and an order that bands it.

    Attributes
    ----------
    cross_rows, cross_columns : ndarray
        The pattern of ``B.T @ B``.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = sparse.csr_array(matrix != 0, dtype=float).sorted_indices()
        self.size, count = matrix.shape[0], np.diff(self.matrix.indptr)
        self.rows: Ints = np.repeat(np.arange(self.size), count)
        self.columns: Ints = self.matrix.indices.astype(int)
        self.order: Ints = reverse_cuthill_mckee(self.matrix)
        self.place = np.argsort(self.order)
        offsets = self.place[self.rows] - self.place[self.columns]
        self.bands = int(offsets.max()), int(-offsets.min())
        self.in_band = sum(self.bands) + offsets, self.place[self.columns]
        # Every two entries of a row make one product in B.T @ B.
        in_row = sparse.csr_array((self.matrix.data, (self.rows, np.arange(len(self.rows)))))
        self._pairs = (in_row.T @ in_row).nonzero()
        first, second = (self.columns[each] for each in self._pairs)
        slots, self._slot = np.unique(first * self.size + second, return_inverse=True)
        self.cross_rows, self.cross_columns = np.divmod(slots, self.size)

    def cross(self, entries: Floats) -> Floats:
        """Return the entries of ``B.T @ B``, from those of B."""
        return np.bincount(self._slot, entries[self._pairs[0]] * entries[self._pairs[1]])


class Banded:
    """A matrix B with these `entries`. Rows of entries give a matrix for each draw."""

    def __init__(self, pattern: Pattern, entries: Floats) -> None:
        self.pattern, self.entries = pattern, entries

    @cached_property
    def _factor(self) -> tuple[Floats, Ints]:
        lower, upper = self.pattern.bands
        band = np.zeros((2 * lower + upper + 1, self.pattern.size), order="F")
        band[self.pattern.in_band] = self.entries
        factor, pivots, _ = lapack.dgbtrf(band, lower, upper, overwrite_ab=True)
        return factor, pivots

    @cached_property
    def _sparse(self) -> tuple[sparse.csr_array, sparse.csc_array]:
        """The matrix and its transpose. Those of several draws lie along one diagonal."""
        layout, draws = self.pattern.matrix, np.arange(len(np.atleast_2d(self.entries)))[:, None]
        columns = layout.indices + self.pattern.size * draws
        ends = np.append(0, layout.indptr[1:] + layout.nnz * draws)
        matrix = sparse.csr_array(
            (self.entries.ravel(), columns.ravel(), ends), [len(ends) - 1] * 2
        )
        return matrix, matrix.T

    @cached_property
    def _kept(self) -> list["Banded"]:
        return [Banded(self.pattern, entries) for entries in self.entries]

    @property
    def log_determinant(self) -> float:
        """The log of the determinant's size."""
        return float(np.log(np.abs(self._factor[0][sum(self.pattern.bands)])).sum())

    def apply(self, values: Floats, inverse: bool = False, transposed: bool = False) -> Floats:
        """Multiply along the last axis by B, its inverse, or the transpose of either."""
        pattern, draws = self.pattern, len(np.atleast_2d(self.entries))
        if not values.size:
            return values
        if not inverse:
            columns = values.reshape(draws, -1, pattern.size).mT.reshape(draws * pattern.size, -1)
            product = self._sparse[transposed] @ columns
            return np.asarray(product).reshape(draws, pattern.size, -1).mT.reshape(values.shape)
        if self.entries.ndim > 1:
            is_small = 2 * draws * pattern.size * sum(pattern.bands) < KEPT_VALUES
            each = self._kept if is_small else (Banded(pattern, row) for row in self.entries)
            pairs = zip(each, values, strict=True)
            return np.array([own.apply(rows, True, transposed) for own, rows in pairs])
        rows = values.reshape(-1, pattern.size)
        (factor, pivots), ordered = self._factor, rows.take(pattern.order, axis=1).T
        solved, _ = lapack.dgbtrs(
            factor, *pattern.bands, ordered, pivots, transposed, overwrite_b=1
        )
        return np.asarray(solved).T.take(pattern.place, axis=1).reshape(values.shape)


class Diagonalised(Banded):
    """A matrix that is also ``U diag(values) U.T diag(weights)``, where U is orthogonal and fixed.

    Solving then takes two dense products, which serve all draws at once.
    """

    def __init__(
        self, pattern: Pattern, entries: Floats, vectors: Floats, values: Floats, weights: Floats
    ) -> None:
        super().__init__(pattern, entries)
        self._vectors, self._values, self._weights = vectors, values, weights

    @property
    def log_determinant(self) -> float:
        """See `Banded.log_determinant`."""
        return float(np.log(self._values).sum() + np.log(self._weights).sum())

    def apply(self, values: Floats, inverse: bool = False, transposed: bool = False) -> Floats:
        """See `Banded.apply`."""
        if not (inverse and values.size):
            return super().apply(values, inverse, transposed)
        size, own = self.pattern.size, np.atleast_2d(self._values)[:, None]
        rows = (values / self._weights if transposed else values).reshape(-1, size) @ self._vectors
        rows.reshape(len(own), -1, size)[...] /= own
        rows = rows @ self._vectors.T
        return (rows if transposed else rows / self._weights).reshape(values.shape)

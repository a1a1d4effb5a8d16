"""Many small dense products and scattered sums, each in few calls of NumPy.

A gradient takes well under a millisecond, so the number of calls decides its cost.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from bayesalk._utils.arrays import Floats, Ints


def slices(sizes: Sequence[int]) -> list[slice]:
    """Return the slices of pieces that lie end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


class Blocks:
    """A block-diagonal matrix B, which shares dense blocks' memory. It acts on rows of vectors."""

    def __init__(self, blocks: Sequence[Any]) -> None:
        self._sparse = None
        if any(map(sparse.issparse, blocks)):
            matrix = sparse.block_diag([*map(sparse.csr_array, blocks)], "csr")
            self._sparse = matrix, matrix.T
        heights, widths = ([block.shape[axis] for block in blocks] for axis in (0, 1))
        self._blocks = list(zip(blocks, slices(heights), slices(widths), strict=True))

    def times(self, rows: Floats) -> Floats:
        """Return ``rows @ B.T``."""
        if self._sparse:
            return np.ascontiguousarray((self._sparse[0] @ rows.T).T)
        return _joined([rows[:, columns] @ block.T for block, _, columns in self._blocks])

    def transposed_times(self, rows: Floats) -> Floats:
        """Return ``rows @ B``."""
        if self._sparse:
            return np.ascontiguousarray((self._sparse[1] @ rows.T).T)
        return _joined([rows[:, own] @ block for block, own, _ in self._blocks])


class Triangles:
    """A block-diagonal matrix L of lower triangles. It acts on rows of vectors."""

    def __init__(self, lowers: Sequence[Floats]) -> None:
        self._blocks = list(zip(lowers, slices([*map(len, lowers)]), strict=True))

    def solve(self, rows: Floats, transposed: bool = False) -> Floats:
        """Multiply each row by the inverse of L or of its transpose, in place."""
        for lower, own in self._blocks:
            if len(rows) == 1:
                rows[0, own] = blas.dtrsv(lower, rows[0, own], lower=1, trans=transposed)
            else:
                rows[:, own] = blas.dtrsm(1.0, lower, rows[:, own].T, lower=1, trans_a=transposed).T
        return rows


def _joined(parts: list[Floats]) -> Floats:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


class Positions:
    """Positions in a longer vector, which may repeat. The methods act on rows of vectors."""

    def __init__(self, parts: Sequence[Ints]) -> None:
        self.index: Ints = np.concatenate([np.zeros(0, int), *parts], axis=None)
        self.size = len(self.index)

    def take(self, rows: Floats) -> Floats:
        """Return the values at these positions."""
        return rows.take(self.index, axis=1)

    def put(self, rows: Floats, values: Floats) -> None:
        """Write values at these positions."""
        if len(rows) == 1:
            rows[0][self.index] = values[0]
        else:
            rows[:, self.index] = values

    def add(self, rows: Floats, values: Floats) -> None:
        """Add values at these positions."""
        for row, own in zip(rows, values, strict=True):
            np.add.at(row, self.index, own)

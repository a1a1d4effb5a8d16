"""The negative Hessian by the coefficients: design, curvature, design again, plus the prior's.

The subscripts are n for row, m for cluster, j and k for predictor, and p and q for column.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.blocks import Blocks, slices
from bayesalk.inference.elimination import EliminationTree, Entries
from bayesalk.inference.multifrontal import Multifrontal
from bayesalk.lgm.coefficients import CoefficientPrior, prior_entries
from bayesalk.lgm.design import RowGroup, TermDesign, padded
from bayesalk.lgm.stack import Stack


def _times(first: Floats, second: Floats) -> Floats:
    """Multiply stacks of matrices. NumPy is slow at that when the inner size is 1."""
    return first * second if first.shape[-1] == 1 else first @ second


def _inverse_root(stack: Floats) -> Floats:
    """Return the inverse of each matrix's lower Cholesky factor."""
    if stack.shape[-1] > 1:
        return np.linalg.inv(np.linalg.cholesky(stack))
    if not stack.min() > 0:
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    return 1 / np.sqrt(stack)


def _cross(design: Floats, weights: Floats) -> Floats:
    """Return ``design[j].T @ diag(weights[:, j, k]) @ design[k]`` for all j, k as one matrix."""
    size, _, width = design.shape
    result = np.empty((size, width, size, width))
    for j in range(size):
        if weights[:, j, j].min() >= 0:
            # BLAS does half the work for a matrix times its own transpose.
            rooted = design[j] * np.sqrt(weights[:, j, j, None])
            result[j, :, j] = rooted.T @ rooted
        else:
            result[j, :, j] = design[j].T * weights[:, j, j] @ design[j]
        for k in range(j):
            result[j, :, k] = design[j].T * weights[:, j, k] @ design[k]
            result[k, :, j] = result[j, :, k].T
    return result.reshape(size * width, size * width)


def _row_covariances(design: Floats, covariance: Floats) -> Floats:
    """Return the covariances of each row's ``design[j] @ b[j]``, from that of b, as (m, j, k)."""
    size, rows, width = design.shape
    times = (design @ covariance.reshape(size, width, size * width)).reshape(size, rows, size, -1)
    return np.asarray(np.einsum("jmkq,kmq->mjk", times, design))


class SparsePairs:
    """The pairs of coefficients that a group with a sparse design ties together.

    The group's matrix is linear in its parts `aa` and `ba` and in the clusters' weights. That map
    is made once, and its transpose takes covariances back to the clusters.

    Attributes
    ----------
    entries : Entries
    place : slice
        Where the pairs' values stand in the longer vector.
    squares : ndarray
        The coefficients that are paired with themselves, whose variances `covariances` gives.
    """

    def __init__(self, group: RowGroup, start: int) -> None:
        (local, values), a = padded(group.by_cluster), group.row_columns.ravel()
        size, b = len(group.cluster_columns), group.cluster_columns.ravel()
        columns = group.cluster_columns[np.arange(size)[:, None], local]
        first, second = np.s_[:, :, None, :, None], np.s_[:, None, :, None, :]
        products = values[first] * values[second]
        is_kept = (products != 0) & (columns[first] <= columns[second])
        base = group.columns.max(initial=0) + 1
        dense = np.concatenate([a, b])[:, None]
        of_dense = np.minimum(dense, a) * base + np.maximum(dense, a)
        codes = np.append(of_dense, (columns[first] * base + columns[second])[is_kept])
        pairs, slot = np.unique(codes, return_inverse=True)
        self._dense, slot = slot[: of_dense.size].reshape(of_dense.shape), slot[of_dense.size :]
        self._is_counted = np.vstack([a[:, None] <= a, np.ones((len(b), len(a)), bool)])
        ends = np.append(0, is_kept.sum(axis=(3, 4)).cumsum())
        self._map = sparse.csr_array((products[is_kept], slot, ends), (len(ends) - 1, len(pairs)))
        self._transposed, self._shape = self._map.T, is_kept.shape[:3]
        low, high = np.divmod(pairs, base)
        self.place, self._on_diagonal = slice(start, start + len(pairs)), low == high
        self.squares, off = low[self._on_diagonal], np.flatnonzero(low != high)
        self.entries = Entries(
            np.append(low, high[off]),
            np.append(high, low[off]),
            start + np.append(np.arange(len(pairs)), off),
        )

    def values(self, by_a: Floats, weights: Floats) -> Floats:
        """Return each pair's value, from `aa` above `ba`, and from weights as (m, j, k)."""
        values = self._transposed @ weights.ravel()
        values += np.bincount(self._dense.ravel(), (by_a * self._is_counted).ravel(), len(values))
        return np.asarray(values)

    def covariances(self, of_entries: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the covariances with a, those of each cluster's t, and the variances."""
        own = of_entries[self.place]
        half = (self._map @ np.where(self._on_diagonal, own / 2, own)).reshape(self._shape)
        return own[self._dense], half + half.mT, own[self._on_diagonal]


class GroupHessian:
    """One group's part of the Hessian, with the clusters' own effects eliminated.

    What remains is `matrix()`, by the coefficients a of the rows and then b of the clusters. Given
    those, a cluster's effects have covariance `_left`, and their mean moves by
    ``-(gain_a @ a + gain_t @ t)``, where t is the cluster's design times b.
    """

    def __init__(self, group: RowGroup, curvature: Floats, prior: Floats) -> None:
        self.group, weights = group, curvature.transpose(2, 0, 1)
        size, clusters, self._split = len(curvature), len(group.starts), group.row_columns.size
        total = np.add.reduceat(weights, group.starts)
        with_a = np.add.reduceat(
            weights[..., None] * group.by_row.swapaxes(0, 1)[:, None], group.starts
        )
        with_a, aa = with_a.reshape(clusters, size, self._split), _cross(group.by_row, weights)
        self.log_determinant = 0.0
        if group.effects.size:
            own = prior[group.effects].T[..., None]
            self.root = _inverse_root(total + (own if size == 1 else own * np.eye(size)))
            self._left = _times(self.root.mT, self.root)
            self.gain_a, self.gain_t = _times(self._left, with_a), _times(self._left, total)
            self.log_determinant = -2 * float(np.log(self.root.diagonal(0, 1, 2)).sum())
            flat = clusters * size, self._split
            aa -= with_a.reshape(flat).T @ self.gain_a.reshape(flat)
            with_a, total = own * self.gain_a, own * self.gain_t
        self._parts = aa, with_a, total

    def _by_a(self) -> tuple[Floats, Floats]:
        """Return the matrix's columns of a, and the clusters' weights. They are not kept."""
        aa, with_a, total = vars(self).pop("_parts")
        designs = enumerate(self.group.by_cluster)
        ba = [design.T @ with_a[:, j] for j, design in designs] if self._split else []
        return np.vstack([aa, *ba]) if ba else np.zeros((self.group.columns.size, 0)), total

    def values(self, pairs: SparsePairs) -> Floats:
        """Return the matrix of a group with a sparse design, at its `pairs`."""
        return pairs.values(*self._by_a())

    def matrix(self) -> Floats:
        """Return the matrix of a group with a dense design."""
        (by_a, total), split = self._by_a(), self._split
        if not split:
            return _cross(self.group.by_cluster, total)
        matrix = np.empty((len(by_a),) * 2)
        matrix[:, :split], matrix[:split, split:] = by_a, by_a[split:].T
        matrix[split:, split:] = _cross(self.group.by_cluster, total)
        return matrix

    def covariances(self, by_a: Floats, own: Floats) -> tuple[Floats, Floats]:
        """Return each row's covariance of its predictors, as (n, j, k).

        `by_a` has the covariances of a and b with a, and `own` that of each cluster's t. The
        variances of the clusters' effects come second, as (j, m).
        """
        group, split = self.group, self._split
        if not (split or group.effects.size):
            return own.take(group.cluster, axis=0), np.zeros(group.effects.shape)
        designs, clusters = group.by_cluster, len(group.starts)
        (size, width), aa = group.cluster_columns.shape, by_a[:split]
        ba = by_a[split:].reshape(size, width, split)
        with_a = np.stack([design @ each for design, each in zip(designs, ba, strict=True)], axis=1)
        effects = np.zeros((size, 0))
        if group.effects.size:
            # The covariances of the effects with a, with t and with themselves.
            from_a = (self.gain_a.reshape(clusters * size, split) @ aa).reshape(with_a.shape)
            ua = -from_a - _times(self.gain_t, with_a)
            ut = -np.einsum("mjp,mkp->mjk", self.gain_a, with_a) - _times(self.gain_t, own)
            uu = self._left - np.einsum("mjp,mkp->mjk", ua, self.gain_a)
            uu -= _times(ut, self.gain_t.mT)
            with_a, own, effects = with_a + ua, own + ut + ut.mT + uu, uu.diagonal(0, 1, 2).T
        by_row = group.by_row
        _, rows, width = by_row.shape
        across = (aa.reshape(size, width, split).mT / 2) @ by_row.mT
        across += with_a.transpose(1, 2, 0).take(group.cluster, axis=2)
        half = np.einsum("jkpn,kpn->njk", across.reshape(size, size, width, rows), by_row.mT)
        return own.take(group.cluster, axis=0) + half + half.mT, effects


class _Effects:
    """The part of the factor that belongs to the clusters' own effects, for a stack of groups."""

    def __init__(self, stack: Stack, groups: Sequence[GroupHessian]) -> None:
        self._stack = stack
        self._root = np.concatenate([each.root for each in groups])
        self._gain_t = np.concatenate([each.gain_t for each in groups])
        self._gain_a = Blocks(
            [each.gain_a.swapaxes(0, 1).reshape(each.group.effects.size, -1) for each in groups]
        )

    def forward(self, rows: Floats) -> None:
        """See `Multifrontal.forward`."""
        stack = self._stack
        own = stack.effects.take(rows)
        stack.effects.put(rows, _by_cluster(self._root, own))
        np.negative(own, out=own)
        stack.row_columns.add(rows, self._gain_a.transposed_times(own))
        on_b = stack.by_cluster.transposed_times(_by_cluster(self._gain_t.mT, own))
        stack.cluster_columns.add(rows, on_b)

    def backward(self, rows: Floats) -> None:
        """See `Multifrontal.backward`."""
        stack = self._stack
        own = _by_cluster(self._root.mT, stack.effects.take(rows))
        own -= _by_cluster(self._gain_t, stack.by_cluster.times(stack.cluster_columns.take(rows)))
        own -= self._gain_a.times(stack.row_columns.take(rows))
        stack.effects.put(rows, own)


def _by_cluster(matrices: Floats, rows: Floats) -> Floats:
    """Multiply rows that are laid out as (k, m) by each cluster's matrix, given as (m, j, k)."""
    if matrices.shape[1] == 1:
        return rows * matrices[:, 0, 0]
    return (matrices @ rows.reshape(len(rows), -1, len(matrices)).T).T.reshape(rows.shape)


class Sparsity:
    """Which coefficients the groups of rows, and the terms' structures, tie together.

    Attributes
    ----------
    tree : EliminationTree
        Its elements are the groups, and then pieces of the prior's precision.
    pairs : dict
        Those of each group with a sparse design. Their values come after the prior's.
    entry_rows : ndarray
        The row of each value of `CoefficientPrior.precision` that is not on its diagonal part.
    blocks : list of ndarray
        The positions of the coefficients of each independent block.
    member : ndarray, shape (block, coefficient)
        The same as ones and zeros.
    block_of_group : ndarray
    is_untouched : ndarray
        The coefficients on which no row has anything to say. They count with the first block.
    """

    def __init__(self, groups: Sequence[RowGroup], designs: Sequence[TermDesign]) -> None:
        self.columns, paths = [g.columns for g in groups], [group.path for group in groups]
        size, entries, entry_rows = sum(d.positions.size for d in designs), [], [np.zeros(0, int)]
        for design in (each for each in designs if each.term.is_correlated):
            *by_predictor, level = prior_entries(design)
            by_path: dict[tuple[int, ...], list[int]] = {}
            for number, each in enumerate(level):
                by_path.setdefault(design.paths[each] if design.paths else (), []).append(number)
            for positions, rows, columns in zip(design.positions, *by_predictor, strict=True):
                # A prior is summed in where the groups that it ties together meet.
                parts = {g.path[:1] for g in groups if np.isin(g.columns, positions).any()}
                values = sum(map(len, entry_rows)) + np.arange(rows.size).reshape(rows.shape)
                entry_rows.append(rows.ravel())
                for path, at in by_path.items():
                    entries.append(Entries(*(each[at].ravel() for each in (rows, columns, values))))
                    paths.append((*min(parts), *path) if len(parts) == 1 else ())
        self.entry_rows, of_prior = np.concatenate(entry_rows), [np.unique(e.rows) for e in entries]
        self.pairs: dict[int, SparsePairs] = {}
        elements: list[Ints | Entries] = [*self.columns, *entries]
        self.values = len(self.entry_rows)
        for number, group in enumerate(groups):
            if isinstance(group.by_cluster, list):
                self.pairs[number] = pairs = SparsePairs(group, self.values)
                elements[number], self.values = pairs.entries, pairs.place.stop
                self.columns[number] = pairs.squares
        self.tree = EliminationTree(elements, paths)
        tied = [*map(np.append, self.columns, (group.effects for group in groups)), *of_prior]
        element = np.repeat(np.arange(len(tied)), [len(each) for each in tied])
        every = np.concatenate([np.zeros(0, int), *tied])
        touches = sparse.csr_array((np.ones(len(every)), (element, every)), (len(tied), size))
        of_element = connected_components(touches @ touches.T, directed=False)[1]
        block = np.zeros(size, int)
        block[every], self.block_of_group = of_element[element], of_element[: len(groups)]
        self.blocks = [np.flatnonzero(block == k) for k in range(block.max() + 1)]
        self.member = (block == np.arange(len(self.blocks))[:, None]) * 1.0
        self.is_untouched = ~np.isin(np.arange(size), every)


class Hessian:
    """The factorised Hessian, as a `BlockPrecision` of the standardised coefficients.

    It is assembled by the coefficients themselves, where every structure is sparse.
    """

    def __init__(
        self,
        sparsity: Sparsity,
        stacks: Sequence[Stack],
        curvatures: Sequence[Floats],
        prior: CoefficientPrior,
        exact: bool = True,
    ) -> None:
        self._sparsity, self.positions = sparsity, sparsity.blocks
        self.exact = exact
        self._set_prior(prior)
        diagonal, values = prior.precision
        self._groups: list[GroupHessian] = []
        self._with_effects = []
        for stack, curvature in zip(stacks, curvatures, strict=True):
            pairs = zip(stack.groups, stack.rows, strict=True)
            own = [GroupHessian(group, curvature[..., rows], diagonal) for group, rows in pairs]
            self._groups += own
            self._with_effects += [_Effects(stack, own)] if stack.effects.size else []
        self._per_stack = slices([len(stack.groups) for stack in stacks])
        of_groups = (self._groups[n].values(pairs) for n, pairs in sparsity.pairs.items())
        self._factor = Multifrontal(
            sparsity.tree,
            lambda number: self._groups[number].matrix(),
            diagonal,
            np.concatenate([values, *of_groups]),
        )
        self.nbytes = self._factor.nbytes
        self.log_determinant = (
            self._factor.log_determinant
            + sum(each.log_determinant for each in self._groups)
            + 2 * float(prior.log_determinant - np.log(self._sd).sum())
        )

    def _set_prior(self, prior: CoefficientPrior) -> None:
        # A coefficient that no row touches keeps its prior.
        self.prior, self._sd = prior, np.where(self._sparsity.is_untouched, prior.scale, 1)

    def standardised_by(self, prior: CoefficientPrior) -> Self:
        """Return the same matrix by the coefficients, in the coordinates of another prior."""
        other = copy(self)
        other.exact = False
        other._set_prior(prior)
        return other

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`. It also takes rows of vectors."""
        rows = self.prior.solve(np.atleast_2d(vector), transposed=True)
        rows *= self._sd
        for each in self._with_effects:
            each.forward(rows)
        self._factor.forward(rows)
        return self._backward(rows).reshape(vector.shape)

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        return self._backward(normals.copy())

    def _backward(self, rows: Floats) -> Floats:
        self._factor.backward(rows)
        for each in self._with_effects:
            each.backward(rows)
        rows *= self._sd
        return self.prior.solve(rows)

    @cached_property
    def covariances(self) -> tuple[Floats, list[Floats], Floats]:
        """The coefficients' variances, and covariances by stack of rows and at `prior_entries`."""
        sparsity, variances = self._sparsity, self.prior.scale**2
        of_entries: Floats = np.empty(sparsity.values)
        of_rows: list[Floats] = [np.zeros(0)] * len(self._groups)

        def keep(number: int, by_a: Floats, of_clusters: Floats, diagonal: Floats) -> None:
            own = self._groups[number]
            variances[sparsity.columns[number]] = diagonal
            of_rows[number], variances[own.group.effects] = own.covariances(by_a, of_clusters)

        for number, whole in self._factor.covariances(of_entries):
            group = self._groups[number].group
            split = group.row_columns.size
            of_clusters = _row_covariances(group.by_cluster, whole[split:, split:])
            keep(number, whole[:, :split], of_clusters, whole.diagonal())
        for number, pairs in sparsity.pairs.items():
            keep(number, *pairs.covariances(of_entries))
        by_stack = [np.concatenate(of_rows[each]) for each in self._per_stack]
        return variances, by_stack, of_entries[: len(sparsity.entry_rows)]

    @cached_property
    def variance_ratios(self) -> Floats:
        """The diagonal of the prior precision times the posterior covariance.

        For an independent coefficient, that is its posterior variance over its prior variance.
        """
        (variances, _, of_entries), (diagonal, values) = self.covariances, self.prior.precision
        tied = np.bincount(self._sparsity.entry_rows, values * of_entries, len(variances))
        return np.minimum(variances * diagonal, 1) + tied

"""The negative Hessian by the coefficients: design, curvature, design again, plus the prior's.

The subscripts are n for row, m for cluster, j and k for predictor, and p and q for column.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.multifrontal import EliminationTree, Multifrontal
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.design import RowGroup


def _times(first: Floats, second: Floats) -> Floats:
    """Multiply stacks of matrices. NumPy is slow at that when the inner size is 1."""
    return first * second if first.shape[-1] == 1 else first @ second


def _inverse_root(stack: Floats) -> Floats:
    """Return the inverse of each matrix's lower Cholesky factor."""
    if stack.shape[-1] > 1:
        return np.linalg.inv(np.linalg.cholesky(stack))
    if not (stack > 0).all():
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    return stack**-0.5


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


class GroupHessian:
    """One group's part of the Hessian, with the clusters' own effects eliminated.

    What remains is `matrix`, by the coefficients a of the rows and then b of the clusters. Given
    those, a cluster's effects have covariance `_left`, and their mean moves by
    ``-(gain_a @ a + gain_t @ t)``, where t is the cluster's design times b.
    """

    def __init__(self, group: RowGroup, curvature: Floats, prior: Floats) -> None:
        self.group, weights = group, np.moveaxis(curvature, -1, 0)
        size, clusters, self._split = len(curvature), len(group.starts), group.row_columns.size
        total = np.add.reduceat(weights, group.starts)
        with_a = np.add.reduceat(
            weights[..., None] * group.by_row.swapaxes(0, 1)[:, None], group.starts
        )
        with_a, aa = with_a.reshape(clusters, size, self._split), _cross(group.by_row, weights)
        self.log_determinant = 0.0
        if group.effects.size:
            own = prior[group.effects].T[..., None]
            self._root = _inverse_root(total + own * np.eye(size))
            self._left = _times(self._root.mT, self._root)
            self._gain_a, self._gain_t = _times(self._left, with_a), _times(self._left, total)
            self.log_determinant = -2 * float(np.log(self._root.diagonal(0, 1, 2)).sum())
            flat = clusters * size, self._split
            aa -= with_a.reshape(flat).T @ self._gain_a.reshape(flat)
            with_a, total = own * self._gain_a, own * self._gain_t
        ba = group.by_cluster.mT @ with_a.swapaxes(0, 1)
        ba = ba.reshape(group.cluster_columns.size, self._split)
        self.matrix = np.empty((self._split + len(ba),) * 2)
        top, bottom = self.matrix[: self._split], self.matrix[self._split :]
        top[:, : self._split], top[:, self._split :] = aa, ba.T
        bottom[:, : self._split], bottom[:, self._split :] = ba, _cross(group.by_cluster, total)

    def forward(self, rows: Floats) -> None:
        """See `Multifrontal.forward`."""
        group = self.group
        own = rows.take(group.effects, axis=1).T
        on_a = own.reshape(-1, len(rows)).T @ self._gain_a.reshape(group.effects.size, self._split)
        on_b = _times(self._gain_t.mT, own).transpose(1, 2, 0) @ group.by_cluster
        pulled = np.hstack([on_a, *on_b])
        np.subtract.at(rows.T, group.columns, pulled.T)
        rows[:, group.effects] = _times(self._root, own).T

    def backward(self, rows: Floats) -> None:
        """See `Multifrontal.backward`."""
        group = self.group
        own, a = rows.take(group.effects, axis=1).T, rows.take(group.row_columns.ravel(), axis=1)
        t = group.by_cluster @ rows.take(group.cluster_columns, axis=1).transpose(1, 2, 0)
        own = _times(self._root.mT, own) - _times(self._gain_t, t.swapaxes(0, 1))
        own -= (self._gain_a.reshape(group.effects.size, self._split) @ a.T).reshape(own.shape)
        rows[:, group.effects] = own.T

    def covariances(self, whole: Floats) -> tuple[Floats, Floats]:
        """From the covariance of a and b, return each row's of its predictors, as (n, j, k).

        The variances of the clusters' effects come second, as (j, m).
        """
        group, split = self.group, self._split
        size, clusters, width = group.by_cluster.shape
        aa = whole[:split, :split]
        of_t = group.by_cluster @ whole[split:].reshape(size, width, len(whole))
        with_a = of_t[..., :split].swapaxes(0, 1)
        with_b = of_t[..., split:].reshape(size, clusters, size, width)
        own, effects = np.einsum("jmkq,kmq->mjk", with_b, group.by_cluster), np.zeros((size, 0))
        if group.effects.size:
            # The covariances of the effects with a, with t and with themselves.
            from_a = (self._gain_a.reshape(clusters * size, split) @ aa).reshape(with_a.shape)
            ua = -from_a - _times(self._gain_t, with_a)
            ut = -np.einsum("mjp,mkp->mjk", self._gain_a, with_a) - _times(self._gain_t, own)
            uu = self._left - np.einsum("mjp,mkp->mjk", ua, self._gain_a)
            uu -= _times(ut, self._gain_t.mT)
            with_a, own, effects = with_a + ua, own + ut + ut.mT + uu, uu.diagonal(0, 1, 2).T
        by_row = group.by_row
        _, rows, width = by_row.shape
        by_a = (by_row @ aa.reshape(size, width, split)).reshape(size, rows, size, width)
        at_rows = with_a.reshape(clusters, size, size, width)[group.cluster]
        half = np.einsum("njkp,knp->njk", at_rows + by_a.swapaxes(0, 1) / 2, by_row)
        return own[group.cluster] + half + half.mT, effects


class Sparsity:
    """Which coefficients the groups of rows, and the prior's `series`, tie together.

    Attributes
    ----------
    tree : EliminationTree
        Its elements are the groups, and then the series.
    blocks : list of ndarray
        The positions of the coefficients of each independent block.
    block_of_group : ndarray
    untouched : ndarray
        The coefficients on which no row has anything to say. They count with the first block.
    """

    def __init__(self, groups: Sequence[RowGroup], series: Sequence[Ints], size: int) -> None:
        self.columns = [*(group.columns for group in groups), *series]
        paths = [group.path for group in groups]
        for each in series:
            # A series is summed in where the groups that it ties together meet.
            parts = {g.path[:1] for g in groups if np.isin(g.columns, each).any()}
            paths.append(parts.pop() if len(parts) == 1 else ())
        self.tree = EliminationTree(self.columns, paths)
        tied = [*(np.append(g.columns, g.effects) for g in groups), *series]
        element = np.repeat(np.arange(len(tied)), [len(each) for each in tied])
        every = np.concatenate([np.zeros(0, int), *tied])
        touches = sparse.csr_array((np.ones(len(every)), (element, every)), (len(tied), size))
        of_element = connected_components(touches @ touches.T, directed=False)[1]
        block = np.zeros(size, int)
        block[every], self.block_of_group = of_element[element], of_element[: len(groups)]
        self.blocks = [np.flatnonzero(block == k) for k in range(block.max() + 1)]
        self.untouched = np.setdiff1d(np.arange(size), every)


class Hessian:
    """The factorised Hessian, as a `BlockPrecision` of the standardised coefficients.

    It is assembled by the coefficients themselves, where a process over time is sparse.
    """

    def __init__(
        self,
        sparsity: Sparsity,
        groups: Sequence[RowGroup],
        curvatures: Sequence[Floats],
        prior: CoefficientPrior,
        exact: bool = True,
    ) -> None:
        self._sparsity, self.positions = sparsity, sparsity.blocks
        self.prior, self.exact = prior, exact
        diagonal, series = prior.precision
        self._groups = [
            GroupHessian(*each, diagonal) for each in zip(groups, curvatures, strict=True)
        ]
        elements = [*(vars(each).pop("matrix") for each in self._groups), *series]
        self._factor = Multifrontal(sparsity.tree, elements, diagonal)
        self._with_effects = [each for each in self._groups if each.group.effects.size]
        self._untouched_sd = prior.scale[sparsity.untouched]
        self.log_determinant = (
            self._factor.log_determinant
            + sum(each.log_determinant for each in self._groups)
            + 2 * float(prior.log_determinant - np.log(self._untouched_sd).sum())
        )

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`. It also takes rows of vectors."""
        rows = self.prior.solve(np.atleast_2d(vector), transposed=True)
        rows[:, self._sparsity.untouched] *= self._untouched_sd
        for each in self._with_effects:
            each.forward(rows)
        self._factor.forward(rows)
        return self.correlate(rows).reshape(vector.shape)

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        rows = normals.copy()
        self._factor.backward(rows)
        for each in self._with_effects:
            each.backward(rows)
        rows[:, self._sparsity.untouched] *= self._untouched_sd
        return self.prior.solve(rows)

    @cached_property
    def covariances(self) -> tuple[Floats, list[Floats], list[Floats]]:
        """The coefficients' variances, and covariances by group of rows and by series."""
        variances, of_rows, of_series = self.prior.scale**2, [], []
        for number, whole in sorted(self._factor.covariances().items()):
            variances[self._sparsity.columns[number]] = whole.diagonal()
            if number >= len(self._groups):
                of_series.append(whole)
                continue
            by_row, variances[self._groups[number].group.effects] = self._groups[
                number
            ].covariances(whole)
            of_rows.append(by_row)
        return variances, of_rows, of_series

    @property
    def variance_ratios(self) -> Floats:
        """Each coefficient's posterior variance over its prior variance."""
        return np.minimum(self.covariances[0] / self.prior.variances, 1)

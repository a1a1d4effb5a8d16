"""Groups of rows laid end to end, so that one call of the likelihood serves them all."""

from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from typing import Any, Self

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.inference.blocks import Blocks, Positions, slices
from bayesalk.lgm.design import RowGroup

MOST_ROWS = 2**14
"""A stack's vectors stay in the processor's cache."""


class Stack:
    """One group of rows, or several that have one predictor each and the same kind of likelihood.

    Attributes
    ----------
    groups : sequence of RowGroup
    rows : list of slice
        Each group's place among the stack's rows.
    by_row, by_cluster : Blocks
        The designs, with a block for each group and predictor.
    row_columns, cluster_columns, effects : Positions
        As in `RowGroup`.
    """

    def __init__(self, groups: Sequence[RowGroup]) -> None:
        self.rows = slices([len(group.rows) for group in groups])
        self.offset = np.concatenate([group.offset for group in groups], axis=-1)
        self.row_columns = Positions([group.row_columns for group in groups])
        self.cluster_columns = Positions([group.cluster_columns for group in groups])
        self.effects = Positions([group.effects for group in groups])
        pairs = zip(groups, self.rows, strict=True)
        starts = np.concatenate([group.starts + rows.start for group, rows in pairs])
        first = self.offset.shape[-1] * np.arange(len(self.offset))
        self._starts = np.add.outer(first, starts).ravel()
        self._sizes = np.diff(self._starts, append=self.offset.size)
        self._has_offset = bool(self.offset.any())
        self._hold(groups)

    def _hold(self, groups: Sequence[RowGroup]) -> None:
        self.likelihood = groups[0].likelihood.joined([group.likelihood for group in groups[1:]])
        if groups[0].weighted or not hasattr(self, "groups"):
            self.by_row = Blocks([each for group in groups for each in group.by_row])
            self.by_cluster = Blocks([each for group in groups for each in group.by_cluster])
        self.groups = groups

    def __reduce__(self) -> tuple[Any, ...]:
        # The blocks are views of the groups' designs, which pickling would copy.
        return Stack, (self.groups,)

    def with_groups(self, groups: Sequence[RowGroup]) -> Self:
        """Return the stack of the same rows and columns, with other data or other row weights."""
        other = copy(self)
        other._hold(groups)
        return other

    def __copy__(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def at(self, hyper: Mapping[str, Any]) -> Self:
        """Apply the row weights that the hyperparameters give."""
        if not self.groups[0].weighted:
            return self
        return self.with_groups([group.at(hyper) for group in self.groups])

    def effect(self, coefficients: Floats) -> Floats:
        """Return the design times rows of coefficients, as (predictor, draw, row)."""
        of_cluster = self.by_cluster.times(self.cluster_columns.take(coefficients))
        if self.effects.size:
            of_cluster += self.effects.take(coefficients)
        eta = self.by_row.times(self.row_columns.take(coefficients))
        eta += of_cluster.repeat(self._sizes, axis=1)
        return eta.reshape(len(eta), len(self.offset), -1).swapaxes(0, 1)

    def predictor(self, coefficients: Floats) -> Floats:
        """Return the linear predictors, which are `effect` plus the offset."""
        eta = self.effect(coefficients)
        return eta + self.offset if self._has_offset else eta

    def add_gradient(self, gradient: Floats, by_row: Floats) -> None:
        """Carry a gradient by (predictor, row) to the coefficients, and add it to `gradient`."""
        by_row = by_row.reshape(1, -1)
        by_cluster = np.add.reduceat(by_row, self._starts, axis=1)
        np.add.at(gradient, self.row_columns.index, self.by_row.transposed_times(by_row)[0])
        on_clusters = self.by_cluster.transposed_times(by_cluster)[0]
        np.add.at(gradient, self.cluster_columns.index, on_clusters)
        if self.effects.size:
            gradient[self.effects.index] += by_cluster[0]


def stacks(groups: Sequence[RowGroup]) -> Iterator[Stack]:
    """Stack each run of neighbouring groups that can be, which keeps the groups' order."""
    run: list[RowGroup] = []
    for group in groups:
        if run and not (
            len(group.offset) == len(run[0].offset) == 1
            and bool(group.effects.size) == bool(run[0].effects.size)
            and group.likelihood.can_join(run[0].likelihood)
            and sum(len(each.rows) for each in (*run, group)) <= MOST_ROWS
        ):
            yield Stack(run)
            run = []
        run.append(group)
    if run:
        yield Stack(run)

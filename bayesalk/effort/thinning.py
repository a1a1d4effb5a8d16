"""Drawing the otoliths of a scheme from those that were read.

At sea, a group's otoliths come from fish taken at random from its catch. Here every fish caught
gets a random turn, and a scheme takes the earliest in each group. Only the turns of the aged fish
are drawn, as the earliest of their length class, and all schemes share them.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk.data.survey import Survey
from bayesalk.effort.scheme import Scheme
from bayesalk.index.resample_otoliths import from_repeated
from bayesalk.keys.otoliths import Otoliths


class Queue(NamedTuple):
    """The fish of every drawn copy of a haul, in order of copy and then of turn.

    The copies are numbered in a random order, which is the order in which they fill a quota.
    """

    replicate: Ints
    copy: Ints
    fish: Ints
    size: int


@dataclass(frozen=True)
class Thinning:
    """The aged fish of a survey, beside the `numbers` in its catch by (haul, length).

    Those are fractions where a wide class is spread out, while `caught` has whole fish.

    With `as_papers`, ages are drawn from the pseudo-population of Jourdain et al. (2020), in which
    an aged fish stands for several caught and may be taken as often. Otherwise none is taken twice,
    since the variation between hauls already holds the chance in which fish were read.
    """

    cells: Otoliths
    lengths: Floats
    numbers: Floats
    caught: Ints
    stratum: Ints
    as_papers: bool

    @classmethod
    def of(cls, survey: Survey, cells: Otoliths, stratum: Ints, as_papers: bool) -> "Thinning":
        """Count the catch in whole fish, and never as fewer than were aged."""
        numbers = survey.cpue * survey.hauls[["effort"]].to_numpy()
        aged = np.zeros_like(numbers)
        np.add.at(aged, (cells.haul, cells.length), cells.counts.sum(axis=1))
        caught = np.clip(np.maximum(np.rint(numbers), survey.cpue > 0), aged, 1e8).astype(int)
        return cls(cells, survey.lengths, numbers, caught, stratum, as_papers)

    @cached_property
    def _sample(self) -> Ints:
        return self.cells.counts.astype(int)

    @cached_property
    def _in_cell(self) -> tuple[Ints, Ints]:
        """The fish caught in each cell, and how many of them can be taken."""
        caught, aged = self.caught[self.cells.haul, self.cells.length], self._sample.sum(axis=1)
        if not self.as_papers:
            return caught, aged
        return caught, np.minimum(caught, np.bincount(self.cells.haul, aged)[self.cells.haul])

    @cached_property
    def _cell(self) -> Ints:
        """The cell of each fish that can be taken."""
        return np.repeat(np.arange(len(self._sample)), self._in_cell[1].astype(int))

    def queue(self, copies: Floats, rng: np.random.Generator) -> Queue:
        """Give turns to the fish of hauls that are drawn `copies` times, by (replicate, haul)."""
        (size, hauls), cell, (caught, listed) = copies.shape, self._cell, self._in_cell
        haul, partly = self.cells.haul[cell], np.flatnonzero(caught > listed)
        parts = []
        for layer, stream in enumerate(rng.spawn(max(int(copies.max()), 1))):
            # The k earliest of c uniform turns are uniform below the next, which has a beta law.
            latest = np.ones((size, len(caught)))
            shapes = listed[partly] + 1, (caught - listed)[partly]
            latest[:, partly] = stream.beta(*shapes, (size, len(partly)))
            turns, visit = stream.random((size, len(cell))), stream.random((size, hauls))
            replicate, fish = np.nonzero((copies > layer)[:, haul])
            turn = turns[replicate, fish] * latest[replicate, cell[fish]]
            parts.append((replicate, fish, visit[replicate, haul[fish]], turn))
        replicate, fish, visit, turn = map(np.concatenate, zip(*parts, strict=True))
        copy = np.unique(visit, return_inverse=True)[1]
        order = np.argsort(copy + turn * (1 - 1e-6))
        return Queue(replicate[order], copy[order], fish[order], size)

    def counts(self, queue: Queue, scheme: Scheme, rng: np.random.Generator) -> Floats:
        """Return the otoliths that a scheme takes, by (cell, age, replicate)."""
        cells, sample, cell = self.cells, self._sample, self._cell[queue.fish]
        groups = scheme.groups(self.lengths)[cells.length]
        in_haul = queue.copy * len(self.lengths) + groups[cell]
        group = np.unique(cells.haul * len(self.lengths) + groups, return_inverse=True)[1]
        aged = np.bincount(group, sample.sum(axis=1))[group]
        limit = np.minimum(aged, scheme.per_group or np.inf)
        taken = np.flatnonzero(rank(in_haul) < limit[cell])
        if scheme.per == "area":
            area = queue.replicate * (self.stratum.max() + 1) + self.stratum[cells.haul[cell]]
            in_area = (area * len(self.lengths) + groups[cell])[taken]
            taken = taken[rank(in_area) < (scheme.per_group or np.inf)]
        counts = np.zeros((len(sample), queue.size, sample.shape[1]))
        replicate, cell = queue.replicate[taken], cell[taken]
        if self.as_papers:
            draw = queue.copy[taken] * len(sample) + cell
            _, first, number = np.unique(draw, return_index=True, return_counts=True)
            ages = self._from_pseudo_population(cell[first], number, rng)
            np.add.at(counts, (cell[first], replicate[first]), ages)
        else:
            age = np.repeat(np.tile(np.arange(sample.shape[1]), len(sample)), sample.ravel())
            np.add.at(counts, (cell, replicate, age[queue.fish[taken]]), 1)
        return np.ascontiguousarray(counts.swapaxes(1, 2))

    def _from_pseudo_population(self, cell: Ints, number: Ints, rng: np.random.Generator) -> Ints:
        sample = self._sample[cell]
        drawn = (sample > 0) * number[:, None]
        mixed = np.flatnonzero(np.count_nonzero(sample, axis=1) > 1)
        drawn[mixed] = from_repeated(
            sample[mixed], self._in_cell[0][cell[mixed]], number[mixed], rng
        )
        return np.asarray(drawn)

    def asked(self, copies: Floats, scheme: Scheme) -> Floats:
        """Return how many otoliths the scheme would take at sea from each replicate's catch."""
        if scheme.per_group is None:
            return copies[:, self.cells.haul] @ self._sample.sum(axis=1)
        groups = scheme.groups(self.lengths)
        by_group = sum_by(groups, self.numbers.T, groups.max() + 1).T
        if scheme.per == "haul":
            return copies @ np.minimum(by_group, scheme.per_group).sum(axis=1)
        by_area = sum_by(
            self.stratum, copies.T[..., None] * by_group[:, None], self.stratum.max() + 1
        )
        return np.minimum(by_area, scheme.per_group).sum(axis=(0, 2))


def rank(group: Ints) -> Ints:
    """Return how many earlier entries share each entry's group."""
    order = np.argsort(group, kind="stable")
    position = np.arange(len(group))
    is_first = np.diff(group[order], prepend=-1) != 0
    earlier = np.empty_like(position)
    earlier[order] = position - np.maximum.accumulate(position * is_first)
    return earlier

"""Drawing the hauls of a plan from those of a pilot survey."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesalk._utils.arrays import Bools, Floats, Ints, sum_by
from bayesalk.effort.thinning import rank
from bayesalk.index import resample_hauls
from bayesalk.index.intervals import ratio
from bayesalk.index.resample_hauls import DrawnHauls
from bayesalk.index.weights import HaulWeights

PLACEMENTS = {
    "rectangles": "spread evenly over the rectangles of each area",
    "areas": "placed at random within each area",
}
FEWEST_PER_AREA = 2


def allocation(pilot: Ints | Floats, total: int, fewest: Ints | int = FEWEST_PER_AREA) -> Ints:
    """Share hauls among areas in proportion to the pilot's, with at least `fewest` in each."""
    counts = np.maximum(pilot * total // pilot.sum(), fewest).astype(int)
    while excess := counts.sum() - total:
        surplus = counts - pilot * total / pilot.sum()
        if excess > 0:
            counts[np.where(counts > fewest, surplus, -np.inf).argmax()] -= 1
        else:
            counts[surplus.argmin()] += 1
    return np.asarray(counts)


def share_of_variance(visits: Floats) -> Floats:
    """Return the mean of 1 / hauls over the visited rectangles, which have `visits` on average."""
    rounds, rest = np.divmod(visits, 1)
    return np.asarray(rest / (rounds + 1) + (1 - rest) / np.maximum(rounds, 1))


def thinned(design: HaulWeights, total: int, rng: np.random.Generator) -> Bools:
    """Keep some hauls, in the areas' proportions and in as many rectangles as possible."""
    fished = np.bincount(design.stratum)
    counts = allocation(fished, total, np.minimum(fished, FEWEST_PER_AREA))
    order = rng.permutation(len(design.weight))
    turn = rng.random(int(design.substratum.max()) + 1)[design.substratum]
    order = order[np.argsort(rank(design.substratum[order]) + turn[order])]
    return np.isin(np.arange(len(order)), order[rank(area := design.stratum[order]) < counts[area]])


@dataclass(frozen=True)
class HaulPlan:
    """A number of hauls, in all or by area, or None for the pilot's own, and how they are placed.

    With `as_papers`, hauls are drawn as Jourdain et al. (2020) drew them, and nothing makes up for
    the variance that resampling misses.
    """

    design: HaulWeights
    hauls: int | Ints | None
    placement: str
    as_papers: bool

    @cached_property
    def _by_area(self) -> Ints:
        pilot = np.bincount(self.design.stratum)
        if isinstance(self.hauls, np.ndarray):
            return self.hauls
        return pilot if self.hauls is None else allocation(pilot, self.hauls)

    @cached_property
    def _rectangles(self) -> tuple[Ints, Ints, Floats]:
        """Each fished rectangle's area, its number of hauls, and its weight in the index."""
        design = self.design
        area = design.stratum_of_substratum
        return area, np.bincount(design.substratum), np.bincount(design.substratum, design.weight)

    @property
    def _is_as_fished(self) -> bool:
        return self.hauls is None and self.placement == "rectangles"

    def draw(self, size: int, rng: np.random.Generator) -> DrawnHauls:
        """Draw with replacement. From one stream, a smaller plan's hauls are among a larger's."""
        design = self.design
        if self._is_as_fished:
            draw = (
                resample_hauls.swapping_lone if self.as_papers else resample_hauls.from_substratum
            )
            return draw(design, size, rng)
        weight, copies = np.zeros((2, size, len(design.weight)))
        for area, stream in enumerate(rng.spawn(len(self._by_area))):
            haul, share = self._in_area(area, size, stream)
            total = design.weight[design.stratum == area].sum()
            np.add.at(copies, (np.arange(size), haul), 1)
            np.add.at(weight, (np.arange(size), haul), total * ratio(share, share.sum(axis=0)))
        # An area whose drawn rectangles all have weight 0 is left out, as the index would leave it.
        return DrawnHauls(
            weight * ratio(design.weight.sum(keepdims=True), weight.sum(axis=1))[:, None], copies
        )

    def _in_area(self, area: int, size: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
        """Return the drawn hauls and their relative weights, as (slot, replicate)."""
        design, (of_area, count, weight) = self.design, self._rectangles
        own, slots = np.flatnonzero(of_area == area), self._by_area[area]
        order = rng.permuted(np.tile(own, (size, 1)), axis=1).T
        first, second = rng.random((slots, 2, size)).swapaxes(0, 1)
        if self.placement == "rectangles":
            turn = np.arange(slots) % len(own)
            rectangle, visits = order[turn], np.bincount(turn)[turn, None]
        else:
            choices = design.substratum[design.stratum == area] if self.as_papers else own
            rectangle, visits = choices[(first * len(choices)).astype(int)], np.ones(1, int)
        members = np.argsort(design.substratum, kind="stable")
        within = (second * count[rectangle]).astype(int)
        return members[(np.cumsum(count) - count)[rectangle] + within], weight[rectangle] / visits

    def missed(self, size: int, rng: np.random.Generator) -> DrawnHauls:
        """Draw weights whose variance is that which `draw` misses.

        A rectangle's n hauls spread less than the sea does. Where m are drawn from them, the
        variance falls short by the pilot's own, S^2 / n, over m. That also holds with m = 1 where
        only some rectangles are visited, and with the area's m where hauls fall at random. So
        Rao-Wu deviations of the pilot, over the root of m, make up the difference.
        """
        design, (area, count, _) = self.design, self._rectangles
        share: Floats
        if self._is_as_fished:
            share = 1 / count
        elif self.placement == "areas":
            share = 1 / self._by_area[area]
        else:
            share = share_of_variance(self._by_area / np.bincount(area))[area]
        group = design.collapsed
        of_group = sum_by(group, share[design.substratum], group.max() + 1) / np.bincount(group)
        copies = 1 + np.sqrt(of_group[group]) * (
            resample_hauls.rao_wu(design, size, rng).copies - 1
        )
        return DrawnHauls(design.weight * copies, copies)

"""The pilot surveys of an effort study, and their indices from other hauls and otoliths.

A key of one survey is rebuilt from that survey alone. A key that several share is refitted to all
of them at once, so their replicates go together.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.effort.thinning import Thinning
from bayesalk.index.bootstrap import rebuilt_index
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import SurveyKey
from bayesalk.keys.model.key import KeyRefitter
from bayesalk.keys.model.shared_key import SurveySharedKey


class Pilot(NamedTuple):
    """A survey to draw from. It has no `thinning` if none of its hauls has aged fish.

    `years_before` counts the years from it to the last pilot. One that is not `is_planned` stays
    as it was sampled under every plan.
    """

    key: SurveyKey
    design: HaulWeights
    thinning: Thinning | None
    is_planned: bool
    years_before: int


@dataclass(frozen=True)
class OwnKey:
    """One pilot with a key of its own."""

    pilots: tuple[Pilot, ...]

    def streams(self, rng: np.random.Generator) -> list[np.random.Generator]:
        """Return the random numbers of each pilot, and last those of `indices`."""
        return [rng, rng]

    def indices(
        self,
        weights: Sequence[Floats],
        counts: Sequence[Floats],
        damping: float = 1.0,
        rng: np.random.Generator | None = None,
    ) -> list[Floats]:
        """Return each pilot's index by (replicate, age), as `rebuilt_index` does."""
        [pilot] = self.pilots
        return [rebuilt_index(pilot.key, pilot.design, weights[0], counts[0], damping)[:, 0]]


@dataclass(frozen=True)
class SharedKey:
    """Pilots that share a key. Its other surveys stay as they were sampled.

    `base` has the otoliths as sampled, by (cell, age), less those from outside the pilots' hauls,
    which a plan cannot draw. `offsets` turn the catch at age at their mode into the key's own.
    """

    pilots: tuple[Pilot, ...]
    keys: tuple[SurveySharedKey, ...]
    refit: KeyRefitter
    base: Floats
    offsets: tuple[Floats, ...]

    @classmethod
    def of(
        cls, pilots: Sequence[Pilot], keys: Sequence[SurveySharedKey], refit: KeyRefitter
    ) -> Self:
        """Gather the pilots, given their keys."""
        base = refit.definition.sample.counts.copy()
        for key in keys:
            base[key.is_own & ~_drawn_cells(key)] = 0
        mode = refit.variables(base[..., None])
        offsets = tuple(key.cpue - key.cpue_under(mode)[0] for key in keys)
        return cls(tuple(pilots), tuple(keys), refit, base, offsets)

    def streams(self, rng: np.random.Generator) -> list[np.random.Generator]:
        """See `OwnKey.streams`."""
        return rng.spawn(len(self.pilots) + 1)

    def indices(
        self,
        weights: Sequence[Floats],
        counts: Sequence[Floats],
        damping: float = 1.0,
        rng: np.random.Generator | None = None,
    ) -> list[Floats]:
        """See `OwnKey.indices`.

        With `rng`, the replicates also hold the error of what the years lend each other: that of
        the other surveys' otoliths, and that of `KeyRefitter.variables`.
        """
        base, size = self.base[..., None], len(weights[0])
        whole = np.repeat(base, size, axis=2)
        if rng:
            # The Bayesian bootstrap of hauls, which needs no design.
            haul = self.refit.definition.sample.cells["haul"].factorize()[0]
            whole *= rng.exponential(size=(haul.max() + 1, 1, size))[haul]
        for key, own in zip(self.keys, counts, strict=True):
            whole[key.is_own] = 0
            whole[_drawn_cells(key), -key.ages.size :] = own
        modes = self.refit.variables(damping * whole + (1 - damping) * base, rng)
        indices = []
        for pilot, key, offset, weight in zip(
            self.pilots, self.keys, self.offsets, weights, strict=True
        ):
            as_fished, cpue = (1 - damping) * pilot.design.weight, key.cpue_under(modes) + offset
            damped = np.einsum("rh,rha->ra", damping * weight + as_fished, cpue)
            indices.append((damped - as_fished @ key.cpue) / damping)
        return indices


def _drawn_cells(key: SurveySharedKey) -> Bools:
    """Which cells of the whole sample belong to the hauls of this survey's index."""
    is_drawn = key.is_own.copy()
    is_drawn[key.is_own] = key.otoliths.haul >= 0
    return is_drawn

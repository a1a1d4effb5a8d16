"""The whole survey, or regions of it, as the domains for which an index is wanted."""

from dataclasses import dataclass

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.data.regions import Regions
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn
from bayesalk.index.intervals import ratio
from bayesalk.index.weights import HaulWeights

HAULS_NEEDED = 5


@dataclass(frozen=True)
class Domains:
    """The weights of each region's hauls, or under the name None those of the whole `design`."""

    design: HaulWeights
    weights: dict[str | None, HaulWeights]
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, survey: Survey, regions: Regions | None) -> "Domains":
        """Find the hauls of each region. One that has none is left out, with a warning."""
        design = HaulWeights.of(survey)
        if regions is None:
            return cls(design, {None: design})
        counts = design.weight > 0
        inside = {name: own & counts for name, own in regions.contain(survey.hauls).items()}
        empty, notes = [name for name, own in inside.items() if not own.any()], []
        if len(empty) == len(inside):
            raise InputError(
                f"{survey.title}: no haul lies in any region. Check the rectangles, and that "
                "polygons have longitude before latitude."
            )
        if empty:
            notes.append(f"No haul lies in region {', '.join(empty)}, so it has no index.")
        if few := [name for name, own in inside.items() if 0 < own.sum() < HAULS_NEEDED]:
            notes.append(
                f"Region {', '.join(few)} has under {HAULS_NEEDED} hauls, so its standard error is "
                "likely to be too small."
            )
        for note in notes:
            warn(f"{survey.title}: {note}")
        times = np.sum(list(inside.values()), axis=0)[counts]
        for where, hauls in {"In no region": times == 0, "In several regions": times > 1}.items():
            notes += [f"{where}: {counted(int(hauls.sum()), 'haul')}."] * bool(hauls.any())
        return cls(design, {k: design.within(v) for k, v in inside.items() if v.any()}, (*notes,))

    def require_variance(self, survey: Survey, replicates: int) -> None:
        """Refuse to resample one haul."""
        if replicates and np.count_nonzero(self.design.weight) < 2:
            raise InputError(
                f"{survey.title} has one haul, which has no variance. Use 0 replicates."
            )

    def by_area(self, weight: Floats, cpue: Floats) -> Floats:
        """As `HaulWeights.by_area`, with the areas of one domain after another's.

        A region's index is a ratio, as its share of a stratum's weight varies with the drawn hauls.
        It is linearised about the design's weights, so that every replicate has one.
        """
        if None in self.weights:
            return self.design.by_area(weight, cpue)
        shares = np.vstack([own.membership * own.weight for own in self.weights.values()])
        design = self.design
        copies = ratio(weight, design.weight)
        in_stratum = np.eye(len(design.strata))[design.stratum]
        of_stratum = ratio(weight @ in_stratum, design.weight @ in_stratum)[..., design.stratum]
        excess = ((copies - of_stratum) @ shares.T)[..., None]
        return np.asarray(shares @ (copies[..., None] * cpue) - excess * (shares @ cpue))

    def variance(self, region: str | None, cpue: Floats) -> Floats:
        """Return a domain's exact variance under the rescaled bootstrap, by (area, age)."""
        design, own, variances = self.design, self.weights[region], []
        whole = np.bincount(design.stratum, design.weight)
        for shares in own.membership * own.weight:
            of_stratum = ratio(np.bincount(design.stratum, shares), whole)
            index = shares @ cpue
            # The derivative of `by_area` by each haul's weight.
            slope = ratio(shares, design.weight)[:, None] * (cpue - index)
            slope += of_stratum[design.stratum, None] * index
            variances.append(design.group_variances(slope).sum(axis=0))
        return np.array(variances)

    def split(self, by_area: Floats) -> dict[str | None, Floats]:
        """Part an array of (..., area, column) by domain."""
        ends = np.cumsum([len(own.areas) for own in self.weights.values()])
        return dict(zip(self.weights, np.split(by_area, ends[:-1], axis=-2), strict=True))

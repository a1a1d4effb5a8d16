"""Mean length, mean weight and maturity at age, over the grid of a model-based index.

Each cell passes its weight to the year's nearest hauls, and the mean is that of the fish which
those hauls caught. Its replicates carry the hauls, the key, and the model of weight or maturity.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk.index.means import Mean
from bayesalk.index.resample_hauls import rao_wu
from bayesalk.index.weights import HaulWeights
from bayesalk.series.catch_at_age import AgedCatch
from bayesalk.spatial.box import Box

NEAREST_HAULS = 4


def passed_to_hauls(cells: Floats, weights: Floats, hauls: Floats) -> Floats:
    """Share weights by (area, cell) among each cell's nearest hauls. Positions are in km."""
    nearest = KDTree(hauls).query(cells, range(1, min(NEAREST_HAULS, len(hauls)) + 1))[1]
    return np.mean([sum_by(each, weights.T, len(hauls)).T for each in nearest.T], axis=0)


def _evened(weights: Floats, substrata: pd.Series) -> Floats:
    """Give the few hauls of a substratum one weight, since chance decided where each lies in it."""
    groups = pd.Series(weights).groupby(substrata.to_numpy(), dropna=False)
    is_small = (groups.transform("size") <= NEAREST_HAULS) & substrata.notna().to_numpy()
    return np.where(is_small, groups.transform("mean"), weights)


@dataclass(frozen=True, eq=False)
class Samples:
    """The fish behind a catch model. `totals` gives `aged_catches` for a mean by its name."""

    totals: Callable[[str], list[AgedCatch]]
    seed: int
    _done: dict[str, list[AgedCatch]] = field(default_factory=dict)

    def mean(
        self, name: str, cells: pd.DataFrame, weights: Callable[[int], Floats]
    ) -> pd.DataFrame:
        """Return the mean ``length``, ``weight`` or ``maturity`` by year and age.

        `weights` gives those of the cells in a year.
        """
        if name not in self._done:
            self._done[name] = sorted(self.totals(name), key=lambda each: each.survey.year)
        box, tables = Box.around(cells), []
        for catch in self._done[name]:
            survey, hauls = catch.survey, catch.survey.hauls
            is_placed = hauls[["lat", "lon"]].notna().all(axis=1).to_numpy()
            own = np.zeros(len(hauls))
            passed = passed_to_hauls(
                box.km(cells), weights(survey.year)[None], box.km(hauls[is_placed])
            )
            own[is_placed] = _evened(passed[0], hauls["substratum"][is_placed])
            design = replace(HaulWeights.of(survey), weight=own)
            rng = np.random.default_rng([self.seed, 7, survey.year])
            drawn = rao_wu(design, len(catch.errors), rng).weight
            fixed_key = design.by_area(drawn, catch.cpue)
            full = fixed_key + design.by_area(own, catch.errors)
            mean = Mean.of(design, catch.cpue, full, fixed_key, name == "maturity")
            first = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
            first |= {"sex": catch.sex} if catch.sex else {}
            tables.append(pd.DataFrame({**first, **mean.table(catch.ages.labels)}))
        return pd.concat(tables, ignore_index=True)

"""The model of sex, and a survey's catch by sex.

Whether a sexed fish is female is a Bernoulli variable, with

    logit P(female) = the linear predictor of `bayesalk.biology.model`

Without age, that is the sex ratio at length, which stands in where the catch was not sexed.

The smallest fish cannot be sexed, and the first that can are mostly of the sex that develops
sooner. A curve that ran on from those would give nearly all recruits that sex, so half are female.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk import lgm
from bayesalk._utils.arrays import Floats, Ints
from bayesalk.biology.maturity import ShareFit
from bayesalk.biology.model import BiologyFit, BiologyModel, Scales, with_predictors
from bayesalk.data.survey import Survey

SEXES = ("F", "M")
DRAWS = 1000
"""So many draws of each model of weight, maturity or sex enter an index."""


def _shortest_sexed(fish: pd.DataFrame) -> float:
    return float(fish["length"].quantile(0.01, interpolation="lower"))


class SexFit(ShareFit):
    """Posterior draws of the share of females."""

    def at_each_age(self, rows: pd.DataFrame, size: int) -> Iterator[Floats]:
        """See `BiologyFit.at_each_age`. Half the fish that are too small to sex are female."""
        is_small = rows[["length"]].to_numpy() < _shortest_sexed(self.definition.data)
        return (np.where(is_small, 0.5, share) for share in super().at_each_age(rows, size))


class SexModel(BiologyModel):
    """The share of fish that are female, by length and age, with an effect of each haul."""

    fit_class = SexFit
    name, column, family, predictor = "sex", "sex", "Bernoulli", "logit P(female)"
    remedy = "Add the sex of the aged fish (Sex in DATRAS, or the column sex)."

    def usable(self, fish: pd.DataFrame, title: str) -> pd.DataFrame:
        """See `BiologyModel.usable`."""
        if len(fish := super().usable(fish, title)):
            self._notes.append(
                f"Hardly any fish under {_shortest_sexed(fish):g} cm were sexed, so half the "
                "unsexed catch of those lengths counts as female."
            )
        return fish

    @staticmethod
    def scales(centre: float) -> Scales:
        """See `BiologyModel.scales`."""
        line = lgm.Normal(mean=0, sd=2), lgm.Normal(mean=0, sd=5)
        return Scales(*line, spline=5, age=0.3, place=0.5, sex=1)

    @staticmethod
    def likelihood(fish: pd.DataFrame) -> lgm.Binomial:
        """See `BiologyModel.likelihood`."""
        return lgm.Binomial(fish["sex"] == "F")


def own_seed(seed: int, survey: Survey, model: int) -> int:
    """Return a seed whose draws are not correlated with the key's, or another model's or year's."""
    entropy = [seed, 11, survey.year, survey.quarter or 0, model]
    return int(np.random.default_rng(entropy).integers(2**31))


def catch_cells(survey: Survey, haul: Ints, length: Ints) -> pd.DataFrame:
    """Return what the models read of some cells of a survey's `cpue`."""
    hauls = survey.hauls.rename_axis("haul").reset_index()
    rows = hauls.iloc[haul].reset_index(drop=True).assign(length=survey.lengths[length])
    return with_predictors(rows, survey)


class SexedCatch(NamedTuple):
    """Catch per unit of effort, in cells of one haul, length and sex.

    Each cell has the position of its `pair` among those of haul and length with catch. Its
    `relative` numbers, by (cell, draw), carry the error of the sex ratio and have mean 1.
    """

    pair: Ints
    sex: np.ndarray
    numbers: Floats
    relative: Floats
    fit: BiologyFit | None

    @classmethod
    def of(cls, survey: Survey) -> "SexedCatch":
        """Keep the sexes that were recorded, and divide the rest by the sex ratio at length."""
        haul, length = np.nonzero(survey.cpue)
        female, male, unsexed = (survey.cpue_by_sex[sex][haul, length, None] for sex in "FMU")
        fit = None
        share: Floats = np.zeros((1, DRAWS))
        if unsexed.any():
            fit = SexModel(survey, age=False).fit(seed=own_seed(0, survey, 3), progress=False)
            share = next(fit.at_each_age(catch_cells(survey, haul, length), DRAWS))
        draws = np.stack([female + unsexed * share, male + unsexed * (1 - share)], axis=1)
        numbers = draws.mean(axis=2)
        pair, sex = cells = np.nonzero(numbers)
        relative = draws[cells] / numbers[cells][:, None]
        return cls(pair, np.array(SEXES, object)[sex], numbers[cells], relative, fit)

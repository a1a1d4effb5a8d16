"""Trawl surveys of one simulated stock over several years."""

from dataclasses import dataclass, replace
from os import PathLike

import numpy as np
import pandas as pd

from bayesalk.data.design import Design, load_design
from bayesalk.data.survey import Survey
from bayesalk.errors import require_count
from bayesalk.simulate.population import Scenario, mean_one
from bayesalk.simulate.series import FIRST_YEAR
from bayesalk.simulate.trawl import SPECIES, simulate_survey

NAME = f"simulated {SPECIES}"
YEAR_CLASS_SD, GROWTH_SD = 0.6, 0.04
"""The log sds of the strength of a year class, and of a year's mean lengths."""


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedSurveys:
    """Simulated surveys with the truth behind them. Get them from `simulate_surveys`.

    Attributes
    ----------
    surveys : list of Survey
        As `read_surveys` would return them.
    truth : DataFrame
        The expected catch per hour by year and age, which is what the index estimates.
    """

    surveys: list[Survey]
    truth: pd.DataFrame


def simulate_surveys(
    years: int = 6,
    scenario: Scenario | None = None,
    *,
    design: str | PathLike[str] | Design = "ns-ibts",
    seed: int = 0,
) -> SimulatedSurveys:
    """Simulate years of surveys with lengths, ages, weights and maturity, to try any analysis on.

    Year classes vary in strength and can be followed from age to age, and growth varies by year.
    The spatial pattern is the same in every year. The species is named ``"simulated cod"``, so
    every table, figure and exported file says that it is not real.

    Parameters
    ----------
    years : int, default 6
        The number of first-quarter surveys, from 2001 on.
    scenario : Scenario, optional
        The average year, and the sampling. By default it resembles North Sea cod, fished by three
        ships that differ in catchability.
    design : str, path or Design, default "ns-ibts"
        Its substrata must be ICES rectangles.
    seed : int, default 0
        Another seed gives other year classes and other hauls.

    Returns
    -------
    SimulatedSurveys
        With the ``surveys`` and their ``truth``.

    Examples
    --------
    >>> import bayesalk as ba
    >>> [survey.title for survey in ba.simulate_surveys(2).surveys]
    ['simulated cod 2001 Q1', 'simulated cod 2002 Q1']
    """
    require_count("years", years, 1)
    require_count("seed", seed, 0)
    usual, design = scenario or Scenario(catchability=(0.8, 1, 1.2)), load_design(design)
    ages, rng = np.arange(len(usual.cpue)), np.random.default_rng([seed, 11])
    # The older year classes come first, so that a longer series starts as a shorter one does.
    strength = list(mean_one(YEAR_CLASS_SD, rng.normal(size=len(ages) - 1)))
    surveys, truth = [], {}
    for year in range(FIRST_YEAR, FIRST_YEAR + years):
        recruits, growth = mean_one(np.array([YEAR_CLASS_SD, GROWTH_SD]), rng.normal(size=2))
        strength.append(recruits)
        own = usual.replace(
            cpue=tuple(np.take(strength, -1 - ages) * usual.cpue),
            mean_length=tuple(growth * np.array(usual.mean_length)),
        )
        simulation = simulate_survey(own, design=design, year=year, seed=int(rng.integers(2**31)))
        survey = replace(simulation.survey, species=NAME)
        # Each ship has a country of its own, so that a key with an effect of country can be tried.
        surveys.append(
            survey.with_covariates(survey.all_hauls[["ship"]].set_axis(["country"], axis=1))
        )
        truth[year] = simulation.truth
    return SimulatedSurveys(surveys, pd.DataFrame(truth).T.rename_axis("year"))

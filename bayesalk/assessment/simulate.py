"""A stock with a known truth. It is run forward in time, and shares no code with the model."""

from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.assessment.fleet import Fleet
from bayesalk.assessment.stock import Stock
from bayesalk.data.design import Design
from bayesalk.errors import require_choice, require_count, require_number
from bayesalk.io.lowestoft import Table
from bayesalk.simulate import Sea, simulate_survey
from bayesalk.simulate.trawl import Simulation

YEARS, AGES = pd.RangeIndex(2000, 2015, name="year"), pd.RangeIndex(1, 7, name="age")
MORTALITY = np.array([0.6, 0.4, 0.3, 0.2, 0.2, 0.2])
SELECTION = np.array([0.2, 0.7, 1, 1, 1, 1])
WEIGHT_KG = np.array([0.2, 0.8, 2, 4, 6, 9])
MATURE = np.array([0, 0.1, 0.5, 0.9, 1, 1])
CATCHABILITY = 4e-4 / (1 + np.exp(2 - AGES.to_numpy()))
RECRUITS, TIMING = 1e5, (0, 0.25)


@dataclass(frozen=True, eq=False, repr=False)
class StockSimulation:
    """A simulated stock, with the truth behind it. Get one from `simulate_stock`.

    Attributes
    ----------
    stock : Stock
        Its data, with one fleet.
    numbers : DataFrame
        The true numbers at the start of the year, in thousands, by year and age.
    ssb : Series
        The true spawning stock biomass in tonnes.
    """

    stock: Stock
    numbers: pd.DataFrame
    ssb: pd.Series
    _cpue: pd.DataFrame
    _seed: int

    def trawl(self, year: int, design: str | PathLike[str] | Design = "ns-ibts") -> Simulation:
        """Simulate a year's trawl survey of the stock, as `simulate_survey` does."""
        require_choice("year", str(year), list(map(str, YEARS)))
        lengths = Sea().mean_length[: len(AGES)]
        sea = Sea(cpue=tuple(self._cpue.loc[year]), mean_length=lengths, patchiness=0.6)
        return simulate_survey(sea, design=design, year=year, seed=10_000 * self._seed + year)


def simulate_stock(
    *, catch_sd: float = 0.1, survey_sd: float = 0.2, seed: int = 0
) -> StockSimulation:
    """Simulate a cod-like stock from 2000 to 2014, with ages 1 to 6+.

    Its catch is taken at the start of the year, as in Subbey et al. (2012).

    Parameters
    ----------
    catch_sd : float, default 0.1
        The sd of the error in the log catch.
    survey_sd : float, default 0.2
        The sd of the error in the fleet's log index.
    seed : int, default 0

    Returns
    -------
    StockSimulation

    References
    ----------
    Subbey, S., Aanes, S. and Vølstad, J. H. (2012). Evaluating how precision in estimates of
    abundance indices by age from a fisheries-independent trawl survey affects the assessment of
    Northeast Arctic cod. ICES CM 2012/F.

    Examples
    --------
    >>> import bayesalk as ba
    >>> ba.simulate_stock().numbers.shape
    (15, 6)
    """
    require_number("catch_sd", catch_sd)
    require_number("survey_sd", survey_sd)
    require_count("seed", seed, 0)
    rng, shape = np.random.default_rng(seed), (len(YEARS), len(AGES))
    fishing, numbers = np.outer(rng.uniform(0.4, 0.8, len(YEARS)), SELECTION), np.empty(shape)
    numbers[0] = RECRUITS * 0.42 ** np.arange(len(AGES))
    numbers[:, 0] = RECRUITS * rng.lognormal(0, 0.5, len(YEARS))
    for year in range(len(YEARS) - 1):
        left = numbers[year] * np.exp(-fishing[year] - MORTALITY)
        numbers[year + 1, 1:] = [*left[:-2], left[-2:].sum()]

    def frame(values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values * np.ones(shape), YEARS, AGES)

    catch = numbers * -np.expm1(-fishing) * rng.lognormal(0, catch_sd, shape)
    cpue = frame(CATCHABILITY * numbers * np.exp(-np.mean(TIMING) * (fishing + MORTALITY)))
    fleet = Fleet("Survey", cpue * rng.lognormal(0, survey_sd, shape), TIMING, plus_group=True)
    tables = {
        name: Table(frame(values), name, name, [name] * len(YEARS))
        for name, values in {"cn": catch, "sw": WEIGHT_KG, "mo": MATURE, "nm": MORTALITY}.items()
    }
    stock = Stock("simulated", (YEARS[0], YEARS[-1]), (fleet,), tables, catch_timing=0.0)
    truth = frame(numbers)
    return StockSimulation(stock, truth, (truth @ (WEIGHT_KG * MATURE)).rename("ssb"), cpue, seed)

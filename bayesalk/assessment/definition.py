"""The stock's model, from standard normal variables to numbers and indices.

It is written once, for NumPy and for PyTensor, so the fast path and the PyMC graph share it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.storage import storable
from bayesalk.assessment.cohorts import log_sigmoid_catchability, survivors_of_catch
from bayesalk.assessment.observations import Observations
from bayesalk.assessment.quantities import Reporting
from bayesalk.assessment.stock import Stock
from bayesalk.assessment.target import StockTarget
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.priors import LOG_ROOT_TWO_PI, LogNormal

SURVIVORS_LOG_SD = 2.0
CATCHABILITY_SD = np.array([3.0, 1.0, 2.0])
"""The prior sds of each fleet's log catchability at its middle age, and of the sigmoid's slope
per year of age and its logit at that age. The slope's prior mean is 1."""
MORTALITY_LOG_SD = 0.5
SURVEY_SD = LogNormal(median=0.3, log_sd=1)
SMALL_CATCH = 0.01


class Population(NamedTuple):
    """The true `catch`, its `survivors`, and natural `mortality`, by (..., year, age).

    The catch and the survivors are counted at the start of the year, so they sum to the stock.
    """

    catch: Any
    survivors: Any
    mortality: Any


@storable("stock definition")
@dataclass(eq=False)
class StockDefinition(Definition):
    """The data and settings of a stock's model.

    Attributes
    ----------
    catch, mortality : ndarray, shape (year, age)
    catch_root : ndarray, shape (year, age, age), or None
        A square root of the covariance of each year's log catch.
    plus_sd : float
        The sd of the log odds of escaping the catch, in the plus group against the age below.
    indices : Observations
        The survey indices that tune it, from the stock's fleets.
    """

    catch: Floats
    mortality: Floats
    catch_root: Floats | None
    estimates_mortality: bool
    plus_sd: float
    reporting: Reporting

    observed_name = "log_index"

    def __post_init__(self) -> None:
        stock, self.indices = self.stock, Observations.of(self.stock)
        seen = self.indices
        self.title, self.observed = stock.name, seen.rotation @ seen.log_index
        self.priors = {f"survey_sd_{k}": SURVEY_SD for k in range(len(seen.names))}
        self.coordinates = {
            "year": range(stock.years[0], stock.years[1] + 1),
            "age": stock.ages.labels,
            "true_age": stock.ages.labels[:-1],
            "fleet": seen.names,
            "sigmoid": ["level", "slope", "offset"],
            "mortality": [0],
            "index": range(len(self.observed)),
        }
        arrays = {
            "survivors_z": ("true_age",),
            "catchability_z": ("fleet", "sigmoid"),
            "plus_z": ("year",) if self.plus_sd else (),
            "catch_z": () if self.catch_root is None else ("year", "age"),
            "mortality_z": ("mortality",) if self.estimates_mortality else (),
        }
        self.shapes = {
            k: tuple(len(self.coordinates[d]) for d in v) for k, v in arrays.items() if v
        }
        self.dims = {
            **arrays,
            **dict.fromkeys(["ssb", "old", "recruits", "mean_f"], ("year",)),
            **dict.fromkeys(["numbers", "fishing_mortality"], ("year", "age")),
            **{"survey_sd": ("fleet",), self.observed_name: ("index",)},
        }

    @property
    def stock(self) -> Stock:
        """The stock's data."""
        return self.reporting.stock

    @property
    def settings(self) -> str:
        """The assumptions in a sentence, and any checks that the indices failed."""
        error = "No error in the catch"
        if self.catch_root is not None:
            error = (
                f"Log sd of the catch {np.sqrt(np.square(self.catch_root).sum(axis=2).mean()):.2g}"
            )
        return (
            f"{error}, natural mortality {'estimated' if self.estimates_mortality else 'given'}, "
            f"tuned by {', '.join(self.indices.names)}."
            + "".join(f"\n{failed}" for failed in self.indices.failed_checks)
        )

    def _at_start(self, catch: Any, mortality: Any, math: Any = np) -> Any:
        """Add the fish that died naturally before the catch was taken (Pope 1972)."""
        return catch * math.exp(self.indices.catch_timing * mortality)

    @cached_property
    def _typical_survivors(self) -> Floats:
        """What a steady stock would have to hold, to yield the mean catch at all older ages."""
        catch = self._at_start(self.catch, self.mortality).mean(axis=0)
        mortality = self.mortality.mean(axis=0)
        catch = catch + SMALL_CATCH * catch.mean()
        grown = np.exp(np.cumsum(mortality) - mortality)
        return np.asarray((np.cumsum((catch * grown)[::-1])[::-1] / grown - catch)[:-1])

    @cached_property
    def _equal_fishing_odds(self) -> Floats:
        """The plus group's catch over the age below's, with a little added where either is 0."""
        catch = self._at_start(self.catch, self.mortality)[:, -2:]
        oldest, plus = (catch + SMALL_CATCH * catch.mean() * (catch == 0).any(1, keepdims=True)).T
        return np.asarray(plus / oldest)

    def population(self, z: Mapping[str, Any], math: Any = np) -> Population:
        """Return the population (Subbey et al. 2012, equations 2 and 6)."""
        last = self._typical_survivors * math.exp(SURVIVORS_LOG_SD * z["survivors_z"])
        ones = math.ones_like(last[..., :1])
        catch, mortality = self.catch * ones[..., None], self.mortality
        if (root := self.catch_root) is not None:
            if np.count_nonzero(root) > np.count_nonzero(root.diagonal(0, 1, 2)):
                error = (root * z["catch_z"][..., None, :]).sum(axis=-1)
            else:
                error = root.diagonal(0, 1, 2) * z["catch_z"]
            catch = self.catch * math.exp(error - np.square(root).sum(axis=2) / 2)
        if self.estimates_mortality:
            mortality = mortality * math.exp(MORTALITY_LOG_SD * z["mortality_z"])[..., None]
        catch = self._at_start(catch, mortality, math)
        spread = math.exp(self.plus_sd * z["plus_z"]) if self.plus_sd else ones
        odds, (years, ages) = self._equal_fishing_odds * spread, self.catch.shape
        survivors = survivors_of_catch(catch, mortality, last, odds, (years, ages), math)
        return Population(catch, survivors, mortality)

    def _log_numbers_at_survey(self, population: Population, math: Any) -> Any:
        """Let the year's whole mortality act evenly up to the survey."""
        seen = self.indices
        catch, survivors, mortality = (each[..., seen.year, seen.age] for each in population)
        at_start, at_end = math.log(survivors + catch), math.log(survivors) - mortality
        return (1 - seen.timing) * at_start + seen.timing * at_end

    @cached_property
    def _typical_catchability(self) -> Floats:
        zeros = {name: np.zeros(shape) for name, shape in self.shapes.items()}
        seen = self.indices
        gap = seen.log_index - self._log_numbers_at_survey(self.population(zeros), np)
        level = np.bincount(seen.fleet, gap) / np.bincount(seen.fleet)
        return np.column_stack([level, np.ones_like(level), np.zeros_like(level)])

    def log_catchability(self, z: Mapping[str, Any], math: Any = np) -> Any:
        """Return the log catchability behind each index (equation 7)."""
        each = self._typical_catchability + CATCHABILITY_SD * z["catchability_z"]
        level, slope, offset = (each[..., k][..., self.indices.fleet] for k in range(3))
        return log_sigmoid_catchability(level, slope, offset, self.indices.centred_age, math)

    def expected_log_index(self, z: Mapping[str, Any], math: Any = np) -> Any:
        """Return the mean of each log index (equation 1)."""
        numbers = self._log_numbers_at_survey(self.population(z, math), math)
        return numbers + self.log_catchability(z, math)

    def _moments(self, values: Mapping[str, Any], math: Any = np) -> tuple[Any, Any]:
        """Return the mean and sd of the log indices, on their principal axes (equation 8)."""
        seen, sds = self.indices, math.stack([values[name] for name in self.priors], axis=-1)
        mean = self.expected_log_index(values, math)
        mean = math.dot(mean, seen.rotation.T) if seen.variance.any() else mean
        return mean, math.sqrt(seen.variance + sds[..., seen.fleet] ** 2)

    def add_to_graph(self) -> None:
        """See `Definition.add_to_graph`."""
        import pymc as pm
        import pytensor.tensor as pt

        values = {name: prior.to_pymc(name) for name, prior in self.priors.items()}
        values |= {k: pm.Normal(k, shape=v, dims=self.dims[k]) for k, v in self.shapes.items()}
        population = self.population(values, pt)
        pm.Deterministic("numbers", population.catch + population.survivors, dims=("year", "age"))
        pm.Normal("log_index", *self._moments(values, pt), observed=self.observed, dims="index")

    def target(self) -> StockTarget:
        """See `Definition.target`."""
        return StockTarget(self, self.indices, self.expected_log_index)

    def log_likelihood(self, draws: Mapping[str, Floats]) -> Floats:
        """See `Definition.log_likelihood`."""
        mean, sd = self._moments(draws)
        return -np.square((self.observed - mean) / sd) / 2 - np.log(sd) - LOG_ROOT_TWO_PI

    def simulate(self, draws: Mapping[str, Floats], rng: np.random.Generator) -> Floats:
        """See `Definition.simulate`."""
        return rng.normal(*self._moments(draws))

    @property
    def hidden(self) -> set[str]:
        """See `Definition.hidden`. The fleets' sds are shown together, as ``survey_sd``."""
        return set(self.parameters)

    def quantities(self, z: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return what is reported of the stock, by (..., year) or (..., year, age)."""
        return self.reporting.values(*self.population(z))

    def derived(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """See `Definition.derived`."""
        values = self.quantities(draws)
        values["survey_sd"] = np.column_stack([draws[name] for name in self.priors])
        if self.estimates_mortality:
            values["mortality_factor"] = np.exp(MORTALITY_LOG_SD * draws["mortality_z"][:, 0])
        return values

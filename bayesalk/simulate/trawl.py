"""A trawl survey of a simulated population."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk.data.ages import Ages
from bayesalk.data.design import Design, load_design
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_count
from bayesalk.io.limits import Limits
from bayesalk.io.log import ReadingLog
from bayesalk.io.tables import Tables, assemble
from bayesalk.simulate.biology import true_biology, with_biology
from bayesalk.simulate.exchange import write_exchange
from bayesalk.simulate.population import LENGTHS, Population, Scenario, mean_one
from bayesalk.spatial.geography import NAUTICAL_MILE_KM, Projection, rectangle_centre

SPECIES, QUARTER = "cod", 1
_REACH = np.array([0.24, 0.49])
"""How far a haul may lie from its rectangle's centre, in degrees."""

WING_SPREAD, KNOTS = 20.0, 3.8


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One simulated survey, with the truth behind it. Get one from `simulate_survey`.

    Attributes
    ----------
    truth : Series
        The expected catch per hour at age over the design's area: what the index estimates.
    true_key : ndarray, shape (haul, length, age)
        The probability of each age in each haul, on the axes of ``survey.cpue``.
    true_biology : DataFrame
        By age over the design's area: the ``numbers``, ``biomass`` and ``ssb`` per hour, the last
        two in kg, the ``mean_length`` in cm, the ``mean_weight`` in kg, and the shares ``maturity``
        and ``female``.
    km2_per_hour : float
        The area that the wings sweep, which is the same in every haul. The doors sweep four times
        as much. Divide a truth by it for the density.
    """

    truth: pd.Series
    _tables: Tables
    _design: Design
    _year: int
    _expected: Floats
    _scenario: Scenario
    km2_per_hour: float = WING_SPREAD / 1000 * KNOTS * NAUTICAL_MILE_KM

    @cached_property
    def survey(self) -> Survey:
        """The survey, as `read_survey` would return it from `write_exchange`'s file."""
        return assemble(
            self._tables, self._design, SPECIES, self._year, QUARTER, ReadingLog(), Limits()
        )

    @property
    def true_key(self) -> Floats:
        """See the class's attributes."""
        haul = self._tables.hauls.index.get_indexer(self.survey.hauls.index)
        expected = self._expected[haul][:, np.searchsorted(LENGTHS, self.survey.lengths)]
        return expected / np.maximum(expected.sum(axis=2, keepdims=True), np.finfo(float).tiny)

    @property
    def true_biology(self) -> pd.DataFrame:
        """See the class's attributes."""
        rectangles, centres = _rectangles(self._design)
        projection, population = Projection.around(*centres.T), Population(self._scenario)
        # Growth varies within a rectangle, so it is averaged over 25 points of each.
        steps = np.linspace(-0.8, 0.8, 5)
        places = (centres + _REACH * [north, east] for north in steps for east in steps)
        lengths = sum(population.length_distribution(projection.to_km(*p.T)) for p in places) / 25
        weights = _rectangle_weights(self._design, rectangles)
        cpue = np.einsum(
            "r,ra,ral->al", weights, population.cpue(projection.to_km(*centres.T)), lengths
        )
        return true_biology(self._scenario, cpue, _ages(self._design, self._scenario))

    def write_exchange(self, path: str | PathLike[str]) -> None:
        """Write the survey as a DATRAS Exchange download, zipped if `path` ends in ``.zip``."""
        write_exchange(self._tables, self._year, QUARTER, SPECIES, path)


def simulate_survey(
    sea: Scenario | None = None,
    *,
    design: str | PathLike[str] | Design = "ns-ibts",
    year: int = 2000,
    seed: int = 0,
) -> Simulation:
    """Simulate a first-quarter survey of a cod-like fish, with two hauls per rectangle.

    Parameters
    ----------
    sea : Scenario, optional
        The population and the sampling. By default ``Scenario()``.
    design : str, path or Design, default "ns-ibts"
        Its substrata must be ICES rectangles.
    year : int, default 2000
        Only a label.
    seed : int, default 0
        Another seed gives another survey of the same population.

    Returns
    -------
    Simulation
        With the ``survey``, its ``truth``, and ``write_exchange``.

    Examples
    --------
    >>> import bayesalk as ba
    >>> simulation = ba.simulate_survey(ba.Scenario(hauls=60), seed=1)
    >>> simulation.truth.index.tolist()
    ['1', '2', '3', '4', '5', '6+']
    """
    scenario, design = sea or Scenario(), load_design(design)
    require_count("seed", seed, 0)
    if len(scenario.cpue) != len(scenario.mean_length):
        raise InputError("Scenario: give cpue and mean_length one value each for every age.")
    rectangles, centres = _rectangles(design)
    if np.isnan(centres).any():
        raise InputError(f"The design {design.name} must have ICES rectangles as its substrata.")
    projection, population = Projection.around(*centres.T), Population(scenario)
    # Abundance is even within a rectangle, which makes the truth an exact sum.
    expected = population.cpue(projection.to_km(*centres.T))

    rng = np.random.default_rng([seed, 8])
    rectangle = _fished(pd.Series(rectangles).map(design.stratum_of), scenario, rng)
    size = len(rectangle)
    lat, lon = (centres[rectangle] + rng.uniform(-1, 1, (size, 2)) * _REACH).round(4).T
    minutes = rng.choice([20, 30], size, p=[0.1, 0.9])
    rate = expected[rectangle] * mean_one(scenario.patchiness, rng.normal(size=(size, 1)))
    rate *= mean_one(scenario.school_sd, rng.normal(size=rate.shape))
    # What was added after release 0.1 has a stream of its own, so that a seed keeps its survey.
    later = np.random.default_rng([seed, 9])
    ship = later.integers(len(scenario.catchability), size=size)
    rate *= np.array(scenario.catchability)[ship, None]
    at_length = rate[..., None] * population.length_distribution(projection.to_km(lat, lon))
    at_length = at_length.swapaxes(1, 2)
    caught = rng.poisson(at_length * (minutes / 60)[:, None, None])

    names = [f"{year}:{QUARTER}:SIM:SIM{own + 1}:GOV:{n}:{n}" for n, own in enumerate(ship, 1)]
    hauls = pd.DataFrame(
        {"substratum": rectangles[rectangle], "lat": lat, "lon": lon, "effort": minutes / 60},
        pd.Index(names, name="haul"),
    )
    # Neither has any effect on the fish. They let every named model run on a simulated survey.
    hauls["depth"] = np.rint(90 + 30 * np.sin(lat) + 30 * np.cos(2 * lon))
    hauls["day_of_year"] = 15 + 7 * np.arange(size) % 31
    hauls["ship"] = [f"SIM{own + 1}" for own in ship]
    hauls["time_of_day"] = later.integers(7 * 4, 17 * 4, size) / 4
    # The net spreads with depth and the ship slows to match, so catch follows the swept area too.
    stretch = (hauls["depth"] / 90) ** 0.15
    hauls["speed"] = KNOTS / stretch
    hauls["distance"] = hauls["speed"] * hauls["effort"] * NAUTICAL_MILE_KM * 1000
    hauls["wing_spread"], hauls["door_spread"] = WING_SPREAD * stretch, 4 * WING_SPREAD * stretch
    tables = _measure_and_age(caught, hauls, design, scenario, rng, later)

    ages = _ages(design, scenario)
    group = ages.group(np.arange(1, len(scenario.cpue) + 1))
    truth = sum_by(group, _rectangle_weights(design, rectangles) @ expected, ages.size)
    by_group = sum_by(group, at_length.transpose(2, 0, 1), ages.size).transpose(1, 2, 0)
    labels = pd.Index(ages.labels, name="age")
    return Simulation(
        pd.Series(truth, labels, name="truth"), tables, design, year, by_group, scenario
    )


def _rectangles(design: Design) -> tuple[np.ndarray, Floats]:
    rectangles = np.array(design.index_area or list(design.stratum_of))
    return rectangles, np.array([rectangle_centre(name) for name in rectangles])


def _ages(design: Design, scenario: Scenario) -> Ages:
    return Ages(1, design.settings(SPECIES).plus_group or len(scenario.cpue))


def _fished(strata: pd.Series, scenario: Scenario, rng: np.random.Generator) -> Ints:
    """Return the rectangle of each haul, given the area of each rectangle."""
    if scenario.hauls is None:
        return np.repeat(
            np.arange(len(strata)), 2 - (rng.random(len(strata)) < scenario.lone_share)
        )
    chosen = []
    for own in strata.groupby(strata).indices.values():
        count = max(round(scenario.hauls * len(own) / len(strata)), 2)
        is_even = scenario.placement == "rectangles"
        chosen.append(np.resize(rng.permutation(own), count) if is_even else rng.choice(own, count))
    return np.sort(np.concatenate(chosen))


def _rectangle_weights(design: Design, rectangles: np.ndarray) -> Floats:
    if design.index_area:
        return np.full(len(rectangles), 1 / len(rectangles))
    strata = pd.Series(rectangles).map(design.stratum_of)
    weight = (strata.map(design.km2) / strata.map(strata.value_counts())).to_numpy()
    return np.asarray(weight / weight.sum())


def _measure_and_age(
    caught: Ints,
    hauls: pd.DataFrame,
    design: Design,
    scenario: Scenario,
    rng: np.random.Generator,
    later: np.random.Generator,
) -> Tables:
    """Measure and weigh the fish of (haul, length, age), and age a few of each length at random."""
    haul, length, age = np.unravel_index(
        np.repeat(np.arange(caught.size), caught.ravel()), caught.shape
    )
    fish = pd.DataFrame({"haul": haul, "length": LENGTHS[length], "age": age + 1})
    fish = with_biology(fish, scenario, later)
    is_sexed = (later.random(len(hauls)) < scenario.sexed_share)[haul]
    catch = fish.groupby(["haul", "length", fish["sex"].where(is_sexed)], dropna=False).size()
    kilograms = np.bincount(haul, fish["weight"], len(hauls))

    fish = fish[(rng.random(len(hauls)) < scenario.aged_share)[haul]]
    fish = fish.sample(frac=1, random_state=rng)
    fish = fish.groupby(["haul", fish["length"] // scenario.group_cm]).head(scenario.otoliths)
    catch, fish = (
        rows.assign(haul=hauls.index[rows["haul"]], width=1.0)
        for rows in (catch.reset_index(name="count"), fish.sort_index().reset_index(drop=True))
    )
    places = hauls.drop(columns=["substratum", "effort"])
    places["stratum"] = hauls["substratum"].map(design.stratum_of)
    fish = fish.join(places, on="haul").assign(count=1, or_older=False)
    return Tables(hauls.assign(catch_weight=kilograms), catch, fish)

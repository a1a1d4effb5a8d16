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
from bayesalk.simulate.exchange import write_exchange
from bayesalk.simulate.population import LENGTHS, Population, Scenario, mean_one
from bayesalk.spatial.geography import Projection, rectangle_centre

SPECIES, QUARTER = "cod", 1


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """One simulated survey, with the truth behind it. Get one from `simulate_survey`.

    Attributes
    ----------
    truth : Series
        The expected catch per hour at age over the design's area: what the index estimates.
    true_key : ndarray, shape (haul, length, age)
        The probability of each age in each haul, on the axes of ``survey.cpue``.
    """

    truth: pd.Series
    _tables: Tables
    _design: Design
    _year: int
    _expected: Floats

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
    """
    scenario, design = sea or Scenario(), load_design(design)
    require_count("seed", seed, 0)
    if len(scenario.cpue) != len(scenario.mean_length):
        raise InputError("Scenario: give cpue and mean_length one value each for every age.")
    rectangles = np.array(design.index_area or list(design.stratum_of))
    centres = np.array([rectangle_centre(name) for name in rectangles])
    if np.isnan(centres).any():
        raise InputError(f"The design {design.name} must have ICES rectangles as its substrata.")
    projection, population = Projection.around(*centres.T), Population(scenario)
    # Abundance is even within a rectangle, which makes the truth an exact sum.
    expected = population.cpue(projection.to_km(*centres.T))

    rng = np.random.default_rng([seed, 8])
    rectangle = _fished(pd.Series(rectangles).map(design.stratum_of), scenario, rng)
    size = len(rectangle)
    lat, lon = (centres[rectangle] + rng.uniform(-1, 1, (size, 2)) * [0.24, 0.49]).round(4).T
    minutes = rng.choice([20, 30], size, p=[0.1, 0.9])
    rate = expected[rectangle] * mean_one(scenario.patchiness, rng.normal(size=(size, 1)))
    rate *= mean_one(scenario.school_sd, rng.normal(size=rate.shape))
    at_length = rate[..., None] * population.length_distribution(projection.to_km(lat, lon))
    at_length = at_length.swapaxes(1, 2)
    caught = rng.poisson(at_length * (minutes / 60)[:, None, None])

    names = [f"{year}:{QUARTER}:SIM:SIM1:GOV:{number}:{number}" for number in range(1, size + 1)]
    hauls = pd.DataFrame(
        {"substratum": rectangles[rectangle], "lat": lat, "lon": lon, "effort": minutes / 60},
        pd.Index(names, name="haul"),
    )
    # Neither has any effect on the fish. They let every named model run on a simulated survey.
    hauls["depth"] = np.rint(90 + 30 * np.sin(lat) + 30 * np.cos(2 * lon))
    hauls["day_of_year"] = 15 + 7 * np.arange(size) % 31
    tables = Tables(hauls, *_measure_and_age(caught, hauls, design, scenario, rng))

    ages = Ages(1, design.settings(SPECIES).plus_group or len(scenario.cpue))
    group = ages.group(np.arange(1, len(scenario.cpue) + 1))
    truth = sum_by(group, _rectangle_weights(design, rectangles) @ expected, ages.size)
    by_group = sum_by(group, at_length.transpose(2, 0, 1), ages.size).transpose(1, 2, 0)
    labels = pd.Index(ages.labels, name="age")
    return Simulation(pd.Series(truth, labels, name="truth"), tables, design, year, by_group)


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
    caught: Ints, hauls: pd.DataFrame, design: Design, scenario: Scenario, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Measure every fish of (haul, length, age), and age a few of each length at random."""
    measured = caught.sum(axis=2)
    haul, length = np.nonzero(measured)
    catch = pd.DataFrame(
        {"haul": hauls.index[haul], "length": LENGTHS[length], "count": measured[haul, length]}
    ).assign(width=1.0)

    haul, length, age = np.unravel_index(
        np.repeat(np.arange(caught.size), caught.ravel()), caught.shape
    )
    fish = pd.DataFrame({"haul": hauls.index[haul], "length": LENGTHS[length], "age": age + 1})
    fish = fish[(rng.random(len(hauls)) < scenario.aged_share)[haul]]
    fish = fish.sample(frac=1, random_state=rng)
    fish = fish.groupby(["haul", fish["length"] // scenario.group_cm]).head(scenario.otoliths)
    fish = fish.value_counts().sort_index().reset_index()
    places = hauls.drop(columns=["substratum", "effort"])
    places["stratum"] = hauls["substratum"].map(design.stratum_of)
    return catch, fish.join(places, on="haul").assign(width=1.0, or_older=False)

"""Years of hauls from a population whose fish move, with the true index of each year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import require_choice, require_count, require_number
from bayesalk.simulate.population import Field2D, mean_one
from bayesalk.spatial.geography import Projection

CENTRE, SIDE_KM = Projection(56.5, 3.0), 600.0
CELLS_ACROSS, FIRST_YEAR = 24, 2001
FAMILIES = ("poisson-lognormal", "negative-binomial")
HOURS = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class SeriesSimulation:
    """Simulated hauls with the truth behind them. Get one from `simulate_series`.

    Attributes
    ----------
    hauls : DataFrame
        ``year``, ``substratum``, ``lat``, ``lon``, ``depth`` in metres, ``ship``, and the catch
        per hour as ``age1``, ``age2`` and so on.
    grid : DataFrame
        ``lat``, ``lon``, ``depth`` and ``weight`` of equal cells, whose weights sum to 1.
    truth : DataFrame
        The expected catch per hour over the grid by year and age, at the ships' mean catchability.
    """

    hauls: pd.DataFrame
    grid: pd.DataFrame
    truth: pd.DataFrame


def simulate_series(
    years: int = 10,
    hauls: int = 200,
    ages: int = 3,
    *,
    movement_km: float = 60,
    family: str = "poisson-lognormal",
    seed: int = 0,
) -> SeriesSimulation:
    """Simulate years of half-hour hauls in a square sea that is 600 km wide.

    Year classes vary in strength and die off. Each age has a lasting pattern, a preferred depth,
    and a concentration that moves from year to year, with a further yearly pattern on top. Three
    ships differ in catchability. The catch is a count, so no catch model is exactly right for it.

    Parameters
    ----------
    years, hauls, ages : int
        The numbers of years, of hauls in each, and of ages.
    movement_km : float, default 60
        The sd, along each axis, of a year's displacement of the concentration.
    family : {"poisson-lognormal", "negative-binomial"}, default "poisson-lognormal"
    seed : int, default 0
        Another seed gives another population.

    Returns
    -------
    SeriesSimulation

    Examples
    --------
    >>> simulate_series(years=3, ages=2).truth.shape
    (3, 2)
    """
    for name, count in {"years": years, "hauls": hauls, "ages": ages}.items():
        require_count(name, count, 1)
    require_count("seed", seed, 0)
    require_number("movement_km", movement_km)
    require_choice("family", family, FAMILIES)
    rng = np.random.default_rng([seed, 10])
    steps = ((np.arange(CELLS_ACROSS) + 0.5) / CELLS_ACROSS - 0.5) * SIDE_KM
    cells = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    # Each square gets two hauls a year, and any that remain fall at random.
    across = max(int(np.sqrt(hauls / 2)), 1)
    square = np.arange(hauls) % across**2
    square = np.where(
        np.arange(hauls) < 2 * across**2, square, rng.integers(across**2, size=(years, hauls))
    )
    corner = np.stack(np.divmod(square, across), axis=-1)
    km = ((corner + rng.random(corner.shape)) / across - 0.5) * SIDE_KM
    bottom = Field2D.random(400, rng)

    def depth(places: Floats) -> Floats:
        return np.rint(80 * np.exp(0.4 * bottom(places) + places[:, 1] / SIDE_KM))

    ship = rng.integers(3, size=(years, hauls))
    log_catchability = np.array([-0.2, 0, 0.2])[ship]
    strength, shared = rng.normal(0, 0.7, years + ages), rng.normal(size=(years, hauls))
    catch, truth = np.empty((years, hauls, ages)), np.empty((years, ages))
    for age in range(ages):
        lasting, home = Field2D.random(300, rng), rng.normal(0, 80, 2)
        for year in range(years):
            places, yearly = np.vstack([km[year], cells]), Field2D.random(300, rng)
            distance = np.square(places - home - rng.normal(0, movement_km, 2)).sum(axis=1)
            eta = 1.5 - 0.6 * age + strength[year - age + ages] + 2 * np.exp(-distance / 120**2 / 2)
            eta += 0.7 * lasting(places) + 0.4 * yearly(places)
            rate = np.exp(eta - np.log(depth(places) / (60 + 15 * age)) ** 2)
            truth[year, age] = rate[hauls:].mean() * np.exp(log_catchability.mean())
            if family == "poisson-lognormal":
                patch = mean_one(1.0, 0.8 * shared[year] + 0.6 * rng.normal(size=hauls))
            else:
                patch = rng.gamma(0.7, 1 / 0.7, hauls)
            expected = HOURS * rate[:hauls] * np.exp(log_catchability[year]) * patch
            catch[year, :, age] = rng.poisson(expected) / HOURS

    def placed(places: Floats) -> pd.DataFrame:
        lat, lon = CENTRE.to_degrees(places)
        return pd.DataFrame({"lat": lat, "lon": lon, "depth": depth(places)})

    labels = pd.Index(FIRST_YEAR + np.arange(years), name="year")
    names = [f"age{age + 1}" for age in range(ages)]
    table = pd.DataFrame({"year": labels.repeat(hauls), "substratum": square.ravel()})
    table = table.join(placed(km.reshape(-1, 2))).assign(ship=np.array([*"ABC"])[ship.ravel()])
    table[names] = catch.reshape(-1, ages)
    grid = placed(cells).assign(weight=1 / len(cells))
    return SeriesSimulation(table, grid, pd.DataFrame(truth, labels, names))

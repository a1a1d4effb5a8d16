"""Coverage and interval score of the design-based intervals, on populations of real hauls.

Each haul's catch at age is divided by its year's mean of the rectangle means, and the years are
pooled in each rectangle. A trial survey draws two hauls from each rectangle. The truth is the
weighted mean of the rectangles' means. The score is the interval's width on the log scale, plus 40
times the distance by which the truth lies outside it (Gneiting and Raftery 2007).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba
from bayesalk.index import intervals
from bayesalk.index.pooled import pooled_interval
from bayesalk.index.weights import HaulWeights

HAULS = 2


class Population(NamedTuple):
    """The catches at one age in order of rectangle, and the effort that scales one fish alike."""

    catch: pd.Series
    rectangles: pd.DataFrame
    effort: float


def populations(
    surveys: list[ba.Survey], key: str, ages: list[str], fewest: int
) -> Iterator[tuple[str, Population]]:
    applied = [(ba.AreaKey() if key == "area" else ba.HaulKey()).apply(each) for each in surveys]
    for age in ages:
        years = []
        for each in applied:
            if age in each.ages.labels:
                hauls = each.survey.hauls.assign(catch=each.cpue[:, each.ages.labels.index(age)])
                if mean := hauls.groupby("substratum")["catch"].mean().mean():
                    years.append(hauls.assign(catch=hauls.catch / mean, effort=hauls.effort * mean))
        if len(years) < len(surveys):
            continue
        hauls = pd.concat(years).groupby("substratum").filter(lambda own: len(own) >= fewest)
        hauls = hauls.sort_values("substratum", kind="stable")
        rectangles = hauls.groupby("substratum").agg(
            area=("stratum", "first"), hauls=("catch", "size"), mean=("catch", "mean")
        )
        yield age, Population(hauls["catch"], rectangles, hauls["effort"].median())


def design_of(rectangles: pd.DataFrame, km2: dict[str, float]) -> HaulWeights:
    stratum, names = pd.factorize(rectangles["area"])
    share = np.array([km2[name] for name in names]) / sum(km2[name] for name in names)
    weight = (share / np.bincount(stratum))[stratum] / HAULS
    by_haul = (np.repeat(each, HAULS) for each in (weight, stratum, np.arange(len(stratum))))
    return HaulWeights(*by_haul, list(names), share, 1.0, np.zeros((HAULS * len(stratum), 2)))


def trial(
    population: Population, km2: dict[str, float], size: int, rng: np.random.Generator
) -> Iterator[dict[str, object]]:
    """Yield the measures of each interval in each area."""
    design = design_of(population.rectangles, km2)
    count, mean = population.rectangles[["hauls", "mean"]].to_numpy().T
    first, count = (each.astype(int)[design.substratum, None] for each in (count.cumsum(), count))
    cpue = population.catch.to_numpy()[first - 1 - rng.integers(count, size=(len(count), size))]
    truth = design.by_area(design.weight, mean[design.substratum, None])
    index, (parts, freedom) = design.by_area(design.weight, cpue), design.variance_parts(cpue)
    freedom = intervals.satterthwaite(parts, freedom, np.zeros_like(index))
    limits = {
        "pooled": pooled_interval(design, cpue, np.full(len(cpue), population.effort)),
        "log-t": intervals.log_t(index, np.sqrt(parts.sum(axis=0)), freedom),
    }
    for name, (lower, upper) in limits.items():
        for k in np.flatnonzero(truth):
            # A survey with no catch counts in the coverage, but has no width on the log scale.
            caught = index[k] > 0
            low, high = (np.log(limit[k, caught] / truth[k]) for limit in (lower, upper))
            yield {
                "interval": name,
                "of": "areas" if k else "all",
                "covers": 100 * np.mean((lower[k] <= truth[k]) & (truth[k] <= upper[k])),
                "width": np.mean(high - low),
                "score": np.mean(high - low + 40 * (np.maximum(low, 0) + np.maximum(-high, 0))),
                "over 5 times": 100 * np.mean(upper[k, caught] > 5 * index[k, caught]),
            }


def measure(
    surveys: list[ba.Survey], key: str, ages: list[str], fewest: int | None, size: int, seed: int
) -> pd.DataFrame:
    """Return the means over one species' quarters and ages, with the worst of those cells."""
    rng, rows = np.random.default_rng(seed), []
    for quarter in dict.fromkeys(survey.quarter for survey in surveys):
        own = [survey for survey in surveys if survey.quarter == quarter]
        for _, population in populations(own, key, ages, fewest or max(len(own), 5)):
            rows += trial(population, own[0].design.km2, size, rng)
    cells = pd.DataFrame(rows).groupby(["of", "interval"], sort=False)
    table = cells.mean().assign(worst=cells["covers"].min(), cells=cells.size().astype(str))
    table["score ratio"] = table["score"] / table["score"].xs("log-t", level="interval")
    return table.sort_index(ascending=[True, False]).reset_index()


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--species", nargs="+", default=["cod"])
    arguments.add_argument("--key", default="area", choices=["area", "haul"])
    arguments.add_argument("--ages", nargs="+", default=list("12345"))
    arguments.add_argument(
        "--fewest", type=int, help="hauls that a rectangle needs: by default one a year, and 5"
    )
    arguments.add_argument("--surveys", type=int, default=1500)
    arguments.add_argument("--seed", type=int, default=0)
    args = arguments.parse_args()
    for species in args.species:
        surveys = ba.read_surveys(args.files, species)
        print(f"{species}, {len(surveys)} surveys\n")
        show(measure(surveys, args.key, args.ages, args.fewest, args.surveys, args.seed), 2)


if __name__ == "__main__":
    main()

"""The measures of a catch model, for any formula, family and mesh, beside two rivals.

They are the split-half error, the stated against the real error, the regional slope, and the slope,
level and cohort variance. Every half is fitted anew, hyperparameters and all, as a user would fit
it. The rivals are the model-assisted estimator and a GAM.

With --response, each file is a table of hauls. Squares then stand in for the rectangles, and thirds
along the survey's longer axis for the regions.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba
from bayesalk.catch.diagnostics import half_by_design, halves, split_half_errors
from bayesalk.index.weights import HaulWeights
from bayesalk.lgm.resampling import haul_folds
from bayesalk.spatial.box import Box

PEER = Path(__file__).with_name("gam_index.R")
AGES = [f"age{age}" for age in range(1, 6)]
COLUMNS = ["year", "substratum", "weight", "lat", "lon", "depth", "country", "ship", *AGES]
FOLDS, HAULS_PER_SQUARE = 5, 3


class Half(NamedTuple):
    """An estimator's index by year and age, whole and by region, and its covariance of the logs."""

    index: pd.DataFrame
    regions: dict[str, pd.DataFrame]
    covariance: pd.DataFrame | None = None


def haul_table(surveys: list[ba.Survey], key: str = "model", whole: bool = False) -> pd.DataFrame:
    """Return the catch at age, with each rectangle's mean share of the design.

    The `whole` table has every column that a formula may read, and any other has the GAM's.
    """
    table = ba.catch_at_age(surveys, key)
    weight = pd.Series(np.concatenate([HaulWeights.of(survey).weight for survey in surveys]))
    share = weight.groupby([table["substratum"], table["year"]]).sum().groupby(level=0).mean()
    table = table.assign(weight=table["substratum"].map(share))
    return table if whole else table[COLUMNS]


def in_squares(table: pd.DataFrame) -> pd.DataFrame:
    """Give hauls the smallest squares that have a few hauls a year, and three regions."""
    km = Box.around(table).km(table)
    for side in np.geomspace(5, 300, 80):
        square = pd.DataFrame(km // side, table.index).groupby([0, 1]).ngroup().astype(str)
        if table.groupby([table["year"], square]).size().mean() >= HAULS_PER_SQUARE:
            break
    along = pd.Series(np.linalg.svd(km - km.mean(axis=0), False)[0][:, 0], table.index)
    region = pd.qcut(along.groupby(square).transform("mean"), 3, [*"ABC"]).astype(str)
    weight = table["year"].groupby(square).transform("nunique")
    return table.assign(substratum=square, weight=weight, region=region)


def rectangles(table: pd.DataFrame) -> pd.DataFrame:
    """Return the cells that the estimators sum over, by default in parts of the North Sea."""
    numbers = [name for name in ("lat", "lon", "depth", "weight") if name in table]
    cells = (groups := table.groupby("substratum"))[numbers].mean()
    north = np.where(cells["lon"] < 1, "north-west", "north-east")
    regions = np.where(cells["lat"] < 55.5, "south", north)
    cells["region"] = groups["region"].first() if "region" in table else regions
    return cells.fillna(table[numbers].median()).reset_index()


def by_design(table: pd.DataFrame, cells: pd.DataFrame, ages: list[str]) -> Half:
    """Return the weighted mean over each year's fished rectangles."""
    region = table["substratum"].map(cells.set_index("substratum")["region"])
    regions = {name: half_by_design(own, cells, ages) for name, own in table.groupby(region)}
    return Half(half_by_design(table, cells, ages), regions)


def by_model(
    table: pd.DataFrame,
    cells: pd.DataFrame,
    ages: list[str],
    at: dict[str, str],
    assisted: bool,
    **model,
) -> dict[str, Half]:
    """Return the model's index over each year's fished rectangles, and any `assisted` one.

    That adds the design-weighted residuals, each from a refit that has not seen its haul.
    """
    fit = ba.CatchModel(table, response=ages, **model).fit(draws=100, workers=1, progress=False)
    every = table[["year"]].drop_duplicates().merge(cells, how="cross")
    fished = every.merge(table[["year", "substratum"]].drop_duplicates())
    shares = fished["weight"] / fished.groupby("year")["weight"].transform("sum")
    grid = every.drop(columns="weight").merge(fished.assign(weight=shares), how="left")
    covariance = ba.Index.of(fit.index(grid.fillna({"weight": 0}), at=at)).covariance(log=True)
    own = by_design(fished.join(fit.predict(fished, at=at)), cells, ages)
    if not assisted:
        return {"model": own._replace(covariance=covariance)}
    residuals, fold = table.copy(), haul_folds(table, FOLDS)
    for number in range(FOLDS):
        hauls = table[fold == number].fillna(table.filter(["depth"]).median())
        hauls = hauls.drop(columns=[*at], errors="ignore")
        residuals.loc[hauls.index, ages] -= fit.refit(fold != number).predict(hauls, at=at)
    added = by_design(residuals, cells, ages)
    regions = {name: index + added.regions[name] for name, index in own.regions.items()}
    both = Half(own.index + added.index, regions)
    return {"model": own._replace(covariance=covariance), "model-assisted": both}


def run_index_peer(hauls: Path, index: Path) -> float:
    """Run the stationary GAM in R, which needs mgcv, and return the seconds that it prints."""
    command = ["Rscript", PEER, hauls, index, "stationary", "bam"]
    return float(subprocess.run(list(map(str, command)), capture_output=True, check=True).stdout)


def by_peer(table: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Return the GAM's index over each year's fished rectangles, and its CPU seconds."""
    with tempfile.TemporaryDirectory() as folder:
        hauls, index = Path(folder, "hauls.csv"), Path(folder, "index.csv")
        table[COLUMNS].to_csv(hauls, index=False)
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        run_index_peer(hauls, index)
        seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        wide = pd.read_csv(index).pivot(index="year", columns="age", values="fished_index")
    return wide.set_axis(AGES, axis=1), seconds


def by_gam(table: pd.DataFrame, cells: pd.DataFrame, ages: list[str]) -> dict[str, Half]:
    """Return the GAM as an estimator, which has no regions and states no variance."""
    return {"GAM": Half(by_peer(table)[0][ages], {})}


def logs(index: pd.DataFrame) -> pd.DataFrame:
    return np.log(index.where(index > 0))


def stated_variance(half: Half, is_known: pd.DataFrame) -> float:
    """Return the variance that a half states for its centred log index, averaged over the ages."""
    if half.covariance is None:
        return np.nan
    labels, variances = half.covariance.index.to_frame(), []
    for name, known in is_known.items():
        is_own = labels["age"].isin([name, name.removeprefix("age")])
        at = is_own & labels["year"].isin(known.index[known])
        own = half.covariance.to_numpy()[np.ix_(at, at)]
        variances.append((np.trace(own) - own.sum() / len(own)) / (len(own) - 1))
    return float(np.mean(variances))


def regional_trends(half: Half, judge: Half) -> np.ndarray:
    """Return each region's trend at each age, less the regions' mean, in the judge's years."""
    trends = []
    for name, index in half.regions.items():
        own = logs(index).where(judge.regions[name].reindex(index.index) > 0)
        trends.append(
            [y.cov(x := y.index.to_series()) / x[y.notna()].var() for _, y in own.items()]
        )
    return np.ravel(trends - np.mean(trends, axis=0)) if trends else np.zeros(0)


def split(table: pd.DataFrame, ages: list[str], seed: int, estimators: Callable) -> pd.DataFrame:
    """Return the sums behind the measures of one split, with a row for each estimator."""
    cells = rectangles(table := table[table["weight"] > 0])
    both = [table[half] for half in halves(table, np.random.default_rng(seed))]
    design, started = [by_design(half, cells, ages) for half in both], time.perf_counter()
    found, rows = [estimators(half, cells, ages) for half in both], {}
    seconds, is_known = (time.perf_counter() - started) / 2, (design[0].index * design[1].index) > 0
    for name in found[0]:
        own = [each[name] for each in found]
        indices = [half.index.where(half.index > 0) for half in own]
        errors = split_half_errors(indices, [half.index for half in design]).mean()
        x = np.concatenate([*map(regional_trends, own, design[::-1])])
        y = np.concatenate([regional_trends(half, half) for half in design[::-1]])[: len(x)]
        rows[name] = {
            **errors,
            "stated": np.mean([stated_variance(half, is_known) for half in own]),
            "xy": x @ y,
            "xx": x @ x or np.nan,
            "not positive": sum(int(index.isna().to_numpy().sum()) for index in indices),
            "seconds": seconds,
        }
    return pd.DataFrame(rows).T


def over_splits(splits: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Return each estimator's measures. The error has its standard error over the splits."""
    groups = pd.concat(splits).groupby(level=0, sort=False)
    mean, every = groups.mean(), pd.concat(splits)
    error = mean["model_error"] / mean["design_error"]
    gaps = every["model_error"] - every["design_error"] * error[every.index].to_numpy()
    measures = {
        "splits": groups.size(),
        "error": error,
        "se": gaps.groupby(level=0).sem() / mean["design_error"],
        "stated over real": mean["stated"] / mean["model_error"],
        "regional slope": mean["xy"] / mean["xx"],
        "not positive": groups["not positive"].sum().astype(int),
        "seconds a half": mean["seconds"],
    }
    return pd.DataFrame(measures, mean.index)


def signal(model: pd.DataFrame, design: pd.DataFrame) -> dict[str, float]:
    """Compare an index of all the hauls with the design-based one. The ages follow each other."""
    model, design = logs(model).where(design > 0), logs(design).where(model > 0)
    x, y = design - design.mean(), model - model.mean()
    cohorts = [(each.shift(-1).shift(-1, axis=1) - each).var().mean() for each in (model, design)]
    return {
        "slope": (x * y).sum().sum() / (x * x).sum().sum(),
        "level": np.exp((model - design).mean().mean()),
        "cohort variance": cohorts[0] / cohorts[1],
    }


def measures(
    table: pd.DataFrame, ages: list[str], splits: int, estimators: Callable
) -> pd.DataFrame:
    """Return every measure of some estimators."""
    halved = over_splits([split(table, ages, seed, estimators) for seed in range(splits)])
    cells = rectangles(table := table[table["weight"] > 0])
    design, whole = by_design(table, cells, ages).index, estimators(table, cells, ages)
    signals = pd.DataFrame({name: signal(own.index, design) for name, own in whole.items()}).T
    return halved.join(signals).rename_axis("estimator").reset_index()


def series_options(arguments: argparse.ArgumentParser, ages: list[int]) -> argparse.ArgumentParser:
    arguments.add_argument("--species", nargs="+", default=["cod", "haddock"])
    arguments.add_argument("--quarters", nargs="+", type=int, default=[1, 3])
    arguments.add_argument("--ages", nargs=2, type=int, default=ages, metavar=("FIRST", "LAST"))
    arguments.add_argument("--key", default="model")
    arguments.add_argument("--response", nargs="+", help="the columns of catch in a table of hauls")
    arguments.add_argument("--splits", type=int, default=5)
    return arguments


def each_series(args: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame, list[str]]]:
    """Yield each series' title, its hauls and its responses."""
    if args.response:
        for path in map(Path, args.files):
            yield path.parent.name, in_squares(pd.read_csv(path)), args.response
        return
    ages = [f"age{age}" for age in range(args.ages[0], args.ages[1] + 1)]
    for species in args.species:
        files = [f for f in args.files if "_2004-2014_" not in f or species in Path(f).name]
        for quarter in args.quarters:
            table = haul_table(ba.read_surveys(files, species, quarter=quarter), args.key, True)
            yield f"{species} Q{quarter}", table, ages


def main() -> None:
    arguments = series_options(parser(__doc__), ages=[1, 5])
    arguments.add_argument("--peer-splits", type=int, default=0, help="of the GAM")
    arguments.add_argument("--assisted", action="store_true", help="add that estimator")
    arguments.add_argument("--at", nargs="+", default=[], metavar="NAME=VALUE")
    options = {"spec": str, "formula": str, "family": str, "link": str, "mesh": int}
    for name, kind in (options := options | {"absent_below": float}).items():
        arguments.add_argument(f"--{name.replace('_', '-')}", type=kind, help="as for CatchModel")
    arguments.add_argument("--anisotropy", action="store_true", default=None)
    args = arguments.parse_args()
    model = {k: v for k in (*options, "anisotropy") if (v := getattr(args, k)) is not None}
    at = dict(each.split("=", 1) for each in args.at)
    ours = partial(by_model, at=at, assisted=args.assisted, **model)
    for title, table, ages in each_series(args):
        runs = ((args.splits, ours), (args.peer_splits, by_gam))
        print(title)
        show(pd.concat(measures(table, ages, splits, own) for splits, own in runs if splits), 2)


if __name__ == "__main__":
    main()

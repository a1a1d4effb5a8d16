"""Bias, error and coverage of the index on simulated surveys, by sea, key and bootstrap.

Each survey is of a population of its own, so that no one spatial pattern decides the result.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba

SEAS = {
    "even": ba.Sea(growth_sd=0, age_pattern_sd=0, school_sd=0),
    "schools": ba.Sea(),
    "front": ba.Sea(front=0.35),
}
BOOTSTRAPS = {
    "area": ["rescaled", "ices", "modified-ices", "naive", "hierarchical"],
    "haul": ["rescaled", "stratified"],
    "model": ["rescaled", "stratified"],
}


def one_survey(
    task: tuple[str, int], keys: list[str], replicates: int, papers: bool, interval: str | None
) -> pd.DataFrame:
    sea, seed = task
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    simulation = ba.simulate_survey(SEAS[sea].replace(seed=seed), seed=seed)
    survey, tables = simulation.survey, []
    for name in keys:
        if name == "model":
            key = ba.ALKModel(survey).fit(seed=seed, draws=replicates // 4)
        else:
            key = ba.AreaKey() if name == "area" else ba.HaulKey()
        # Laid over the survey once, for all the bootstraps.
        applied = key.apply(survey)
        for bootstrap in BOOTSTRAPS[name][: None if papers else 1]:
            result = ba.abundance_index(
                survey,
                applied,
                bootstrap=bootstrap,
                replicates=replicates,
                seed=seed,
                interval=interval if bootstrap == "rescaled" else None,
            )
            labels = {"sea": sea, "seed": seed, "key": name, "bootstrap": bootstrap}
            tables.append(result.summary().assign(truth=simulation.truth.to_numpy(), **labels))
    return pd.concat(tables)


def summarise(rows: pd.DataFrame) -> pd.Series:
    error = rows["index"] / rows["truth"] - 1
    covered = rows["truth"].between(rows["lower"], rows["upper"])
    width = (rows["upper"] - rows["lower"]) / rows["truth"]
    by_age = covered.groupby(rows["age"]).mean()
    return pd.Series(
        {
            "surveys": str(rows["seed"].nunique()),
            "bias %": 100 * error.mean(),
            "RMSE %": 100 * np.sqrt(np.square(error).mean()),
            "RMS se %": 100 * np.sqrt(np.square(rows["se"] / rows["truth"]).mean()),
            "coverage %": 100 * covered.mean(),
            "by age": " ".join(f"{100 * share:.0f}" for share in by_age),
            "worst age": 100 * by_age.min(),
            "mean width %": 100 * width.mean(),
            "median width %": 100 * width.median(),
        }
    )


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("--keys", nargs="+", default=["area", "haul"], choices=BOOTSTRAPS)
    arguments.add_argument("--surveys", type=int, default=500)
    arguments.add_argument("--replicates", type=int, default=200)
    arguments.add_argument(
        "--default-only", action="store_true", help="skip the papers' bootstraps"
    )
    arguments.add_argument("--interval", help="that of the rescaled bootstrap")
    arguments.add_argument("--workers", type=int)
    arguments.add_argument("--csv", type=Path, help="keep every estimate here, and resume from it")
    args = arguments.parse_args()
    run = partial(
        one_survey,
        keys=args.keys,
        replicates=args.replicates,
        papers=not args.default_only,
        interval=args.interval,
    )
    resumes = args.csv and args.csv.exists()
    tables = [pd.read_csv(args.csv)] if resumes else []
    done = {*zip(tables[0]["sea"], tables[0]["seed"], strict=True)} if resumes else set()
    tasks = [(sea, seed) for seed in range(args.surveys) for sea in SEAS if (sea, seed) not in done]
    with ProcessPoolExecutor(args.workers) as pool:
        for table in pool.map(run, tasks):
            tables.append(table)
            if args.csv:
                table.to_csv(args.csv, index=False, mode="a", header=not args.csv.exists())
    rows = pd.concat(tables, ignore_index=True)
    show(rows.groupby(["sea", "key", "bootstrap"], sort=False).apply(summarise).reset_index(), 1)


if __name__ == "__main__":
    main()

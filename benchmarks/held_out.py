"""Held-out log loss per fish, over ten folds by haul, beside the GAM's on the same folds.

The folds are random, unless --folds names a folder of tables such as cod-2015q1.csv, each with the
columns haul, country, lat, lon, length, age and fold. Everything is fitted inside each fold.
"""

import warnings
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
from common import SAMPLES, parser, run_peer, show
from joblib import Parallel, delayed

import bayesalk as ba
from bayesalk.keys.model.spec import named_specs
from bayesalk.spatial.geography import distances_km


def with_folds(args: Namespace, species: str, year: int, quarter: int) -> pd.DataFrame:
    fish = ba.read_survey(args.files, species, year, quarter).fish.dropna(subset="lat")
    if args.folds is None:
        haul, names = pd.factorize(fish["haul"])
        return fish.assign(fold=np.random.default_rng(0).permutation(len(names))[haul] % 10)
    given = pd.read_csv(args.folds / f"{species}-{year}q{quarter}.csv")
    # Each fish takes its area, depth and date from the download's haul at its position.
    hauls = fish.drop_duplicates("haul").dropna(subset="day_of_year")
    km = distances_km(given[["lat", "lon"]].to_numpy(), hauls[["lat", "lon"]].to_numpy())
    more = hauls[["stratum", "depth", "day_of_year"]].iloc[km.argmin(axis=1)]
    return given.join(more.reset_index(drop=True))


def main() -> None:
    arguments = parser(__doc__)
    linear = [spec.name for spec in named_specs() if spec.is_linear and not spec.years]
    linear.remove("sex")  # The samples have no sex. That key is scored in biology.py.
    arguments.add_argument("--keys", nargs="+", default=["area", "haul", *linear])
    arguments.add_argument("--no-peer", action="store_true", help="skip the GAM, which needs R")
    arguments.add_argument("--folds", type=Path, metavar="FOLDER")
    args = arguments.parse_args()
    tables = Parallel(-1)(delayed(losses)(args, *sample) for sample in SAMPLES)
    table = pd.concat(tables, axis=1)
    show(table.assign(mean=table.mean(axis=1)).sort_values("mean").reset_index(names="key"), 4)


def losses(
    args: Namespace, species: str, year: int, quarter: int, ages: tuple[int, int]
) -> pd.Series:
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    fish = with_folds(args, species, year, quarter)
    ranking = ba.rank_keys(fish, args.keys, folds="fold", ages=ages, draws=100, progress=False)
    for name, count in ranking.query("doubtful > 0")["doubtful"].items():
        print(f"{species} {year} Q{quarter}, {name}: {count} fits did not converge.")
    peer = {} if args.no_peer else {"GAM": run_peer(fish, ages, "cv")}
    return pd.Series({**ranking["log_loss"], **peer}, name=f"{species} {year} Q{quarter}")


if __name__ == "__main__":
    main()

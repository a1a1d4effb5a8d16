"""Proportions at age of Bering Sea pollock, beside those of the assessment.

The model is the one that the Alaska Fisheries Science Center describes: for each age, a delta-gamma
with free years, a lasting field and an AR(1) field, anisotropic, on 50 vertices. Nothing in it was
chosen by the result.
"""

import resource
import time
import warnings
from pathlib import Path

import pandas as pd
from common import parser, show

import bayesalk as ba

FORMULA = "~ 0 + C(year) + field() + field(year, process='ar1')"


def misplaced(shares: pd.DataFrame, official: pd.DataFrame) -> pd.Series:
    """Return half the sum of absolute differences in each year, in percent."""
    return 50 * (shares - official).dropna().abs().sum(axis=1)


if __name__ == "__main__":
    arguments = parser(__doc__, files=False)
    arguments.add_argument("shared", type=Path, help="the folder with data/ and expected/")
    arguments.add_argument("--link", default="poisson")
    arguments.add_argument("--workers", type=int, default=1)
    arguments.add_argument("--csv", help="write the composition here")
    given = arguments.parse_args()
    folder = given.shared / "data" / "bering-pollock"
    hauls, grid = (pd.read_csv(folder / f"{name}.csv.gz") for name in ("hauls", "grid"))
    ages, started = list(hauls.filter(like="age")), time.perf_counter()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    model = ba.CatchModel(
        hauls, response=ages, formula=FORMULA, link=given.link, mesh=50, anisotropy=True
    )
    index = ba.Index.of(model.fit(workers=given.workers).index(grid))
    table = index.composition().astype({"age": int})
    seconds = time.perf_counter() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    if given.csv:
        table.to_csv(given.csv, index=False)
    print(f"{seconds:.0f} s, {gigabytes:.2f} GB, {table['se'].notna().sum()} standard errors")
    print(*(note for notes in index.failed_checks.values() for note in notes), sep="\n")
    official, modelled = (
        each.pivot(index="year", columns="age", values="proportion")
        for each in (pd.read_csv(given.shared / "expected" / "official-pollock-ages.csv"), table)
    )
    plain = hauls.groupby("year")[ages].mean().set_axis(modelled.columns, axis=1)
    estimators = {"model": modelled, "plain mean": plain.div(plain.sum(axis=1), axis=0)}
    errors = pd.DataFrame({name: misplaced(own, official) for name, own in estimators.items()})
    show(errors.agg(["count", "mean", "median", "max"]).T.reset_index(), 2)
    print(f"The median input sample size is {table['sample_size'].median():.0f}.")

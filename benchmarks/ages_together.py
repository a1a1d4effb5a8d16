"""Whether a rare age gains from fields that it shares with its neighbours and its year class.

The ages are stacked in one table, with a row for each haul and age. The hyperparameters are held
at those of all the hauls. The measures are those of ``catch_skill.py``, at the oldest age.
"""

from functools import partial

import pandas as pd
from catch_skill import Half, by_design, each_series, measures, series_options
from common import parser, show

import bayesalk as ba

DEPTH = "s(sqrt(depth), k=8, missing='mean'"
APART = f"0 + C(year) + {DEPTH}) + field() + field(year)"
ABSENT_BELOW = 0.05


def stacked(table: pd.DataFrame, ages: list[str]) -> pd.DataFrame:
    """Return a row for each haul and age, without the traces that the key leaves."""
    rows = table.melt(table.columns.difference(ages), ages, "age", "number")
    rows["age"] = rows["age"].str.removeprefix("age").astype(int)
    mean = rows.groupby(["year", "age"])["number"].transform("mean")
    number = rows["number"].where(rows["number"] > ABSENT_BELOW * mean, 0)
    return rows.assign(number=number, cohort=rows["year"] - rows["age"])


def formulas(ages: list[int]) -> dict[str, str]:
    """Each age keeps fields of its own, and the shared ones come on top."""
    own = " + ".join(f"field(year, by=I(age == {age}))" for age in ages)
    between = (
        f"0 + C(year):C(age) + {DEPTH}, by=age) + (1 | haul)"
        f" + field() + field(age) + field(year) + {own}"
    )
    return {"between ages": between, "and along cohorts": f"{between} + field(cohort)"}


def refitted(
    half: pd.DataFrame, cells: pd.DataFrame, ages: list[str], fits: dict[str, ba.CatchFit]
) -> dict[str, Half]:
    """Return each model's index of one age, over each year's fished rectangles."""
    [name], found = ages, {}
    fished = half[["year", "substratum"]].drop_duplicates().merge(cells)
    age = int(name.removeprefix("age"))
    for label, fit in fits.items():
        refit = fit.refit(fit.observations["haul"].isin(half["haul"]), draws=100)
        catch = refit.predict(fished.assign(age=age, cohort=fished["year"] - age)).iloc[:, 0]
        found[label] = by_design(fished.assign(**{name: catch}), cells, ages)
    return found


def main() -> None:
    arguments = series_options(parser(__doc__), ages=[3, 5])
    arguments.add_argument("--mesh", type=int, default=50)
    args = arguments.parse_args()
    for title, table, ages in each_series(args):
        model = partial(ba.CatchModel, mesh=ba.Mesh.around(table, vertices=args.mesh))
        rows = stacked(table[["haul", "year", "lat", "lon", "depth", *ages]], ages)
        models = {
            "apart": model(table, response=ages[-1], formula=APART, absent_below=ABSENT_BELOW)
        }
        for label, formula in formulas(sorted({*rows["age"]})).items():
            models[label] = model(rows, response="number", formula=formula)
        fits = {k: own.fit(draws=25, integrate=False, workers=1) for k, own in models.items()}
        found = measures(table, ages[-1:], args.splits, partial(refitted, fits=fits))
        print(f"{title}, {ages[-1]}")
        show(found[["estimator", "error", "se", "slope", "level"]], 2)


if __name__ == "__main__":
    main()

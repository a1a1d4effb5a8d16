"""Indices, standard errors and experiments on effort, beside those of Jourdain et al. (2020).

The folder holds the authors' results as the three files that docs/validation.md describes.
"""

import warnings
from pathlib import Path

import pandas as pd
from common import parser, show

import bayesalk as ba

SURVEY = ["year", "quarter"]


def agreement(name: str, ours: pd.Series, theirs: pd.Series) -> dict[str, object]:
    error = 100 * (ours / theirs - 1).abs()[theirs > 0]
    return {
        "quantity": name,
        "cells": len(error),
        "median %": error.median(),
        "9 in 10 within %": error.quantile(0.9),
        "worst %": error.max(),
    }


def otolith_effort(survey: ba.Survey, published: pd.DataFrame) -> pd.DataFrame:
    tables = []
    for key, rows in published.groupby("key"):
        plans = rows[["width_cm", "per_group"]].drop_duplicates().to_numpy()
        schemes = [ba.Scheme(width, None if n == "C" else int(n)) for width, n in plans]
        table = ba.effort_study(survey, key, schemes=schemes, bootstrap="stratified").summary()
        table["per_group"] = table["per_group"].map("{:.0f}".format).replace("nan", "C")
        tables.append(table.merge(rows, on=["width_cm", "per_group", "age"], suffixes=("", "_")))
    return pd.concat(tables)


def haul_effort(survey: ba.Survey, published: pd.DataFrame) -> pd.DataFrame:
    schemes = [ba.Scheme(5, int(n)) for n in published["per_5cm"].unique()]
    hauls = published["hauls"].unique()
    study = ba.effort_study(survey, "area", schemes=schemes, hauls=hauls, bootstrap="stratified")
    table = study.summary().rename(columns={"per_group": "per_5cm"})
    return table.merge(published, on=["hauls", "per_5cm", "age"], suffixes=("", "_"))


def index(survey: ba.Survey, published: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(
        ba.abundance_index(survey, key, bootstrap=bootstrap, replicates=500)
        .summary()
        .merge(rows, on="age", suffixes=("", "_"))
        for (key, bootstrap), rows in published.groupby(["key", "bootstrap"])
    )


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--published", type=Path, required=True, metavar="FOLDER")
    args = arguments.parse_args()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    surveys = {
        (s.year, s.quarter): s for s in ba.read_surveys(args.files, "cod", design="jourdain2020")
    }
    rows = []
    for name, compare in {
        "index": index,
        "otolith-effort": otolith_effort,
        "haul-effort": haul_effort,
    }.items():
        published = pd.read_csv(args.published / f"published-cod-{name}.csv", dtype={"age": str})
        both = pd.concat(
            compare(surveys[when], own)
            for when, own in published.groupby(SURVEY)
            if when in surveys
        )
        level = "index" if name == "index" else "mean"
        rows += [agreement(f"{name}: {c}", both[c], both[f"{c}_"]) for c in (level, "se")]
    show(pd.DataFrame(rows), 1)


if __name__ == "__main__":
    main()

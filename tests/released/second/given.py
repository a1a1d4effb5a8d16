"""The data, models and fits that the programs of this release share."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from released.contents import DESIGN

import bayesalk as ba
from bayesalk import lgm

HERE = Path(__file__).parent
INPUTS, STORED, EXPECTED = HERE / "inputs", HERE / "stored", HERE / "expected"
YEARS, AGES = range(2001, 2005), (1, 3)
REGIONS = {"north": ["44F0-F3", "45F0-F3"], "south": [(0, 56), (5, 56), (5, 57.5), (0, 57.5)]}
DOWNLOADS = [INPUTS / f"survey-{year}.zip" for year in YEARS]


class NorthernSlope(lgm.Term):
    name, columns, readable = "northern_slope", ("length", "lat"), True

    def basis(self, rows):
        return np.column_stack([np.log(rows["length"] / 40) * (rows["lat"] - 57)])

    def scale(self, hyper):
        return 1.0


@cache
def surveys():
    return ba.read_surveys(DOWNLOADS, "cod", design=DESIGN)


def hauls():
    return pd.read_csv(INPUTS / "hauls.csv")


def grid():
    return pd.read_csv(INPUTS / "grid.csv")


@cache
def stored(name):
    return ba.load_fit(STORED / f"{name}.nc", terms=[NorthernSlope()] * (name == "key-own-term"))


def small_catch_spec(family="delta-gamma", **changes):
    prior = {"prior": "lognormal", "median": 450, "log_sd": 0.1}
    field = {"basis_functions": 12, "margin": 0.3, "range_km": prior}
    spec = ba.load_catch_spec(family).replace(field=field, yearly_field={"basis_functions": 4})
    return spec.replace(**changes)


def small_cohort_spec():
    return ba.load_spec("cohort").replace(
        spline={"segments": 2},
        field={"basis_functions": 8},
        years={"field": {"basis_functions": 4}, "slope_field": {"basis_functions": 2}},
        cohorts={"field": {"basis_functions": 3}},
    )


def of_biology():
    return {"weight": stored("weight"), "maturity": stored("maturity")}


@cache
def index(**options):
    return ba.abundance_index(surveys()[-1], "area", ages=AGES, replicates=40, **options)


@cache
def spawning_index():
    options = {"quantity": "ssb", "per": "km2", **of_biology()}
    return ba.abundance_index(surveys()[-1], "area", ages=AGES, replicates=200, **options)


@cache
def index_parts():
    options = {"by_sex": True, "regions": REGIONS, "per": "km2", **of_biology()}
    return ba.abundance_index(surveys()[-1], "area", ages=AGES, replicates=40, **options)


@cache
def series():
    options = {"regions": REGIONS, "per": "km2", "workers": 1, **of_biology()}
    return ba.index_series(surveys()[-2:], "area", ages=AGES, replicates=40, **options)


@cache
def catch_model():
    spec = small_catch_spec(yearly_field=None, covariates=False)
    options = {"key": "area", "ages": AGES, "response": ["age1", "age2"], "workers": 1}
    return ba.CatchModel(surveys(), spec, **options, **of_biology())


@cache
def catch_fit():
    return catch_model().fit(integrate=False, progress=False)


@cache
def catch_index():
    return catch_fit().index()


@cache
def catch_retrospective():
    return stored("catch-delta-gamma").retrospective(1, grid())


@cache
def key_retrospective():
    return ba.key_retrospective(surveys(), stored("key-shared"), peels=1)


def counts():
    table = hauls()
    return table.assign(caught=(table["age1"] > table["age1"].median()).astype(int))


def ready_made_terms(table):
    depth = lgm.Covariate("depth", 80, 40)
    field = lgm.FieldSpec(
        basis_functions=9,
        margin_km=300,
        sd=lgm.PenalisedComplexity(above=2, probability=0.05),
        range_km=lgm.LogNormal(median=500, log_sd=0.2),
    )
    warmth = lgm.Line("warmth", lgm.Covariate("temperature", 7), lgm.Normal(mean=0, sd=0.3))
    return {
        "Intercept": lgm.Intercept("level", lgm.Normal(mean=0, sd=2)),
        "Line": lgm.Line("slope", depth, lgm.Normal(mean=0, sd=1)),
        "Spline": lgm.Spline("curve", depth, (-1.5, 1.5), 3, lgm.HalfNormal(sd=0.5)),
        "Factor": lgm.Factor("ship_effect", "ship", table["ship"], lgm.Gamma(shape=2, rate=4)),
        "Grouped": lgm.Grouped(warmth, "year", table["year"], "ar1", lgm.Beta(alpha=4, beta=2)),
        "matern_field()": lgm.matern_field("field", field, table),
    }


@cache
def own_model():
    table = counts()
    terms = list(ready_made_terms(table).values())
    return lgm.Model(lgm.Regression(table, terms, lgm.Binomial(table["caught"])))


@cache
def own_fit():
    return own_model().fit(progress=False)

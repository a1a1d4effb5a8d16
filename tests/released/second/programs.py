"""Short programs written against this release. Each gets an empty folder."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from released import contents
from released.programs import INDEX, columns, shell, shell_table
from released.record import Names, Near
from released.second import given
from released.second.given import AGES, DOWNLOADS, REGIONS, stored, surveys
from released.second.shapes import near, posterior_means, shape, shapes

import bayesalk as ba
from bayesalk import lgm

TABLES = ["summary()", "summary(True)", "covariance()", "covariance(True)"]
MEANS = ["mean_length()", "mean_weight()", "maturity()"]
WORDS = ["notes", "failed_checks"]


def read_an_index(folder):
    result = given.spawning_index()
    ba.write_weights(result, folder / "sw.dat")
    ba.write_maturity(result, folder / "mo.dat")
    options = {"quantity": "biomass", "weight": (1e-5, 3), "per": "km2", "spread": 20}
    return {
        "numbers": given.index().summary(True)["index"],
        "biomass": given.index(**options).total()["total"],
        "ssb": near(result.summary()),
        "unit": result.unit,
        "areas": [result.areas, result.km2],
        **{path.name: path.read_text().splitlines()[2:5] for path in sorted(folder.glob("*.dat"))},
        **shapes(result, *TABLES, *MEANS, *WORDS, "area_notes", "method", "total()", "total(True)"),
        **shapes(result, "precision()", "precision(True)", "covariance(area='north')"),
        **shapes(result, "replicates", "key_replicates", "replicates_in('north')"),
        **shapes(given.index(), "proportions()", "mean_age()", "design_effects()", "at_length()"),
        **shapes(given.index(), "borrowed_share()"),
        "means": {name: near(getattr(result, name[:-2])(), "estimate") for name in MEANS},
    }


def index_by_sex_and_region(folder):
    parts = given.index_parts()
    return {
        "by region": ba.abundance_index(
            surveys()[-1], "area", ages=AGES, replicates=0, regions=REGIONS
        ).summary()["index"],
        "by sex": near(parts.summary()),
        "a part": shape(parts["north", "F"].summary()),
        "classes": [isinstance(parts, ba.IndexParts), isinstance(parts.parts[0], ba.IndexResult)],
        **shapes(parts, *TABLES, *MEANS, *WORDS, "area_notes", "method", "parts"),
        **shapes(parts, "total()", "total(True)", "precision()", "precision(True)"),
    }


def read_a_series(folder):
    series = given.series()
    ba.write_fleets(series, folder / "survey.dat")
    return {
        "index": series.summary()["index"],
        "total": series.total()["total"],
        "titles": list(series.notes),
        "fleets": {fleet.name: fleet.index for fleet in ba.read_fleets(folder / "survey.dat")},
        **shapes(series, *TABLES, *MEANS, *WORDS, "failures", "mismatches", "records"),
        **shapes(series, "total()", "total(True)", "covariance(between=True)", "year_covariance()"),
        **shapes(series, "part('north').summary()", "part(region='south').covariance()"),
        **shapes(series, "records[0].summary()", "records[0].covariance", "records[0].table"),
    }


def model_the_catch_of_surveys(folder):
    fit, index = given.catch_fit(), given.catch_index()
    by_region = fit.index(regions=REGIONS, robust=False)
    ba.write_fleets(index, folder / "survey.dat")
    at_age = ba.catch_at_age(surveys()[:2], "area", ages=AGES, workers=1)
    return {
        "index": near(index.summary()),
        "by region": near(by_region.summary()),
        "design-based": index.design_based()["index"],
        "areas": [index.areas, by_region.areas],
        "parts": list(fit.parts),
        "fleet": shape(ba.read_fleets(folder / "survey.dat")[0].index),
        "catch at age": [shape(at_age), at_age[["age1", "age2"]].sum()],
        **shapes(index, *TABLES, *MEANS, *WORDS, "method", "key_note", "draws", "whole()"),
        **shapes(index, "design_based()", "consistency()", "precision()", "precision(True)"),
        "regions": shapes(
            by_region, *TABLES, "whole()", "precision()", "region_covariance()", "draws"
        )
        | shapes(by_region, "covariance(area='north')", "mean_length()", "mean_length('north')"),
        **shapes(fit, "residuals()", "centre_of_gravity()", "split_half(2)"),
    }


def table_results(spec):
    fit = ba.CatchModel(given.hauls(), spec, response="age1").fit(integrate=False, progress=False)
    summary = fit.index(given.grid(), robust=False).summary()
    return {
        "index": near(summary),
        # An sd of 1,000 skewed and resampled draws has an error of about 6%.
        "se": Near(summary["se"], 0.35 * summary["se"]),
        "hyperparameters": Names(fit.hyperparameters),
        "variables": Names(fit.draws),
    }


def model_a_table_of_hauls(folder):
    specs = {
        "delta-gamma": ba.load_catch_spec(),
        "delta-lognormal": given.small_catch_spec(
            "delta-lognormal", yearly_field={"process": "ar1"}
        ),
        "tweedie": given.small_catch_spec("tweedie", yearly_field=None),
    }
    return {family: table_results(spec) for family, spec in specs.items()}


def check_a_catch_fit(folder):
    fit, grid = stored("catch-delta-gamma"), given.grid()
    index, rows = fit.index(grid), given.hauls()[::60]
    rivals = [fit.spec, fit.spec.replace(name="plain", field=None, yearly_field=None)]
    return {
        "factors": fit.factors,
        "predict": shape(fit.predict(rows)),
        "predict_draws": shape(fit.predict_draws(rows)),
        "density": shape(fit.density(grid[:3], "age1")),
        "centre": shape(fit.centre_of_gravity(grid)),
        "leave_out": shape(fit.leave_out("ship", grid)),
        "cross_validate": shape(fit.cross_validate(rivals, folds=2)),
        "regions": shape(fit.index(grid, regions="side").summary()),
        "groups": Names(fit.groups()),
        **shapes(given.catch_retrospective(), "runs", "rho"),
        **shapes(index, "summary()", "covariance()", "precision()", "design_based()", "draws"),
    }


def model_weight_and_maturity(folder):
    rows = pd.DataFrame({"length": [25, 45, 60], "age": [1, 2, 3], "sex": ["F", "M", "F"]})
    weight = ba.WeightModel(surveys()[0], AGES, sex=True).fit(progress=False)
    maturity = ba.MaturityModel(surveys()[0], age=False).fit(progress=False)
    return {
        name: {
            "estimate": near(fit.predict(rows), "estimate"),
            "predict": shape(fit.predict(rows)),
            "hyperparameters": Names(fit.hyperparameters),
            "variables": Names(fit.draws),
        }
        for name, fit in {"weight": weight, "maturity": maturity}.items()
    }


def share_a_key(folder):
    fit = ba.ALKModel(surveys(), given.small_cohort_spec(), AGES).fit(progress=False)
    series = ba.index_series(surveys()[-2:], fit, replicates=40, workers=1)
    return {
        "index": near(series.summary(), sds=0.1),
        "hyperparameters": Names(fit.hyperparameters),
        "variables": Names(fit.draws),
        "named": {
            name: ba.load_spec(name).model_dump(exclude={"description"})
            for name in ("cohort", "sex")
        },
        **shapes(series, "year_covariance(log=True)"),
        **shapes(given.key_retrospective(), "summary()", "mohns_rho()"),
    }


class Bumps(lgm.Term):
    name, columns, labels = "bumps", ("length",), ("short", "long")
    priors = {"bumps_sd": lgm.HalfNormal(sd=1)}  # noqa: RUF012

    def basis(self, rows):
        return np.exp(-(((rows[["length"]].to_numpy() - [25, 50]) / 10) ** 2))

    def scale(self, hyper):
        return hyper["bumps_sd"]


def give_a_key_terms_of_ones_own(folder):
    terms, priors = [given.NorthernSlope(), Bumps()], {"spline_sd": lgm.Gamma(shape=2, rate=4)}
    fit = ba.ALKModel(surveys()[0], "length", AGES, terms=terms, priors=priors).fit(progress=False)
    fit.save(folder / "key.nc")
    again, rows = ba.load_fit(folder / "key.nc", terms=terms), surveys()[0].fish[::50]
    return {
        **posterior_means(fit.draws, "northern_slope", "bumps", "bumps_sd", "slope"),
        "is the same": np.allclose(fit.predict(rows), again.predict(rows)),
        "loo": shape(fit.loo(2, progress=False).pointwise),
    }


def build_a_model_from_terms(folder):
    fit, table = given.own_fit(), given.counts()
    names = ["level", "slope", "curve", "ship_effect", "warmth", *fit.hyperparameters]
    draws = fit.posterior.variables
    eta = fit.definition.linear_predictor(draws, table[::40])
    return {
        **posterior_means(fit.draws, *names),
        "predictor": Near(eta.mean(axis=-1), 0.4 * eta.std(axis=-1)),
        "variables": {name: each.dims for name, each in fit.draws.items()},
        "groups": Names(fit.groups()),
    }


def write_a_likelihood(folder):
    import pymc as pm

    class NegativeBinomial(lgm.Likelihood):
        priors = {"size": lgm.LogNormal(median=1, log_sd=1)}  # noqa: RUF012

        def distribution(self, eta, data, hyper):
            return pm.NegativeBinomial.dist(mu=pm.math.exp(eta[0]), alpha=hyper["size"])

    table = given.hauls()
    terms = [lgm.Intercept("level", lgm.Normal(mean=0, sd=5))]
    likelihood, offset = NegativeBinomial(np.rint(table["age2"])), np.log(table["depth"] / 80)
    model = lgm.Model(lgm.Regression(table, terms, likelihood, offset=offset))
    return {
        **posterior_means(model.fit(progress=False).draws, "level", "size"),
        "graph": Names(model.pymc_model.named_vars),
    }


def load_the_catch_models(folder):
    named = ("delta-gamma", "delta-lognormal", "tweedie")
    model = ba.CatchModel(given.hauls(), given.INPUTS / "catch.toml", response="age1")
    return {
        **{name: ba.load_catch_spec(name).model_dump(exclude={"description"}) for name in named},
        "from a file": ba.load_catch_spec(given.INPUTS / "catch.toml").model_dump(),
        "effects": Names(model.spec.effects),
        "graph": Names(model.pymc_model.named_vars),
        "is edited": model.is_edited,
    }


def simulate_years(folder):
    years = ba.simulate_surveys(2, ba.Scenario(hauls=30), design=contents.DESIGN, seed=1)
    table = ba.simulate_series(years=3, hauls=40, ages=2)
    return {
        "titles": [survey.title for survey in years.surveys],
        "truth": [shape(years.truth), shape(table.truth)],
        **columns(hauls=table.hauls, grid=table.grid, fish=years.surveys[0].specimens),
    }


def draw_the_new_figures(folder):
    fit, index = stored("catch-surveys"), stored("catch-surveys").index()
    calls = {
        "catch_residuals": (fit,),
        "centre_of_gravity": (fit, "lon"),
        "density_map": (fit, 2, 2002),
        "index_refits": (given.catch_retrospective(),),
        "model_and_design": (index,),
    }
    return {
        name: getattr(ba.plots, name)(*arguments, ax=Figure().subplots()).has_data()
        for name, arguments in calls.items()
    }


def use_the_new_options(folder):
    common = ["--design", contents.DESIGN, "--key", "area", "--ages", "1:3"]
    one = ["index", DOWNLOADS[-1], *common, "--replicates", 0]
    biomass = shell_table(*one, "--quantity", "biomass", "--per", "km2")
    (folder / "plain.toml").write_text('family = "delta-gamma"\n')
    model = ["--estimator", "model", "--catch-model", folder / "plain.toml", "--workers", 1]
    modelled = shell_table("index", *DOWNLOADS, *common, *model, "--sam", folder / "survey.dat")
    return {
        "biomass": [biomass[INDEX[:-1]], Near(biomass["index"], 0.01 * biomass["index"])],
        "by sex": shape(shell_table(*one, "--by-sex")),
        "modelled": [shape(modelled), near(modelled)],
        "export": shape(ba.read_fleets(folder / "survey.dat")[0].index),
        "models": Names({"cohort", "sex"} & set(shell("models")[1].split())),
    }


PROGRAMS = {
    program.__name__: program
    for program in (
        read_an_index,
        index_by_sex_and_region,
        read_a_series,
        model_the_catch_of_surveys,
        model_a_table_of_hauls,
        check_a_catch_fit,
        model_weight_and_maturity,
        share_a_key,
        give_a_key_terms_of_ones_own,
        build_a_model_from_terms,
        write_a_likelihood,
        load_the_catch_models,
        simulate_years,
        draw_the_new_figures,
        use_the_new_options,
    )
}

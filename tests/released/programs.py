"""Short programs written against the release. Each gets an empty folder and returns its results."""

import io
import runpy
import sys
from contextlib import redirect_stdout
from functools import cache
from unittest import mock

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from released.contents import DESIGN, FITTED, MODELS, YEARS, download_of, stored_fit, survey_of
from released.record import INPUTS, STORED, Names, Near, failed_checks_expected

import bayesalk as ba

INDEX = ["species", "year", "quarter", "area", "age", "index"]
# An se from 1,000 replicates has a relative error of about 3%, so two differ by about 4%.
SE_TOLERANCE = 0.16
# A posterior mean from 1,000 draws has an error of 0.03 sd, so two differ by 0.045 sd.
MEAN_TOLERANCE = 0.2


@cache
def study():
    surveys = [survey_of(year) for year in YEARS]
    return ba.effort_study(surveys, "area", schemes=[], hauls=[40, 160], replicates=40, workers=1)


@cache
def stock_model():
    return ba.StockModel(ba.read_stock(INPUTS / "stock"))


@cache
def stock_fit():
    return stock_model().fit(progress=False)


@cache
def retrospective():
    return stock_model().retrospective(1)


@cache
def assessment_effort():
    surveys = [survey_of(year) for year in YEARS]
    plan = ba.effort_study(surveys, "area", schemes=[], hauls=[160], replicates=40, workers=1)
    model = ba.StockModel(stock_model().stock, catch_sd=0)
    return ba.assessment_effort(model, plan, workers=1)


@cache
def comparison():
    fits = stored_fit("length"), stored_fit("length-nuts")
    with failed_checks_expected(*fits):
        return ba.compare(survey_of(FITTED), *fits, replicates=0)


@cache
def applied_fit():
    with failed_checks_expected(stored_fit("country")):
        return stored_fit("country").apply(survey_of(FITTED))


def columns(**tables):
    """Name the columns of tables, or the labels of series."""
    return {name: Names(table.keys()) for name, table in tables.items()}


def read_a_survey(folder):
    survey = ba.read_survey(download_of(2014), species="cod", year=2014, quarter=1, design=DESIGN)
    every = ba.read_surveys([download_of(2013), download_of(2014)], "Gadus morhua", design=DESIGN)
    check = ba.check_files(download_of(2014), design=DESIGN)
    wider = survey.with_covariates(survey.hauls[[]].assign(northern=survey.hauls["lat"] > 57))
    youngest, plus = survey.age_groups()
    try:
        ba.read_survey(folder / "missing.zip")
    except ba.InputError as error:
        is_value_error = isinstance(error, ValueError)
    return {
        "titles": [each.title for each in every],
        "ages": [youngest, plus],
        "hauls": survey.hauls.reset_index()[::10],
        "fish": survey.fish[::97],
        "mean cpue": survey.cpue.sum(axis=1).mean(),
        "mean length": np.average(survey.lengths, weights=survey.cpue.sum(axis=0)),
        "northern fish": wider.fish["northern"].sum(),
        "error": [is_value_error, issubclass(ba.BayesalkWarning, UserWarning)],
        "version": isinstance(ba.__version__, str),
        **columns(left_out=survey.left_out, problems=check.problems),
    }


def index_with_the_area_and_haul_keys(folder):
    survey = survey_of()
    keys = {rule: ba.AreaKey(rule) for rule in ("neighbours", "automated", "pooled")}
    keys |= {"haul": ba.HaulKey(), "near": ba.HaulKey(30, 5, ba.AreaKey("pooled"))}
    result = ba.abundance_index(survey, key=ba.AreaKey(), interval="log-t")
    summary = result.summary()
    return {
        **{
            name: ba.abundance_index(survey, key, replicates=0).summary()[INDEX]
            for name, key in keys.items()
        },
        "by area": result.summary(by_area=True)[INDEX],
        "se": Near(summary["se"], SE_TOLERANCE * summary["se"]),
        "is inside": summary["index"].between(summary["lower"], summary["upper"]),
        "replicates": dict(result.replicates.sizes),
        "borrowed": result.borrowed_share(),
        "at length": result.at_length().sum(),
        **columns(
            summary=summary,
            precision=result.precision(),
            covariance=result.covariance(log=True),
            proportions=result.proportions(),
            mean_age=result.mean_age(),
            design_effects=result.design_effects(),
        ),
    }


def choose_a_bootstrap_and_an_interval(folder):
    bootstraps = ["rescaled", "ices", "modified-ices", "stratified", "naive", "hierarchical"]
    options = [{"bootstrap": name, "interval": "percentile"} for name in bootstraps]
    options += [{"interval": name} for name in ("log-t", "bias-corrected", "percentile")]
    found = {}
    for option in options:
        summary = ba.abundance_index(survey_of(), "area", **option).summary()
        found[next(iter(option.values()))] = {
            "se": Near(summary["se"], SE_TOLERANCE * summary["se"]),
            "has limits": summary["lower"] < summary["upper"],
        }
    return found


def fit_save_and_use_a_key(folder):
    survey = survey_of()
    fit = ba.ALKModel(survey, spec="length", ages=(1, 4)).fit(seed=1, progress=False)
    fit.save(folder / "fit.nc")
    result = ba.abundance_index(survey, key=ba.load_fit(folder / "fit.nc"))
    of_key = result.key_replicates.sel(area="all").to_numpy().std(axis=0)
    slope = fit.idata["posterior"]["slope"].stack(sample=["chain", "draw"])
    check, passed, message = fit.check().findings[0]
    return {
        "default": [ba.ALKModel(data).spec.name for data in (survey, survey.fish)],
        "method": fit.run.method,
        "index": Near(result.summary()["index"], MEAN_TOLERANCE * of_key),
        "slope": Near(slope.mean("sample"), MEAN_TOLERANCE * slope.std("sample")),
        "finding": [type(each).__name__ for each in (check, passed, message)],
        **columns(
            checks=fit.check().summary(),
            residuals=fit.residuals(),
            by_length=fit.residuals("length"),
            by_age=fit.residuals("age"),
            by_haul=fit.residuals("haul"),
            calibration=fit.calibration(),
            counts=fit.predictive_counts(),
            ranks=ba.rank_keys(survey, ["area", "haul"], folds=2, progress=False),
            comparison=comparison().summary(),
        ),
    }


def change_a_specification(folder):
    spec = ba.load_spec().replace(
        name="mine",
        haul=None,
        field={"range_km": {"median": 250}},
        covariates={"depth": {"effect": "linear"}},
        misreading=ba.estimate_misreading(pd.read_csv(INPUTS / "readings.csv")),
    )
    graph = ba.ALKModel(survey_of(), spec).pymc_model
    named = {name: ba.load_spec(name).model_dump(exclude={"description"}) for name in MODELS}
    return {
        "range": [spec.field.range_km.median, spec.field.range_km.log_sd],
        "matrix": Near(spec.misreading.table((1, 4)), 1e-3),
        "variables": Names(graph.named_vars),
        "named": named,
    }


def keep_and_export_a_series(folder):
    surveys = [survey_of(year) for year in YEARS[-2:]]
    series = ba.index_series(surveys, "area", replicates=40, keep=folder / "kept", workers=1)
    ba.write_fleets(ba.load_series(folder / "kept"), folder / "survey.dat")
    [fleet] = ba.read_fleets(folder / "survey.dat")
    ba.write_fleets([ba.Fleet("Mine", 2 * fleet.index, (0.5, 0.75))], folder / "mine.dat")
    return {
        "series": series.summary()[INDEX],
        "fleet": [fleet.name, fleet.timing, fleet.index, fleet.covariance.shape],
        "mine": ba.read_fleets(folder / "mine.dat")[0].index,
        **columns(
            covariance=series.covariance(),
            errors=pd.read_csv(folder / "survey-se.csv"),
            covariances=pd.read_csv(folder / "survey-covariance.csv"),
        ),
    }


def plan_the_effort(folder):
    schemes = [1, ba.Scheme(5, per_group=1), ba.Scheme(1, 1, "area")]
    thinned = ba.effort_study(survey_of(), "area", schemes=schemes, replicates=40, workers=1)
    return columns(
        thinned=thinned.summary(),
        summary=study().summary(),
        design_effects=study().design_effects(),
        power_law=study().power_law(),
        frontier=study().frontier(haul_cost=100, otolith_cost=1),
        ssb=assessment_effort().summary(),
    )


def _ssb(summary):
    """Allow twice the tolerance of a mean, as SSB is skewed and its sd is read from its limits."""
    sd = (summary["ssb_upper"] - summary["ssb_lower"]) / 4
    return Near(summary["ssb"], 2 * MEAN_TOLERANCE * sd)


def assess_a_stock(folder):
    stock = stock_model().stock
    stock.between(2008, 2014).with_fleets(ba.read_fleets(STORED / "fleets" / "survey.dat")).write(
        folder
    )
    written, summary = ba.read_stock(folder), stock_fit().summary()
    only_fishing = ba.StockModel(stock, natural_mortality=0).fit(progress=False).summary()
    return {
        "written": [written.years, [fleet.name for fleet in written.fleets]],
        "years": summary["year"].tolist(),
        "ssb": _ssb(summary),
        "ssb with no natural deaths": _ssb(only_fishing),
        **columns(summary=summary, at_age=stock_fit().at_age(), residuals=stock_fit().residuals()),
    }


def simulate_a_survey(folder):
    simulation = ba.simulate_survey(ba.Sea(hauls=30), design=DESIGN, year=2001, seed=2)
    simulation.write_exchange(folder / "survey.csv")
    survey = ba.read_survey(folder / "survey.csv", design=DESIGN)
    return {
        "title": survey.title,
        "ages": simulation.truth.index,
        "is the same": np.allclose(survey.cpue, simulation.survey.cpue),
        "has the key": simulation.true_key.shape == (*survey.cpue.shape, 4),
    }


def draw_every_figure(folder):
    survey, fit, plots = survey_of(FITTED), stored_fit("spatial"), ba.plots
    series = ba.load_series(STORED / "series")
    with failed_checks_expected(fit):
        result = ba.abundance_index(survey_of(), "area")
        calls = {
            "age_map": (survey, fit, 2, 40),
            "calibration": (fit,),
            "catch_map": (survey,),
            "cohort_consistency": (series, 1),
            "field_map": (survey, fit, 2),
            "frontier": (study().recommend(100, 1, budget=1e6),),
            "index_at_age": (result,),
            "index_by_year": (series,),
            "key_at_haul": (survey, fit),
            "laplace_against_nuts": (comparison(),),
            "precision": (study(), "hauls"),
            "residuals": (fit, "age"),
            "ssb": (stock_fit(), retrospective()),
            "ssb_precision": (assessment_effort(),),
            "survey_residuals": (stock_fit(),),
            "variance_split": (result,),
        }
        return {
            name: getattr(plots, name)(*arguments, ax=Figure().subplots()).has_data()
            for name, arguments in calls.items()
        }


def shell(*words):
    """Run ``python -m bayesalk`` in this process, and return its status and standard output."""
    output = io.StringIO()
    with mock.patch.object(sys, "argv", ["bayesalk", *map(str, words)]), redirect_stdout(output):
        try:
            runpy.run_module("bayesalk", run_name="__main__")
        except SystemExit as stop:
            return stop.code or 0, output.getvalue()
    return 0, output.getvalue()


def shell_table(*words):
    status, text = shell(*words, "--csv", "-")
    assert status == 0
    return pd.read_csv(io.StringIO(text), dtype={"area": str, "age": str})


def index_from_the_command_line(folder):
    index = ["index", download_of(2014), "--design", DESIGN, "--replicates", 0]
    fit = ["--fit", STORED / "fits" / "country.nc"]
    area = shell_table(*index, "--species", "cod", "--year", 2014, "--key", "area", "--by-area")
    batch = ["index", download_of(2013), download_of(2014), "--design", DESIGN, "--key", "haul"]
    batch += ["--keep", folder / "kept", "--sam", folder / "survey.dat", "--workers", 1]
    tables = ["index", INPUTS / "tables", "--tables", INPUTS / "tables" / "tables.toml"]
    return {
        "columns": list(area)[:9],
        "area": area[INDEX],
        "saved fit": shell_table(*index, *fit)[INDEX],
        "at mean": shell_table(*index, *fit, "--at-mean", "country")[INDEX],
        "tables": shell_table(*tables, "--key", "area", "--ages", "1:3")[INDEX],
        "batch": shell_table(*batch, "--radius-nm", 40, "--replicates", 40)[INDEX],
        "export": ba.read_fleets(folder / "survey.dat")[0].index,
        "bad input": shell("index", folder / "missing.zip"),
    }


def other_commands(folder):
    survey = [download_of(2014), "--design", DESIGN]
    status = {
        "version": shell("--version")[0],
        "simulate": shell("simulate", folder / "simulated.zip", "--seed", 1)[0],
        "check": shell("check", *survey)[0],
        "fit": shell("fit", *survey, "--model", "length", "-o", folder / "fit.nc")[0],
        "report": shell("report", *survey, "--key", "area", "-o", folder / "report.html")[0],
    }
    return {
        "status": status,
        "files": Names(path.name for path in folder.iterdir()),
        "fit": ba.load_fit(folder / "fit.nc").spec.name,
        "models": Names(set(MODELS) & set(shell("models")[1].split())),
        **columns(
            rank=shell_table("rank", *survey, "--keys", "area,haul", "--folds", 2),
            effort=shell_table(
                "effort", *survey, "--key", "area", "--widths", "1,5", "--replicates", 40
            ),
            assess=shell_table("assess", INPUTS / "stock", "--years", "2006:2014"),
        ),
    }


PROGRAMS = {
    program.__name__: program
    for program in (
        read_a_survey,
        index_with_the_area_and_haul_keys,
        choose_a_bootstrap_and_an_interval,
        fit_save_and_use_a_key,
        change_a_specification,
        keep_and_export_a_series,
        plan_the_effort,
        assess_a_stock,
        simulate_a_survey,
        draw_every_figure,
        index_from_the_command_line,
        other_commands,
    )
}

"""What each kind of stored file holds, as a user can read it."""

from functools import cache

import numpy as np
import pandas as pd
from released.record import INPUTS, STORED, Names, Near, failed_checks_expected

import bayesalk as ba

MODELS = [
    "ageing-error", "country", "covariates", "field", "l-star", "length", "multinomial",
    "multinomial-haul", "spatial", "spde",
]  # fmt: skip
FITS = [*MODELS, "every-key", "edited", "length-nuts"]
# The fits are of 2014. The earlier surveys are of an even sea, where a bootstrap gives no warning.
YEARS, FITTED = range(2009, 2014), 2014
DESIGN = INPUTS / "design.toml"


def download_of(year):
    return INPUTS / f"survey-{year}.zip"


@cache
def survey_of(year=YEARS[-1]):
    return ba.read_survey(download_of(year), "cod", year, 1, design=DESIGN)


@cache
def stored_fit(name):
    return ba.load_fit(STORED / "fits" / f"{name}.nc")


def fit(path):
    fit, survey = ba.load_fit(path), survey_of(FITTED)
    known = pd.read_csv(INPUTS / "rows.csv")
    new = known.assign(haul=["a", "a", "b", "b", "c", "d"], country=["DEN", "FRA"] * 3)
    unnamed = known.drop(columns="haul")
    named = pd.concat([known[:2], new[1:3]], ignore_index=True)
    draws = fit.predict_draws(named)
    with failed_checks_expected(fit):
        index = ba.abundance_index(survey, fit, replicates=0).summary(by_area=True)
    found = {
        "spec": _without_folder(fit.spec.model_dump()),
        "run": fit.run.model_dump(),
        "ages": fit.ages.labels,
        "fish": {"columns": Names(fit.fish), "rows": len(fit.fish), "some": fit.fish[::97]},
        "hyperparameters": fit.hyperparameters.agg(["mean", "std"]),
        "known hauls": fit.predict(known),
        "as read": fit.predict(known, as_read=True),
        "new hauls": fit.predict(new),
        "no hauls": _averaged_over_hauls(fit, unnamed) if fit.spec.haul else fit.predict(unnamed),
        "draws": {"dims": draws.dims, "shape": draws.shape, "some": draws.to_numpy()[:, ::8]},
        "index": index[["area", "age", "index"]],
        "variables": {
            name: {"dims": each.dims, "shape": each.shape, "norm": float(np.linalg.norm(each))}
            for name, each in fit.draws.items()
        },
        "idata": {name: Names(fit.idata[name].data_vars) for name in _groups(fit.idata)},
    }
    if covariates := list(fit.spec.covariates):
        found["at mean"] = fit.at_mean(*covariates).predict(known.drop(columns=covariates))
    return found


def _averaged_over_hauls(fit, rows):
    """Allow for other draws of the haul effect: four standard errors of a difference of means.

    The effects come in mirrored pairs, so at least half of the draws are independent. The largest
    sd of a row serves all its ages, as that of a rare age is poorly known.
    """
    draws = fit.predict_draws(rows).stack(sample=["chain", "draw"])
    se = draws.std("sample").max("age").to_numpy() / np.sqrt(draws.sizes["sample"] / 2)
    return Near(fit.predict(rows).to_numpy(), 4 * np.sqrt(2) * se[:, None])


def _groups(idata):
    return idata.groups() if callable(idata.groups) else list(idata.children)


def _without_folder(spec):
    if spec.get("field") and spec["field"].get("sea"):
        spec["field"]["sea"] = spec["field"]["sea"].replace("\\", "/").rpartition("/")[2]
    return spec


def series(folder):
    series = ba.load_series(folder)
    return {
        "summary": series.summary(by_area=True),
        "covariance": series.covariance(),
        "log covariance": series.covariance(log=True),
        "notes": {title: Names(notes) for title, notes in series.notes.items()},
        "failures": len(series.failures),
    }


def fleets(path):
    return {
        fleet.name: {
            "years": fleet.index.index,
            "index": fleet.index,
            "timing": fleet.timing,
            "covariance": fleet.covariance,
            "plus_group": fleet.plus_group,
        }
        for fleet in ba.read_fleets(path)
    }


def stock(folder):
    stock = ba.read_stock(folder)
    return {
        "years": stock.years,
        "ages": stock.ages.labels,
        "tables": {name: stock.table(name).sum() for name in ("cn", "sw", "mo", "nm")},
        "fleets": {fleet.name: fleet.index.sum() for fleet in stock.fleets},
    }


def spec(path):
    settings = _without_folder(ba.load_spec(path).model_dump())
    if path.name == "spec-readings.toml":
        for name in ("sd", "power"):
            settings["misreading"][name] = Near(settings["misreading"][name], 1e-3)
    return settings


def design(path):
    design = ba.load_design(path)
    settings = design.model_dump()
    if path.name == "design-extends.toml":
        # The rest is the preset's, which the file does not store.
        settings = {key: settings[key] for key in ("name", "weighting", "index_area")}
    return {
        "settings": settings,
        "km2": design.km2,
        "plus group": design.settings("cod").plus_group,
        **_indexed(ba.read_survey(download_of(2014), design=path)),
    }


def tables(folder):
    survey = ba.read_survey(folder)
    return {
        "unit": survey.effort_unit,
        "design": survey.design.name,
        "effort": survey.hauls["effort"],
        "aged lengths": survey.fish["length"].sum(),
        **_indexed(survey, ages=(1, 4)),
    }


def _indexed(survey, **options):
    result = ba.abundance_index(survey, ba.AreaKey(), replicates=0, **options)
    return {"index": result.summary(by_area=True)[["area", "age", "index"]]}


FILES = {
    **{f"fit-{name}": (fit, STORED / "fits" / f"{name}.nc") for name in FITS},
    "series": (series, STORED / "series"),
    "fleets": (fleets, STORED / "fleets" / "survey.dat"),
    "stock": (stock, INPUTS / "stock"),
    **{path.stem: (spec, path) for path in sorted(INPUTS.glob("spec*.toml"))},
    **{path.stem: (design, path) for path in sorted(INPUTS.glob("design*.toml"))},
    "strata": (design, INPUTS / "strata.geojson"),
    "tables": (tables, INPUTS / "tables"),
}

"""What each stored file holds, as a user can read it."""

import numpy as np
import pandas as pd
from released import contents
from released.record import HERE, Names, failed_checks_expected

import bayesalk as ba

STORED, EXPECTED = (HERE.with_name("formats") / name for name in ("stored", "expected"))


def _variables(fit):
    return {
        name: {"dims": each.dims, "shape": each.shape, "norm": float(np.linalg.norm(each))}
        for name, each in fit.draws.items()
    }


def _of_any_fit(fit):
    return {
        "run": fit.run.model_dump(),
        "hyperparameters": fit.hyperparameters.agg(["mean", "std"]),
        "variables": _variables(fit),
    }


def shared_key(path):
    fit, survey = ba.load_fit(path), contents.survey_of()
    with failed_checks_expected(fit):
        index = ba.abundance_index(survey, fit, replicates=0).summary(by_area=True)
    return _of_any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "fish": {"columns": Names(fit.fish), "rows": len(fit.fish), "some": fit.fish[::197]},
        "index": index[["area", "age", "index"]],
    }


def stock_fit(path):
    fit = ba.load_fit(path)
    tables = {"summary": fit.summary(), "at age": fit.at_age()[::7]}
    return _of_any_fit(fit) | tables | {"residuals": fit.residuals()[::7]}


def catch_fit(path):
    fit = ba.load_fit(path)
    index = fit.index(robust=False)
    rows = pd.DataFrame({"year": [2012, 2013], "lat": [56.5, 57.2], "lon": [1, 2.5], "depth": 70})
    return _of_any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "parts": {name: part.run.model_dump() for name, part in fit.parts.items()},
        "predicted": fit.predict(rows),
        "index": index.summary(by_area=True)[
            ["species", "year", "quarter", "area", "age", "index"]
        ],
        "error of the model": index.precision()["rse_fixed_key"].to_numpy(),
        "errors of the key": fit.hauls.key_errors.astype(float).std(axis=(0, 1)),
        "design-based": index.design_based(),
        "hauls": fit.hauls.table[::29],
        "notes": Names(fit.hauls.notes),
    }


def series(folder):
    series = ba.load_series(folder)
    return contents.series(folder) | {
        "total": series.total(),
        "between parts": series.covariance(between=True)["covariance"].to_numpy()[::5],
        "between years": series.year_covariance().to_numpy()[::3],
        "failed checks": series.failed_checks,
        "records": {
            record.title: {
                name: getattr(record, name)
                for name in ("unit", "method", "made_with", "warnings", "reading_warnings")
            }
            for record in series.records
        },
    }


def biology_fit(path):
    fit = ba.load_fit(path)
    rows = pd.DataFrame({"length": [25, 45, 70], "age": [1, 2, 3], "sex": "F", "lat": 56, "lon": 1})
    return {"run": fit.run.model_dump(), "predicted": fit.predict(rows)}


def key(path):
    fit, survey = ba.load_fit(path), contents.survey_of()
    return _of_any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "priors": {name: str(prior) for name, prior in fit.definition.own_priors.items()},
        "fish": {"columns": Names(fit.fish), "rows": len(fit.fish), "some": fit.fish[::197]},
        "predicted": fit.predict(survey.fish[::97].assign(year=survey.year)),
    }


def catch_by_formula(path):
    fit = ba.load_fit(path)
    rows = pd.DataFrame({"year": [2012, 2013], "lat": [56.5, 57.2], "lon": [1, 2.5], "depth": 70})
    return _of_any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "parts": {name: part.run.model_dump() for name, part in fit.parts.items()},
        "predicted": fit.predict(rows),
        "vertices": fit.layout.mesh.vertices,
        "errors of the key": fit.hauls.key_errors.astype(float).std(axis=(0, 1)),
        "design-based": fit.hauls.design_based,
        "hauls": fit.hauls.table[::29],
        "notes": Names(fit.hauls.notes),
    }


def series_with_replicates(folder):
    records = ba.load_series(folder).records
    return series(folder) | {
        "replicates": [record.replicates[::13] for record in records],
        "log errors": [record.table["log_se"] for record in records],
        "kinds of note": [[note.kind for note in record.all_notes()] for record in records],
    }


FILES = {
    "key-2.nc": contents.fit,
    "shared-key-2.nc": shared_key,
    "stock-2.nc": stock_fit,
    "catch-2.nc": catch_fit,
    "weight-2.nc": biology_fit,
    "maturity-2.nc": biology_fit,
    "series-3": series,
    "key-3.nc": key,
    "sea-key-3.nc": key,
    "shared-key-3.nc": key,
    "stock-3.nc": stock_fit,
    "catch-3.nc": catch_by_formula,
    "maturity-3.nc": biology_fit,
    "series-4": series_with_replicates,
}

"""What each stored file of this release holds, as a user can read it."""

import numpy as np
import pandas as pd
from released import contents
from released.record import Names
from released.second import given
from released.second.given import STORED, stored, surveys
from released.second.shapes import near

import bayesalk as ba


def any_fit(fit):
    return {
        "run": fit.run.model_dump(),
        "hyperparameters": fit.hyperparameters.agg(["mean", "std"]),
        "variables": {
            name: {"dims": each.dims, "shape": each.shape, "norm": float(np.linalg.norm(each))}
            for name, each in fit.draws.items()
        },
        "groups": {name: Names(group) for name, group in fit.groups(predictive=False).items()},
    }


def key(name):
    fit, survey = stored(name), surveys()[-1]
    fish = survey.fish.assign(year=survey.year, quarter=survey.quarter)
    return any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "fish": {"columns": Names(fit.fish), "rows": len(fit.fish), "some": fit.fish[::197]},
        "predicted": fit.predict(fish[fish["sex"].isin(["F", "M"])][::60]),
    }


def catch(name):
    fit, grid = stored(name), given.grid()
    if name == "catch-surveys":
        grid = surveys()[0].hauls[["lat", "lon"]].reset_index(drop=True).assign(weight=1)
    index = fit.index(grid, robust=False)
    return any_fit(fit) | {
        "spec": fit.spec.model_dump(),
        "parts": {name: part.run.model_dump() for name, part in fit.parts.items()},
        "predicted": fit.predict(grid[::9].assign(year=index.summary()["year"].max())),
        "index": near(index.summary()),
        "design-based": index.design_based()["index"],
        "hauls": fit.hauls.table[::59],
    }


def biology(name):
    rows = pd.DataFrame({"length": [25, 45, 70], "age": [1, 2, 3], "sex": ["F", "M", "F"]})
    rows = rows.assign(lat=57, lon=2, year=2004, quarter=1)
    return any_fit(stored(name)) | {"predicted": stored(name).predict(rows)}


def stock(name):
    fit = stored(name)
    return any_fit(fit) | {"summary": fit.summary(), "at age": fit.at_age()[::7]}


def series(name):
    kept = ba.load_series(STORED / name)
    return contents.series(STORED / name) | {
        "total": kept.total(),
        "between parts": kept.covariance(between=True)["covariance"].to_numpy()[::5],
        "between years": kept.year_covariance().to_numpy()[::5],
    }


FILES = {
    **dict.fromkeys(["key-spde", "key-sex", "key-own-term", "key-shared"], key),
    **dict.fromkeys(["catch-delta-gamma", "catch-every-setting", "catch-tweedie"], catch),
    "catch-surveys": catch,
    "weight": biology,
    "maturity": biology,
    "stock": stock,
    "series": series,
}

"""The stock's model in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalk.assessment.definition import SURVEY_SD_LOG_SD, SURVEY_SD_MEDIAN, Definition
from bayesalk.assessment.stock import Stock


def build_graph(definition: Definition, stock: Stock) -> pm.Model:
    """Build the model, with its free variables in the order of the fast path's vectors."""
    seen, labels = definition.observed, stock.ages.labels
    coords = {
        "year": np.arange(stock.years[0], stock.years[1] + 1),
        "age": labels,
        "true_age": labels[:-1],
        "fleet": seen.names,
        "sigmoid": ["level", "slope", "offset"],
    }
    dims = {
        "survivors_z": ("true_age",),
        "catchability_z": ("fleet", "sigmoid"),
        "plus_z": ("year",),
        "catch_z": ("year", "age"),
    }
    with pm.Model(coords=coords, model=None) as model:
        sds = [
            pm.LogNormal(f"survey_sd_{k}", np.log(SURVEY_SD_MEDIAN), SURVEY_SD_LOG_SD)
            for k in range(len(seen.names))
        ]
        z = {
            name: pm.Normal(name, shape=shape, dims=dims.get(name))
            for name, shape in definition.shapes.items()
        }
        population = definition.population(z, pt)
        pm.Deterministic("numbers", population.catch + population.survivors, dims=("year", "age"))
        expected = definition.expected_log_index(z, pt)
        # With sampling covariances, each year's log indices are turned to their principal axes.
        if seen.variance.any():
            expected = pt.dot(seen.rotation, expected)
        observed = seen.rotation @ seen.log_index if seen.variance.any() else seen.log_index
        sd = pt.sqrt(seen.variance + pt.stack(sds)[seen.fleet] ** 2)
        pm.Normal("log_index", expected, sd, observed=observed)
    return model

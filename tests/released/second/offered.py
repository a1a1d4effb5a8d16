"""The names, and an object of each kind, that this release offers."""

import inspect

from released import surface
from released.contents import DESIGN
from released.second import given

import bayesalk as ba
from bayesalk import lgm

DEEP_PATHS = [
    "catch.diagnostics.IndexRetrospective",
    "series.retrospective.KeyRetrospective",
    "simulate.series.SeriesSimulation",
    "simulate.years.SimulatedSurveys",
]
CONSTRUCTED = [*surface.CONSTRUCTED, "CatchModel", "MaturityModel", "Scenario", "WeightModel"]
PRIORS = {
    "Beta": {"alpha": 2, "beta": 2},
    "Exponential": {"mean": 1},
    "Gamma": {"shape": 2, "rate": 2},
    "HalfNormal": {"sd": 1},
    "LogNormal": {"median": 1, "log_sd": 1},
    "Normal": {"mean": 0, "sd": 1},
    "PenalisedComplexity": {"above": 1, "probability": 0.1},
}


def catch_spec():
    return ba.load_catch_spec(given.INPUTS / "catch.toml")


def term(name):
    return given.ready_made_terms(given.counts())[name]


# Each is made when it is asked for, so that one can be tested alone.
OBJECTS = {
    "CatchFit": lambda: given.stored("catch-surveys"),
    "CatchFit.parts[name]": lambda: given.stored("catch-surveys").parts["age2_presence"],
    "CatchIndex": lambda: given.stored("catch-surveys").index(),
    "CatchModel": lambda: ba.CatchModel(given.hauls(), response="age1"),
    "IndexParts": given.index_parts,
    "IndexResult": given.index,
    "IndexSeries": lambda: ba.load_series(given.STORED / "series"),
    "IndexSeries.records[0]": lambda: ba.load_series(given.STORED / "series").records[0],
    "MaturityModel": lambda: ba.MaturityModel(given.surveys()[0]),
    "MaturityModel.fit()": lambda: given.stored("maturity"),
    "WeightModel": lambda: ba.WeightModel(given.surveys()[0]),
    "WeightModel.fit()": lambda: given.stored("weight"),
    "ALKModel(surveys)": lambda: ba.ALKModel(given.surveys(), given.small_cohort_spec()),
    "ALKModel(surveys).fit()": lambda: given.stored("key-shared"),
    "ALKFit.loo()": lambda: given.stored("key-own-term").loo(2, progress=False),
    "Spec.years": lambda: ba.load_spec("cohort").years,
    "Spec.cohorts": lambda: ba.load_spec("cohort").cohorts,
    "Spec.sex": lambda: ba.load_spec("sex").sex,
    "load_catch_spec()": catch_spec,
    "load_catch_spec().field": lambda: catch_spec().field,
    "load_catch_spec().yearly_field": lambda: catch_spec().yearly_field,
    "load_catch_spec().covariates[name]": lambda: catch_spec().covariates["depth"],
    "catch.diagnostics.IndexRetrospective": given.catch_retrospective,
    "series.retrospective.KeyRetrospective": given.key_retrospective,
    "simulate.series.SeriesSimulation": lambda: ba.simulate_series(2, 30),
    "simulate.years.SimulatedSurveys": lambda: ba.simulate_surveys(2, design=DESIGN),
    "lgm.Binomial": lambda: lgm.Binomial([0, 1]),
    "lgm.Covariate": lambda: lgm.Covariate("depth"),
    "lgm.FieldSpec": lambda: ba.load_spec().field,
    "lgm.Fit": given.own_fit,
    "lgm.Likelihood": lambda: lgm.Likelihood,
    "lgm.Model": given.own_model,
    "lgm.Regression": lambda: given.own_model().definition,
    "lgm.Term": lambda: lgm.Term,
    **{
        f"lgm.{name}": lambda name=name: term(name)
        for name in ("Factor", "Grouped", "Intercept", "Line", "Spline", "matern_field()")
    },
    **{f"lgm.{name}": lambda name=name: getattr(lgm, name)(**PRIORS[name]) for name in PRIORS},
}


def describe():
    """Describe the installed release as `surface.describe` does, with the objects of both."""
    paths = [*DEEP_PATHS, *(f"lgm.{name}" for name in lgm.__all__)]
    earlier, objects = surface.describe(), {label: make() for label, make in OBJECTS.items()}
    names = earlier["names"] | dict.fromkeys(DEEP_PATHS, "class")
    for path in [*CONSTRUCTED, *paths[len(DEEP_PATHS) :]]:
        names[path] = surface.parameters(surface.named(path))
    names["lgm.Fit"] = "class"
    bases = [path for path in paths if inspect.isabstract(surface.named(path))]
    return earlier | {
        "names": names,
        "members": earlier["members"] | {k: surface.members(v) for k, v in objects.items()},
        "tuples": earlier["tuples"]
        | {label: each._fields for label, each in objects.items() if isinstance(each, tuple)},
        "abstract": earlier["abstract"]
        | {path: sorted(surface.named(path).__abstractmethods__) for path in bases},
    }

"""Catch models with small bases."""

import bayesalk as ba


def small(name="delta-gamma", **changes):
    field = {
        "basis_functions": 16,
        "margin": 0.3,
        "range_km": ba.lgm.LogNormal(median=450, log_sd=0.1).model_dump(),
    }
    return (
        ba.load_catch_spec(name)
        .replace(field=field, yearly_field={"basis_functions": 12})
        .replace(**changes)
    )


SMALL = small()
SURVEY_SPEC = small(yearly_field=None, covariates={"depth": False})
PLAIN = small(field=None, yearly_field=None, covariates=False, catchability=False, absent_below=0)
#: A model that lacks the simulated fields is rightly surprised by the largest catches.
FAR_OUT = "the quantile residual lies beyond"

"""Latent Gaussian models: terms, priors, likelihoods, and the model and fit that all share."""

from bayesalk.lgm.fit import Fit
from bayesalk.lgm.likelihood import Binomial, Likelihood
from bayesalk.lgm.model import Model
from bayesalk.lgm.priors import (
    Beta,
    Exponential,
    Gamma,
    HalfNormal,
    LogNormal,
    Normal,
    PenalisedComplexity,
)
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import Covariate, Intercept, Line, Spline
from bayesalk.lgm.terms.field import FieldSpec, matern_field
from bayesalk.lgm.terms.grouped import Factor, Grouped

__all__ = [
    "Beta",
    "Binomial",
    "Covariate",
    "Exponential",
    "Factor",
    "FieldSpec",
    "Fit",
    "Gamma",
    "Grouped",
    "HalfNormal",
    "Intercept",
    "Likelihood",
    "Line",
    "LogNormal",
    "Model",
    "Normal",
    "PenalisedComplexity",
    "Regression",
    "Spline",
    "Term",
    "matern_field",
]

"""Latent Gaussian models: terms, priors, likelihoods, and the model and fit that all share."""

from bayesalk.lgm.fit import Fit
from bayesalk.lgm.likelihood import Binomial, Likelihood
from bayesalk.lgm.model import Model
from bayesalk.lgm.parts import Parts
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
from bayesalk.lgm.structures import Process, Structure
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import Covariate, Intercept, Line, Spline
from bayesalk.lgm.terms.field import FieldSpec, matern_field
from bayesalk.lgm.terms.grouped import Factor, Grouped, Varying
from bayesalk.lgm.terms.spde import MeshField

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
    "MeshField",
    "Model",
    "Normal",
    "Parts",
    "PenalisedComplexity",
    "Process",
    "Regression",
    "Spline",
    "Structure",
    "Term",
    "Varying",
    "matern_field",
]

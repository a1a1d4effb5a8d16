"""The earlier import path of the priors in `bayesalk.lgm.priors`."""

from bayesalk.lgm.priors import Exponential, HalfNormal, LogNormal, Normal, PositivePrior

__all__ = ["Exponential", "HalfNormal", "LogNormal", "Normal", "PositivePrior"]

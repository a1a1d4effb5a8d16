"""The delta-gamma family."""

from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper
from bayesalk.lgm import priors
from bayesalk.lgm.likelihood import bounded_exp


class Gamma(CatchFamily):
    """A positive catch with a gamma distribution, and the log link."""

    family, is_delta = "delta-gamma", True
    parameters = {"shape": priors.LogNormal(median=1, log_sd=1)}

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm

        [shape] = self.values(hyper)
        return pm.Gamma.dist(shape, shape * pm.math.exp(-eta[0]))

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        [shape], log_ratio = self.values(hyper), self.data["log_y"] - eta[0]
        ratio, constant = bounded_exp(log_ratio), shape * np.log(shape) - special.gammaln(shape)
        value = shape * (log_ratio - ratio) + (constant - self.data["log_y"])
        return value, (shape * (ratio - 1))[None]

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        return self.gradient(eta, hyper)[0]

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        return np.asarray(self.values(hyper)[0] * bounded_exp(self.data["log_y"] - eta)[None])

    def sample(self, eta: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        [shape] = self.values(hyper)
        return rng.gamma(shape, bounded_exp(eta[0]) / shape)

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        [shape] = self.values(hyper)
        return np.asarray(special.gammainc(shape, shape * bounded_exp(self.data["log_y"] - eta[0])))

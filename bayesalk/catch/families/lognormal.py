"""The delta-lognormal family."""

from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper
from bayesalk.lgm import priors
from bayesalk.lgm.likelihood import bounded_exp


class Lognormal(CatchFamily):
    """A positive catch whose logarithm is normal around the linear predictor."""

    family, is_delta = "delta-lognormal", True
    parameters = {"sd": priors.LogNormal(median=1, log_sd=1)}

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm

        return pm.LogNormal.dist(eta[0], *self.values(hyper))

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        log_y, [sd] = self.data["log_y"], self.values(hyper)
        constant = np.log(sd) + priors.LOG_ROOT_TWO_PI
        return np.asarray(np.square(log_y - eta[0]) * (-0.5 / sd**2) - (log_y + constant))

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        return self.log_density(eta, hyper), (self.data["log_y"] - eta) / self.values(hyper)[0] ** 2

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        return np.asarray(np.ones_like(eta)[None] / self.values(hyper)[0] ** 2)

    def sample(self, eta: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        return np.asarray(bounded_exp(rng.normal(eta[0], *self.values(hyper))))

    def mean(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.mean`."""
        return np.asarray(bounded_exp(eta + self.values(hyper)[0] ** 2 / 2))

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        return np.asarray(special.ndtr((self.data["log_y"] - eta[0]) / self.values(hyper)[0]))

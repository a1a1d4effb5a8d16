"""The negative binomial family, for counts."""

from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper
from bayesalk.lgm import priors


class NegativeBinomial(CatchFamily):
    """A count with mean m = exp(eta) and variance m + m² / size."""

    family, is_count = "negative-binomial", True
    parameters = {"size": priors.LogNormal(median=1, log_sd=1.5)}

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm

        return pm.NegativeBinomial.dist(mu=pm.math.exp(eta[0]), alpha=self.values(hyper)[0])

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        y, [size] = self.data["y"], self.values(hyper)
        logit, orders = eta[0] - np.log(size), -np.log(y + size) - special.betaln(y + 1, size)
        value = orders + y * logit - (y + size) * np.logaddexp(0, logit)
        return value, (y - (y + size) * special.expit(logit))[None]

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        return self.gradient(eta, hyper)[0]

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        [size] = self.values(hyper)
        odds = np.exp(-np.abs(eta - np.log(size)))
        return np.asarray((self.data["y"] + size) * odds / np.square(1 + odds))[None]

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        [size] = self.values(hyper)
        chance = special.expit(np.log(size) - eta[0])
        return np.asarray(special.betainc(size, self.data["y"] + 1, chance))

"""The delta generalised gamma family, in the form of Prentice (1974), Biometrika 61, 539-544.

The log catch is a location plus sigma times w, where exp(Q w) has a gamma distribution of mean 1
and shape 1 / Q². So Q = 0 is the lognormal, and Q = sigma the gamma.
"""

from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper, Uniform
from bayesalk.lgm import priors
from bayesalk.lgm.likelihood import MAX_PREDICTOR


def _stirling(x: Any, math: Any) -> Any:
    """Return the error of Stirling's formula for log Γ(x), which stays exact as Q nears 0."""
    gammaln = special.gammaln if math is np else math.gammaln
    error = gammaln(x) - (x - 0.5) * math.log(x) + x - priors.LOG_ROOT_TWO_PI
    return math.where(x > 100, (1 - 1 / (30 * x**2)) / (12 * x), error)


def _location(log_mean: Any, sigma: Any, q: Any, math: Any = np) -> tuple[Any, Any]:
    """Return the location, and a Q that is not quite 0. A mean needs sigma Q above -1."""
    q = math.where(abs(q) < 1e-5, np.float64(1e-5), q)
    shape, a = q**-2, math.maximum(sigma * q, np.float64(1e-9 - 1))
    rise = (shape * (1 + a) - 0.5) * math.log1p(a) - shape * a
    return log_mean - rise - _stirling(shape * (1 + a), math) + _stirling(shape, math), q


def _terms(y: Any, log_mean: Any, sigma: Any, q: Any, math: Any = np) -> tuple[Any, Any, Any]:
    """Return the log density, Q w and Q."""
    location, q = _location(log_mean, sigma, q, math)
    qw = math.minimum(q * (math.log(y) - location) / sigma, np.float64(MAX_PREDICTOR))
    constant = priors.LOG_ROOT_TWO_PI + _stirling(q**-2, math)
    return (qw - math.expm1(qw)) / q**2 - math.log(sigma * y) - constant, qw, q


def _draw(log_mean: Any, sigma: Any, q: Any, rng: Any = None, size: Any = None) -> Any:
    location, q = _location(log_mean, sigma, q)
    drawn = rng.gamma(q**-2, q**2, size or np.shape(location))
    return np.exp(location + sigma * np.log(drawn) / q)


class GeneralisedGamma(CatchFamily):
    """A positive catch whose mean has the log link, and whose tail is estimated."""

    family, is_delta = "delta-gengamma", True
    parameters = {"sigma": priors.LogNormal(median=1, log_sd=1), "Q": Uniform(-1, 2)}

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm
        import pytensor.tensor as pt

        def logp(y: Any, log_mean: Any, sigma: Any, q: Any) -> Any:
            return _terms(y, log_mean, sigma, q, pt)[0]

        return pm.CustomDist.dist(eta[0], *self.values(hyper), logp=logp, random=_draw)

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        value, qw, q = _terms(self.data["y"], eta[0], *self.values(hyper))
        return value, (np.expm1(qw) / (q * self.values(hyper)[0]))[None]

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        return np.asarray(_terms(self.data["y"], eta[0], *self.values(hyper))[0])

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        qw = _terms(self.data["y"], eta[0], *self.values(hyper))[1]
        return np.asarray(np.exp(qw) / self.values(hyper)[0] ** 2)[None, None]

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        _, qw, q = _terms(self.data["y"], eta[0], *self.values(hyper))
        below = special.gammainc(q**-2, np.exp(qw) / q**2)
        return np.where(q > 0, below, 1 - below)

"""The Tweedie family, which has zeros of its own."""

from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper, Uniform
from bayesalk.lgm import priors
from bayesalk.lgm.likelihood import bounded_exp

SERIES_TERMS = 28
"""So many terms around the greatest give the Tweedie series to about nine digits."""


def series_terms(y: Any, dispersion: Any, power: Any, math: Any = np) -> tuple[Any, Any]:
    """Return the counts that matter in the Tweedie series along a new first axis, and their step.

    The terms form a bell (Dunn and Smyth 2005). Where it is wide, every few stand for the rest.
    """
    peak = y ** (2 - power) / (dispersion * (2 - power))
    step = math.maximum(math.floor(0.9 * math.sqrt(peak * (power - 1))), 1)
    first = math.maximum(math.floor(peak) - step * (SERIES_TERMS // 2 - 2), 1)
    return first + step * np.arange(float(SERIES_TERMS)).reshape(-1, *[1] * peak.ndim), step


def log_series(y: Any, dispersion: Any, power: Any, math: Any = np, gammaln: Any = None) -> Any:
    """Return the part of a positive catch's Tweedie log density that is free of the mean."""
    gammaln, shape = gammaln or special.gammaln, (2 - power) / (power - 1)
    count, step = series_terms(y, dispersion, power, math)
    rise = shape * math.log(y / (dispersion * (power - 1))) - math.log(dispersion * (2 - power))
    terms = count * rise - gammaln(count + 1) - gammaln(count * shape)
    top = terms.max(axis=0)
    return top + math.log(math.exp(terms - top).sum(axis=0) * step / y)


def _kernel(y: Any, log_mean: Any, dispersion: Any, power: Any, math: Any = np) -> tuple[Any, Any]:
    """Return the two terms of the Tweedie log density that hold the mean, without their sign."""
    of_catch = y * bounded_exp((1 - power) * log_mean, math) / (dispersion * (power - 1))
    return of_catch, bounded_exp((2 - power) * log_mean, math) / (dispersion * (2 - power))


def _draw_tweedie(log_mean: Any, dispersion: Any, power: Any, rng: Any, size: Any = None) -> Any:
    """Draw a Poisson number of gamma variables, and sum them."""
    rate = _kernel(0, log_mean, dispersion, power)[1]
    count = rng.poisson(np.minimum(rate, 1e15), size)
    scale = dispersion * (power - 1) * bounded_exp((power - 1) * log_mean)
    return rng.gamma(count * (2 - power) / (power - 1), scale)


class Tweedie(CatchFamily):
    """The compound Poisson-gamma distribution, with the log link.

    In units of `unit`, the variance is the dispersion times the mean to the power. So the
    dispersion and its prior do not depend on how the catch is measured.
    """

    family = "tweedie"
    # The power stops short of the Poisson and the gamma.
    parameters = {"dispersion": priors.LogNormal(median=2, log_sd=1), "power": Uniform(1.05, 1.95)}

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm
        import pytensor.tensor as pt

        unit = self.unit

        def logp(catch: Any, log_mean: Any, dispersion: Any, power: Any) -> Any:
            positive = pt.switch(catch > 0, catch / unit, 1)
            series = log_series(positive, dispersion, power, pt, pt.gammaln)
            kernel = sum(_kernel(catch / unit, log_mean, dispersion, power, pt))
            return pt.switch(catch > 0, series - np.log(unit), 0) - kernel

        def random(*parameters: Any, rng: Any = None, size: Any = None) -> Any:
            log_mean, dispersion, power = parameters
            return unit * _draw_tweedie(log_mean, dispersion, power, rng, size)

        own = self.values(hyper)
        return pm.CustomDist.dist(eta[0] - np.log(unit), *own, logp=logp, random=random)

    def _series(self, dispersion: Any, power: Any) -> Floats:
        """Sum the series, which takes most of the time and is the same at every mean."""
        key, latest = np.append(dispersion, power).tobytes(), self.cache.get("series")
        if not latest or latest[0] != key:
            y = self.data["y"] / self.unit
            pairs = np.broadcast(dispersion, power)
            values = np.zeros((pairs.size, len(y)))
            for row, pair in zip(values, pairs, strict=True):
                row[y > 0] = log_series(y[y > 0], *pair) - np.log(self.unit)
            self.cache["series"] = latest = key, values if pairs.ndim else values[0]
        return np.asarray(latest[1])

    def _terms(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats, Any, Any]:
        dispersion, power = self.values(hyper)
        y, log_mean = self.data["y"] / self.unit, eta[0] - np.log(self.unit)
        return *_kernel(y, log_mean, dispersion, power), dispersion, power

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        of_catch, rate, *own = self._terms(eta, hyper)
        return self._series(*own) - of_catch - rate

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`."""
        of_catch, rate, dispersion, power = self._terms(eta, hyper)
        slope = (power - 1) * of_catch - (2 - power) * rate
        return self._series(dispersion, power) - of_catch - rate, slope[None]

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        of_catch, rate, _, power = self._terms(eta, hyper)
        return np.asarray((power - 1) ** 2 * of_catch + (2 - power) ** 2 * rate)[None, None]

    def sample(self, eta: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        dispersion, power = self.values(hyper)
        drawn = _draw_tweedie(eta[0] - np.log(self.unit), dispersion, power, rng)
        return np.asarray(self.unit * drawn)

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`. It sums over the Poisson count, within eight sds of its mean."""
        of_catch, rate, _, power = self._terms(eta, hyper)
        step = np.maximum(np.floor(np.sqrt(rate * (power - 1)) / 2), 1)
        reach = np.ceil((8 * np.sqrt(rate) + 8) / step)
        first, total = np.maximum(np.floor(rate) - reach * step, 1), np.exp(-rate)
        for number in range(int(2 * reach.max(initial=0))):
            count = first + number * step
            chance = step * np.exp(special.xlogy(count, rate) - rate - special.gammaln(count + 1))
            total += chance * special.gammainc(count * (2 - power) / (power - 1), of_catch)
        return np.minimum(total, 1)

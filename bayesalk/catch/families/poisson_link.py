r"""The Poisson link of a delta family (Thorson 2018, Can. J. Fish. Aquat. Sci. 75, 1369-1382).

The first predictor, with the offset, is the log of the number $n$ of groups of fish that a haul
expects to meet. The second is the log of the catch $w$ per group. Something is caught with
probability $p = 1 - e^{-n}$, and a positive catch has the mean $n w / p$. So the expected catch is
$n w$, and is in proportion to the effort.
"""

from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.catch.families.base import CatchFamily, Hyper
from bayesalk.lgm.likelihood import MAX_PREDICTOR, Likelihood, bounded_exp


def _linked(eta: Any, math: Any = np) -> tuple[Any, Any, Any]:
    """Return n, the log of p, and the predictor of a positive catch."""
    log_groups = math.maximum(eta[0], np.float64(-MAX_PREDICTOR))
    groups = bounded_exp(log_groups, math)
    log_chance = math.log(-math.expm1(-groups))
    return groups, log_chance, log_groups + eta[1] - log_chance


class PoissonLink(CatchFamily):
    """Presence and the size of a catch, as one likelihood of two linear predictors.

    `mean` takes the sum of the two. The delta `family` is given every row, with a usual catch in
    place of each 0, and what it says of those rows is not used.
    """

    def __init__(self, name: str, y: Floats, family: type[CatchFamily], unit: float) -> None:
        self._usual = np.exp(np.log(y[y > 0]).mean())
        self._family = family(f"{name}_positive", np.where(y > 0, y, self._usual), unit)
        Likelihood.__init__(self, **{**self._family.data, "y": y})
        self.name, self.priors = name, self._family.priors

    @property
    def original(self) -> CatchFamily:
        """The distribution of a positive catch, at these rows."""
        if "original" not in self.cache:
            self.cache["original"] = family = self._family.take(np.zeros(0, int))
            family.data = self._filled(self.data)
        return self.cache["original"]

    def _filled(self, data: Hyper, math: Any = np) -> dict[str, Any]:
        return {**data, "y": math.where(data["y"] > 0, data["y"], self._usual)}

    def _terms(self, eta: Floats) -> tuple[Any, Floats, Floats, Floats]:
        """Return whether each row has a catch, and `_linked`."""
        is_caught, (groups, log_chance, size) = self.data["y"] > 0, _linked(eta)
        return is_caught, groups, log_chance, np.where(is_caught, size, np.log(self._usual))[None]

    def distribution(self, eta: Any, data: Hyper, hyper: Hyper) -> Any:
        """See `Likelihood.distribution`."""
        import pymc as pm
        import pytensor.tensor as pt

        def logp(y: Any, first: Any, second: Any, *values: Any) -> Any:
            groups, log_chance, size = _linked([first, second], pt)
            size, own = (
                pt.where(y > 0, size, np.log(self._usual)),
                self._filled({**data, "y": y}, pt),
            )
            positive = self._family.distribution([size], own, self._named(values))
            return pt.where(y > 0, log_chance + pm.logp(positive, own["y"]), -groups)

        def random(*parameters: Any, rng: Any = None, size: Any = None) -> Any:
            first, second, *values = parameters
            both = np.array(
                [np.broadcast_to(each, size or first.shape) for each in (first, second)]
            )
            return self.sample(both, self._named(values), rng)

        return pm.CustomDist.dist(eta[0], eta[1], *self.values(hyper), logp=logp, random=random)

    def _named(self, values: Any) -> dict[str, Any]:
        return dict(zip(self.priors, values, strict=True))

    def log_density(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.log_density`."""
        is_caught, groups, log_chance, size = self._terms(eta)
        return np.where(is_caught, log_chance + self.original.log_density(size, hyper), -groups)

    def gradient(self, eta: Floats, hyper: Hyper) -> tuple[Floats, Floats]:
        """See `Likelihood.gradient`. The log of p has the slope n exp(-n) / p."""
        is_caught, groups, log_chance, size = self._terms(eta)
        value, [slope] = self.original.gradient(size, hyper)
        rise = groups * np.exp(-groups - log_chance)
        first = np.where(is_caught, rise + slope * (1 - rise), -groups)
        return np.where(is_caught, log_chance + value, -groups), np.array(
            [first, slope * is_caught]
        )

    def curvature(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `Likelihood.curvature`."""
        is_caught, groups, log_chance, size = self._terms(eta)
        [slope], rise = (
            self.original.gradient(size, hyper)[1],
            groups * np.exp(-groups - log_chance),
        )
        second = self.original.curvature(size, hyper)[0, 0] * is_caught
        mixed, bend = second * (1 - rise), rise * (groups + rise - 1)
        first = np.where(is_caught, bend * (1 - slope) + mixed * (1 - rise), groups)
        return np.array([[first, mixed], [mixed, second]])

    def sample(self, eta: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`."""
        _, log_chance, size = _linked(eta)
        is_caught = rng.random(size.shape) < np.exp(log_chance)
        return np.where(is_caught, self.original.sample(size[None], hyper, rng), 0)

    def mean(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.mean`."""
        return self._family.mean(eta, hyper)

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        is_caught, groups, log_chance, size = self._terms(eta)
        below = np.exp(log_chance) * self.original.cdf(size, hyper)
        return np.asarray(np.exp(-groups) + is_caught * below)

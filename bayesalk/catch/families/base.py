"""What every family of a catch model has, and the presence part that the delta families share."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.lgm.likelihood import Binomial, Likelihood, bounded_exp
from bayesalk.lgm.priors import Prior

Hyper = Mapping[str, Any]

FAMILIES: dict[str, type["CatchFamily"]] = {}
"""Every family that has been defined, by the name that ``family=`` takes."""

NODES = 7
"""The mean probability over more effects than this is taken by Gauss-Hermite quadrature."""


@dataclass(frozen=True)
class Uniform(Prior):
    """A uniform prior, for the shape of a family."""

    lower: float
    upper: float

    @property
    def bounds(self) -> tuple[float, float]:
        """See `Prior.bounds`."""
        return self.lower, self.upper

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        import pymc as pm

        return pm.Uniform.dist(*map(np.float64, self.bounds))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        return log_value - 2 * np.logaddexp(0, log_value)

    def __str__(self) -> str:
        return f"Uniform{self.bounds}"


class CatchFamily(Likelihood):
    """The distribution of a catch, given one linear predictor with the log link.

    Subclass it with a `family`, its `parameters` and a `distribution`. ``family=`` then takes that
    name. PyMC supplies the rest, but a fit is faster if the subclass states `log_density`,
    `gradient` and `curvature` in NumPy, as for any `lgm.Likelihood`.

    Attributes
    ----------
    family : str
        The name by which a model asks for it.
    parameters : dict
        The priors of its own parameters, such as a dispersion. `values` gives them in this order.
    is_delta : bool
        Whether it is for the positive catches alone, and presence has a part of its own.
    is_count : bool
        Whether the catch is a whole number.

    Examples
    --------
    >>> import pymc as pm
    >>> class Poisson(CatchFamily):
    ...     family, is_count = "poisson", True
    ...
    ...     def distribution(self, eta, data, hyper):
    ...         return pm.Poisson.dist(pm.math.exp(eta[0]))
    """

    family: ClassVar[str]
    parameters: ClassVar[Mapping[str, Prior]] = {}
    is_delta = False
    is_count = False

    def __init__(self, name: str, y: ArrayLike, unit: float = 1.0) -> None:
        """`unit` is a usual catch, for a family whose parameters would depend on the scale."""
        super().__init__(y, **({"log_y": np.log(y)} if self.is_delta else {}))
        self.name, self.unit = name, np.float64(unit)
        self.priors = {f"{name}_{own}": prior for own, prior in self.parameters.items()}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "family" in vars(cls):
            FAMILIES[cls.family] = cls

    def values(self, hyper: Hyper) -> list[Any]:
        """Return the values of the family's `parameters`."""
        return [hyper[name] for name in self.priors]

    def level(self, offset: Floats) -> float:
        """Return a usual value of the linear predictor without its offset, to centre its prior."""
        if self.is_delta:
            return float(np.mean(self.data["log_y"] - offset))
        return float(np.log(self.data["y"].mean() / np.exp(offset).mean()))

    def mean(self, eta: Floats, hyper: Hyper) -> Floats:
        """Return the expected value, from one linear predictor with no axis of its own."""
        return np.asarray(bounded_exp(eta))

    def mean_over(self, eta: Floats, effects: Floats, shares: Floats, hyper: Hyper) -> Floats:
        """Return `mean` as (row, draw), averaged over `effects` (level, draw) that add to `eta`."""
        return self.mean(eta + special.logsumexp(effects, axis=0, b=shares[:, None]), hyper)

    def sample(self, eta: Floats, hyper: Hyper, rng: np.random.Generator) -> Floats:
        """See `Likelihood.sample`. A draw of the prior can ask for more than an integer holds."""
        return super().sample(np.minimum(eta, 30) if self.is_count else eta, hyper, rng)

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """Return the probability of each row's observation or less."""
        import pymc as pm

        log_cdf = pm.logcdf(self.distribution(eta, self.data, hyper), self.data["y"])
        return np.asarray(np.exp(log_cdf.eval(mode="FAST_COMPILE")))


class Presence(Binomial, CatchFamily):
    """Whether anything was caught, with the logit link."""

    is_count = True

    def __init__(self, name: str, y: ArrayLike) -> None:
        Likelihood.__init__(self, **Binomial(y, ordered=True).data)
        self.name = name

    def level(self, offset: Floats) -> float:
        """See `CatchFamily.level`."""
        return 0.0 - float(offset.mean())

    def mean(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.mean`."""
        return np.asarray(1 / (1 + bounded_exp(-eta)))

    def mean_over(self, eta: Floats, effects: Floats, shares: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.mean_over`."""
        if len(shares) > NODES:
            middle, (nodes, weights) = shares @ effects, special.roots_hermitenorm(NODES)
            effects = middle + nodes[:, None] * np.sqrt(shares @ np.square(effects - middle))
            shares = weights / weights.sum()
        against = bounded_exp(-eta)
        pairs = zip(shares, bounded_exp(-effects), strict=True)
        return np.asarray(sum(share / (1 + against * factor) for share, factor in pairs))

    def cdf(self, eta: Floats, hyper: Hyper) -> Floats:
        """See `CatchFamily.cdf`."""
        return np.where(self.data["y"] > 0, 1, special.expit(-eta[0]))

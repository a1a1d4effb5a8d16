"""Priors. Each gives the same distribution to PyMC and in closed form."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError, require_choice

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class _Named(Settings):
    def __str__(self) -> str:
        given = self.model_dump(exclude={"prior"}, exclude_none=True)
        return f"{type(self).__name__}({', '.join(f'{k}={v:g}' for k, v in given.items())})"


@storable("normal prior")
class Normal(_Named):
    """A normal prior, for a coefficient."""

    prior: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat


class Prior(ABC):
    """The prior of a hyperparameter.

    The fit works on an unconstrained scale: the log of the distance from the lower bound, or the
    logit between two bounds. PyMC transforms its variables in the same way.
    """

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value."""
        return 0.0, np.inf

    @abstractmethod
    def distribution(self) -> Any:
        """Return the PyMC distribution, as from ``.dist``."""

    @abstractmethod
    def log_density(self, log_value: Any) -> Any:
        """Return the log density on the unconstrained scale."""

    def to_pymc(self, name: str) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        return pm.modelcontext(None).register_rv(self.distribution(), name)

    def constrain(self, value: Any, math: Any = np) -> Any:
        """Map from the unconstrained scale, in NumPy or in `pytensor.tensor`."""
        lower, upper = self.bounds
        rise = math.exp(value) if upper == np.inf else (upper - lower) / (1 + math.exp(-value))
        return lower + rise if lower else rise

    def unconstrain(self, value: Floats) -> Floats:
        """Map to the unconstrained scale."""
        lower, upper = self.bounds
        return np.log(value - lower) - (0 if upper == np.inf else np.log(upper - value))

    def grid(self) -> tuple[Floats, Floats]:
        """Return even steps over the unconstrained scale, and the probability of each."""
        points = np.linspace(-30, 30, 1201)
        for _ in range(2):
            density = self.log_density(points)
            first, last = np.flatnonzero(density >= density.max() - 20)[[0, -1]]
            points = np.linspace(points[max(first - 1, 0)], points[: last + 2][-1], len(points))
        return points, special.softmax(self.log_density(points))

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and sd on the unconstrained scale."""
        points, mass = self.grid()
        return float(mean := mass @ points), float(np.sqrt(mass @ (points - mean) ** 2))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from the prior."""
        points, mass = self.grid()
        return self.constrain(np.interp(rng.random(size), mass.cumsum() - mass / 2, points))


def _pymc() -> Any:
    import pymc

    return pymc


@storable("lognormal prior")
class LogNormal(_Named, Prior):
    """A prior whose logarithm is normal."""

    prior: Literal["lognormal"] = "lognormal"
    median: PositiveFloat
    log_sd: PositiveFloat

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return _pymc().LogNormal.dist(np.log(self.median), np.float64(self.log_sd))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        standard = (log_value - np.log(self.median)) / self.log_sd
        return -0.5 * standard**2 - np.log(self.log_sd) - LOG_ROOT_TWO_PI


@storable("half-normal prior")
class HalfNormal(_Named, Prior):
    """The positive half of a normal prior with mean 0."""

    prior: Literal["half-normal"] = "half-normal"
    sd: PositiveFloat

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return _pymc().HalfNormal.dist(np.float64(self.sd))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        relative = log_value - np.log(self.sd)
        return relative - 0.5 * np.exp(2 * relative) + np.log(2) - LOG_ROOT_TWO_PI


def _log_gamma(log_value: Any, shape: float, rate: float) -> Any:
    relative = log_value + np.log(rate)
    return shape * relative - np.exp(relative) - special.gammaln(shape)


@storable("exponential prior")
class Exponential(_Named, Prior):
    """An exponential prior."""

    prior: Literal["exponential"] = "exponential"
    mean: PositiveFloat

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return _pymc().Exponential.dist(scale=np.float64(self.mean))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        return _log_gamma(log_value, 1, 1 / self.mean)


@storable("gamma prior")
class Gamma(_Named, Prior):
    """A gamma prior, whose mean is ``shape / rate``."""

    prior: Literal["gamma"] = "gamma"
    shape: PositiveFloat
    rate: PositiveFloat

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return _pymc().Gamma.dist(np.float64(self.shape), np.float64(self.rate))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        return _log_gamma(log_value, self.shape, self.rate)


@storable("pc prior")
class PenalisedComplexity(_Named, Prior):
    """The prior under which an sd lies `above` a value, or a range `below` one, with `probability`.

    The sd is then exponential (Simpson et al. 2017), and so is the inverse of the range of a field
    in two dimensions (Fuglstad et al. 2019).
    """

    prior: Literal["pc"] = "pc"
    above: PositiveFloat | None = None
    below: PositiveFloat | None = None
    probability: float = Field(gt=0, lt=1)

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("Give above for an sd, or below for a range, and not both")
        return self

    @property
    def _rate(self) -> float:
        return -np.log(self.probability) * (self.below or 1) / (self.above or 1)

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return (_pymc().Gamma if self.above else _pymc().InverseGamma).dist(1.0, self._rate)

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        return _log_gamma(log_value if self.above else -log_value, 1, self._rate)


@storable("beta prior")
class Beta(_Named, Prior):
    """A beta prior, for a correlation or another share between 0 and 1."""

    prior: Literal["beta"] = "beta"
    alpha: PositiveFloat
    beta: PositiveFloat

    @property
    def bounds(self) -> tuple[float, float]:
        """See `Prior.bounds`."""
        return 0.0, 1.0

    def distribution(self) -> Any:
        """See `Prior.distribution`."""
        return _pymc().Beta.dist(np.float64(self.alpha), np.float64(self.beta))

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        total = (self.alpha + self.beta) * np.logaddexp(0, log_value)
        return self.alpha * log_value - total - special.betaln(self.alpha, self.beta)


PositivePrior: TypeAlias = Annotated[
    LogNormal | Exponential | HalfNormal | Gamma | PenalisedComplexity, Field(discriminator="prior")
]


class FromPyMC(Prior):
    """A scalar PyMC distribution of positive values, such as ``pm.Gamma.dist(2, 4)``."""

    def __init__(self, distribution: Any, name: str) -> None:
        import pymc as pm
        import pytensor
        import pytensor.tensor as pt
        from pymc.distributions.transforms import _default_transform
        from pymc.printing import str_for_dist

        self._distribution = distribution
        node: Any = getattr(distribution, "owner", None)
        transform: Any = _default_transform(node.op, distribution) if node else None
        ends = [np.nan] * 2
        if node and transform and not distribution.ndim and not distribution.name:
            ends = transform.backward(pt.constant([-1e4, 1e4], dtype="float64"), *node.inputs)
            with np.errstate(all="ignore"):
                ends = ends.eval(mode="FAST_COMPILE")
        if not 0 <= ends[0] < ends[1]:
            raise InputError(
                f"The prior of {name} must be a continuous distribution of one positive value, "
                "made with .dist, such as pm.Gamma.dist(alpha=2, beta=4)."
            )
        self._bounds, self._text = (float(ends[0]), float(ends[1])), str_for_dist(distribution)
        value = pt.dvector()
        density = pm.logp(distribution, transform.backward(value, *node.inputs))
        density += transform.log_jac_det(value, *node.inputs)
        # Interpreted, as compiling would take longer than the fit.
        self._density = pytensor.function([value], density, mode="FAST_COMPILE")

    @property
    def bounds(self) -> tuple[float, float]:
        """See `Prior.bounds`."""
        return self._bounds

    def distribution(self) -> Any:
        """See `Prior.distribution`. Each graph gets a variable of its own."""
        from pymc.distributions.shape_utils import change_dist_size

        return change_dist_size(self._distribution, (), expand=True)

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        with np.errstate(all="ignore"):
            density = self._density(np.ravel(log_value).astype(float))
        return np.nan_to_num(density, nan=-1e300, neginf=-1e300).reshape(np.shape(log_value))

    def __str__(self) -> str:
        return self._text


@storable("tabulated prior")
class Tabulated(Settings, Prior):
    """Any prior as a table on the unconstrained scale, which is how a saved fit keeps it."""

    text: str
    lower: float
    upper: float | None
    points: tuple[float, ...]
    densities: tuple[float, ...]

    @classmethod
    def of(cls, prior: Prior) -> "Tabulated":
        """Tabulate a prior."""
        points, (lower, upper) = prior.grid()[0][::4], prior.bounds
        return cls(
            text=str(prior),
            lower=lower,
            upper=upper if upper < np.inf else None,
            points=tuple(points),
            densities=tuple(prior.log_density(points)),
        )

    @property
    def bounds(self) -> tuple[float, float]:
        """See `Prior.bounds`."""
        return self.lower, self.upper or np.inf

    def distribution(self) -> Any:
        """Refuse, as the distribution itself is not kept."""
        raise InputError(f"The prior {self} comes from a saved fit. Give the distribution again.")

    def log_density(self, log_value: Any) -> Any:
        """See `Prior.log_density`."""
        return np.interp(log_value, self.points, self.densities, -1e300, -1e300)

    def __str__(self) -> str:
        return self.text


def with_changes(priors: Mapping[str, Prior], changes: Mapping[str, Any]) -> dict[str, Prior]:
    """Replace some priors, each by a `Prior` or a PyMC distribution."""
    result = dict(priors)
    for name, given in changes.items():
        require_choice("hyperparameter", name, priors)
        result[name] = given if isinstance(given, Prior) else FromPyMC(given, name)
        upper = priors[name].bounds[1] if isinstance(priors[name], Prior) else np.inf
        if result[name].bounds[1] > upper:
            raise InputError(f"{name} cannot exceed {upper:g}. Give it a prior that ends there.")
    return result

"""Prior families. Each gives the same distribution to PyMC and in closed form."""

from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import Field, PositiveFloat

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings

LOG_ROOT_TWO_PI = 0.5 * float(np.log(2 * np.pi))


class Normal(Settings):
    """A normal prior, for a coefficient."""

    prior: Literal["normal"] = "normal"
    mean: float
    sd: PositiveFloat

    def __str__(self) -> str:
        return f"Normal(mean={self.mean:g}, sd={self.sd:g})"


class LogNormal(Settings):
    """A prior whose logarithm is normal."""

    prior: Literal["lognormal"] = "lognormal"
    median: PositiveFloat
    log_sd: PositiveFloat

    def to_pymc(self, name: str) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        return pm.LogNormal(name, mu=np.log(self.median), sigma=np.float64(self.log_sd))

    def log_density(self, log_value: float) -> float:
        """Return the log density of the variable's logarithm."""
        standard = (log_value - np.log(self.median)) / self.log_sd
        return float(-0.5 * standard**2 - np.log(self.log_sd) - LOG_ROOT_TWO_PI)

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and sd of the variable's logarithm."""
        return float(np.log(self.median)), self.log_sd

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from the prior."""
        return rng.lognormal(np.log(self.median), self.log_sd, size)

    def __str__(self) -> str:
        return f"LogNormal(median={self.median:g}, log_sd={self.log_sd:g})"


class Exponential(Settings):
    """The penalised-complexity prior of a standard deviation (Simpson et al. 2017)."""

    prior: Literal["exponential"] = "exponential"
    mean: PositiveFloat

    def to_pymc(self, name: str) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        return pm.Exponential(name, scale=np.float64(self.mean))

    def log_density(self, log_value: float) -> float:
        """Return the log density of the variable's logarithm."""
        relative = log_value - np.log(self.mean)
        return float(relative - np.exp(relative))

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and sd of the variable's logarithm."""
        return float(np.log(self.mean) - np.euler_gamma), float(np.pi / np.sqrt(6))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from the prior."""
        return rng.exponential(self.mean, size)

    def __str__(self) -> str:
        return f"Exponential(mean={self.mean:g})"


class HalfNormal(Settings):
    """The positive half of a normal prior with mean 0."""

    prior: Literal["half-normal"] = "half-normal"
    sd: PositiveFloat

    def to_pymc(self, name: str) -> Any:
        """Add the variable to the current PyMC model."""
        import pymc as pm

        return pm.HalfNormal(name, sigma=np.float64(self.sd))

    def log_density(self, log_value: float) -> float:
        """Return the log density of the variable's logarithm."""
        relative = log_value - np.log(self.sd)
        return float(relative - 0.5 * np.exp(2 * relative) + np.log(2) - LOG_ROOT_TWO_PI)

    @property
    def log_moments(self) -> tuple[float, float]:
        """The mean and sd of the variable's logarithm."""
        return float(np.log(self.sd) - (np.euler_gamma + np.log(2)) / 2), float(np.pi / np.sqrt(8))

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw from the prior."""
        return np.abs(rng.normal(0, self.sd, size))

    def __str__(self) -> str:
        return f"HalfNormal(sd={self.sd:g})"


PositivePrior: TypeAlias = Annotated[
    LogNormal | Exponential | HalfNormal, Field(discriminator="prior")
]

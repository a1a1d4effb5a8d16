"""The nested Laplace approximation (Tierney and Kadane 1986; Rue, Martino and Chopin 2009).

The latent coefficients are integrated out, and the few hyperparameters are taken to the mode of
what remains.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.inference.bfgs import Objective, maximise
from bayesalk.inference.precision import BlockPrecision

MAX_NEWTON_STEPS = 30
MAX_OUTER_STEPS = 100
TIGHT, LOOSE = 1e-7, 0.05
"""Squared distances from a latent mode, in posterior sds summed over all coefficients, that count
as none: where the marginal is differentiated, and where it only weights a point."""
HYPER_TOLERANCE = 0.1
"""The distance from the hyperparameters' mode, in posterior sds, that counts as converged."""
MAX_HYPER_SD = 3.0


class Target(ABC):
    """A joint posterior of hyperparameters and latent coefficients, both unconstrained.

    A method that takes a `precision` is given one that `Target.precision` returned.
    """

    hyper_start: Floats
    latent_start: Floats
    can_transport = True
    """Whether `transport` gives valid draws, so that the hyperparameters' can be smoothed."""

    @abstractmethod
    def log_density(self, hyper: Floats) -> Objective:
        """Return the joint log density and its gradient, as a function of the latent vector."""

    @abstractmethod
    def precision(self, hyper: Floats, latent: Floats) -> BlockPrecision:
        """Return the negative Hessian by the latent vector."""

    @abstractmethod
    def marginal_gradient(self, hyper: Floats, mode: Floats, precision: Any) -> Floats:
        """Return the gradient of `Conditional.log_marginal` by the hyperparameters."""

    @abstractmethod
    def changes_by_block(
        self, hyper: Floats, base: Floats, precision: Any, offsets: Floats
    ) -> Floats:
        """Return how `log_density` changes as one block moves by its part of a row of `offsets`.

        The blocks are the precision's. The result has a row for each, with the moves by the
        offsets and then the moves by their negatives.
        """

    def expected_log_density(
        self, hyper: Floats, precision: Any, rng: np.random.Generator
    ) -> Objective:
        """Return `log_density` averaged over a Gaussian, as a function of the Gaussian's mean."""
        return self.log_density(hyper)

    def information(self, hyper: Floats, mode: Floats, precision: Any) -> Floats:
        """Return a positive definite guess at the marginal's curvature, to guide a search."""
        return 10 * np.eye(len(hyper))

    def effective_parameters(self, precision: Any) -> Floats:
        """Return how many coefficients the data determine in each block, or 0 if not known."""
        return np.zeros(len(precision.positions))

    def remainders(self, point: "Conditional", mean: Floats, offsets: Floats, most: int) -> Floats:
        """Split the log importance weights of a Gaussian's draws among runs of the observations.

        The draws are `mean` plus the rows of `offsets`, and then less them. The result has a row
        for each run, which determines at `most` so many parameters. It is only asked of a target
        that has `effective_parameters`.
        """
        raise NotImplementedError

    def transport(self, precision: Any, mean: Floats, latent: Floats, hyper: Floats) -> Floats:
        """Carry rows of latent draws from one Gaussian to nearby rows of hyperparameters."""
        return latent

    def guess(self, precision: Any, hyper: Floats) -> BlockPrecision:
        """Return a stand-in for the precision at other hyperparameters, to guide a search."""
        return precision


@dataclass(frozen=True)
class Conditional:
    """The Gaussian at the latent mode, for given hyperparameters."""

    hyper: Floats
    mode: Floats
    precision: BlockPrecision
    log_marginal: float
    converged: bool

    def without_precision(self) -> "Conditional":
        """Return the point without its factorisation, which `restored` makes again."""
        return replace(self, precision=None)  # type: ignore[arg-type]

    def restored(self, target: Target) -> "Conditional":
        """Return the point with its factorisation."""
        return replace(self, precision=self.precision or target.precision(self.hyper, self.mode))

    @property
    def log_volume(self) -> float:
        """What `log_marginal` adds to the joint density at the mode."""
        return _log_volume(self.precision, len(self.mode))


def _log_volume(precision: BlockPrecision, size: int) -> float:
    return float(size * np.log(2 * np.pi) - precision.log_determinant) / 2


@dataclass(frozen=True)
class Approximation:
    """The hyperparameters' mode, and their covariance from the curvature there."""

    centre: Conditional
    covariance: Floats
    converged: bool


def conditional(
    target: Target, hyper: Floats, near: Conditional | None = None, tolerance: float = TIGHT
) -> Conditional:
    """Find the latent mode, and integrate the latent vector out by Laplace's method.

    The search starts from the mode and the curvature of `near`, if that is given.
    """
    log_density, latent = target.log_density(hyper), near.mode if near else target.latent_start
    precision = near.precision if near else target.precision(hyper, latent)
    if near and (near.hyper != hyper).any():
        [latent] = target.transport(precision, latent, latent[None], hyper[None])
        precision = target.guess(precision, hyper)
    for _ in range(MAX_NEWTON_STEPS):
        latent, _ = maximise(log_density, latent, precision, tolerance / 2, steps=12)
        del precision  # Or the old factorisation would be held while the new one is made.
        precision = target.precision(hyper, latent)
        value, gradient = log_density(latent)
        if converged := bool(gradient @ precision.solve(gradient) < tolerance):
            break
    log_marginal = value + _log_volume(precision, len(latent))
    return Conditional(hyper, latent, precision, log_marginal, converged and precision.exact)


def _gradient(target: Target, point: Conditional) -> Floats:
    return target.marginal_gradient(point.hyper, point.mode, point.precision)


def search(target: Target, tolerances: Sequence[float] = (10, 1e-4)) -> tuple[Conditional, Floats]:
    """Return the mode of the hyperparameters' marginal posterior, and the gradient there.

    Each of the `tolerances` is a squared distance in posterior sds. What the search learned of the
    curvature far from the mode would mislead it near there, so it starts anew for each.
    """
    best = conditional(target, target.hyper_start)
    if not len(best.hyper):
        return best, np.zeros(0)
    gradient = _gradient(target, best)

    def marginal(hyper: Floats) -> tuple[float, Floats]:
        nonlocal best, gradient
        if (hyper == best.hyper).all():
            return best.log_marginal, gradient
        point = conditional(target, hyper.copy(), best)
        if not point.log_marginal > best.log_marginal:
            return point.log_marginal, _gradient(target, point)
        best = point
        return best.log_marginal, (gradient := _gradient(target, best))

    def solve(vector: Floats) -> Floats:
        return np.linalg.solve(target.information(best.hyper, best.mode, best.precision), vector)

    # Short steps keep the search where the latent mode can be found from the last one.
    guess: Any = SimpleNamespace(solve=solve)
    for tolerance in tolerances:
        maximise(marginal, best.hyper, guess, tolerance, MAX_OUTER_STEPS, reach=1)
    return best, gradient


def approximate(target: Target) -> Approximation:
    """Find the mode of the hyperparameters' marginal posterior, and its curvature."""
    (best, gradient), step = search(target), 0.02
    if not len(gradient):
        return Approximation(best, np.zeros((0, 0)), best.converged)
    steps = step * np.eye(len(gradient))
    nearby = [_gradient(target, conditional(target, best.hyper + h, best)) for h in steps]
    curvature = (gradient - np.array(nearby)) / step
    values, axes = np.linalg.eigh((curvature + curvature.T) / 2)
    covariance = axes / np.maximum(values, MAX_HYPER_SD**-2) @ axes.T
    at_peak = values.min() > 0 and gradient @ covariance @ gradient < HYPER_TOLERANCE**2
    return Approximation(best, covariance, bool(best.converged and at_peak))

"""A quicker Laplace fit, for a series whose many hauls fix the hyperparameters closely.

The full fit computes the coefficients' Gaussian at some forty values of the hyperparameters. This
one computes it at their mode alone, corrects it for skewness as the full fit does, and carries its
draws to normal draws of the unconstrained hyperparameters.
"""

import time
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.inference import laplace
from bayesalk.inference.diagnostics import Run
from bayesalk.inference.draws import draw
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.target import RegressionTarget

FARTHEST = 3.0
"""A draw of a hyperparameter stays within so many sds of the mode."""


@dataclass
class _Held:
    """Stands in for `IndependentPriors`, with nothing left to estimate."""

    held: dict[str, Any]
    start: Floats = field(default_factory=lambda: np.zeros(0))

    def values(self, hyper: Floats) -> dict[str, Any]:
        return self.held

    def log_density(self, hyper: Floats) -> float:
        return 0.0


def with_normal_hyperparameters(
    definition: Regression, seed: int, draws: int, chains: int, skew_correction: bool
) -> Posterior:
    """Fit a regression, with the arguments of `Model.fit`."""
    started, target, rng = time.perf_counter(), definition.target(), np.random.default_rng(seed)
    fitted, values = laplace.approximate(target), definition.hyperprior.values
    centre, held = fitted.centre, _Held(values(fitted.centre.hyper))
    at_mode = laplace.Approximation(
        replace(centre, hyper=held.start), np.zeros((0, 0)), fitted.converged
    )
    conditional = RegressionTarget(target.designs, target.groups, held)
    drawn = draw(conditional, at_mode, draws * chains, rng, skew_correction)
    normals = rng.normal(size=(draws * chains, len(centre.hyper))).clip(-FARTHEST, FARTHEST)
    hyper = centre.hyper + normals @ np.linalg.cholesky(fitted.covariance).T
    precision: Any = centre.precision
    latent = target.transport(precision, drawn.latent.mean(axis=0), drawn.latent, hyper)
    diagnostics: dict[str, Any] = drawn.diagnostics | {"hyper_ess": None}
    run = Run(
        method="laplace",
        seed=seed,
        chains=chains,
        edited=False,
        seconds=time.perf_counter() - started,
        skew_correction=skew_correction,
        mode={name: float(value) for name, value in held.held.items()},
        **diagnostics,
    )
    return Posterior(run, definition.variables(values(hyper), latent))

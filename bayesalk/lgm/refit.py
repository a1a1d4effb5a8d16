"""Refitting the coefficients to other weights on the data, with the hyperparameters held.

The hyperparameters stay at their posterior mean, on the unconstrained scale. So a refit is one
Newton search from the whole fit's mode, and costs a small part of a fit.
"""

import zlib
from collections.abc import Collection, Iterable
from functools import cached_property

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, warn
from bayesalk.inference import laplace
from bayesalk.inference.bfgs import Objective, maximise
from bayesalk.inference.draws import corrected_mean, is_large
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.likelihood import Likelihood
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.regression import Regression

TOLERANCE, MAX_STEPS = 1e-2, 300


def why_no_refit(definition: Definition, posterior: Posterior) -> str:
    """Return why a part cannot be refitted, or nothing if it can."""
    if posterior.run.edited:
        return "A fit of an edited pymc_model cannot be refitted. Fit it unedited."
    if not definition.is_linear:
        return "A model that only NUTS can fit cannot be refitted. Choose one that Laplace can fit."
    if not isinstance(definition, Regression):
        return (
            "Only a regression can be refitted to weights. Use the model's own "
            "methods, such as StockModel.retrospective, or make a model of the other data."
        )
    return ""


class Refitter:
    """Refits one part. It keeps no draws, so it is small enough to send to workers.

    Attributes
    ----------
    definition : Regression
    hyper : ndarray
        The unconstrained hyperparameters that are held.
    """

    def __init__(self, definition: Regression, posterior: Posterior) -> None:
        if reason := why_no_refit(definition, posterior):
            raise InputError(reason)
        self.definition, self._run, draws = definition, posterior.run, posterior.variables
        means = (prior.unconstrain(draws[name]).mean() for name, prior in definition.priors.items())
        self.hyper: Floats = np.fromiter(means, float)
        self._start = laplace.conditional(definition.target(), self.hyper)

    @cached_property
    def _shift(self) -> Floats:
        """How far the whole fit's mean lies from its mode."""
        start, rng = self._start, np.random.default_rng(0)
        return corrected_mean(self.definition.target(), start, 0, rng) - start.mode

    def _variables(self, latent: Floats) -> dict[str, Floats]:
        held = self.definition.hyperprior.values(np.tile(self.hyper, (len(latent), 1)))
        return self.definition.variables(held, latent)

    def _warn_unless(self, converged: bool) -> None:
        if not converged:
            warn(f"{self.definition.title}: a refit did not converge, and is inexact.")

    def posterior(self, weights: Floats, pairs: int) -> Posterior:
        """Return pairs of opposite draws from the coefficients' Gaussian.

        Every refit takes the same random numbers, so that they cancel in a comparison. Each part
        has its own, or the draws of two parts would rise and fall together.
        """
        target = self.definition.target_for(self.definition.likelihood_for(weights))
        is_corrected, start = self._run.skew_correction is not False, self._start
        shift = self._shift if is_corrected else 0
        if is_large(start):
            self._start = start.without_precision()
        point = laplace.conditional(target, self.hyper, start.restored(target), TOLERANCE)
        rng = np.random.default_rng(zlib.crc32(self.definition.observed_name.encode()))
        self._warn_unless(point.converged)
        steps = point.precision.correlate(rng.normal(size=(pairs, len(point.mode))))
        mean = corrected_mean(target, point, shift, rng) if is_corrected else point.mode
        own = {"method": "laplace", "chains": 1, "converged": point.converged}
        variables = self._variables(mean + np.vstack([steps, -steps]))
        return Posterior(self._run.model_copy(update=own), variables)

    def modes(
        self,
        replicates: Iterable[Likelihood],
        typical: Likelihood,
        redrawn: Collection[str] = (),
        rng: np.random.Generator | None = None,
    ) -> dict[str, Floats]:
        """Return the variables at the mode of each replicate of the data, as if they were draws.

        Parameters
        ----------
        replicates : iterable of Likelihood
        typical : Likelihood
            The replicates' mean. Its curvature starts each search well, however thin they are.
        redrawn : collection of str
            With `rng`, the terms whose prior mean each replicate draws from their prior. For a
            Gaussian model, resampled data and a resampled prior mean together give the
            posterior's variance (Papandreou and Yuille 2010), where the data alone leave out the
            error of shrinking towards the prior.
        rng : Generator, optional
        """
        definition, modes = self.definition, []
        start = laplace.conditional(
            definition.target_for(typical), self.hyper, self._start, laplace.LOOSE
        )
        moved = [d.positions for d in definition.designs if d.term.name in redrawn]
        for likelihood in replicates:
            objective = definition.target_for(likelihood).log_density(self.hyper)
            if rng and moved:
                mean, at = np.zeros(len(start.mode)), np.concatenate(moved, axis=None)
                mean[at] = rng.normal(size=len(at))
                objective = _with_prior_mean(objective, mean)
            mode, converged = maximise(objective, start.mode, start.precision, TOLERANCE, MAX_STEPS)
            self._warn_unless(converged)
            modes.append(mode)
        # With no spread, a level without data takes the mode of its effect too.
        still = {name: np.zeros(len(modes)) for name in definition.priors if name.endswith("_sd")}
        return self._variables(np.array(modes)) | still


def _with_prior_mean(log_density: Objective, mean: Floats) -> Objective:
    """Move the standard normal prior of the latent vector to another mean."""

    def moved(latent: Floats) -> tuple[float, Floats]:
        value, gradient = log_density(latent)
        return value + float(mean @ latent), gradient + mean

    return moved

"""Refitting a shared key to other otoliths, with the hyperparameters held at the fit's."""

from collections.abc import Iterator

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.errors import warn
from bayesalk.inference import laplace
from bayesalk.inference.bfgs import Objective, maximise
from bayesalk.keys.model.key import REFIT_TOLERANCE, mode_at_mean
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.lgm.posterior import Posterior

MAX_STEPS = 300


class SharedRefit:
    """Takes the coefficients of all surveys together to their mode.

    Attributes
    ----------
    definition : SharedDefinition
    """

    def __init__(self, definition: SharedDefinition, posterior: Posterior) -> None:
        self.definition, self._start = definition, mode_at_mean(definition, posterior)
        own = [d.positions for d in definition.designs if d.term.name in definition.departures]
        self._departures = np.concatenate([np.zeros(0, int), *own], axis=None)

    def _target(self, counts: Floats) -> laplace.Target:
        return self.definition.target_for(self.definition.likelihood_of(counts))

    def variables(
        self, counts: Floats, rng: np.random.Generator | None = None
    ) -> dict[str, Floats]:
        """Return the mode for each replicate of `counts`, which are (cell, age, replicate).

        A year with few otoliths is pulled towards the others, and no resampling of otoliths shows
        the error of that. With `rng`, each replicate's prior mean of the years' departures is
        drawn from their prior, which adds it: for a Gaussian model, resampled data and a resampled
        prior mean together give the posterior's variance (Papandreou and Yuille 2010).
        """
        hyper = self._start.hyper
        modes = np.array([*self._modes(counts, rng)])
        values = self.definition.hyperprior.values(np.tile(hyper, (len(modes), 1)))
        # With no spread, a haul without otoliths takes the mode of its effect too.
        still = {name: np.zeros(len(modes)) for name in values if name.endswith("_sd")}
        return self.definition.variables(values, modes) | still

    def _modes(self, counts: Floats, rng: np.random.Generator | None) -> Iterator[Floats]:
        # The curvature at the replicates' mean starts each search well, however thin they are.
        hyper, mean = self._start.hyper, self._target(counts.mean(axis=2))
        start = laplace.conditional(mean, hyper, self._start, laplace.LOOSE)
        for replicate in counts.transpose(2, 0, 1):
            prior_mean = np.zeros(len(start.mode))
            if rng:
                prior_mean[self._departures] = rng.normal(size=len(self._departures))
            objective = _with_prior_mean(self._target(replicate).log_density(hyper), prior_mean)
            mode, converged = maximise(
                objective, start.mode, start.precision, REFIT_TOLERANCE, MAX_STEPS
            )
            if not converged:
                warn(f"{self.definition.title}: a refit did not converge, and is inexact.")
            yield mode


def _with_prior_mean(log_density: Objective, mean: Floats) -> Objective:
    """Move the standard normal prior of the latent vector to another mean."""

    def moved(latent: Floats) -> tuple[float, Floats]:
        value, gradient = log_density(latent)
        return value + float(mean @ latent), gradient + mean

    return moved

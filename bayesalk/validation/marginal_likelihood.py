"""The probability of the data under a model, and how many coefficients the data determine."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayesalk.inference import laplace
from bayesalk.inference.hyperparameters import balanced_normals
from bayesalk.lgm.fit import Fit

PAIRS = 16
"""The hyperparameters are integrated over at so many pairs of opposite points."""


class MarginalLikelihood(NamedTuple):
    """The log marginal likelihood, its Monte Carlo variance, and the effective parameters."""

    log: float
    variance: float
    parameters: float
    converged: bool


def marginal_likelihood(part: Fit, rng: np.random.Generator) -> MarginalLikelihood:
    """Integrate the coefficients out by Laplace's method, and the hyperparameters by importance.

    The points come from the normal with the mean and covariance of the unconstrained draws. The
    effective number of parameters is the trace of the hat matrix at that mean.
    """
    definition, variables = part.definition, part.posterior.variables
    target, size = definition.target(), len(definition.priors)
    draws = np.array([prior.unconstrain(variables[k]) for k, prior in definition.priors.items()])
    centre = laplace.conditional(target, draws.mean(axis=1) if size else np.zeros(0))
    parameters = float(target.effective_parameters(centre.precision).sum())
    if not size:
        return MarginalLikelihood(centre.log_marginal, 0.0, parameters, centre.converged)
    values, axes = np.linalg.eigh(np.atleast_2d(np.cov(draws)))
    normals = balanced_normals(max(PAIRS, size + 2), size, rng)
    log_weights = np.log(values).sum() / 2 - stats.norm.logpdf(normals).sum(axis=1)
    converged = centre.converged
    for number, hyper in enumerate(centre.hyper + normals @ (axes * np.sqrt(values)) @ axes.T):
        point = laplace.conditional(target, hyper, centre, laplace.LOOSE / 50)
        log_weights[number] += point.log_marginal
        converged &= point.converged
    pairs = special.softmax(log_weights).reshape(2, -1).sum(axis=0)
    log = float(special.logsumexp(log_weights, b=1 / len(normals)))
    return MarginalLikelihood(log, float(pairs.var(ddof=1) * len(pairs)), parameters, converged)

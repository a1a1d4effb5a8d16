r"""Widening an index's posterior where the catches that decide it vary more than the family allows.

A family has one dispersion for all hauls, but an index hangs on the few places where fish are
dense. To first order, haul $i$ moves the log index by $a_i s_i$, where $a_i$ is the posterior
covariance of the log index with the haul's linear predictor, and $s_i$ is its score. The posterior
takes the variance of $s_i$ to be the curvature $w_i$. The sandwich estimate (White 1982) takes it
to be $s_i^2 / (1 - h_i)$, with the leverage $h_i$, and so adds

$$\sum_i a_i^2 \left( s_i^2 / (1 - h_i) - w_i \right).$$

A few hauls decide that sum, so $a_i$ and $h_i$ come from the posterior's curvature, not its draws.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk.catch.linearised import Linearised
from bayesalk.catch.prediction import Drawn
from bayesalk.index.estimates import mean_error
from bayesalk.index.intervals import ratio

MAX_LEVERAGE = 0.9
MOST_CHANCE = 4
"""In Monte Carlo errors. A larger gap shows a posterior that is not normal, or an edit."""
SKEWED = 1.5
"""An index whose posterior mean is so many times its median rests on a few extreme draws."""


def variance_factors(
    parts: Sequence[Drawn], linear: Sequence[Linearised], years: Sequence[int]
) -> Floats:
    """Return the sandwich's factors on the variance of the log index, as (year, area).

    A year that happened to miss the large catches looks steadier than it is. So each takes the
    mean factor of all years unless its own is greater, and none is below 1.
    """
    added = np.zeros_like(variance := sum(own.variance for own in linear))
    for (part, draws), own in zip(parts, linear, strict=True):
        family, eta = part.likelihood.take(own.rows), own.eta
        hyper = {name: draws[name].mean() for name in family.priors}
        score, curvature = family.gradient(eta, hyper)[1], family.curvature(eta, hyper)
        if part.weights is not None:
            score, curvature = part.weights[own.rows] * score, part.weights[own.rows] * curvature
        # A row of a year without an index has no covariance, and adds nothing.
        year = pd.Index(years).get_indexer(part.data["year"])[own.rows].clip(0)
        added += sum_by(year, _excess(score.T, curvature.T, own), len(years))
    factors = 1 + ratio(added, np.asarray(variance))
    usual = factors[np.isin(years, parts[0].part.layout.years)].mean(axis=0)
    return np.asarray(np.maximum(factors, np.maximum(usual, 1)))


def _excess(score: Floats, curvature: Floats, own: Linearised) -> Floats:
    """Return what each row adds, as (row, area). With two predictors, the leverage is a matrix."""
    leverage, axes = np.linalg.eig(curvature @ own.eta_variance)
    along = np.linalg.solve(axes, score[..., None])
    freed = axes @ (along / np.sqrt(1 - np.minimum(leverage.real, MAX_LEVERAGE))[..., None])
    assumed = (own.covariance @ curvature * own.covariance).sum(axis=2)
    return np.asarray(np.square(own.covariance @ freed.real)[..., 0] - assumed)


def without_chance(
    parts: Sequence[Drawn], linear: Sequence[Linearised], sums: Floats
) -> tuple[Floats, Floats]:
    """Return factors that take most of the chance out of the variance of the log of `sums`.

    The linearised log index, less what the hyperparameters explain of it, has a known variance. So
    it is a control variate: where its draws happen to spread too far, so do those of the index.
    No factor is further from 1 than chance can explain. Second comes the Monte Carlo error that
    the sd of the log draws then has, as a share of it.
    """
    hyper = [p.unconstrain(draws[name]) for part, draws in parts for name, p in part.priors.items()]
    known = np.column_stack([np.ones(len(sums)), *hyper])
    control = sum(own.draws for own in linear)
    control -= np.tensordot(known, np.tensordot(np.linalg.pinv(known), control, 1), 1)
    control = control**2 * len(sums) / max(len(sums) - known.shape[1], 1)
    control -= sum(own.variance for own in linear)
    squares = np.square(np.log(sums) - np.log(sums).mean(axis=0))
    squares /= squares.mean(axis=0)
    control *= ratio((control * (squares - 1)).mean(axis=0), control.var(axis=0))
    by_chance = MOST_CHANCE * mean_error(control)
    factors = np.exp(-np.clip(control.mean(axis=0), -by_chance, by_chance))
    is_held = np.abs(control.mean(axis=0)) > by_chance
    return factors, mean_error(np.where(is_held, squares, squares - control)) / 2


def widened(sums: Floats, factors: Floats) -> Floats:
    """Multiply the variance of the log of draws by `factors`.

    The log draws are lowered by half of the added variance, which keeps a lognormal mean. They are
    lowered by at most the log of `SKEWED`, since a mean beyond that rests on a few of them.
    """
    logs = np.log(sums)
    lowered = np.minimum((factors - 1) * logs.var(axis=0) / 2, np.log(SKEWED))
    return np.asarray(sums * np.exp((np.sqrt(factors) - 1) * (logs - logs.mean(axis=0)) - lowered))

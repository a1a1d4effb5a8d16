r"""Widening an index's posterior where the catches that decide it vary more than the family allows.

A family has one dispersion for all hauls, but an index hangs on the few places where fish are
dense. To first order, haul $i$ moves the log index by $a_i s_i$, where $a_i$ is the posterior
covariance of the log index with the haul's linear predictor, and $s_i$ is its score. The posterior
takes the variance of $s_i$ to be the curvature $w_i$. The sandwich estimate (White 1982) takes it
to be $s_i^2 / (1 - h_i)$, with the leverage $h_i$, and so adds

$$\sum_i a_i^2 \left( s_i^2 / (1 - h_i) - w_i \right).$$
"""

from collections.abc import Sequence

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.catch.prediction import Drawn
from bayesalk.index.intervals import ratio
from bayesalk.lgm.regression import chunks

MAX_LEVERAGE = 0.9
SKEWED = 1.5
"""An index whose posterior mean is so many times its median rests on a few extreme draws."""


def variance_factors(parts: Sequence[Drawn], sums: Floats, years: Sequence[int]) -> Floats:
    """Return factors on the variance of the log of `sums` (draw, year, area), as (year, area).

    A year that happened to miss the large catches looks steadier than it is. So each takes the
    mean factor of all years unless its own is greater, and none is below 1.
    """
    logs = np.log(sums)
    logs -= logs.mean(axis=0)
    added = np.zeros(sums.shape[1:])
    for part, draws in parts:
        hyper = {name: draws[name].mean() for name in part.likelihood.priors}
        order = np.argsort(part.data["year"].to_numpy(), kind="stable")
        for at in (order[some] for some in chunks(len(order), draws)):
            rows, own = part.data.iloc[at], part.likelihood.take(at)
            eta = part.linear_predictor(draws, rows)[0] + part.offset[0, at, None]
            mean = eta.mean(axis=1)[None]
            score, curvature = own.gradient(mean, hyper)[1][0], own.curvature(mean, hyper)[0, 0]
            if part.weights is not None:
                score, curvature = part.weights[at] * score, part.weights[at] * curvature
            leverage = np.minimum(curvature * eta.var(axis=1), MAX_LEVERAGE)
            excess = score**2 / (1 - leverage) - curvature
            for year, these in rows.groupby("year").indices.items():
                number = years.index(year)
                added[number] += excess[these] @ np.square(eta[these] @ logs[:, number] / len(logs))
    factors = 1 + ratio(added, logs.var(axis=0))
    return np.asarray(np.maximum(factors, np.maximum(factors.mean(axis=0), 1)))


def widened(sums: Floats, factors: Floats) -> Floats:
    """Multiply the variance of the log of draws by `factors`.

    The log draws are lowered by half of the added variance, which keeps a lognormal mean. They are
    lowered by at most the log of `SKEWED`, since a mean beyond that rests on a few of them.
    """
    logs = np.log(sums)
    lowered = np.minimum((factors - 1) * logs.var(axis=0) / 2, np.log(SKEWED))
    return np.asarray(sums * np.exp((np.sqrt(factors) - 1) * (logs - logs.mean(axis=0)) - lowered))

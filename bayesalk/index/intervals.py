"""95% intervals from replicates. Each function returns the lower and the upper limit."""

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats, Ints

TAIL = 0.025

INTERVALS = ("pooled", "log-t", "bias-corrected", "percentile")

REPLICATES_NEEDED = 40
"""With fewer, not one replicate is expected beyond each limit."""


def ratio(numerator: Floats, denominator: Floats, at_zero: float = 0.0) -> Floats:
    """Divide, with a stated value wherever the denominator is 0."""
    is_zero = denominator == 0
    return np.where(is_zero, at_zero, numerator / np.where(is_zero, 1, denominator))


def satterthwaite(parts: Floats, freedom: Ints, known_variance: Floats) -> Floats:
    """Return the degrees of freedom of a sum of variances (Satterthwaite 1946).

    `parts` are estimated with `freedom` along the first axis, and `known_variance` has infinite
    degrees of freedom.
    """
    total = parts.sum(axis=0) + known_variance
    spread = np.tensordot(1 / freedom, np.square(ratio(parts, total)), axes=1)
    return ratio(np.ones_like(spread), spread, np.inf)


def log_t(estimate: Floats, se: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Return Student's t interval on the log scale."""
    quantile = special.stdtrit(np.clip(freedom, 1, 1e9), 1 - TAIL)
    factor = np.exp(np.minimum(quantile * ratio(se, estimate), 500))
    return estimate / factor, estimate * factor


def percentile(replicates: Floats, estimate: Floats | None = None) -> tuple[Floats, Floats]:
    """Return the plain percentile interval, stretched to any `estimate` that lies outside it."""
    lower, upper = np.quantile(replicates, [TAIL, 1 - TAIL], axis=0)
    if estimate is None:
        return lower, upper
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def bias_corrected(estimate: Floats, replicates: Floats) -> tuple[Floats, Floats]:
    """Return the bias-corrected percentile interval (Efron 1981). Ties count half."""
    size = len(replicates)
    tied = np.isclose(replicates, estimate, rtol=1e-12, atol=0)
    below = np.where(tied, 0.5, replicates < estimate).mean(axis=0)
    bias = special.ndtri(np.clip(below, 0.5 / size, 1 - 0.5 / size))
    ordered = np.sort(replicates, axis=0)

    def limit(level: float) -> Floats:
        rank = (size - 1) * special.ndtr(2 * bias + special.ndtri(level))
        first = np.minimum(rank.astype(int), size - 2)
        low, high = np.take_along_axis(ordered, np.stack([first, first + 1]), axis=0)
        return low + (rank - first) * (high - low)

    return limit(TAIL), limit(1 - TAIL)

"""The default interval: a pooled variance, and room for a large catch that the survey missed.

A rectangle's two hauls say little about its variance, and a survey that met no dense school has
both too low an index and too low a variance. So the variance follows a function of the mean that
is fitted to all rectangles, and the upper limit is that of an index with
one more large catch (Fay and Feuer 1997). docs/uncertainty.md has the equations.
"""

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk.index.intervals import TAIL, ratio
from bayesalk.index.weights import HaulWeights


def pooled_interval(
    design: HaulWeights,
    cpue: Floats,
    effort: Floats,
    key_sd: Floats | float = 0.0,
    correlation: Floats | float = 0.0,
    one_fish: Floats | float = 1.0,
) -> tuple[Floats, Floats]:
    """Return the lower and the upper 95% limit of the index, by (area, age).

    Parameters
    ----------
    design : HaulWeights
    cpue : ndarray, shape (haul, age)
        Each column is treated on its own.
    effort : ndarray, shape (haul,)
        In the unit of `cpue`, so that one fish adds 1 / effort to it.
    key_sd, correlation : ndarray, shape (area, age), optional
        The sd that the key's error gives the index, and its correlation with the hauls' error.
    one_fish : ndarray, shape (age,), optional
        What a fish counts for, such as its weight.
    """
    index, haul_sd = design.by_area(design.weight, cpue), np.sqrt(pooled_variance(design, cpue))
    variance = np.maximum(haul_sd**2 + key_sd**2 + 2 * correlation * haul_sd * key_sd, 0)
    missed = missed_catch(design, cpue, effort, one_fish)
    return (
        lognormal_quantile(index, variance, TAIL),
        lognormal_quantile(index + missed, variance + missed**2, 1 - TAIL),
    )


def pooled_variance(design: HaulWeights, cpue: Floats) -> Floats:
    """Return the variance of the index by (area, age), from a coefficient of variation for each.

    Each rectangle's own variance is shrunk towards the pooled one. It counts by its degrees of
    freedom, and the pooled one by the effective number of rectangles, so a stratum with many hauls
    keeps its own. A haul that is alone in its area keeps the variance that the design gives it.
    """
    group = design.collapsed
    hauls = np.bincount(group)[:, None]
    total = sum_by(group, cpue, len(hauls), design.weight)
    own = design.group_variances(cpue)
    return np.array(
        [
            np.square(factor[inside]) @ _shrunk(own[inside], total[inside], hauls[inside])
            for factor in design.group_membership
            for inside in [factor > 0]
        ]
    )


def _shrunk(own: Floats, total: Floats, hauls: Ints) -> Floats:
    informative = total * (hauls > 1)
    whole = informative.sum(axis=0)
    squared_cv = ratio((hauls * ratio(own, informative)).sum(axis=0), whole)
    # Catches are never negative, so no estimate of a variance exceeds the square of their sum.
    fitted = np.minimum(squared_cv / hauls, 1) * total**2
    rectangles = ratio(whole**2, np.square(informative).sum(axis=0), 1)
    trust = np.where(hauls > 1, (hauls - 1) / (hauls - 1 + rectangles), 1)
    return trust * own + (1 - trust) * fitted


def missed_catch(
    design: HaulWeights, cpue: Floats, effort: Floats, one_fish: Floats | float = 1.0
) -> Floats:
    """Return what one more large catch would add to the index, by (area, age).

    It is the most that any haul added, and at least one fish. An area's few hauls may have missed
    the schools that were met elsewhere. So where the catch in which the survey's average fish came
    is larger than the area's largest, the geometric mean of the two is taken.
    """
    weight = design.membership * design.weight
    share = weight / weight.sum(axis=1, keepdims=True)
    largest = np.array([(own[own > 0, None] * cpue[own > 0]).max(axis=0) for own in weight])
    largest = np.maximum(largest, one_fish * (share * weight / effort).sum(axis=1, keepdims=True))
    of_average_fish = ratio(design.weight @ cpue**2, design.weight @ cpue)
    elsewhere = (share * weight).sum(axis=1, keepdims=True) * of_average_fish
    return np.sqrt(largest * np.maximum(largest, elsewhere))


def lognormal_quantile(mean: Floats, variance: Floats, level: float) -> Floats:
    """Return a quantile of the lognormal distribution with that mean and variance."""
    log_variance = np.log1p(ratio(variance, mean**2))
    return mean * np.exp(special.ndtri(level) * np.sqrt(log_variance) - log_variance / 2)

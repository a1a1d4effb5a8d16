"""Penalised splines that are straight outside a given interval."""

import numpy as np

from bayesalk._utils.arrays import Floats

# The four uniform cubic B-splines over one segment, as coefficients of 1, u, u^2 and u^3.
_CUBIC = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6


def bend_basis(x: Floats, low: float, high: float, segments: int) -> Floats:
    """Return the penalised part of a cubic P-spline on [low, high], as (x, segments + 1).

    The coefficients are the scaled second differences of the B-spline's (Eilers and Marx 1996),
    so the penalty becomes independent normal priors. With unit sd the slope is a random walk that
    gains a variance of 1 per unit of `x`, however wide the interval. Outside the interval the
    curve runs on along its tangent, and an empty interval gives no bend at all.
    """
    if high <= low:
        return np.zeros((len(x), segments + 1))
    step = (high - low) / segments
    position = (x - low) / step
    inside = np.clip(position, 0, segments)
    segment = np.minimum(inside.astype(int), segments - 1)
    u, beyond = (inside - segment)[:, None], (position - inside)[:, None]
    powers = np.arange(4)
    tangent = u**powers + beyond * powers * u ** np.maximum(powers - 1, 0)
    splines = np.zeros((len(x), segments + 3))
    np.put_along_axis(splines, segment[:, None] + powers, tangent @ _CUBIC.T, axis=1)
    second_differences = np.diff(np.eye(segments + 3), 2, axis=0)
    return splines @ np.linalg.pinv(second_differences) * step**1.5

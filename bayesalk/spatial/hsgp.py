"""The Hilbert-space approximation of a Matérn field (Solin and Särkkä 2020)."""

from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats


def lowest_frequencies(half_width: Floats, count: int) -> Floats:
    """Return the `count` lowest angular frequencies of a box, per km, as (function, 2).

    They fill a quarter disc, which suits an isotropic field better than a square grid does.
    """
    orders = np.arange(1, count + 1)
    grid = np.stack(np.meshgrid(orders, orders, indexing="ij"), axis=-1).reshape(-1, 2)
    grid = grid[grid.prod(axis=1) <= count]
    frequencies = np.pi * grid / (2 * half_width)
    # Rounded, so that ties break the same way on every machine.
    size = np.round(np.square(frequencies * half_width.max()).sum(axis=1), 6)
    return frequencies[np.argsort(size, kind="stable")[:count]]


def eigenfunctions(km: Floats, half_width: Floats, frequencies: Floats) -> Floats:
    """Evaluate the box's Laplacian eigenfunctions at km from its centre, as (place, function)."""
    # Along each axis, the functions share a few frequencies.
    distinct = (np.unique(each, return_inverse=True) for each in frequencies.T)
    pairs = zip((km + half_width).T, distinct, strict=True)
    east, north = (np.sin(np.outer(x, own)).take(at, axis=1) for x, (own, at) in pairs)
    return east * north / np.sqrt(half_width.prod())


def matern_scales(frequencies: Floats, sd: Any, range_km: Any) -> Any:
    """Return each coefficient's prior sd: the root of the spectral density.

    For smoothness 1 in two dimensions, that density is
    ``4 pi sd^2 kappa^2 / (kappa^2 + |w|^2)^2``, with ``kappa = sqrt(8) / range``.
    `sd` and `range_km` may be numbers or PyTensor variables.
    """
    kappa = np.sqrt(8) / range_km
    return np.sqrt(4 * np.pi) * sd * kappa / (kappa**2 + np.square(frequencies).sum(axis=1))

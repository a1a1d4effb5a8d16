"""Giving ages that were fitted apart the correlation that their common hauls cause."""

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.index.estimates import as_correlation


def residual_correlation(residuals: Floats, year: pd.Series) -> Floats:
    """Average over the years the correlation between the responses' weighted residuals."""
    products = [residuals[at].T @ residuals[at] for at in year.groupby(year).indices.values()]
    mean = as_correlation(np.array(products)).mean(axis=0)
    np.fill_diagonal(mean, 1)
    return np.asarray(mean)


def coupled(draws: Floats, correlation: Floats) -> Floats:
    """Reorder draws (draw, year, response), so that the responses have a `correlation`.

    It is the method of Iman and Conover (1982), and so each year and response keeps its values.
    The normal scores are made independent between years before the responses are mixed, and then
    get their own correlation between years back.
    """
    if draws.shape[-1] == 1:
        return draws
    scores = special.ndtri((_ranks(draws) + 0.5) / len(draws)).transpose(2, 0, 1)
    left, values, right = np.linalg.svd(scores, full_matrices=False)
    variances, axes = np.linalg.eigh(correlation)
    root = axes * np.sqrt(variances.clip(0)) @ axes.T
    mixed = np.tensordot(root, left @ right, 1) @ (right.swapaxes(1, 2) * values[:, None] @ right)
    return np.take_along_axis(np.sort(draws, axis=0), _ranks(mixed.transpose(1, 2, 0)), axis=0)


def _ranks(draws: Floats) -> np.ndarray:
    return draws.argsort(axis=0).argsort(axis=0)

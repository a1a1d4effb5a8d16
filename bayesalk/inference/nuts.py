"""NUTS on a PyMC model, in whitened coordinates."""

import importlib.util
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, require_choice, require_count
from bayesalk.inference.flat_graph import FlatGraph
from bayesalk.inference.whitening import Whitening

# The samplers' statistics under ArviZ's names, each with the names that it goes by.
_STATISTICS = {
    "diverging": ("diverging",),
    "energy": ("energy",),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "tree_depth": ("tree_depth", "depth"),
    "lp": ("lp", "logp"),
}


def choose_sampler(sampler: str | None) -> str:
    """Check a sampler's name. None means nutpie where it is installed, and else PyMC's own."""
    has_nutpie = importlib.util.find_spec("nutpie") is not None
    if sampler is None:
        return "nutpie" if has_nutpie else "pymc"
    require_choice("sampler", sampler, ["nutpie", "pymc"])
    if sampler == "nutpie" and not has_nutpie:
        raise InputError("nutpie is not installed. Run 'pip install nutpie', or use 'pymc'.")
    return sampler


def options(tune: int, target_accept: float, sampler: str | None, progress: bool) -> dict[str, Any]:
    """Check a user's settings, and return them as arguments of `pymc.sample`."""
    require_count("tune", tune, 50)
    if not 0 < target_accept < 1:
        raise InputError(f"target_accept is {target_accept}. Give a number between 0 and 1.")
    return {
        "tune": tune,
        "target_accept": target_accept,
        "nuts_sampler": choose_sampler(sampler),
        "progressbar": progress,
        "quiet": not progress,
    }


def sample(
    graph: FlatGraph, whitening: Whitening, **options: Any
) -> tuple[Floats, Floats, dict[str, Floats]]:
    """Run `pymc.sample` with `options`. The chains start at random around the Laplace mode.

    Returns
    -------
    hyper, latent : ndarray
        The draws as rows, one chain after another.
    statistics : dict of ndarray
        The sampler's statistics, in the same order.
    """
    with pm.Model(check_bounds=graph.model.check_bounds, model=None):
        white = pm.Flat("white", shape=whitening.size)
        hyper, latent, log_jacobian = whitening.mapping(pt)(white)
        pm.Potential("posterior", graph.log_density(hyper, latent) + log_jacobian)
        trace = pm.sample(compute_convergence_checks=False, **options)
    draws = trace["posterior"]["white"].to_numpy()
    if draws.shape[:2] != (options["chains"], options["draws"]) or np.isnan(draws).any():
        # After an interrupt, PyMC returns what it has, and nutpie pads the short chains with NaN.
        raise KeyboardInterrupt
    reported = trace["sample_stats"]
    statistics = {
        name: reported[alias].to_numpy().ravel()
        for name, aliases in _STATISTICS.items()
        for alias in aliases
        if alias in reported
    }
    hyper, latent, _ = zip(
        *map(whitening.mapping(), draws.reshape(-1, whitening.size)), strict=True
    )
    return np.array(hyper), np.array(latent), statistics

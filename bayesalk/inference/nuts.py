"""NUTS in whitened coordinates, on a plain function or on a PyMC graph."""

import importlib.util
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.parallel import Cluster
from bayesalk.errors import InputError, require_choice, require_count
from bayesalk.inference.diagnostics import METHODS

if TYPE_CHECKING:
    from bayesalk.inference.flat_graph import FlatGraph

SAMPLERS = ("nutpie", "nutpie-graph", "pymc")

# The samplers' statistics under ArviZ's names, each with the names that it goes by.
_STATISTICS = {
    "diverging": ("diverging",),
    "energy": ("energy",),
    "n_steps": ("n_steps",),
    "step_size": ("step_size",),
    "tree_depth": ("tree_depth", "depth"),
    "lp": ("lp", "logp"),
}

# An integrator that is exact for a standard normal density needs half as many steps here as
# leapfrog does (Shahbaba et al. 2014). Longer steps than these would diverge where the
# posterior has a wall, as it has for an age that length separates from the next.
_NEARLY_NORMAL = {"exact_normal_trajectory": True, "max_step_size": 0.3}

Chains = tuple[Floats, dict[str, Floats]]
"""White draws as rows, one chain after another, and the sampler's statistics in that order."""


class Options(NamedTuple):
    """A user's settings for a fit."""

    draws: int
    chains: int = 1
    seed: int = 0
    tune: int = 250
    target_accept: float = 0.9
    sampler: str | None = None
    progress: bool = False
    method: str = "nuts"
    skew_correction: bool = True
    integrate: bool = True

    def checked(self) -> "Options":
        """Refuse bad settings. With no sampler, choose nutpie if it is installed."""
        require_choice("method", self.method, METHODS)
        for name, least in (("seed", 0), ("draws", 10), ("chains", 1)):
            require_count(name, getattr(self, name), least)
        if self.method == "laplace":
            return self
        require_count("tune", self.tune, 50)
        if not 0 < self.target_accept < 1:
            raise InputError(
                f"target_accept is {self.target_accept}. Give a number between 0 and 1."
            )
        has_nutpie = importlib.util.find_spec("nutpie") is not None
        if self.sampler is None:
            return self._replace(sampler="nutpie" if has_nutpie else "pymc")
        require_choice("sampler", self.sampler, SAMPLERS)
        if self.sampler != "pymc" and not has_nutpie:
            raise InputError("nutpie is not installed. Run 'pip install nutpie', or use 'pymc'.")
        return self


def _chains(trace: Any, chains: int, draws: int) -> Chains:
    white = trace["posterior"]["white"].to_numpy()
    if white.shape[:2] != (chains, draws) or np.isnan(white).any():
        # After an interrupt, PyMC returns what it has, and nutpie pads the short chains with NaN.
        raise KeyboardInterrupt
    reported = trace["sample_stats"]
    statistics = {
        name: reported[alias].to_numpy().ravel()
        for name, aliases in _STATISTICS.items()
        for alias in aliases
        if alias in reported
    }
    return white.reshape(chains * draws, -1), statistics


def on_graph(
    graph: "FlatGraph", from_white: Callable[[Any], Any], size: int, options: Options
) -> Chains:
    """Compile the graph and run `pymc.sample`. The chains start at random around the mode."""
    import pymc as pm

    with pm.Model(check_bounds=graph.model.check_bounds, model=None):
        hyper, latent, log_jacobian = from_white(pm.Flat("white", shape=size))
        pm.Potential("posterior", graph.log_density(hyper, latent) + log_jacobian)
        trace = pm.sample(
            options.draws,
            tune=options.tune,
            chains=options.chains,
            random_seed=options.seed,
            target_accept=options.target_accept,
            nuts_sampler="pymc" if options.sampler == "pymc" else "nutpie",
            progressbar=options.progress,
            quiet=not options.progress,
            compute_convergence_checks=False,
        )
    return _chains(trace, options.chains, options.draws)


def on_function(
    log_density: Callable[[Floats], tuple[float, Floats]], size: int, options: Options
) -> Chains:
    """Run nutpie on a function, with nothing to compile. Each chain is a task on a local core."""
    seeds = np.random.SeedSequence(options.seed).generate_state(options.chains).tolist()
    task = partial(_chain, log_density, size, options)
    chains = Cluster().map(task, seeds, True, "NUTS chains" if options.progress else "")
    statistics = {name: np.concatenate([own[name] for _, own in chains]) for name in chains[0][1]}
    return np.vstack([white for white, _ in chains]), statistics


def _chain(log_density: Callable[[Floats], Any], size: int, options: Options, seed: int) -> Chains:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def finite(white: Floats) -> tuple[float, Floats]:
        # A step that overflows has no density, and NUTS counts it as a divergence.
        with np.errstate(all="ignore"):
            return log_density(white)

    model = from_pyfunc(
        size,
        lambda: finite,
        lambda *_: lambda white: {"white": white.copy()},
        [np.dtype(float)],
        [(size,)],
        ["white"],
        make_initial_point_fn=lambda own: np.random.default_rng(own).uniform(-1, 1, size),
    )
    settings = {k: getattr(options, k) for k in ("draws", "tune", "target_accept")}
    settings |= {"chains": 1, "cores": 1, "seed": seed, "save_warmup": False, "progress_bar": False}
    try:
        trace = nutpie.sample(model, **settings, **_NEARLY_NORMAL)
    except AttributeError:
        # This nutpie has only the leapfrog integrator.
        trace = nutpie.sample(model, **settings)
    return _chains(trace, 1, options.draws)

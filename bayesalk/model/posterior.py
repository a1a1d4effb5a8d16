"""Fitting by Laplace or by NUTS, on the fast path or on an edited PyMC graph."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.progress import progress_bar
from bayesalk.inference import laplace
from bayesalk.inference.draws import SUPPORT_POINTS, draw
from bayesalk.inference.findings import Run
from bayesalk.model.definition import Definition
from bayesalk.model.fast.closed_form import ClosedForm

if TYPE_CHECKING:
    from bayesalk.model.edited import GraphView


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by name, one chain after another along the first axis."""

    run: Run
    variables: dict[str, Floats]
    statistics: dict[str, Floats] = field(default_factory=dict)


Namer = Callable[[Floats, Floats], dict[str, Floats]]


def fit_laplace(
    definition: Definition,
    edited: "GraphView | None",
    *,
    draws: int,
    chains: int,
    seed: int,
    skew_correction: bool,
    progress: bool,
) -> Posterior:
    """Fit by nested Laplace."""
    started = time.perf_counter()
    show = progress and edited is not None
    with threadpool_limits(1), progress_bar("Laplace", SUPPORT_POINTS, show) as tick:
        closed_form = ClosedForm(definition)
        target: laplace.Target = closed_form
        name: Namer = closed_form.variables
        approximation = laplace.approximate(target)
        if edited:
            target, name = edited.target(closed_form, approximation), edited.variables
            approximation = laplace.approximate(target)
        rng = np.random.default_rng(seed)
        drawn = draw(
            target, approximation, draws * chains, rng, SUPPORT_POINTS, skew_correction, tick
        )
        at_mode = name(approximation.centre.hyper[None], approximation.centre.mode[None])
        variables = name(drawn.hyper, drawn.latent)
    run = Run(
        method="laplace",
        seed=seed,
        chains=chains,
        edited=edited is not None,
        seconds=time.perf_counter() - started,
        skew_correction=skew_correction,
        mode={key: value.item() for key, value in at_mode.items() if value.ndim == 1},
        **drawn.diagnostics,
    )
    return Posterior(run, variables)


def fit_nuts(
    definition: Definition, view: "GraphView", edited: bool, *, seed: int, **options: Any
) -> Posterior:
    """Sample the PyMC graph. `options` go to `pymc.sample`."""
    from bayesalk.inference import nuts

    started = time.perf_counter()
    with threadpool_limits(1):
        closed_form = ClosedForm(definition)
        whitening = view.whitening(closed_form, laplace.approximate(closed_form), edited)
        hyper, latent, statistics = nuts.sample(view.graph, whitening, random_seed=seed, **options)
    if edited or not definition.spec.is_linear:
        variables = view.variables(hyper, latent)
    else:
        orders = map(np.argsort, view.sources(closed_form))
        variables = closed_form.variables(hyper[:, next(orders)], latent[:, next(orders)])
    run = Run(
        method="nuts",
        seed=seed,
        chains=options["chains"],
        edited=edited,
        seconds=time.perf_counter() - started,
        sampler=options["nuts_sampler"],
    )
    return Posterior(run, variables, statistics)

"""Fitting a definition by Laplace or by NUTS, in closed form or through its PyMC graph."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.progress import progress_bar
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError
from bayesalk.inference import laplace, nuts
from bayesalk.inference.diagnostics import Run
from bayesalk.inference.draws import SUPPORT_POINTS, batches, draw
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.target import RegressionTarget

if TYPE_CHECKING:
    import pymc as pm

    from bayesalk.lgm.edits import Graph

POINTS_TO_COMPARE = 20
"""At so many of its draws, the closed form of an edit must have the graph's density."""
SLOW_COEFFICIENTS = 3000


@storable("posterior")
@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by name, one chain after another along the first axis.

    That of a model of several parts has all their variables, and each one's own in `parts`.
    """

    run: Run
    variables: dict[str, Floats]
    statistics: dict[str, Floats] = field(default_factory=dict)
    parts: Mapping[str, "Posterior"] = field(default_factory=dict)

    @classmethod
    def joined(cls, parts: Mapping[str, "Posterior"], seed: int) -> Self:
        """Put the parts' draws together. The run has the ``seconds`` of them all."""
        runs = [each.run for each in parts.values()]
        run = Run(
            method=runs[0].method,
            seed=seed,
            chains=runs[0].chains,
            edited=any(run.edited for run in runs),
            seconds=sum(run.seconds for run in runs),
            converged=all(run.converged for run in runs),
            edits=tuple(edit for run in runs for edit in run.edits),
            mode={name: value for run in runs for name, value in run.mode.items()},
        )
        variables = {k: v for own in parts.values() for k, v in own.variables.items()}
        statistics: dict[str, Any]
        statistics = {f"{n}_{k}": v for n, own in parts.items() for k, v in own.statistics.items()}
        if statistics:
            statistics["diverging"] = np.any(
                [p.statistics["diverging"] for p in parts.values()], axis=0
            )
        return cls(run, variables, statistics, parts)

    def __post_init__(self) -> None:
        if broken := [name for name, values in self.variables.items() if np.isnan(values).any()]:
            raise InputError(
                f"The fit gave no number for {broken[0]}. Check the data for extreme values, or "
                "try the other method."
            )

    def thinned(self, size: int) -> Self:
        """Return at most about `size` evenly spaced draws, as one chain."""
        step = max(len(next(iter(self.variables.values()))) // size, 1)
        variables = {name: values[::step] for name, values in self.variables.items()}
        parts = {name: each.thinned(size) for name, each in self.parts.items()}
        return type(self)(self.run.replace(chains=1), variables, {}, parts)


Drawn = tuple[dict[str, Floats], dict[str, Floats], dict[str, Any]]
"""The variables, the sampler's statistics, and the fields of `Run` that the method sets."""


def _namer(definition: Definition) -> Callable[[Floats, Floats], dict[str, Floats]]:
    def named(hyper: Floats, latent: Floats) -> dict[str, Floats]:
        variables: dict[str, Floats] = {}
        for some in batches(latent):
            own = definition.variables(definition.hyperprior.values(hyper[some]), latent[some])
            variables = variables or {k: np.empty((len(latent), *own[k].shape[1:])) for k in own}
            for name, values in own.items():
                variables[name][some] = values
        return variables

    return named


def _graph_target(graph: "Graph") -> laplace.Target:
    """Return the graph's own derivatives, starting at the unedited model's mode."""
    from bayesalk.inference.graph_target import GraphTarget

    centre = laplace.approximate(graph.definition.target()).centre
    return GraphTarget(graph, *graph.point(centre.hyper, centre.mode))


def fit_part(
    definition: Definition, options: nuts.Options, edited: "pm.Model | None" = None
) -> Posterior:
    """Fit one definition, or the graph that a user has `edited` in its place."""
    started, graph, edits = time.perf_counter(), None, {}
    if edited is not None:
        from bayesalk.lgm.edits import Graph

        graph = Graph(edited, definition)
        graph.require_same_likelihood()
        edits = graph.describe()
    fit = by_nuts if options.method == "nuts" else by_laplace
    variables, statistics, own = fit(definition, graph, options)
    own |= {"seconds": time.perf_counter() - started, "edited": graph is not None, **edits}
    run = Run(method=options.method, seed=options.seed, chains=options.chains, **own)
    return Posterior(run, variables, statistics)


def by_laplace(definition: Definition, edited: "Graph | None", options: nuts.Options) -> Drawn:
    """Fit by nested Laplace. An edit keeps the closed form of the likelihood where it can."""
    size, skew_correction = options.draws * options.chains, options.skew_correction
    # Only a regression's own priors are known to be near normal on the log scale.
    integrate = options.integrate or edited is not None

    def fitted(target: laplace.Target, is_slow: bool) -> tuple[laplace.Conditional, Any]:
        points = SUPPORT_POINTS if integrate else 1
        with progress_bar("Laplace", points, options.progress and is_slow) as tick:
            approximation, rng = laplace.approximate(target), np.random.default_rng(options.seed)
            drawn = draw(target, approximation, size, rng, skew_correction, tick, integrate)
        return approximation.centre, drawn

    if edited is None:
        target, name = definition.target(), _namer(definition)
        centre, drawn = fitted(target, len(target.latent_start) > SLOW_COEFFICIENTS)
    else:
        from bayesalk.lgm.prior_edits import agrees, closed_form_target, variables_of

        closed, is_done = closed_form_target(edited), False
        if closed and agrees(edited, closed, *edited.random_points(2)):
            centre, drawn = fitted(closed, False)
            is_done = agrees(edited, closed, *(each[:POINTS_TO_COMPARE] for each in drawn[:2]))
        if not is_done:
            centre, drawn = fitted(_graph_target(edited), True)
        name = variables_of(edited, closed) if is_done else edited.values_of(edited.names)
    at_mode = name(centre.hyper[None], centre.mode[None])
    mode = {key: value.item() for key, value in at_mode.items() if value.ndim == 1}
    own = {"skew_correction": skew_correction, "mode": mode, **drawn.diagnostics}
    return name(drawn.hyper, drawn.latent), {}, own


def by_nuts(definition: Definition, edited: "Graph | None", options: nuts.Options) -> Drawn:
    """Sample the exact posterior, in coordinates from a Laplace fit.

    An unedited regression needs no graph, since its closed form has the same density.
    """
    from bayesalk.inference.whitening import Whitening

    target, name = definition.target(), _namer(definition)
    unedited = laplace.approximate(target)

    def own_scales(hyper: Floats, math: Any) -> Floats:
        known = definition.scales(definition.hyperprior.values(hyper))
        parts = [known.get(k, 1.0) * np.ones(shape) for k, shape in definition.shapes.items()]
        return np.concatenate(parts, axis=None)[: len(target.latent_start)]

    is_plain = options.sampler == "nutpie" and definition.is_linear and not edited
    if is_plain and isinstance(target, RegressionTarget):
        scales: Any = own_scales
        whitening = Whitening.of(target, unedited, scales)
        log_density = partial(whitening.log_density, target.joint)
        white, statistics = nuts.on_function(log_density, whitening.size, options)
    else:
        import pytensor.tensor as pt

        from bayesalk.lgm.edits import Graph

        view = edited or Graph(definition.build_graph(), definition)
        scales = view.scales(definition.hyperprior.values(unedited.centre.hyper))
        whitening = (edited and definition.is_linear and _edited_whitening(view, scales)) or (
            Whitening.of(target, unedited, own_scales).embedded(view.pack({}), view.sources)
        )
        from_white = whitening.mapping(scales, pt)
        white, statistics = nuts.on_graph(view, from_white, whitening.size, options)
        name = view.values_of(view.names) if edited else name
    hyper, latent, _ = zip(*map(whitening.mapping(scales), white), strict=True)
    return name(np.array(hyper), np.array(latent)), statistics, {"sampler": options.sampler}


def _edited_whitening(graph: "Graph", scales: Any) -> Any:
    """Return coordinates from the edited graph's own Laplace fit, or None if it has none."""
    from bayesalk.inference.graph_target import NotConcaveError
    from bayesalk.inference.whitening import Whitening
    from bayesalk.lgm.prior_edits import closed_form_target

    with suppress(NotConcaveError):
        target = closed_form_target(graph) or _graph_target(graph)
        return Whitening.of(target, laplace.approximate(target), scales)
    return None

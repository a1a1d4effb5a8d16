"""Fitting a definition by Laplace or by NUTS, on the fast route or on its PyMC graph."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.progress import progress_bar
from bayesalk.errors import InputError
from bayesalk.inference import laplace, nuts
from bayesalk.inference.diagnostics import Run
from bayesalk.inference.draws import SUPPORT_POINTS, draw
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.target import RegressionTarget

if TYPE_CHECKING:
    from bayesalk.lgm.edits import Graph

POINTS_TO_COMPARE = 20
"""At so many of its draws, the fast route for an edit must have the graph's density."""
SLOW_COEFFICIENTS = 3000


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by name, one chain after another along the first axis."""

    run: Run
    variables: dict[str, Floats]
    statistics: dict[str, Floats] = field(default_factory=dict)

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
        return replace(self, run=self.run.replace(chains=1), variables=variables, statistics={})


Drawn = tuple[dict[str, Floats], dict[str, Floats], dict[str, Any]]
"""The variables, the sampler's statistics, and the fields of `Run` that the method sets."""


def _namer(definition: Definition) -> Callable[[Floats, Floats], dict[str, Floats]]:
    return lambda hyper, latent: definition.variables(definition.hyperprior.values(hyper), latent)


def _graph_target(graph: "Graph") -> laplace.Target:
    """Return the graph's own derivatives, starting at the unedited model's mode."""
    from bayesalk.inference.graph_target import GraphTarget

    centre = laplace.approximate(graph.definition.target()).centre
    return GraphTarget(graph, *graph.point(centre.hyper, centre.mode))


def by_laplace(
    definition: Definition,
    edited: "Graph | None",
    size: int,
    seed: int,
    skew_correction: bool,
    progress: bool,
) -> Drawn:
    """Fit by nested Laplace."""

    def fitted(target: laplace.Target, is_slow: bool) -> tuple[laplace.Conditional, Any]:
        with progress_bar("Laplace", SUPPORT_POINTS, progress and is_slow) as tick:
            approximation, rng = laplace.approximate(target), np.random.default_rng(seed)
            drawn = draw(target, approximation, size, rng, skew_correction, tick)
        return approximation.centre, drawn

    if edited is None:
        target, name = definition.target(), _namer(definition)
        centre, drawn = fitted(target, len(target.latent_start) > SLOW_COEFFICIENTS)
    else:
        from bayesalk.lgm.prior_edits import agrees, fast_target, variables_of

        fast, is_done = fast_target(edited), False
        if fast and agrees(edited, fast, *edited.random_points(2)):
            centre, drawn = fitted(fast, False)
            is_done = agrees(edited, fast, *(each[:POINTS_TO_COMPARE] for each in drawn[:2]))
        if not is_done:
            centre, drawn = fitted(_graph_target(edited), True)
        name = variables_of(edited, fast) if is_done else edited.values_of(edited.names)
    at_mode = name(centre.hyper[None], centre.mode[None])
    mode = {key: value.item() for key, value in at_mode.items() if value.ndim == 1}
    own = {"skew_correction": skew_correction, "mode": mode, **drawn.diagnostics}
    return name(drawn.hyper, drawn.latent), {}, own


def by_nuts(
    definition: Definition, graph: Callable[[], "Graph"], edited: bool, options: nuts.Options
) -> Drawn:
    """Sample the exact posterior, in coordinates from a Laplace fit.

    An unedited regression needs no graph, since the fast route has the same density.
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

        view = graph()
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
    from bayesalk.lgm.prior_edits import fast_target

    with suppress(NotConcaveError):
        target = fast_target(graph) or _graph_target(graph)
        return Whitening.of(target, laplace.approximate(target), scales)
    return None

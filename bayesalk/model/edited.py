"""A PyMC graph of the key, perhaps edited, set beside the terms that it was built from."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.flat_graph import FlatGraph
from bayesalk.inference.graph_target import GraphTarget, NotConcaveError
from bayesalk.inference.laplace import Approximation, approximate
from bayesalk.inference.whitening import Scales, Whitening
from bayesalk.model.definition import Definition
from bayesalk.model.fast.closed_form import ClosedForm
from bayesalk.model.sample import OBSERVED
from bayesalk.model.terms import hyperpriors


class GraphView:
    """Translates between the graph's flat vectors and the fast path's."""

    def __init__(self, model: pm.Model, definition: Definition) -> None:
        self.graph, self._definition = FlatGraph(model), definition
        terms = definition.terms
        self._needed = [*hyperpriors(terms), *(term.name for term in terms)]

    def require_same_key(self) -> None:
        """Refuse a graph whose probabilities the terms cannot reproduce, and so cannot predict."""
        model, sample = self.graph.model, self._definition.sample
        remedy = "Edit priors or add a pm.Potential, and change the terms in the specification."
        if missing := [name for name in (*self._needed, OBSERVED) if name not in model.named_vars]:
            raise InputError(f"The edited PyMC model has no variable {missing[0]}. {remedy}")
        observed = model[OBSERVED].owner
        outputs = {name: model[name] for name in self._needed}
        outputs[OBSERVED] = observed.op.dist_params(observed)[0]
        rng = np.random.default_rng(0)
        point = (start + rng.normal(0, 0.3, (1, len(start))) for start in self.graph.pack({}))
        values = self.graph.evaluator(outputs, once=True)(*point)
        key = self._definition.fitted(values).mean(sample.cell_haul, sample.cell_length)
        in_graph, expected = values[OBSERVED][0], key[sample.fish_cell]
        if in_graph.shape != expected.shape or not np.allclose(in_graph, expected, atol=1e-6):
            raise InputError(
                f"The edit changes how {OBSERVED} follows from the terms, so the key could not be "
                f"predicted at other lengths and hauls. {remedy}"
            )

    @cached_property
    def variables(self) -> Callable[[Floats, Floats], dict[str, Floats]]:
        """The function that turns rows of draws into every named variable."""
        model = self.graph.model
        names = [*self._needed, *(each.name for each in (*model.free_RVs, *model.deterministics))]
        return self.graph.evaluator({name: model[name] for name in names})

    def pack(self, closed_form: ClosedForm, hyper: Floats, latent: Floats) -> tuple[Floats, Floats]:
        """Turn a point of the fast path into a point of the graph."""
        point = {f"{name}_z": z for name, z in closed_form.by_term(latent).items()}
        point |= {f"{name}_log__": x for name, x in zip(closed_form.priors, hyper, strict=True)}
        return self.graph.pack(point)

    def sources(self, closed_form: ClosedForm) -> tuple[Ints, Ints]:
        """Return where each of the graph's values stands in the fast path's vectors, or -1."""
        numbered = [
            np.arange(len(v), dtype=float)
            for v in (closed_form.hyper_start, closed_form.latent_start)
        ]
        first, second = (self.pack(closed_form, *(each + n for each in numbered)) for n in (0, 1))
        hyper, latent = (
            np.where(b != a, a, -1).astype(int) for a, b in zip(first, second, strict=True)
        )
        return hyper, latent

    def _scales(self, known: dict[str, float]) -> Scales:
        """Return the terms' scales in the graph's order. `known` stands in for a lost variable."""
        graph, terms = self.graph, {f"{term.name}_z": term for term in self._definition.terms}
        position = {value.name.removesuffix("_log__"): n for n, value in enumerate(graph.hyper)}
        logged = [name for name in position if f"{name}_log__" in graph.start]

        def scales(hyper: Any, math: Any) -> Any:
            named = known | {name: math.exp(hyper[position[name]]) for name in logged}
            parts = []
            for value in graph.latent:
                ones, term = np.ones(graph.start[value.name].shape), terms.get(value.name)
                is_scaled = term is not None and set(term.priors) <= set(named)
                parts.append((term.scale(named) * ones if term and is_scaled else ones).ravel())
            return math.concatenate(parts)

        return scales

    def target(self, closed_form: ClosedForm, unedited: Approximation) -> GraphTarget:
        """Return the graph's Laplace target, which starts at the unedited model's mode."""
        centre = unedited.centre
        return GraphTarget(self.graph, *self.pack(closed_form, centre.hyper, centre.mode))

    def whitening(
        self, closed_form: ClosedForm, unedited: Approximation, edited: bool
    ) -> Whitening:
        """Return coordinates for NUTS, from the graph's Laplace fit or else the unedited one's."""
        centre = unedited.centre
        scales = self._scales(dict(zip(closed_form.priors, np.exp(centre.hyper), strict=True)))
        if edited and self._definition.spec.is_linear:
            target = self.target(closed_form, unedited)
            with suppress(NotConcaveError):
                return Whitening.of(target, approximate(target), scales)
        whitening = Whitening.of(closed_form, unedited, closed_form.latent_scales)
        return whitening.embedded(scales, self.graph.pack({}), self.sources(closed_form))

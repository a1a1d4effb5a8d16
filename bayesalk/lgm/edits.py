"""A PyMC graph, perhaps edited, set beside the definition that it was built from."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.flat_graph import FlatGraph
from bayesalk.inference.whitening import Scales
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.priors import LOG_ROOT_TWO_PI

FEWEST_DATA = 20
"""An added density with fewer given numbers than this states a prior, and is no likelihood."""


def _size(variable: Any) -> int:
    """Return how many numbers a constant or a `pymc.Data` holds, and 0 for any other variable."""
    value = (
        variable.get_value() if hasattr(variable, "get_value") else getattr(variable, "data", ())
    )
    return int(np.size(value))


def shared_data(model: pm.Model) -> dict[Any, np.ndarray]:
    """Return the present values of each `pymc.Data`."""
    return {each: each.get_value() for each in model.data_vars if hasattr(each, "get_value")}


def require_same_data(model: pm.Model, parts: Sequence[Definition]) -> None:
    """Refuse a model whose data have been set to other values."""
    arrays = {each.name: values for each, values in shared_data(model).items()}
    for name in (name for part in parts for name in part.graph_data.changed(arrays)):
        raise InputError(
            f"pm.set_data has changed {name} in pymc_model, which is for predicting. Call "
            "rebuild_graph() to fit the data as they were, or make a model of the new data."
        )


def fingerprint(model: pm.Model, results: Collection[str]) -> list[Any]:
    """List all that defines a model's density, so that an edit can be noticed by identity."""
    roles = [*model.free_RVs, None, *model.observed_RVs, None, *model.potentials]
    return [
        *roles,
        *(each for each in model.deterministics if each.name not in results),
        *model.rvs_to_transforms.values(),
        *model.rvs_to_values.values(),
        *ancestors([variable for variable in roles if variable is not None]),
    ]


def separated(model: pm.Model, parts: Sequence[Definition]) -> list[pm.Model]:
    """Return each part's share of a model. Refuse an edit that ties parts together."""
    if not isinstance(model, pm.Model):
        raise InputError(f"pymc_model is a {type(model).__name__}. Give a pymc.Model.")
    if len(parts) == 1:
        return [model]
    # Data, and what is made of all parts together, tie nothing.
    apart = {
        *(each.name for each in model.data_vars),
        *(n for part in parts for n in part.graph_results),
    }
    every = [variable for name, variable in model.named_vars.items() if name not in apart]
    # Variables belong together if one is computed from the other.
    group = {variable: {variable} for variable in every}
    for variable in every:
        linked = set().union(*(group[each] for each in ancestors([variable]) if each in group))
        group |= dict.fromkeys(linked, linked)
    known = [{part.observed_name, *part.parameters, *part.shapes} for part in parts]
    shares: list[set[object]] = [set() for _ in parts]
    for variable in every:
        names = {each.name for each in group[variable]}
        owners = [number for number, own in enumerate(known) if own & names]
        if len(owners) > 1:
            raise InputError(
                f"The edit ties {parts[owners[0]].observed_name} to "
                f"{parts[owners[1]].observed_name}, which are fitted apart. Edit each by itself, "
                "or sample pymc_model with pymc.sample."
            )
        shares[owners[0] if owners else 0].add(variable)
    return [_holding(model, share | {*model.data_vars}) for share in shares]


def _holding(model: pm.Model, share: set[object]) -> pm.Model:
    """Return a model that lists some of another's variables."""
    own = pm.Model(check_bounds=False, model=None)
    for name, labels in model.coords.items():
        own.add_coord(name, labels, length=model.dim_lengths[name])
    for role in ("free_RVs", "observed_RVs", "deterministics", "potentials", "data_vars"):
        getattr(own, role).extend(each for each in getattr(model, role) if each in share)
    for name, variable in model.named_vars.items():
        if variable in share:
            own.add_named_variable(variable, model.named_vars_to_dims.get(name))
    for mapping in ("rvs_to_values", "rvs_to_transforms", "rvs_to_initial_values"):
        getattr(own, mapping).update(
            {k: v for k, v in getattr(model, mapping).items() if k in share}
        )
    own.values_to_rvs.update({value: rv for rv, value in own.rvs_to_values.items()})
    return own


class Graph(FlatGraph):
    """Translates between the graph's flat vectors and the definition's."""

    def __init__(self, model: pm.Model, definition: Definition) -> None:
        super().__init__(model)
        self.definition, known = definition, [*definition.priors, *definition.shapes]
        # A copy of a model, as from pymc.do, may list its variables in another order.
        place = {name: number for number, name in enumerate(known)}
        for values in (self.hyper, self.latent):
            values.sort(key=lambda value: place.get(model.values_to_rvs[value].name, len(known)))

    def substitute(self, outputs: list[Any], hyper: Any, latent: Any) -> list[Any]:
        """See `FlatGraph.substitute`. The data become constants, and so do the bases."""
        fixed = {each: pt.constant(values) for each, values in shared_data(self.model).items()}
        return list(graph_replace(super().substitute(outputs, hyper, latent), fixed, strict=False))

    def random_points(self, count: int) -> tuple[Floats, Floats]:
        """Return rows of the two vectors, scattered around the initial point."""
        rng = np.random.default_rng(0)
        hyper, latent = (each + rng.normal(0, 0.3, (count, len(each))) for each in self.pack({}))
        return hyper, latent

    def require_same_likelihood(self) -> None:
        """Refuse a graph whose likelihood the definition cannot reproduce or predict."""
        model, definition, name = self.model, self.definition, self.definition.observed_name
        remedy = "Edit priors or add a pm.Potential, and change the terms in the specification."
        if missing := [n for n in (*definition.parameters, name) if n not in model.named_vars]:
            raise InputError(f"The edited PyMC model has no variable {missing[0]}. {remedy}")
        outputs = {each: model[each] for each in definition.parameters}
        outputs[name] = pm.logp(model[name], definition.observed, warn_rvs=False)
        values = self.evaluator(outputs, once=True)(*self.random_points(1))
        in_graph, expected = values.pop(name), definition.log_likelihood(values)
        if in_graph.shape != expected.shape or not np.allclose(in_graph, expected, atol=1e-6):
            raise InputError(
                f"The edit changes how {name} follows from the terms, so it could not be "
                f"predicted for other data. {remedy}"
            )

    @cached_property
    def changed_priors(self) -> list[Any]:
        """The free variables whose density is not the one that the definition gives them."""
        definition, model = self.definition, self.model
        known = [rv for rv in model.free_RVs if rv.name in (*definition.priors, *definition.shapes)]
        densities = dict(zip(known, model.logp(known, sum=False), strict=True))
        outputs = {rv.name: density.sum() for rv, density in densities.items()}
        outputs |= {f"{rv.name} value": model.rvs_to_values[rv] for rv in known}
        values = self.evaluator(outputs, once=True)(*self.random_points(3))

        def is_kept(name: str) -> bool:
            value = values[f"{name} value"].reshape(3, -1)
            if name in definition.priors:
                return np.allclose(definition.priors[name].log_density(value[:, 0]), values[name])
            return np.allclose((-(value**2) / 2 - LOG_ROOT_TWO_PI).sum(axis=1), values[name])

        return [rv for rv in model.free_RVs if rv not in known or not is_kept(rv.name)]

    @cached_property
    def added(self) -> list[Any]:
        """The potentials and further observed variables."""
        others = (rv for rv in self.model.observed_RVs if rv.name != self.definition.observed_name)
        return [*self.model.potentials, *others]

    def describe(self) -> dict[str, tuple[str, ...]]:
        """Return the ``edits`` and the ``unpredicted`` variables, as `Run` keeps them."""
        model, own = self.model, [*self.definition.priors, *self.definition.shapes]
        free = {rv.name for rv in model.free_RVs}
        edits = [f"fixed or replaced {name}" for name in own if name not in free]
        edits += [
            f"changed the prior of {rv.name}" if rv.name in own else f"added the variable {rv.name}"
            for rv in self.changed_priors
        ]
        edits += [
            f"added the {'potential' if each in model.potentials else 'observed'} {each.name}"
            for each in self.added
        ]
        followed, tied = set(ancestors([model[self.definition.observed_name]])), set()
        for inputs in (set(ancestors([each])) for each in self.added):
            # A variable that meets the coefficients only in an added density with a column of
            # data is part of a second likelihood, which prediction knows nothing of.
            has_data = any(_size(each) >= FEWEST_DATA for each in inputs - followed)
            if has_data and any(
                rv in inputs and rv.ndim for rv in model.free_RVs if rv in followed
            ):
                tied |= inputs - followed
        unpredicted = tuple(rv.name for rv in model.free_RVs if rv in tied)
        return {"edits": tuple(edits) or ("replaced the graph",), "unpredicted": unpredicted}

    @property
    def names(self) -> list[str]:
        """Every variable that a fit keeps."""
        named = (each.name for each in (*self.model.free_RVs, *self.model.deterministics))
        kept = (name for name in named if name not in self.definition.graph_results)
        return list(dict.fromkeys([*self.definition.parameters, *kept]))

    def values_of(self, names: Sequence[str]) -> Callable[[Floats, Floats], dict[str, Floats]]:
        """Return the function that turns rows of draws into some named variables."""
        outputs = {name: self.model[name] for name in names}
        return self.evaluator(outputs, once=True) if names else lambda hyper, latent: {}

    @cached_property
    def hyper_positions(self) -> dict[str, int]:
        """The position of each hyperparameter that is free, and transformed as in its prior."""
        model, priors = self.model, self.definition.priors
        free = {model.values_to_rvs[value].name: n for n, value in enumerate(self.hyper)}
        names, (hyper, latent) = [name for name in priors if name in free], self.random_points(2)
        values = self.values_of(names)(hyper, latent)
        return {
            name: free[name]
            for name in names
            if np.allclose(priors[name].constrain(hyper[:, free[name]]), values[name])
        }

    @cached_property
    def sources(self) -> tuple[Ints, Ints]:
        """Where each of the graph's values stands in the definition's two vectors, or -1."""
        definition, hyper = self.definition, np.full(len(self.hyper), -1)
        for name, position in self.hyper_positions.items():
            hyper[position] = list(definition.priors).index(name)
        known = definition.split(np.arange(definition.size, dtype=float))
        absent = {name: np.full(value.shape, -1.0) for name, value in self.start.items()}
        latent = self.pack(absent | known)[1].astype(int)
        return hyper, np.where(latent < len(definition.target().latent_start), latent, -1)

    def point(self, hyper: Floats, latent: Floats) -> tuple[Floats, Floats]:
        """Turn a point of the definition's target into one of the graph."""
        first, second = (
            np.where(source >= 0, np.append(own, 0)[source], start)
            for own, source, start in zip((hyper, latent), self.sources, self.pack({}), strict=True)
        )
        return first, second

    def scales(self, at_mode: Mapping[str, float]) -> Scales:
        """Return the latent values' scales. `at_mode` stands in for a lost hyperparameter."""
        priors, positions = self.definition.priors, self.hyper_positions

        def scales(hyper: Any, math: Any) -> Any:
            own = {name: priors[name].constrain(hyper[n], math) for name, n in positions.items()}
            known = self.definition.scales({**at_mode, **own})
            ones = {value.name: np.ones(self.start[value.name].shape) for value in self.latent}
            return math.concatenate([(known.get(k, 1.0) * v).ravel() for k, v in ones.items()])

        return scales

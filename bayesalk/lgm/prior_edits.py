"""The closed form of a graph whose edit changes only priors.

The likelihood keeps its closed form. PyTensor evaluates just the edited densities: those of the
hyperparameters as their prior, and those of a few coefficients as further observations. The
values of an added array count as coefficients that the likelihood does not use.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors
from scipy.sparse.csgraph import connected_components

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.interpreted import interpreted
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.design import RowGroup, TermDesign
from bayesalk.lgm.edits import Graph
from bayesalk.lgm.likelihood import Likelihood
from bayesalk.lgm.priors import LOG_ROOT_TWO_PI, Normal
from bayesalk.lgm.target import RegressionTarget
from bayesalk.lgm.terms.curves import Intercept

MOST_COEFFICIENTS = 24
"""An edit that touches more coefficients than this takes the graph's own derivatives."""
VECTOR = " vector"
"""Among the hyperparameters' values, the name of the unconstrained vector that they came from."""
_STEP, _STEP_IN_SDS = 1e-3, 0.01


class _EditedPriors:
    """The graph's scalar variables in place of `IndependentPriors`, with the edit at z = 0."""

    def __init__(self, graph: Graph, start: Floats) -> None:
        model, self._priors, changed = graph.model, graph.definition.priors, graph.changed_priors
        self.start, self._zeros = start, np.zeros(len(graph.sources[1]))
        self._latest = b"none", 0.0
        self._kept = {k: n for k, n in graph.hyper_positions.items() if model[k] not in changed}
        self._others = graph.values_of([name for name in self._priors if name not in self._kept])
        edited = [*changed, *graph.added]
        densities = model.logp(edited, sum=False) if edited else []
        # The target has the standard normal density of every array, so a changed one loses it.
        normals = [model.rvs_to_values[rv] ** 2 / 2 + LOG_ROOT_TWO_PI for rv in changed if rv.ndim]
        hyper, latent = pt.dvector(), pt.dvector()
        total = sum((each.sum() for each in (*densities, *normals)), pt.zeros(()))
        total = rewrite_pregrad(graph.substitute([total], hyper, latent)[0])
        slopes, rows = pt.grad(total, latent, disconnected_inputs="ignore"), pt.dmatrix()
        by_row = vectorize_graph([total, slopes], {latent: rows})
        by_row = [by_row[0] + pt.zeros(rows.shape[:1]), by_row[1] + pt.zeros_like(rows)]
        #: Both take the hyperparameters and rows of latent vectors.
        self.gradient = interpreted([hyper, rows], by_row)
        self.density = interpreted([hyper, rows], by_row[:1])

    def values(self, hyper: Floats) -> dict[str, Any]:
        rows = np.atleast_2d(hyper)
        others = self._others(rows, np.zeros((len(rows), len(self._zeros))))
        return {
            **{k: self._priors[k].constrain(hyper.T[n]) for k, n in self._kept.items()},
            **{k: values.astype(float).reshape(hyper.shape[:-1]) for k, values in others.items()},
            **{f"{VECTOR}{n}": value for n, value in enumerate(hyper.T)},
        }

    def at_zero(self, hyper: Floats) -> float:
        if self._latest[0] != hyper.tobytes():
            self._latest = hyper.tobytes(), self.density(hyper, self._zeros[None])[0].item()
        return self._latest[1]

    def log_density(self, hyper: Floats) -> float:
        kept = sum(self._priors[name].log_density(hyper[n]) for name, n in self._kept.items())
        return kept + self.at_zero(hyper)


class _EditedDensity(Likelihood):
    """What the edit adds for some coefficients, as one observation with a predictor for each."""

    def __init__(self, priors: _EditedPriors, base: RegressionTarget, positions: Ints) -> None:
        super().__init__([0])
        self._edit, self._base, self._positions = priors, base, positions
        self._scale: tuple[bytes, Any] = b"none", None
        self.priors = dict.fromkeys(f"{VECTOR}{n}" for n in range(len(priors.start)))  # type: ignore[assignment]

    def distribution(self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]) -> Any:
        raise TypeError("An edit has a density, and no distribution to draw from.")

    def _each(self, function: Callable[..., Any], eta: Floats, hyper: Mapping[str, Any]) -> Any:
        vector, own = np.array([hyper[name] for name in self.priors], float), self._positions
        if self._scale[0] != vector.tobytes():
            self._scale = vector.tobytes(), CoefficientPrior(self._base.designs, hyper).scale[own]
        scale = self._scale[1]
        z = np.zeros((eta[0].size, len(self._base.mean)))
        z[:, own] = (eta.reshape(len(eta), -1).T - self._base.mean[own]) / scale
        value, *slopes = function(vector, z)
        value = np.reshape(value - self._edit.at_zero(vector), eta.shape[1:])
        return value, *((each[:, own] / scale).T.reshape(eta.shape) for each in slopes)

    def log_density(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        return np.asarray(self._each(self._edit.density, eta, hyper)[0])

    def gradient(self, eta: Floats, hyper: Mapping[str, Any]) -> tuple[Floats, Floats]:
        value, slopes = self._each(self._edit.gradient, eta, hyper)
        return value, slopes

    def curvature(self, eta: Floats, hyper: Mapping[str, Any]) -> Floats:
        steps = _STEP * np.eye(len(eta))[..., None]
        slopes = self.gradient(eta[:, None] + np.hstack([-steps, steps]), hyper)[1]
        behind, ahead = np.split(slopes, 2, axis=1)
        return (behind - ahead + (behind - ahead).swapaxes(0, 1)) / (4 * _STEP)

    def skewness(self, eta: Floats, covariances: Floats, hyper: Mapping[str, Any]) -> Floats:
        # Second differences of the gradient, along directions whose outer products sum to the
        # covariance, need two gradients for each coefficient and not four for each pair.
        values, axes = np.linalg.eigh(covariances[0])
        steps = _STEP_IN_SDS * (axes * np.sqrt(np.maximum(values, 0)))[..., None]
        slopes = self.gradient(eta[:, None] + np.hstack([0 * steps[:, :1], steps, -steps]), hyper)[
            1
        ]
        return np.asarray((slopes[:, :1] - slopes[:, 1:]).sum(axis=1) / _STEP_IN_SDS**2)


def closed_form_target(graph: Graph) -> RegressionTarget | None:
    """Return a target with the edited graph's density and vectors, if the edit allows one."""
    base = graph.definition.target()
    if not isinstance(base, RegressionTarget):
        return None
    model, definition = graph.model, graph.definition
    if any(each.name in definition.graph_results for each in ancestors(graph.added)):
        # A density on a result reaches all the coefficients.
        return None
    observed = model.rvs_to_values[model[definition.observed_name]].eval(mode="FAST_COMPILE")
    known, added = np.split(graph.sources[1], [len(base.mean)])
    same = (known, np.arange(len(base.mean))), (observed, definition.observed)
    if not all(np.array_equal(*pair) for pair in same):
        return None
    hyper_start, latent_start = graph.point(base.hyper_start, base.latent_start)
    priors = _EditedPriors(graph, hyper_start)
    if len(added):
        designs = [*base.designs, _unused(len(known) + np.arange(len(added)))]
        base = RegressionTarget(designs, base.groups, priors)
    hyper, latent = graph.random_points(3)
    # A potential may be flat around the start, so it is also tried far from there.
    rows = np.vstack([latent, 20 * latent[0], -20 * latent[0]])
    touched = np.flatnonzero(np.vstack([priors.gradient(at, rows)[1] for at in hyper]).any(axis=0))
    off_limits = [g.effects for g in base.groups]
    off_limits += [d.positions for d in base.designs if d.term.is_correlated]
    if len(touched) > MOST_COEFFICIENTS or any(np.isin(touched, p).any() for p in off_limits):
        return None
    groups = list(base.groups)
    if len(touched):
        whole, values = _EditedDensity(priors, base, touched), priors.values(hyper[0])
        at = base.mean + CoefficientPrior(base.designs, values).times(latent[0])
        ties = np.abs(whole.curvature(at[touched, None], values)[..., 0]) > 1e-7
        count, label = connected_components(ties, directed=False)
        for number in range(count):
            own, one = touched[label == number], np.zeros(1, int)
            none = np.zeros((len(own), 0), int)
            groups.append(
                RowGroup(
                    (-1 - number, 0),
                    _EditedDensity(priors, base, own),
                    np.zeros((len(own), 1, 1)),
                    rows=one,
                    cluster=one,
                    starts=one,
                    by_row=np.ones((len(own), 1, 1)),
                    row_columns=own[:, None],
                    by_cluster=np.zeros((len(own), 1, 0)),
                    cluster_columns=none,
                    effects=none,
                )
            )
    target = RegressionTarget(base.designs, groups, priors)
    target.latent_start = latent_start
    return target


def _unused(positions: Ints) -> TermDesign:
    """Return the design of standard normal coefficients that act on no row."""
    term, none = Intercept("added", Normal(mean=0, sd=1)), np.zeros(0, int)
    basis = np.zeros((1, 0, len(positions)))
    return TermDesign(term, basis, none[None], none, positions[None, None])


def _own(graph: Graph, latent: Floats) -> Floats:
    """Return rows of the latent vector without the values of added arrays."""
    return latent[:, graph.sources[1] >= 0]


def agrees(graph: Graph, target: Any, hyper: Floats, latent: Floats) -> bool:
    """Return whether `closed_form_target` has the graph's density at rows of the two vectors.

    The likelihood is known to be the same, given the parameters. So this compares those, and the
    edit's density with the sum of the parts that it was cut into.
    """
    definition, priors = graph.definition, target.hyperprior
    ours = definition.variables(priors.values(hyper), _own(graph, latent))
    exact = graph.values_of(definition.parameters)(hyper, latent)
    if not all(np.allclose(ours[name], values) for name, values in exact.items()):
        return False
    for at, z in zip(hyper, latent, strict=True):
        values, total = priors.values(at), priors.at_zero(at)
        coefficients = target.mean + CoefficientPrior(target.designs, values).times(z)
        for group in (each for each in target.groups if each.path[0] < 0):
            eta = coefficients[group.row_columns]
            total += group.likelihood.log_density(eta, values).item()
        if not np.isclose(total, priors.density(at, z[None])[0].item(), atol=1e-6):
            return False
    return True


def variables_of(graph: Graph, target: Any) -> Callable[[Floats, Floats], dict[str, Floats]]:
    """Return `Graph.values_of` every variable, with only the added ones from PyTensor."""
    definition = graph.definition
    known = {*definition.parameters, *definition.shapes}
    added = graph.values_of([name for name in graph.names if name not in known])

    def variables(hyper: Floats, latent: Floats) -> dict[str, Floats]:
        own = definition.variables(target.hyperprior.values(hyper), _own(graph, latent))
        own = {name: own[name] for name in definition.parameters}
        return own | definition.split(_own(graph, latent)) | added(hyper, latent)

    return variables

"""A user's own draws from the PyMC model, checked and turned into a `Posterior`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError
from bayesalk.inference.diagnostics import Run
from bayesalk.inference.interpreted import interpreted
from bayesalk.inference.nuts import Options
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.edits import Graph
from bayesalk.lgm.posterior import Posterior, by_laplace

REMEDY = "Give the draws of this model's pymc_model, with its data as they were."
LEAST_DRAWS, APPROXIMATION_DRAWS, DRAWS_TO_COMPARE = 10, 1000, 8
_STATISTICS = ("diverging", "energy", "n_steps", "step_size", "tree_depth", "lp")
_OF_OTHER_STEPS = ("accepted", "nstep_in")
"""Beside a step with one of these statistics, ``lp`` need not be that of the draw that is kept."""


class OwnDraws:
    """The draws in a `trace`, which must be of a `model` as it stands.

    Attributes
    ----------
    free : dict
        Each free variable, one chain after another.
    method : {"nuts", "mcmc", "variational"}
    """

    def __init__(self, trace: Any, model: pm.Model, data: Mapping[str, np.ndarray]) -> None:
        groups = _groups(trace, model)
        posterior, self._model = groups["posterior"], model
        self._chains = posterior.sizes["chain"]
        if posterior.sizes["draw"] < LEAST_DRAWS:
            raise InputError(f"The trace has under {LEAST_DRAWS} draws in a chain. Take more.")
        self.free = {rv.name: _flat(posterior, rv, model) for rv in model.free_RVs}
        _require_same_data(groups, model, data)
        reported = groups.get("sample_stats", xr.Dataset())
        self._statistics = {
            name: reported[alias].transpose("chain", "draw", ...).to_numpy().ravel()
            for name, alias in (*zip(_STATISTICS, _STATISTICS, strict=True), ("lp", "logp"))
            if alias in reported and set(reported[alias].dims) == {"chain", "draw"}
        }
        if "diverging" in reported:
            by_step = reported["diverging"].transpose("chain", "draw", ...).to_numpy()
            self._statistics["diverging"] = by_step.reshape(*by_step.shape[:2], -1).any(2).ravel()
        is_chain = self._chains > 1 or len(reported) > 0
        self.method = "nuts" if "diverging" in reported else "mcmc" if is_chain else "variational"
        self._seconds = float(posterior.attrs.get("sampling_time", 0))
        self._require_same_model(posterior, not any(name in reported for name in _OF_OTHER_STEPS))

    def _unconstrained(self, rows: Any) -> list[dict[str, Floats]]:
        """Return some draws as points of the model's value variables."""
        model, free = self._model, self._model.free_RVs
        given, values = {rv: rv.type() for rv in free}, []
        for rv in free:
            transform = model.rvs_to_transforms[rv]
            values.append(transform.forward(rv, *rv.owner.inputs) if transform else rv.copy())
        function = interpreted([*given.values()], graph_replace(values, given, strict=False))
        names = [model.rvs_to_values[rv].name for rv in free]
        draws = (function(*(self.free[rv.name][n] for rv in free)) for n in rows)
        return [dict(zip(names, map(np.array, each), strict=True)) for each in draws]

    def _require_same_model(self, posterior: xr.Dataset, has_own_density: bool) -> None:
        """Compare the deterministics and the sampler's log density with the model's."""
        model = self._model
        known = {*model.named_vars, *(value.name for value in model.value_vars)}
        has_density = has_own_density and "lp" in self._statistics
        if not has_density and (others := sorted(set(map(str, posterior)) - known)):
            raise InputError(f"The trace has {others[0]}, which the model has not. {REMEDY}")
        size = self._chains * posterior.sizes["draw"]
        rows = np.linspace(0, size - 1, DRAWS_TO_COMPARE).astype(int)
        kept = [each for each in model.deterministics if each.name in posterior]
        density = [each.sum() for each in model.logp(sum=False)] if has_density else []
        function = interpreted(model.value_vars, [*model.replace_rvs_by_values(kept), *density])
        totals = []
        for row, point in zip(rows, self._unconstrained(rows), strict=True):
            values = function(*(point[value.name] for value in model.value_vars))
            chain, draw = divmod(row, posterior.sizes["draw"])
            for variable, own in zip(kept, values, strict=False):
                dims = model.named_vars_to_dims.get(variable.name, ())
                given = posterior[variable.name].isel(chain=chain, draw=draw)
                given = given.transpose(*dims) if set(dims) == set(given.dims) else given
                if given.shape != own.shape or not np.allclose(given, own, 1e-4, 1e-6):
                    raise InputError(
                        f"The trace's {variable.name} is not what this model makes of its free "
                        f"variables, so it is of another model. {REMEDY}"
                    )
            totals.append(sum(values[len(kept) :]))
        # A sampler may leave out a constant, or report the potential energy.
        if has_density and not any(
            np.ptp(np.array(totals) + sign * self._statistics["lp"][rows]) < 1e-3
            for sign in (1, -1)
        ):
            raise InputError(
                "The sampler's log density is not this model's, so the trace is of other priors, "
                f"terms or edits. {REMEDY}"
            )

    def posterior(self, part: Definition, edited: pm.Model | None) -> Posterior:
        """Return the draws of one part, whose graph may have been `edited`."""
        size, own, graph = len(next(iter(self.free.values()))), dict[str, Any](), None
        if edited is None:
            latent = np.hstack([self.free[name].reshape(size, -1) for name in part.shapes])
            variables = part.variables({name: self.free[name] for name in part.priors}, latent)
        else:
            graph = Graph(edited, part)
            graph.require_same_likelihood()
            vectors = zip(*map(graph.pack, self._unconstrained(range(size))), strict=True)
            variables = graph.values_of(graph.names)(*map(np.array, vectors))
            own |= graph.describe()
        if self.method == "variational" and part.is_linear:
            own["error_per_parameter"] = _from_laplace(part, graph, variables)
        own |= {"edited": graph is not None, "seconds": self._seconds}
        run = Run(method=self.method, seed=0, chains=self._chains, **own)
        return Posterior(run, variables, self._statistics if self.method == "nuts" else {})


def _from_laplace(part: Definition, graph: Graph | None, variables: Mapping[str, Floats]) -> float:
    """Return the largest gap to Laplace's readable means and sds, in Laplace's sds."""
    reference = by_laplace(part, graph, Options(APPROXIMATION_DRAWS, method="laplace"))[0]
    ours, theirs = ({**each, **part.derived(each)} for each in (variables, reference))
    gaps = [0.0]
    for name in theirs.keys() - part.hidden:
        sd = theirs[name].std(axis=0)
        for gap in (ours[name].mean(0) - theirs[name].mean(0), ours[name].std(0) - sd):
            gaps.append(np.max(np.abs(gap) / np.where(sd > 1e-12, sd, np.inf)))
    return float(max(gaps))


def _groups(trace: Any, model: pm.Model) -> dict[str, xr.Dataset]:
    if isinstance(trace, pm.variational.Approximation):
        trace = trace.sample(APPROXIMATION_DRAWS, random_seed=0)
    elif isinstance(trace, pm.backends.base.MultiTrace):
        trace = pm.to_inference_data(trace, model=model)
    names = ("posterior", "sample_stats", "observed_data", "constant_data")
    found = {name: own for name in names if (own := getattr(trace, name, None)) is not None}
    if "posterior" not in found:
        raise InputError(
            f"Got a {type(trace).__name__} with no group posterior. Give the whole of what "
            "pm.sample or pm.fit returned."
        )
    return {k: own if isinstance(own, xr.Dataset) else own.to_dataset() for k, own in found.items()}


def _flat(posterior: xr.Dataset, rv: Any, model: pm.Model) -> Floats:
    """Return a free variable's draws as rows."""
    if rv.name not in posterior:
        raise InputError(
            f"The trace has no {rv.name}. It needs every free variable, which fit.idata does not "
            f"have. {REMEDY}"
        )
    draws, dims = posterior[rv.name], model.named_vars_to_dims.get(rv.name, ())
    draws = draws.transpose("chain", "draw", *(dim for dim in dims if dim in draws.dims), ...)
    values, shape = draws.to_numpy(), rv.type.shape
    if values.ndim != rv.ndim + 2 or any(
        size not in (None, given) for size, given in zip(shape, values.shape[2:], strict=True)
    ):
        raise InputError(f"The trace's {rv.name} has the shape {values.shape[2:]}. {REMEDY}")
    for dim in (dim for dim in dims if dim in draws.coords and model.coords[dim] is not None):
        if [*map(str, draws[dim].to_numpy().tolist())] != [*map(str, model.coords[dim])]:
            raise InputError(f"The trace's {rv.name} has other labels of {dim}. {REMEDY}")
    if not np.isfinite(values).all():
        raise InputError(f"The trace's {rv.name} has gaps, as after an interrupt. Sample again.")
    return values.reshape(-1, *values.shape[2:])


def _require_same_data(
    groups: Mapping[str, xr.Dataset], model: pm.Model, data: Mapping[str, np.ndarray]
) -> None:
    observed = {rv.name: model.rvs_to_values[rv] for rv in model.observed_RVs}
    observed = {name: value.data for name, value in observed.items() if hasattr(value, "data")}
    for group, arrays in (("observed_data", observed), ("constant_data", data)):
        for name, values in arrays.items():
            if name not in groups.get(group, ()):
                raise InputError(
                    f"The trace has no {name} in {group}, so it cannot be told to be of these "
                    "data. Give the whole of what pm.sample or pm.fit returned."
                )
            if not np.array_equal(np.ravel(groups[group][name]), np.ravel(values)):
                raise InputError(f"The trace is of other data: its {name} differs. {REMEDY}")

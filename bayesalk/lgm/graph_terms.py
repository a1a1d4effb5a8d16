"""Terms in a PyMC model: their coefficients, and their effects at rows that may be `pymc.Data`."""

import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from scipy import special

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.lgm.design import padded
from bayesalk.lgm.graph_ops import Computed
from bayesalk.lgm.terms.base import UNSEEN, Term, distinct

if TYPE_CHECKING:
    from bayesalk.lgm.regression import Regression

NODES = 16
"""`averaged_arrays` takes a level that was not fitted at so many values."""

Arrays = dict[str, Any]
"""What a term's `effect` needs of some rows, as NumPy arrays or as PyTensor variables.

``row`` is each row's position among the distinct ones. Those have a ``basis``, its ``columns`` if
it is sparse, and for a grouped term their ``level``. Levels that were not fitted follow the fitted
ones. They have fixed standard ``normals``, or ``frequencies`` from which each draw gets its own.
"""


def add_coefficients(
    term: Term, hyper: Mapping[str, Any], shape: tuple[int, ...], dims: Mapping[str, Any]
) -> Any:
    """Add a term's standard normal array of some `shape`, and return its coefficients."""
    z = pm.Normal(f"{term.name}_z", dims=dims[f"{term.name}_z"], shape=shape)
    values = z.reshape((-1, len(term.levels), len(term.labels)))
    if term.structure:
        values = term.structure.correlate(hyper, values)
    if term.level_structure:
        values = term.level_structure.correlate(hyper, values.mT).mT
    values, own = (
        (np.float64(term.mean) + term.scale(hyper) * values).reshape(shape),
        dims[term.name],
    )
    return pm.Deterministic(term.name, values if own else values[0], dims=own or None)


def arrays_at(term: Term, rows: pd.DataFrame, sets: int, node: Ints | None = None) -> Arrays:
    """Evaluate a term that has some `sets` of coefficients. For `node`, see `averaged_arrays`."""
    if node is None or not term.group:
        own, row = distinct(rows, term.columns)
    else:
        own, row = distinct(rows.assign(**{" node": node}), [*term.columns, " node"])
        node = own.pop(" node").to_numpy()
    arrays = {"row": row, "basis": (basis := term.design(own))}
    if isinstance(basis, list):
        arrays["columns"], arrays["basis"] = (each[:, 0] for each in padded(basis))
    if not term.group:
        return arrays
    level, count = term.level_positions(own).copy(), 0
    if (is_new := level == UNSEEN).any():
        which, new = pd.factorize(term.row_levels(own)[is_new])
        if term.is_correlated or not term.priors:
            raise InputError(
                f"{term.group} {new[0]} was not in the fit, and the graph has new levels only of "
                f"independent random effects, which {term.name} is not. Give a level of the fit"
                f"{', or use fit.predict' * bool(term.priors)}."
            )
        count = len(new)
        which = which if node is None else np.broadcast_to(node, level.shape)[is_new]
        level[is_new] = len(term.levels) + which
    rng, width = np.random.default_rng(zlib.crc32(term.name.encode())), len(term.labels)
    if node is None:
        arrays["frequencies"] = rng.uniform(1e5, 2e5, (2, sets, count, width))
    else:
        quantiles = special.ndtri((np.arange(NODES) + 0.5) / NODES)[:, None]
        normals = np.tile(quantiles / quantiles.std(), (sets, 1, width))
        arrays["normals"] = rng.permuted(normals, axis=1)
    return {**arrays, "level": level}


def averaged_arrays(
    terms: Sequence[Term], sets: Mapping[str, int], rows: pd.DataFrame
) -> tuple[dict[str, Arrays], Ints, Floats]:
    """Evaluate terms for a mean over the effects of new levels, which is smooth in the parameters.

    A row with such a level is repeated at `NODES` values of its effects, a Latin hypercube. Return
    the arrays by term, the row that each of theirs comes from, and its share of that row.
    """
    count = np.ones(len(rows), int)
    for term in (term for term in terms if term.group):
        count[(term.level_positions(rows[[*dict.fromkeys(term.columns)]]) == UNSEEN).any(0)] = NODES
    source = np.repeat(np.arange(len(rows)), count)
    node = np.arange(len(source)) - (np.cumsum(count) - count)[source]
    arrays = {
        term.name: arrays_at(term, rows.iloc[source], sets[term.name], node) for term in terms
    }
    return arrays, source, 1 / count[source]


def arrays_of_data(regression: "Regression") -> tuple[dict[str, Arrays], dict[str, Any]]:
    """Return each term's arrays and the `Regression.row_values`, as functions of `pymc.Data`."""
    variables = regression.graph_data.variables()
    fitted = _at_data(regression, *regression.graph_data.values.values())
    types = [_type_of(*key, np.asarray(array)) for key, array in fitted.items()]
    results = Computed(partial(_listed, regression), types).of(variables)
    arrays: dict[str, Arrays] = defaultdict(dict)
    for (name, kind), result in zip(fitted, results, strict=True):
        arrays[name][kind] = result
    return arrays, arrays.pop("", {})


def _at_data(regression: "Regression", *values: np.ndarray) -> dict[tuple[str, str], np.ndarray]:
    """Return arrays by their term and kind. Those of `Regression.row_values` have no term."""
    data, rows = regression.graph_data, regression.graph_rows
    if data.changed(given := dict(zip(data.values, values, strict=True))):
        rows = regression.rows_from(data.table_of(given))
    own = {
        t.name: arrays_at(t, rows, regression.coefficient_sets[t.name]) for t in regression.terms
    }
    own[""] = regression.row_values(rows)
    return {(name, kind): array for name, each in own.items() for kind, array in each.items()}


def _listed(regression: "Regression", *values: np.ndarray) -> list[np.ndarray]:
    return [*_at_data(regression, *values).values()]


def _type_of(term: str, kind: str, array: np.ndarray) -> Any:
    """Return an array's PyTensor type, with no length where other rows would change it."""
    if not term or kind in ("row", "level"):
        free = [array.ndim - 1]
    else:
        free = [0, 1] if array.ndim == 2 else [array.ndim - 2]
    shape = [None if axis in free else size for axis, size in enumerate(array.shape)]
    is_position = term and kind in ("row", "level", "columns")
    return pt.TensorType("int64" if is_position else "float64", shape)


def effect(term: Term, hyper: Mapping[str, Any], values: Any, sets: int, arrays: Arrays) -> Any:
    """Return the effect of some `values` of the coefficients, as (predictor or 1, row)."""
    values = values.reshape((sets, len(term.levels), len(term.labels)))
    basis, predictor = arrays["basis"], np.arange(sets)[:, None]
    level = arrays.get("level", np.zeros((1, 1), int))
    if term.group:
        parts = [values, values.mean(axis=1, keepdims=True)]
        if term.priors and not term.is_correlated:
            normals = arrays["normals"] if "normals" in arrays else _scattered(values, arrays)
            parts.insert(1, np.float64(term.mean) + term.scale(hyper) * normals)
        values = pt.concatenate(parts, axis=1)
    if "columns" in arrays:
        result = (values[predictor[..., None], level[..., None], arrays["columns"]] * basis).sum(2)
    elif term.group:
        result = (values[predictor, level] * basis).sum(axis=2)
    elif pt.as_tensor(basis).type.shape[0] == 1:
        result = pt.dot(values[:, 0], basis[0].T)
    else:
        result = (values * basis).sum(axis=2)
    result = result * term.row_weights(hyper, basis) if term.weighted_by else result
    return result[:, arrays["row"]]


def _scattered(values: Any, arrays: Arrays) -> Any:
    """Return standard normal values for new levels, which differ from one draw to the next.

    A random variable for them would have to be sampled in the fit too. So they come from the late
    digits of the fitted coefficients, which are uniform, by the method of Box and Muller (1958).
    """
    first, second = (disconnected_grad(values.sum()) * arrays["frequencies"][n] for n in (0, 1))
    return pt.sqrt(-2 * pt.log1p(pt.floor(first) - first)) * pt.cos(second)

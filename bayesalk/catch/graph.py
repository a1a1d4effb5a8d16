"""A catch model's index as a variable of its PyMC model."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import CatchPart
from bayesalk.catch.grid import Grid
from bayesalk.catch.prediction import Drawn, totals
from bayesalk.errors import InputError
from bayesalk.lgm.graph_ops import Computed
from bayesalk.lgm.terms.base import UNSEEN


def add_index(parts: Sequence[CatchPart], responses: Sequence[str], grid: Grid) -> None:
    """Add ``index`` by year and response to the current model, in which the parts stand."""
    model = pm.modelcontext(None)
    if "index" in model.named_vars:
        raise InputError("pymc_model has an index already. Call rebuild_graph() first.")
    for part in parts:
        _require_fitted_levels(part, grid)
    model.add_coords({"index_year": grid.years, "response": responses})
    kind = pt.TensorType("float64", (len(grid.years), len(responses)))
    operation = Computed(partial(_index, parts, len(responses), grid), [kind])
    [index] = operation.of([model[name] for part in parts for name in part.parameters])
    pm.Deterministic("index", index, dims=("index_year", "response"))


def _index(parts: Sequence[CatchPart], responses: int, grid: Grid, *values: Floats) -> list[Floats]:
    each, step = iter(values), len(parts) // responses
    drawn = [Drawn(part, {name: next(each)[None] for name in part.parameters}) for part in parts]
    sums = (totals(drawn[n * step :][:step], grid, grid.years) for n in range(responses))
    return [np.column_stack([own[0, :, 0] for own in sums])]


def _require_fitted_levels(part: CatchPart, grid: Grid) -> None:
    """Prediction draws a new level's effect along with many draws, and not for one at a time."""
    for rows in map(grid.in_year, grid.years):
        for term in (t for t in part.terms if t.group and {*t.columns} <= {*rows}):
            if (term.level_positions(rows) == UNSEEN).any():
                raise InputError(
                    f"The grid has a {term.group} that {term.name} was not fitted to, so the graph "
                    "cannot hold its index. Use fit_from(trace).index(grid)."
                )

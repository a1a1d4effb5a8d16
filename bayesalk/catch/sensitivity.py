"""Whether the mesh or the family decides an index.

Two ordinary fits differ by their random numbers too, so each model is instead fitted to the mode
of its hyperparameters, and its log index is averaged over pairs of opposite draws. In a pair, all
that is linear in the coefficients cancels, and with it nearly all of the Monte Carlo error.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, Checks, check
from bayesalk._utils.display import Alert
from bayesalk._utils.parallel import Cluster
from bayesalk.catch.definition import SIZES, Layout
from bayesalk.catch.families import FAMILIES
from bayesalk.catch.grid import Grid
from bayesalk.catch.index import CatchIndex
from bayesalk.catch.prediction import Drawn, totals
from bayesalk.errors import InputError, holding_warnings, require_choice
from bayesalk.index.base import Index
from bayesalk.index.comparison import IndexComparison, compared, series_labels
from bayesalk.inference import laplace
from bayesalk.inference.draws import corrected_mean
from bayesalk.lgm.formula import Field, Formula
from bayesalk.lgm.formula.builder import FURTHER_FUNCTIONS
from bayesalk.lgm.resampling import SLOW_ROWS
from bayesalk.spatial.refinement import doubled

MOST_TREND = 0.3
"""A finer mesh may move the centred log index by so many standard errors."""
RIVALS = ("delta-gamma", "delta-lognormal", "delta-gengamma", "tweedie")
PAIRS, MOST_ROUNDS, MC_ERROR = 100, 20, 0.01
"""Pairs are added in rounds, until the Monte Carlo error is this share of a standard error."""
FITTED = "the fit"


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(IndexComparison):
    """An `IndexComparison` with a finer mesh and other families, from `CatchFit.sensitivity`.

    Its `summary` also has the ``mc_error`` of each year's change, in standard errors.
    """

    _checks: Checks

    def check(self) -> Checks:
        """Check that the refits converged, and that the finer mesh leaves each trend in place."""
        return self._checks

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield from super()._blocks()
        failed: list[str] = [Alert(f"Failed: {each.message}") for each in self._checks.failed]
        yield from failed or [each.message for each in self._checks.findings]


class _FinerBasis(Layout):
    """A layout whose HSGP fields have twice their functions."""

    @cached_property
    def formulas(self) -> list[Formula]:
        """See `Layout.formulas`."""

        def finer(field: Field) -> Field:
            return replace(
                field, k=2 * (field.k or (100 if field.is_lasting else FURTHER_FUNCTIONS))
            )

        return [
            replace(own, items=tuple(finer(x) if isinstance(x, Field) else x for x in own.items))
            for own in super().formulas
        ]


def _finer(layout: Layout, grid: Grid) -> dict[str, Layout]:
    """Return the layout with a finer mesh or basis by its name, if the model has a field."""
    if layout.mesh:
        size, count = layout.spec.mesh, len(layout.mesh.vertices)
        size = (
            size if isinstance(size, int) else min((k for k in SIZES if k >= count), default=count)
        )
        mesh = doubled(layout.mesh, size, layout.hauls, grid.cells)
        return {f"{len(mesh.vertices):,} vertices": replace(layout, mesh=mesh)}
    if not any(isinstance(item, Field) for each in layout.formulas for item in each.items):
        return {}
    own = layout.hauls, layout.spec, layout.box, None, layout.terms, layout.priors
    return {"twice the basis": _FinerBasis(*own)}


def _rivals(layout: Layout, families: Sequence[str] | None) -> dict[str, Layout]:
    """Return the layout of each other family. A pair of formulas needs a delta family."""
    spec, layouts = layout.spec, {}
    if families is None:
        families = [
            k for k in RIVALS if FAMILIES[k].is_delta or not isinstance(spec.formula, tuple)
        ]
    for name in families if pd.api.types.is_list_like(families) else [str(families)]:
        require_choice("family", name, sorted(FAMILIES))
        if FAMILIES[name].is_count and not FAMILIES[spec.family].is_count:
            raise InputError(f"{name} is for counts, and this fit is not of counts. Leave it out.")
        if name != spec.family:
            link = spec.link if FAMILIES[name].is_delta else None
            layouts[name] = replace(layout, spec=spec.replace(family=name, link=link))
    return layouts


class _Task(NamedTuple):
    layout: Layout
    response: str
    grid: Grid
    known: Mapping[str, float]
    """The mode of the hyperparameters, where a fit has found it."""
    log_se: Floats
    """By (year, area), and NaN where the index is not judged."""


def _log_index(task: _Task) -> tuple[Floats, Floats, bool]:
    """Return the mean log index by (year, area), its Monte Carlo variance, and convergence."""
    rng, fitted, converged = np.random.default_rng(0), [], True
    for part in task.layout.parts(task.response):
        target = part.target()
        if task.known.keys() >= part.priors.keys():
            mode = [own.unconstrain(np.array(task.known[k])) for k, own in part.priors.items()]
            point = laplace.conditional(target, np.array(mode))
        else:
            approximation = laplace.approximate(target)
            point, converged = approximation.centre, converged and approximation.converged
        converged &= point.converged
        fitted.append((part, point, corrected_mean(target, point, 0, rng)))
    pairs = np.zeros((0, *task.log_se.shape))
    for _ in range(MOST_ROUNDS):
        drawn = []
        for part, point, mean in fitted:
            steps = point.precision.correlate(rng.normal(size=(PAIRS, len(mean))))
            hyper = part.hyperprior.values(np.tile(point.hyper, (2 * PAIRS, 1)))
            drawn.append(Drawn(part, part.variables(hyper, mean + np.vstack([steps, -steps]))))
        with holding_warnings():  # The index itself has warned of the grid.
            logs = np.log(totals(drawn, task.grid, task.grid.years))
        pairs = np.concatenate([pairs, (logs[:PAIRS] + logs[PAIRS:]) / 2])
        variance = pairs.var(axis=0, ddof=1) / len(pairs)
        if pd.DataFrame(variance / task.log_se**2).mean().max() <= MC_ERROR**2:
            break
    return pairs.mean(axis=0), variance, converged


def sensitivity(
    index: CatchIndex,
    layout: Layout,
    mode: Mapping[str, float],
    families: Sequence[str] | None,
    cluster: Cluster,
) -> Sensitivity:
    """See `CatchFit.sensitivity`. `mode` has the fit's hyperparameters, if Laplace made it."""
    grid, responses, whole = index.grid, index.hauls.responses, Index.of(index)
    finer = _finer(layout, grid)
    layouts = {FITTED: layout, **finer, **_rivals(layout, families)}
    # A row's label is its position in an array by (year, area, response).
    rows, shape = whole.estimates.rows(), (len(grid.years), len(grid.areas), len(responses))
    log_se = np.full(shape, np.nan)
    log_se.flat[rows.index] = rows["log_se"].where(rows["is_caught"])
    tasks = [
        _Task(own, name, grid, mode if own is layout else {}, log_se[..., number])
        for own in layouts.values()
        for number, name in enumerate(responses)
    ]
    # A search for the hyperparameters takes as long as some fifty refits.
    is_slow = 50 * len(tasks) * len(layout.hauls) > SLOW_ROWS
    with threadpool_limits(1):
        done = cluster.map(_log_index, tasks, is_slow, f"Refitting {index.hauls.title}")
    logs, variances, converged = (
        np.moveaxis(np.reshape(own, (len(layouts), len(responses), *np.shape(own[0]))), 1, -1)
        for own in zip(*done, strict=True)
    )
    others, noise, labels = {}, [], series_labels(whole)
    for number, name in [*enumerate(layouts)][1:]:
        ratio = np.exp(logs[number] - logs[0]).flat[rows.index]
        own = rows.assign(index=rows["index"] * ratio, lower=np.nan, upper=np.nan)
        variance = ((variances[number] + variances[0]) / log_se**2).flat[rows.index]
        others[name] = own.assign(run=name, mc_error=variance)[rows["is_caught"]]
        noise.append(np.sqrt(others[name].groupby(["run", *labels])["mc_error"].mean()))
    if not others:
        raise InputError("The model has no field to refine. Give families other than its own.")
    runs, shifts = compared(FITTED, whole, others)
    shifts = shifts.join(pd.concat(noise), on=["run", *labels])
    checks = [*_of_mesh(shifts[shifts["run"].isin([*finer])], labels, bool(layout.mesh))]
    stuck = [name for name, own in zip(layouts, converged, strict=True) if not own.all()]
    fact = (
        f"The refit did not converge for {', '.join(stuck)}." if stuck else "The refits converged."
    )
    checks.append(check("convergence", not stuck, fact, "Its figures are in doubt.", stuck))
    title = f"Sensitivity of the index of {index.hauls.title}"
    return Sensitivity(title, runs, shifts, Checks(tuple(checks)))


def _of_mesh(shifts: pd.DataFrame, labels: list[str], has_mesh: bool) -> Iterator[Check]:
    """Judge each series. It passes only if Monte Carlo error cannot have put it under the limit."""
    what = "mesh" if has_mesh else "basis"
    finer = "a larger mesh=" if has_mesh else "more basis functions or on a mesh="
    for row in shifts.dropna(subset="trend").to_dict("records"):
        name = ", ".join(
            f"age {row[k]}" if str(row[k])[0].isdigit() and k == "age" else str(row[k])
            for k in labels
        )
        # Errors that are independent between years mostly cancel in a root mean square.
        doubt = 3 * row["mc_error"] / np.sqrt(row["years"])
        verdict = (
            f"The {what} decides the answer, as the limit is {MOST_TREND}."
            if row["trend"] - doubt > MOST_TREND
            else f"That cannot be told from the limit of {MOST_TREND}."
        )
        yield check(
            "mesh",
            row["trend"] + doubt < MOST_TREND,
            f"With {row['run']}, the trend of {name} moves by {row['trend']:.2f} standard errors, "
            f"and its level by {row['level_ratio'] - 1:+z.0%}.",
            f"{verdict} Fit with {finer}, or try a family with a heavier tail.",
            [name],
        )

"""The log index to first order in the coefficients, whose variances need no draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats, Ints, pieces
from bayesalk.catch.grid import Grid
from bayesalk.catch.prediction import STEP, Drawn, field_slopes, totals
from bayesalk.errors import holding_warnings
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.regression import count_draws
from bayesalk.lgm.stack import stacks

STEPS_AT_ONCE = 256


class Linearised(NamedTuple):
    """One part's share in the log index, under the Gaussian at its posterior mean.

    Attributes
    ----------
    draws : ndarray, shape (draw, year, area)
        The linear function at each of the posterior's draws.
    variance : ndarray, shape (year, area)
        Its variance.
    rows : ndarray, shape (row,)
        Positions among the part's rows.
    eta, eta_variance : ndarray, shape (predictor, row) and (row, predictor, predictor)
        Their linear predictors, and the covariance matrix of those.
    covariance : ndarray, shape (row, area, predictor)
        The covariance of those with the log index of the row's year.
    """

    draws: Floats
    variance: Floats
    rows: Ints
    eta: Floats
    eta_variance: Floats
    covariance: Floats


def _at(drawn: Drawn, steps: Floats) -> Drawn:
    """Return a part at its posterior mean, with each row of `steps` added to its coefficients."""
    part, draws = drawn
    values = {k: np.broadcast_to(v, (len(steps), *v.shape[1:])) for k, v in draws.items()}
    for design in part.target().designs if steps.size else ():
        own = values[design.term.name]
        values[design.term.name] = own + steps[:, design.place].reshape(own.shape)
    return Drawn(part, values)


def _slopes(means: list[Drawn], number: int, grid: Grid, years: Sequence[int]) -> Iterator[Floats]:
    """Yield each year's derivatives of the log index by a part's coefficients, a row per area.

    The fields' follow from their bases, and the other terms' are differences. A coefficient of a
    yearly term bears on one year alone, so all years take their step together.
    """
    designs = means[number].part.target().designs
    with holding_warnings():  # The index itself has warned of the grid.
        known = field_slopes([_at(m, np.zeros((2, 0))) for m in means], number, grid, years)
    step, year = (np.full(designs[-1].place.stop, fill) for fill in (0, np.nan))
    for design in designs:
        at, term = design.positions[0], design.term
        is_yearly = term.group == "year" and term.columns != ("year",)
        step[at] = at[0] if is_yearly else at
        year[at] = np.array(term.levels, float)[:, None] if is_yearly else np.nan
    slopes, is_left = np.zeros((len(years), len(grid.areas), step.max() + 1)), step >= 0
    for design in (each for each in designs if each.term.name in known):
        slopes[..., design.positions[0, 0]], is_left[design.place] = known[design.term.name], False
    distinct = np.unique(step[is_left])
    for some in (distinct[at] for at in pieces(len(distinct), STEPS_AT_ONCE)):
        moved = STEP * (step == some[:, None])
        parts = [_at(m, np.zeros((2 * len(some), 0))) for m in means]
        parts[number] = _at(means[number], np.vstack([moved, -moved]))
        with holding_warnings():
            ahead, behind = np.split(np.log(totals(parts, grid, years)), 2)
        slopes[..., some] = np.moveaxis(ahead - behind, 0, -1) / (2 * STEP)
    for own, of_year in zip(years, slopes, strict=True):
        yield of_year[:, step] * (np.isnan(year) | (year == own))


def linearised(parts: Sequence[Drawn], grid: Grid, years: Sequence[int]) -> list[Linearised]:
    """Linearise one response's log index in each of its parts."""
    means = [Drawn(p, {k: v.mean(0, keepdims=True) for k, v in own.items()}) for p, own in parts]
    return [
        _of_part(drawn, dict(zip(years, _slopes(means, number, grid, years), strict=True)))
        for number, drawn in enumerate(parts)
    ]


def _of_part(drawn: Drawn, gradients: dict[int, Floats]) -> Linearised:
    (part, draws), target = drawn, drawn.part.target()
    if part.weights is not None:
        target = part.target_for(part.likelihood_for(part.weights))
    flat = np.hstack([draws[d.term.name].reshape(count_draws(draws), -1) for d in target.designs])
    hyper = np.array([p.unconstrain(draws[name]).mean() for name, p in part.priors.items()])
    values, centre = target.hyperprior.values(hyper), flat.mean(axis=0)
    prior = CoefficientPrior(target.designs, values)
    precision = target.precision(hyper, prior.solve(centre - target.mean))
    designs = [stack.at(values) for stack in stacks(target.groups)]
    rows = np.concatenate([group.rows for group in target.groups])
    of_row, variances = part.data["year"].to_numpy()[rows, None, None], []
    covariance: Floats = np.zeros(1)
    for year, gradient in gradients.items():
        moves = prior.times(precision.solve(prior.times(gradient, transposed=True)))
        covariance = covariance + (of_row == year) * np.dstack([d.effect(moves) for d in designs]).T
        variances.append((gradient * moves).sum(axis=1))
    return Linearised(
        np.tensordot(flat, [*gradients.values()], (1, 2)),
        np.array(variances),
        rows,
        np.hstack([each.predictor(centre[None])[:, 0] for each in designs]),
        np.concatenate(precision.covariances[1]),
        covariance,
    )

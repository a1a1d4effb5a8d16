"""The expected catch over cells and years, a few cells at a time so that memory stays bounded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, pieces
from bayesalk.catch.definition import CatchPart
from bayesalk.catch.grid import Grid
from bayesalk.errors import holding_warnings, warn
from bayesalk.lgm.regression import VALUES_PER_CHUNK, chunks, count_draws
from bayesalk.lgm.terms.base import Term, distinct
from bayesalk.lgm.terms.grouped import Grouped

VALUES_IN_CACHE = 2**17
"""So many cells times draws are worked on together, which keeps them in the processor's cache."""
STEP = 1e-5


class Drawn(NamedTuple):
    """A part with draws of its parameters."""

    part: CatchPart
    draws: Mapping[str, Floats]


class _Means:
    """Gives one part's mean in a grid's cells, at an offset of 0.

    A term whose column the grid lacks is averaged over the hauls: on the scale of the predictor if
    it is a specification's catchability, and otherwise on that of the catch. Under the Poisson
    link the mean depends on the sum of the two predictors alone, so their terms are not told apart.
    """

    def __init__(self, drawn: Drawn, grid: Grid) -> None:
        part, layout = drawn.part, drawn.part.layout
        self.part, self.grid, self.draws = part, grid, drawn.draws
        self.lacking = dict.fromkeys(set(layout.columns) - set(grid.cells), "")
        self.changing = {"year", *grid.changes}
        # A random slope keeps its covariate, and takes the mean of its levels.
        averaged = [t for t in part.terms if set() < {*t.columns} - {"year"} <= {*self.lacking}]
        held = [term for term in averaged if layout.spec.catchability.keys() >= {*term.columns}]
        self.level = np.matmul(*self._over_hauls(held))
        self.shares, self.effects = self._over_hauls([t for t in averaged if t not in held])
        self.terms = [term for term in part.terms if term not in averaged]

    def _sum(self, terms: Sequence[Term], rows: pd.DataFrame) -> Floats:
        """Return the sum of some terms, as (row, draw)."""
        return reduce(np.add, self.part.linear_predictor(self.draws, rows, terms))

    def _over_hauls(self, terms: Sequence[Term]) -> tuple[Floats, Floats]:
        """Return the share of the hauls at each value of the terms, and that as (value, draw)."""
        rows, row = distinct(self.part.hauls, [name for term in terms for name in term.columns])
        return np.bincount(row) / len(row), self._sum(terms, rows)

    def _of_years(self, term: Term, years: Sequence[int]) -> Floats:
        """Return an effect of the year alone, as (year, draw).

        A year with no catch says nothing of a catch's size. So a free effect of a year that the
        part has no row of takes the other years' mean.
        """
        seen = self.part.years_seen(term)
        both = term.effect(self.draws, pd.DataFrame({"year": [*years, *seen]}))[0]
        is_free = bool(term.axes and not term.priors)
        is_unseen = is_free & ~np.isin(years, seen)
        return np.where(is_unseen[:, None], both[len(years) :].mean(axis=0), both[: len(years)])

    def is_field(self, term: Term, years: Sequence[int]) -> bool:
        """Tell whether a term is a field that has one set of coefficients in each year."""
        if "lat" not in term.columns or term.weighted_by or not self.part.is_linear:
            return False
        is_yearly = term.group == "year" and {*years} <= {*term.levels}
        return (term.group is None or is_yearly) and self.lacking.keys().isdisjoint(term.columns)

    def bases(self, term: Term, some: slice, years: Sequence[int]) -> Iterator[Any]:
        """Yield the basis of a term that `is_field` in each year. It is one object if it can be."""
        own = term.term if isinstance(term, Grouped) else term
        is_steady, basis = self.changing.isdisjoint(own.columns), None
        for year in years:
            if basis is None or not is_steady:
                basis = term.design(self.grid.in_year(year, some))[0]
            yield basis

    def _yearly(
        self, term: Term, some: slice, years: Sequence[int], blocks: Sequence[slice]
    ) -> Iterator[Floats]:
        """Yield a term's effect in each year, and within that in each block of the cells."""
        if term.columns == ("year",):
            yield from (effect for effect in self._of_years(term, years) for _ in blocks)
        elif self.is_field(term, years):
            values, last = term.coefficient_draws(self.draws)[0], None
            for year, basis in zip(years, self.bases(term, some, years), strict=True):
                if basis is not last:
                    last, cut = basis, [basis[block] for block in blocks]
                own = np.ascontiguousarray(values[term.levels.index(year) if term.group else 0])
                yield from (piece @ own for piece in cut)
        else:
            for year in years:
                effect = self._sum([term], self.grid.in_year(year, some).assign(**self.lacking))
                yield from (effect[block] for block in blocks)

    def __call__(
        self, some: slice, years: Sequence[int], blocks: Sequence[slice]
    ) -> Iterator[Floats]:
        """Yield the mean as (cell, draw), in the order of `_yearly`."""
        cells, family = self.grid.cells[some].assign(**self.lacking), self.part.likelihood
        steady = [term for term in self.terms if self.changing.isdisjoint(term.columns)]
        lasting = self._sum(steady, cells)
        yearly = [self._yearly(t, some, years, blocks) for t in self.terms if t not in steady]
        for block in (block for _ in years for block in blocks):
            eta = lasting[block] + self.level
            for effect in map(next, yearly):
                eta += effect
            if len(self.shares) > 1 or self.effects.any():
                yield family.mean_over(eta, self.effects, self.shares, self.draws)
            else:
                yield family.mean(eta, self.draws)


def _expected(means: Sequence[_Means], years: Sequence[int]) -> Iterator[tuple[slice, int, Floats]]:
    draws, size, told = means[0].draws, len(means[0].grid.cells), False
    for some in chunks(size, draws):
        blocks = pieces(some.stop - some.start, VALUES_IN_CACHE // count_draws(draws))
        by_part = [own(some, years, blocks) for own in means]
        for number in range(len(years)):
            for block in blocks:
                with holding_warnings() as held:
                    catch = reduce(np.multiply, map(next, by_part))
                # Every field of every part would warn of the same far cells.
                if held and not told:
                    warn(held[0])
                    told = True
                start = some.start + block.start
                yield slice(start, start + len(catch)), number, catch


def expected(
    parts: Sequence[Drawn], grid: Grid, years: Sequence[int]
) -> Iterator[tuple[slice, int, Floats]]:
    """Yield some cells, a year's position, and one response's expected catch as (cell, draw)."""
    return _expected([_Means(drawn, grid) for drawn in parts], years)


def field_slopes(
    parts: Sequence[Drawn], number: int, grid: Grid, years: Sequence[int]
) -> dict[str, Floats]:
    """Return the slopes of the log `totals` by the coefficients of the fields of one part.

    The parts have two equal draws. Each field has (year, area, coefficient), and a yearly one's
    are those of the year's own level.
    """
    means = [_Means(drawn, grid) for drawn in parts]
    own = means[number]
    own.level = own.level + np.array([STEP, -STEP])
    fields = [term for term in own.terms if own.is_field(term, years)]
    sums, rises = (
        np.zeros((len(years), len(grid.areas), 1)),
        np.empty((len(years), len(grid.cells))),
    )
    for some, n, catch in _expected(means, years):
        sums[n, :, 0] += grid.weights_in(years[n], some) @ catch.mean(axis=1)
        rises[n, some] = catch @ [1, -1] / (2 * STEP)
    slopes = {term.name: np.zeros((*sums.shape[:2], len(term.labels))) for term in fields}
    for term in fields:
        for some in pieces(len(grid.cells), VALUES_PER_CHUNK // len(term.labels)):
            for n, (year, basis) in enumerate(
                zip(years, own.bases(term, some, years), strict=True)
            ):
                slopes[term.name][n] += grid.weights_in(year, some) * rises[n, some] @ basis
    return {name: each / sums for name, each in slopes.items()}


def totals(
    parts: Sequence[Drawn],
    grid: Grid,
    years: Sequence[int],
    weights: Floats | None = None,
    advance: Callable[[int], None] = lambda cells: None,
) -> Floats:
    """Return the sums over a grid's areas as (draw, year, area).

    `weights` as (year, sum, cell) give other sums in their place. `advance` is told of each few
    cells that are done in a year.
    """
    size = len(grid.areas if weights is None else weights[0])
    sums = np.zeros((len(years), size, count_draws(parts[0].draws)))
    for some, n, catch in expected(parts, grid, years):
        own = grid.weights_in(years[n], some) if weights is None else weights[n, :, some]
        sums[n] += own @ catch
        advance(len(catch))
    return np.moveaxis(sums, -1, 0)


def fitted_catch(parts: Sequence[Drawn]) -> Floats:
    """Return one response's expected catch in each haul, at the parameters' posterior mean."""
    catch = np.ones(len(parts[0].part.hauls))
    for part, draws in parts:
        mean = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        eta = part.linear_predictor(mean, part.hauls).sum(axis=0) + part.haul_offset[:, None]
        catch *= part.likelihood.mean(eta, mean)[:, 0]
    return catch

"""The expected catch over cells and years, a few cells at a time so that memory stays bounded."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import CatchPart
from bayesalk.catch.grid import Grid
from bayesalk.errors import holding_warnings, warn
from bayesalk.lgm.regression import chunks, count_draws
from bayesalk.lgm.terms.base import Term, distinct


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

    def _yearly(self, term: Term, some: slice, years: Sequence[int]) -> Iterator[Floats]:
        """Yield a term's effect in each year. A yearly field's basis is the same in them all."""
        if term.columns == ("year",):
            yield from self._of_years(term, years)
            return
        is_steady = self.changing & {*term.columns} == {"year"} and term.group == "year"
        if is_steady and {*years} <= {*term.levels} and not term.weighted_by:
            cells = self.grid.in_year(years[0], some)
            basis, values = term.design(cells)[0], term.coefficient_draws(self.draws)[0]
            yield from (basis @ np.ascontiguousarray(values[term.levels.index(y)]) for y in years)
            return
        for year in years:
            rows = self.grid.in_year(year, some).assign(**self.lacking)
            yield self._sum([term], rows)

    def __call__(self, some: slice, years: Sequence[int]) -> Iterator[Floats]:
        """Yield the mean in each year as (cell, draw)."""
        cells, family = self.grid.cells[some].assign(**self.lacking), self.part.likelihood
        steady = [term for term in self.terms if self.changing.isdisjoint(term.columns)]
        lasting = self._sum(steady, cells) + self.level
        yearly = [self._yearly(term, some, years) for term in self.terms if term not in steady]
        for _ in years:
            eta = sum(map(next, yearly), lasting)
            if self.effects.any():
                yield family.mean_over(eta, self.effects, self.shares, self.draws)
            else:
                yield family.mean(eta, self.draws)


def expected(
    parts: Sequence[Drawn], grid: Grid, years: Sequence[int]
) -> Iterator[tuple[slice, int, Floats]]:
    """Yield some cells, a year's position, and one response's expected catch as (cell, draw)."""
    means, told = [_Means(drawn, grid) for drawn in parts], False
    for some in chunks(len(grid.cells), parts[0].draws):
        by_part = [own(some, years) for own in means]
        for number in range(len(years)):
            with holding_warnings() as held:
                catch = prod(map(next, by_part))
            # Every field of every part would warn of the same far cells.
            if held and not told:
                warn(held[0])
                told = True
            yield some, number, np.asarray(catch)


def totals(
    parts: Sequence[Drawn], grid: Grid, years: Sequence[int], weights: Floats | None = None
) -> Floats:
    """Return the sums over a grid's areas as (draw, year, area).

    `weights` as (year, sum, cell) give other sums in their place.
    """
    size = len(grid.areas if weights is None else weights[0])
    sums = np.zeros((len(years), size, count_draws(parts[0].draws)))
    for some, n, catch in expected(parts, grid, years):
        own = grid.weights_in(years[n], some) if weights is None else weights[n, :, some]
        sums[n] += own @ catch
    return np.moveaxis(sums, -1, 0)


def fitted_catch(parts: Sequence[Drawn]) -> Floats:
    """Return one response's expected catch in each haul, at the parameters' posterior mean."""
    catch = np.ones(len(parts[0].part.hauls))
    for part, draws in parts:
        mean = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        eta = part.linear_predictor(mean, part.hauls).sum(axis=0) + part.haul_offset[:, None]
        catch *= part.likelihood.mean(eta, mean)[:, 0]
    return catch

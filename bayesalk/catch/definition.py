r"""The equations of the catch model.

Each response, such as the catch at one age, has a model of its own. For haul $i$ in year $t$ at
position $s$, every part of that model has the linear predictor

$$\eta_i = \beta_t + \omega(s) + \epsilon_t(s) + f(\text{depth}_i) + q_i,$$

with a free effect $\beta_t$, a lasting field $\omega$, a yearly field $\epsilon_t$, and the
catchability $q_i$. A delta family has one part for presence and one for the size of a positive
catch (Berg, Nielsen and Kristensen 2014), and the Tweedie family has a single part. The expected
catch is the product of the parts' means, with $q$ held at its mean over the hauls.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.catch.families.base import FAMILIES, CatchFamily, Presence
from bayesalk.catch.spec import CatchField, CatchSpec, Effect
from bayesalk.lgm.priors import LogNormal, Normal
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import Covariate, Intercept, Line, Spline
from bayesalk.lgm.terms.field import FieldSpec, MaternField, matern_field
from bayesalk.lgm.terms.grouped import Factor, Grouped
from bayesalk.spatial.box import Box

Draws = Mapping[str, Floats]

RANGE = 0.3
"""The prior median of a field's range, as a share of the region's longer side."""


def counts_as_caught(catch: pd.Series, year: pd.Series, absent_below: float) -> Bools:
    """Mark the catches that exceed a share of their year's mean catch."""
    return np.asarray(catch > absent_below * catch.groupby(year).transform("mean"))


def variable_name(response: str) -> str:
    """Return a response's name in a form that PyMC and NetCDF accept."""
    return re.sub(r"[^A-Za-z0-9]+", "_", response).strip("_") or "catch"


@dataclass(frozen=True)
class Layout:
    """What the parts share: the hauls, the specification as it applies to them, and the box."""

    hauls: pd.DataFrame
    spec: CatchSpec
    box: Box

    def parts(self, response: str, among: Bools | None = None) -> list["Part"]:
        """Return a response's parts, fitted to all hauls or to those marked in `among`."""
        hauls, family = (
            self.hauls if among is None else self.hauls[among],
            FAMILIES[self.spec.family],
        )
        is_caught = counts_as_caught(hauls[response], hauls["year"], self.spec.absent_below)
        catch, name = hauls[response].to_numpy() * is_caught, variable_name(response)
        unit = self.hauls[response].mean()
        if not family.is_delta:
            return [Part(self, hauls, family(name, catch, unit), np.log(catch.mean()))]
        positive = family(f"{name}_positive", catch[is_caught], unit)
        return [
            Part(self, hauls, Presence(f"{name}_presence", is_caught), 0.0),
            Part(self, hauls[is_caught], positive, np.log(catch[is_caught]).mean()),
        ]

    def field(self, name: str, given: CatchField) -> MaternField:
        """Return a field, on the scale of the region where the specification leaves that open."""
        side = max(2 * max(self.box.extent_km), 10)
        spec = FieldSpec(
            basis_functions=given.basis_functions,
            margin_km=given.margin_km or max(round(given.margin * side), 1),
            sd=given.sd,
            range_km=given.range_km or LogNormal(median=round(RANGE * side), log_sd=0.7),
        )
        return matern_field(name, spec, self.box)


class Part(Regression):
    """One linear predictor with its likelihood. The names of its variables begin with its own.

    Attributes
    ----------
    hauls : DataFrame
        All the hauls. Its `data` may be only those with a catch.
    place, catchability : list of Term
        The terms that are the same in every year, and those that the index holds fixed.
    """

    likelihood: CatchFamily

    def __init__(
        self, layout: Layout, rows: pd.DataFrame, family: CatchFamily, level: float
    ) -> None:
        spec, name, hauls = layout.spec, family.name, layout.hauls
        self.name, self.title, self.hauls = name, name, hauls
        prior = Normal(mean=round(float(level), 2), sd=spec.year_sd)
        self.year = Factor(f"{name}_year", "year", hauls["year"], prior)
        fields = [layout.field(f"{name}_field", spec.field)] if spec.field else []
        self.yearly: list[Grouped] = []
        if own := spec.yearly_field:
            field = layout.field(f"{name}_yearly_field", own)
            if fields and not own.range_km:
                field.range_name = fields[0].range_name
                field.priors = {
                    f"{field.name}_sd": own.sd,
                    field.range_name: fields[0].spec.range_km,
                }
            self.yearly = [Grouped(field, "year", hauls["year"], own.process)]

        def terms_of(effects: Mapping[str, Effect]) -> list[Term]:
            listed = (effect_terms(name, *each, rows, hauls) for each in effects.items())
            return [term for terms in listed for term in terms]

        self.place = [*fields, *terms_of(spec.covariates)]
        self.catchability = terms_of(spec.catchability)
        terms = [self.year, *self.place, *self.yearly, *self.catchability]
        columns = list(dict.fromkeys(column for term in terms for column in term.columns))
        super().__init__(rows[columns], terms, family, dimension=f"{name}_haul")

    def levels(self, draws: Draws) -> Floats:
        """Return the year effects plus the standard catchability, as (year, draw).

        A year with no catch says nothing of a catch's size, so it takes the other years' mean.
        """
        effects = draws[self.year.name].T
        is_seen = np.isin(self.year.levels, self.data["year"])
        levels = np.where(is_seen[:, None], effects, effects[is_seen].mean(axis=0))
        for term in self.catchability:
            count = self.hauls.value_counts(list(term.columns), dropna=False, normalize=True)
            levels += count.to_numpy() @ term.effect(draws, count.index.to_frame(index=False))[0]
        return levels

    def means(
        self, draws: Draws, levels: Floats, cells: pd.DataFrame, years: Sequence[int]
    ) -> Iterator[Floats]:
        """Yield the mean in each of some years as (cell, draw), given `levels`."""
        lasting = self.linear_predictor(draws, cells, self.place)[0]
        bases = [term.basis(cells) for term in self.yearly]
        for year in years:
            eta = lasting + levels[self.year.levels.index(year)]
            for term, basis in zip(self.yearly, bases, strict=True):
                eta += (
                    basis
                    @ draws[term.name]
                    .reshape(eta.shape[1], len(term.levels), -1)[:, term.levels.index(year)]
                    .T
                )
            yield self.likelihood.mean(eta, draws)


class Cycle(Intercept):
    """The first two harmonics of a column that repeats, such as the time of day."""

    labels = ("sin", "cos", "sin 2", "cos 2")

    def __init__(self, name: str, column: str, effect: Effect) -> None:
        self.columns, self._period = (column,), effect.period
        super().__init__(
            name, effect.sd, f"two harmonics of {column}, with period {effect.period:g}"
        )

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`. A missing value has no effect."""
        angle = 2 * np.pi * rows[self.columns[0]].to_numpy(float) / self._period
        waves = [wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)]
        return np.nan_to_num(np.column_stack(waves))


def _within(low: float, high: float, transform: str, values: Floats) -> Floats:
    inside = np.clip(values, low, high)
    return np.sqrt(inside) if transform == "sqrt" else inside


def effect_terms(
    part: str, column: str, effect: Effect, rows: pd.DataFrame, hauls: pd.DataFrame
) -> list[Term]:
    """Return the terms of one column. A curve is level beyond the values of the part's `rows`."""
    name = f"{part}_{column}"
    if effect.effect == "factor":
        return [
            Factor(name, column, hauls[column], effect.sd, sd_name=f"{name}_sd", missing="mean")
        ]
    if effect.effect == "cyclic":
        return [Cycle(name, column, effect)]
    every = hauls[column].dropna().to_numpy(float)
    own = rows[column].dropna().to_numpy(float) if rows[column].notna().any() else every
    transform = partial(_within, own.min(), own.max(), effect.transform)
    unit = _within(-np.inf, np.inf, effect.transform, every).std()
    x = Covariate(column, transform(own).mean(), float(unit), transform, missing="mean")
    scale = "the root of " * (effect.transform == "sqrt")
    slope = Normal(mean=0, sd=effect.slope_sd)
    line = Line(f"{name}_slope", x, slope, f"change per sd of {scale}{column}")
    if effect.effect == "linear":
        return [line]
    limits = x(rows).min(), x(rows).max()
    return [
        line,
        Spline(f"{name}_spline", x, limits, effect.segments, effect.sd, sd_name=f"{name}_sd"),
    ]

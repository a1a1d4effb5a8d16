"""From a formula's items and a table to terms."""

from collections.abc import Collection, Iterator
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from bayesalk.errors import InputError, require_choice
from bayesalk.lgm.covariates import is_missing, require_rows
from bayesalk.lgm.formula.expression import Expression
from bayesalk.lgm.formula.items import Field, Fixed, Item, Offset, Random, Smooth, Trend
from bayesalk.lgm.formula.parser import Formula
from bayesalk.lgm.formula.terms import ByLevel, Columns, Cycle, Known, Levels, Numbers
from bayesalk.lgm.priors import Exponential, LogNormal, Normal
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import MOST_FUNCTIONS, Intercept, Line, Spline
from bayesalk.lgm.terms.field import FieldSpec, matern_field
from bayesalk.lgm.terms.grouped import Varying
from bayesalk.lgm.terms.spde import MeshField
from bayesalk.spatial.box import Box
from bayesalk.spatial.mesh import Mesh
from bayesalk.spatial.sea_mesh import SeaMesh

SEGMENTS = 7
"""A spline has 3 more B-splines than segments, so this is the ``k=10`` of mgcv."""
FURTHER_FUNCTIONS = 40
"""The HSGP functions of a field other than the lasting one, unless it says."""
MOST_INFLATION = 1e8
"""A column whose variance is inflated more than this by the others says nothing of its own."""


@dataclass(frozen=True, eq=False)
class Builder:
    """Makes the terms of a `formula`. The same `table` always gives the same terms.

    Attributes
    ----------
    table : DataFrame
        From `Formula.checked`. It gives the levels and the units.
    prefix : str
        The start of every name, for a model of several parts.
    fitted : DataFrame, optional
        The rows that give centres and knots, if only some of the table are fitted.
    level : Normal
        The prior of the intercept, or of the factor that stands in for it.
    effect_sd : float
        The prior sd of a free effect: of a contrast, or of the change over one sd of a number.
    sd : float
        The prior mean of the sd of a spline, a random effect, a trend or a further field.
    field, box, mesh, anisotropy, stretch_name
        The lasting field's settings and domain. By default they follow the table's positions.
    extends_mesh : bool
        Whether a place somewhat beyond the mesh takes the field at its edge, with a warning.
    level_outside : tuple of type
        The kinds of item in which a number beyond the fitted values counts as the nearest of them.
    at_mean : collection of str
        The columns whose gaps stand for the mean, besides those of items that say so.
    """

    formula: Formula
    table: pd.DataFrame
    _: KW_ONLY
    prefix: str = ""
    fitted: pd.DataFrame | None = None
    level: Normal = Normal(mean=0, sd=5)  # noqa: RUF009
    effect_sd: float = 2.5
    sd: float = 1.0
    field: FieldSpec | None = None
    box: Box | None = None
    mesh: Mesh | SeaMesh | None = None
    anisotropy: bool = False
    stretch_name: str = ""
    extends_mesh: bool = False
    level_outside: tuple[type[Item], ...] = ()
    at_mean: Collection[str] = ()

    def terms(self, item: Item) -> list[Term]:
        """Return the terms of one of the formula's items."""
        name = self._name(item)
        match item:
            case Fixed():
                return [self._fixed[item]]
            case Smooth():
                return [self._by(each, item, item.by) for each in self._smooth(item, name)]
            case Random():
                return [self._random(item, name)]
            case Trend():
                step = Intercept(f"{name}_trend", item.sd or Exponential(mean=self.sd), "effects")
                # With no intercept, the process has to find the level itself.
                step.readable, step.mean = True, 0.0 if () in self._spans else self.level.mean
                return [self._by(step, item, item.time, process=item.process)]
            case Field():
                return [self._field(item, name)]
            case Offset():
                return [Known(f"{name}_offset", self._numbers(item.x, item))]
        raise InputError(f"{item} has no meaning in this model. Drop it.")

    def _name(self, item: Item) -> str:
        alike = [e for e in self.formula.items if type(e) is type(item) and e.stem == item.stem]
        number = f"_{alike.index(item) + 1}" if item in alike[1:] else ""
        stem = (item.stem or "intercept") + number
        return f"{self.prefix.removesuffix('_')}_{stem}" if self.prefix else stem

    def _effect_name(self, name: str) -> str:
        """A variable cannot have the name of a dimension, which a column's own name is."""
        return name if self.prefix else f"{name}_effect"

    def _gaps_allowed(self, item: Item) -> tuple[str, ...]:
        return (*self.at_mean, *(item.columns if item.missing == "mean" else ()))

    def _numbers(self, x: Expression, item: Item) -> Numbers:
        """Return an expression as it is, in the state that the table gives it."""
        if x.is_factor:
            raise InputError(f"{item} needs a number, and {x} is a factor. Drop the C().")
        x, at_mean = x.fitted(self.table), self._gaps_allowed(item)
        own = x.numbers(self.table if self.fitted is None else self.fitted, at_mean)
        own = x.numbers(self.table, at_mean) if np.isnan(own).all() else own
        own = own[~np.isnan(own)]
        if not len(own):
            raise InputError(f"{x} has no value, so its effect cannot be fitted. Drop {item}.")
        is_held = isinstance(item, self.level_outside)
        limits = (float(own.min()), float(own.max())) if is_held else (-np.inf, np.inf)
        return Numbers(str(x), x=x, mean=float(own.mean()), limits=limits, at_mean=at_mean)

    def _spread(self, x: Numbers, item: Item) -> float:
        values = x.x.numbers(self.table, x.at_mean)
        if np.nanmin(values) == np.nanmax(values):
            raise InputError(f"{x.x} does not vary, so its effect cannot be fitted. Drop {item}.")
        return float(values[~np.isnan(values)].std())

    def _slope_sd(self, x: Numbers, item: Item) -> Exponential:
        """Return the prior of the sd of a slope on a number that is not centred."""
        return Exponential(mean=float(f"{self.sd / np.hypot(x.mean, self._spread(x, item)):.2g}"))

    def _by(self, term: Term, item: Item, *group: Any, process: str = "independent") -> Term:
        """Return a copy of a term for each level of some expressions, if there are any."""
        if group[0] is None:
            return term
        levels = Levels(group, self.table, self._gaps_allowed(item))
        is_random = not isinstance(item, Smooth | Fixed)
        if not is_random or isinstance(item, Field):
            _require_few(len(levels.by_name), item)
        dimension = "_".join(x.columns[0] if x.text in x.aliases else x.stem for x in group)
        dimension += "_level" * (dimension in ("chain", "draw"))
        return ByLevel(term, dimension, levels, process, is_random)

    def _smooth(self, item: Smooth, name: str) -> Iterator[Term]:
        x, sd = self._numbers(item.x, item), item.sd or Exponential(mean=self.sd)
        x = replace(x, centre=x.mean, unit=self._spread(x, item))
        segments = SEGMENTS if item.segments is None else item.segments
        if item.period:
            harmonics, order = ((segments + 2) // 2, 2) if item.penalised else (2, 0)
            name = name if self.prefix and not item.penalised else f"{name}_cycle"
            yield Cycle(name, x, item.period, harmonics, order, sd)
            return
        slope = item.slope or Normal(mean=0, sd=self.effect_sd)
        yield Line(f"{name}_slope", x, slope, f"change per {x.unit:.3g} of {x.x} (its sd)")
        if segments:
            values = x(self.table if self.fitted is None else self.fitted)
            names = {"sd_name": f"{name}_sd", "dimension": "" if self.prefix else f"{name}_knot"}
            limits = values.min(), values.max()
            yield Spline(f"{name}_spline", x, limits, segments, sd, centred=True, **names)

    def _random(self, item: Random, name: str) -> Term:
        if item.x:
            if item.x.has_levels(self.table):
                raise InputError(f"{item} needs a number. For a factor, write (1 | group:factor).")
            x = self._numbers(item.x, item)
            term: Term = Line(f"{name}_slope", x, item.sd or self._slope_sd(x, item))
        else:
            sd = item.sd or Exponential(mean=self.sd)
            term = Intercept(self._effect_name(name), sd, "effects", f"{name}_sd")
        term.readable = True
        return self._by(term, item, *item.group)

    def _field(self, item: Field, name: str) -> Term:
        box = self.box or Box.around(self.table)
        side = max(2 * max(box.extent_km), 10)
        spec = self.field or FieldSpec(
            basis_functions=100,
            margin_km=max(round(0.15 * side), 1),
            sd=Exponential(mean=1.5),
            range_km=LogNormal(median=round(0.3 * side), log_sd=0.7),
        )
        owner = item if item.range_km else self.formula.lasting_field or item
        range_km, range_name = owner.range_km or spec.range_km, f"{self._name(owner)}_range_km"
        x = self._numbers(item.by, item) if item.by else None
        usual = self._slope_sd(x, item) if x else Exponential(mean=self.sd)
        sd = item.sd or (spec.sd if item.is_lasting else usual)
        if isinstance(self.mesh, Mesh):
            if item.k:
                raise InputError(f"{item} lies on the mesh, whose vertices are its basis. Drop k.")
            shares: dict[str, Any] = {"range_name": range_name, "anisotropy": self.anisotropy}
            shares |= {"stretch_name": self.stretch_name, "reach_km": side * self.extends_mesh}
            term: Term = MeshField(name, self.mesh, sd, range_km, **shares)
        elif self.anisotropy:
            raise InputError("Only a field on a mesh can be anisotropic. Give mesh= too.")
        else:
            margin = item.margin_km or spec.margin_km
            changes = {"sd": sd, "range_km": range_km, "margin_km": margin}
            if not item.is_lasting:
                changes |= {"basis": "hsgp", "basis_functions": FURTHER_FUNCTIONS}
            spec = spec.model_copy(update=changes | ({"basis_functions": item.k} if item.k else {}))
            mesh = self.mesh if item.is_lasting else None
            term = matern_field(name, spec, box, mesh, range_name=range_name)
        return self._by(Varying(term, x) if x else term, item, item.time, process=item.process)

    def _is_factor(self, x: Expression) -> bool:
        """Text is a factor, unless it looks like a column of numbers with a slip in it."""
        if x.has_levels(self.table) and not x.is_factor:
            values = self.table[x.columns[0]]
            is_number = pd.to_numeric(values, errors="coerce").notna().to_numpy()
            if is_number.mean() > 0.5 and not (is_good := is_number | is_missing(values)).all():
                fact = f"{x} is {values[~is_good].iloc[0]!r}, though most of its values are numbers"
                require_rows(self.table, is_good, fact, f"Mend that, or write C({x}) for a factor.")
        return x.has_levels(self.table)

    @cached_property
    def _spans(self) -> dict[tuple[Expression, ...], Fixed]:
        """Each product of numbers and contrasts, with the first item whose columns span it."""
        spans: dict[tuple[Expression, ...], Fixed] = {}
        fixed = [item for item in self.formula.items if isinstance(item, Fixed)]
        for item in sorted(fixed, key=lambda item: len(item.factors)):
            numbers = {x for x in item.factors if not self._is_factor(x)}
            for subset in _subsets(item.factors):
                if numbers <= set(subset):
                    spans.setdefault(subset, item)
        return spans

    @cached_property
    def _fixed(self) -> dict[Item, Term]:
        """The free effects. A number's prior follows the spread that the other numbers leave it."""
        terms: dict[Item, Term] = {
            item: self._coded(item) for item in self.formula.items if isinstance(item, Fixed)
        }
        slopes = [term for term in terms.values() if isinstance(term, Columns) and term.numbers]
        if not slopes:
            return terms
        columns = np.hstack([term.basis(self.table) for term in slopes])
        spread = np.where(varies := np.ptp(columns, axis=0) > 0, columns.std(axis=0), 1)
        unit = (columns - columns.mean(axis=0)) / spread
        ridge = np.diag(np.where(varies, 0.01 / MOST_INFLATION, 1))
        inflation = np.diag(np.linalg.inv(unit.T @ unit / len(unit) + ridge))
        ends = np.cumsum([len(term.labels) for term in slopes])[:-1]
        own = (np.split(each, ends) for each in (inflation, spread, columns.mean(axis=0)))
        for term, inflated, sds, means in zip(slopes, *own, strict=True):
            if inflated.max() > MOST_INFLATION:
                raise InputError(
                    f"{term.description} is all but a sum of other terms in {self.formula}. "
                    "Drop one of them, or write center(x) for a number that lies far from 0."
                )
            term.sds = self.effect_sd * np.sqrt(inflated) / sds
            term.centres = means if () in self._spans else 0.0
            sizes = " to ".join(dict.fromkeys(f"{sd:.3g}" for sd in (min(term.sds), max(term.sds))))
            term.description = f"change per unit of {term.description} ~ Normal(mean=0, sd={sizes})"
        return terms

    def _coded(self, item: Fixed) -> Term:
        """Give an item the columns that the earlier items lack, as R and formulaic do."""
        name, own = self._name(item), [key for key, first in self._spans.items() if first == item]
        factors = [x for x in item.factors if self._is_factor(x)]
        if not item.factors:
            return Intercept(name, self.level, "level")
        if () in own and len(factors) == 1:
            level = Intercept(self._effect_name(name), self.level, "effects")
            return self._by(level, item, *factors)
        numbers = [self._numbers(x, item) for x in item.factors if x not in factors]
        for x in numbers:
            self._spread(x, item)
        # Where the formula has every margin of a product, centring changes only the prior.
        if all(subset in self._spans for subset in _subsets(item.factors)):
            numbers = [replace(x, centre=x.mean) for x in numbers]
        levels = {x: Levels([x], self.table, self._gaps_allowed(item)) for x in factors}
        blocks = [
            {levels[x]: _kept(x, levels[x], block[x]) for x in factors if x in block}
            for block in _merged([[x for x in key if x in factors] for key in own])
        ]
        _require_few(sum(np.prod([*map(len, block.values())], dtype=int) for block in blocks), item)
        term = Columns(f"{name}_slope" if numbers else self._effect_name(name), numbers, blocks)
        term.description = str(item)
        if not numbers:
            prior = self.level if () in own else Normal(mean=0, sd=self.effect_sd)
            term.mean, term.sds = prior.mean, np.float64(prior.sd)
            term.description = f"{'effects' if () in own else 'contrasts'} of {item} ~ {prior}"
        return term


def _subsets(factors: tuple[Expression, ...]) -> Iterator[tuple[Expression, ...]]:
    for size in range(len(factors) + 1):
        for subset in combinations(factors, size):
            yield tuple(sorted(subset, key=str))


def _merged(subsets: list[list[Expression]]) -> list[dict[Expression, bool]]:
    """Mark the factors that lose a level. A block, and it times contrasts, make one with all."""
    blocks: list[dict[Expression, bool]] = []
    for block in (dict.fromkeys(subset, True) for subset in subsets):
        while merges := [
            (other, x)
            for other in blocks
            for x in block
            if block[x] and x not in other and other | {x: True} == block
        ]:
            blocks.remove(merges[0][0])
            block[merges[0][1]] = False
        blocks.append(block)
    return blocks


def _kept(x: Expression, levels: Levels, is_reduced: bool) -> list[int]:
    """Return the positions of the levels that have a column."""
    names = list(levels.by_name)
    if len(names) < 1 + is_reduced:
        raise InputError(f"{x} does not vary, so its effect cannot be fitted. Drop it.")
    require_choice(f"level of {levels.text}", reference := x.reference or names[0], names)
    return [k for k, name in enumerate(names) if not is_reduced or name != reference]


def _require_few(count: int, item: Item) -> None:
    if count > MOST_FUNCTIONS:
        raise InputError(
            f"{item} has {count:,} levels, and the limit is {MOST_FUNCTIONS:,}. Check that the "
            "column is a factor, or make it a random effect."
        )

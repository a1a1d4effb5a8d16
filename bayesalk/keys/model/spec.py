"""The specification of a key: which terms it has, and their priors."""

import ast
import re
from collections.abc import Collection, Mapping
from functools import cache, lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self

import pandas as pd
from pydantic import Field, PositiveFloat, field_validator, model_validator

from bayesalk._utils.settings import NAMED, Settings, read_settings
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError
from bayesalk.keys.model.ageing_error import Misreading, estimate_misreading
from bayesalk.lgm import formula as items
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.formula import Effect, Expression, Fixed, Formula, Item, Own, Random, Smooth
from bayesalk.lgm.priors import Normal, PositivePrior
from bayesalk.lgm.terms.field import FieldSpec

# A covariate's name becomes part of the names of its variables and dimensions.
_TAKEN = {"age", "basis_function", "chain", "draw", "field", "fish", "haul", "knot", "lat"}
_TAKEN |= {"length", "lon", "spline", "stage", "intercept", "slope"}

OWN_COLUMNS = ("haul", "lat", "lon", "length")
LENGTH, HAUL = Expression.of("length"), Random((Expression.of("haul"),))
LINE = "log(length + 0.5)"
# The parser's library takes a tenth of a second to import, and a named key needs none.
_LINE_ITEMS = Fixed(), Fixed((Expression(LINE, ast.parse(LINE, mode="eval").body, LINE),))

_OPTIONAL = ("spline", "field", "haul", "misreading", "years", "cohorts", "slope_sd", "sex")
_OPTIONAL_IN_YEARS = ("slope_field", "readers")


class _Tables(Settings):
    @field_validator(*_OPTIONAL, *_OPTIONAL_IN_YEARS, mode="before", check_fields=False)
    @classmethod
    def _false_is_none(cls, table: object) -> object:
        """TOML has no None, so ``false`` drops a table that the file has inherited."""
        return None if table is False else table


class LineSpec(Settings):
    """A straight line in log length."""

    intercept: Normal
    slope: Normal


class SplineSpec(Settings):
    """A penalised spline in log length."""

    segments: int = Field(ge=1, le=50)
    sd: PositivePrior


class HaulSpec(Settings):
    """An independent effect per haul."""

    sd: PositivePrior
    multiplies_field: bool = False


class FurtherFieldSpec(Settings):
    """A field on top of the lasting one, by HSGP, with the margin and the range of that one."""

    basis_functions: int = Field(ge=1, le=500)
    sd: PositivePrior


class ReadersSpec(Settings):
    """How those who read the otoliths differ. It applies where the aged fish have the `column`."""

    column: str
    sd: PositivePrior

    @field_validator("column")
    @classmethod
    def _usable_name(cls, column: str) -> str:
        if column in {*_TAKEN, "year", "quarter", "cohort", "sex"} or not column.isidentifier():
            raise ValueError(f"{column!r} cannot name the readers. Give a column such as country")
        return column


class YearsSpec(_Tables):
    """How each survey departs from a key that several share, and what only several can show.

    The `slope_field` applies only where the key has a lasting field.
    """

    sd: PositivePrior
    slope_sd: PositivePrior | None = None
    growth: bool = False
    field: FurtherFieldSpec | None = None
    slope_field: FurtherFieldSpec | None = None
    readers: ReadersSpec | None = None


class CohortsSpec(_Tables):
    """What follows a year class from age to age."""

    sd: PositivePrior
    field: FurtherFieldSpec | None = None


class SexSpec(_Tables):
    """How females differ from males at all ages, beside each age's own ``covariates.sex``.

    Their field applies only where the key has a lasting one.
    """

    shift: Normal
    slope: Normal
    field: FurtherFieldSpec | None = None


@storable("key spec")
class Spec(_Tables):
    """The form, terms and priors of a key. Get one from `load_spec`.

    The tables say which terms it has, unless it has a `formula`. They then only give those terms'
    settings, and a table that is lacking comes from the named models.
    """

    format: Literal[1] = 1
    name: str
    description: str = ""
    form: Literal["continuation-ratio", "multinomial", "l-star"] = "continuation-ratio"
    l_star_cm: PositiveFloat | None = None
    line: LineSpec
    spline: SplineSpec | None = None
    field: FieldSpec | None = None
    haul: HaulSpec | None = None
    covariates: dict[str, Effect] = Field(default_factory=dict)
    misreading: Misreading | None = None
    years: YearsSpec | None = None
    cohorts: CohortsSpec | None = None
    sex: SexSpec | None = None
    formula: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _with_tables_of_formula(cls, values: Any) -> Any:
        if not isinstance(values, Mapping) or values.get("formula") is None:
            return values
        return {**values, **_tables_for(parsed(values["formula"]), values)}

    @field_validator("covariates", mode="before")
    @classmethod
    def _usable_names(cls, covariates: object) -> object:
        if not isinstance(covariates, dict):
            return covariates
        for name in covariates:
            if name in _TAKEN or not str(name).isidentifier():
                raise ValueError(
                    f"{name!r} cannot name a covariate. Use letters, digits and underscores, and "
                    f"none of: {', '.join(sorted(_TAKEN))}"
                )
        return {name: each for name, each in covariates.items() if each not in (None, False)}

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.l_star_cm and self.form != "l-star":
            raise ValueError('The key l_star_cm needs form = "l-star"')
        if self.misreading and self.form == "l-star":
            raise ValueError('The table [misreading] cannot be used with form = "l-star"')
        if self.haul and self.haul.multiplies_field and not self.as_formula.lasting_field:
            raise ValueError("The key haul.multiplies_field needs a table [field]")
        if self.years and self.form != "continuation-ratio":
            raise ValueError('The table [years] needs form = "continuation-ratio"')
        if self.cohorts and not self.years:
            raise ValueError("The table [cohorts] needs a table [years]")
        if self.sex and getattr(self.covariates.get("sex"), "effect", "") != "factor":
            raise ValueError(
                'The table [sex] needs a table [covariates.sex] with effect = "factor"'
            )
        for name, table in (("years", self.years), ("cohorts", self.cohorts)):
            if table and table.field and not self.field:
                raise ValueError(f"The table [{name}.field] needs a table [field]")
        if self.years and {"year", "quarter"} & set(self.covariates):
            raise ValueError("With the table [years], year and quarter cannot be covariates too")
        return self

    @property
    def is_linear(self) -> bool:
        """Whether the logits are linear in the coefficients, as Laplace needs."""
        return not (self.haul and self.haul.multiplies_field)

    @property
    def as_formula(self) -> Formula:
        """The formula that it has or stands for, with the settings of its covariates."""
        effects = {
            str(item): item for item in map(Effect.item, self.covariates.values(), self.covariates)
        }
        if self.formula:
            given = [effects.pop(str(item), item) for item in parsed(self.formula).items]
            return Formula((*given, *effects.values()), "age")
        usual, chosen = _usual(), list[Item](_LINE_ITEMS)
        if spline := self.spline:
            is_usual = spline.segments == usual["spline"]["segments"]
            chosen[-1] = Smooth(LENGTH, segments=None if is_usual else spline.segments)
        if field := self.field:
            is_usual = field.basis_functions == usual["field"]["basis_functions"]
            chosen.append(items.Field(k=None if is_usual else field.basis_functions))
        own = {"sexes": self.sex, "years": self.years, "cohorts": self.cohorts}
        chosen += [*effects.values(), *(Own(name) for name, table in own.items() if table)]
        return Formula((*chosen, *[HAUL] * bool(self.haul)), "age")

    @property
    def covariate_columns(self) -> list[str]:
        """The columns that its formula reads besides the haul, its place, the length and survey."""
        own = (*OWN_COLUMNS, *("year", "quarter") * bool(self.years))
        return [column for column in self.as_formula.columns if column not in own]

    def with_covariates(
        self, table: pd.DataFrame, what: str, at_mean: Collection[str] = ()
    ) -> pd.DataFrame:
        """Return `Formula.checked`, for a table that need not have the key's own columns."""
        read = {*self.covariate_columns, "length"}
        formula = Formula(tuple(e for e in self.as_formula.items if read & set(e.columns)))
        lacking = [c for c in formula.columns if c not in (*table, *self.covariate_columns)]
        table = formula.checked(table, what, (*at_mean, *lacking)).drop(columns=lacking)
        factors = [name for name, each in self.covariates.items() if each.effect == "factor"]
        return table.assign(**{name: as_names(table[name]).to_numpy() for name in factors})


@lru_cache
def _parsed(text: str) -> Formula:
    formula = Formula.parse(text, own=("years", "cohorts", "sexes"))
    formula.require_response("age")
    if taken := sorted({*formula.columns} & _TAKEN - {*OWN_COLUMNS}):
        raise InputError(f"{formula}: the key names a variable {taken[0]}. Rename that column.")
    return formula


def parsed(text: str) -> Formula:
    """Read a key's formula."""
    return _parsed(text) if isinstance(text, str) else Formula.parse(text)


@cache
def _usual() -> dict[str, Any]:
    """Return every table, as the named models have it."""
    return read_settings("sex", NAMED, "model") | read_settings("cohort", NAMED, "model")


def _tables_for(formula: Formula, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables that a formula's terms read, and None for the others."""
    spline = formula.spline_of("length")
    is_read = {
        "spline": spline,
        "field": any(isinstance(item, items.Field) for item in formula.items),
        "haul": HAUL in formula.items,
        "sex": "sexes()" in formula,
        "cohorts": "cohorts()" in formula,
        "years": given.get("years") or "year" in formula.columns or "years()" in formula,
    }
    is_read["years"] = is_read["years"] or is_read["cohorts"]
    tables = {k: dict(given.get(k) or _usual()[k]) if v else {} for k, v in is_read.items()}
    if tables["years"] and "years()" not in formula:
        # The table also marks a key of several surveys.
        tables["years"] = {"sd": tables["years"]["sd"]}
    if not formula.lasting_field:
        for name in ("years", "cohorts"):
            tables[name].pop("field", None)
    if spline and spline.segments:
        tables["spline"]["segments"] = spline.segments
    if formula.lasting_field and formula.lasting_field.k:
        tables["field"]["basis_functions"] = formula.lasting_field.k
    effects = dict(given.get("covariates") or {})
    kept = {
        k: v for k, v in effects.items() if v and str(Effect.model_validate(v).item(k)) in formula
    }
    if tables["sex"]:
        kept["sex"] = effects.get("sex") or _usual()["covariates"]["sex"]
    return {name: table or None for name, table in tables.items()} | {"covariates": kept}


def named_specs() -> list[Spec]:
    """Return the specifications that come with the package, in order of name."""
    return [load_spec(name) for name in sorted(path.stem for path in NAMED.glob("*.toml"))]


def load_spec(spec: str | PathLike[str] | Spec = "spatial") -> Spec:
    """Load the specification of a model key.

    Parameters
    ----------
    spec : str, path or Spec
        The name of a file in ``models/``, the path of a TOML file laid out like those, or a
        formula that starts with ``age ~``. A path inside a file is taken from its own folder.

    Returns
    -------
    Spec
        Immutable. `Spec.replace` returns a changed copy.

    Examples
    --------
    >>> load_spec().replace(field={"range_km": {"median": 250}}).field.range_km.median
    250.0
    """
    if isinstance(spec, Spec):
        return spec
    if isinstance(spec, str) and re.match(r"\s*age\s*~", spec):
        return load_spec().replace(name=str(parsed(spec)), description="", formula=spec)
    values, folder = read_settings(spec, NAMED, "model"), Path(spec).parent
    field, misreading = values.get("field"), values.get("misreading")
    if isinstance(field, dict) and isinstance(field.get("sea"), str):
        field["sea"] = str(folder / field["sea"])
    if isinstance(misreading, dict) and "readings" in misreading:
        if len(misreading) > 1:
            raise InputError(f"{spec}, key misreading: give readings alone, or leave it out.")
        values["misreading"] = estimate_misreading(folder / str(misreading["readings"]))
    return Spec.checked(values, str(spec))

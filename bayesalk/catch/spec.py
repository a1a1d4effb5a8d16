"""The specification of a catch model: its family, its terms and their priors."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any, ClassVar, Final, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from bayesalk._utils.settings import NAMED, Settings, read_settings
from bayesalk._utils.storage import storable
from bayesalk.catch import families
from bayesalk.errors import InputError, require_choice
from bayesalk.lgm.formula import Effect, Expression, Fixed, Formula, Item
from bayesalk.lgm.formula import Field as FieldItem
from bayesalk.lgm.priors import Normal, PositivePrior

DEFAULT = "delta-gamma"
FAMILIES = ("delta-lognormal", "delta-gamma", "tweedie")
AUTO: Final = "auto"
_OF_BASIS = {"basis_functions", "margin", "margin_km"}
_TAKEN = {"year", "lat", "lon", "weight", "field", "yearly_field", "chain", "draw"}
_OWN = re.compile(r"\b(year|lat|lon)\b", re.IGNORECASE)


class CatchField(Settings):
    """A Matérn field. Its margin and the prior of its range follow the region, unless given.

    The `basis_functions` and the margin serve where there is no mesh. The `margin` between the
    hauls and the edge of the basis is a share of the region's longer side.
    """

    basis_functions: int = Field(ge=1)
    sd: PositivePrior
    margin: PositiveFloat = 0.15
    margin_km: PositiveFloat | None = None
    range_km: PositivePrior | None = None

    def item(self, side_km: float, on_mesh: bool) -> FieldItem:
        """Return the field as a formula has it."""
        margin = self.margin_km or max(round(self.margin * side_km), 1)
        basis: dict[str, Any] = {} if on_mesh else {"k": self.basis_functions, "margin_km": margin}
        return FieldItem(sd=self.sd, range_km=self.range_km, **basis)


class YearlyField(CatchField):
    """A field for each year. With no `range_km`, it shares the lasting field's range.

    With `trend`, and on a mesh, each place also has a linear trend over the years.
    """

    process: Literal["independent", "ar1"] = "independent"
    trend: bool = False

    def item(self, side_km: float, on_mesh: bool) -> FieldItem:
        """See `CatchField.item`."""
        lasting = super().item(side_km, on_mesh)
        return replace(lasting, time=Expression.of("year"), process=self.process)


class CatchEffect(Effect):
    """An `Effect` of a column of the hauls. A haul without a value always has the mean.

    Where the column is lacking or does not vary, the one named in `otherwise` stands in. If neither
    will do, an `optional` effect is dropped. Without a `slope`, its prior has the sd `slope_sd`.
    """

    applies_to: ClassVar[dict[str, tuple[str, ...]]] = {}

    missing: Literal["mean"] = "mean"
    slope: Normal | None = None  # type: ignore[assignment]
    slope_sd: PositiveFloat = 1.5
    otherwise: str | None = None
    optional: bool = False

    def item(self, column: str) -> Item:
        """See `Effect.item`. The gaps are told in the model's notes, and not by the formula."""
        slope = self.slope or Normal(mean=0, sd=self.slope_sd)
        return Effect.item(self.model_copy(update={"slope": slope, "missing": "refuse"}), column)


@storable("catch spec")
class CatchSpec(Settings):
    """The family, terms and priors of a catch model. Get one from `load_catch_spec`."""

    format: Literal[1] = 1
    name: str
    description: str = ""
    family: str
    formula: str | tuple[str, str] | None = None
    link: str | None = None
    mesh: int | Literal["auto"] | None = None
    anisotropy: bool = False
    absent_below: float = Field(default=0, ge=0, lt=1)
    year_sd: PositiveFloat = 3
    field: CatchField | None = None
    yearly_field: YearlyField | None = None
    covariates: dict[str, CatchEffect] = Field(default_factory=dict)
    catchability: dict[str, CatchEffect] = Field(default_factory=dict)

    @field_validator("family")
    @classmethod
    def _is_defined(cls, family: str) -> str:
        require_choice("family", family, sorted(families.FAMILIES))
        return family

    @field_validator("link")
    @classmethod
    def _is_available(cls, link: str | None) -> str | None:
        require_choice("link", "log" if link is None else link, ["log", "poisson"])
        return None if link == "log" else link

    @field_validator("field", "yearly_field", mode="before")
    @classmethod
    def _false_is_none(cls, table: object) -> object:
        """TOML has no None, so ``false`` drops a table that the file has inherited."""
        return None if table is False else table

    @field_validator("covariates", "catchability", mode="before")
    @classmethod
    def _without_dropped(cls, effects: object) -> object:
        if not isinstance(effects, dict):
            return {} if effects in (None, False) else effects
        return {name: each for name, each in effects.items() if each not in (None, False)}

    @model_validator(mode="after")
    def _usable_names(self) -> Self:
        names = [*self.covariates, *self.catchability]
        others = [each.otherwise for each in self.effects.values() if each.otherwise]
        for name in (*names, *others):
            if name in _TAKEN or not name.isidentifier():
                raise ValueError(
                    f"{name!r} cannot name a covariate. Use letters, digits and underscores, and "
                    f"none of: {', '.join(sorted(_TAKEN))}"
                )
            if names.count(name) > 1:
                raise ValueError(f"{name} is under both covariates and catchability. Keep one")
        return self

    @model_validator(mode="after")
    def _stated_once(self) -> Self:
        if self.link and not families.FAMILIES[self.family].is_delta:
            raise ValueError(
                f"The Poisson link ties the two parts of a delta family, and {self.family} has "
                "one. Give a delta family, or leave link out"
            )
        if self.formula is None:
            return self
        if self.field or self.yearly_field or self.effects:
            raise ValueError(
                "A formula states every term, so it cannot stand beside a field, covariates or "
                "catchability. Drop those, and any line with extends"
            )
        if not isinstance(self.formula, str) and not families.FAMILIES[self.family].is_delta:
            raise ValueError(f"{self.family} has one part. Give one formula, or a delta family")
        presence, positive = ({*each.offsets} for each in self.formulas())
        if self.link and presence and presence != positive:
            raise ValueError(
                "Under the Poisson link, the two parts have one offset. Write the same in both"
            )
        if presence - positive:
            raise ValueError(
                "An offset enters the positive part only. For presence, write it as a covariate, "
                "or give link='poisson'"
            )
        return self

    def formulas(self, side_km: float = 1.0, on_mesh: bool = False) -> tuple[Formula, Formula]:
        """Return the formulas of presence and of the catch, for a region of some longer side."""
        if self.formula is not None:
            texts = [self.formula] * 2 if isinstance(self.formula, str) else self.formula
            pair = Formula.pair([_OWN.sub(lambda name: name[0].lower(), text) for text in texts])
            if not self.link:
                return pair
            # The Poisson link has one offset, in whichever formula it was written.
            offsets = pair[0].offsets or pair[1].offsets
            first, last = (replace(f, items=f.items + offsets * (not f.offsets)) for f in pair)
            return first, last
        fields = self.field, self.yearly_field
        field, yearly = (each.item(side_km, on_mesh) if each else None for each in fields)
        place, catchability = (
            [effect.item(column) for column, effect in effects.items()]
            for effects in (self.covariates, self.catchability)
        )
        year = Fixed((replace(Expression.of("year"), text="C(year)", is_factor=True),))
        trend = None
        if on_mesh and self.yearly_field and self.yearly_field.trend:
            trend = FieldItem(by=Expression.of("year", "center"), name="trend_field")
        own = Formula(tuple(filter(None, [year, field, *place, trend, yearly, *catchability])))
        return own, own

    @property
    def columns(self) -> list[str]:
        """The columns that the terms read, or may read in place of another."""
        names = [name for each in self.formulas() for name in each.columns]
        names += [each.otherwise for each in self.effects.values() if each.otherwise]
        return list(dict.fromkeys(names))

    @classmethod
    def laid_over(cls, base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """See `Settings.laid_over`. Changes that set a field's basis are given one, and no mesh."""
        tables = (changes.get(name) for name in ("field", "yearly_field"))
        has_basis = any(isinstance(each, Mapping) and _OF_BASIS & {*each} for each in tables)
        unset = {"mesh": None} if has_basis and base.get("mesh") == AUTO else {}
        return super().laid_over(base, {**unset, **changes})

    def is_like(self, other: "CatchSpec") -> bool:
        """Whether the two are the same model, whatever they are called."""
        return self.replace(name=other.name, description=other.description) == other

    @property
    def effects(self) -> dict[str, CatchEffect]:
        """The covariates of place, and then those of catchability."""
        return self.covariates | self.catchability


def load_catch_spec(
    spec: str | PathLike[str] | CatchSpec = DEFAULT,
    *,
    formula: str | Sequence[str] | None = None,
    family: str | None = None,
    link: str | None = None,
    mesh: int | None = None,
    anisotropy: bool | None = None,
    absent_below: float | None = None,
) -> CatchSpec:
    """Load the specification of a catch model.

    Parameters
    ----------
    spec : str, path or CatchSpec
        ``"delta-gamma"``, ``"delta-lognormal"``, ``"tweedie"``, or the path of a TOML file laid
        out like those in ``models/catch/``.
    formula, family, link, mesh, anisotropy, absent_below : optional
        As for `CatchModel`. Beside a formula, a named model gives its family and nothing else.

    Returns
    -------
    CatchSpec
        Immutable. Its ``replace`` returns a changed copy.

    Examples
    --------
    >>> load_catch_spec("tweedie").replace(yearly_field={"process": "ar1"}).yearly_field.process
    'ar1'
    """
    if not isinstance(spec, str | PathLike | CatchSpec):
        raise InputError(
            f"spec is a {type(spec).__name__}. Give one of {', '.join(FAMILIES)}, a TOML file, or "
            "the result of load_catch_spec."
        )
    if isinstance(spec, str) and "~" in spec[1:] and not spec.endswith(".toml") and not formula:
        spec, formula = DEFAULT, spec
    given: dict[str, Any] = {"formula": formula, "family": family, "link": link, "mesh": mesh}
    given |= {"anisotropy": anisotropy, "absent_below": absent_below}
    changes = {name: value for name, value in given.items() if value is not None}
    if isinstance(spec, CatchSpec):
        return spec.replace(**changes) if changes else spec
    if spec in FAMILIES and formula is not None:
        return CatchSpec.checked({"name": "formula", "family": spec} | changes, "The catch model")
    source = family if spec == DEFAULT and family in FAMILIES else spec
    values = read_settings(source or spec, NAMED / "catch", "catch model", CatchSpec.laid_over)
    if spec in FAMILIES and family in families.FAMILIES:
        values["name"] = family
        # A count of one fish is no trace.
        values["absent_below"] *= not families.FAMILIES[family].is_count
    return CatchSpec.checked(values | changes, "The catch model" if changes else str(spec))

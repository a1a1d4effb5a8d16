"""The specification of a catch model: its family, its terms and their priors."""

from os import PathLike
from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from bayesalk._utils.settings import NAMED, Settings, read_settings
from bayesalk.catch import families
from bayesalk.errors import InputError, require_choice
from bayesalk.lgm.priors import Exponential, PositivePrior

DEFAULT = "delta-gamma"
FAMILIES = ("delta-lognormal", "delta-gamma", "tweedie")
_TAKEN = {"year", "lat", "lon", "weight", "field", "yearly_field", "chain", "draw"}


class CatchField(Settings):
    """A Matérn field. Its margin and the prior of its range follow the region, unless given.

    The `margin` between the hauls and the edge of the basis is a share of the region's longer side.
    """

    basis_functions: int = Field(ge=1, le=2000)
    sd: PositivePrior
    margin: PositiveFloat = 0.15
    margin_km: PositiveFloat | None = None
    range_km: PositivePrior | None = None


class YearlyField(CatchField):
    """A field for each year. With no `range_km`, it shares the lasting field's range."""

    process: Literal["independent", "ar1"] = "independent"


class Effect(Settings):
    """The effect of one column of the hauls.

    A cyclic effect repeats after `period`. Where the column is lacking or does not vary, the one
    named in `otherwise` stands in. If neither will do, an `optional` effect is dropped.
    """

    effect: Literal["linear", "smooth", "cyclic", "factor"]
    transform: Literal["none", "sqrt"] = "none"
    segments: int = Field(default=5, ge=1, le=50)
    period: PositiveFloat = 24
    slope_sd: PositiveFloat = 1.5
    sd: PositivePrior = Exponential(mean=0.5)
    otherwise: str | None = None
    optional: bool = False


class CatchSpec(Settings):
    """The family, terms and priors of a catch model. Get one from `load_catch_spec`."""

    format: Literal[1] = 1
    name: str
    description: str = ""
    family: str
    absent_below: float = Field(default=0, ge=0, lt=1)
    year_sd: PositiveFloat = 3
    field: CatchField | None = None
    yearly_field: YearlyField | None = None
    covariates: dict[str, Effect] = Field(default_factory=dict)
    catchability: dict[str, Effect] = Field(default_factory=dict)

    @field_validator("family")
    @classmethod
    def _is_defined(cls, family: str) -> str:
        require_choice("family", family, sorted(families.FAMILIES))
        return family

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

    def is_like(self, other: "CatchSpec") -> bool:
        """Whether the two are the same model, whatever they are called."""
        return self.replace(name=other.name, description=other.description) == other

    @property
    def effects(self) -> dict[str, Effect]:
        """The covariates of place, and then those of catchability."""
        return self.covariates | self.catchability


def load_catch_spec(spec: str | PathLike[str] | CatchSpec = DEFAULT) -> CatchSpec:
    """Load the specification of a catch model.

    Parameters
    ----------
    spec : str, path or CatchSpec
        ``"delta-gamma"``, ``"delta-lognormal"``, ``"tweedie"``, or the path of a TOML file laid
        out like those in ``models/catch/``.

    Returns
    -------
    CatchSpec
        Immutable. Its ``replace`` returns a changed copy.

    Examples
    --------
    >>> load_catch_spec("tweedie").replace(yearly_field={"process": "ar1"}).yearly_field.process
    'ar1'
    """
    if isinstance(spec, CatchSpec):
        return spec
    if not isinstance(spec, str | PathLike):
        raise InputError(
            f"spec is a {type(spec).__name__}. Give one of {', '.join(FAMILIES)}, a TOML file, or "
            "the result of load_catch_spec."
        )
    return CatchSpec.checked(read_settings(spec, NAMED / "catch", "catch model"), str(spec))

"""The specification of a key: which terms it has, and their priors."""

from os import PathLike
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from bayesalk._utils.settings import NAMED, Settings, read_settings
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError
from bayesalk.keys.model.ageing_error import Misreading, estimate_misreading
from bayesalk.lgm.covariates import CovariateSpec, FactorSpec
from bayesalk.lgm.priors import Normal, PositivePrior
from bayesalk.lgm.terms.field import FieldSpec

# A covariate's name becomes part of the names of its variables and dimensions.
_TAKEN = {"age", "basis_function", "chain", "draw", "field", "fish", "haul", "knot", "lat"}
_TAKEN |= {"length", "lon", "spline", "stage", "intercept", "slope"}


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
    """The form, terms and priors of a key. Get one from `load_spec`."""

    format: Literal[1] = 1
    name: str
    description: str = ""
    form: Literal["continuation-ratio", "multinomial", "l-star"] = "continuation-ratio"
    l_star_cm: PositiveFloat | None = None
    line: LineSpec
    spline: SplineSpec | None = None
    field: FieldSpec | None = None
    haul: HaulSpec | None = None
    covariates: dict[str, CovariateSpec] = Field(default_factory=dict)
    misreading: Misreading | None = None
    years: YearsSpec | None = None
    cohorts: CohortsSpec | None = None
    sex: SexSpec | None = None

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
        if self.haul and self.haul.multiplies_field and not self.field:
            raise ValueError("The key haul.multiplies_field needs a table [field]")
        if self.years and self.form != "continuation-ratio":
            raise ValueError('The table [years] needs form = "continuation-ratio"')
        if self.cohorts and not self.years:
            raise ValueError("The table [cohorts] needs a table [years]")
        if self.sex and not isinstance(self.covariates.get("sex"), FactorSpec):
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


def named_specs() -> list[Spec]:
    """Return the specifications that come with the package, in order of name."""
    return [load_spec(name) for name in sorted(path.stem for path in NAMED.glob("*.toml"))]


def load_spec(spec: str | PathLike[str] | Spec = "spatial") -> Spec:
    """Load the specification of a model key.

    Parameters
    ----------
    spec : str, path or Spec
        The name of a file in ``models/``, or the path of a TOML file laid out like those. A path
        inside the file is taken from the file's own folder.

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
    values, folder = read_settings(spec, NAMED, "model"), Path(spec).parent
    field, misreading = values.get("field"), values.get("misreading")
    if isinstance(field, dict) and isinstance(field.get("sea"), str):
        field["sea"] = str(folder / field["sea"])
    if isinstance(misreading, dict) and "readings" in misreading:
        if len(misreading) > 1:
            raise InputError(f"{spec}, key misreading: give readings alone, or leave it out.")
        values["misreading"] = estimate_misreading(folder / str(misreading["readings"]))
    return Spec.checked(values, str(spec))

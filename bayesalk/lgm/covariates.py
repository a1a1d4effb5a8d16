"""Covariates as a specification gives them: their settings, their values and their terms."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypeAlias

import numpy as np
import pandas as pd
from pydantic import Field

from bayesalk._utils.settings import Settings
from bayesalk.errors import InputError, suggestion, warn
from bayesalk.lgm.priors import Exponential, Normal, PositivePrior
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import Covariate, Line, Spline
from bayesalk.lgm.terms.grouped import Factor


class _CovariateSpec(Settings):
    missing: Literal["refuse", "mean"] = "refuse"


class LinearSpec(_CovariateSpec):
    """A straight line in a numeric column, per standard deviation of that column."""

    effect: Literal["linear"]
    slope: Normal = Normal(mean=0, sd=1)


class SmoothSpec(_CovariateSpec):
    """That line, with a penalised spline."""

    effect: Literal["smooth"]
    slope: Normal = Normal(mean=0, sd=1)
    segments: int = Field(default=5, ge=1, le=50)
    sd: PositivePrior = Exponential(mean=0.5)


class FactorSpec(_CovariateSpec):
    """An independent effect per level of a column."""

    effect: Literal["factor"]
    sd: PositivePrior = Exponential(mean=0.5)


CovariateSpec: TypeAlias = Annotated[
    LinearSpec | SmoothSpec | FactorSpec, Field(discriminator="effect")
]


def covariate_terms(column: str, spec: CovariateSpec, rows: pd.DataFrame) -> list[Term]:
    """Return the terms of one covariate, with its levels or its mean and sd taken from `rows`."""
    if isinstance(spec, FactorSpec):
        return [Factor(f"{column}_effect", column, rows[column], spec.sd)]
    x = Covariate.standardised(column, rows)
    line = Line(f"{column}_slope", x, spec.slope, f"change per {x.unit:.3g} of {column} (its sd)")
    if isinstance(spec, LinearSpec):
        return [line]
    limits, names = (x(rows).min(), x(rows).max()), (f"{column}_sd", f"{column}_knot")
    spline = Spline(
        f"{column}_spline", x, limits, spec.segments, spec.sd, sd_name=names[0], dimension=names[1]
    )
    return [line, spline]


def as_names(values: pd.Series) -> pd.Series:
    """Return names as text. Haul 7 stays "7" where a merge or a gap has made it 7.0."""
    codes, levels = pd.factorize(values.astype(object))
    names = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in levels]
    return pd.Series(np.array([*names, ""], object)[codes], values.index, dtype=object)


def with_covariates(
    table: pd.DataFrame,
    covariates: Mapping[str, CovariateSpec],
    rows: str,
    source: str,
    at_mean: tuple[str, ...] = (),
) -> pd.DataFrame:
    """Return a table with its covariates checked and typed, and those `at_mean` blanked.

    A missing value, as NaN or as empty text, stands for the mean. For the messages, `rows` says
    what the rows are, and `source` where the specification came from.
    """
    checked = table.copy()
    for column, covariate in covariates.items():
        if column in at_mean:
            checked[column] = "" if isinstance(covariate, FactorSpec) else np.nan
            continue
        place = f"{source}, key covariates.{column}"
        if list(table.columns).count(column) != 1:
            raise InputError(
                f"{place}: the {rows} need one column {column!r}."
                f"{suggestion(column, map(str, table.columns))} Add it, or drop the term."
            )
        if isinstance(covariate, FactorSpec):
            values = as_names(table[column])
            is_missing = values == ""
        else:
            values = pd.to_numeric(table[column], errors="coerce").astype(float)
            is_missing = table[column].isna()
            if (is_bad := ~np.isfinite(values) & ~is_missing).any():
                raise InputError(
                    f"{place}: {column} is {table[column][is_bad].iloc[0]!r} among the {rows}. "
                    'Give numbers, or set effect = "factor".'
                )
        if is_missing.any():
            first = (
                f", first in haul {table['haul'][is_missing].iloc[0]}" if "haul" in table else ""
            )
            fact = f"{place}: {column} is missing for {is_missing.sum():,} of the {rows}{first}"
            if covariate.missing == "refuse":
                raise InputError(f'{fact}. Fill it in, or set missing = "mean".')
            warn(f"{fact}. Those get the mean.")
        checked[column] = values.to_numpy()
    return checked

"""Terms in further columns of the haul, such as its depth or its country.

A value that is missing, as NaN or as empty text, stands for the mean.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, counted, suggestion, warn
from bayesalk.model.sample import haul_names
from bayesalk.model.spec import CovariateSpec, FactorSpec, LinearSpec, SmoothSpec, Spec
from bayesalk.model.terms.base import BasisTerm, Term
from bayesalk.model.terms.length import Coefficient
from bayesalk.model.terms.spline import bend_basis


def with_covariates(
    table: pd.DataFrame, spec: Spec, rows: str, source: str = "", at_mean: tuple[str, ...] = ()
) -> pd.DataFrame:
    """Return a table with its covariates checked and typed, and those `at_mean` blanked.

    For the messages, `rows` says what the rows are, and `source` where `spec` came from.
    """
    checked = table.copy()
    for column, covariate in spec.covariates.items():
        if column in at_mean:
            checked[column] = "" if isinstance(covariate, FactorSpec) else np.nan
            continue
        place = f"{source or spec.name}, key covariates.{column}"
        if list(table.columns).count(column) != 1:
            raise InputError(
                f"{place}: the {rows} need one column {column!r}."
                f"{suggestion(column, map(str, table.columns))} Add it, or drop the term."
            )
        if isinstance(covariate, FactorSpec):
            values = haul_names(table[column])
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


class _Standardised:
    """A numeric column in standard deviations from its mean over the hauls with aged fish."""

    def __init__(self, column: str, hauls: pd.DataFrame) -> None:
        known = hauls[column].dropna().to_numpy(float)
        if not len(known) or not np.ptp(known):
            raise InputError(
                f"{column} does not vary among the hauls with aged fish, so its effect cannot be "
                f"fitted. Drop covariates.{column}."
            )
        self._column, self.mean, self.sd = column, known.mean(), known.std()
        self.limits = (known.min() - self.mean) / self.sd, (known.max() - self.mean) / self.sd

    def __call__(self, rows: pd.DataFrame) -> Floats:
        return np.nan_to_num((rows[self._column].to_numpy(float) - self.mean) / self.sd)


class Linear(Coefficient):
    """A straight line in a numeric column."""

    level = "haul"

    def __init__(self, column: str, spec: LinearSpec | SmoothSpec, hauls: pd.DataFrame) -> None:
        self.name, self.columns = f"{column}_slope", (column,)
        self._x = _Standardised(column, hauls)
        super().__init__(spec.slope, f"change per {self._x.sd:.3g} of {column} (its sd)")

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        return self._x(rows)[None, :, None]


class Bend(BasisTerm):
    """A penalised bend in that line, which runs on straight beyond the values that were seen."""

    level = "haul"

    def __init__(self, column: str, spec: SmoothSpec, hauls: pd.DataFrame) -> None:
        self.name, self.columns, self.dimension = f"{column}_spline", (column,), f"{column}_knot"
        self._x, self._segments, self._sd = (
            _Standardised(column, hauls),
            spec.segments,
            f"{column}_sd",
        )
        self.labels, self.priors = range(spec.segments + 1), {self._sd: spec.sd}
        self.description = f"P-spline of {column} in {spec.segments} segments"

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper[self._sd]

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`. It is 0 at the column's mean."""
        basis = bend_basis(np.append(self._x(rows), 0), *self._x.limits, self._segments)
        return (basis[:-1] - basis[-1])[None]


class Factor(BasisTerm):
    """An independent effect per level. A level with no aged fish draws its own from the prior."""

    level, readable = "haul", True

    def __init__(self, column: str, spec: FactorSpec, hauls: pd.DataFrame) -> None:
        self.name, self.columns, self.dimension = f"{column}_effect", (column,), column
        self.labels, self._sd = sorted(set(hauls[column]) - {""}), f"{column}_sd"
        if not self.labels:
            raise InputError(f"{column} is missing for every aged fish. Drop covariates.{column}.")
        self.priors = {self._sd: spec.sd}
        self.description = f"independent effects of {counted(len(self.labels), 'level')}"

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper[self._sd]

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        level = rows[self.dimension].to_numpy(object)[:, None]
        is_level = level == np.array(self.labels, object)
        return np.where(level == "", 1 / len(self.labels), is_level)[None]

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        effect, level = super().effect(draws, rows), rows[self.dimension]
        for name, new in rows.groupby(level.mask(level.isin(["", *self.labels]))).indices.items():
            effect[:, new] = self.unseen(draws, f"{self.name} {name}")[:, None]
        return effect


def covariate_terms(column: str, spec: CovariateSpec, hauls: pd.DataFrame) -> list[Term]:
    """Return the terms of one covariate."""
    if isinstance(spec, FactorSpec):
        return [Factor(column, spec, hauls)]
    line = Linear(column, spec, hauls)
    return [line, Bend(column, spec, hauls)] if isinstance(spec, SmoothSpec) else [line]

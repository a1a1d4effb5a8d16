"""An intercept, and a straight line and a penalised spline in one numeric column."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, require_count
from bayesalk.lgm.covariates import as_numbers, require_rows
from bayesalk.lgm.priors import Normal, Prior
from bayesalk.lgm.terms.base import Term

MOST_SEGMENTS, MOST_FUNCTIONS = 50, 1000
"""The limits of a formula's or a file's spline, and of any term with a dense basis."""


@dataclass(frozen=True)
class Covariate:
    """A numeric column as ``(transform(value) - centre) / unit``.

    The `centre` is one number, or one for each predictor. A missing value is an error, unless
    `missing` is ``"mean"``, which puts it at the centre.
    """

    column: str
    centre: ArrayLike = 0.0
    unit: float = 1.0
    transform: Callable[[Floats], Floats] = np.asarray
    missing: Literal["refuse", "mean"] = field(default="refuse", kw_only=True)

    @classmethod
    def standardised(cls, column: str, rows: pd.DataFrame) -> Self:
        """Measure a column in standard deviations from its mean over `rows`."""
        known = rows[column].dropna().to_numpy(float)
        if not len(known) or not np.ptp(known):
            raise InputError(f"{column} does not vary, so its effect cannot be fitted. Drop it.")
        return cls(column, known.mean(), known.std())

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return (self.column,)

    def values(self, rows: pd.DataFrame) -> Floats:
        """Return the transformed column, which is finite but for the gaps that are allowed."""
        is_gap = np.isnan(given := as_numbers(rows, self.column))
        remedy = 'Fill it in, or give the term a Covariate with missing="mean".'
        require_rows(rows, ~is_gap | (self.missing == "mean"), f"{self.column} is missing", remedy)
        with np.errstate(all="ignore"):
            values = self.transform(given)
        if not (is_good := np.isfinite(values) | is_gap).all():
            fact = f"{self.column} is {given[~is_good][0]:g}, which gives no finite value"
            require_rows(rows, is_good, fact)
        return values

    def __call__(self, rows: pd.DataFrame) -> Floats:
        """Return the values as (predictor or 1, row)."""
        return np.nan_to_num((self.values(rows) - np.reshape(self.centre, (-1, 1))) / self.unit)


class Intercept(Term):
    """One coefficient.

    Its `prior` is normal, or else it is the prior of the coefficient's sd. That hyperparameter is
    named `sd_name`, by default the term's name with ``_sd``.
    """

    def __init__(
        self, name: str, prior: Normal | Prior, description: str = "", sd_name: str = ""
    ) -> None:
        self.name, self.description, self._sd_name = name, description, sd_name or f"{name}_sd"
        if isinstance(prior, Normal):
            self.mean, self._sd, self.readable = prior.mean, prior.sd, True
            self.description = f"{description} ~ {prior}".lstrip()
        else:
            self.priors = {self._sd_name: prior}

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper[self._sd_name] if self.priors else np.float64(self._sd)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return np.ones((len(rows), 1))


class Line(Intercept):
    """A slope on a column, with a `prior` as for `Intercept`."""

    def __init__(
        self, name: str, x: Covariate | str, prior: Normal | Prior, description: str = ""
    ) -> None:
        self._x = Covariate(x) if isinstance(x, str) else x
        self.columns = self._x.columns
        per_unit = f"change per {self._x.unit:.3g} of {self._x.column}"
        super().__init__(name, prior, description or per_unit)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return self._x(rows)[..., None]


class Spline(Intercept):
    """The curvature that a P-spline adds to a `Line`. It is straight outside its `limits`.

    The limits are on the scale of `x`, as one pair or a pair for each predictor. With `centred`,
    the spline is 0 where `x` is.
    """

    def __init__(
        self,
        name: str,
        x: Covariate | str,
        limits: ArrayLike,
        segments: int,
        sd: Prior,
        *,
        centred: bool = True,
        sd_name: str = "",
        dimension: str = "",
    ) -> None:
        require_count("A spline's number of segments", segments, 1, MOST_FUNCTIONS)
        self._x, self._limits = Covariate(x) if isinstance(x, str) else x, np.atleast_2d(limits)
        self.columns, self._centred = self._x.columns, centred
        self.labels, self.dimension = range(segments + 1), dimension or f"{name}_knot"
        super().__init__(name, sd, f"P-spline of {self._x.column} in {segments} segments", sd_name)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        x, segments = np.append(self._x(rows)[0], 0), len(self.labels) - 1
        basis = np.stack([p_spline(x, low, high, segments) for low, high in self._limits])
        return basis[:, :-1] - self._centred * basis[:, -1:]


def p_spline(x: Floats, low: float, high: float, segments: int) -> Floats:
    """Return the penalised part of a cubic P-spline on [low, high], as (x, segments + 1).

    The coefficients are the scaled second differences of the B-spline's (Eilers and Marx 1996),
    so the penalty becomes independent normal priors. With unit sd the slope is a random walk that
    gains a variance of 1 per unit of `x`, however wide the interval. Outside the interval the
    curve runs on along its tangent, and an empty interval gives no curvature at all.
    """
    if high <= low:
        return np.zeros((len(x), segments + 1))
    step, inside = (high - low) / segments, np.clip(x, low, high)
    second_differences = np.diff(np.eye(segments + 3), 2, axis=0)
    coefficients = np.linalg.pinv(second_differences) * step**1.5
    spline = BSpline(low + step * np.arange(-3, segments + 4), coefficients, 3)
    return np.asarray(spline(inside) + (x - inside)[:, None] * spline(inside, nu=1))

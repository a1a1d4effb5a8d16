"""Ageing error: the chance of reading each age, given the true one."""

from os import PathLike
from typing import Self

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat, model_validator
from scipy import special

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk._utils.settings import Settings
from bayesalk.data.ages import OLDEST_AGE, Ages
from bayesalk.errors import InputError
from bayesalk.io.sheets import read_sheet

SURVIVAL = 0.5
"""Within the plus group, each age is taken to be this share of the one before."""

ROW_SUM_TOLERANCE = 1e-3
FEWEST_OTOLITHS = 10


class Misreading(Settings):
    """How ages are misread: either a matrix, or the spread of an unbiased reader.

    Attributes
    ----------
    matrix : tuple of tuple of float, optional
        A row per true age group and a column per age group as read. Each row sums to 1.
    sd, power : float, optional
        The error in years is Laplace distributed and then rounded, with a standard deviation
        before rounding of ``sd * max(age, 1) ** power``.
    """

    matrix: tuple[tuple[NonNegativeFloat, ...], ...] | None = None
    sd: PositiveFloat | None = None
    power: NonNegativeFloat = 1.0

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        if (self.matrix is None) == (self.sd is None):
            raise ValueError("Give one of matrix, sd and readings")
        for number, row in enumerate(self.matrix or (), 1):
            if len(row) != len(self.matrix or ()):
                raise ValueError(f"Row {number} of matrix has {len(row)} values. Make it square")
            if abs(sum(row) - 1) > ROW_SUM_TOLERANCE:
                raise ValueError(
                    f"Row {number} of matrix sums to {sum(row):g}. Each row is a true age, and "
                    "must sum to 1"
                )
        return self

    def table(self, ages: tuple[int, int]) -> pd.DataFrame:
        """Return the chance of each age group as read (columns), given the true one (rows)."""
        groups = Ages.of(ages)
        if self.sd is not None:
            true = np.arange(groups.youngest, groups.plus + 20)
            edges = np.arange(groups.youngest, groups.plus) + 0.5
            by_year = _chances(true, edges, self.sd, self.power)
            weight = SURVIVAL ** np.maximum(true - groups.plus, 0)
            matrix = sum_by(groups.group(true), by_year, groups.size, weight)
        elif len(matrix := np.array(self.matrix)) != groups.size:
            raise InputError(
                f"misreading.matrix has {len(matrix)} rows, but the ages {groups} are "
                f"{groups.size} groups. Give a row and a column for each."
            )
        return pd.DataFrame(
            matrix / matrix.sum(axis=1, keepdims=True),
            pd.Index(groups.labels, name="true"),
            pd.Index(groups.labels, name="read"),
        )


def _chances(true: np.ndarray, edges: Floats, sd: float, power: float) -> Floats:
    """Return the chance of a reading below, between and above `edges`, as (true age, class)."""
    scale = sd * np.maximum(true, 1)[:, None] ** power / np.sqrt(2)
    bounds = (np.concatenate([[-np.inf], edges, [np.inf]]) - true[:, None]) / scale
    # Each tail is taken from its own side, where it does not round to 0.
    beyond = np.exp(-np.abs(bounds)) / 2
    lower, upper = beyond[:, :-1], beyond[:, 1:]
    holds_truth = (bounds[:, :-1] < 0) & (bounds[:, 1:] > 0)
    return np.where(holds_truth, 1 - lower - upper, np.abs(upper - lower))


def _is_reading(column: str) -> bool:
    return column.lower().startswith(("reader", "reading"))


def estimate_misreading(readings: pd.DataFrame | str | PathLike[str]) -> Misreading:
    """Estimate ageing error from otoliths that were each read several times.

    The true ages are latent, with free frequencies, and the error's spread is fitted by maximum
    likelihood. The readers are taken to be right on average: a bias that they share cannot be
    seen in their agreement.

    Parameters
    ----------
    readings : DataFrame or path
        A row per otolith. Each column whose name starts with ``reader`` or ``reading`` holds
        ages in years. A cell may be empty.

    Returns
    -------
    Misreading
        For ``spec.replace(misreading=...)``. Its ``table(ages)`` is the matrix.

    Examples
    --------
    Three readers each have an error whose sd is a tenth of the true age.

    >>> import numpy as np
    >>> import pandas as pd
    >>> import bayesalk as ba
    >>> rng = np.random.default_rng(0)
    >>> age = rng.integers(1, 9, size=(300, 1))
    >>> read = np.rint(rng.normal(age, 0.1 * age, size=(300, 3))).astype(int)
    >>> error = ba.estimate_misreading(pd.DataFrame(read).add_prefix("reader_"))
    >>> print(f"{error.sd * 5**error.power:.1f}")  # the sd at age 5
    0.5
    >>> spec = ba.load_spec().replace(misreading=error)
    """
    from scipy import optimize

    sheet = read_sheet(readings, "readings", ["reader_1", "reading_1"])
    names = [name for name in sheet.cells.columns if _is_reading(name)]
    if len(names) < 2:
        raise InputError(f"{sheet.text.name}: give two or more columns like reader_1 and reader_2.")
    read = np.column_stack(
        [sheet.numbers(name, 0, OLDEST_AGE, whole=True, optional=True) for name in names]
    )
    years = np.arange(int(np.nanmax(read, initial=0)) + 2)
    counts = (read[..., None] == years).sum(axis=1)
    if np.count_nonzero(counts.sum(axis=1) > 1) < FEWEST_OTOLITHS:
        raise InputError(f"{sheet.text.name}: give {FEWEST_OTOLITHS} or more otoliths read twice.")

    def loss(parameters: Floats) -> float:
        chances = _chances(years, years[:-1] + 0.5, np.exp(parameters[0]), parameters[1])
        log_likelihood = counts @ np.log(np.maximum(chances, 1e-300)).T
        return -special.logsumexp(log_likelihood + special.log_softmax(parameters[2:]), 1).sum()

    start = np.concatenate([[np.log(0.3), 0.5], np.log(counts.sum(axis=0) + 0.5)])
    bounds = [(np.log(0.01), np.log(5)), (0, 2), *[(-20, 20)] * len(years)]
    best = optimize.minimize(loss, start, method="L-BFGS-B", bounds=bounds)
    if not best.success:
        raise InputError(f"{sheet.text.name}: the estimate did not converge. Give a matrix.")
    return Misreading(sd=float(np.exp(best.x[0])), power=float(best.x[1]))

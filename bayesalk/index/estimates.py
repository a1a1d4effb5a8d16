"""The numbers behind every index: a labelled table, and draws of its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.notes import Note
from bayesalk.index.intervals import ratio

LABELS = ["species", "year", "quarter", "region", "sex", "area", "age", "length"]
"""What tells rows apart. An index has ``age`` or ``length``, and any ``region`` and ``sex``."""
SUMMARY = ["index", "se", "lower", "upper"]


@dataclass(frozen=True, eq=False)
class Estimates:
    """What an estimator hands to `Index`.

    Attributes
    ----------
    table : DataFrame
        `LABELS` and `SUMMARY`; ``log_se``, ``mc_error`` and ``key_share``; ``is_caught``; and the
        ``survey``, ``unit`` and ``method`` in words, as is any ``model``. An estimator may add
        columns, and any ``total_lower`` and ``total_upper`` are its own limits for the sum over
        ages. The table's index gives each row's column in `draws`, which a stratum's row may lack.
    draws : ndarray, shape (draw, column)
        Bootstrap replicates or posterior draws. There may be none.
    means : callable
        Gives the labelled table of ``mean_length``, ``mean_weight`` or ``maturity``, or for an
        index by length that of ``age_at_length``. Its `table` has ``from_cm`` and ``to_cm`` too.
    correlation : callable, optional
        Gives that between some columns, where the draws do not hold all of it.
    design_based : DataFrame, optional
        For a model-based index, the summary of the design-based index of the same catches.
    is_in_design_unit : bool
        False for a sum over a user's grid, which cannot be set beside the design-based index.
    fixed_key : ndarray, optional
        The `draws` without the key's error.
    """

    table: pd.DataFrame
    draws: Floats
    notes: tuple[Note, ...]
    means: Callable[[str], pd.DataFrame]
    correlation: Callable[[Ints], Floats] | None = None
    design_based: pd.DataFrame | None = None
    is_in_design_unit: bool = True
    fixed_key: Floats | None = None

    @property
    def group(self) -> str:
        """What the fish are grouped by: ``age`` or ``length``."""
        return self.labels[-1]

    @property
    def labels(self) -> list[str]:
        """Those of `LABELS` that the table has."""
        return [name for name in LABELS if name in self.table]

    def rows(self, by_area: bool = False) -> pd.DataFrame:
        """Return the rows of all areas together, or with `by_area` those of the strata too."""
        return self.table if by_area else self.table[self.table["area"] == "all"]

    def columns(self, names: Sequence[str], by_area: bool = False) -> pd.DataFrame:
        """Return the labels of `rows` and some of their columns, numbered from 0."""
        return self.rows(by_area)[[*self.labels, *names]].reset_index(drop=True)

    def covariance(self, rows: pd.DataFrame, log: bool = False) -> Floats:
        """Return the covariance between some of the table's rows, from their standard errors."""
        at, se = rows.index.to_numpy(), rows["log_se" if log else "se"].to_numpy()
        correlation = self.correlation(at) if self.correlation else correlation_of(self.draws, at)
        return np.asarray(correlation * np.outer(se, se))

    def where(self, wanted: Mapping[str, Sequence[Any]]) -> "Estimates":
        """Keep the rows whose labels are among the `wanted` ones, and the notes on those."""
        table, design = among(self.table, wanted), self.design_based
        if self.group in wanted and table[self.group].nunique() < self.table[self.group].nunique():
            table = table.drop(columns=["total_lower", "total_upper"], errors="ignore")
        gone = set(self.table["survey"]) - set(table["survey"])
        return replace(
            self,
            table=table,
            notes=tuple(note for note in self.notes if note.survey not in gone),
            means=_MeansAmong(self.means, wanted),
            design_based=None if design is None else among(design, wanted),
        )


@dataclass(frozen=True)
class _MeansAmong:
    means: Callable[[str], pd.DataFrame]
    wanted: Mapping[str, Sequence[Any]]

    def __call__(self, name: str) -> pd.DataFrame:
        return among(self.means(name), self.wanted).reset_index(drop=True)


def among(table: pd.DataFrame, wanted: Mapping[str, Sequence[Any]]) -> pd.DataFrame:
    """Return the rows that have one of the wanted values in each column. None matches NaN."""
    keep: Bools = np.ones(len(table), bool)
    for name, values in wanted.items():
        column = table.reindex(columns=[name])[name]
        keep &= (column.isin(values) | (column.isna() & any(map(pd.isna, values)))).to_numpy()
    return table[keep]


def correlation_of(draws: Floats, at: Ints) -> Floats:
    """Return the correlation between some columns of draws. One that does not vary has 0."""
    centred = draws[:, at] - draws[:, at].mean(axis=0)
    return as_correlation(centred.T @ centred)


def as_correlation(covariance: Floats) -> Floats:
    """Scale covariance matrices, along the last two axes, to a diagonal of 1 or else 0."""
    sd = np.sqrt(np.diagonal(covariance, 0, -2, -1))
    return ratio(covariance, sd[..., None] * sd[..., None, :])


def mean_error(draws: Floats) -> Floats:
    """Return the Monte Carlo error of a mean of squares along the first axis.

    A Laplace fit draws in opposite pairs, whose squares are alike, so only half of them count.
    """
    return np.asarray(draws.std(axis=0) / np.sqrt(len(draws) / 2))


def log_errors(
    *sources: Floats, known: Floats | float = 0.0, noise: Floats | float = 0.0
) -> dict[str, Floats]:
    """Return ``log_se``, and its relative Monte Carlo error ``mc_error``.

    Each of the independent `sources` has draws along its first axis of what it adds to the log
    index. `known` is a further variance, whose Monte Carlo error is `noise`.
    """
    squares = [np.square(each - each.mean(axis=0)) for each in sources if len(each) > 1]
    variance = np.asarray(known + sum(each.sum(axis=0) / (len(each) - 1) for each in squares))
    noise = np.sqrt(noise**2 + sum(mean_error(each) ** 2 for each in squares))
    return {"log_se": np.sqrt(variance), "mc_error": ratio(np.asarray(noise), 2 * variance)}

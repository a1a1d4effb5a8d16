"""Other versions of an index beside it: how far its trend and its level move."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed
from bayesalk.index.base import Index

NUMBERS = ["index", "lower", "upper"]


@dataclass(frozen=True, eq=False, repr=False)
class IndexComparison(Displayed):
    """An index beside other versions of it. Get one from `compare_indices`.

    Attributes
    ----------
    title : str
    runs : DataFrame
        The ``index`` with any ``lower`` and ``upper`` limits, by ``run``, ``year``, any region and
        sex, and ``age``. The first run is the one that the others are set against. Their relative
        ``change`` from it is taken after matching the geometric means of the common years.
    """

    title: str
    runs: pd.DataFrame
    _shifts: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return how far each other run lies from the first, by any region and sex, and by age.

        Returns
        -------
        DataFrame
            - ``years``: how many years both have a catch in. No other year counts.
            - ``trend``: the root mean square over those of the change in the centred log index,
              in units of each year's ``log_se`` in the first run.
            - ``level``: the change in the mean log index, in standard errors of that mean.
            - ``level_ratio``: the ratio of the geometric means.
        """
        return self._shifts.copy()

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield self.title
        yield f"The trend and the level move by so many standard errors of {self.runs['run'][0]}."
        yield self.summary()


def series_labels(index: Index) -> list[str]:
    """Return the columns that tell an index's series over the years apart."""
    rows = index.estimates.rows()
    several = [name for name in ("species", "quarter") if rows[name].nunique(dropna=False) > 1]
    return [*several, *index.divisions, "age"]


def compared(
    name: str, index: Index, others: Mapping[str, pd.DataFrame]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the runs and the summary of an `IndexComparison`.

    Each of the `others` has the ``year``, the `series_labels` and the ``index``.
    """
    labels, rows = series_labels(index), index.estimates.rows()
    keys, shifts = ["year", *labels], []
    rows = rows[rows["is_caught"] & (rows["index"] > 0)]
    runs = {name: rows[[*keys, *NUMBERS]].assign(change=0.0)}
    for run, other in others.items():
        other = other[other["index"] > 0].reindex(columns=[*keys, *NUMBERS]).set_index(keys)
        theirs = other["index"].reindex(pd.MultiIndex.from_frame(rows[keys])).to_numpy()
        common = rows.assign(gap=np.log(theirs / rows["index"])).dropna(subset="gap")
        series = common.groupby(labels, sort=False, dropna=False)
        for label, own in series:
            shifts.append(
                {"run": run, **dict(zip(labels, label, strict=True)), **_shift(index, own)}
            )
        change = np.expm1(common["gap"] - series["gap"].transform("mean"))
        change = change.set_axis(pd.MultiIndex.from_frame(common[keys]))
        runs[run] = other.assign(change=change.reindex(other.index)).reset_index()
    table = pd.concat(runs, names=["run"]).reset_index("run").reset_index(drop=True)
    columns = ["run", *labels, "years", "trend", "level", "level_ratio"]
    return table, pd.DataFrame(shifts, columns=columns)


def _shift(index: Index, rows: pd.DataFrame) -> dict[str, Any]:
    """Summarise one series' ``gap`` on the log scale. One year alone has no trend."""
    level, se = rows["gap"].mean(), rows["log_se"].where(rows["log_se"] > 0)
    is_known = not se.hasnans
    variance = index.estimates.covariance(rows, log=True).mean() if is_known else np.nan
    squares = np.square((rows["gap"] - level) / se)
    return {
        "years": len(rows),
        "trend": np.sqrt(squares.mean()) if len(rows) > 1 else np.nan,
        "level": level / np.sqrt(variance),
        "level_ratio": np.exp(level),
    }

"""One survey's index by sex, by region or by both."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed, failure, from_reading
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError
from bayesalk.index.intervals import ratio
from bayesalk.index.result import IndexResult, shown


@dataclass(frozen=True, eq=False, repr=False)
class IndexParts(Displayed):
    """The indices of each sex or region. Get them from `abundance_index`.

    Every table is that of `IndexResult`, with a column ``region``, ``sex`` or both. All parts have
    the same bootstrap replicates. ``result["F"]`` or ``result["north", "F"]`` gives one of them.

    Attributes
    ----------
    parts : tuple of IndexResult
    survey, ages, quantity, notes, area_notes, failed_checks
        As for `IndexResult`.
    """

    parts: tuple[IndexResult, ...]
    survey: Survey
    ages: Ages
    quantity: str
    notes: tuple[str, ...]
    area_notes: tuple[str, ...]
    failed_checks: tuple[str, ...]

    def __getitem__(self, name: str | tuple[str, str]) -> IndexResult:
        by_name = {tuple(each.part.labels.values()): each for each in self.parts}
        if (wanted := name if isinstance(name, tuple) else (name,)) not in by_name:
            known = ", ".join(repr(each if len(each) > 1 else each[0]) for each in by_name)
            raise InputError(f"There is no part {name!r}. Choose from: {known}.")
        return by_name[wanted]

    def _stacked(self, table: Callable[[IndexResult], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(map(table, self.parts), ignore_index=True)

    def summary(self, by_area: bool = False) -> pd.DataFrame:
        """See `IndexResult.summary`."""
        return self._stacked(lambda part: part.summary(by_area))

    def precision(self, by_area: bool = False) -> pd.DataFrame:
        """See `IndexResult.precision`."""
        return self._stacked(lambda part: part.precision(by_area))

    def total(self, by_area: bool = False) -> pd.DataFrame:
        """See `IndexResult.total`."""
        return self._stacked(lambda part: part.total(by_area))

    def mean_length(self) -> pd.DataFrame:
        """See `IndexResult.mean_length`."""
        return self._stacked(IndexResult.mean_length)

    def mean_weight(self) -> pd.DataFrame:
        """See `IndexResult.mean_weight`."""
        return self._stacked(IndexResult.mean_weight)

    def maturity(self) -> pd.DataFrame:
        """See `IndexResult.maturity`."""
        return self._stacked(IndexResult.maturity)

    def covariance(self, log: bool = False) -> pd.DataFrame:
        """Return the covariance between all rows of `summary`, so between parts and ages.

        With `log`, it is that of the log index, as for `IndexResult.covariance`.
        """
        rows = self.summary()
        replicates = np.hstack([part.replicates_in("all") for part in self.parts])
        covariance = np.cov(replicates, rowvar=False)
        if log:
            covariance = ratio(covariance, np.outer(rows["index"], rows["index"]))
        labels = pd.MultiIndex.from_frame(rows[[*self.parts[0].part.labels, "age"]])
        return pd.DataFrame(covariance, labels, labels)

    @property
    def method(self) -> str:
        """See `IndexResult.method`."""
        return self.parts[0].method

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield from self.method.splitlines()
        yield from map(failure, self.failed_checks)
        yield shown(self.summary())
        yield from (note for note in self.notes if note not in self.failed_checks)
        yield from map(from_reading, self.survey.warnings)

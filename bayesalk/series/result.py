"""The indices of several surveys."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk._utils.display import Alert, failures, from_reading
from bayesalk._utils.notes import Note, of_kind
from bayesalk.compat import keeps
from bayesalk.compat.index import ReleasedSeries
from bayesalk.errors import InputError, counted, warn
from bayesalk.index.base import Index, by_year
from bayesalk.index.estimates import Estimates, as_correlation
from bayesalk.series.record import SHARED_FIT, Record, load_records

STAND_IN_DRAWS = 1000


@keeps(ReleasedSeries)
@dataclass(frozen=True, eq=False, repr=False)
class IndexSeries(Index):
    """The design-based `Index` of several species, years and quarters, from `index_series`.

    Hauls are drawn anew each year, so only a key that the surveys share ties their errors together.
    A series does not hold its keys, so the first call for a mean at age makes them again.

    Attributes
    ----------
    records : tuple
        What is kept of each survey's index.
    failures : dict
        The error of each survey that has no index, by the survey's title.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Examples
    --------
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(2, ba.Scenario(patchiness=0.3)).surveys
    >>> series = ba.index_series(surveys, "area", replicates=0)
    >>> series.summary().pivot(index="year", columns="age", values="index").shape
    (2, 6)
    >>> dict(series.failed_checks)
    {}
    """

    records: tuple[Record, ...]
    failures: Mapping[str, Exception]
    _compute_means: Callable[[str], pd.DataFrame] | None = None
    _means: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for message in self.mismatches:
            warn(message)

    @property
    def mismatches(self) -> list[str]:
        """A sentence for each species and quarter whose years were not indexed alike."""
        earliest: dict[tuple[str, int | None], Record] = {}
        said: dict[str, str] = {}
        for record in self.records:
            species, _, quarter = record.survey
            first = earliest.setdefault((species, quarter), record)
            unlike = [k for k, v in record.made_with.items() if first.made_with.get(k, v) != v]
            unlike += ["ages"] * (record.ages != first.ages)
            unlike += ["quantity"] * (record.unit != first.unit and "unit of effort" not in unlike)
            kinds = {record.interval, first.interval} - {None}
            unlike += ["interval"] * (len(kinds) > 1 and "bootstrap" not in unlike)
            if unlike and first.title not in said:
                said[first.title] = (
                    f"{first.title} and {record.title} differ in their {' and '.join(unlike)}, so "
                    "they are not one series. Index all the years in the same way."
                )
        return list(said.values())

    @cached_property
    def estimates(self) -> Estimates:  # type: ignore[override]
        """The numbers behind the `Index`."""
        records = self.records
        table = pd.concat([record.rows() for record in records], ignore_index=True)
        # The rows of the strata have no draws, so they are numbered last.
        table.index = pd.Index(np.argsort(np.argsort(table["area"] != "all", kind="stable")))
        notes = [note for record in records for note in record.all_notes()]
        size = min(
            filter(None, (len(r.replicates) for r in records if r.replicates is not None)),
            default=0,
        )
        if early := [r.title for r in records if r.covariance is not None and r.replicates is None]:
            size = size or STAND_IN_DRAWS
            notes.append(
                Note(
                    f"An earlier bayesalk kept {', '.join(early)} without replicates, so draws and "
                    "proportions come from a normal distribution with the kept covariance."
                )
            )
        both = zip(*(_draws(record, size, k) for k, record in enumerate(records)), strict=True)
        draws, fixed = map(np.hstack, both)
        return Estimates(table, draws, (*notes,), self._mean, self._correlation, fixed_key=fixed)

    def _correlation(self, at: Ints) -> Floats:
        sizes = [len(record.summary()) for record in self.records]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        own = [self.records[number] for number in np.unique(owner[at])]
        within = np.searchsorted(np.flatnonzero(np.isin(owner, owner[at])), at)
        covariance = np.block([[_between(one, other) for other in own] for one in own])
        return as_correlation(covariance[np.ix_(within, within)])

    def _mean(self, name: str) -> pd.DataFrame:
        if self._compute_means is None:
            raise InputError(
                "A kept series has no fish to take a mean over. Call index_series with the surveys "
                "and the same keep, and ask its result."
            )
        if name not in self._means:
            self._means[name] = self._compute_means(name)
        return self._means[name].copy()

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        index = Index.of(self)
        yield f"Index at age in {counted(len(self.records), 'survey')}"
        yield from failures(index.failed_checks)
        yield from (Alert(f"{title} failed: {error}") for title, error in self.failures.items())
        for name, part in index.split("species", "quarter").items():
            yield f"{name}: {part.unit}"
            yield from part.method.splitlines()[len(set(part.estimates.table["survey"])) == 1 :]
            yield by_year(part)
        yield from map(Alert, self.mismatches)
        if any(SHARED_FIT in record.made_with for record in self.records):
            yield (
                "The years share their key. That ties their errors together, as year_covariance "
                "shows, and a new year will revise them, as key_retrospective shows."
            )
        yield from dict.fromkeys(of_kind(index.notes, "cohort key"))
        grave = of_kind(index.notes, "other years", "pooled ages", "coverage")
        yield from (f"{note.survey}: {note}" for note in grave)
        yield from map(from_reading, dict.fromkeys(of_kind(index.notes, "reading")))
        if any(record.notes for record in self.records):
            yield "Each survey's gaps and dominating hauls are listed in the attribute 'notes'."


def _draws(record: Record, size: int, number: int) -> tuple[Floats, Floats]:
    """Return `size` of a survey's replicates, and the same with the key fixed if that was kept.

    The surveys were resampled with one seed, so all but a shared key's part is shuffled.
    """
    index, rng = record.summary()["index"].to_numpy(), np.random.default_rng(number)
    unknown = np.full((size, len(index)), np.nan)
    if record.covariance is None:
        return unknown, unknown
    if record.replicates is None:
        normal = rng.multivariate_normal(index, record.covariance, size, "ignore", method="eigh")
        return normal, unknown
    shared = 0 if record.key_errors is None else record.key_errors[:size]
    order, fixed = rng.permutation(size), unknown if record.fixed_key is None else record.fixed_key
    return (record.replicates[:size] - shared)[order] + shared, fixed[order]


def _between(one: Record, other: Record) -> np.ndarray:
    if one is other:
        return np.asarray(one.covariance)
    first, second = one.key_errors, other.key_errors
    if first is None or second is None or one.made_with[SHARED_FIT] != other.made_with[SHARED_FIT]:
        return np.zeros((len(one.summary()), len(other.summary())))
    if len(first) != len(second):
        raise InputError(
            f"{one.title} and {other.title} have different numbers of replicates, so their draws "
            "of the key do not line up. Index all the years in one call."
        )
    return first.T @ second / (len(first) - 1)


def load_series(folder: str | PathLike[str]) -> IndexSeries:
    """Open the indices that `index_series` kept in a folder.

    Parameters
    ----------
    folder : path

    Returns
    -------
    IndexSeries
        In order of species and time.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     series = ba.index_series([survey], "area", replicates=0, keep=folder)
    ...     print(len(ba.load_series(folder).summary()))
    6
    """
    records = load_records(Path(folder))
    if not records:
        raise InputError(f"{folder}: holds no kept index. Give a folder that a batch was kept in.")
    return IndexSeries(tuple(records), {})

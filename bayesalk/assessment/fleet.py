"""Tuning series: made from bayesalk's indices, and exchanged as the survey file that SAM reads."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, failure
from bayesalk._utils.storage import storable
from bayesalk.data.survey import period
from bayesalk.errors import InputError, warn
from bayesalk.io import fleet_files

#: A variance of the log index up to this is rounding error.
NO_VARIANCE = 1e-12
_NO_FLEETS = "Give the result of index_series or of read_fleets, or a list of Fleet."


@runtime_checkable
class IndexTables(Protocol):
    """Indices at age over years, with the tables of an `IndexSeries`.

    It may have ``failed_checks``: sentences for all its years, or a dict of them by survey title.
    """

    def summary(self) -> pd.DataFrame:
        """Return ``species``, ``year``, ``quarter``, ``age`` and ``index``."""

    def covariance(self) -> pd.DataFrame:
        """Return ``species``, ``year``, ``quarter``, ``age``, ``other_age`` and ``covariance``."""


@storable("fleet")
@dataclass(frozen=True, eq=False, repr=False)
class Fleet(Displayed):
    """One survey's index at age over the years. Get one from `read_fleets`, or make it.

    Attributes
    ----------
    name : str
        It starts with a letter.
    index : DataFrame
        A row for each of consecutive years and a column for each of consecutive ages, in any
        unit. NaN is missing.
    timing : (float, float)
        When the survey starts and ends, in fractions of the year.
    covariance : ndarray, shape (year, age, age), optional
        The sampling covariance of the log index. NaN is unknown.
    plus_group : bool
        Whether the last age is known to hold all older fish too.
    failed_checks : dict
        The checks that the fits behind the index failed, as a tuple of sentences by year.
    source : str
        The file and line that give the fleet's ages, if it was read from a file.
    """

    name: str
    index: pd.DataFrame
    timing: tuple[float, float] = (0.0, 0.0)
    covariance: Floats | None = None
    plus_group: bool = False
    failed_checks: Mapping[int, tuple[str, ...]] = field(default_factory=dict, kw_only=True)
    source: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        for labels in (self.index.index, self.index.columns):
            if not len(labels) or labels.dtype.kind != "i" or (np.diff(labels) != 1).any():
                raise InputError(f"{self.name}: label the index by consecutive years and ages.")
        if not 0 <= self.timing[0] <= self.timing[1] <= 1:
            raise InputError(f"{self.name}: give the timing as two fractions of the year.")
        shape = (*self.index.shape, self.index.shape[1])
        if self.covariance is not None and np.shape(self.covariance) != shape:
            raise InputError(f"{self.name}: give the covariance the shape {shape}.")

    def failures(self) -> Iterator[str]:
        """Word each failed check once, with the fleet's name and the years that it concerns."""
        years: dict[str, list[str]] = {}
        for year, messages in self.failed_checks.items():
            for message in messages:
                years.setdefault(message, []).append(str(year))
        return (failure(text, ", ".join([self.name, *each])) for text, each in years.items())

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        years, ages = self.index.index, self.index.columns
        yield (
            f"{self.name}: {years[0]} to {years[-1]}, ages {ages[0]} to {ages[-1]}"
            f"{'+' * self.plus_group}{', with covariances' * (self.covariance is not None)}"
        )
        yield from self.failures()


def fleet_of(
    species: str, quarter: int | None, by_year: dict[int, tuple[pd.Series, Floats | None]]
) -> Fleet:
    """Make a fleet from each year's index by age label, and its covariance on the plain scale."""
    name = fleet_files.readable_name(f"{species} Q{quarter}" if quarter else species)
    labels = {tuple(index.index) for index, _ in by_year.values()}
    if len(labels) > 1:
        raise InputError(f"{name}: the age groups differ between years. Give ages, such as 1:6.")
    [groups] = labels
    ages = pd.Index([int(label.rstrip("+")) for label in groups], name="age")
    years = pd.Index(range(min(by_year), max(by_year) + 1), name="year")
    index = np.full((len(years), len(ages)), np.nan)
    covariance = np.full((*index.shape, len(ages)), np.nan)
    for year, (values, plain) in by_year.items():
        index[year - years[0]] = values
        if plain is not None:
            positive = values.where(values > 0)
            covariance[year - years[0]] = plain / np.outer(positive, positive)
    if not quarter:
        warn(f"{name} has no quarter, so its timing is taken to be the whole year.")
    timing = ((quarter - 1) / 4, quarter / 4) if quarter else (0.0, 1.0)
    is_known = all(plain is not None for _, plain in by_year.values())
    table, has_plus = pd.DataFrame(index, years, ages), groups[-1].endswith("+")
    return Fleet(name, table, timing, covariance if is_known else None, has_plus)


def as_fleets(fleets: IndexTables | Fleet | Sequence[Fleet]) -> list[Fleet]:
    """Return fleets as they are, or one for each species and quarter of a series."""
    if isinstance(fleets, IndexTables):
        listed = _fleets_of_series(fleets)
    else:
        listed = list(fleets) if isinstance(fleets, Sequence) else [fleets]
    if not listed or not all(isinstance(fleet, Fleet) for fleet in listed):
        raise InputError(_NO_FLEETS)
    if len({fleet.name for fleet in listed}) < len(listed):
        raise InputError("Two fleets have the same name. Give each its own.")
    return listed


def _fleets_of_series(series: IndexTables) -> list[Fleet]:
    rows = series.summary()
    try:
        pairs = series.covariance()
    except InputError:  # An index without replicates has none.
        pairs = None
    has_pairs = pairs is None or {"year", "age", "other_age", "covariance"} <= set(pairs)
    if not has_pairs or not {"year", "age", "index"} <= set(rows):
        raise InputError(_NO_FLEETS)
    failed, fleets = _failed_by_survey(series, rows), []
    covariances = {} if pairs is None else _by_fleet(pairs)
    for group, by_year in _by_fleet(rows).items():
        species, quarter, *parts = group
        name, values = " ".join([species, *parts]), {}
        for year, own in by_year.items():
            ages, matrix = own["age"].astype(str), None
            if ages.duplicated().any():
                raise InputError(f"{name}, {year}: has an age twice. Give one index per age.")
            if pairs is not None:
                cells = covariances[group][year].astype({"age": str, "other_age": str})
                wide = cells.pivot(index="age", columns="other_age", values="covariance")
                matrix = wide.loc[ages, ages].to_numpy(float)
            values[year] = pd.Series(own["index"].to_numpy(float), ages), matrix
        checks = {year: failed[species, year, quarter] for year in by_year}
        checks = {year: messages for year, messages in checks.items() if messages}
        fleets.append(replace(fleet_of(name, quarter, values), failed_checks=checks))
    return fleets


def _by_fleet(table: pd.DataFrame) -> dict[tuple[Any, ...], dict[int, pd.DataFrame]]:
    """Split a table by species, quarter and any sex or region, and then by year."""
    table = table.assign(species=table.get("species", "Survey"), quarter=table.get("quarter"))
    columns = ["year", "species", "quarter", *(name for name in ("sex", "region") if name in table)]
    groups: dict[tuple[Any, ...], dict[int, pd.DataFrame]] = {}
    for (year, species, quarter, *parts), rows in table.groupby(columns, dropna=False, sort=False):
        group = str(species), None if pd.isna(quarter) else int(quarter), *map(str, parts)
        groups.setdefault(group, {})[int(year)] = rows
    return groups


def _failed_by_survey(
    series: IndexTables, rows: pd.DataFrame
) -> dict[tuple[str, int, int | None], tuple[str, ...]]:
    """Give each survey its own failed checks, and those that are not tied to one survey."""
    failed = getattr(series, "failed_checks", ())
    by_title = failed if isinstance(failed, Mapping) else {"": failed}
    titles = {
        (species, year, quarter): f"{species} {period(year, quarter)}"
        for (species, quarter, *_), by_year in _by_fleet(rows).items()
        for year in by_year
    }
    common = [m for title, each in by_title.items() if title not in titles.values() for m in each]
    return {survey: (*by_title.get(title, ()), *common) for survey, title in titles.items()}


def write_fleets(fleets: IndexTables | Sequence[Fleet], path: str | PathLike[str]) -> None:
    """Write indices as the Lowestoft survey file that SAM and XSA read.

    An index of 0 is written as missing, and so is a variance of 0, which would give an index an
    infinite weight. A warning names each of those, and each check that an index has failed. The
    failed checks are also kept in the title of the survey file.

    Parameters
    ----------
    fleets : IndexSeries or list of Fleet
        A series, or anything with its ``summary()`` and ``covariance()`` tables, gives a fleet for
        each species and quarter. A year with no index is written as -1.
    path : path
        For ``survey.dat``, the standard errors go to ``survey-se.csv``, and the yearly covariances
        of the log index to ``survey-covariance.csv``.

    References
    ----------
    Nielsen, A. and Berg, C. W. (2014). Estimation of time-varying selectivity in stock assessments
    using state-space models. Fisheries Research 158, 96-101.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayesalk as ba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "survey.dat")
    ...     ba.write_fleets(ba.simulate_stock().stock.fleets, path)
    ...     ba.read_fleets(path)
    [Survey: 2000 to 2014, ages 1 to 6+]
    """
    renamed = [replace(f, name=fleet_files.readable_name(f.name)) for f in as_fleets(fleets)]
    records, warnings = zip(*map(_for_export, as_fleets(renamed)), strict=True)
    fleet_files.write(records, path)
    for message in chain(*warnings):
        warn(message)


def _for_export(fleet: Fleet) -> tuple[fleet_files.FleetRecord, list[str]]:
    """Blank what a lognormal likelihood cannot take, and say what a user of the files must know."""
    values, covariance = fleet.index.to_numpy(float), fleet.covariance
    usable, warnings = np.isfinite(values) & (values > 0), list(fleet.failures())

    def note(where: np.ndarray, message: str) -> None:
        cells = [
            f"{fleet.index.index[y]} age {fleet.index.columns[a]}" for y, a in np.argwhere(where)
        ]
        more = f" and {len(cells) - 6} more" if len(cells) > 6 else ""
        warnings.extend([f"{fleet.name}, {', '.join(cells[:6])}{more}: {message}"] * bool(cells))

    note(values == 0, "an index of 0 has no logarithm, and is written as missing.")
    if covariance is not None:
        known = usable & (np.diagonal(covariance, 0, 1, 2) > NO_VARIANCE)
        note(usable & ~known, "the variance is 0 or unknown, and is written as missing.")
        covariance = np.where(known[:, :, None] & known[:, None, :], covariance, np.nan)
    record = fleet_files.FleetRecord(
        fleet.name,
        fleet.index.where(usable),
        fleet.timing,
        covariance,
        fleet.plus_group,
        fleet.failed_checks,
    )
    return record, warnings


def read_fleets(path: str | PathLike[str]) -> list[Fleet]:
    """Read a Lowestoft survey file, with the covariances that `write_fleets` put beside it.

    Parameters
    ----------
    path : path
        As SAM reads it, or as surveyIndex's ``exportSI`` or FLCore's ``writeIndicesVPA`` writes it.

    Returns
    -------
    list of Fleet
        Each row is divided by its effort. Negative values become NaN. The failed checks that the
        file records are in ``failed_checks``, and are shown when a fleet is printed or fitted.
    """
    return [Fleet(**vars(record)) for record in fleet_files.read(path)]

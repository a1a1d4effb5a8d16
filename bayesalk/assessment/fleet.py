"""Tuning series: made from bayesalk's indices, and exchanged as the survey file that SAM reads."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed, failure
from bayesalk._utils.output import write_all
from bayesalk._utils.storage import storable
from bayesalk.assessment.export import exported
from bayesalk.compat.index import of_tables
from bayesalk.errors import InputError, warn
from bayesalk.index.base import Index, within
from bayesalk.io import fleet_files

#: A variance of the log index up to this is rounding error.
NO_VARIANCE = 1e-12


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


Fleets = Index | Fleet | Sequence[Index | Fleet]


def fleet_of(
    name: str,
    rows: pd.DataFrame,
    covariances: Sequence[Floats] | None,
    timing: tuple[float, float] | None = None,
) -> Fleet:
    """Make a fleet from a series' ``year``, ``quarter``, ``age`` and ``index``.

    `covariances` are those of the log index, for one year of `rows` after another.
    """
    name, by_year = fleet_files.readable_name(name or "Survey"), rows.groupby("year", sort=False)
    labels = {tuple(own) for _, own in by_year["age"]}
    if len(labels) > 1:
        raise InputError(f"{name}: the age groups differ between years. Give ages, such as 1:6.")
    [groups] = labels
    if len(set(groups)) < len(groups):
        raise InputError(f"{name}: a year has an age twice. Give one index per age.")
    if not all(re.fullmatch(r"\d+\+?", label) for label in groups):
        raise InputError(
            f"A fleet is by age, and the responses are {', '.join(groups)}. Name them age1, age2 "
            "and so on, or write the index's summary as a table."
        )
    ages = pd.Index([int(label.rstrip("+")) for label in groups], name="age")
    years = pd.Index(range(rows["year"].min(), rows["year"].max() + 1), name="year")
    index = np.full((len(years), len(ages)), np.nan)
    covariance = np.full((*index.shape, len(ages)), np.nan)
    for number, (_, own) in enumerate(by_year):
        at, is_zero = own["year"].iloc[0] - years[0], own["index"].to_numpy() <= 0
        index[at] = own["index"]
        if covariances is not None:
            covariance[at] = np.where(is_zero[:, None] | is_zero, np.nan, covariances[number])
    timing = timing or season_of(name, rows)
    table, has_plus = pd.DataFrame(index, years, ages), groups[-1].endswith("+")
    return Fleet(name, table, timing, None if covariances is None else covariance, has_plus)


def season_of(name: str, rows: pd.DataFrame) -> tuple[float, float]:
    """Return when a series' quarter starts and ends, or its quarters, in fractions of the year."""
    first, last = rows.iloc[0].get("quarters", [rows["quarter"].iloc[0]] * 2)
    if pd.isna(first) or not first:
        warn(f"{name} has no quarter, so its timing is taken to be the whole year.")
        return 0.0, 1.0
    return (float(first) - 1) / 4, float(last) / 4


def as_fleets(fleets: Fleets, ages: Sequence[int] | None = None) -> list[Fleet]:
    """Return a fleet for each species, quarter, sex and region, with any `ages` alone."""
    listed: list[Fleet] = []
    for each in fleets if isinstance(fleets, Sequence) else [fleets]:
        if isinstance(each, Fleet):
            listed.append(each if ages is None else _with_ages(each, ages))
        else:
            index = Index.of(each) if isinstance(each, Index) else of_tables(each)
            listed += [fleet_of_index(exported(own, ages)) for own in index.split().values()]
    if not listed:
        raise InputError("There is no fleet. Give an index, or the result of read_fleets.")
    if len({fleet.name for fleet in listed}) < len(listed):
        raise InputError("Two fleets have the same name. Give each its own.")
    return listed


def _with_ages(fleet: Fleet, ages: Sequence[int]) -> Fleet:
    keep = fleet.index.columns.isin(within(ages, [*fleet.index], "ages"))
    own = None if fleet.covariance is None else fleet.covariance[:, keep][..., keep]
    has_plus = bool(fleet.plus_group and keep[-1])
    return replace(fleet, index=fleet.index.loc[:, keep], covariance=own, plus_group=has_plus)


def fleet_of_index(part: Index, timing: tuple[float, float] | None = None) -> Fleet:
    """Make a fleet of the index of one species, quarter, sex and region."""
    own, failed = part.estimates, part.failed_checks
    rows = own.rows().sort_values("year", kind="stable")
    if "interpolated" in rows:
        rows = rows[~rows["interpolated"]].copy()
    # A model gives a number to an age that was not caught, but it is the prior's.
    rows["index"] = rows["index"].where(rows["is_caught"], 0)
    years = [each for _, each in rows.groupby("year")]
    covariances = None if rows["se"].hasnans else [own.covariance(y, True) for y in years]
    first = rows.iloc[0]
    quarter = "" if pd.isna(first["quarter"]) else f"Q{first['quarter']:.0f}"
    name = " ".join([first["species"], *first[part.divisions[::-1]].dropna(), quarter])
    titles = dict(zip(rows["year"].tolist(), rows["survey"], strict=True))
    common = [m for title, each in failed.items() if title not in titles.values() for m in each]
    checks = {year: (*failed.get(title, ()), *common) for year, title in titles.items()}
    fleet = fleet_of(name.strip(), rows, covariances, timing)
    return replace(fleet, failed_checks={year: each for year, each in checks.items() if each})


def write_fleets(
    fleets: Fleets, path: str | PathLike[str], *, ages: Sequence[int] | None = None
) -> None:
    """Write indices as the Lowestoft survey file that SAM and XSA read.

    An age that was not caught is written as missing, and so is a variance of 0, which would give
    an index an infinite weight. A warning names each of those, and each check that an index has
    failed. The failed checks are also kept in the title of the survey file.

    Parameters
    ----------
    fleets : Index, Fleet, or a list of them
        An index gives a fleet for each species, quarter, sex and region. A year with no index is
        written as NA.
    path : path
        For ``survey.dat``, the standard errors go to ``survey-se.csv``, and the yearly covariances
        of the log index to ``survey-covariance.csv``.
    ages : (int, int), optional
        The first and the last age to write. The others are left out, and not added to these.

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
    texts, warnings = fleet_texts(as_fleets(fleets, ages), path)
    write_all(texts)
    for message in warnings:
        warn(message)


def fleet_texts(
    fleets: Sequence[Fleet], path: str | PathLike[str]
) -> tuple[dict[Path, str], list[str]]:
    """Return what each file of `write_fleets` is to hold, and the warnings that are due."""
    renamed = [replace(fleet, name=fleet_files.readable_name(fleet.name)) for fleet in fleets]
    records, warnings = zip(*map(_for_export, as_fleets(renamed)), strict=True)
    return fleet_files.texts(records, path), [*chain(*warnings)]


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

    note(
        values == 0,
        "an index of 0, where none was caught, has no logarithm, and is written as missing.",
    )
    if covariance is not None:
        known = usable & (np.diagonal(covariance, 0, 1, 2) > NO_VARIANCE)
        note(usable & ~known, "the variance is 0 or unknown, and is written as missing.")
        covariance = np.where(known[:, :, None] & known[:, None, :], covariance, np.nan)
    written = replace(fleet, index=fleet.index.where(usable), covariance=covariance)
    return fleet_files.FleetRecord(**vars(written)), warnings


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

"""Tuning series: made from bayesalk's indices, and exchanged as the survey file that SAM reads."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Displayed
from bayesalk._utils.output import csv_text, replacing
from bayesalk.errors import InputError, warn
from bayesalk.index.intervals import ratio
from bayesalk.io import lowestoft
from bayesalk.series.result import IndexSeries

FORMAT = 1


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
        The sampling covariance of the log index.
    plus_group : bool
        Whether the last age is known to hold all older fish too.
    """

    name: str
    index: pd.DataFrame
    timing: tuple[float, float] = (0.0, 0.0)
    covariance: Floats | None = None
    plus_group: bool = False
    _ages_at: str = field(default="", kw_only=True)

    def __post_init__(self) -> None:
        for labels in (self.index.index, self.index.columns):
            if not len(labels) or labels.dtype.kind != "i" or (np.diff(labels) != 1).any():
                raise InputError(f"{self.name}: label the index by consecutive years and ages.")
        if not 0 <= self.timing[0] <= self.timing[1] <= 1:
            raise InputError(f"{self.name}: give the timing as two fractions of the year.")
        shape = (*self.index.shape, self.index.shape[1])
        if self.covariance is not None and np.shape(self.covariance) != shape:
            raise InputError(f"{self.name}: give the covariance the shape {shape}.")

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        years, ages = self.index.index, self.index.columns
        yield (
            f"{self.name}: {years[0]} to {years[-1]}, ages {ages[0]} to {ages[-1]}"
            f"{'+' * self.plus_group}{', with covariances' * (self.covariance is not None)}"
        )


def fleet_name(species: str, quarter: int | None) -> str:
    """Name a series so that SAM knows the line for a name."""
    return _as_name(f"{species} Q{quarter}" if quarter else species)


def _as_name(text: str) -> str:
    name = " ".join("".join(c if c.isprintable() and c != '"' else " " for c in text).split())
    name = name.strip(",;")
    return name if name[:1].isascii() and name[:1].isalpha() else f"Survey {name}".strip()


def fleet_of(
    species: str, quarter: int | None, by_year: dict[int, tuple[pd.Series, Floats | None]]
) -> Fleet:
    """Make a fleet from each year's index by age label, and its covariance on the plain scale."""
    name, labels = fleet_name(species, quarter), {tuple(i.index) for i, _ in by_year.values()}
    if len(labels) > 1:
        raise InputError(f"{name}: the age groups differ between years. Give ages, such as 1:6.")
    ages = pd.Index([int(label.rstrip("+")) for label in labels.pop()], name="age")
    years = pd.Index(range(min(by_year), max(by_year) + 1), name="year")
    index = np.full((len(years), len(ages)), np.nan)
    covariance = np.full((*index.shape, len(ages)), np.nan)
    for year, (values, plain) in by_year.items():
        index[year - years[0]] = values
        if plain is not None:
            covariance[year - years[0]] = ratio(plain, np.outer(values, values))
    if not quarter:
        warn(f"{name} has no quarter, so its timing is taken to be the whole year.")
    timing = ((quarter - 1) / 4, quarter / 4) if quarter else (0.0, 1.0)
    is_known = all(plain is not None for _, plain in by_year.values())
    return Fleet(
        name, pd.DataFrame(index, years, ages), timing, covariance if is_known else None, True
    )


def as_fleets(fleets: IndexSeries | Fleet | Sequence[Fleet]) -> list[Fleet]:
    """Return fleets as they are, or one for each species and quarter of a series."""
    if isinstance(fleets, IndexSeries):
        grouped: dict[tuple[str, int | None], dict[int, tuple[pd.Series, Floats | None]]] = {}
        for record in fleets.records:
            species, year, quarter = record.survey
            index = record.summary().set_index("age")["index"]
            grouped.setdefault((species, quarter), {})[year] = index, record.covariance
        return [fleet_of(*group, by_year) for group, by_year in grouped.items()]
    listed = list(fleets) if isinstance(fleets, Sequence) else [fleets]
    if not listed or not all(isinstance(fleet, Fleet) for fleet in listed):
        raise InputError("Give the result of index_series or of read_fleets, or a list of Fleet.")
    if len({fleet.name for fleet in listed}) < len(listed):
        raise InputError("Two fleets have the same name. Give each its own.")
    return listed


def beside(path: str | PathLike[str]) -> tuple[Path, Path]:
    """Return the files of standard errors and of covariances that belong to a survey file."""
    path = Path(path)
    return path.with_name(f"{path.stem}-se.csv"), path.with_name(f"{path.stem}-covariance.csv")


def write_fleets(fleets: IndexSeries | Sequence[Fleet], path: str | PathLike[str]) -> None:
    """Write indices as the Lowestoft survey file that SAM and XSA read.

    Parameters
    ----------
    fleets : IndexSeries or list of Fleet
        A series gives a fleet for each species and quarter. A year with no index is written as -1.
    path : path
        For ``survey.dat``, the standard errors go to ``survey-se.csv``, and the yearly covariances
        of the log index to ``survey-covariance.csv``.
    """
    listed = as_fleets([replace(fleet, name=_as_name(fleet.name)) for fleet in as_fleets(fleets)])
    errors, covariances = [], []
    for fleet in listed:
        ages = [*map(str, fleet.index.columns)]
        ages[-1] += "+" * fleet.plus_group
        cells = pd.MultiIndex.from_product(
            [[FORMAT], [fleet.name], fleet.index.index, ages],
            names=["format", "fleet", "year", "age"],
        ).to_frame(index=False)
        unknown = np.full((*fleet.index.shape, len(ages)), np.nan)
        covariance = unknown if fleet.covariance is None else fleet.covariance
        index, log_se = (
            fleet.index.to_numpy().ravel(),
            np.sqrt(covariance.diagonal(0, 1, 2).ravel()),
        )
        errors.append(cells.assign(index=index, se=index * log_se, log_se=log_se))
        pairs = cells.merge(pd.Series(ages, name="other_age"), how="cross")
        covariances.append(pairs.assign(log_covariance=covariance.ravel()))
    title = "Indices at age from bayesalk"
    if all(fleet.plus_group for fleet in listed):
        title += ". The last age of each fleet is a plus group."
    blocks = [(f.name, (float(f.timing[0]), float(f.timing[1])), f.index) for f in listed]
    tables = (csv_text(pd.concat(each)) for each in (errors, covariances))
    texts = [lowestoft.survey_text(title, blocks), *tables]
    with ExitStack() as stack:
        for target, text in zip([path, *beside(path)], texts, strict=True):
            stack.enter_context(replacing(target)).write_bytes(text.encode())


def read_fleets(path: str | PathLike[str]) -> list[Fleet]:
    """Read a Lowestoft survey file, with the covariances that `write_fleets` put beside it.

    Parameters
    ----------
    path : path

    Returns
    -------
    list of Fleet
        Each row is divided by its effort. Negative values become NaN.
    """
    fleets: list[Fleet] = []
    for name, timing, table in lowestoft.read_blocks(path):
        if any(fleet.name == name for fleet in fleets):
            raise InputError(f"{table.years_at}: a second fleet is named {name!r}. Rename it.")
        fleets.append(Fleet(name, table.values, timing, _ages_at=table.ages_at))
    return _with_covariances(fleets, path) if beside(path)[1].exists() else fleets


def _with_covariances(fleets: list[Fleet], path: str | PathLike[str]) -> list[Fleet]:
    files = beside(path)
    mismatch = InputError(
        f"{files[1]} and {files[0].name} do not match {path}, or are damaged. Export the series "
        "again, or remove those two to do without covariances."
    )
    try:
        # Read as text, since pandas' own parser of numbers may miss their last digit.
        errors, pairs = (
            pd.read_csv(file, dtype=str).astype({"format": int, "year": int, numbers: float})
            for file, numbers in zip(files, ["index", "log_covariance"], strict=True)
        )
        if max(errors["format"].max(), pairs["format"].max()) > FORMAT:
            raise InputError(f"{files[1]}: was written by a newer bayesalk. Upgrade bayesalk.")
        completed = []
        for fleet in fleets:
            own, rows = (table[table["fleet"] == fleet.name] for table in (errors, pairs))
            if own.empty and rows.empty:
                completed.append(fleet)
                continue
            index, ages = fleet.index, own["age"].iloc[: fleet.index.shape[1]].tolist()
            order = pd.MultiIndex.from_product([index.index, ages, ages])
            values = rows.set_index(["year", "age", "other_age"])
            covariance = values["log_covariance"].loc[order].to_numpy(float)
            covariance = covariance.reshape(len(index), len(ages), len(ages))
            same_ages = [int(age.rstrip("+")) for age in ages] == list(index)
            if not same_ages or not np.allclose(
                own["index"], index.to_numpy().ravel(), 1e-3, 0, True
            ):
                raise mismatch
            known = None if np.isnan(covariance).all() else covariance
            completed.append(replace(fleet, covariance=known, plus_group=ages[-1].endswith("+")))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise mismatch from None
    return completed

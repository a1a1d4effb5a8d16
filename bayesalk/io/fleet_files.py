"""The files of an export: a Lowestoft survey file, and two CSV files of its sampling errors.

SAM takes any comment among the fleets for the name of a fleet, but skips the file's title. So
the title is where the plus group and any failed checks are recorded.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.output import csv_text
from bayesalk.errors import InputError
from bayesalk.io import lowestoft

FORMAT = 1
_FAILED = " | Failed check in "
_PLUS_GROUP = re.compile(r"last age (of each fleet )?is (a )?plus.?group", re.IGNORECASE)


@dataclass(frozen=True)
class FleetRecord:
    """What the files hold of one fleet. The fields are those of `bayesalk.Fleet`."""

    name: str
    index: pd.DataFrame
    timing: tuple[float, float]
    covariance: Floats | None
    plus_group: bool
    failed_checks: Mapping[int, tuple[str, ...]]
    source: str = ""


def error_files(path: str | PathLike[str]) -> tuple[Path, Path]:
    """Return the files of standard errors and of covariances that belong to a survey file."""
    path = Path(path)
    return path.with_name(f"{path.stem}-se.csv"), path.with_name(f"{path.stem}-covariance.csv")


def readable_name(text: str) -> str:
    """Return a fleet's name in a form that SAM knows for a name, which starts with a letter."""
    name = lowestoft.one_line(text.replace('"', " ")).strip(",; ")
    return name if name[:1].isascii() and name[:1].isalpha() else f"Survey {name}".strip()


def texts(fleets: Sequence[FleetRecord], path: str | PathLike[str]) -> dict[Path, str]:
    """Return what each of the three files is to hold."""
    errors, covariances = map(pd.concat, zip(*map(_error_tables, fleets), strict=True))
    if not any(fleet.failed_checks for fleet in fleets):
        errors = errors.drop(columns="failed_checks")
    title = "Indices at age from bayesalk"
    if all(fleet.plus_group for fleet in fleets):
        title += ". The last age of each fleet is a plus group."
    for fleet in fleets:
        for year, messages in fleet.failed_checks.items():
            title += "".join(f"{_FAILED}{fleet.name}, {year}: {message}" for message in messages)
    survey = lowestoft.survey_text(title, [(f.name, f.timing, f.index) for f in fleets])
    contents = [survey, csv_text(errors), csv_text(covariances)]
    return dict(zip([Path(path), *error_files(path)], contents, strict=True))


def _error_tables(fleet: FleetRecord) -> tuple[pd.DataFrame, pd.DataFrame]:
    ages = [*map(str, fleet.index.columns)]
    ages[-1] += "+" * fleet.plus_group
    cells = pd.MultiIndex.from_product(
        [[FORMAT], [fleet.name], fleet.index.index, ages], names=["format", "fleet", "year", "age"]
    ).to_frame(index=False)
    unknown = np.full((*fleet.index.shape, len(ages)), np.nan)
    covariance = unknown if fleet.covariance is None else fleet.covariance
    index, log_se = fleet.index.to_numpy().ravel(), np.sqrt(covariance.diagonal(0, 1, 2).ravel())
    failed = [" ".join(fleet.failed_checks.get(year, ())) for year in cells["year"]]
    pairs = cells.merge(pd.Series(ages, name="other_age"), how="cross")
    return (
        cells.assign(index=index, se=index * log_se, log_se=log_se, failed_checks=failed),
        pairs.assign(log_covariance=covariance.ravel()),
    )


def read(path: str | PathLike[str]) -> list[FleetRecord]:
    """Read a survey file, and its files of sampling errors if they are there."""
    tables, fleets = lowestoft.read_fleet_tables(path), list[FleetRecord]()
    failed = _failed_checks(path, [table.name for table in tables])
    for name, timing, table in tables:
        if any(fleet.name == name for fleet in fleets):
            raise InputError(f"{table.years_at}: a second fleet is named {name!r}. Rename it.")
        plus_group = bool(_PLUS_GROUP.search(f"{table.title} {name}"))
        own = {year: each for year, each in failed[name].items() if year in table.values.index}
        fleets.append(FleetRecord(name, table.values, timing, None, plus_group, own, table.ages_at))
    return _with_covariances(fleets, path) if error_files(path)[1].exists() else fleets


def _failed_checks(
    path: str | PathLike[str], names: list[str]
) -> dict[str, dict[int, tuple[str, ...]]]:
    """Read the title's failures. One whose fleet has been renamed counts for every fleet."""
    failed: dict[str, dict[int, tuple[str, ...]]] = {name: {} for name in names}
    for line in lowestoft.read_lines(path):
        for part in line.split(_FAILED)[1:]:
            if found := re.fullmatch(r"(.*?), (\d+): (.*)", part.strip()):
                name, year, message = found[1], int(found[2]), found[3]
                for by_year in [failed[name]] if name in failed else failed.values():
                    by_year[year] = (*by_year.get(year, ()), message)
    return failed


def _with_covariances(fleets: list[FleetRecord], path: str | PathLike[str]) -> list[FleetRecord]:
    files = error_files(path)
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

"""Indices as the input of assessment programs."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from bayesalk._utils.output import write_all
from bayesalk.assessment.export import exported
from bayesalk.assessment.formats import tables
from bayesalk.assessment.formats.series import Series
from bayesalk.assessment.formats.ss3 import ss3
from bayesalk.errors import InputError, listed, require_choice, require_number, warn
from bayesalk.index.base import Index
from bayesalk.index.quantity import NOUNS
from bayesalk.io.lowestoft import one_line

#: The options that only some formats have a use for.
FORMATS = {
    "sam": (),
    "ss3": ("compositions", "fleet", "sexes", "population_bin"),
    "wham": ("compositions",),
    "spict": (),
    "taf": (),
}
MOST_YEARS = 1000
Indices = Index | Sequence[Index] | Mapping[str, Index]


def write_index(
    indices: Indices,
    path: str | PathLike[str],
    format: str,
    *,
    ages: Sequence[int] | None = None,
    years: Sequence[int] | None = None,
    skip_years: Sequence[int] = (),
    timing: float | Sequence[float | None] | None = None,
    quantity: str | None = None,
    compositions: Index | Sequence[Index] | None = None,
    fleet: int | Sequence[int] | None = None,
    sexes: int | None = None,
    population_bin: float | None = None,
) -> list[Path]:
    """Write indices as the input of an assessment program: all of its files, or none.

    Each species, quarter and region is a fleet. The export records the version of bayesalk, the
    model and any failed check, and warns of whatever it writes as missing.

    Parameters
    ----------
    indices : Index, or a list of them, or a dict of them by the fleets' names
        By age or by length, design-based or model-based.
    path : path
        A folder, which is made if it is not there.
    format : {"sam", "ss3", "wham", "spict", "taf"}
    ages, years : (int, int), optional
        The first and the last to write. The other ages are left out, also of the total. For WHAM,
        give the model's years, which may reach beyond the index's.
    skip_years : list of int, optional
        Years to write as missing.
    timing : float, or one for each fleet, optional
        When the survey runs, as a fraction of the year. By default, the middle of its quarter.
    quantity : {"numbers", "biomass", "ssb"}, optional
        What the index of a table of hauls counts, which Stock Synthesis and WHAM must be told.
        A table among the `compositions` is taken to count numbers.
    compositions : Index or a list of them, optional
        For ``"ss3"`` and ``"wham"``: further indices of the same fleets, whose proportions are
        written and not their totals. So lengths can go with ages, or numbers with a biomass.
    fleet : int, or one for each fleet
        For ``"ss3"``: the model's number of the fleet. Further fleets follow on from one number.
    sexes : {1, 2}, optional
        For ``"ss3"``: the model's number of sexes. By default 2 if an index is by sex.
    population_bin : float, optional
        For ``"ss3"`` with ages at length: the width in cm of the model's population bins, if they
        are finer than the data's.

    Returns
    -------
    list of Path
        The files.

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(2, ba.Scenario(patchiness=0.3)).surveys
    >>> index = ba.index_series(surveys, "area", replicates=200)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     print([file.name for file in ba.write_index(index, folder, "wham")])
    ['wham.csv', 'wham-about.txt']
    """
    require_choice("format", format, FORMATS)
    special = {"fleet": fleet, "sexes": sexes, "population_bin": population_bin}
    for name, value in (special | {"compositions": compositions}).items():
        if value is not None and name not in FORMATS[format]:
            raise InputError(f"{name} has no effect on the format {format}. Leave it out.")
    if quantity is not None:
        require_choice("quantity", quantity, NOUNS)
    choice = _Choice(ages, years, skip_years, quantity)
    fleets = _timed(choice.fleets(indices), timing)
    others = [] if compositions is None else choice.series(compositions)
    others = [replace(each, stated_quantity="numbers") for each in others]
    _attach(others, fleets, ("age",) if format == "wham" else ("age", "length"))
    choice.require_used([*fleets, *others])
    if format == "ss3":
        texts = ss3(fleets, fleet, sexes, population_bin)
    elif format == "wham":
        texts = tables.wham(fleets, years)
    else:
        texts = {"sam": tables.sam, "spict": tables.spict, "taf": tables.taf}[format](fleets)
    files = _write(Path(path), texts)
    # SAM's writer has warned of these already.
    for message in dict.fromkeys(m for own in fleets if format != "sam" for m in own.failures()):
        warn(message)
    return files


class _Choice:
    """Which ages and years of each index are written."""

    def __init__(self, ages: Any, years: Any, skipped: Any, quantity: str | None) -> None:
        self.ages, self.quantity = ages, quantity
        self.skipped = list(skipped) if pd.api.types.is_list_like(skipped) else [skipped]
        self.years = list(years) if pd.api.types.is_list_like(years) else [years]
        if years is None:
            self.years = []
        elif not (
            len(self.years) == 2
            and all(isinstance(year, Integral) for year in self.years)
            and 0 <= self.years[1] - self.years[0] < MOST_YEARS
        ):
            raise InputError(f"years is {years!r}. Give the first and the last, as a pair.")

    def series(self, indices: Indices) -> list[Series]:
        if isinstance(indices, Mapping):
            named = [(one_line(str(name)), index) for name, index in indices.items()]
        else:
            named = [("", i) for i in (indices if isinstance(indices, Sequence) else [indices])]
        found = []
        for given, index in named:
            parts = [*_parts(Index.of(index))]
            for label, part in parts:
                name = f"{given} {label}" if len(parts) > 1 or not given else given
                found.append(self._chosen(one_line(name) or "Survey", part))
        return found

    def fleets(self, indices: Indices) -> list[Series]:
        fleets = self.series(indices)
        names = [fleet.name for fleet in fleets]
        if not fleets:
            raise InputError("There is no index to write. Give one or more.")
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"Two indices are of {twice[0]}. Give them in a dict by names of their own, or "
                "give one as the other's compositions."
            )
        return fleets

    def _chosen(self, name: str, whole: Index) -> Series:
        rows = whole.estimates.rows()
        # A year that a model has only bridged is no observation.
        is_kept = ~rows["year"].isin(self.skipped) & ~rows.get("interpolated", rows["year"] < 0)
        is_kept &= rows["year"].between(*self.years) if self.years else True
        if not is_kept.any():
            raise InputError(
                f"{name} has the years {listed(rows['year'].unique())}, and none is to be written. "
                "Choose among those."
            )
        index = Index(whole.estimates.where({"year": rows.loc[is_kept, "year"].unique().tolist()}))
        if whole.estimates.group == "age":
            index = exported(index, self.ages)
        return Series(name, index, whole, None, self.quantity)

    def require_used(self, series: Sequence[Series]) -> None:
        """Refuse a choice that bears on no index, as it is likely to be a slip."""
        years = {year for each in series for year in each.whole.estimates.table["year"]}
        if unknown := [year for year in self.skipped if year not in years]:
            raise InputError(f"No index has the year {unknown[0]!r} to skip. Check the years.")
        if self.ages is not None and all(each.group == "length" for each in series):
            raise InputError("An index by length has no ages to leave out. Give no ages.")
        by_age = [each for each in series if each.group == "age"]
        if len(by_age) < len(series) and any(each.left_out for each in by_age):
            raise InputError(
                "An index by length holds the fish of every age, so it would not match one with "
                "ages left out. Give no ages, or cut both with part()."
            )
        if self.quantity and all(each.index.unit for each in series):
            raise InputError(
                "quantity is for a table of hauls, and surveys have their own. Drop it."
            )


def _parts(index: Index) -> Iterator[tuple[str, Index]]:
    """Yield each fleet with its name. Responses that are no ages do not add up, so each is one."""
    for name, part in index.split("species", "quarter", "region").items():
        table = part.estimates.table
        if "sex" in table and table["sex"].nunique() == 1:
            name = f"{name} {table['sex'].iloc[0]}"
        if "age" not in table or table["age"].str.fullmatch(r"\d+\+?").all():
            yield name, part
        else:
            for response in table["age"].unique():
                yield f"{name} {response}", Index(part.estimates.where({"age": [response]}))


def _timed(fleets: list[Series], timing: Any) -> list[Series]:
    times = list(timing) if pd.api.types.is_list_like(timing) else [timing] * len(fleets)
    quarters = {str(fleet.rows["quarter"].iloc[0]) for fleet in fleets}
    is_one = timing is not None and not pd.api.types.is_list_like(timing)
    if len(times) != len(fleets) or (is_one and len(quarters) > 1):
        raise InputError(f"Give a timing for each of {listed(fleet.name for fleet in fleets)}.")
    for time in (time for time in times if time is not None):
        require_number("timing", time)
        if time >= 1:
            raise InputError(f"timing is {time!r}. Give a fraction of the year, from 0 to under 1.")
    return [replace(own, stated_timing=time) for own, time in zip(fleets, times, strict=True)]


def _attach(others: Sequence[Series], fleets: Sequence[Series], groups: Sequence[str]) -> None:
    """Give each composition to the fleet of its species, quarter and region."""

    def labels(series: Series) -> pd.Series:
        first = series.rows.reindex(columns=["species", "quarter", "region"]).iloc[0]
        return first.mask(first == "")

    for other in others:
        # A table of hauls names no species, and so matches any.
        own = [
            fleet
            for fleet in fleets
            for a, b in [(labels(fleet), labels(other))]
            if ((a == b) | a.isna() | b.isna()).all() and a.isna()["region"] == b.isna()["region"]
        ]
        if len(own) != 1:
            raise InputError(
                f"The compositions of {other.name} must match just one of the fleets "
                f"{listed(fleet.name for fleet in fleets)} in species, quarter and region. Write "
                "each such fleet by a call of its own."
            )
        if other.group not in groups or len(other.groups) < 2:
            raise InputError(f"Give compositions with two or more groups of {' or '.join(groups)}.")
        if any(each.group == other.group for each in own[0].others):
            raise InputError(f"{own[0].name} has two compositions at {other.group}. Give one.")
        own[0].others.append(other)


def _write(folder: Path, texts: Mapping[str, str]) -> list[Path]:
    is_new, files = not folder.is_dir(), {folder / name: text for name, text in texts.items()}
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot be made a folder ({error.strerror}). Choose another path."
        ) from None
    try:
        write_all(files)
    except BaseException:
        with suppress(OSError):
            folder.rmdir() if is_new else None
        raise
    return list(files)

"""The Lowestoft (VPA) files that ICES assessments use, as SAM, FLCore and surveyIndex have them."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.output import replacing
from bayesalk.data.ages import OLDEST_AGE
from bayesalk.errors import InputError, counted, require_choice, warn
from bayesalk.io.text import as_utf8
from bayesalk.io.values import decimal_marks, is_numeral

MAX_BYTES = 2**24
MAX_YEARS = 500
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|NA|NaN", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")

_SEPARATOR = re.compile(r"[\s,;]+")


class Kind(NamedTuple):
    """What a table holds, its file's name in the VPA suite, and its code in the header."""

    description: str
    vpa_name: str
    code: int


#: Each table by year and age, under SAM's name for its file.
KINDS = {
    "cn": Kind("catch in numbers", "canum", 2),
    "sw": Kind("weight in the stock", "west", 4),
    "mo": Kind("proportion mature", "matprop", 6),
    "nm": Kind("natural mortality", "natmor", 5),
    "pf": Kind("share of fishing mortality before spawning", "fprop", 7),
    "pm": Kind("share of natural mortality before spawning", "mprop", 8),
    "cw": Kind("weight in the catch", "weca", 3),
}


class Table(NamedTuple):
    """Values by year and age, with NaN where missing, and where in a file they stand."""

    values: pd.DataFrame
    years_at: str
    ages_at: str
    rows_at: list[str]
    title: str = ""


class FleetTable(NamedTuple):
    """One fleet of a survey file."""

    name: str
    timing: tuple[float, float]
    table: Table


def read_lines(path: str | PathLike[str]) -> list[str]:
    """Return the lines of a small text file in any common encoding."""
    try:
        if not Path(path).is_file():
            raise InputError(f"{path}: no such file. Check the path.")
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: far too large for a Lowestoft file. Check the path.")
        return as_utf8(Path(path).read_bytes()).decode().split("\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None


def _count_numbers(line: str) -> int:
    """Return how many numbers a line holds, or 0 if it holds anything else."""
    words = _SEPARATOR.split(line.partition("#")[0].strip())
    return len(words) if all(map(_NUMBER.fullmatch, words)) else 0


def _starts_with_number(line: str) -> bool:
    return bool(_NUMBER.fullmatch(_SEPARATOR.split(line)[0]))


def _starts_fleet(lines: Sequence[tuple[int, str]]) -> bool:
    """Tell whether the first two lines are a fleet's years, and its codes and timing."""
    return (
        len(lines) > 1
        and bool(re.fullmatch(r"\d{4}[\s,;]+\d{4}", lines[0][1]))
        and _count_numbers(lines[1][1]) >= 4
    )


def _without_thousands(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Make 3040 of ``3.040``, in a file whose other numbers have decimal commas."""
    numeric = [line.partition("#")[0] for _, line in lines if _starts_with_number(line)]
    words = re.findall(r"\d[\d.,]*[.,]\d+", " ".join(numeric))
    if not all(map(is_numeral, words)) or decimal_marks(words) != {","}:
        return lines
    # Commas that part the values, as in "1963,2014", are no decimal marks.
    if not any(re.search(r"\d,\d", line) and re.search(r"\d[\s;]+\d", line) for line in numeric):
        return lines
    return [(number, re.sub(r"(?<=\d)\.(?=\d{3}\b)", "", line)) for number, line in lines]


class _Lines:
    """A file's lines after its two of title, without blank ones."""

    def __init__(self, path: str | PathLike[str], may_lack_title: bool = False) -> None:
        self.path, self._number = path, 0
        lines = (line.replace('"', " ").strip(" \t,;\x1a") for line in read_lines(path))
        filled = [(number, line) for number, line in enumerate(lines, 1) if line]
        start = next((k for k, (_, line) in enumerate(filled) if _count_numbers(line)), 0)
        #: The header's two lines. In a survey file, the second is 100 plus the number of fleets.
        self.title = self.code = ""
        if may_lack_title and _starts_fleet(filled[start : start + 2]):
            self.code = "101"
        else:
            # A comment may stand above the header's line of numbers, and may serve as the title.
            titles = [each for each in filled[:start] if not each[1].startswith("#")]
            if start > 1 and len(titles) < 2:
                filled = (titles or filled)[:1] + filled[start:]
            # The title may be empty. Blank lines around it are skipped, if there is one.
            if len(filled) > 1 and not _count_numbers(filled[0][1]):
                (_, self.title), (_, self.code), *filled = filled
            else:
                filled = [each for each in filled if each[0] > 2]
        self._rest = _without_thousands(filled)[::-1]
        with_comma = re.findall(r"\d[\d,]*,\d+", " ".join(line for _, line in filled))
        self._may_be_thousands = all(map(_THOUSANDS.fullmatch, with_comma))

    @property
    def place(self) -> str:
        return f"{self.path}, line {self._number}" if self._number else f"{self.path}"

    def _at_numbers(self) -> bool:
        """Tell whether the next line holds values. A fleet's name may start with a digit."""
        line = self._rest[-1][1]
        is_name = not _count_numbers(line) and _starts_fleet(self._rest[-2:-4:-1])
        return _starts_with_number(line) and not is_name

    def name(self) -> str | None:
        """Take the lines before a fleet's years. Return its name, or None at the file's end."""
        texts = []
        while self._rest and not self._at_numbers():
            self._number, line = self._rest.pop()
            texts.append(line)
        names = [text for text in texts if not text.startswith("#")]
        if not self._rest and not names:
            return None
        return " ".join((names or texts or [""])[-1].split())

    def finish(self) -> None:
        """Refuse any further numbers."""
        for number, line in reversed(self._rest):
            self._number = number
            if _starts_with_number(line):
                raise InputError(f"{self.place}: numbers after the table's end. Remove them.")

    def spare_rows(self, width: int, skip_comments: bool) -> tuple[np.ndarray, list[str]]:
        """Take the rows that follow those which the header calls for."""
        rows, places = [], []
        while self._rest and not _starts_fleet(self._rest[:-3:-1]):
            if skip_comments and self._rest[-1][1].startswith("#"):
                self._rest.pop()
            elif self._at_numbers():
                rows.append(self.numbers(width, "a row beyond the stated years")[:width])
                places.append(self.place)
            else:
                break
        return _negative_as_missing(np.reshape(rows, (-1, width))), places

    def numbers(self, count: int, what: str, may_trail: bool = False) -> list[float]:
        """Take a line of at least `count` numbers. With `may_trail`, words may follow them."""
        while self._rest and self._rest[-1][1].startswith("#"):
            self._rest.pop()
        if not self._rest:
            raise InputError(f"{self.place}: the file ends before {what}. Add the missing lines.")
        self._number, line = self._rest.pop()
        line = line.partition("#")[0].strip()
        words = _SEPARATOR.split(line)
        if "," in line and len(words) != count:
            if self._may_be_thousands and _THOUSANDS.search(line):
                raise InputError(
                    f"{self.place}: a comma may mark thousands or decimals. Write 1234 or 1.234."
                )
            words = re.split(r"[\s;]+", re.sub(r"(?<=\d),(?=\d)", ".", line))
        words = words[:count] if may_trail else words
        for word in words:
            if not _NUMBER.fullmatch(word):
                raise InputError(f"{self.place}: {word[:40]!r} is no number. Expected {what}.")
        if len(words) < count:
            raise InputError(
                f"{self.place}: a short row, with {len(words)} of the {counted(count, 'value')} "
                f"for {what}. Complete it, with -1 for any that is missing."
            )
        values = [
            float(word.lower().replace("d", "e") if word != "NA" else "nan") for word in words
        ]
        if np.isinf(values).any():
            raise InputError(f"{self.place}: a number is too large. Mend it.")
        return values

    def span(self, noun: str, most: int, lowest: int = 0) -> tuple[pd.Index, str]:
        """Take the first and last year or age."""
        first, last = self.numbers(2, f"the first and last {noun}", may_trail=True)
        if first % 1 or last % 1 or not lowest <= first <= last <= min(first + most, 9999):
            raise InputError(
                f"{self.place}: {first:g} to {last:g} is no range of {noun}s. Give the first and "
                "the last, as whole numbers from 0."
            )
        return pd.Index(range(int(first), int(last) + 1), name=noun), self.place

    def rows(self, labels: Sequence[object], width: int) -> tuple[np.ndarray, list[str]]:
        """Take a row for each label, and give each row's place."""
        rows, places = [], []
        for label in labels:
            rows.append(self.numbers(width, f"{label}"))
            places.append(self.place)
        for row, place in zip(rows, places, strict=True):
            if len(row) != len(rows[0]):
                raise InputError(
                    f"{place}: {counted(len(row), 'value')}, where the first row has "
                    f"{len(rows[0])}. Give every row the same number."
                )
        if extra := len(rows[0]) - width:
            warn(f"{places[0]}: {counted(extra, 'column')} beyond the stated ages left out.")
        return _negative_as_missing(np.array(rows)[:, :width]), places


def _negative_as_missing(values: np.ndarray) -> np.ndarray:
    return np.where(values < 0, np.nan, values)


def _warn_of_spare_rows(places: list[str], years: pd.Index) -> None:
    if places:
        warn(
            f"{places[0]}: {counted(len(places), 'row')} beyond the stated years left out. Check "
            f"that the first row is that of {years[0]}, and that the last year is {years[-1]}."
        )


def read_table(path: str | PathLike[str]) -> Table:
    """Read values by year and age. Codes 2, 3 and 5 give one row, one value and one column."""
    lines = _Lines(path)
    years, years_at = lines.span("year", MAX_YEARS)
    ages, ages_at = lines.span("age", OLDEST_AGE)
    [code] = lines.numbers(1, "the code of the layout", may_trail=True)
    if code not in (1, 2, 3, 5):
        raise InputError(f"{lines.place}: the layout's code is {code:g}. Give 1, 2, 3 or 5.")
    is_by_year, width = code in (1, 5), len(ages) if code in (1, 2) else 1
    values, places = lines.rows(list(years) if is_by_year else ["all years"], width)
    spare, spare_at = lines.spare_rows(width, skip_comments=True)
    lines.finish()
    if is_by_year:
        _warn_of_spare_rows(spare_at, years)
    else:
        for row, place in zip(spare, spare_at, strict=True):
            if not np.array_equal(row, values[0], equal_nan=True):
                raise InputError(
                    f"{place}: differs from the first row, but the layout's code {code:g} means "
                    "that all years are alike. Give code 1 and a row for each year, or one row."
                )
    table = pd.DataFrame(np.broadcast_to(values, (len(years), len(ages))).copy(), years, ages)
    return Table(table, years_at, ages_at, places * (len(years) // len(places)), lines.title)


def header_code(path: str | PathLike[str]) -> int | None:
    """Return the code for what a file holds: that of its `Kind`, or above 100 for fleets."""
    lines = _Lines(path, may_lack_title=True)
    found = re.match(r"(\d{3})\b|\d[\s,;]+(\d\d?)\b", lines.code)
    return int(found[1] or found[2]) if found else None


def read_fleet_tables(path: str | PathLike[str]) -> list[FleetTable]:
    """Read a survey file. Each row is divided by its first value, the effort.

    The two lines of title may be absent, as in the files of surveyIndex's ``exportSI``.
    """
    lines, tables, fleets = _Lines(path, may_lack_title=True), [], 0
    while (name := lines.name()) is not None:
        years, years_at = lines.span("year", MAX_YEARS)
        fleets += 1
        name = name or f"Fleet {fleets}"
        *_, start, end = lines.numbers(4, "two codes and the survey's timing", may_trail=True)
        if not 0 <= start <= end <= 1:
            raise InputError(f"{lines.place}: give the start and end as fractions of the year.")
        ages, ages_at = lines.span("age", OLDEST_AGE, lowest=-1)
        values, places = lines.rows([f"{year}, the effort first" for year in years], len(ages) + 1)
        _warn_of_spare_rows(lines.spare_rows(len(ages) + 1, skip_comments=False)[1], years)
        if ages[0] < 0:
            warn(f"{ages_at}: {name} is left out, as age -1 marks an index of biomass.")
            continue
        index = values[:, 1:] / np.where(values[:, :1] > 0, values[:, :1], np.nan)
        table = Table(pd.DataFrame(index, years, ages), years_at, ages_at, places, lines.title)
        tables.append(FleetTable(name, (start, end), table))
    if not tables:
        raise InputError(f"{path}: holds no fleet by age. Give a Lowestoft survey file.")
    if re.fullmatch(r"1\d\d", lines.code) and int(lines.code) - 100 > fleets:
        warn(
            f"{path}: the header's {lines.code} promises more than the {counted(fleets, 'fleet')} "
            "that follow. Check that the file is whole."
        )
    return tables


def one_line(text: str) -> str:
    """Return text without line breaks or control characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _rows(table: pd.DataFrame) -> list[str]:
    rows = table.to_numpy(float).tolist()
    return [" ".join("NA" if np.isnan(x) else repr(x) for x in row) for row in rows]


def write_table(table: pd.DataFrame, path: str | PathLike[str], kind: str, note: str = "") -> None:
    """Write values by year and age, with every digit, as SAM and FLCore read them.

    Parameters
    ----------
    table : DataFrame
        A row per year and a column per age, labelled as 6, "6" or "6+". Missing values, and the
        years and ages that are skipped, are written as NA: SAM would take -1 for a weight.
    path : path
    kind : {"cn", "sw", "mo", "nm", "pf", "pm", "cw"}
        SAM's name for the table, which sets the title and the header's code.
    note : str, optional
        Added to the title.
    """
    require_choice("kind", kind, list(KINDS))
    labels = [[str(label).removesuffix("+") for label in axis] for axis in table.axes]
    if not all(
        axis and len(set(axis)) == len(axis) and all(re.fullmatch(r"\d{1,4}", x) for x in axis)
        for axis in labels
    ):
        raise InputError(f"{path}: label the table's rows by year and its columns by age, once.")
    years, ages = ([int(label) for label in axis] for axis in labels)
    if max(ages) > OLDEST_AGE:
        raise InputError(f"{path}: {max(ages)} is no age. Give years as rows and ages as columns.")
    whole = pd.DataFrame(table.to_numpy(float), years, ages).reindex(
        index=range(min(years), max(years) + 1), columns=range(min(ages), max(ages) + 1)
    )
    if (np.isinf(whole) | (whole < 0)).any(axis=None):
        raise InputError(f"{path}: a value is negative or infinite. Give NaN if it is missing.")
    description, _, code = KINDS[kind]
    title = one_line(f"{description}, {note}" if note else description)
    header = [title, f"1 {code}", _span(whole.index), _span(whole.columns), "1"]
    with replacing(path) as scratch:
        scratch.write_bytes("\n".join([*header, *_rows(whole), ""]).encode())


def survey_text(title: str, fleets: Sequence[tuple[str, tuple[float, float], pd.DataFrame]]) -> str:
    """Format fleets, each a name, a timing and an index, with an effort of 1."""
    lines = [one_line(title), str(100 + len(fleets))]
    for name, (start, end), index in fleets:
        timing = f"1 1 {float(start)!r} {float(end)!r}"
        lines += [name, _span(index.index), timing, _span(index.columns)]
        lines += [f"1 {row}" for row in _rows(index)]
    return "\n".join([*lines, ""])

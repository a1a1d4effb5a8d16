"""The Lowestoft (VPA) files that ICES assessments use, as SAM reads them."""

import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk.data.ages import OLDEST_AGE
from bayesalk.errors import InputError, counted, warn
from bayesalk.io.text import as_utf8

MAX_BYTES = 2**24
MAX_YEARS = 500
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?|NA|NaN", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


class Table(NamedTuple):
    """Values by year and age, with NaN where missing, and where in a file they stand."""

    values: pd.DataFrame
    years_at: str
    ages_at: str
    rows_at: list[str]
    title: str = ""


class Block(NamedTuple):
    """One fleet of a survey file."""

    name: str
    timing: tuple[float, float]
    table: Table


class _Lines:
    """A file's lines after its two of title, without blank ones."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = path
        try:
            if not Path(path).is_file():
                raise InputError(f"{path}: no such file. Check the path.")
            if Path(path).stat().st_size > MAX_BYTES:
                raise InputError(f"{path}: far too large for a Lowestoft file. Check the path.")
            text = as_utf8(Path(path).read_bytes()).decode()
        except OSError as error:
            raise InputError(
                f"{path}: cannot be read ({error.strerror}). Check the path."
            ) from None
        lines = (line.replace('"', " ").strip(" \t,;\x1a") for line in text.split("\n"))
        filled = [(number, line) for number, line in enumerate(lines, 1) if line]
        # A comment may stand above the header's line of numbers, and may serve as the title.
        start = next((k for k, (_, line) in enumerate(filled) if self._numbers_in(line)), 0)
        titles = [each for each in filled[:start] if not each[1].startswith("#")]
        if start > 1 and len(titles) < 2:
            filled = (titles or filled)[:1] + filled[start:]
        # The title may be empty. Blank lines around it are skipped, if there is one.
        is_titled = bool(filled) and not self._numbers_in(filled[0][1])
        self._rest = (filled[2:] if is_titled else [each for each in filled if each[0] > 2])[::-1]
        self._number = 0
        self.title = filled[0][1] if is_titled else ""
        #: The header's second line. In a survey file, it is 100 plus the number of fleets.
        self.code = filled[1][1] if is_titled and len(filled) > 1 else ""
        with_comma = re.findall(r"\d[\d,]*,\d+", " ".join(line for _, line in self._rest))
        self._may_be_thousands = all(map(_THOUSANDS.fullmatch, with_comma))

    @staticmethod
    def _numbers_in(line: str) -> bool:
        return all(map(_NUMBER.fullmatch, re.split(r"[\s,;]+", line.partition("#")[0].strip())))

    @property
    def place(self) -> str:
        return f"{self.path}, line {self._number}"

    def name(self) -> str | None:
        """Take the text lines before the next numbers, and return the one that names a fleet."""
        texts = []
        while self._rest and not _NUMBER.fullmatch(re.split(r"[\s,;]", self._rest[-1][1])[0]):
            self._number, line = self._rest.pop()
            texts.append(line)
        names = [text for text in texts if not text.startswith("#")]
        if not self._rest and not names:
            return None
        if not texts:
            self.finish()
        return " ".join((names or texts)[-1].split())

    def finish(self) -> None:
        """Refuse any further numbers."""
        for number, line in reversed(self._rest):
            self._number = number
            if _NUMBER.fullmatch(re.split(r"[\s,;]", line)[0]):
                raise InputError(
                    f"{self.place}: one row more than the years above call for. Mend the years, "
                    "or remove the row."
                )

    def numbers(self, count: int, what: str, may_trail: bool = False) -> list[float]:
        """Take a line of at least `count` numbers. With `may_trail`, words may follow them."""
        while self._rest and self._rest[-1][1].startswith("#"):
            self._rest.pop()
        if not self._rest:
            raise InputError(f"{self.place}: the file ends before {what}. Add the missing lines.")
        self._number, line = self._rest.pop()
        line = line.partition("#")[0].strip()
        words = re.split(r"[\s,;]+", line)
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
        values = np.array(rows)[:, :width]
        return np.where(values < 0, np.nan, values), places


def read_table(path: str | PathLike[str]) -> Table:
    """Read values by year and age. Codes 2, 3 and 5 give one row, one value and one column."""
    lines = _Lines(path)
    (years, years_at), (ages, ages_at) = (
        lines.span("year", MAX_YEARS),
        lines.span("age", OLDEST_AGE),
    )
    [code] = lines.numbers(1, "the code of the layout", may_trail=True)
    if code not in (1, 2, 3, 5):
        raise InputError(f"{lines.place}: the layout's code is {code:g}. Give 1, 2, 3 or 5.")
    labels = list(years) if code in (1, 5) else ["all years"]
    values, places = lines.rows(labels, len(ages) if code in (1, 2) else 1)
    lines.finish()
    table = pd.DataFrame(np.broadcast_to(values, (len(years), len(ages))).copy(), years, ages)
    return Table(table, years_at, ages_at, places * (len(years) // len(places)), lines.title)


def read_blocks(path: str | PathLike[str]) -> list[Block]:
    """Read a survey file. Each row is divided by its first value, the effort."""
    lines, blocks, fleets = _Lines(path), [], 0
    while (name := lines.name()) is not None:
        years, years_at = lines.span("year", MAX_YEARS)
        fleets += 1
        *_, start, end = lines.numbers(4, "two codes and the survey's timing", may_trail=True)
        if not 0 <= start <= end <= 1:
            raise InputError(f"{lines.place}: give the start and end as fractions of the year.")
        ages, ages_at = lines.span("age", OLDEST_AGE, lowest=-1)
        values, places = lines.rows([f"{year}, the effort first" for year in years], len(ages) + 1)
        if ages[0] < 0:
            warn(f"{ages_at}: {name} is left out, as age -1 marks an index of biomass.")
            continue
        index = values[:, 1:] / np.where(values[:, :1] > 0, values[:, :1], np.nan)
        table = Table(pd.DataFrame(index, years, ages), years_at, ages_at, places)
        blocks.append(Block(name, (start, end), table))
    if not blocks:
        raise InputError(f"{path}: holds no fleet by age. Give a Lowestoft survey file.")
    if re.fullmatch(r"1\d\d", lines.code) and int(lines.code) - 100 > fleets:
        warn(
            f"{path}: the header's {lines.code} promises more than the {counted(fleets, 'fleet')} "
            "that follow. Check that the file is whole."
        )
    return blocks


def _span(labels: pd.Index) -> str:
    return f"{labels[0]} {labels[-1]}"


def _rows(table: pd.DataFrame) -> list[str]:
    return [" ".join(map(repr, row)) for row in table.fillna(-1).to_numpy(float).tolist()]


def table_text(title: str, table: pd.DataFrame) -> str:
    """Format values by year and age, with every digit."""
    return "\n".join(
        [title, "1 2", _span(table.index), _span(table.columns), "1", *_rows(table), ""]
    )


def survey_text(title: str, fleets: Sequence[tuple[str, tuple[float, float], pd.DataFrame]]) -> str:
    """Format fleets, each a name, a timing and an index, with an effort of 1."""
    lines = [title, str(100 + len(fleets))]
    for name, (start, end), index in fleets:
        lines += [name, _span(index.index), f"1 1 {start!r} {end!r}", _span(index.columns)]
        lines += [f"1 {row}" for row in _rows(index)]
    return "\n".join([*lines, ""])

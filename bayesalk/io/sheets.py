"""The one reader of tables, from a file or a DataFrame, and the matching of their columns."""

import csv
import io
import re
from collections.abc import Callable, Collection, Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from os import PathLike

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, suggestion, warn
from bayesalk.io.limits import Limits
from bayesalk.io.sources import Source, Unpacker
from bayesalk.io.text import DELIMITERS, Text, folded
from bayesalk.io.values import (
    Notation,
    decimal_marks,
    is_missing,
    is_numeral,
    parse_name,
    parse_number,
)

_TITLE_LINES = 50
_LOGICAL = {"TRUE": "1", "T": "1", "FALSE": "0", "F": "0", "YES": "1", "NO": "0"}
# An ICES rectangle, or a serial number that a float cannot hold.
_CODE = re.compile(r"\s*(\d\dE\d|\d{16,})\s*")


def read_table(
    source: Source,
    what: str,
    needed: Collection[Hashable] = (),
    optional: Collection[Hashable] = (),
    *,
    most_rows: int | None = None,
) -> pd.DataFrame:
    """Return a table whose `needed` and `optional` columns are spelt as they are asked for.

    A DataFrame keeps its values and its index. In a file, a column becomes numbers if it holds
    only those, and otherwise text, with NaN for no value. `row_name` names a row of either.

    Parameters
    ----------
    source : path or DataFrame
    what : str
        What messages call the table, such as ``"grid"``.
    needed, optional : collection
        Names, which match regardless of case and spacing. Other columns stay as they are.
    most_rows : int, optional
        A longer table is refused, and a far longer one before it is parsed.
    """
    wanted = [*needed, *optional]
    if isinstance(source, pd.DataFrame):
        table = source
        if len(twice := table.columns[table.columns.duplicated()]):
            raise InputError(f"The {what}: has the column {twice[0]!r} twice. Remove one.")
    else:
        table = read_sheet(source, what, wanted, most_rows).typed()
    where = table.attrs.get("file", f"The {what}")
    if table.empty:
        raise InputError(f"{where}: is empty. Give at least one row under the header.")
    _require_rows(len(table), most_rows, where)
    found = match_columns(table, where, needed, optional)
    return table.rename(columns={own: name for name, own in found.items()})


def row_name(table: pd.DataFrame, position: int, what: str) -> str:
    """Return "grid.csv, line 7" or "Row 5 of the grid", for a table from `read_table`."""
    if "file" in table.attrs and table.index.name in ("line", "row"):
        return f"{table.attrs['file']}, {table.index.name} {table.index[position]}"
    return f"Row {table.index[position]} of the {what}"


def match_columns(
    table: pd.DataFrame,
    where: str,
    needed: Collection[Hashable] = (),
    optional: Collection[Hashable] = (),
    remedy: str = "Add it, or rename yours.",
) -> dict[Hashable, Hashable]:
    """Return the table's own name for each wanted column, regardless of case and spacing.

    Two columns that could be the same one are refused, unless their values are the same too.
    """
    found, wanted = {}, dict.fromkeys([*needed, *optional])
    for name in wanted:
        alike = [
            number
            for number, own in enumerate(table.columns)
            if own == name or (own not in wanted and folded(str(own)) == folded(str(name)))
        ]
        spelt = table.columns[alike].tolist()
        if len(alike) > 1 and (len(set(spelt)) < len(spelt) or _differ(table.iloc[:, alike])):
            both = " and ".join(map(repr, spelt))
            raise InputError(f"{where}: has the column {name} twice, as {both}. Remove one.")
        if alike:
            found[name] = name if name in spelt else spelt[0]
        elif name in needed:
            hint = suggestion(str(name), map(str, table.columns))
            raise InputError(f"{where}: has no column {name!r}.{hint} {remedy}")
    return found


def _differ(columns: pd.DataFrame) -> bool:
    labels = columns.map(lambda value: parse_name(str(value))).to_numpy()
    return bool((labels != labels[:, :1]).any())


def _require_rows(rows: int, most: int | None, where: str) -> None:
    if most is not None and rows > most:
        raise InputError(f"{where}: has over {most:,} rows, which is the limit. Give fewer.")


def _header(text: Text, wanted: Iterable[Hashable]) -> tuple[int, int, str]:
    """Find the line with most wanted names. Return how many it has, its number and delimiter."""
    lines = [line.decode() for line in text.content.split(b"\n", _TITLE_LINES)[:_TITLE_LINES]]
    known = {folded(str(name)) for name in wanted}

    def score(candidate: tuple[int, str]) -> tuple[int, bool, int]:
        names = next(csv.reader([lines[candidate[0]][:100_000]], delimiter=candidate[1]), [])
        found = known.intersection(map(folded, names))
        return len(found), candidate[1] != " ", sum(map(bool, names))

    best = max(((n, mark) for n in range(len(lines)) for mark in DELIMITERS + " "), key=score)
    return score(best)[0], *best


@dataclass(frozen=True)
class Sheet:
    """Cells of text under their header, indexed by line number."""

    text: Text
    cells: pd.DataFrame
    delimiter: str

    @classmethod
    def of(cls, text: Text, wanted: Iterable[Hashable]) -> "Sheet":
        """Split a text. Its header is the line with most of the `wanted` names."""
        if not text.content.strip():
            raise InputError(f"{text.name}: is empty. Give a table with a header.")
        try:
            _, start, delimiter = _header(text, wanted)
            body = io.StringIO(text.content.decode().split("\n", start)[-1])
            reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True)
            header = [name.strip() for name in next(reader, [])]
            rows = {}
            for row in reader:
                rows[start + reader.line_num - 1 + text.first_line] = row
        except csv.Error as error:
            raise InputError(f"{text.name}: not a table ({error}). Give a CSV file.") from None
        width = max((n for n, name in enumerate(header, 1) if name), default=0)
        rows = {line: row for line, row in rows.items() if "".join(row).strip(" \t\x1a")}
        if _has_row_names(list(rows.values()), len(header)):
            rows = {line: row[1:] for line, row in rows.items()}
        for line, row in rows.items():
            if len(row) < width or "".join(row[width:]).strip():
                raise InputError(
                    f"{text.name}, {text.unit} {line}: has {len(row)} values, but the header has "
                    f"{width} names. Mend the file, or get it again if it was cut short."
                )
        warn_if_cut(text)
        cells = [row[:width] for row in rows.values()]
        return cls(text, pd.DataFrame(cells, list(rows), header[:width], object), delimiter)

    @cached_property
    def _notation(self) -> Notation:
        return Notation.of(pd.unique(self.cells.to_numpy().ravel("F")), self.delimiter)

    def _notation_of(self, texts: Iterable[str]) -> Notation:
        """Return the file's notation, or a column's own in a file that has both decimal marks."""
        notation = self._notation
        marked = (text for text in texts if re.search("[.,]", text) and is_numeral(text))
        if notation.is_guessed and (first := next(marked, None)):
            warn(
                f"{self.text.name}: {first} is read as {parse_number(first, 'number', notation):g}"
                ", though no other number shows which mark is the decimal one. If that is wrong, "
                "save the table with decimal points and no separators of thousands."
            )
        if notation.thousands or notation == Notation() or len(own := decimal_marks(marked)) != 1:
            return notation
        return Notation(own.pop(), True)

    def place(self, line: int) -> str:
        """Name the file and a line of it."""
        return f"{self.text.name}, {self.text.unit} {line}"

    def _column(self, name: str) -> pd.Series:
        if list(self.cells.columns).count(name) > 1:
            raise InputError(f"{self.text.name}: has the column {name} twice. Remove one.")
        return self.cells[name]

    def names(self, column: str) -> pd.Series:
        """Return a column of labels, with empty text for no value."""
        return self._column(column).map(parse_name).astype(object)

    def numbers(
        self,
        column: str,
        low: float = -np.inf,
        high: float = np.inf,
        *,
        whole: bool = False,
        optional: bool = False,
    ) -> Floats:
        """Return a column of numbers. -9 means no value, unless it lies within the limits."""
        cells = self._column(column)
        notation = self._notation_of(cells.unique())

        def parse(text: str) -> float:
            text = _LOGICAL.get(text.strip().upper(), text) if whole and high == 1 else text
            value = parse_number(text, "longitude" if low <= -9 else "number", notation)
            if whole and value % 1 > 0:
                raise ValueError("a whole number")
            if value < low or value > high or (np.isnan(value) and not optional):
                limits = f"from {low:g} to {high:g}" if high < np.inf else f"of {low:g} or more"
                raise ValueError(f"a number {limits}")
            return value

        return parsed_numbers(cells, parse, f"{self.text.name}, {self.text.unit}")

    def values(self, column: str) -> pd.Series:
        """Return a column as numbers if it holds only those, or else as labels. -9 is missing."""
        try:
            return pd.Series(self.numbers(column, optional=True), self.cells.index).replace(
                -9, np.nan
            )
        except InputError:
            return self.names(column)

    def typed(self) -> pd.DataFrame:
        """Return the named columns, each as numbers if it holds only those, or else as text."""
        table = pd.DataFrame({name: self._typed(name) for name in self.cells if name})
        table.attrs["file"] = self.text.name
        return table.rename_axis(self.text.unit)

    def _typed(self, column: str) -> pd.Series:
        cells = self._column(column)
        given = [text for text in cells.unique() if not is_missing(text)]
        numerals = [text for text in given if is_numeral(text) and not _CODE.fullmatch(text)]
        if len(numerals) == len(given):
            values = pd.Series(self.numbers(column, optional=True), cells.index)
            return values.astype(int) if (values % 1 == 0).all() else values
        # With its numbers in standard form, a later check names the cell that is no number.
        labels, notation = {text: parse_name(text) or text for text in given}, self._notation
        for text in numerals:
            with suppress(ValueError):
                labels[text] = parse_name(notation.standard(text)) or text
        return cells.map(labels).astype(object)


def parsed_numbers(
    cells: pd.Series, parse: Callable[[str], float], where: str, remedy: str = ""
) -> Floats:
    """Parse each distinct text once. `parse` raises a ValueError that says what was expected."""
    codes, texts = pd.factorize(cells)
    values = np.empty(len(texts))
    for code, text in enumerate(texts.to_numpy(object)):
        try:
            values[code] = parse(text)
        except ValueError as expected:
            raise InputError(
                f"{where} {cells.index[codes == code][0]}: {cells.name} is {text[:40]!r}. "
                f"Make it {expected}{remedy}."
            ) from None
    return values[codes]


def _has_row_names(rows: list[list[str]], names: int) -> bool:
    """Tell a table of R's ``write.table``, which gives the row names no cell in the header."""
    return (
        all(len(row) == names + 1 for row in rows)
        and any(row[-1].strip() for row in rows)
        and len({row[0] for row in rows}) == len(rows)
    )


def warn_if_cut(text: Text) -> None:
    """Warn of a table that stops in the middle of a line, where a number may have lost digits."""
    if text.content[text.content.rfind(b"\n") + 1 :].strip(b" \t\x1a"):
        warn(
            f"{text.name}: the last line has no line break, so the file may be cut short. Check "
            "that it is whole."
        )


def read_sheet(
    source: Source, what: str, wanted: Collection[Hashable], most_rows: int | None = None
) -> Sheet:
    """Read one table as text. Of a workbook's sheets, it is the one with most `wanted` columns."""
    if not isinstance(source, str | PathLike | pd.DataFrame):
        raise InputError(
            f"Got a {type(source).__name__}. Give the {what} as a DataFrame or a path."
        )
    name = f"The {what}" if isinstance(source, pd.DataFrame) else str(source)
    texts = list(Unpacker(Limits()).texts(name, None, source))
    known = [_header(text, wanted)[0] for text in texts]
    texts = [text for text, count in zip(texts, known, strict=True) if count == max(known)]
    texts = [text for text in texts if text.stem == what] or texts
    if len(texts) != 1:
        raise InputError(f"{name}: holds {len(texts)} tables. Give a file with just one.")
    _require_rows(texts[0].content.count(b"\n") // 2 - _TITLE_LINES, most_rows, name)
    return Sheet.of(texts[0], wanted)

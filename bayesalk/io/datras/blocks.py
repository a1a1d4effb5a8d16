"""Finding the blocks of one record type in a text, and splitting them into cells."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayesalk._utils.arrays import Ints
from bayesalk.errors import InputError, warn
from bayesalk.io.datras.fields import FIELDS, HAUL_KEY, SUBMISSION, SUBMISSION_TAIL
from bayesalk.io.text import DELIMITERS, Text, folded

PIECE_BYTES = 2**24
"""A text is worked on in pieces of this size, so that no copy of the whole is needed."""

_LONGEST_LINE = 10_000
_LINE_END = re.compile(rb"\n(?=.)", re.DOTALL)
# A pattern that starts with a word is found many times as fast as a choice between two.
_HEADER_MARKS = re.compile(rb"haul[ _]?n(?:o|umber)"), re.compile(rb"record[ _]?(?:type|header)")
_HEADER_NAMES = {
    folded(n) for field in ("record", "haul_number") for n in FIELDS["HH"][field].names
}
_RECORD = re.compile(rb'[ "]*(HH|HL|CA)[ "]*([,;\t|])', re.IGNORECASE)
_FIRST_RECORD = re.compile(rb"(?m)^" + _RECORD.pattern, re.IGNORECASE)
_API_HAUL_WIDTHS = 72, 70
"""The download service's HH header has two more names than its rows have values."""


@dataclass(frozen=True)
class Block:
    """A header, in folded names, and the rows under it.

    The rows follow the header's `line`, unless `lines` gives the number of each.
    """

    file: str
    unit: str
    line: int
    header: list[str]
    delimiter: str
    body: memoryview
    width: int
    lines: Ints | None = None

    def numbered(self, rows: Ints) -> Ints:
        """Return the line numbers of rows that count from 1."""
        return self.line + rows if self.lines is None else self.lines[rows - 1]

    def pieces(self) -> Iterator["Block"]:
        """Split the rows, between lines, into one or more blocks."""
        rest = self
        while end := _LINE_END.search(rest.body, PIECE_BYTES):
            piece = replace(rest, body=rest.body[: end.end()])
            yield piece
            rows = bytes(piece.body).count(b"\n")
            lines = None if rest.lines is None else rest.lines[rows:]
            rest = replace(rest, body=rest.body[end.end() :], line=rest.line + rows, lines=lines)
        yield rest


def _split(line: bytes, delimiter: str) -> list[str]:
    text = line[:_LONGEST_LINE].decode(errors="replace")
    return next(csv.reader([text], delimiter=delimiter), [])


def _header_marks(content: bytes) -> Iterator[int]:
    for start in range(0, len(content), PIECE_BYTES):
        piece = content[start : start + PIECE_BYTES + 20].lower()
        yield from sorted(start + m.start() for mark in _HEADER_MARKS for m in mark.finditer(piece))


def blocks(text: Text) -> Iterator[Block]:
    """Yield a text's blocks. A text that holds no Exchange records has none."""
    content, headers = text.content, {}
    for mark_at in _header_marks(content):
        start = content.rfind(b"\n", max(mark_at - _LONGEST_LINE, 0), mark_at) + 1
        line = content[start : start + _LONGEST_LINE].partition(b"\n")[0]
        delimiter = max(DELIMITERS, key=lambda mark: line.count(mark.encode()))
        delimiter = delimiter if delimiter.encode() in line else " "
        names = [folded(name) for name in _split(line, delimiter)]
        if sum(map(bool, names)) > len(HAUL_KEY) and _HEADER_NAMES & set(names):
            headers[start] = start + len(line) + 1, names, delimiter
    if not headers:
        yield from _headerless(text)
        return
    if stray := _FIRST_RECORD.search(content, 0, min(headers)):
        line_number = content.count(b"\n", 0, stray.start()) + 1
        raise InputError(
            f"{text.name}, line {line_number}: this record stands above the first header. "
            "Put each block of records under its own header line."
        )
    line_number, counted_to = text.first_line, 0
    for (start, (body, names, delimiter)), end in zip(
        headers.items(), [*list(headers)[1:], len(content)], strict=True
    ):
        line_number, counted_to = line_number + content.count(b"\n", counted_to, start), start
        first_row = re.compile(rb"(?m)^[^\w\n]*\w.*").search(content, min(body, end), end)
        values = _split(first_row[0], delimiter) if first_row else names
        width = len(values)
        if _starts_with_row_name(names, values):
            names = ["rowname", *names]
        names = _lined_up(names, width, f"{text.name}, {text.unit} {line_number}")
        rows = memoryview(content)[body:end]
        yield Block(text.name, text.unit, line_number, names, delimiter, rows, width)


def _starts_with_row_name(names: list[str], values: list[str]) -> bool:
    """Tell a row of R's ``write.table``, which gives the row names no cell in the header."""
    if len(values) != len(names) + 1:
        return False
    for name, value in zip(names, values[1:], strict=True):
        if name in ("recordtype", "recordheader"):
            return value.strip().upper() in FIELDS
    return values[0].isdecimal() and bool(values[-1].strip())


def _lined_up(names: list[str], width: int, place: str) -> list[str]:
    """Return the names that stand over the values of rows that are `width` wide."""
    while not names[-1]:
        names = names[:-1]
    if len(names) <= width:
        return names
    if (len(names), width) != _API_HAUL_WIDTHS:
        warn(
            f"{place}: the header has {len(names)} names, but its rows have {width} values. They "
            "are matched from the left: check that the missing ones are the last."
        )
    return [*names[: width - 1], names[-1]] if names[-1] == "dateofcalculation" else names[:width]


def _headerless(text: Text) -> Iterator[Block]:
    """Sort the lines of a submission by their record type."""
    if not (first := _FIRST_RECORD.search(text.content)):
        return
    delimiter, skipped = first[2].decode(), text.content.count(b"\n", 0, first.start())
    found: dict[str, dict[int, bytes]] = {}
    for number, line in enumerate(
        text.content[first.start() :].split(b"\n"), skipped + text.first_line
    ):
        if record := _RECORD.match(line):
            found.setdefault(record[1].decode().upper(), {})[number] = line
        elif re.search(rb"\w", line):
            raise InputError(
                f"{text.name}, line {number}: is not an HH, HL or CA record. Mend or remove it."
            )
    for kind, lines in found.items():
        number, line = next(iter(lines.items()))
        values, names = _split(line, delimiter), SUBMISSION[kind].split()
        if re.search("[A-Za-z]", "".join(values[1:2])):
            names.insert(1, "Survey")
        if len(values) < len(names):
            raise InputError(
                f"{text.name}, line {number}: has {len(values)} values, but an {kind} record "
                f"without a header needs {len(names)} or more. Mend the line, or add a header."
            )
        names = [*names, *SUBMISSION_TAIL[kind].split()][: len(values)]
        header = [*map(folded, names), *["unnamed"] * (len(values) - len(names))]
        body, numbers = memoryview(b"\n".join(lines.values())), np.array(list(lines))
        yield Block(text.name, text.unit, number, header, delimiter, body, len(values), numbers)


def cells(block: Block, positions: dict[str, int]) -> pd.DataFrame:
    """Split a block into categorical columns of raw text, indexed by line number."""
    blank_rows: list[int] = []
    bad_rows = []

    def on_other_width(row: arrow_csv.InvalidRow) -> str:
        if row.text.strip(block.delimiter + ' "\x1a'):
            bad_rows.append(row)
            return "error"
        blank_rows.append(row.number)
        return "skip"

    def refuse(line: int, values: int, names: int) -> InputError:
        return InputError(
            f"{block.file}: {block.unit} {line} has {values} values, where {names} are expected. "
            "Mend the file, or download it again if it was cut short."
        )

    unnamed = {f"unnamed {n}": n for n in range(len(block.header), block.width)}
    columns = [str(position) for position in (positions | unnamed).values()]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block.body if len(block.body) else b"\n"),
            arrow_csv.ReadOptions(
                column_names=list(map(str, range(block.width))), use_threads=False
            ),
            arrow_csv.ParseOptions(
                delimiter=block.delimiter,
                ignore_empty_lines=False,
                invalid_row_handler=on_other_width,
            ),
            arrow_csv.ConvertOptions(
                include_columns=columns,
                column_types=dict.fromkeys(columns, pa.dictionary(pa.int32(), pa.string())),
            ),
        )
    except pa.ArrowInvalid:
        if bad_rows:
            line = int(block.numbered(np.array(bad_rows[0].number)))
            raise refuse(line, bad_rows[0].actual_columns, block.width) from None
        raise InputError(
            f"{block.file}: the rows under {block.unit} {block.line} cannot be split into values. "
            "Mend the file, or download it again."
        ) from None
    frame = table.rename_columns(list(positions | unnamed)).to_pandas()
    rows = np.setdiff1d(np.arange(len(frame) + len(blank_rows)) + 1, blank_rows, assume_unique=True)
    frame = frame.set_axis(block.numbered(rows))
    for name in unnamed:
        if (has_value := frame.pop(name).astype(str).str.strip() != "").any():
            raise refuse(has_value.idxmax(), block.width, len(block.header))
    return frame

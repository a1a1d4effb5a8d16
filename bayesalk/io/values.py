"""From the text of a field to its value."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple, Self

_NO_VALUE = frozenset({"", "NA", "N/A", "#N/A", "<NA>", "NAN", "NULL"})
_MINUS_NINE = re.compile(r"-9([.,]0*)?")
_WHOLE = re.compile(r"(\d{1,18})([.,]0*)?", re.ASCII)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(E[+-]?\d{1,2})?", re.ASCII)
_NUMERAL = re.compile(
    r"[+-]?([1-9]\d{0,2}([.,' ])\d{3}(\2\d{3})*((?!\2)[.,]\d*)?|\d+[.,]?\d*|[.,]\d+)(E[+-]?\d+)?",
    re.ASCII,
)
_BARE = re.compile(r"-?\d+(\.\d+)?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_TYPOGRAPHY = str.maketrans("\u2212\u2019\u202f\u2009\xa0", "-'   ")


def _plain(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_TYPOGRAPHY)).strip().upper()


def is_missing(cell: str) -> bool:
    """Tell an empty cell, or a word such as NA."""
    return _plain(cell) in _NO_VALUE


def is_numeral(cell: str) -> bool:
    """Tell a number, whatever its decimal mark and its separator of thousands."""
    return bool(_NUMERAL.fullmatch(_plain(cell)))


def decimal_marks(numerals: Iterable[str]) -> set[str]:
    """Return the decimal marks that some numbers prove. ``3.040`` proves none."""
    marks = set()
    for text in map(_plain, numerals):
        if (found := re.findall("[.,]", text)) and not _AMBIGUOUS.fullmatch(text):
            marks.add(found[-1] if found.count(found[-1]) == 1 else _other(found[-1]))
    return marks


def _other(mark: str) -> str:
    return "." if mark == "," else ","


class Notation(NamedTuple):
    """How a file writes numbers. With `thousands`, the other mark may separate those.

    It `is_guessed` if every number with a mark has two readings, as ``3.040`` has.
    """

    decimal: str = "."
    thousands: bool = False
    is_guessed: bool = False

    @classmethod
    def of(cls, cells: Iterable[str], delimiter: str) -> Self:
        """Find the notation from a file's numbers."""
        marked = [cell for cell in cells if "." in cell or "," in cell]
        if not any("," in cell and is_numeral(cell) for cell in marked) and delimiter != ";":
            return cls()
        numerals = [*filter(is_numeral, marked)]
        proved, seen = decimal_marks(numerals), set("".join(numerals))
        # Workbooks and DataFrames come with commas between values, and with decimal points.
        if delimiter == "," and "." in seen:
            return cls(".", proved == {"."})
        if proved:
            return cls(min(proved), len(proved) == 1)
        mark = "," if "," in seen and delimiter != "," else "."
        is_usual = not numerals or (seen & set(".,"), delimiter) == ({","}, ";")
        return cls(mark, delimiter == "," or {".", ","} <= seen, not is_usual)

    def standard(self, cell: str) -> str:
        """Write a number with a decimal point and no separators, or raise a ValueError."""
        if self.decimal == "." and _BARE.fullmatch(cell):
            return cell
        text, other = _plain(cell), _other(self.decimal)
        if not (match := _NUMERAL.fullmatch(text)):
            raise ValueError("a number")
        if other in text and not (self.thousands and match[2] == other):
            name = "point" if self.decimal == "." else "comma"
            raise ValueError(f"a number with a decimal {name}, like the others in this file")
        return re.sub(f"[{other}' ]", "", text).replace(",", ".")


def parse_name(cell: str) -> str:
    """Return a label without padding, or an empty string for no value.

    A spreadsheet or a DataFrame turns 007 into 7 or 7.0, so all three are the same label. So are
    the two ways in which Unicode can write a letter with an accent.
    """
    text = unicodedata.normalize("NFC", cell.rstrip("\0").strip())
    if whole := _WHOLE.fullmatch(text):
        return str(int(whole[1]))
    return "" if text.upper() in _NO_VALUE or _MINUS_NINE.fullmatch(text) else text


@lru_cache(2**12)
def parse_text(cell: str) -> str:
    """Return a DATRAS code: a label in upper case. R turns the codes T and F into logicals."""
    text = parse_name(cell.replace("\N{MINUS SIGN}", "-")).upper()
    return {"TRUE": "T", "FALSE": "F"}.get(text, text)


def parse_rectangle(cell: str) -> str:
    """Return a rectangle's or a ship's code, also where a spreadsheet made 44E9 into 4.40E+10."""
    text = parse_text(cell)
    as_number = text.replace(",", ".")
    if len(text) < 30 and _NUMBER.fullmatch(as_number):
        digits = str(int(Decimal(as_number)))
        # Only rectangles from E1 on are recovered: a bare 44 may be the number of an area.
        if re.fullmatch(r"[1-9]\d0{1,9}", digits) and Decimal(digits) == Decimal(as_number):
            return f"{digits[:2]}E{len(digits) - 2}"
    return text


def parse_number(cell: str, kind: str, notation: Notation) -> float:
    """Return a number, or NaN for no value. A longitude of -9 is a place, so it is kept.

    Raises
    ------
    ValueError
        With what the text should have been.
    """
    if is_missing(cell):
        return math.nan
    if (text := notation.standard(cell)).count(".") > 1:
        raise ValueError("a number")
    if not math.isfinite(value := float(text)) or abs(value) > 1e15:
        raise ValueError("a number of a sensible size")
    if kind == "whole" and not value.is_integer():
        raise ValueError("a whole number")
    return math.nan if value == -9 and kind != "longitude" else value

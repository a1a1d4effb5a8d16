"""From files, folders, archives, workbooks and DataFrames to delimited text."""

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from bayesalk.errors import InputError
from bayesalk.io.limits import Limits
from bayesalk.io.text import Text, as_utf8

Source: TypeAlias = str | PathLike[str] | pd.DataFrame
Sources: TypeAlias = Source | Sequence[Source] | Mapping[str, Source]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".xml")
_SUFFIXES = (*_TEXT_SUFFIXES, ".gz", ".zip", ".xlsx", ".parquet")
_MEGABYTE = 10**6


def labelled(sources: Sources) -> list[tuple[str, str | None, Source]]:
    """List a user's sources, each with its name for messages and any role that it was given."""
    pairs: list[tuple[str | None, Source]]
    if isinstance(sources, Mapping):
        pairs = [(str(role), source) for role, source in sources.items()]
    elif isinstance(sources, Sequence) and not isinstance(sources, str):
        pairs = [(None, source) for source in sources]
    else:
        pairs = [(None, sources)]
    if not pairs or not all(isinstance(s, str | PathLike | pd.DataFrame) for _, s in pairs):
        raise InputError("Give a path or a DataFrame, or a list or a dict of those.")
    return [
        (f"DataFrame {role or n}" if isinstance(s, pd.DataFrame) else str(s), role, s)
        for n, (role, s) in enumerate(pairs, 1)
    ]


class Unpacker:
    """Turns sources into texts, and keeps their total size within the limits."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._bytes = limits, 0

    def texts(self, name: str, role: str | None, source: Source) -> Iterator[Text]:
        """Yield every table of a source. A `role` takes the place of the file's own stem."""
        if isinstance(source, pd.DataFrame):
            texts = iter([_of_frame(name, "", source)])
        else:
            texts = self._of_path(Path(source), name)
        for text in texts:
            self._limits.require("rows", text.content.count(b"\n"), text.name)
            yield Text(text.name, (role or text.stem).lower(), text.content, text.unit)

    def _take(self, size: int, name: str) -> None:
        self._bytes += size
        self._limits.require("megabytes", self._bytes / _MEGABYTE, name)

    def _of_path(self, path: Path, name: str) -> Iterator[Text]:
        try:
            if path.is_dir():
                for file in sorted(path.iterdir()):
                    # Excel keeps a lock file that starts with ~$ beside an open workbook.
                    if file.suffix.lower() in _SUFFIXES and file.name[0] not in ".~":
                        yield from self._of_path(file, str(file)) if file.is_file() else ()
                return
            if path.exists() and not path.is_file():
                raise InputError(f"{name}: is not an ordinary file. Save the data to a file.")
            with path.open("rb") as opened:
                start = opened.read(4)
            if start.startswith(b"PK") and start[2:] in (b"\x03\x04", b"\x05\x06"):
                yield from self._of_archive(path, name)
            elif start.startswith(b"\x1f\x8b"):
                yield self._of_gzip(path, name)
            elif start == b"PAR1":
                yield self._of_parquet(path, name)
            elif start == b"\xd0\xcf\x11\xe0":
                raise InputError(f"{name}: is an old Excel workbook. Save it as .xlsx or as CSV.")
            else:
                self._take(path.stat().st_size, name)
                yield Text(name, path.stem, as_utf8(path.read_bytes()))
        except FileNotFoundError:
            raise InputError(f"{name}: no such file. Check the path.") from None
        except OSError as error:
            raise InputError(
                f"{name}: could not be read ({error.strerror or error}). Give the path of a "
                "readable file."
            ) from None

    def _of_gzip(self, path: Path, name: str) -> Text:
        pieces: list[bytes] = []
        try:
            with gzip.open(path) as file:
                while piece := file.read(10 * _MEGABYTE):
                    self._take(len(piece), name)
                    ratio = len(pieces) * 10 * _MEGABYTE / path.stat().st_size
                    self._limits.require("compression", ratio, name)
                    pieces.append(piece)
        except (gzip.BadGzipFile, zlib.error, EOFError):
            raise InputError(f"{name}: the gzip file is damaged. Get it again.") from None
        return Text(name, Path(path.stem).stem, as_utf8(b"".join(pieces)))

    def _of_archive(self, path: Path, name: str) -> Iterator[Text]:
        """Read members into memory. Nothing is ever written to the paths that they name."""
        if not zipfile.is_zipfile(path):
            raise InputError(f"{name}: the zip archive is cut short. Download it again.")
        try:
            with zipfile.ZipFile(path) as archive:
                is_workbook = "xl/workbook.xml" in archive.namelist()
                members = [m for m in archive.infolist() if is_workbook or _is_table(m.filename)]
                self._take(sum(member.file_size for member in members), name)
                for member in members:
                    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                        raise zipfile.BadZipFile("its compression is not deflate")
                    if member.file_size > 10 * _MEGABYTE:
                        ratio = member.file_size / max(member.compress_size, 1)
                        self._limits.require("compression", ratio, name)
                for member in () if is_workbook else members:
                    with archive.open(member) as file:
                        # With a size given, a member that understates its own cannot swell.
                        content = as_utf8(file.read(member.file_size + 1))
                    stem = PurePosixPath(member.filename).stem
                    yield Text(f"{name} ({member.filename})", stem, content)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
            raise InputError(
                f"{name}: the zip archive cannot be unpacked ({error}). Download it again."
            ) from None
        if is_workbook:
            yield from self._of_workbook(path, name)

    def _of_workbook(self, path: Path, name: str) -> list[Text]:
        import openpyxl

        sheets = {}
        try:
            with path.open("rb") as file, warnings.catch_warnings():
                warnings.filterwarnings("ignore", module="openpyxl")
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                for sheet in book.worksheets:
                    sheet.reset_dimensions()
                    rows = []
                    for row in sheet.iter_rows(values_only=True):
                        rows.append([_cell(value) for value in row])
                        self._limits.require("rows", len(rows), name)
                        self._take(len(row), name)
                    if any(map(any, rows)):
                        sheets[sheet.title] = self._as_csv(rows, name)
        except InputError:
            raise
        except Exception as error:
            # openpyxl passes on whatever its zip and XML parsers raise.
            raise InputError(f"{name}: the workbook is damaged. Save it again.") from error
        return [
            Text(f"{name} ({title})", title if len(sheets) > 1 else path.stem, content)
            for title, content in sheets.items()
        ]

    def _as_csv(self, rows: list[list[str]], name: str) -> bytes:
        width, text = max(map(len, rows), default=0), io.StringIO()
        self._take(width * len(rows), name)
        csv.writer(text, lineterminator="\n").writerows(r + [""] * (width - len(r)) for r in rows)
        return text.getvalue().encode()

    def _of_parquet(self, path: Path, name: str) -> Text:
        import pyarrow as pa
        from pyarrow import parquet

        try:
            with parquet.ParquetFile(path) as file:
                about = file.metadata
                self._limits.require("rows", about.num_rows, name)
                stored = sum(
                    about.row_group(n).total_byte_size for n in range(about.num_row_groups)
                )
                self._take(max(stored, 2 * about.num_rows * about.num_columns), name)
                return _of_frame(name, path.stem, file.read().to_pandas())
        except InputError:
            raise
        except (pa.ArrowException, OSError, ValueError, KeyError):
            raise InputError(f"{name}: the Parquet file is damaged. Write it again.") from None


def _is_table(member: str) -> bool:
    return member.lower().endswith(_TEXT_SUFFIXES) and not member.startswith("__MACOSX/")


def _cell(value: object) -> str:
    return "" if value is None else " ".join(str(value).splitlines())


def _of_frame(name: str, stem: str, frame: pd.DataFrame) -> Text:
    has_named_index = any(level and level not in frame for level in frame.index.names)
    one_line = frame.replace(r"[\r\n]", " ", regex=True)
    text = one_line.to_csv(index=has_named_index, lineterminator="\n")
    return Text(name, stem, text.encode(errors="replace"), "row")

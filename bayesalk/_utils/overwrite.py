"""Which files an output must not take the place of."""

import os
import re
import tomllib
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path

from bayesalk.errors import InputError

SAVED_FIT, SIMULATED, FOLDER = "a saved fit", "a simulated survey", "a folder"

_BY_CONTENT = {
    SAVED_FIT: re.compile(rb"\A\x89HDF"),
    "a kept index": re.compile(rb'\A\{\s*"bayesalk_format"'),
    SIMULATED: re.compile(rb"\nHH,NS-IBTS,\d,SIM,SIM\d"),
    "survey data": re.compile(
        rb'\APK\x03\x04|\A\x1f\x8b|\APAR1|(?i:record_?(type|header))"?[,;\t>]'
    ),
}
# Nothing that bayesalk writes has one of these endings.
_BY_SUFFIX = {".toml": "settings"} | dict.fromkeys(
    [".geojson", ".gpkg", ".shp", ".shx", ".dbf", ".prj", ".cpg"], "polygons"
)
_PLAIN_TABLE = re.compile(r"(hauls|lengths|ages|strata)\.(csv|tsv|txt|xlsx|parquet)", re.I)


def content_of(path: Path) -> str | None:
    """Say what a file holds, if that is input or a stored result. A table or a page gives None."""
    with suppress(OSError, ValueError):
        if path.is_file():
            start = _start_of(path)
            for content, pattern in _BY_CONTENT.items():
                if pattern.search(start):
                    return content
        # A new file of such a name would be read as a part of the survey.
        if _PLAIN_TABLE.fullmatch(path.name):
            beside = {each.stem.lower() for each in path.parent.iterdir()}
            return "a survey's table" if {"hauls", "lengths"} <= beside else None
        return _BY_SUFFIX.get(path.suffix.lower()) if path.is_file() else None
    return None


def _start_of(path: Path) -> bytes:
    """Return a file's first bytes, followed by those of its first member if it is an archive."""
    with path.open("rb") as file:
        start = file.read(4000)
        # Whatever is wrong with an archive, its first bytes tell that it is one.
        with suppress(Exception), zipfile.ZipFile(file) as archive:
            start += archive.open(archive.namelist()[0]).read(4000)
    return start.replace(b"\0", b"")


def require_writable(path: str | PathLike[str]) -> None:
    """Refuse a path that cannot become a file, before any long work is done."""
    target = Path(path)
    try:
        is_other, has_folder = target.exists() and not target.is_file(), target.parent.is_dir()
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another.") from None
    if is_other:
        raise InputError(f"{path}: is not an ordinary file. Give the name of a file to write.")
    if not has_folder:
        raise InputError(f"{path}: its folder does not exist. Create it, or choose another path.")


def require_replaceable(path: str | PathLike[str], content: str | None = None) -> None:
    """Refuse to replace input or a stored result, unless by `content` of the same kind."""
    held = content_of(Path(path)) or content_of(Path(os.path.realpath(path)))
    if held not in (None, content):
        raise InputError(f"{path}: is the place of {held}, which would be lost. Choose another.")


def require_outputs(
    outputs: Iterable[tuple[str, str | PathLike[str], str | None]],
    inputs: Iterable[str | PathLike[str]],
) -> None:
    """Refuse, before any work, outputs that cannot be written or that would lose a file.

    Each is given as what asks for it, its path, and its content if that is protected.
    """
    read = {_identity(file) for source in inputs for file in _files_of(Path(source))}
    written: dict[object, str] = {}
    for name, path, content in outputs:
        if content != FOLDER:
            require_writable(path)
        if (identity := _identity(Path(path))) in read:
            raise InputError(f"{path}: is also an input, and would be lost. Choose another path.")
        require_replaceable(path, content)
        if (other := written.setdefault(identity, name)) != name:
            raise InputError(
                f"{path}: both {other} and {name} would write it, and one would be lost. "
                "Give each a path of its own."
            )


def _identity(path: Path) -> object:
    """Return what is the same for every spelling of a path, and for every link to its file.

    New files whose names differ only by case count as one, as they are on Windows and macOS.
    """
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.realpath(path).casefold()
    return status.st_dev, status.st_ino or os.path.realpath(path)


def _files_of(source: Path) -> Iterator[Path]:
    """Yield a file with those that its settings name, or the input among a folder's files."""
    with suppress(OSError, ValueError):
        if source.is_dir():
            yield from filter(content_of, source.iterdir())
        elif source.is_file():
            yield source
            if source.suffix.lower() == ".toml":
                texts = _texts(tomllib.loads(source.read_text("utf-8-sig")))
                yield from filter(os.path.isfile, (source.parent / text for text in texts))


def _texts(settings: object) -> Iterator[str]:
    if isinstance(settings, dict):
        yield from (text for value in settings.values() for text in _texts(value))
    elif isinstance(settings, str):
        yield settings

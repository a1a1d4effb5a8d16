"""Which files an output must not take the place of."""

import os
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path

from bayesalk.errors import InputError

SAVED_FIT, SURVEY_DATA = "a saved fit", "survey data"

_BY_CONTENT = {
    SAVED_FIT: re.compile(rb"\A\x89HDF"),
    "a kept index": re.compile(rb'\A\{\s*"bayesalk_format"'),
    SURVEY_DATA: re.compile(rb'\APK\x03\x04|\APAR1|(?i:record_?(type|header))"?[,;\t>]'),
}
# Nothing that bayesalk writes has one of these endings.
_BY_SUFFIX = {".toml": "settings"} | dict.fromkeys(
    [".geojson", ".gpkg", ".shp", ".shx", ".dbf", ".prj", ".cpg"], "polygons"
)
_PLAIN_TABLE = re.compile(r"(hauls|lengths|ages|strata)\.(csv|tsv|txt|xlsx|parquet)", re.I)


def content_of(path: Path) -> str | None:
    """Say what a file holds, if that is input or a stored result. A table or a page gives None."""
    with suppress(OSError):
        if not path.is_file():
            return None
        with path.open("rb") as file:
            start = file.read(4000).replace(b"\0", b"")
        for content, pattern in _BY_CONTENT.items():
            if pattern.search(start):
                return content
        if _PLAIN_TABLE.fullmatch(path.name):
            beside = {each.stem.lower() for each in path.parent.iterdir()}
            return "a survey's table" if {"hauls", "lengths"} <= beside else None
    return _BY_SUFFIX.get(path.suffix.lower())


def require_replaceable(path: str | PathLike[str], content: str | None = None) -> None:
    """Refuse to replace input or a stored result, unless by `content` of the same kind."""
    held = content_of(Path(path)) or content_of(Path(os.path.realpath(path)))
    if held not in (None, content):
        raise InputError(f"{path}: holds {held}, which would be lost. Choose another path.")


def require_apart(
    outputs: Mapping[str, str | PathLike[str]], inputs: Iterable[str | PathLike[str]]
) -> None:
    """Refuse outputs, given by what asks for them, that are an input or are each other."""
    read = {_identity(file) for source in inputs for file in _files_of(Path(source))}
    written: dict[object, str] = {}
    for name, path in outputs.items():
        if (identity := _identity(Path(path))) in read:
            raise InputError(f"{path}: is also an input, and would be lost. Choose another path.")
        if (other := written.setdefault(identity, name)) != name:
            raise InputError(
                f"{path}: both {other} and {name} would write it, and one would be lost. "
                "Give each a path of its own."
            )


def _identity(path: Path) -> object:
    """Return what is the same for every spelling of a path, and for every link to its file."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return os.path.normcase(os.path.realpath(path))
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

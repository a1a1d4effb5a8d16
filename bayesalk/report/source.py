"""The section that lets a reader repeat a report."""

import hashlib
import platform
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from itertools import pairwise, starmap
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Self

import pandas as pd
import shapely

from bayesalk._utils.overwrite import require_outputs
from bayesalk._utils.settings import Settings
from bayesalk.report.page import folded, shown, tagged

FilePath = str | PathLike[str]


@dataclass(frozen=True)
class Source:
    """Where a report goes, and what it was made from."""

    path: FilePath
    files: Sequence[FilePath]
    command: str | None
    settings: Mapping[str, object] = field(default_factory=dict)

    @classmethod
    def checked(
        cls, path: FilePath, files: Sequence[FilePath], command: str | None, *more: object
    ) -> Self:
        """Refuse a path that would lose a file. Any paths among `more` are inputs too."""
        listed = [files] if isinstance(files, str | PathLike) else list(files)
        listed += [each for each in more if isinstance(each, str | PathLike)]
        require_outputs([("the report", path, None)], listed)
        return cls(path, list(dict.fromkeys(listed)), command)

    def made_with(self, **settings: object) -> Self:
        """Add settings by name. A design or a model is then shown in full, and None is skipped."""
        return replace(self, settings={**self.settings, **settings})

    def section(self) -> Iterator[str]:
        """Yield the command, the versions, the settings and the files' checksums."""
        if self.command:
            yield tagged("pre", _without_folders(self.command))
        packages = (
            f"{name} {version(name)}" for name in ("bayesalk", "numpy", "scipy", "pandas", "pymc")
        )
        facts = {"versions": ", ".join([f"Python {platform.python_version()}", *packages])}
        facts |= {k: getattr(v, "name", v) for k, v in self.settings.items() if v is not None}
        rows = list(facts.items())
        for source in map(Path, self.files):
            for file in filter(
                Path.is_file, sorted(source.iterdir()) if source.is_dir() else [source]
            ):
                with file.open("rb") as opened:
                    digest = hashlib.file_digest(opened, "sha256").hexdigest()
                rows.append((f"SHA-256 of {file.name}", digest))
        yield shown(pd.DataFrame(rows, columns=["setting", "value"]))
        for name, own in self.settings.items():
            if isinstance(own, Settings):
                table = pd.DataFrame(flattened(own.model_dump()), columns=["setting", "value"])
                yield folded(f"{name[0].upper()}{name[1:]} in full", table)


def flattened(value: object, name: str = "") -> Iterator[tuple[str, str]]:
    """Yield each of nested settings that is set, with its dotted name and its value in words."""
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from flattened(inner, f"{name}.{key}" if name else str(key))
    elif name.endswith(".outline") and isinstance(value, str):
        yield name, f"a polygon of {shapely.count_coordinates(shapely.from_wkt(value)):,} points"
    elif text := _worded(value):
        yield name, text


def _worded(value: object) -> str:
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(each, list | tuple) for each in value)
        return ("; " if is_nested else ", ").join(map(_worded, value))
    return "" if value is None else ("no", "yes")[value] if isinstance(value, bool) else str(value)


def _without_folders(command: str) -> str:
    def shortened(before: str, word: str) -> str:
        flag, equals, value = word.partition("=") if word.startswith("--") else ("", "", word)
        # Windows would read the ages 1:3 as the file 3 on the drive 1.
        has_folder = "/" in value or "\\" in value
        is_path = has_folder and (flag or before) not in ("--formula", "--at", "--response")
        return flag + equals + (PureWindowsPath(value).name or value) if is_path else word

    try:
        return shlex.join(starmap(shortened, pairwise(["", *shlex.split(command)])))
    except ValueError:
        return command

"""Writing files whole or not at all, and keeping users' text inert."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path

import pandas as pd

from bayesalk._utils.overwrite import (
    content_of,
    require_outputs,
    require_replaceable,
    require_writable,
)
from bayesalk.errors import InputError


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only if the block succeeds."""
    require_writable(path)
    target = Path(path).resolve()
    scratch = target.with_name(f".bayesalk-{secrets.token_hex(6)}.part")
    try:
        yield scratch
        with scratch.open("r+b") as written:
            os.fsync(written.fileno())
        require_replaceable(path, content_of(scratch))
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"{path}: could not be written ({reason}). Choose another path.") from None
    finally:
        scratch.unlink(missing_ok=True)


def write_all(texts: Mapping[Path, str]) -> None:
    """Write several files, of which none takes its place until all have been written."""
    require_outputs([(str(path), path, None) for path in texts], [])
    with ExitStack() as stack:
        for path, text in texts.items():
            stack.enter_context(replacing(path)).write_bytes(text.encode())


def csv_text(table: pd.DataFrame) -> str:
    """Format a table as CSV in which no text can run as a spreadsheet formula."""

    def inert(value: object) -> object:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else value

    texts = table.select_dtypes(exclude="number")
    return str(table.assign(**texts.map(inert)).to_csv(index=False, lineterminator="\n"))


def figure(value: float, digits: int = 4) -> str:
    """Format a number to some significant digits, and a large one without an exponent."""
    if 10 ** (digits - 1) <= abs(float(f"{value:.{digits}g}")) < 1e9:
        return f"{value:.0f}"
    return f"{value:#.{digits}g}" if value else "0"

"""The one codec of stored objects, and the checksum that ends every file which holds one.

An object is stored as its class's fixed name and its constructor's arguments, and is rebuilt by
calling that constructor. Only classes that are marked `storable` can be named, so a file never
holds code. Renaming an argument changes the format, and needs a step in `compat.formats`.
"""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bayesalk._utils.output import replacing
from bayesalk._utils.settings import Settings
from bayesalk.errors import InputError

Class = TypeVar("Class", bound=type)

STORABLE: dict[str, type] = {}
_CHECKSUM, _END = b', "bayesalk_sha256": "', b'"}'
_TAIL = len(_CHECKSUM) + 64 + len(_END)


def storable(name: str) -> Callable[[Class], Class]:
    """Let a file hold objects of a class, under a `name` that must never change.

    The class keeps each argument of its constructor as an attribute, or else has a method
    ``stored`` that returns them. A class method ``from_stored`` may stand in for the constructor.
    """

    def register(cls: Class) -> Class:
        STORABLE[name] = cls
        return cls

    return register


def arguments_of(value: Any) -> dict[str, Any]:
    """Return the keyword arguments that rebuild a storable object."""
    if isinstance(value, Settings):
        return value.model_dump()
    if hasattr(value, "stored"):
        return dict(value.stored())
    return {name: getattr(value, name) for name in inspect.signature(type(value)).parameters}


class Codec:
    """Turns values into what JSON can hold, and back.

    All but None, numbers, text and lists becomes ``{tag: content}``. A subclass can add tags, by
    extending `encode` and `decode`.
    """

    def __init__(self, place: str | PathLike[str]) -> None:
        self.place = str(place)

    def encode(self, value: Any) -> Any:
        """Return a value as nested lists and dicts."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return value.item()
        is_plain = value is None or isinstance(value, bool | int | float | str)
        if is_plain and type(value) not in STORABLE.values():
            return value
        if isinstance(value, list):
            return [self.encode(each) for each in value]
        tag, content = _taken_apart(value, self.place)
        if isinstance(content, dict):
            return {tag: {name: self.encode(each) for name, each in content.items()}}
        return {tag: self.encode(content)}

    def decode(self, plain: Any) -> Any:
        """Return the value that `encode` was given."""
        if isinstance(plain, list):
            return [self.decode(each) for each in plain]
        if not isinstance(plain, dict):
            return plain
        [(tag, content)] = plain.items()
        if tag in _BUILDERS:
            return _BUILDERS[tag](*self.decode(content))
        if tag not in STORABLE:
            raise InputError(f"{self.place}: holds a {tag}, which needs a newer bayesalk.")
        cls, arguments = STORABLE[tag], {name: self.decode(v) for name, v in content.items()}
        if issubclass(cls, Settings):
            return cls.checked(arguments, self.place)
        return getattr(cls, "from_stored", cls)(**arguments)


def _taken_apart(value: Any, place: str) -> tuple[str, dict[str, Any] | list[Any]]:
    """Return a value's tag, and the arguments of its class or of its entry in `_BUILDERS`."""
    import xarray as xr

    for name, cls in STORABLE.items():
        if type(value) is cls:
            return name, arguments_of(value)
    match value:
        case xr.DataArray():
            labels = {k: (each.dims, each.to_numpy()) for k, each in value.coords.items()}
            return "labelled", [value.to_numpy(), labels, value.dims, value.name]
        case tuple() if not hasattr(value, "_fields"):
            return "tuple", list(value)
        case Mapping():
            return "dict", [list(pair) for pair in value.items()]
        case np.ndarray() if value.dtype.kind in "OS":
            return "array", [[*map(_cell, value.flat)], "O", value.shape]
        case np.ndarray():
            numbers = value.astype("i8") if value.dtype.kind in "Mm" else value
            return "array", [numbers.ravel().tolist(), value.dtype.str, value.shape]
        case pd.RangeIndex():
            return "range", [value.start, value.stop, value.step, value.name]
        case pd.MultiIndex():
            return "levels", [value.get_level_values(n) for n in range(value.nlevels)]
        case pd.Index():
            return "index", [_column(value), value.name]
        case pd.Series():
            return "series", [_column(value), value.index, value.name]
        case pd.DataFrame():
            return "table", [[_column(each) for _, each in value.items()], *value.axes]
        case pd.Categorical():
            return "categories", [value.codes, value.categories, value.ordered]
        case pd.api.extensions.ExtensionArray():
            return "column", [value.to_numpy(object, na_value=None).tolist(), str(value.dtype)]
    if value is pd.NA or value is pd.NaT:
        return "missing", []
    if isinstance(value, date):
        return "time" if isinstance(value, datetime) else "date", [value.isoformat()]
    raise InputError(
        f"{place}: a file cannot hold a {type(value).__name__}. Use numbers or text in its place."
    )


def _cell(value: Any) -> Any:
    """Keep as text what no model can read, such as a geometry in a spare column of a table."""
    is_known = isinstance(value, str | int | float | np.number | np.bool | tuple | date)
    return value if is_known or value is None or value is pd.NA else str(value)


def _column(values: pd.Series | pd.Index) -> Any:
    own = isinstance(values.dtype, pd.StringDtype | pd.CategoricalDtype) or (
        values.dtype.kind in "biufM" and not isinstance(values.dtype, np.dtype)
    )
    return values.array if own else values.to_numpy()


def _array(values: list[Any], dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.fromiter(values, dtype, len(values)).reshape(shape)


def _labelled(*arguments: Any) -> Any:
    import xarray as xr

    return xr.DataArray(*arguments)


def _table(columns: list[Any], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    own = {n: pd.Series(each, dtype=each.dtype) for n, each in enumerate(columns)}
    return pd.DataFrame(own, range(len(index))).set_axis(index).set_axis(names, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda *values: values,
    "dict": lambda *pairs: dict(pairs),
    "array": _array,
    "labelled": _labelled,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
    "index": lambda values, name: pd.Index(values, values.dtype, name=name, tupleize_cols=False),
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "table": _table,
    "categories": pd.Categorical.from_codes,
    "column": pd.array,
    "missing": lambda: pd.NA,
    "date": date.fromisoformat,
    "time": pd.Timestamp,
}


def stamp(file_format: int) -> dict[str, Any]:
    """Return the entries by which a file says what wrote it."""
    return {"bayesalk_format": file_format, "bayesalk_version": version("bayesalk")}


def write_checked(path: str | PathLike[str], content: bytes) -> None:
    """Write bytes and then their SHA-256, whole or not at all. The ending closes a JSON object."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.write(content)
        file.write(_CHECKSUM + hashlib.sha256(content).hexdigest().encode() + _END)


def has_checksum(data: bytes) -> bool:
    """Tell whether `write_checked` wrote a file. Raise a ValueError if it has changed since."""
    tail = data[-_TAIL:]
    if not tail.startswith(_CHECKSUM):
        return False
    if tail != _CHECKSUM + hashlib.sha256(memoryview(data)[:-_TAIL]).hexdigest().encode() + _END:
        raise ValueError("The checksum differs.")
    return True


def require_known(path: str | PathLike[str], file_format: int, newest: int) -> None:
    """Refuse a file of a later format."""
    if file_format > newest:
        raise InputError(
            f"{path}: saved in format {file_format} by a newer bayesalk, and this one reads up to "
            f"format {newest}. Upgrade bayesalk."
        )


@contextmanager
def reading(path: str | PathLike[str], what: str, remedy: str) -> Iterator[bytes]:
    """Yield a file's bytes, and turn any failure to make sense of them into one error."""
    try:
        data = Path(path).read_bytes() if Path(path).is_file() else None
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Allow that.") from None
    if data is None:
        raise InputError(f"{path}: no such file. Check the path.")
    try:
        yield data
    except (InputError, MemoryError, Warning):
        raise
    except Exception as error:
        # HDF5 and the libraries above it raise errors of many kinds for a broken file.
        raise InputError(f"{path}: not a {what}, or a damaged one. {remedy}") from error


def write_json(path: str | PathLike[str], file_format: int, value: Any) -> None:
    """Store a value as a JSON file."""
    document = stamp(file_format) | {"content": Codec(path).encode(value)}
    write_checked(path, json.dumps(document).removesuffix("}").encode())


def read_json(
    path: str | PathLike[str], what: str, newest: int, earlier: Callable[[dict[str, Any]], Any]
) -> Any:
    """Read what `write_json` wrote. A file from before that function goes to `earlier`."""
    with reading(path, what, "Delete it to redo it.") as data:
        is_checked, document = has_checksum(data), json.loads(data)
        require_known(path, document["bayesalk_format"], newest)
        return Codec(path).decode(document["content"]) if is_checked else earlier(document)

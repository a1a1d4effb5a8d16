"""Settings held in TOML files: reading, inheritance and plain messages for mistakes."""

import tomllib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from bayesalk.errors import InputError, suggestion

# A wheel carries the named specifications inside the package. A checkout has them at its top.
_IN_WHEEL = Path(__file__).parents[1] / "named"
NAMED = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[2] / "models"


class Settings(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @classmethod
    def checked(cls, values: Mapping[str, Any], place: str) -> Self:
        """Build from plain values, or raise an `InputError` that names `place` and the key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            # A misspelt key also leaves a key missing, and the misspelling is the cause.
            problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            key = ".".join(map(str, problem["loc"]))
            reason = problem["msg"].removeprefix("Value error, ") + "."
            if problem["type"] == "extra_forbidden":
                reason = "Unknown key." + suggestion(str(problem["loc"][-1]), _keys(cls))
            if problem["type"] in ("union_tag_invalid", "union_tag_not_found"):
                reason = _unknown_kind(problem["ctx"])
            raise InputError(f"{place}{', key ' + key if key else ''}: {reason}") from None

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with some settings changed.

        Parameters
        ----------
        **changes
            New values, laid out as in the TOML file. A dict changes only the keys that it
            holds, and None removes an optional table.
        """
        return self.checked(self.laid_over(self.model_dump(), changes), type(self).__name__)

    @classmethod
    def laid_over(cls, base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
        """Return the values that some `changes` make of those of a `base`."""
        return merged(base, changes)


def _unknown_kind(context: Mapping[str, str]) -> str:
    """Word a table whose kind, such as its prior, is missing or is none of those known."""
    key = context["discriminator"].strip("'")
    if "tag" not in context:
        return f"The table needs the key {key}, to say of which kind it is."
    known = [name.strip("' ") for name in context["expected_tags"].split(",")]
    hint = suggestion(context["tag"], known)
    return f"Unknown {key} {context['tag']!r}.{hint} Choose from: {', '.join(known)}."


def _keys(annotation: Any) -> set[str]:
    """Collect the keys of a settings class and of every class nested in it."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return set(fields).union(*(_keys(field.annotation) for field in fields.values()))
    return set().union(*map(_keys, get_args(annotation)))


_KINDS = {"prior", "effect", "matrix", "readings"}


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Lay `changes` over `base`, table by table. One that names its kind replaces the old."""
    result = dict(base)
    for key, new in changes.items():
        old = result.get(key)
        if isinstance(old, Mapping) and isinstance(new, Mapping) and not _KINDS & set(new):
            result[key] = merged(old, new)
        else:
            result[key] = new
    return result


def read_settings(
    source: str | PathLike[str],
    named: Path | None,
    kind: str,
    merge: Callable[..., dict[str, Any]] = merged,
) -> dict[str, Any]:
    """Read a TOML file by its path, or by its name in the folder `named`.

    A file with ``extends = "name"`` starts from that named file's settings.
    """
    names = sorted(path.stem for path in named.glob("*.toml")) if named else []
    path = named / f"{source}.toml" if named and source in names else Path(source)
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError:
        raise InputError(
            f"{source}: no such {kind}.{suggestion(str(source), names)} "
            f"Give the path of a TOML file{', or one of: ' if names else ''}{', '.join(names)}."
        ) from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{source}: not a TOML file in UTF-8 ({error}).") from None
    values.setdefault("name", path.stem)
    if not named or "extends" not in values:
        return values
    parent = values.pop("extends")
    if parent not in names:
        raise InputError(f"{source}, key extends: give one of: {', '.join(names)}.")
    return merge(read_settings(parent, named, kind, merge), values)

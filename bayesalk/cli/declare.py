"""How a function becomes a command.

A parameter's default is an `option`. Or its type is a `Group` of options, which is declared once
and spread out as flags in each command that takes it. An option tells which files it reads or
writes, so that every command refuses to lose one before it starts.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, fields
from os import PathLike
from typing import Any, ClassVar

import typer

from bayesalk.cli.console import console
from bayesalk.errors import InputError

Paths = Callable[[str], Iterable[str | PathLike[str]]]


@dataclass(frozen=True)
class _Option:
    help: str
    metavar: str | None
    default: Any = None
    flags: tuple[str, ...] = ()
    reads: Paths | None = None
    writes: Paths | None = None
    content: str | None = None
    is_argument: bool = False
    hidden: bool = False


def option(text: str, metavar: str | None = None, default: Any = None, **more: Any) -> Any:
    """Declare a flag, which is required if its `default` is ``...``.

    `reads` and `writes` give the paths that a value stands for. An output may replace a stored
    result of the same `content`. `flags` are spellings other than the parameter's name.
    """
    return _Option(text, metavar, default, **more)


def argument(text: str, metavar: str, **more: Any) -> Any:
    """Declare a required argument, as `option` does a flag."""
    return _Option(text, metavar, ..., is_argument=True, **more)


def only(*names: str) -> Any:
    """Offer just these options of a group. The others keep their defaults."""
    return names


def file(path: str) -> list[str]:
    """Stand for the very path that is given."""
    return [path]


@dataclass(frozen=True)
class Group:
    """Options that belong together, and stand under one `panel` in the help."""

    panel: ClassVar[str]

    def given(self, *names: str) -> dict[str, Any]:
        """Return those of the options, by default of all, that are not at their default."""
        own = [each for each in fields(self) if each.name in names or not names]
        defaults = {each.name: getattr(each.default, "default", None) for each in own}
        return {k: getattr(self, k) for k, value in defaults.items() if getattr(self, k) != value}

    def refuse(self, context: str, *names: str) -> None:
        """Refuse any of the options that was given, as it would have no effect."""
        for name in self.given(*names):
            raise InputError(f"{_flag(name)} has no effect {context}. Leave it out.")


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Return what typer is to call, for a function whose first parameter is the `Console`."""
    parameters = list(inspect.signature(function).parameters.values())[1:]
    declared = list(_declared(parameters, None))

    def run(**given: Any) -> None:
        with console() as out:
            _protect_files([(each.default, each.name, given[each.name]) for each, _ in declared])
            function(out, **_grouped(parameters, given))

    run.__name__, run.__doc__ = function.__name__, function.__doc__
    run.__signature__ = inspect.Signature([_for_typer(*each) for each in declared])  # type: ignore[attr-defined]
    return run


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _members(group: type[Group]) -> Iterable[inspect.Parameter]:
    return inspect.signature(group).parameters.values()


def _declared(
    parameters: Iterable[inspect.Parameter], panel: str | None
) -> Iterator[tuple[inspect.Parameter, str | None]]:
    """Yield every option among the parameters and their groups, with its panel."""
    for each in parameters:
        if isinstance(each.default, _Option):
            yield each, panel
        else:
            inner = _declared(_members(each.annotation), each.annotation.panel)
            is_whole = each.default is each.empty
            yield from (pair for pair in inner if is_whole or pair[0].name in each.default)


def _grouped(parameters: Iterable[inspect.Parameter], given: dict[str, Any]) -> dict[str, Any]:
    """Gather the values of the flags into the groups that the parameters ask for."""
    values = {}
    for each in parameters:
        if isinstance(each.default, _Option):
            value = given.get(each.name, each.default.default)
            values[each.name] = None if value == [] else value
        else:
            own = given if each.default is each.empty else {k: given[k] for k in each.default}
            values[each.name] = each.annotation(**_grouped(_members(each.annotation), own))
    return values


def _for_typer(parameter: inspect.Parameter, panel: str | None) -> inspect.Parameter:
    own = parameter.default
    look = {"help": own.help, "metavar": own.metavar, "hidden": own.hidden}
    if own.is_argument:
        declared = typer.Argument(..., **look)
    else:
        flags = own.flags or [_flag(parameter.name)]
        declared = typer.Option(own.default, *flags, rich_help_panel=panel, **look)
    return parameter.replace(default=declared, kind=parameter.KEYWORD_ONLY)


def _protect_files(given: list[tuple[_Option, str, Any]]) -> None:
    """Refuse an output that cannot be written, or would replace an input or another output."""
    from bayesalk._utils.overwrite import require_outputs

    inputs: list[str | PathLike[str]] = []
    outputs = []
    for own, name, value in given:
        for text in filter(None, value if isinstance(value, list) else [value]):
            inputs += own.reads(text) if own.reads else []
            outputs += (
                [(_flag(name), p, own.content) for p in own.writes(text)] if own.writes else []
            )
    for flag, path, _ in outputs:
        if path == "-":
            raise InputError(f"{flag} writes a file, and not to standard output. Give its path.")
    require_outputs(outputs, inputs)

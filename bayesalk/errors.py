"""The package's one error and one warning, and helpers that word them."""

import difflib
import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from math import isfinite
from numbers import Integral, Real
from pathlib import Path

MOST_DRAWS = 100_000
"""The most replicates, or draws of all chains together. Their Monte Carlo error is then 0.3%."""


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""

    def __init__(self, message: str) -> None:
        # A message quotes the user's text, which a terminal must not act on.
        super().__init__(printable(message))


class BayesalkWarning(UserWarning):
    """A result was produced, but is weak or rests on an assumption."""

    subject: object = None
    """The entry of a survey's ``log`` that the warning repeats, if there is one."""


class _Held(str):
    """The message of a warning that is to be issued later, with its subject."""

    subject: object = None


_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


@contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` instead of issuing them, in this thread alone."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(message: str, subject: object = None) -> None:
    """Issue a `BayesalkWarning` that points at the user's line, outside the package."""
    subject = message.subject if isinstance(message, _Held) else subject
    if (held := _HELD.get()) is not None:
        if subject is not None:
            message = _Held(message)
            message.subject = subject
        held.append(message)
        return
    package = f"{Path(__file__).parent}{os.sep}"
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._getframe()))
    inside = sum(1 for _ in takewhile(lambda file: file.startswith(package), files))
    warning = BayesalkWarning(printable(message))
    warning.subject = subject
    warnings.warn(warning, stacklevel=inside + 1)


def printable(text: str) -> str:
    """Escape the control characters that a terminal would act on."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" with the nearest known word, or nothing if none is near."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"Unknown {name} {value!r}.{suggestion(str(value), choices)} "
            f"Choose from: {', '.join(choices)}."
        )


def require_count(name: str, value: object, minimum: int, maximum: int | None = None) -> None:
    """Refuse an argument that is not a whole number from `minimum` to any `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} is {value!r}. Give a whole number of {minimum} or more.")
    if maximum is not None and int(value) > maximum:
        raise InputError(f"{name} is {int(value):,}, and the limit is {maximum:,}. Give fewer.")


def require_number(name: str, value: object, minimum: float = 0, above: bool = False) -> None:
    """Refuse an argument that is not a finite number of at least, or `above`, `minimum`."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else None
    if number is None or not isfinite(number) or number < minimum or (above and number == minimum):
        wanted = f"above {minimum:g}" if above else f"of {minimum:g} or more"
        raise InputError(f"{name} is {value!r}. Give a number {wanted}.")


def listed(values: Iterable[object]) -> str:
    """Return "2001, 2002"."""
    return ", ".join(map(str, values))


def counted(count: int, noun: str) -> str:
    """Return "1 haul" or "2 hauls"."""
    return f"{count:,} {noun}" + ("" if count == 1 or noun.endswith("fish") else "s")

"""From the text of a flag to its value."""

import re

from bayesalk.errors import InputError

MOST_NUMBERS = 200
"""The longest list that a flag may stand for."""

_RUN = re.compile(r"\s*(\d{1,6})(?::(\d{1,6}))?\s*")


def number(flag: str, text: str, word: str) -> float:
    """Turn one `word` of a flag's text into a number, which is whole where it can be."""
    try:
        value = float(word)
    except ValueError:
        raise InputError(f"--{flag} is {text!r}. Give numbers, with commas between.") from None
    return int(value) if value.is_integer() else value


def span(flag: str, text: str | None) -> tuple[int, int] | None:
    """Turn ``1983:2014`` into a pair."""
    if text is None:
        return None
    if not ((run := _RUN.fullmatch(text)) and run[2] and int(run[1]) <= int(run[2])):
        raise InputError(f"--{flag} is {text!r}. Give the first and the last, as FIRST:LAST.")
    return int(run[1]), int(run[2])


def ages(text: str | None) -> tuple[int, int] | None:
    """Turn ``1:6`` or ``1:6+`` into a pair."""
    if text is None:
        return None
    run = _RUN.fullmatch(text.removesuffix("+"))
    if not (run and run[2] and int(run[1]) < int(run[2])):
        raise InputError(
            f"--ages is {text!r}. Give the youngest age and a greater plus group: 1:6."
        )
    return int(run[1]), int(run[2])


def whole_numbers(flag: str, text: str | None) -> list[int]:
    """Turn ``1,3`` or ``2015:2017`` into whole numbers."""
    found: list[int] = []
    for part in [] if text is None else text.split(","):
        if not (run := _RUN.fullmatch(part)) or int(run[1]) > int(run[2] or run[1]):
            raise InputError(f"--{flag} is {text!r}. Give whole numbers, as 1,3 or as 1:4.")
        found += range(int(run[1]), int(run[2] or run[1]) + 1)
        if len(found) > MOST_NUMBERS:
            raise InputError(f"--{flag} stands for over {MOST_NUMBERS} numbers. Give fewer.")
    return found


def edges(flag: str, text: str) -> list[float]:
    """Turn ``20,35`` or ``10:30:5,40`` into numbers. A run has its first, its last and its step."""
    found: list[float] = []
    for part in words(text):
        run = [number(flag, text, word) for word in part.split(":")]
        if len(run) == 1:
            found += run
            continue
        steps = (run[1] - run[0]) / run[2] if len(run) == 3 and run[2] > 0 else -1
        if not 0 <= steps <= MOST_NUMBERS or abs(steps - round(steps)) > 1e-6:
            raise InputError(
                f"--{flag} is {text!r}. Give a list, as 20,35, or FIRST:LAST:WIDTH with up to "
                f"{MOST_NUMBERS} whole steps, as 10:90:5."
            )
        found += [round(run[0] + step * run[2], 9) for step in range(round(steps) + 1)]
    return found


def words(text: str | None) -> list[str]:
    """Turn ``cod, haddock`` into its names."""
    return [] if text is None else [word.strip() for word in text.split(",")]


def left_side(formula: str) -> str:
    """Return what stands before a formula's tilde, if anything."""
    return formula.partition("~")[0].strip() if "~" in formula else ""


def settings(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Turn texts such as ``gear=GOV`` into values by name."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, equals, value = map(str.strip, text.partition("="))
        if not (name and equals):
            raise InputError(f"--{flag} is {text!r}. Give a name and a value, as NAME=VALUE.")
        if found.setdefault(name, value) != value:
            raise InputError(f"--{flag} gives {name} two values. Give one.")
    return found

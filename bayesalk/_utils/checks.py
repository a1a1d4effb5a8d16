"""The outcomes of checks, in plain sentences."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd


class _Outcome(NamedTuple):
    check: str
    passed: bool
    message: str


class Check(_Outcome):
    """The outcome of one check. A failed one's message includes the remedy.

    Attributes
    ----------
    subject : tuple of str
        What it found or looked at, such as the names of terms, hyperparameters or hauls.
    part : str
        The part that it is of, in a model of several.
    """

    subject: tuple[str, ...] = ()
    part = ""

    def of_part(self, part: str) -> "Check":
        """Return the check as a model of several parts reports it."""
        named = Check(self.check, self.passed, f"{part}: {self.message}")
        named.subject, named.part = self.subject, part
        return named


@dataclass(frozen=True)
class Checks:
    """The checks of a fit. True if all have passed."""

    findings: tuple[Check, ...]

    @property
    def failed(self) -> list[Check]:
        """The checks that call for attention."""
        return [each for each in self.findings if not each.passed]

    def summary(self) -> pd.DataFrame:
        """Return the checks as a table of ``check``, ``passed`` and ``message``."""
        return pd.DataFrame(list(self.findings))

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        return "\n".join(f"{'ok  ' if f.passed else 'FAIL'} {f.message}" for f in self.findings)


def check(name: str, passed: object, fact: str, remedy: str, subject: Iterable[str] = ()) -> Check:
    """State a fact, with the remedy if the check has failed."""
    outcome = Check(name, bool(passed), fact if passed else f"{fact} {remedy}")
    outcome.subject = tuple(subject)
    return outcome

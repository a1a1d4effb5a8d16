"""Sentences for a reader, which code tells apart by their kind and never by their text."""

from collections.abc import Iterable
from typing import Literal, Self

from bayesalk._utils.storage import storable

Kind = Literal[
    "remark",
    "failed check",
    "reading",
    "cohort key",
    "other years",
    "pooled ages",
    "not caught",
    "skewed",
    "coverage",
]


@storable("note")
class Note(str):
    """A sentence about a result. It is a string in every other way.

    Attributes
    ----------
    kind : str
        ``"failed check"``; ``"reading"`` for a warning from reading the data; ``"cohort key"``
        and ``"other years"`` for what a shared key borrows; ``"pooled ages"``; ``"not caught"``;
        ``"skewed"``; ``"coverage"``; or else ``"remark"``.
    survey : str
        The title of the survey that it is about, or "" if it is about all.
    """

    kind: Kind
    survey: str

    def __new__(cls, text: str, kind: Kind | None = None, survey: str | None = None) -> Self:
        """Make a note. Where `text` is a note already, what is not given stays as it is."""
        note = super().__new__(cls, text)
        note.kind = kind or getattr(text, "kind", "remark")
        note.survey = getattr(text, "survey", "") if survey is None else survey
        return note

    def stored(self) -> dict[str, str]:
        """See `storable`."""
        return {"text": str(self), "kind": self.kind, "survey": self.survey}

    def prefixed(self, prefix: str) -> "Note":
        """Return the note with some words before it."""
        return Note(prefix + self, self.kind, self.survey)


def of_kind(notes: Iterable[str], *kinds: Kind) -> list[Note]:
    """Return the notes that are of any of these kinds. A plain string is a remark."""
    return [note for note in map(Note, notes) if note.kind in kinds]

"""An account of what reading leaves out and assumes."""

from dataclasses import dataclass, field

import pandas as pd

from bayesalk.data.survey import LogEntry
from bayesalk.errors import InputError, warn

PLACE = ["file", "unit", "line"]
"""The columns that tell where a row came from."""

_EFFECTS = {
    "haul": "The index is the mean of the other hauls, which biases it if these differ.",
    "catch row": "These fish are not in the index.",
    "fish": "The key is made of the other fish. The total over ages is unchanged.",
}


def place(row: pd.Series) -> str:
    """Name the file and line that a row came from."""
    return f"{row['file']}, {row['unit']} {row['line']}"


def refuse(rows: pd.DataFrame, is_bad: pd.Series, problem: str) -> None:
    """Raise for the first bad row, if there is one."""
    if is_bad.any():
        raise InputError(f"{place(rows[is_bad].iloc[0])}: {problem}.")


@dataclass
class ReadingLog:
    """The log of one survey. Fish count by their number, and anything else by its rows."""

    entries: list[LogEntry] = field(default_factory=list)

    def _add(
        self, rows: pd.DataFrame, record: str, reason: str, effect: str, left_out: bool
    ) -> None:
        is_counted = record.endswith("fish") and "count" in rows
        if count := int(rows["count"].sum()) if is_counted else len(rows):
            first = place(rows.iloc[rows["line"].argmin()]) if "line" in rows else ""
            self.entries.append(LogEntry(record, count, reason, left_out, first, effect))

    def drop(
        self, table: pd.DataFrame, unwanted: pd.Series, record: str, why: str, effect: str = ""
    ) -> pd.DataFrame:
        """Return the table without some rows, and count them."""
        if not unwanted.any():
            return table.copy()
        self._add(table[unwanted], record, why, effect or _EFFECTS[record], left_out=True)
        return table[~unwanted]

    def note(self, rows: pd.DataFrame, record: str, what: str, effect: str) -> None:
        """Record an assumption about some rows, if there are any."""
        self._add(rows, record, what, effect, left_out=False)

    def state(self, sentence: str) -> None:
        """Record a fact about the whole survey."""
        self.entries.append(LogEntry("", 0, sentence, False, "", ""))

    def warn(self, rows: pd.DataFrame, record: str, what: str, effect: str) -> None:
        """As `note`, with a warning, for what may make the index wrong."""
        if len(rows):
            self.note(rows, record, what, effect)
            self.warn_of_last()

    def warn_of_last(self) -> None:
        """Warn of the last entry."""
        last = self.entries[-1]
        warn(f"{last.first or 'The table'}: {last.sentence} {last.effect}", last)

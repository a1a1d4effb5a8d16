"""One survey's finished index, and the file that keeps it."""

import hashlib
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.notes import Note
from bayesalk._utils.storage import read_json, storable, write_json
from bayesalk.compat import keeps
from bayesalk.compat.formats.series import kept_index
from bayesalk.compat.index import ReleasedRecord
from bayesalk.data.ages import Ages
from bayesalk.index.estimates import LABELS, SUMMARY
from bayesalk.index.intervals import ratio
from bayesalk.index.quantity import unit_of
from bayesalk.index.result import IndexParts, IndexResult

FORMAT = 4
SUFFIX = ".index.json"
SHARED_FIT = "fit of the shared key"
"""The entry of `Record.made_with` that names the fit, for a key that several surveys share."""

_KEPT = [*LABELS, *SUMMARY, "km2", "log_se", "mc_error", "key_share", "model"]
_KEPT += ["total_lower", "total_upper"]


@keeps(ReleasedRecord)
@storable("record")
@dataclass(frozen=True, eq=False)
class Record:
    """What a batch keeps of an `IndexResult`.

    The `request` is a digest of the data and the options, by which a later run knows its own.
    `made_with` has a digest of each choice that the years of one series should share.
    `replicates` has those of the rows of `summary`, as (replicate, row), and `fixed_key` the same
    without the key's error. With a shared key, `key_errors` has what that error adds to each.
    `format` is that of the file that the record was read from.
    """

    request: str
    title: str
    effort_unit: str
    method: str
    table: pd.DataFrame
    covariance: Floats | None
    notes: tuple[str, ...]
    area_notes: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    made_with: dict[str, str] = field(default_factory=dict)
    failed_checks: tuple[str, ...] = ()
    reading_warnings: tuple[str, ...] = ()
    quantity: str = "numbers"
    key_errors: Floats | None = None
    format: int = FORMAT
    replicates: Floats | None = None
    fixed_key: Floats | None = None

    @classmethod
    def of(cls, result: IndexResult | IndexParts, request: str, is_shared: bool = False) -> Self:
        """Take the tables and notes of a result."""
        own, parts = result.estimates, result.parts if isinstance(result, IndexParts) else (result,)
        table, rows = own.table.filter(_KEPT), own.rows()
        covariance, errors = own.covariance(rows) if len(own.draws) else None, None
        if is_shared and covariance is not None:
            errors = np.hstack([part.key_replicates.sel(area="all") for part in parts])
            errors -= errors.mean(axis=0)
        notes = tuple(dict.fromkeys([*result.survey.messages, *result.notes]))
        title, unit = result.survey.title, result.survey.effort_unit
        return cls(
            request, title, unit, result.method, table, covariance, notes, result.area_notes,
            failed_checks=result.failed_checks, reading_warnings=result.survey.warnings,
            quantity=result.quantity, key_errors=errors, replicates=own.draws[:, rows.index],
            fixed_key=np.asarray(own.fixed_key)[:, rows.index],
        )  # fmt: skip

    def summary(self, by_area: bool = False) -> pd.DataFrame:
        """See `Index.summary`."""
        table = self.table.filter([*LABELS, *SUMMARY])
        return table if by_area else table[table["area"] == "all"].copy()

    def rows(self) -> pd.DataFrame:
        """Return the table as `Estimates` has it. An early file's log errors are relative ones."""
        index, se = self.table["index"].to_numpy(), self.table["se"].to_numpy()
        lacking = {"log_se": ratio(se, index) + 0 * se, "mc_error": np.nan, "key_share": np.nan}
        words = {"survey": self.title, "unit": self.unit, "method": self.method}
        return pd.DataFrame(
            {**self.table, **lacking, **self.table, **words, "is_caught": index > 0}
        )

    def all_notes(self) -> list[Note]:
        """Return the notes, failed checks and warnings from reading, each with its kind."""
        notes = [Note(n, "failed check" if n in self.failed_checks else None) for n in self.notes]
        notes += [Note(each, "reading") for each in self.reading_warnings]
        return [Note(each, survey=self.title) for each in notes]

    @property
    def unit(self) -> str:
        """See `IndexResult.unit`."""
        return unit_of(self.quantity, self.effort_unit)

    @property
    def parts(self) -> list[str]:
        """Those of the columns ``region`` and ``sex`` that the table has."""
        return [name for name in ("region", "sex") if name in self.table]

    @property
    def survey(self) -> tuple[str, int, int | None]:
        """The species, year and quarter."""
        species, year, quarter = self.table.loc[0, ["species", "year", "quarter"]]
        return species, int(year), None if pd.isna(quarter) else int(quarter)

    @property
    def ages(self) -> Ages:
        """The age groups."""
        labels = self.summary()["age"]
        return Ages(int(labels.iloc[0]), int(labels.iloc[-1].rstrip("+")))

    @property
    def interval(self) -> str | None:
        """The kind of interval, or None if there were no replicates."""
        named = re.search(r"(\S+) 95% interval$", self.method)
        return named[1] if named else None

    def save(self, folder: Path) -> None:
        """Write the record, whole or not at all."""
        write_json(path_in(folder, self.title), FORMAT, replace(self, format=FORMAT))

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        record: Self = read_json(path, "kept index", FORMAT, lambda old: cls(**kept_index(old)))
        return record


def load_records(folder: Path) -> list[Record]:
    """Read every record in a folder, in order of species and time."""
    records = [Record.load(path) for path in sorted(folder.glob(f"*{SUFFIX}"))]
    return sorted(records, key=lambda record: (*record.survey[:2], record.survey[2] or 0))


def path_in(folder: Path, title: str, suffix: str = SUFFIX) -> Path:
    """Name a survey's file. The digest keeps titles apart that differ only in odd characters."""
    name = re.sub(r"[^A-Za-z0-9]+", "-", title)[:60].strip("-")
    return folder / f"{name}-{hashlib.sha256(title.encode()).hexdigest()[:6]}{suffix}"

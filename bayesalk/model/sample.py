"""The aged fish that a model is fitted to, checked and counted by haul and length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.ages import OLDEST_AGE, Ages
from bayesalk.errors import InputError, suggestion

OBSERVED = "age_read"
"""The observed variable: each fish's position among the age groups."""

FISH_COLUMNS = ["haul", "lat", "lon", "length", "age"]

_LIMITS = {
    "lat": (-90, 90, "a latitude in decimal degrees"),
    "lon": (-180, 360, "a longitude in decimal degrees"),
    "length": (0, 1000, "a length in cm"),
    "age": (0, OLDEST_AGE, f"a whole age from 0 to {OLDEST_AGE}"),
}


def haul_names(hauls: pd.Series) -> pd.Series:
    """Return names as text. Haul 7 stays "7" where a merge or a gap has made it 7.0."""
    return (
        hauls.astype(object)
        .fillna("")
        .map(lambda name: str(int(name) if isinstance(name, float) and name.is_integer() else name))
    )


def checked_frame(frame: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Return a copy of a user's table of fish, with `columns` present, complete and typed."""
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Got a {type(frame).__name__}. Give a DataFrame with a row per fish.")
    # An index that shares a column's name would make that name ambiguous.
    checked = frame.rename_axis([None] * frame.index.nlevels).copy()
    for name in columns:
        if list(frame.columns).count(name) != 1:
            others = [str(column) for column in frame.columns if column not in columns]
            raise InputError(
                f"The table needs one column {name!r}.{suggestion(name, others)} "
                f"Give it the columns {', '.join(columns)}."
            )
        if name in _LIMITS:
            low, high, expected = _LIMITS[name]
            values = pd.to_numeric(frame[name], errors="coerce").astype(float)
            is_bad = ~values.between(low, high) | ((values % 1 != 0) & (name == "age"))
        else:
            values, is_bad, expected = haul_names(frame[name]), frame[name].isna(), "a name"
        if is_bad.any():
            row = int(np.argmax(is_bad.to_numpy()))
            raise InputError(
                f"Row {frame.index[row]}: {name} is {frame[name].iloc[row]}, but must be "
                f"{expected} ({is_bad.sum()} such in all). Mend or remove those rows."
            )
        checked[name] = values.to_numpy()
    return checked


@dataclass(frozen=True)
class AgeSample:
    """Aged fish, and their counts in cells of one haul and one length.

    Attributes
    ----------
    fish : DataFrame
        One row per fish.
    hauls : DataFrame
        ``haul``, ``lat``, ``lon`` and the covariates of each haul with fish, sorted by name.
    lengths : ndarray
        The distinct lengths in cm, sorted.
    cell_haul, cell_length : ndarray, shape (cell,)
        Positions in `hauls` and `lengths`.
    fish_cell, fish_age : ndarray, shape (fish,)
        Each fish's cell, and its position among the age groups.
    """

    ages: Ages
    fish: pd.DataFrame
    hauls: pd.DataFrame
    lengths: Floats
    cell_haul: Ints
    cell_length: Ints
    fish_cell: Ints
    fish_age: Ints

    @classmethod
    def of(cls, fish: pd.DataFrame, ages: Ages, covariates: Sequence[str] = ()) -> "AgeSample":
        """Count a checked table of fish."""
        hauls = fish[["haul", "lat", "lon", *covariates]].drop_duplicates().sort_values("haul")
        if (repeated := hauls["haul"].duplicated()).any():
            name = hauls.loc[repeated, "haul"].iloc[0]
            varies = hauls[hauls["haul"] == name].nunique(dropna=False) > 1
            if not varies[["lat", "lon"]].any():
                raise InputError(
                    f"Haul {name!r} has more than one value of {varies.idxmax()}. A covariate "
                    "must be the same for all the fish of a haul."
                )
            raise InputError(
                f"Haul {name!r} has more than one position. Give each haul a name of its own, for "
                "instance by adding the year and the ship."
            )
        haul = pd.Index(hauls["haul"]).get_indexer(fish["haul"])
        lengths, length = np.unique(fish["length"].to_numpy(float), return_inverse=True)
        cells, fish_cell = np.unique(haul * len(lengths) + length, return_inverse=True)
        fish_age = ages.group(fish["age"])
        cell_haul, cell_length = np.divmod(cells, len(lengths))
        hauls = hauls.reset_index(drop=True)
        return cls(ages, fish, hauls, lengths, cell_haul, cell_length, fish_cell, fish_age)

    @cached_property
    def counts(self) -> Floats:
        """The number of fish by (cell, age)."""
        counts = np.zeros((len(self.cell_haul), self.ages.size))
        np.add.at(counts, (self.fish_cell, self.fish_age), 1)
        return counts

    def rows(self, level: str) -> pd.DataFrame:
        """Return the table of hauls, or of lengths."""
        return self.hauls if level == "haul" else pd.DataFrame({"length": self.lengths})

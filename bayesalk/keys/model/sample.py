"""The aged fish that a model is fitted to, checked and counted by haul and length."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.ages import OLDEST_AGE, Ages
from bayesalk.errors import InputError, suggestion
from bayesalk.io.sheets import match_columns
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.terms.base import distinct

FISH_COLUMNS = ["haul", "lat", "lon", "length", "age"]

_LIMITS = {
    "lat": (-90, 90, "a latitude in decimal degrees"),
    "lon": (-180, 360, "a longitude in decimal degrees"),
    "length": (0, 1000, "a length in cm"),
    "age": (0, OLDEST_AGE, f"a whole age from 0 to {OLDEST_AGE}"),
    "year": (0, 9999, "a whole year"),
    "quarter": (1, 4, "a quarter from 1 to 4"),
}
_WHOLE = ("age", "year", "quarter")


def checked_frame(
    frame: pd.DataFrame, columns: Sequence[str], as_given: Collection[str] = ("year", "quarter")
) -> pd.DataFrame:
    """Return a copy of a user's table of fish, with `columns` present, complete and typed.

    The columns `as_given` may hold anything, as they do where only a user's own term reads them.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Got a {type(frame).__name__}. Give a DataFrame with a row per fish.")
    found = match_columns(frame, "The table", optional=columns)
    frame = frame.rename(columns={own: name for name, own in found.items()})
    # An index that shares a column's name would make that name ambiguous.
    checked = frame.rename_axis([None] * frame.index.nlevels).copy()
    for name in columns:
        if name not in found:
            others = [str(column) for column in frame.columns if column not in columns]
            raise InputError(
                f"The table needs one column {name!r}.{suggestion(name, others)} "
                f"Give it the columns {', '.join(columns)}."
            )
        if name in _LIMITS and name not in as_given:
            low, high, expected = _LIMITS[name]
            values = pd.to_numeric(frame[name], errors="coerce").astype(float)
            is_bad = ~values.between(low, high) | ((values % 1 != 0) & (name in _WHOLE))
        elif name == "haul":
            values, expected = as_names(frame[name]), "a name"
            is_bad = values == ""
        else:
            values, is_bad, expected = frame[name], frame[name].isna(), "given"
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
    """Aged fish, and their counts in cells of fish that no term tells apart.

    Attributes
    ----------
    fish : DataFrame
        One row per fish.
    hauls : DataFrame
        The columns that are the same for all fish of a haul, sorted by the haul's name.
    cells : DataFrame
        Every column that a term reads, sorted by haul and length.
    fish_cell, fish_age : ndarray, shape (fish,)
        Each fish's cell, and its position among the age groups.
    """

    ages: Ages
    fish: pd.DataFrame
    hauls: pd.DataFrame
    cells: pd.DataFrame
    fish_cell: Ints
    fish_age: Ints

    @classmethod
    def of(
        cls, fish: pd.DataFrame, ages: Ages, covariates: Sequence[str] = (), youngest: ArrayLike = 0
    ) -> "AgeSample":
        """Count a checked table of fish. One below its own `youngest` age counts as that age."""
        ordered = fish.reset_index(drop=True).sort_values(["haul", "length"])
        cells, cell = distinct(ordered, ["haul", "lat", "lon", "length", *covariates])
        cells = cells.reset_index(drop=True)
        values = cells.drop(columns="length").groupby("haul").nunique(dropna=False)
        if (is_moved := values[["lat", "lon"]].max(axis=1) > 1).any():
            raise InputError(
                f"Haul {is_moved.idxmax()!r} has more than one position. Give each haul a name of "
                "its own, for instance by adding the year and the ship."
            )
        hauls = distinct(cells, ["haul", *values.columns[values.max() == 1]])[0].reset_index(
            drop=True
        )
        fish_cell = cell[np.argsort(ordered.index)]
        return cls(
            ages, fish, hauls, cells, fish_cell, ages.group(np.maximum(fish["age"], youngest))
        )

    @cached_property
    def counts(self) -> Floats:
        """The number of fish by (cell, age)."""
        counts = np.zeros((len(self.cells), self.ages.size))
        np.add.at(counts, (self.fish_cell, self.fish_age), 1)
        return counts

    @property
    def lengths(self) -> Floats:
        """The distinct lengths in cm, sorted."""
        return np.unique(self.cells["length"].to_numpy(float))

"""A table's columns as names or as numbers, with errors that name the row."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.errors import InputError
from bayesalk.io.text import folded


def as_names(values: pd.Series) -> pd.Series:
    """Return names as text. Haul 7 stays "7" where a merge or a gap has made it 7.0."""
    codes, levels = pd.factorize(values.astype(object))
    names = [str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in levels]
    return pd.Series(np.array([*names, ""], object)[codes], values.index, dtype=object)


def is_missing(values: pd.Series) -> Bools:
    """Mark NaN and empty text."""
    return np.asarray(values.isna() | values.isin([""]))


def as_numbers(rows: pd.DataFrame, column: str) -> Floats:
    """Return a column with NaN for its gaps, and refuse text that is no number."""
    given = rows[column]
    if given.dtype.kind not in "fiub":
        given = given.astype(object)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if (is_bad := np.isnan(values)).any() and (is_bad := is_bad & ~is_missing(given)).any():
        fact = f"{column} is {given[is_bad].iloc[0]!r}"
        require_rows(rows, ~is_bad, fact, "Give numbers, or make the column a factor.")
    return np.asarray(values)


def require_rows(
    rows: pd.DataFrame, is_good: Bools, fact: str, remedy: str = "Mend or remove such rows."
) -> None:
    """Refuse a table by its first row that is not good, of which `fact` tells."""
    if not is_good.all():
        raise InputError(f"Row {row_of(rows, int(np.argmin(is_good)))}: {fact}. {remedy}")


def row_of(rows: pd.DataFrame, position: int) -> str:
    """Return a row's label, with its haul if it has one."""
    hauls = as_names(rows["haul"]).to_numpy() if list(rows.columns).count("haul") == 1 else None
    haul = "" if hauls is None else hauls[position]
    return f"{rows.index[position]}{f' (haul {haul})' if haul else ''}"


def require_spelling(table: pd.DataFrame, optional: Iterable[str]) -> None:
    """Refuse a column that only case or spacing keeps from being one that a model would read."""
    own = {folded(str(column)): column for column in table.columns}
    for name in optional:
        if name not in table and (near := own.get(folded(name))):
            raise InputError(
                f"The column {near!r} would not be read, as the model looks for {name!r}. "
                f"Name it {name!r}, or remove it."
            )

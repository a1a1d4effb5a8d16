"""Checks of the tables that a user gives a catch model: hauls, grids and places to predict at."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.catch.spec import Effect
from bayesalk.errors import InputError, suggestion
from bayesalk.lgm.covariates import as_names


def require_table(table: object, rows: str) -> None:
    """Refuse anything but a table with rows and distinct columns. `rows` says what it holds."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"Got a {type(table).__name__}. Give the {rows} as a DataFrame.")
    if table.empty:
        raise InputError(f"The table of {rows} is empty. Give at least one row.")
    if len(twice := table.columns[table.columns.duplicated()]):
        raise InputError(f"The {rows} have the column {twice[0]!r} twice. Keep one.")


def _column(table: pd.DataFrame, name: str, rows: str) -> pd.Series:
    if name not in table:
        hint = suggestion(name, map(str, table.columns))
        raise InputError(f"The {rows} have no column {name!r}.{hint} Add it.")
    return table[name]


def numbers(
    table: pd.DataFrame,
    name: str,
    rows: str,
    least: float = -np.inf,
    most: float = np.inf,
    may_lack: bool = False,
    whole: bool = False,
) -> Floats:
    """Return a column as finite numbers within limits, or name the first row that is not one."""
    given = _column(table, name, rows).astype(object)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    is_good = np.isfinite(values) & (values >= least) & (values <= most)
    is_good &= (values == np.floor(values)) | (not whole)
    if len(bad := np.flatnonzero(~is_good & ~(given.isna().to_numpy() & may_lack))):
        limits = f" from {least:g} to {most:g}" if most < np.inf else f" of {least:g} or more"
        value = "missing" if pd.isna(given.iloc[bad[0]]) else repr(given.iloc[bad[0]])
        raise InputError(
            f"Row {table.index[bad[0]]} of the {rows}: {name} is {value}. Give a "
            f"{'whole ' * whole}number{limits * (least > -np.inf)}, or remove the row."
        )
    return values


def with_place(table: pd.DataFrame, rows: str) -> pd.DataFrame:
    """Return a copy whose ``lat`` and ``lon`` are checked."""
    require_table(table, rows)
    return table.assign(
        lat=numbers(table, "lat", rows, -90, 90), lon=numbers(table, "lon", rows, -180, 360)
    )


def with_year(table: pd.DataFrame, rows: str) -> pd.DataFrame:
    """Return a copy whose ``year`` is checked."""
    return table.assign(year=numbers(table, "year", rows, 0, 9999, whole=True).astype(int))


def with_effects(
    table: pd.DataFrame, effects: Mapping[str, Effect], rows: str, may_lack: bool = True
) -> pd.DataFrame:
    """Return a copy whose covariates are text or numbers. A missing one is empty text or NaN."""
    typed = table.copy()
    for name, effect in effects.items():
        if effect.effect == "factor":
            typed[name] = as_names(_column(table, name, rows)).to_numpy()
        else:
            least = 0 if effect.transform == "sqrt" else -np.inf
            typed[name] = numbers(table, name, rows, least, may_lack=may_lack)
    return typed

"""Checks of the tables that a user gives a catch model: hauls, grids and places to predict at."""

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, suggestion
from bayesalk.io.sheets import row_name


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
    if name not in table:
        hint = suggestion(name, map(str, table.columns))
        raise InputError(f"The {rows} have no column {name!r}.{hint} Add it.")
    given = table[name] if table[name].dtype.kind in "if" else table[name].astype(object)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    is_good = np.isfinite(values) & (values >= least) & (values <= most)
    is_good &= (values == np.floor(values)) | (not whole)
    if len(bad := np.flatnonzero(~is_good & ~(given.isna().to_numpy() & may_lack))):
        limits = f" from {least:g} to {most:g}" if most < np.inf else f" of {least:g} or more"
        value = "missing" if pd.isna(given.iloc[bad[0]]) else repr(given.tolist()[bad[0]])
        raise InputError(
            f"{row_name(table, bad[0], rows)}: {name} is {value}. Give a "
            f"{'whole ' * whole}number{limits * (least > -np.inf)}, or remove the row."
        )
    return values


def with_place(table: pd.DataFrame, rows: str) -> pd.DataFrame:
    """Return a copy whose ``lat`` and ``lon`` are checked."""
    return table.assign(
        lat=numbers(table, "lat", rows, -90, 90), lon=numbers(table, "lon", rows, -180, 360)
    )


def with_year(table: pd.DataFrame, rows: str) -> pd.DataFrame:
    """Return a copy whose ``year`` is checked."""
    return table.assign(year=numbers(table, "year", rows, 0, 9999, whole=True).astype(int))

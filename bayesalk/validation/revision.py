"""An index beside last year's."""

from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, GridSource
from bayesalk.catch.tables import numbers, with_year
from bayesalk.errors import InputError, listed, warn
from bayesalk.index.base import Index
from bayesalk.index.comparison import NUMBERS, IndexComparison, compared, series_labels
from bayesalk.io.regions import RegionSource
from bayesalk.io.sheets import read_table
from bayesalk.lgm.covariates import as_names
from bayesalk.loading import load_fit

_WHAT = "earlier index"


def compare_indices(
    index: Index | CatchFit,
    earlier: Index | CatchFit | pd.DataFrame | str | PathLike[str],
    grid: GridSource | None = None,
    *,
    at: At = None,
    regions: RegionSource | None = None,
) -> IndexComparison:
    """Set an index beside an earlier one, and say how far its trend and level have been revised.

    Parameters
    ----------
    index : Index or CatchFit
    earlier : Index, CatchFit, DataFrame or path
        Such as last year's saved catch fit, a file that ends in ``.nc``. A table, or any other
        file, is laid out as a `summary`: ``year``, ``index``, and any ``age`` and ``region``.
    grid, at, regions : optional
        As for `CatchFit.index`, for whichever of the two is a fit.

    Returns
    -------
    IndexComparison
        With the ``runs`` of both, and a `summary` of the years that both have.

    Examples
    --------
    >>> import bayesalk as ba
    >>> hauls = ba.simulate_series(years=4, hauls=100).hauls
    >>> earlier = hauls[hauls["year"] < hauls["year"].max()]
    >>> fits = [ba.CatchModel(own, response="age1", mesh=200).fit() for own in (hauls, earlier)]
    >>> ba.compare_indices(*fits).summary()["years"].tolist()
    [3]
    """
    given: object = earlier
    if isinstance(earlier, str | PathLike) and Path(earlier).suffix.lower() == ".nc":
        given = load_fit(earlier)
    if isinstance(index, CatchFit):
        index = index.index(grid, at=at, regions=regions)
    if isinstance(given, CatchFit):
        given = given.index(grid, at=at, regions=regions)
    index = Index.at_age(index)
    if isinstance(given, pd.DataFrame | str | PathLike):
        table = _read(given, index)
    else:
        rows = (other := Index.at_age(given)).estimates.rows()
        table = rows[rows["is_caught"]]
        if other.unit and index.unit and other.unit != index.unit:
            warn(
                f"The index is in {index.unit}, and the earlier in {other.unit}: ignore the level."
            )
    runs, shifts = compared("the index", index, {"the earlier index": _matched(table, index)})
    if shifts.empty:
        raise InputError("The two indices have no year and age in common. Check the earlier one.")
    return IndexComparison("An index beside an earlier one", runs, shifts)


def _read(source: pd.DataFrame | str | PathLike[str], index: Index) -> pd.DataFrame:
    """Return a summary, with the ``age`` that an index gives to a ``response``."""
    labels = ["species", "quarter", "region", "sex", "area", "age", "response"]
    table = with_year(read_table(source, _WHAT, ["year", "index"], [*labels, *NUMBERS]), _WHAT)
    for name in table.filter(NUMBERS):
        table[name] = numbers(table, name, _WHAT, may_lack=True)
    if "area" in table:
        table = table[as_names(table["area"]) == "all"]
    if "age" not in table and "response" in table:
        names, ages = as_names(table["response"]), index.estimates.table["age"]
        table["age"] = names.where(names.isin(ages), names.str.removeprefix("age"))
    return table


def _matched(table: pd.DataFrame, index: Index) -> pd.DataFrame:
    """Keep the rows of the index's series, with their labels spelt as the index has them."""
    rows, labels = index.estimates.rows(), series_labels(index)
    for name in ("species", "quarter", "region", "sex", "age"):
        own = dict(zip(as_names(rows[name]), rows[name], strict=True)) if name in rows else {}
        theirs = as_names(table[name]) if name in table else pd.Series("", table.index)
        own.pop("", None)
        if (theirs == "").all():
            if len(own) > 1 or (own and name in index.divisions):
                raise InputError(f"The {_WHAT} has no {name}, and the index has. Give both alike.")
            table = table.assign(**{name: next(iter(own.values()), np.nan)})
        elif own:
            if lone := sorted({*own} - {*theirs}):
                if len(lone) == len(own):
                    raise InputError(
                        f"The index has the {name} {listed(lone)}, and the {_WHAT} has "
                        f"{listed(sorted({*theirs}))}. Give two of the same {name}."
                    )
                warn(f"The {_WHAT} lacks the {name} {listed(lone)}, which is not compared.")
            table = table.assign(**{name: theirs.map(own)})[theirs.isin([*own])]
        elif name in ("region", "sex"):
            raise InputError(f"The {_WHAT} is by {name}, and the index is not. Give both alike.")
    if table.duplicated(["year", *labels]).any():
        raise InputError(f"The {_WHAT} has several rows for one year and age. Give one series.")
    return table

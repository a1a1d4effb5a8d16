"""A stock's catch, biology and tuning series."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed
from bayesalk._utils.output import replacing
from bayesalk._utils.storage import storable
from bayesalk.assessment.fleet import Fleet, Fleets, as_fleets, read_fleets, write_fleets
from bayesalk.data.ages import Ages
from bayesalk.errors import InputError, require_count, require_number, warn
from bayesalk.io import lowestoft, stock_files
from bayesalk.io.lowestoft import KINDS, Table

MAX_MORTALITY = 10
SHARES = ("mo", "pf", "pm")
FEWEST_YEARS = 3
MID_YEAR = 0.5


@storable("stock data")
@dataclass(frozen=True, eq=False, repr=False)
class Stock(Displayed):
    """The data of an assessment. Get one from `read_stock`.

    Attributes
    ----------
    years : (int, int)
        The first and last year of the assessment.
    fleets : tuple of Fleet
    catch_timing : float
        When the catch is taken, as a fraction of the year.
    """

    name: str
    years: tuple[int, int]
    fleets: tuple[Fleet, ...]
    _tables: Mapping[str, Table]
    catch_timing: float = MID_YEAR

    def __post_init__(self) -> None:
        require_number("catch_timing", self.catch_timing)
        if self.catch_timing > 1:
            raise InputError(f"catch_timing is {self.catch_timing}. Give a fraction of the year.")

    @property
    def table_names(self) -> tuple[str, ...]:
        """The names that `table` takes for this stock."""
        return tuple(self._tables)

    @property
    def ages(self) -> Ages:
        """The ages of the catch, the last of which is a plus group."""
        return Ages(*map(int, self._tables["cn"].values.columns[[0, -1]]))

    def table(self, name: str) -> pd.DataFrame:
        """Return a file's values by year and age, checked for the years of the assessment.

        Parameters
        ----------
        name : {"cn", "sw", "mo", "nm", "pf", "pm", "cw"}
            Catch in numbers, stock weight, maturity, natural mortality, the shares of fishing and
            natural mortality before spawning, or catch weight.
        """
        if name not in self._tables:
            raise InputError(f"{self.name}: has no {name}.dat. Add that file.")
        (first, last), (values, years_at, ages_at, rows_at, _) = self.years, self._tables[name]
        if list(values.columns[[0, -1]]) != list(self.ages):
            raise InputError(
                f"{ages_at}: ages {values.columns[0]} to {values.columns[-1]}, but the catch has "
                f"{self.ages}. Give every file the same ages."
            )
        if first < values.index[0] or last > values.index[-1]:
            raise InputError(
                f"{years_at}: years {values.index[0]} to {values.index[-1]}, but the assessment "
                f"needs {first} to {last}. Choose other years, or extend the file."
            )
        used, most = (
            values.loc[first:last],
            1 if name in SHARES else MAX_MORTALITY if name == "nm" else np.inf,
        )
        for year, age in np.argwhere(~(used.to_numpy() <= most))[:1]:
            fault = f"above {most}" if used.iloc[year, age] > most else "missing"
            raise InputError(
                f"{rows_at[first + year - values.index[0]]}: the {KINDS[name].description} at "
                f"age {used.columns[age]} in {first + year} is {fault}. Mend it, or choose other "
                "years."
            )
        return used.copy()

    def stored(self) -> dict[str, Any]:
        """See `storable`: the tables that a model reads, within the years of the assessment."""
        tables = {name: self.table(name) for name in self._tables if name != "cw"}
        kept = ("name", "years", "fleets", "catch_timing")
        return {name: getattr(self, name) for name in kept} | {"tables": tables}

    @classmethod
    def from_stored(cls, name: str, tables: Mapping[str, pd.DataFrame], **rest: Any) -> "Stock":
        """See `storable`."""
        return cls(name, _tables={k: Table(v, name, name, []) for k, v in tables.items()}, **rest)

    def between(self, first: int, last: int) -> "Stock":
        """Return the stock with other years of assessment."""
        require_count("The first year", first, 0)
        require_count("The last year", last, first + FEWEST_YEARS - 1)
        stock = replace(self, years=(int(first), int(last)))
        for name in [name for name in self._tables if name != "cw"]:
            stock.table(name)
        return stock

    def with_fleets(self, fleets: Fleets) -> "Stock":
        """Return the stock with other tuning series, such as the result of `index_series`."""
        if hasattr(fleets, "summary") and len(set(fleets.summary().get("species", ()))) > 1:
            raise InputError("The series holds several species. Give that of the stock alone.")
        return replace(self, fleets=tuple(as_fleets(fleets)))

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the stock's files, with all their years, into a folder that exists."""
        # All are written before any replaces an earlier one, so a failure leaves no mixed stock.
        with TemporaryDirectory() as scratch, ExitStack() as stack:
            for name, table in self._tables.items():
                is_timed = name == "cn" and self.catch_timing != MID_YEAR
                note = f"catch_timing={float(self.catch_timing)!r}" if is_timed else ""
                lowestoft.write_table(table.values, Path(scratch, f"{name}.dat"), name, note)
            if self.fleets:
                write_fleets(self.fleets, Path(scratch, "survey.dat"))
            for file in sorted(Path(scratch).iterdir()):
                own = stack.enter_context(replacing(Path(folder, file.name)))
                own.write_bytes(file.read_bytes())
        for fleet in self.fleets:
            if (first := fleet.index.columns[0]) < self.ages.youngest:
                warn(
                    f"{fleet.name} starts at age {first}, below the catch's {self.ages.youngest}. "
                    "SAM would then read the other tables at the wrong ages, so drop it there."
                )

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Stock {self.name}: {self.years[0]} to {self.years[1]}, ages {self.ages}"
        for fleet in self.fleets:
            yield repr(fleet).partition("\n")[0]
            yield from fleet.failures()


def read_stock(
    folder: str | PathLike[str],
    years: tuple[int, int] | None = None,
    fleets: Fleets | None = None,
    *,
    catch_timing: float | None = None,
) -> Stock:
    """Read a folder of Lowestoft files.

    Parameters
    ----------
    folder : path
        With ``cn.dat``, ``sw.dat``, ``mo.dat``, ``nm.dat`` and ``survey.dat``, and optionally
        ``pf.dat`` and ``pm.dat``. The VPA suite's names, such as ``canum.txt``, work too, and so
        do names with a common prefix or suffix. An index file that lists the files may lie in the
        folder, or be given in its place.
    years : (int, int), optional
        The first and last year. By default, those of the catch from the first survey on.
    fleets : IndexSeries or list of Fleet, optional
        Tuning series in place of the folder's.
    catch_timing : float, optional
        When the catch is taken, as a fraction of the year. The default is 0.5, which suits a
        fishery that runs all year (Pope 1972), unless `Stock.write` recorded another. 0 gives
        equation 4 of Subbey et al. (2012).

    Returns
    -------
    Stock

    Examples
    --------
    >>> import tempfile
    >>> import bayesalk as ba
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ba.simulate_stock().stock.write(folder)
    ...     stock = ba.read_stock(folder, years=(2005, 2014))
    >>> [fleet.name for fleet in stock.fleets]
    ['Survey']
    """
    paths, _, warnings = stock_files.find(folder)
    survey = paths.pop("survey", None)
    tables = {name: lowestoft.read_table(path) for name, path in paths.items()}
    # FLCore writes a table of NA for whatever a stock lacks.
    for name, path in paths.items():
        if name not in stock_files.NEEDED and tables[name].values.isna().all(axis=None):
            del tables[name]
            taken = "taken to be 0" if name in SHARES else "left out"
            warnings.append(
                f"{path}: holds no values, so the {KINDS[name].description} is {taken}."
            )
    for message in warnings:
        warn(message)
    catch = tables["cn"]
    if catch.values.shape[1] < 2:
        raise InputError(f"{catch.ages_at}: one age only. Give the catch by at least two.")
    if catch_timing is None:
        recorded = re.search(r"catch_timing=(\d(\.\d+)?(e-\d+)?)$", catch.title)
        catch_timing = float(recorded[1]) if recorded else MID_YEAR
    source = Path(folder).resolve()
    name = (source if source.is_dir() else source.parent).name
    stock = Stock(name, (0, 0), (), tables, catch_timing)
    if fleets is not None or survey:
        stock = stock.with_fleets(read_fleets(survey or "") if fleets is None else fleets)
    first, last = catch.values.index[[0, -1]]
    surveyed = min((fleet.index.index[0] for fleet in stock.fleets), default=first)
    return stock.between(*(years or (max(first, min(surveyed, last - FEWEST_YEARS + 1)), last)))

"""A stock's catch, biology and tuning series."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed
from bayesalk._utils.output import replacing
from bayesalk.assessment.fleet import Fleet, as_fleets, read_fleets, write_fleets
from bayesalk.data.ages import Ages
from bayesalk.errors import InputError, require_count, require_number
from bayesalk.io import lowestoft
from bayesalk.io.lowestoft import Table
from bayesalk.series.result import IndexSeries

MAX_MORTALITY = 10
#: Each file under SAM's name, with its meaning and its name in the VPA suite.
FILES = {
    "cn": ("catch in numbers", "canum"),
    "sw": ("weight in the stock", "west"),
    "mo": ("proportion mature", "matprop"),
    "nm": ("natural mortality", "natmor"),
    "pf": ("share of fishing mortality before spawning", "fprop"),
    "pm": ("share of natural mortality before spawning", "mprop"),
    "cw": ("weight in the catch", "weca"),
    "survey": ("tuning series", "fleet"),
}
NEEDED, SHARES = ("cn", "sw", "mo"), ("mo", "pf", "pm")
FEWEST_YEARS = 3
MID_YEAR = 0.5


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
                f"{rows_at[first + year - values.index[0]]}: the {FILES[name][0]} at age "
                f"{used.columns[age]} in {first + year} is {fault}. Mend it, or choose other years."
            )
        return used.copy()

    def between(self, first: int, last: int) -> "Stock":
        """Return the stock with other years of assessment."""
        require_count("The first year", first, 0)
        require_count("The last year", last, first + FEWEST_YEARS - 1)
        stock = replace(self, years=(int(first), int(last)))
        for name in [name for name in self._tables if name != "cw"]:
            stock.table(name)
        return stock

    def with_fleets(self, fleets: IndexSeries | Sequence[Fleet]) -> "Stock":
        """Return the stock with other tuning series, such as the result of `index_series`."""
        if isinstance(fleets, IndexSeries) and fleets.summary()["species"].nunique() > 1:
            raise InputError("The series holds several species. Give that of the stock alone.")
        return replace(self, fleets=tuple(as_fleets(fleets)))

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the stock's files, with all their years, into a folder that exists."""
        for name, table in self._tables.items():
            title = FILES[name][0]
            if name == "cn" and self.catch_timing != MID_YEAR:
                title += f", catch_timing={float(self.catch_timing)!r}"
            with replacing(Path(folder, f"{name}.dat")) as scratch:
                scratch.write_bytes(lowestoft.table_text(title, table.values).encode())
        if self.fleets:
            write_fleets(self.fleets, Path(folder, "survey.dat"))

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Stock {self.name}: {self.years[0]} to {self.years[1]}, ages {self.ages}"
        yield from map(repr, self.fleets)


def read_stock(
    folder: str | PathLike[str],
    years: tuple[int, int] | None = None,
    fleets: IndexSeries | Sequence[Fleet] | None = None,
    *,
    catch_timing: float | None = None,
) -> Stock:
    """Read a folder of Lowestoft files.

    Parameters
    ----------
    folder : path
        With ``cn.dat``, ``sw.dat``, ``mo.dat``, ``nm.dat`` and ``survey.dat``, and optionally
        ``pf.dat`` and ``pm.dat``. The VPA suite's names, such as ``canum.txt``, work too.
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
    """
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such folder. Give one with cn.dat and the other files.")
    files = [f for f in sorted(Path(folder).iterdir()) if f.suffix.lower() in (".dat", ".txt")]
    paths = {}
    for name, (meaning, alias) in FILES.items():
        found = [file for file in files if file.stem.lower() in (name, alias)]
        if len(found) > 1:
            raise InputError(f"{found[0]} and {found[1].name} both give the {meaning}. Keep one.")
        if found:
            paths[name] = found[0]
        elif name in NEEDED:
            raise InputError(f"{Path(folder, name)}.dat: no such file. It must give the {meaning}.")
    survey = paths.pop("survey", None)
    tables = {name: lowestoft.read_table(path) for name, path in paths.items()}
    catch = tables["cn"]
    if catch.values.shape[1] < 2:
        raise InputError(f"{catch.ages_at}: one age only. Give the catch by at least two.")
    if catch_timing is None:
        recorded = re.search(r"catch_timing=(\d(\.\d+)?(e-\d+)?)$", catch.title)
        catch_timing = float(recorded[1]) if recorded else MID_YEAR
    stock = Stock(Path(folder).resolve().name, (0, 0), (), tables, catch_timing)
    if fleets is not None or survey:
        stock = stock.with_fleets(read_fleets(survey or "") if fleets is None else fleets)
    first, last = catch.values.index[[0, -1]]
    surveyed = min((fleet.index.index[0] for fleet in stock.fleets), default=first)
    return stock.between(*(years or (max(first, min(surveyed, last - FEWEST_YEARS + 1)), last)))

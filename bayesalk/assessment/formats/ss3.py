"""The rows of a Stock Synthesis 3.30 data file: indices, lengths, ages and ages at length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.assessment.formats.series import Series, record
from bayesalk.errors import InputError, listed, require_count, require_number, warn

UNITS = {"numbers": 0, "biomass": 1, "ssb": 30}
SEX_CODES = {"U": 0, "F": 1, "M": 2}
BOTH_SEXES, LOGNORMAL, WHOLE_CATCH, FIRST_AGEING_ERROR, AS_LENGTHS = 3, 0, 0, 1, 3
TO_THE_END, LAST_MONTH = -1, 12.99
Row = Sequence[float]


def ss3(
    fleets: Sequence[Series],
    numbers: int | Sequence[int] | None,
    sexes: int | None,
    population_bin: float | None,
) -> dict[str, str]:
    """Return one file with the blocks in the order of a data file."""
    names = listed(fleet.name for fleet in fleets)
    if numbers is None:
        raise InputError(f"Stock Synthesis numbers its fleets. Give the fleet of {names}.")
    given = list(numbers) if pd.api.types.is_list_like(numbers) else [numbers]  # type: ignore[arg-type]
    for number in given:
        require_count("fleet", number, 1)
    own: list[Any] = [*np.arange(len(fleets)) + given[0]] if len(given) == 1 else given
    if len(own) != len(fleets) or len(set(own)) < len(own):
        raise InputError(f"Give the first fleet's number, or a different one for each of {names}.")
    if sexes is None:
        sexes = 1 + any(len(e.sexes) > 1 for fleet in fleets for e in (fleet, *fleet.others))
    require_count("sexes", sexes, 1, 2)
    if population_bin is not None:
        require_number("population_bin", population_bin, above=True)
    writers = [_Fleet(*each, sexes, population_bin) for each in zip(fleets, own, strict=True)]
    remarks = [
        f"Blocks to paste into the data file of a model with Nsexes = {sexes}.",
        *(f"Fleet {each.number} is {each.series.name}." for each in writers),
    ]
    lines = [*_indices(writers), *_lengths(writers), *_ages(writers, population_bin)]
    return {"ss3.dat": record(fleets, remarks, "# ") + "\n".join(lines) + "\n"}


@dataclass(frozen=True)
class _Fleet:
    series: Series
    number: int
    sexes: int
    population_bin: float | None

    def __post_init__(self) -> None:
        series = self.series
        for each in (series, *series.others):
            if len(each.sexes) == 1 and self.sexes == 2:
                raise InputError(
                    f"{series.name} is of one sex, but an index of a two-sex model counts both. "
                    "Give an index of both, or a model of 1 sex."
                )
        for each in series.others:
            if each.quantity != "numbers":
                raise InputError(f"{series.name}: give the compositions in numbers.")
        if not series.others and series.by(series.group) and series.quantity != "numbers":
            warn(
                f"{series.name}: Stock Synthesis takes compositions in numbers, so only the total "
                "is written. To add them, give an index of numbers as compositions."
            )
        aged = self.by("age") or series
        if aged.ages and (aged.left_out or not aged.groups[-1].endswith("+")):
            warn(
                f"{series.name} has just the ages {listed(aged.groups)}, but Stock Synthesis adds "
                "all others to the end bins. Set the selectivity of any that were left out to 0."
            )
        sized = self.by("length") or series
        if sized.group == "length" and (
            sized.rows["from_cm"].min() > 0 or sized.rows["to_cm"].max() < np.inf
        ):
            warn(
                f"{series.name} has just the lengths {listed(sized.groups)}. Set Stock Synthesis's "
                "selectivity of the others to 0."
            )

    def by(self, group: str) -> Series | None:
        own = self.series.by(group)
        return own if own and own.quantity == "numbers" else None

    def start(self, year: int, is_fitted: bool = True) -> Row:
        month = min(1 + 12 * self.series.timing, LAST_MONTH)
        return [year, month, self.number if is_fitted else -self.number]

    def in_halves(self, values: Floats, sex: str = "U") -> Row:
        """Give the values of one sex, or of both together, the width of a row."""
        halves = np.zeros((self.sexes, values.shape[-1]))
        halves[int(sex == "M") :][: len(values)] = values
        return halves.ravel().tolist()

    def composition(self, own: Series, joining: Floats | None) -> Iterator[tuple[int, int, Row]]:
        """Yield each year, its code of sex, and the sample size followed by the proportions."""
        for year, (shares, size) in own.compositions(self.sexes == 2, joining).items():
            yield year, BOTH_SEXES * (len(shares) > 1), [size, *self.in_halves(shares)]

    @property
    def edges(self) -> list[float]:
        """The lower edges of the length bins. The first takes in the shorter fish."""
        own = self.by("length")
        edges = [edge for edge in own.rows["from_cm"].unique() if edge >= 0] if own else []
        return edges if len(edges) > 1 else []

    def bin_of(self, own: Series) -> pd.Series:
        start = own.rows.groupby("length", sort=False)["from_cm"].first()
        return pd.Series(np.searchsorted(self.edges, start), start.index)

    @property
    def aged_fish(self) -> pd.DataFrame:
        own = self.by("length")
        return own.index.estimates.means("age_at_length") if own and self.edges else pd.DataFrame()

    def length_rows(self) -> Iterator[Row]:
        if self.edges and (own := self.by("length")):
            joining = np.eye(len(self.edges))[self.bin_of(own).to_numpy()]
            for year, sex, values in self.composition(own, joining):
                yield [*self.start(year), sex, WHOLE_CATCH, *values]

    def age_bins(self) -> Iterator[list[int]]:
        if own := self.by("age"):
            yield own.ages
        if len(fish := self.aged_fish):
            yield [int(label.rstrip("+")) for label in fish["age"].cat.categories]

    def marginal_rows(self) -> Iterator[Row]:
        """Yield the ages of all lengths, which are not fitted in a year with ages at length."""
        own, conditional = self.by("age"), set(self.aged_fish.get("year", ()))
        for year, sex, values in self.composition(own, None) if own else ():
            start = self.start(year, year not in conditional)
            yield [*start, sex, WHOLE_CATCH, FIRST_AGEING_ERROR, TO_THE_END, TO_THE_END, *values]

    def conditional_rows(self) -> Iterator[Row]:
        fish, own = self.aged_fish, self.by("length")
        if fish.empty or own is None:
            return
        fish["bin"] = fish["length"].map(self.bin_of(own))
        fish["sex"] = fish.get("sex", "U") if self.sexes == 2 else "U"
        shorter = own.rows.loc[own.rows["from_cm"] < 0, "length"]
        fish["is_shorter"] = fish["length"].isin(shorter)
        for _, rows in fish.groupby(["year", "sex", "bin"]):
            year, sex, position = rows[["year", "sex", "bin"]].iloc[0]
            counts = rows.groupby("age", observed=False)["count"].sum().to_numpy()
            low, high = self._range(position)
            low = TO_THE_END if rows["is_shorter"].any() else low
            codes = SEX_CODES[sex], WHOLE_CATCH, FIRST_AGEING_ERROR, low, high, counts.sum()
            yield [*self.start(year), *codes, *self.in_halves(counts[None], sex)]

    def _range(self, position: int) -> tuple[float, float]:
        """Return the lower edges of the first and the last population bin within a data bin."""
        edges, width = self.edges, self.population_bin
        low = edges[position]
        if position == len(edges) - 1:
            return low, TO_THE_END
        bins = (edges[position + 1] - low) / width if width else 1
        if abs(bins - round(bins)) > 1e-6:
            raise InputError(
                f"The length bin from {low:g} cm is no whole number of population bins of "
                f"{width:g} cm. Choose bins that are."
            )
        if (high := edges[position + 1] - width if width else low) <= 0:
            raise InputError(
                "Stock Synthesis reads a length of 0 as the end of the range, so it cannot hold "
                "ages in a bin that starts there. Start the bins above 0."
            )
        return low, high


def _line(row: Iterable[float]) -> str:
    return " ".join(f"{value:.8g}" for value in row)


def _list(header: str, rows: Sequence[Row]) -> list[str]:
    """Return rows with the terminator that is as wide as they are."""
    return [f"# {header}", *map(_line, rows), _line([-9999, *[0] * (len(rows[0]) - 1)])]


def _shared_bins(name: str, bins: Iterable[Sequence[float]]) -> list[str]:
    first, *others = dict.fromkeys(tuple(own) for own in bins if own)
    if others:
        raise InputError(
            f"Stock Synthesis has one set of {name} bins, but there are {_line(first)} and "
            f"{_line(others[0])}. Make the indices with the same {name}s."
        )
    return [f"# The number of {name} bins, and their lower edges", str(len(first)), _line(first)]


def _indices(fleets: Sequence[_Fleet]) -> Iterator[str]:
    yield "#\n# INDICES: fleet, units, error type, sd report"
    yield from (_line([own.number, UNITS[own.series.quantity], LOGNORMAL, 0]) for own in fleets)
    rows = [
        [*own.start(year), total, log_se]
        for own in fleets
        for year, total, log_se in own.series.totals.itertuples()
    ]
    yield from _list("year, month, fleet, index, sd of the log index", rows)


def _lengths(fleets: Sequence[_Fleet]) -> Iterator[str]:
    if rows := [row for own in fleets for row in own.length_rows()]:
        yield "#\n# LENGTHS in cm"
        yield from _shared_bins("length", (own.edges for own in fleets))
        yield from _list("year, month, fleet, sex, partition, Nsamp, proportions", rows)


def _ages(fleets: Sequence[_Fleet], population_bin: float | None) -> Iterator[str]:
    rows = [row for own in fleets for row in (*own.marginal_rows(), *own.conditional_rows())]
    if rows:
        yield "#\n# AGES"
        yield from _shared_bins("age", (bins for own in fleets for bins in own.age_bins()))
        yield "# The ageing errors and each fleet's settings go here. Then the length-bin method:"
        yield str(AS_LENGTHS)
        if any(len(own.aged_fish) for own in fleets):
            bins = f"{population_bin:g} cm wide" if population_bin else "the same as the data's"
            yield f"# Ages at length are counts of fish, for population bins that are {bins}."
            yield "# A negative fleet keeps the same fish from counting twice."
        header = "year, month, fleet, sex, partition, ageing error, Lbin_lo, Lbin_hi, Nsamp, values"
        yield from _list(header, rows)

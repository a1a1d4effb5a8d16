"""The cells over which a catch model's index is summed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.catch.catchability import crossed_with_year, is_at, is_catchability, unmatched
from bayesalk.catch.coverage import lattice, varies_by
from bayesalk.catch.definition import PLACE, Layout
from bayesalk.catch.tables import numbers, with_place, with_year
from bayesalk.data.design.outlines import require_few
from bayesalk.data.regions import Regions, in_no_region
from bayesalk.errors import InputError, counted, listed, require_choice, warn
from bayesalk.io.regions import RegionSource, read_regions
from bayesalk.io.sheets import match_columns, read_table, row_name
from bayesalk.lgm.covariates import as_names
from bayesalk.spatial.box import Box
from bayesalk.spatial.geography import longitudes_around

GridSource: TypeAlias = pd.DataFrame | str | PathLike[str]
At: TypeAlias = Mapping[str, Any] | None

MOST_CELLS, MOST_ROWS, MOST_WEIGHTS = 1_000_000, 4_000_000, 100_000_000
_CELLS = "grid"


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells with their weights in each area.

    Attributes
    ----------
    cells : DataFrame
        ``lat``, ``lon``, ``weight`` and the model's columns that a prediction is given.
    areas : list of str
        ``"all"``, and then any regions.
    weights : ndarray, shape (area, cell)
        Their mean over the years, if they change.
    is_mean : bool
        Whether the weights of each area sum to 1 by construction, as the default grid's do.
    changes : dict
        Each column that changes between years, as a table by year and cell.
    table : DataFrame, optional
        A user's grid as it was given, with each row's ``cell``.
    has_regions : bool
        Whether a user asked for the areas. Unless a column named them, they are the `regions`.
    years : list of int
        The years that have an index.
    """

    cells: pd.DataFrame
    areas: list[str]
    weights: Floats
    is_mean: bool
    changes: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    has_regions: bool = False
    regions: Regions | None = None
    years: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, layout: Layout, source: GridSource | None = None, at: At = None) -> Self:
        """Return a user's grid, or else the default one."""
        grid = cls._of_design(layout, at) if source is None else cls._of_table(layout, source, at)
        for note in (doubts := [*unmatched(layout, grid.levels)]):
            warn(note)
        notes = (*grid.notes, *doubts, *grid._extrapolations(layout))
        return replace(grid, notes=notes, years=grid.years or _years(layout, grid.levels))

    @property
    def levels(self) -> dict[str, str]:
        """The quarter, gear and other methods that all cells have in common, as names."""
        return _levels(self.cells.drop(columns=[*self.changes]))

    @classmethod
    def _of_design(cls, layout: Layout, at: At) -> Self:
        """Lay cells where the hauls of all years are, each with those hauls' share of the design.

        A substratum is cut where it is wide, and where its depth doubles. A quarter or survey with
        year effects of its own has the area that it fishes, and any quarter has its own covariates.
        """
        fixed = _checked_at(layout, at)
        levels = _levels(pd.DataFrame([fixed]))
        hauls = _of_series(layout, levels)
        share = layout.hauls.groupby("substratum")["grid_weight"].transform("sum")
        if len(hauls) < len(layout.hauls):
            size = hauls.groupby("substratum")["year"].transform("size")
            hauls = hauls.assign(grid_weight=share[hauls.index] / size)
        in_quarter = _in_quarter(hauls, levels)
        covariates = list(_of_place(layout, hauls[in_quarter], fixed))
        keys = [pd.Series(lattice(hauls, hauls["substratum"]), hauls.index)]
        factors = [name for name in covariates if name in layout.factors]
        numeric = [name for name in covariates if name not in factors]
        if "depth" in numeric:
            depth = hauls["depth"].abs().clip(lower=1).groupby(keys[0])
            relative = hauls["depth"].abs().clip(lower=1) / depth.transform("median")
            keys.append(np.log2(relative).round().fillna(0))
        groups = hauls.groupby([*keys, *(hauls[name] for name in factors)], observed=True)
        labels, box = dict.fromkeys(["stratum", "substratum", *factors], "first"), Box.around(hauls)
        cells = groups.agg({"grid_weight": "sum"} | dict.fromkeys(numeric, "mean") | labels)
        for name in (name for name in numeric if name != "depth" and not in_quarter.all()):
            means = hauls[name].where(in_quarter).groupby(groups.ngroup()).mean().to_numpy()
            cells[name] = np.where(np.isnan(means), cells[name], means)
        middle = pd.DataFrame(box.km(hauls)).groupby(groups.ngroup().to_numpy()).mean()
        cells["lat"], cells["lon"] = box.degrees(middle.to_numpy())
        cells["weight"] = cells.pop("grid_weight") / hauls["grid_weight"].sum()
        cells = cells[cells["weight"] > 0].reset_index(drop=True)
        cells = cells.assign(**model_columns(layout, cells, at, "default grid", may_lack=True))
        grid = cls(cells, ["all"], cells["weight"].to_numpy()[None], True)
        return grid._divided(cells["stratum"])

    @classmethod
    def _of_table(cls, layout: Layout, source: GridSource, at: At) -> Self:
        needed, optional = ["lat", "lon", "weight"], ["year", *layout.columns]
        table = read_table(source, _CELLS, needed, optional, most_rows=MOST_ROWS)
        table = _for_quarter(table, _checked_at(layout, at), layout)
        table = with_year(table, _CELLS) if "year" in table else table
        years = sorted(set(table["year"].unique().tolist())) if "year" in table else []
        table = _with_cells(with_place(table, _CELLS), max(len(years), 1))
        rows = model_columns(layout, table, at, _CELLS)
        rows["weight"] = numbers(table, "weight", _CELLS, least=0)
        cells = rows.groupby(table["cell"].to_numpy()).first().drop(columns="year", errors="ignore")
        hauls = _of_series(layout, levels := _levels(rows))
        notes, changes, wanted = [], {}, _years(layout, levels)
        hauls = hauls[_in_quarter(hauls, levels)]
        if len(years) > 1:
            if gaps := sorted(set(wanted) - {*years, *layout.years}):
                notes.append(f"The grid has no rows for {listed(gaps)}, and so there is no index.")
                wanted = [year for year in wanted if year not in gaps]
            if missing := sorted(set(wanted) - set(years)):
                raise InputError(
                    f"The grid has no rows for {listed(missing)}. Give every cell for every year "
                    "with hauls, or give each cell once and no column year."
                )
            changes = _changes(rows.set_index(["year", table["cell"]]), cells, wanted)
            cells["weight"] = changes.get("weight", cells[["weight"]].T).mean()
            if (size := table["year"].value_counts()[wanted]).min() < len(cells):
                notes.append(
                    f"The grid has {len(cells):,} cells, but only {size.min():,} in {size.idxmin()}"
                    ". A cell counts for nothing in a year that lacks it, which lowers the index."
                )
        elif years and years != wanted:
            notes.append(f"The grid is of {years[0]} alone, and is used for all years.")
        for name in sorted(set(layout.covariates) & set(table) - set(changes)):
            if (
                not is_catchability(name)
                and varies_by(hauls, name, name in layout.factors) == "year"
            ):
                notes.append(
                    f"The hauls' {name} changes between years, but the grid's does not, so the "
                    "index lacks the trend that follows it. Give a row for each cell and year."
                )
        if not changes.get("weight", cells[["weight"]].T).any(axis=1).all():
            raise InputError("In a year, every cell of the grid has weight 0. Give each its area.")
        for note in notes:
            warn(note)
        weights = cells["weight"].to_numpy()[None]
        return cls(cells, ["all"], weights, False, changes, table, tuple(notes), years=wanted)

    @classmethod
    def of_rows(cls, rows: pd.DataFrame) -> Self:
        """Return places to predict at, from `model_columns`."""
        return cls(rows, ["all"], np.ones((1, len(rows))), False)

    def in_year(self, year: int, some: slice = slice(None)) -> pd.DataFrame:
        """Return some of the cells, as they are in a year."""
        own = {name: values.loc[year].to_numpy()[some] for name, values in self.changes.items()}
        return self.cells[some].assign(year=year, **own)

    def weights_in(self, year: int, some: slice = slice(None)) -> Floats:
        """Return the weights of some cells in a year, as (area, cell)."""
        if "weight" not in self.changes:
            return self.weights[:, some]
        mean, own = self.weights[0, some], self.changes["weight"].loc[year].to_numpy()[some]
        return np.asarray(self.weights[:, some] * own / np.where(mean > 0, mean, 1))

    def in_regions(self, regions: RegionSource) -> Self:
        """Return the grid in a user's regions, which one of its columns may name."""
        table = self.cells.assign(cell=self.cells.index) if self.table is None else self.table
        if isinstance(regions, str) and (found := match_columns(table, "The grid", (), [regions])):
            names = as_names(table[found[regions]]).groupby(table["cell"].to_numpy())
            if names.nunique().max() > 1:
                raise InputError(
                    f"A cell's {regions} changes between years. Give it one in all years, or give "
                    "it a row for each region, with weight 0 where it does not count."
                )
            grid = self._divided(names.first())
        else:
            parts = read_regions(regions)
            grid = replace(self._with_regions(parts.contain(self.cells)), regions=parts)
        inside = dict(zip(grid.areas[1:], grid.weights[1:] > 0, strict=True))
        if not inside:
            raise InputError(f"No cell of the grid has a {regions}. Name each cell's region there.")
        notes = in_no_region(inside, self.cells["weight"], "cell")
        return replace(grid, has_regions=True, notes=(*self.notes, *notes))

    def _divided(self, region: pd.Series) -> Self:
        """Return the grid with the region of each cell. One with none counts in the total alone."""
        region, weight = as_names(region), self.cells["weight"].to_numpy()
        names = sorted(set(region[weight > 0]) - {""}, key=lambda name: (len(name), name))
        if self.table is not None:
            require_few(len(names), "regions", "The grid")
        return self._with_regions({name: (region == name).to_numpy() for name in names})

    def _with_regions(self, inside: Mapping[str, np.ndarray]) -> Self:
        if "all" in inside:
            raise InputError("A region is named 'all', which is kept for the total. Rename it.")
        if len(inside) * len(weight := self.cells["weight"].to_numpy()) > MOST_WEIGHTS:
            raise InputError(
                f"Cells times regions exceed the limit of {MOST_WEIGHTS:,}. Join some."
            )
        weights = np.array([weight, *(weight * own for own in inside.values())])
        if empty := [name for name, row in zip(inside, weights[1:], strict=True) if not row.any()]:
            raise InputError(f"The region {empty[0]} holds no cell of the grid. Leave it out.")
        if self.is_mean:
            weights /= weights.sum(axis=1, keepdims=True)
        return replace(self, areas=["all", *inside], weights=weights)

    @property
    def description(self) -> str:
        """What the index is summed over, and for which quarter or gear."""
        cells = counted(len(self.cells), "cell")
        levels = listed(f"{name} {level}" for name, level in self.levels.items())
        at = f", at {levels}" * bool(levels)
        if self.is_mean:
            return f"the mean over {cells} that cover the hauls of all years{at}"
        total = f"{self.weights[0].sum():.6g}" + " on average" * ("weight" in self.changes)
        return f"the sum over a grid of {cells}, whose weights total {total}{at}"

    def _extrapolations(self, layout: Layout) -> Iterator[str]:
        """Yield a note for each covariate that has values on the grid that no haul has."""
        for name in (name for name in layout.columns if name in self.cells):
            values, fished = self.changes.get(name, self.cells[[name]].T), layout.hauls[name]
            if name in layout.factors:
                is_new, remedy = ~values.isin({*as_names(fished), ""}), "Its effect is the prior's."
            else:
                is_new = (values < fished.min()) | (values > fished.max())
                ends = f"{fished.min():g} and {fished.max():g}"
                remedy = f"It counts as the nearer of {ends}."
                if layout.spec.formula:
                    remedy = f"Beyond {ends}, s() stays level and any other term is extrapolated."
            share = is_new.to_numpy().mean(axis=0) @ self.weights[0] / self.weights[0].sum()
            if share >= 0.001:
                yield f"{share:.1%} of the grid's weight has a {name} that no haul has. {remedy}"


def model_columns(
    layout: Layout, table: pd.DataFrame, at: At, what: str, may_lack: bool = False
) -> pd.DataFrame:
    """Return a table's year and position, and the model's columns from it or else from `at`.

    A specification's catchability is held at its mean, so only `at` can set that.
    """
    fixed = _checked_at(layout, at)
    own = [k for k in layout.columns if k in table and k not in layout.spec.catchability]
    for name in (name for name in own if name in fixed):
        warn(f"at gives {name}, but so does the {what}, whose values are used. Drop one of them.")
    rows = table[[name for name in (*PLACE, *own) if name in table]].copy()
    rows = rows.assign(**{name: value for name, value in fixed.items() if name not in own})
    if missing := [name for name in layout.covariates if name not in rows]:
        raise InputError(
            f"The {what} has no column {missing[0]!r}, which the model reads. Give it for each "
            f"place, or give one value for all, as in at={{{missing[0]!r}: ...}}."
        )
    for name in own:
        if name in layout.factors:
            rows[name] = as_names(rows[name]).to_numpy()
        else:
            effect = layout.spec.covariates.get(name)
            least = 0 if effect and effect.transform == "sqrt" else -np.inf
            rows[name] = numbers(table, name, what, least, may_lack=may_lack)
    return rows


def _checked_at(layout: Layout, at: At) -> dict[str, Any]:
    """Return the values that a user holds fixed, as names or numbers."""
    if not isinstance(at := {} if at is None else at, Mapping):
        raise InputError("at must give a value for each name, such as at={'gear': 'GOV'}.")
    values = {}
    for name, value in at.items():
        if name not in layout.columns:
            raise InputError(
                f"at gives {name!r}, which a prediction does not read. An index is for an offset "
                f"of 0, and at can give: {listed(layout.columns) or 'nothing in this model'}."
            )
        one = pd.DataFrame({name: [value]}, ["at"], dtype=object)
        if name in layout.factors:
            values[name] = as_names(one[name]).iloc[0] if np.isscalar(value) else value
            require_choice(name, values[name], sorted(set(as_names(layout.hauls[name])) - {""}))
        else:
            values[name] = numbers(one, name, "arguments")[0]
    return values


def _levels(rows: pd.DataFrame) -> dict[str, str]:
    """Return the value of each column of catchability that is the same in all rows."""
    same = (name for name in rows if is_catchability(name) and rows[name].nunique() == 1)
    return {name: as_names(rows[name][:1]).iloc[0] for name in same}


def _of_series(layout: Layout, levels: Mapping[str, str]) -> pd.DataFrame:
    """Return the hauls that share their year effects with an index at some `levels`."""
    crossed = [name for name in crossed_with_year(layout) if name in levels]
    if not (is_own := is_at(layout.hauls, levels, crossed)).any():
        raise InputError(
            f"No haul has {' and '.join(f'{name} {levels[name]}' for name in crossed)}, so that "
            "has no year effects. Give values that were fished."
        )
    return layout.hauls[is_own]


def _years(layout: Layout, levels: Mapping[str, str]) -> list[int]:
    """Return the years of an index at some `levels`."""
    own = _of_series(layout, levels)
    return (
        layout.index_years if len(own) == len(layout.hauls) else sorted(set(own["year"].tolist()))
    )


def _in_quarter(hauls: pd.DataFrame, levels: Mapping[str, str]) -> np.ndarray:
    """Mark the hauls of an index's quarter, or all if it has none that was fished."""
    is_own = is_at(hauls, levels, ["quarter"])
    return is_own if is_own.any() else ~is_own


def _for_quarter(table: pd.DataFrame, at: dict[str, Any], layout: Layout) -> pd.DataFrame:
    """Of a grid with rows for several quarters, keep those of the quarter that `at` gives."""
    if "quarter" not in layout.columns or "quarter" not in table or table["quarter"].nunique() < 2:
        return table
    levels = _levels(pd.DataFrame([at]))
    if "quarter" not in at or not (is_own := is_at(table, levels, ["quarter"])).any():
        raise InputError(
            f"The grid has rows for the quarters {listed(sorted({*as_names(table['quarter'])}))}, "
            "and an index is for one. Choose among those, as in at={'quarter': 1}."
        )
    return table[is_own].drop(columns="quarter")


def _of_place(layout: Layout, hauls: pd.DataFrame, at: Mapping[str, Any]) -> Iterator[str]:
    """Yield the columns that the default grid can take from the hauls of all years."""
    for name in (name for name in layout.covariates if name not in at):
        kind = varies_by(hauls, name, name in layout.factors)
        if name not in layout.spec.covariates and (kind == "haul" or is_catchability(name)):
            continue
        if kind == "year":
            raise InputError(
                f"{name} changes between years, and the default grid has one value for each place, "
                f"which would take the trend out of the index. Give a grid with {name} for each "
                "cell and year. If it changes the catch but not the fish, give it a value by at=."
            )
        yield name


def _with_cells(table: pd.DataFrame, years: int) -> pd.DataFrame:
    """Number each row's ``cell``, and refuse a cell that would count twice.

    A few cells may be cut in parts that differ, as in their depth or region.
    """
    too_many = InputError(
        f"The grid is over the limit of {MOST_CELLS:,} cells, or of {MOST_ROWS:,} cells times "
        "years. Join some cells."
    )
    if len(table) > MOST_CELLS * years:
        raise too_many
    table = table.assign(lon=longitudes_around(table["lon"]))
    place = table[["lat", "lon"]].round(6).groupby(["lat", "lon"], sort=False).ngroup()
    part = place.groupby([place, *([table["year"]] if years > 1 else [])]).cumcount()
    if part.any():
        same = table.drop(columns="weight").astype(str).duplicated().to_numpy()
        if same.any() or place[part > 0].nunique() > place.nunique() / 2:
            row = row_name(table, int(np.argmax(same if same.any() else part > 0)), _CELLS)
            raise InputError(
                f"{row}: repeats a cell, which would count several times. Give each cell once, or "
                "once for each value of a column year."
            )
    table["cell"] = pd.factorize(place + len(table) * part)[0]
    if (cells := table["cell"].max() + 1) > MOST_CELLS or cells * years > MOST_ROWS:
        raise too_many
    return table


def _changes(rows: pd.DataFrame, cells: pd.DataFrame, years: list[int]) -> dict[str, pd.DataFrame]:
    """Return the columns that change, by year and cell. A cell that a year lacks has no weight."""
    changes = {}
    for name in rows.columns.difference(["lat", "lon"]):
        values = rows[name].unstack().loc[years]
        usual = np.tile(cells[name].to_numpy(), (len(years), 1))
        values = values.where(values.notna(), 0.0 if name == "weight" else usual)
        if (values.to_numpy() != usual).any():
            changes[name] = values
    return changes

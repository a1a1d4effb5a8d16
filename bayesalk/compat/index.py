"""The released shapes of the four kinds of index, each made from the common one."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.notes import Note
from bayesalk.data.survey import period
from bayesalk.errors import InputError, require_choice, warn
from bayesalk.index.base import Index
from bayesalk.index.estimates import LABELS, SUMMARY, Estimates, among, as_correlation
from bayesalk.index.estimator import Subset

_SURVEY = ["species", "year", "quarter"]
_MEANS = ["mean_length", "mean_weight", "maturity"]


def _in_the_sea(rows: pd.DataFrame, summary: pd.DataFrame) -> pd.DataFrame:
    """Multiply a summary per km² by the area, which its `rows` have."""
    if "km2" not in rows or rows["km2"].hasnans:
        raise InputError("This index was kept without its area. Index it again.")
    table = summary.copy()
    table.insert(list(table).index("index"), "km2", rows["km2"].to_numpy())
    table[SUMMARY] = table[SUMMARY].mul(table["km2"], axis=0)
    return table.rename(columns={"index": "total"})


def _total(self: Any, by_area: bool = False) -> pd.DataFrame:
    """Return `Index.total`, or for an index per km² the fish in the sea at each age.

    That is the density times the area, as if the trawl caught every fish in its path. The area is
    the design's, less any stratum that was not fished, of which a warning tells. The table is as
    `summary`, with the area in ``km2``, and ``total`` in place of ``index``.
    """
    if not self.unit.lower().endswith((" km2", " km²")):
        if by_area:
            raise InputError(f"This index is in {self.unit}. For areas, make it with per='km2'.")
        return Index.total(self)
    table = _in_the_sea(self.estimates.rows(by_area), self.summary(by_area))
    for part in getattr(self, "parts", [self]):
        if (fished := getattr(part, "fished_share", 1)) < 1 - 1e-9:
            warn(
                f"{part.survey.title}: the total covers only the {fished:.0%} of the design's area "
                "that was fished, so it is not comparable with other years' totals."
            )
    names = ["species", "quarter", *self.divisions]
    km2 = table[table["area"] == "all"].groupby(names, dropna=False)["km2"]
    if (least := (km2.min() / km2.max()).min()) < 0.99:
        warn(
            f"The area that was fished differs between years, by up to {1 - least:.0%}, and "
            "the totals with it. See the column km2, and compare the densities instead."
        )
    return table


def _in_area(estimates: Estimates, area: str) -> Index:
    """Return a stratum's rows as an index of their own."""
    require_choice("area", str(area), estimates.table["area"].unique().tolist())
    rows = among(estimates.table, {"area": [str(area)]}).assign(area="all")
    return Index(replace(estimates, table=rows))


def _pairs(index: Index, log: bool, between: bool = False) -> pd.DataFrame:
    """Return each survey's covariance with a row for each pair of ages."""
    tables, own = [], [*index.divisions * between, "age"]
    for part in index.split(*_SURVEY, *index.divisions * (not between)).values():
        rows = part.summary()[[*_SURVEY, *index.divisions, "age"]]
        pairs = rows.merge(rows[own].add_prefix("other_"), how="cross")
        tables.append(pairs.assign(covariance=part.covariance(log).to_numpy().ravel()))
    return pd.concat(tables, ignore_index=True)


def _of_one_survey(name: str) -> Callable[..., pd.DataFrame]:
    def mean(self: Any, area: str = "all") -> pd.DataFrame:
        return self._mean(name, area).drop(columns=_SURVEY)

    mean.__doc__ = f"Return `Index.{name}` in an area, without the survey's labels."
    return mean


def _of_a_grid(name: str) -> Callable[..., pd.DataFrame]:
    def mean(self: Any, area: str | None = None) -> pd.DataFrame:
        return self._mean(name, area)

    mean.__doc__ = f"Return `Index.{name}`, or that in one of `areas`."
    return mean


class _CallableSubset(Subset):
    """The released attribute ``part``, which also answers as `Index.part`."""

    choose: Any

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self.choose(*args, **kwargs)


class ReleasedResult:
    """Of `IndexResult`."""

    total = _total

    @property
    def part(self: Any) -> Subset:
        """The ``region`` and ``sex``. Called, it is `Index.part`."""
        part = _CallableSubset(*self.subset)
        part.choose = partial(Index.part, self)
        return part

    def covariance(self: Any, log: bool = False, area: str = "all") -> pd.DataFrame:
        """Return `Index.covariance` between the ages of an area, labelled by age alone."""
        ages = pd.Index(self.ages.labels, name="age")
        return pd.DataFrame(_in_area(self.estimates, area).covariance(log).to_numpy(), ages, ages)

    mean_length, mean_weight, maturity = map(_of_one_survey, _MEANS)


class ReleasedParts:
    """Of `IndexParts`."""

    total = _total

    def covariance(self: Any, log: bool = False) -> pd.DataFrame:
        """Return `Index.covariance`, without the survey's labels."""
        return Index.covariance(self, log).droplevel(_SURVEY).droplevel(_SURVEY, axis=1)

    mean_length, mean_weight, maturity = map(_of_one_survey, _MEANS)


class ReleasedRecord:
    """Of a series' `Record`."""

    def total(self: Any, by_area: bool = False) -> pd.DataFrame:
        """Return the fish in the sea at each age, from an index per km²."""
        if not self.unit.lower().endswith((" km2", " km²")):
            raise InputError(f"This index is in {self.unit}. For a total, make it with per='km2'.")
        summary = self.summary(by_area)
        return _in_the_sea(self.table.loc[summary.index], summary)


class ReleasedSeries:
    """Of `IndexSeries`."""

    total = _total
    year_covariance = Index.covariance

    @property
    def notes(self: Any) -> dict[str, tuple[str, ...]]:
        """What a reader of each survey's numbers should know, by the survey's title."""
        return {r.title: (*r.all_notes()[: len(r.notes)],) for r in self.records}

    def covariance(self: Any, log: bool = False, between: bool = False) -> pd.DataFrame:
        """Return each survey's covariance, with a row per ``age`` and ``other_age``.

        With `between`, there are also rows for pairs of regions and sexes, which ``other_region``
        and ``other_sex`` name.
        """
        return _pairs(Index.of(self), log, between)

    def part(self: Any, region: str | None = None, sex: str | None = None, **more: Any) -> Any:
        """Return `Index.part` as a series."""
        own, records = Index.part(self, region, sex, **more).estimates, []
        if more.get("ages") is not None:
            return Index(own)
        for record in (each for each in self.records if each.title in set(own.table["survey"])):
            wanted = {name: own.table[name].unique() for name in record.parts}
            at = record.summary().index.isin(among(record.table, wanted).index)
            arrays = {k: v[:, at] for k, v in vars(record).items() if isinstance(v, np.ndarray)}
            arrays |= {"covariance": arrays["covariance"][at]} if "covariance" in arrays else {}
            table = among(record.table, wanted).reset_index(drop=True)
            records.append(replace(record, table=table, **arrays))
        return type(self)(tuple(records), self.failures, own.means)


def labelled(index: Any, table: pd.DataFrame, by_area: bool = False) -> pd.DataFrame:
    """Give a table of a `CatchIndex` the labels of a table of hauls, if that is what it is of."""
    if index.hauls.origin:
        return table
    names = index.estimates.table.set_index("age")["response"].to_dict()
    table = table.drop(columns=["species", *["quarter"] * bool(table["quarter"].isna().all())])
    if "area" in table and (not by_area or index.grid.has_regions):
        table = table.drop(columns="area")
    own = {name: table[name].map(names) for name in ("age", "other_age") if name in table}
    return table.assign(**own).rename(columns={"age": "response", "other_age": "other_response"})


class ReleasedCatchIndex:
    """Of `CatchIndex`. That of a table of hauls has a ``response``, and no species or quarter."""

    def summary(self: Any, by_area: bool = False) -> pd.DataFrame:
        """Return `Index.summary`, with the posterior mean, sd and central 95% interval."""
        return labelled(self, Index.summary(self, by_area), by_area)

    def design_based(self: Any) -> pd.DataFrame:
        """Return `Index.design_based`, laid out as `summary` is."""
        return labelled(self, Index.design_based(self))

    def whole(self: Any) -> pd.DataFrame:
        """Return `summary` for the whole grid, whatever regions were asked for."""
        return labelled(self, _in_area(self._of_areas, "all").summary())

    @property
    def draws(self: Any) -> Any:
        """The posterior draws, with the key's error, by ``draw``, ``year``, ``area`` and age.

        Ages are fitted apart, so to compare those use the draws of `Index.of`.
        """
        import xarray as xr

        hauls = self.hauls
        last = {"age": [*hauls.origin.ages.values()]} if hauls.origin else {}
        coords = {"year": self.grid.years, "area": self.areas} | (
            last or {"response": hauls.responses}
        )
        return xr.DataArray(
            self._with_key(self._fixed_key), coords, ("draw", *coords), name="index"
        )

    def covariance(self: Any, log: bool = False, area: str | None = None) -> pd.DataFrame:
        """Return each year's covariance, with a row per pair of ages, in any one of `areas`."""
        index = Index.of(self) if area is None else _in_area(self._of_areas, area)
        pairs = pd.concat([_pairs(part, log) for part in index.split("region").values()])
        return labelled(self, pairs.reset_index(drop=True))

    def region_covariance(self: Any) -> pd.DataFrame:
        """Return the covariance between each ``region`` and ``other_region``, by year and age."""
        if not self.grid.has_regions:
            raise InputError("This index has no regions. Make it with regions=.")
        parts = Index.of(self).split("year").values()
        shape = len(self.areas) - 1, len(self.hauls.responses)
        values = [part.covariance().to_numpy().reshape(*shape, *shape) for part in parts]
        others = pd.Series(self.areas[1:], name="other_region")
        pairs = self.summary().loc[:, :"index"].iloc[:, :-1].merge(others, how="cross")
        return pairs.assign(covariance=np.einsum("yarbr->yarb", np.array(values)).ravel())

    mean_length, mean_weight, maturity = map(_of_a_grid, _MEANS)


def of_tables(series: Any) -> Index:
    """Make an index for export of anything with the ``summary`` and ``covariance`` of a series.

    It may have ``failed_checks``: sentences for all its years, or a dict of them by survey title.
    """
    refusal = InputError("Give an index, the result of read_fleets, or a list of Fleet.")
    if not hasattr(series, "summary") or not hasattr(series, "covariance"):
        raise refusal
    rows = series.summary()
    try:
        pairs = series.covariance()
    except InputError:  # An index without replicates has none.
        pairs = None
    has_pairs = pairs is None or {"year", "age", "other_age", "covariance"} <= set(pairs)
    if not has_pairs or not {"year", "age", "index"} <= set(rows):
        raise refusal
    names = [name for name in LABELS if name in rows and name not in ("area", "length")]
    rows = rows[[*names, "index"]].astype({"age": str}).reset_index(drop=True)
    covariance = np.full((len(rows), len(rows)), np.nan)
    if pairs is not None:
        at = rows[names].reset_index()
        pairs = pairs.astype({"age": str, "other_age": str}).merge(at)
        pairs = pairs.merge(at.rename(columns={"age": "other_age", "index": "other"}))
        covariance[pairs["index"], pairs["other"]] = pairs["covariance"]
    rows = rows.assign(species=rows.get("species", "Survey"), quarter=rows.get("quarter"))
    surveys = zip(rows["species"], rows["year"], rows["quarter"], strict=True)
    rows["survey"] = [f"{s} {period(y, None if pd.isna(q) else q)}" for s, y, q in surveys]
    se = np.sqrt(covariance.diagonal())
    rows = rows.assign(area="all", se=se, log_se=se / rows["index"], is_caught=rows["index"] != 0)
    failed = getattr(series, "failed_checks", ())
    by_title = failed if isinstance(failed, Mapping) else {"": failed}
    notes = tuple(Note(m, "failed check", title) for title, own in by_title.items() for m in own)
    correlation = as_correlation(covariance)
    return Index(
        Estimates(
            rows,
            np.zeros((0, len(rows))),
            notes,
            lambda name: getattr(series, name)(),
            lambda at: correlation[at][:, at],
        )
    )

"""What changes the catch but not the fish, and whether the hauls can tell it from the years."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.catch.definition import PLACE, Layout
from bayesalk.errors import listed
from bayesalk.io.text import folded
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.formula import Fixed, Offset

# A column is known by its name, in lower case and without spaces or underscores.
_EFFORT = re.compile(
    r"(?<!per)(?<!unit)effort|swept|duration|soak|"
    r"^(minutes|hours|hooks|offset|dur$|distance(k?m|nmi?)?$)|"
    r"^(haul|tow|trawl)(dur|time|dist|len|min|hour|area)|"
    r"(area|distance|time|hours|minutes)(fished|towed|trawled)"
)
_METHOD = re.compile(r"gear|ship|vessel|boat|platform|survey|countr|quarter|season|^(net|trawl)$")
_SETTING = re.compile(r"month|dayofyear|^doy|^yday|julian|timeofday|^hour$|night|spread|speed|mesh")
_RATE = re.compile(r"pue|dens|per(km|h|min|nm|unit|tow)|rate$|km2")

MATERIAL = 0.1
"""A change between years below this share of the hauls, or of the effort, is passed over."""
BY_CHANCE = 1e-4
LINKING_HAULS = 5
"""A ship links a year to others if it made so many of its hauls, or a fifth of them."""
MIXED = 0.2
"""Levels fish apart if a haul's neighbours have another this much less often than by chance."""
SPARE_LEVELS = 10
"""With so many more levels than periods, the hauls show how far the levels of a period differ."""
UNKNOWN_SD = 0.7
"""The sd of a log catchability that no haul measures, which is that of a ship under its prior."""


class Doubt(NamedTuple):
    """A reason to doubt an index, with how unknown catchabilities move its log, by year."""

    message: str
    loadings: pd.DataFrame | None = None


def is_catchability(column: str) -> bool:
    """Whether a column's name says that it describes the fishing, and not the place."""
    return any(names.search(folded(column)) for names in (_EFFORT, _METHOD, _SETTING))


def is_effort(column: str) -> bool:
    """Whether a column's name says that it measures how much was fished."""
    return bool(_EFFORT.search(folded(column)))


def is_per_haul(levels: pd.Series) -> bool:
    """Whether a factor has so few hauls at each level that it stands for their noise."""
    return levels.nunique() > max(len(levels) / LINKING_HAULS, 10)


def mix_changes(levels: pd.Series, year: pd.Series) -> bool:
    """Whether the levels' shares of the hauls differ between years, by more than chance."""
    counts = pd.crosstab(year, levels).to_numpy()
    moved = np.ptp(counts / counts.sum(axis=1, keepdims=True), axis=0).max()
    usual = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    chance = special.chdtrc(counts[1:, 1:].size, (np.square(counts - usual) / usual).sum())
    return bool(moved > MATERIAL and chance < BY_CHANCE)


def mean_changes(values: pd.Series, year: pd.Series, least: float) -> bool:
    """Whether the yearly means differ by over `least`, and by more than chance."""
    means, years = values.groupby(year).transform("mean"), year[values.notna()].nunique()
    if not means.max() - means.min() > least or values.count() <= years:
        return False
    within = np.square(values - means).sum() / np.square(values - values.mean()).sum()
    return bool(special.betainc((values.count() - years) / 2, (years - 1) / 2, within) < BY_CHANCE)


def crossed_with_year(layout: Layout) -> list[str]:
    """Return the quarters, surveys or other methods whose levels have year effects of their own."""
    fixed = (item for each in layout.formulas for item in each.items if isinstance(item, Fixed))
    names = {name for item in fixed if "year" in item.columns for name in item.columns}
    return [name for name in layout.columns if name in names and _METHOD.search(folded(name))]


def is_at(table: pd.DataFrame, at: Mapping[str, str], columns: Iterable[str]) -> Bools:
    """Mark the rows that have the level of `at`, in those of some columns that it gives."""
    matches = (as_names(table[name]).to_numpy() == at[name] for name in columns if name in at)
    return np.asarray(np.all([np.ones(len(table), bool), *matches], axis=0))


def doubts(
    layout: Layout,
    responses: Sequence[str],
    is_per_effort: bool,
    at: Mapping[str, str] | None = None,
) -> Iterator[Doubt]:
    """Yield what changes the catch and is ignored, or cannot be told from the year or the place.

    A quarter or survey with year effects of its own is a series, and is judged apart. Those that
    an index is not `at` are passed over.
    """
    hauls, crossed = layout.hauls, crossed_with_year(layout)
    is_per_effort |= all(_RATE.search(folded(name)) for name in responses)
    offsets = [item for item in layout.formulas[-1].items if isinstance(item, Offset)]
    if is_per_effort and any(is_effort(k) for each in offsets for k in each.columns):
        yield Doubt(
            f"{responses[0]} seems to be per unit of effort already, and then an offset counts the "
            "effort twice. Give the raw catch, or drop the offset."
        )
    for name in (each.columns[0] for each in offsets if each.x.is_column):
        is_log = re.search("log|^ln|offset", folded(name)) or (hauls[name] <= 0).any()
        if is_effort(name) and not is_log:
            yield Doubt(
                f"An offset is on the log scale. Write offset(log({name})), unless it is a log."
            )
    used = {*layout.columns, *layout.formulas[-1].columns}
    is_per_effort |= bool(offsets) or any(is_effort(name) for name in used)
    series = pd.Series("", hauls.index)
    for name in crossed:
        series += f"In {name} " + as_names(hauls[name]).to_numpy() + ": "
    skipped = [*PLACE, *responses, *crossed, "haul", "stratum", "substratum"]
    for title in series[is_at(hauls, at or {}, crossed)].unique():
        for name in hauls.columns.difference(skipped):
            if name in used:
                found = _confounded(layout, name, series, title)
            else:
                found = _ignored(layout, hauls[series == title], name, is_per_effort)
            yield from (doubt._replace(message=title + doubt.message) for doubt in found)


def _ignored(
    layout: Layout, hauls: pd.DataFrame, name: str, is_per_effort: bool
) -> Iterator[Doubt]:
    """Yield the doubt about a column that the model does not read.

    A column of text counts whatever its name, unless it only relabels the years or a used factor.
    What a formula leaves out was left out by choice, so it does not widen the interval.
    """
    values, year, is_known = hauls[name], hauls["year"], is_catchability(name)
    remedy, loadings, fact = f"Add C({name}) or (1 | {name}) to the formula", None, ""
    if _METHOD.search(folded(name)) or not pd.api.types.is_numeric_dtype(values):
        factors = [hauls[own] for own in layout.factors if not is_per_haul(hauls[own])]
        is_label = _decides(values, year) and ("survey" in folded(name) or not is_known)
        if is_label or is_per_haul(values) or any(_decides(own, values) for own in factors):
            return
        changes = mix_changes(values, year)
        loadings = pd.crosstab(year, values, normalize="index") if is_known else None
        if is_known and _fish_apart(layout, hauls, values):
            fact = (
                f"Each {name} fishes an area of its own, so any effect on the catch is read as a "
                "difference between areas, and no term could tell the two apart"
            )
            remedy = (
                f"If they fish alike, drop the column {name} from the hauls. If not, calibrate the "
                "catches, or put the calibration in an offset"
            )
        elif changes and _is_drawn_anew(values, year):
            fact = (
                f"Each {name} belongs to one year, and the model does not allow for it, so any "
                "differences between them are an error of the year that the intervals leave out"
            )
            remedy = f"Add (1 | {name}) to the formula, or drop the column if they fish alike"
    elif is_effort(name):
        changes = not is_per_effort and mean_changes(values, year, MATERIAL * values.mean())
        remedy = f"If the catch is not per unit of it, add offset(log({name})) to the formula"
        loadings = np.log(values.where(values > 0)).groupby(year).mean().to_frame()
    else:
        least, remedy = 1.5 * values.std(), f"Add {name} to the formula"
        changes = is_known and mean_changes(values, year, least)
        # Areas that are fished in turn, each in its own month, leave every place's date the same.
        changes = changes and mean_changes(_against_other_years(layout, hauls, name), year, least)
    if changes or fact:
        fact = fact or (
            f"The hauls' {name} changes between years, and the model does not allow for it, so "
            "any effect on the catch is read as a change in abundance"
        )
        loadings = loadings if changes and not layout.spec.formula else None
        widened = " Until then, the intervals are widened." * (loadings is not None)
        yield Doubt(f"{fact}. {remedy}.{widened}", loadings)


def _against_other_years(layout: Layout, hauls: pd.DataFrame, name: str) -> pd.Series:
    """Return each haul's value less that of the nearest haul of another year."""
    hauls = hauls.dropna(subset=name)
    km, values, year = layout.box.km(hauls), hauls[name].to_numpy(float), hauls["year"].to_numpy()
    gaps = np.zeros(len(hauls))
    for own in (year == each for each in np.unique(year)):
        gaps[own] = values[own] - values[~own][KDTree(km[~own]).query(km[own])[1]]
    return pd.Series(gaps, hauls.index).reindex(layout.hauls.index)


def _confounded(layout: Layout, name: str, series: pd.Series, title: str) -> Iterator[Doubt]:
    """Yield the doubt about a column that the model reads, in the `series` of a `title`."""
    hauls, is_random = layout.hauls[series == title], name not in layout.covariates
    is_known = is_catchability(name) or name in layout.spec.catchability
    if name not in layout.factors:
        within = hauls[name] - hauls.groupby("year")[name].transform("mean")
        if is_known and name in layout.columns and within.std() < MATERIAL * hauls[name].std():
            yield Doubt(
                f"The hauls' {name} hardly varies within a year, so the data cannot tell its "
                "effect from the year's abundance, and the trend rests on the priors."
            )
        return
    if not (is_known or is_random) or is_per_haul(hauls[name]):
        return
    # Two ships that fish together in one quarter are linked in every other.
    period = periods(layout.hauls[name], [series, layout.hauls["year"]]).loc[title]
    # Stations or ships that are drawn anew each year show their spread within each period.
    is_many = hauls.groupby(hauls["year"].map(period))[name].nunique().min() > SPARE_LEVELS
    is_sampled = is_random and (
        _is_drawn_anew(hauls[name], hauls["year"]) or (is_many and not is_known)
    )
    if period.nunique() > 1 and not is_sampled:
        after = period.index[1:][np.diff(period) != 0]
        breaks = (f"{period.index[period.index < year][-1]} to {year}" for year in after)
        yield Doubt(
            f"No {name} links {listed(breaks)}, so the data cannot tell a change of catchability "
            "there from one of abundance. The intervals allow for a large one. Calibrate the "
            "catches, or treat each period as a series of its own.",
            pd.get_dummies(period, dtype=float) if is_random else None,
        )
    elif is_known and _fish_apart(layout, hauls, hauls[name]):
        yield Doubt(
            f"Each {name} fishes an area of its own, so the data can hardly tell its catchability "
            "from the density there. How much each area counts in the index rests on the priors. "
            "If they fish alike, drop the term and the column."
        )


def _is_drawn_anew(levels: pd.Series, year: pd.Series) -> bool:
    """Whether each level is of one year, and the years have enough to show how they differ."""
    return _decides(levels, year) and levels.nunique() - year.nunique() >= SPARE_LEVELS


def unmatched(layout: Layout, at: Mapping[str, str]) -> Iterator[str]:
    """Yield a sentence for each two levels of free effects in `at` that no hauls connect."""
    hauls, free = layout.hauls, {*layout.factors} & {*layout.covariates}
    for first, second in combinations([name for name in at if name in free], 2):
        links = periods(as_names(hauls[second]), [as_names(hauls[first])])
        others = as_names(hauls[first])[is_at(hauls, at, [second])]
        if at[first] in links and len(others) and links[at[first]] not in {*links[others]}:
            yield (
                f"No hauls connect {first} {at[first]} with {second} {at[second]}, so the data "
                "cannot tell their effects apart, and the level of this index rests on the priors. "
                "Give a pair that was fished."
            )


def _decides(first: pd.Series, second: pd.Series) -> bool:
    return bool(second.groupby(first, observed=True).nunique().max() <= 1)


def _fish_apart(layout: Layout, hauls: pd.DataFrame, levels: pd.Series) -> bool:
    """Whether the hauls near each haul nearly always have its own level."""
    km, codes = layout.box.km(hauls), pd.factorize(levels, use_na_sentinel=False)[0]
    near = KDTree(km).query(km, range(1, min(LINKING_HAULS, len(km)) + 1))[1][:, 1:]
    by_chance = 1 - np.square(np.bincount(codes) / len(codes)).sum()
    return bool(by_chance > MATERIAL and (codes[near] != codes[:, None]).mean() < MIXED * by_chance)


def periods(levels: pd.Series, by: list[pd.Series]) -> pd.Series:
    """Number the years or other groups. Two share a number if a chain of levels links them."""
    counts = pd.crosstab([each.to_numpy() for each in by], levels.to_numpy())
    counts = counts.drop(columns="", errors="ignore")
    enough = np.minimum(counts.sum(axis=1) / 5, counts.max(axis=1)).clip(1, LINKING_HAULS)
    fished = counts.ge(enough, axis=0).to_numpy(float)
    return pd.Series(connected_components(fished @ fished.T)[1], counts.index)


def unknown_factors(
    found: Sequence[Doubt], year: pd.Series, years: Sequence[int], size: int
) -> Floats:
    """Draw factors of mean 1 on an index, as (draw, year), for catchabilities that are unknown.

    They are measured from their mean over the hauls, whose `year` is given. A year without hauls
    lies between its neighbours.
    """
    logs, rng = np.zeros((size, len(years))), np.random.default_rng(0)
    quantiles = UNKNOWN_SD * special.ndtri((np.arange(size) + 0.5) / size)
    for loadings in (each.loadings for each in found if each.loadings is not None):
        centred = loadings - loadings.reindex(year).mean()
        centred = centred.reindex(np.unique(year)).fillna(0).reindex(years).interpolate().to_numpy()
        logs += (centred @ rng.permuted(np.tile(quantiles, (centred.shape[1], 1)), axis=1)).T
    return np.asarray(np.exp(logs) / np.exp(logs).mean(axis=0))

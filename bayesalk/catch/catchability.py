"""What changes the catch but not the fish, and whether the hauls can tell it from the years."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import PLACE, Layout
from bayesalk.errors import listed
from bayesalk.io.text import folded
from bayesalk.lgm.formula import Offset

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
UNKNOWN_SD = 0.7
"""The sd of a log catchability that no haul measures, which is that of a ship under its prior."""


class Doubt(NamedTuple):
    """A reason to doubt an index, with how unknown catchabilities move its log, by year."""

    message: str
    loadings: pd.DataFrame | None = None


def is_catchability(column: str) -> bool:
    """Whether a column's name says that it describes the fishing, and not the place."""
    return any(names.search(folded(column)) for names in (_EFFORT, _METHOD, _SETTING))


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


def doubts(layout: Layout, responses: Sequence[str], is_per_effort: bool) -> Iterator[Doubt]:
    """Yield what changes the catch and is ignored, or cannot be told from the year or the place.

    A column of text counts whatever its name, unless it only relabels the years or a used factor.
    What a formula leaves out was left out by choice, so it does not widen the interval.
    """
    hauls, year = layout.hauls, layout.hauls["year"]
    used = {*layout.columns, *layout.formulas[-1].columns}
    is_per_effort |= all(_RATE.search(folded(name)) for name in responses)
    offsets = [item for item in layout.formulas[-1].items if isinstance(item, Offset)]
    if is_per_effort and any(_EFFORT.search(folded(k)) for each in offsets for k in each.columns):
        yield Doubt(
            f"{responses[0]} seems to be per unit of effort already, and then an offset counts the "
            "effort twice. Give the raw catch, or drop the offset."
        )
    is_per_effort |= bool(offsets) or any(_EFFORT.search(folded(name)) for name in used)
    factors = [hauls[name] for name in layout.factors if not is_per_haul(hauls[name])]
    for name in hauls.columns.difference([*PLACE, *responses, "haul", "stratum", "substratum"]):
        values, is_known = hauls[name], is_catchability(name) or name in layout.spec.catchability
        if name in used:
            yield from _confounded(layout, name, is_known)
            continue
        remedy, loadings = f"Add C({name}) or (1 | {name}) to the formula", None
        if _METHOD.search(folded(name)) or not pd.api.types.is_numeric_dtype(values):
            is_label = _decides(values, year) and ("survey" in folded(name) or not is_known)
            if is_label or is_per_haul(values) or any(_decides(own, values) for own in factors):
                continue
            if is_known and _fish_apart(layout, values):
                yield Doubt(
                    f"Each {name} fishes an area of its own, and the model does not allow for it, "
                    f"so any effect on the catch is read as a difference between areas. {remedy}."
                )
            changes = mix_changes(values, year)
            loadings = pd.crosstab(year, values, normalize="index") if is_known else None
        elif _EFFORT.search(folded(name)):
            changes = not is_per_effort and mean_changes(values, year, MATERIAL * values.mean())
            remedy = f"If the catch is not per unit of it, add offset(log({name})) to the formula"
            loadings = np.log(values.where(values > 0)).groupby(year).mean().to_frame()
        else:
            changes = is_known and mean_changes(values, year, 1.5 * values.std())
            remedy = f"Add {name} to the formula"
        if changes:
            loadings = None if layout.spec.formula else loadings
            yield Doubt(
                f"The hauls' {name} changes between years, and the model does not allow for it, so "
                f"any effect on the catch is read as a change in abundance. {remedy}."
                + " Until then, the intervals are widened."
                * (loadings is not None),
                loadings,
            )


def _confounded(layout: Layout, name: str, is_known: bool) -> Iterator[Doubt]:
    """Yield the doubts about a column that the model reads."""
    hauls, is_random = layout.hauls, name not in layout.covariates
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
    period = periods(hauls[name], hauls["year"])
    # Stations or other levels that are drawn anew each year show their spread within each period.
    is_many = hauls.groupby(hauls["year"].map(period))[name].nunique().min() > 10
    if period.nunique() > 1 and (is_known or not is_many):
        after = period.index[1:][np.diff(period) != 0]
        breaks = (f"{period.index[period.index < year][-1]} to {year}" for year in after)
        yield Doubt(
            f"No {name} links {listed(breaks)}, so the data cannot tell a change of catchability "
            "there from one of abundance. The intervals allow for a large one. Calibrate the "
            "catches, or treat each period as a series of its own.",
            pd.get_dummies(period, dtype=float) if is_random else None,
        )
    elif is_known and _fish_apart(layout, hauls[name]):
        yield Doubt(
            f"Each {name} fishes an area of its own, so the data can hardly tell its catchability "
            "from the density there. How much each area counts in the index rests on the priors."
        )


def _decides(first: pd.Series, second: pd.Series) -> bool:
    return bool(second.groupby(first, observed=True).nunique().max() <= 1)


def _fish_apart(layout: Layout, levels: pd.Series) -> bool:
    """Whether the hauls near each haul nearly always have its own level."""
    km, codes = layout.box.km(layout.hauls), pd.factorize(levels, use_na_sentinel=False)[0]
    near = KDTree(km).query(km, range(1, min(LINKING_HAULS, len(km)) + 1))[1][:, 1:]
    by_chance = 1 - np.square(np.bincount(codes) / len(codes)).sum()
    return bool(by_chance > MATERIAL and (codes[near] != codes[:, None]).mean() < MIXED * by_chance)


def periods(levels: pd.Series, year: pd.Series) -> pd.Series:
    """Number the years. Two share a number if a chain of ships or other levels links them."""
    counts = pd.crosstab(year, levels).drop(columns="", errors="ignore")
    enough = np.minimum(counts.sum(axis=1) / 5, counts.max(axis=1)).clip(1, LINKING_HAULS)
    fished = counts.ge(enough, axis=0).to_numpy(float)
    return pd.Series(connected_components(fished @ fished.T)[1], counts.index)


def unknown_factors(found: Sequence[Doubt], year: pd.Series, size: int) -> Floats:
    """Draw factors of mean 1 on an index, as (draw, year), for catchabilities that are unknown.

    They are measured from their mean over the hauls, whose `year` is given.
    """
    logs, rng = np.zeros((size, year.nunique())), np.random.default_rng(0)
    quantiles = UNKNOWN_SD * special.ndtri((np.arange(size) + 0.5) / size)
    for loadings in (each.loadings for each in found if each.loadings is not None):
        centred = (loadings - loadings.loc[year].mean()).fillna(0).to_numpy()
        logs += (centred @ rng.permuted(np.tile(quantiles, (centred.shape[1], 1)), axis=1)).T
    return np.asarray(np.exp(logs) / np.exp(logs).mean(axis=0))

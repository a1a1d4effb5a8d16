"""Warnings of an effort, position, length or catch that cannot belong with the rest."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesalk.data.species import find_max_length
from bayesalk.io.log import ReadingLog
from bayesalk.spatial.geography import EARTH_RADIUS_KM, longitudes_around, on_globe

EFFORT_RATIO = 10
"""Real tows reach a ninth of the usual effort. A slipped digit makes it a tenth."""

POSITION_RATIO, POSITION_KM = 3, 200
MANY_PLACES = 50
LENGTH_RATIO = 3
CATCH_RATIO = 100


def beyond_gap(values: pd.Series, ratio: float, step: float = 0) -> pd.Series:
    """Mark the values above a gap in the upper half, where one is `ratio` times the one before."""
    upper = np.sort(values.dropna().to_numpy(float))
    upper = upper[max(len(upper) - 1, 0) // 2 :]
    is_gap = (upper[1:] > ratio * upper[:-1]) & (np.diff(upper) > step)
    return values >= upper[1:][is_gap].min(initial=np.inf)


def warn_of_hauls(hauls: pd.DataFrame, log: ReadingLog) -> None:
    """Compare each haul's effort and position with those of the others."""
    if hauls.empty:
        return
    ratio = hauls["effort"] / hauls["effort"].quantile(0.5, interpolation="higher")
    odd = ratio[np.maximum(ratio, 1 / ratio) >= EFFORT_RATIO - 1e-9]
    if len(odd):
        log.warn(
            hauls.loc[odd.index],
            "haul",
            f"the effort is far from the others': haul {odd.index[0]} has {odd.iloc[0]:.3g} times "
            "the median",
            "The catch is divided by it, so a wrong unit can decide the index. Check the value.",
        )
    if len(far := stray_hauls(hauls)):
        log.warn(
            hauls.loc[far.index],
            "haul",
            f"the position is far from the others: {named_strays(far)}",
            "It can misplace the haul and distort the model key. Check its sign and order.",
        )


def stray_hauls(hauls: pd.DataFrame) -> pd.Series:
    """Return the hauls whose ``lat`` and ``lon`` lie apart, with their km from the survey's middle.

    They are those beyond a gap in the distances from the middle, or in a survey of many places,
    in the distances from each position to its third nearest. The furthest comes first.
    """
    placed = hauls[["lat", "lon"]].dropna().astype(float)
    if len(placed) < 5:
        return pd.Series(dtype=float)
    points = on_globe(placed["lat"], placed["lon"])
    middle = np.median(points, axis=0)
    cosine = points @ middle / (EARTH_RADIUS_KM * np.linalg.norm(middle))
    km = pd.Series(EARTH_RADIUS_KM * np.arccos(cosine.clip(-1, 1)), placed.index)
    is_stray = beyond_gap(km, POSITION_RATIO, POSITION_KM).to_numpy()
    if len(places := np.unique(points, axis=0)) >= MANY_PLACES:
        apart = pd.Series(KDTree(places).query(points, [4])[0][:, 0])
        is_stray = is_stray | beyond_gap(apart, POSITION_RATIO, POSITION_KM / 2).to_numpy()
    return km[is_stray].sort_values(ascending=False)


def named_strays(km: pd.Series) -> str:
    """Name the first few of `stray_hauls` in a clause."""
    others = ", ".join(map(str, km.index[1:5])) + " and others" * (len(km) > 5)
    return (
        f"haul {km.index[0]} lies {km.iloc[0]:,.0f} km from the middle of the survey"
        + f" (see also {others})" * (len(km) > 1)
    )


def repeated_hauls(hauls: pd.DataFrame, columns: Iterable[Hashable]) -> pd.Series:
    """Mark the hauls with the position of an earlier one, and its values in `columns` too."""
    place = {"lat": hauls["lat"].round(5), "lon": longitudes_around(hauls["lon"], 180).round(5)}
    return hauls[list(dict.fromkeys(columns))].assign(**place).duplicated() & hauls["lat"].notna()


def warn_of_lengths(catch: pd.DataFrame, fish: pd.DataFrame, species: str, log: ReadingLog) -> None:
    """Look for lengths in another unit: past the species' greatest, or apart from all others."""
    middles = [rows["length"] + rows["width"] / 2 for rows in (catch, fish)]
    both = pd.concat(middles, keys=["catch row", "aged fish"])
    is_odd = both > 1.25 * find_max_length(species)
    if len(both) > 9:
        # A stray juvenile or two can be far shorter than the rest.
        is_short = beyond_gap(1 / both, LENGTH_RATIO)
        is_short = is_short if is_short.sum() > 2 else beyond_gap(1 / both, 2 * LENGTH_RATIO)
        is_odd |= beyond_gap(both, LENGTH_RATIO) | is_short
    effect = "Such fish get the wrong age. Check the unit of length."
    for record, rows in {"catch row": catch, "aged fish": fish}.items():
        if len(odd := rows[is_odd[both.index.get_level_values(0) == record].to_numpy()]):
            first = odd.iloc[0]
            what = f"haul {first['haul']} has a fish of {first['length']:g} cm"
            log.warn(odd, record, f"the length cannot belong with the rest: {what}", effect)
    if min(map(len, middles)) > 9 and not is_odd.any():
        caught, aged = (middle.median() for middle in middles)
        if not 1 / 6 < aged / caught < 6:
            what = f"the median length is {aged:g} cm, and that of the catch is {caught:g} cm"
            log.warn(fish, "aged fish", what, effect)


def warn_of_weights(fish: pd.DataFrame, log: ReadingLog) -> None:
    """Look for weights in another unit. Fulton's condition factor is about 1, and 0.1 in eels."""
    weighed = fish.dropna(subset="weight")
    condition = 1e5 * weighed["weight"] / (weighed["length"] + weighed["width"] / 2) ** 3
    if len(weighed) and not 0.02 < condition.median() < 20:
        log.warn(
            weighed,
            "sampled fish",
            f"the weight is {condition.median():.3g} times what is usual for the length",
            "Biomass is wrong by that factor. Check the unit, or for plain tables set weight_unit.",
        )


def warn_of_catch(catch: pd.DataFrame, log: ReadingLog) -> None:
    """Look for a haul whose number of fish dwarfs that of every other."""
    totals = catch.groupby("haul")["count"].sum()
    if len(totals) > 4 and len(odd := totals[beyond_gap(totals, CATCH_RATIO)]):
        rows = catch[catch["haul"].isin(odd.index)].sort_values("count").groupby("haul").tail(1)
        log.warn(
            rows,
            "haul",
            f"the catch is over {CATCH_RATIO} times any other: haul {odd.index[0]} has "
            f"{odd.iloc[0]:,.0f} fish",
            "It decides the index. Check its numbers and raising factors.",
        )

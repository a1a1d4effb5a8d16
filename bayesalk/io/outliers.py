"""An effort, position, length or catch that cannot belong with the rest, and rows given twice."""

from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesalk.data.species import find_max_length
from bayesalk.errors import warn
from bayesalk.io.log import PLACE, ReadingLog
from bayesalk.io.matching import copies
from bayesalk.spatial.geography import (
    Projection,
    distances_km,
    longitudes_around,
    on_globe,
    rectangles_at,
)

EFFORT_RATIO = 10
"""Real tows reach a ninth of the usual effort. A slipped digit makes it a tenth."""

POSITION_RATIO, POSITION_KM = 3, 200
FEW, MANY_PLACES = 3, 50
LENGTH_RATIO = 3
CATCH_RATIO = 100


def beyond_gap(values: pd.Series, ratio: float, step: float = 0) -> pd.Series:
    """Mark the values above a gap in the upper half, where one is `ratio` times the one before."""
    upper = np.sort(values.dropna().to_numpy(float))
    upper = upper[max(len(upper) - 1, 0) // 2 :]
    is_gap = (upper[1:] > ratio * upper[:-1]) & (np.diff(upper) > step)
    return values >= upper[1:][is_gap].min(initial=np.inf)


def warn_of_effort(hauls: pd.DataFrame, log: ReadingLog) -> None:
    """Compare each haul's effort with that of the others."""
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


def without_strays(
    hauls: pd.DataFrame, fish: pd.DataFrame, log: ReadingLog
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Move a few stray hauls, and their fish, to the middle of their stratum's other hauls.

    One with no stratum is left with no position. A remote stratum or rectangle stays as it is.
    """
    others = fish[~fish["haul"].isin(hauls.index)].drop_duplicates("haul").set_index("haul")
    places = pd.concat([each for each in (hauls, others) if len(each)] or [hauls])
    places = places.dropna(subset=["lat", "lon"])
    far = stray_hauls(places).combine_first(_mirrored(places)).sort_values(ascending=False)
    sound, moves = places.drop(far.index), {}
    for name, haul in places.loc[
        far.index if len(far) <= FEW + len(places) / 20 else []
    ].iterrows():
        mates = sound[sound["stratum"] == haul["stratum"]]
        if pd.isna(haul["stratum"]):
            moves[name] = np.nan, np.nan
        elif len(mates) and rectangles_at([haul["lat"]], [haul["lon"]]) != haul["substratum"]:
            nearer = mates[mates["substratum"] == haul["substratum"]]
            moves[name] = _middle(nearer if len(nearer) else mates)
    effects = {
        True: "That position is not used: the haul is put in the middle of its stratum, if it has "
        "one, and is otherwise left out.",
        False: "It can misplace the haul and distort the model key.",
    }
    for is_moved, km in far.groupby(far.index.isin(moves)):
        what = f"the position is far from the others: {named_strays(km)}"
        effect = f"{effects[bool(is_moved)]} Check its sign and order."
        log.warn(places.loc[km.index], "haul", what, effect)
    hauls, fish = hauls.copy(), fish.copy()
    for name, position in moves.items():
        hauls.loc[hauls.index == name, ["lat", "lon"]] = position
        fish.loc[fish["haul"] == name, ["lat", "lon"]] = position
    return hauls, fish


def _middle(places: pd.DataFrame) -> tuple[float, float]:
    lon = longitudes_around(places["lon"], Projection.around(places["lat"], places["lon"]).lon)
    middle = float(longitudes_around(np.median(lon), 180 * (places["lon"].min() >= 0)))
    return float(places["lat"].median()), middle


def _km_from(middle: tuple[float, float], places: pd.DataFrame) -> pd.Series:
    km = distances_km(np.array([middle]), np.array([places["lat"], places["lon"]], float).T)
    return pd.Series(km[0], places.index)


def _mirrored(places: pd.DataFrame) -> pd.Series:
    """Return the hauls that lie apart from their stratum, but in it if east and west change."""
    names = []
    for _, own in places[["lat", "lon"]].groupby(places["stratum"]):
        km = _km_from(middle := _middle(own), own)
        if len(own) > 4 and (is_far := beyond_gap(km, 2, POSITION_KM)).any():
            mirrored = _km_from(middle, own[is_far].assign(lon=-own["lon"]))
            names += mirrored.index[mirrored <= 1.5 * km[~is_far].max()].tolist()
    return _km_from(_middle(places), places.loc[names]) if names else pd.Series(dtype=float)


def stray_hauls(hauls: pd.DataFrame) -> pd.Series:
    """Return the hauls whose ``lat`` and ``lon`` lie apart, with their km from the survey's middle.

    They are those beyond a gap in the distances from the middle, or in a survey of many places,
    in the distances from each position to its third nearest. The furthest comes first.
    """
    placed = hauls[["lat", "lon"]].dropna().astype(float)
    if len(placed) < 5:
        return pd.Series(dtype=float)
    points, km = on_globe(placed["lat"], placed["lon"]), _km_from(_middle(placed), placed)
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


def warn_of_repeats(
    hauls: pd.DataFrame, catch: pd.DataFrame, fish: pd.DataFrame, log: ReadingLog
) -> None:
    """Look for a haul that stands under two names, and for aged fish that stand twice."""
    rows = pd.util.hash_pandas_object(catch[["length", "count"]], index=False) % 2**32
    of_catch = rows.groupby(catch["haul"]).agg(["sum", "size"]).reindex(hauls.index, fill_value=0)
    tows = hauls.reindex(columns=["lat", "lon", "effort", "gear", "day_of_year", "time_of_day"])
    is_timed = tows[["day_of_year", "time_of_day"]].notna().all(axis=1)
    is_repeat = repeated_hauls(tows.assign(catch=of_catch["sum"]), [*tows, "catch"])
    if len(twice := hauls[is_repeat & (is_timed | (of_catch["size"] > FEW))]):
        what = f"another haul has the same position, effort and catch: haul {twice.index[0]}"
        effect = "Both count, which makes the standard error too small. If they are one, keep one."
        log.warn(twice, "haul", what, effect)
    _warn_of_copies(fish, log)


def warn_of_fish(fish: pd.DataFrame) -> None:
    """Look for stray hauls and for copies in a table of fish that is fitted as it stands."""
    if len(far := stray_hauls(fish.drop_duplicates("haul").set_index("haul"))):
        warn(f"In the table of fish, {named_strays(far)}. That distorts the key, so check it.")
    _warn_of_copies(fish.reset_index(drop=True).drop(columns=PLACE, errors="ignore"), ReadingLog())


def _warn_of_copies(fish: pd.DataFrame, log: ReadingLog) -> None:
    if len(twice := fish[_is_copied(fish)]):
        what = f"every fish of the haul stands twice or more, as in haul {twice['haul'].iloc[0]}"
        effect = "All count, which makes the key too certain. If they are copies, keep one."
        log.warn(twice, "sampled fish", what, effect)


def _is_copied(fish: pd.DataFrame) -> pd.Series:
    """Mark the fish of hauls whose sample stands twice or more.

    A quota of two to a length class gives pairs too, so a haul needs several lengths at which
    fish differ, or several weights, or the second copy must follow the whole of the first.
    """
    is_copy = fish.drop(columns=PLACE, errors="ignore").duplicated()
    distinct = fish[~is_copy].reindex(columns=["haul", "length", "weight"])
    telling = distinct.duplicated(["haul", "length"]) | distinct["weight"].notna()
    follows = is_copy.groupby(fish["haul"]).cummax().eq(is_copy).groupby(fish["haul"]).all()
    telling |= distinct["haul"].isin(follows.index[follows])
    evidence = fish["haul"].map(telling.groupby(distinct["haul"]).sum()).astype(float)
    return (copies(fish, ["haul"]) > 1) & (evidence > FEW)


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

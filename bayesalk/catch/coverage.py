"""What the hauls' positions say: which columns belong to a place, and where no one fished."""

from typing import Literal

import numpy as np
import pandas as pd
from scipy.spatial import KDTree, distance

from bayesalk._utils.arrays import Ints
from bayesalk.spatial.box import Box

CELLS_ACROSS = 15
"""No cell of a default grid is wider than the region's longer side over this."""
LEAST_CHANGE, LEAST_T = 0.2, 5
"""A column changes between years if it does by so many of its sds, and so many standard errors."""
MISSED_HAULS = 7
"""A gap is a circle with no haul where a year would have so many. Chance leaves one in 1,000."""
PROBES = 1500


def lattice(places: pd.DataFrame, within: pd.Series | None = None) -> Ints:
    """Number the squares that hold the places. Each group of `within` has squares of its own."""
    box = Box.around(places)
    km, side = pd.DataFrame(box.km(places)), max(2 * max(box.extent_km), 1) / CELLS_ACROSS
    group = np.zeros(len(km), int) if within is None else pd.factorize(within, sort=True)[0]
    squares = ((km - km.groupby(group).transform("min")) // side).assign(group=group)
    return np.asarray(squares.groupby(["group", 0, 1]).ngroup())


def varies_by(
    hauls: pd.DataFrame, column: str, is_factor: bool
) -> Literal["place", "year", "haul"]:
    """Tell whether a column stays the same at a place, changes between years, or is mere scatter.

    Each haul is compared with the nearest of its own year, and with the nearest of another year if
    that is no further off. A column of the place agrees with the second at least as well.
    """
    hauls = hauls[hauls[column].notna() & (hauls[column] != "")]
    km, year = Box.around(hauls).km(hauls), hauls["year"].to_numpy()
    values = (pd.get_dummies(hauls[column]) if is_factor else hauls[[column]]).to_numpy(float)
    values = values / (np.sqrt(values.var(axis=0).sum()) or 1)
    if column == "depth" or not np.ptp(year):
        return "place"
    across, within, has_shifted = [], [], False
    for each in np.unique(year):
        own, others = np.flatnonzero(year == each), np.flatnonzero(year != each)
        to_own, in_own = KDTree(km[own]).query(km[own], [min(2, len(own))])
        to_other, in_other = KDTree(km[others]).query(km[own])
        is_near = to_other <= to_own[:, 0]
        across.append(gaps := (values[own] - values[others[in_other]])[is_near])
        within.append((values[own] - values[own[in_own[:, 0]]])[is_near])
        if len(gaps) >= LEAST_T:
            least = np.maximum(LEAST_T * gaps.std(axis=0, ddof=1) / len(gaps) ** 0.5, LEAST_CHANGE)
            has_shifted |= (np.abs(gaps.mean(axis=0)) > least).any()
    pairs = max(sum(map(len, across)), 1)
    between, inside = (np.square(np.vstack(each)).sum() / pairs for each in (across, within))
    if has_shifted or between > 2 * inside + LEAST_CHANGE**2:
        return "year"
    return "place" if between < 1 else "haul"


def unfished_shares(hauls: pd.DataFrame) -> pd.Series:
    """Return the share of the region that each year did not fish.

    It is that of the substrata without a haul. Without substrata, or where no year fishes nearly
    all of them, it is that of the gaps between the year's hauls.
    """
    share = hauls.groupby("substratum")["grid_weight"].sum() / hauls["grid_weight"].sum()
    fished = hauls.groupby("year")["substratum"].agg(lambda own: share[own.unique()].sum())
    if fished.max() > 0.8 and (hauls["substratum"] != lattice(hauls).astype(str)).any():
        return 1 - fished
    probes = np.random.default_rng(0).permutation(len(hauls))[:PROBES]
    km, weight = Box.around(hauls).km(hauls), hauls["grid_weight"].to_numpy()[probes]
    apart = distance.cdist(km[probes], km[probes])
    for year, own in hauls.groupby("year").indices.items():
        in_circle = apart < KDTree(km[own]).query(km[probes])[0][:, None]
        is_gap = in_circle.mean(axis=1) * len(own) >= MISSED_HAULS
        fished[year] = 1 - weight @ in_circle[is_gap].any(axis=0) / weight.sum()
    return 1 - fished

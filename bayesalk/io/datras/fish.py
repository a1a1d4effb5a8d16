"""The sampled fish of CA records, and where each was caught."""

from functools import cache

import numpy as np
import pandas as pd

from bayesalk.data.design import Design, north_sea
from bayesalk.data.survey import BIOLOGY
from bayesalk.io.log import PLACE, ReadingLog, refuse
from bayesalk.spatial.geography import rectangle_centre

MAX_FISH_PER_ROW = 10_000
_AREA_TYPE_RECTANGLE, _AREA_TYPE_ROUNDFISH = 0, 2
OF_GEAR = ["country", "gear", "ship"]
MEASURED = ["distance", "speed", "wing_spread", "door_spread"]
OF_HAUL = ["depth", "day_of_year", "time_of_day", *MEASURED]


def rectangle_centres(codes: pd.Series) -> pd.DataFrame:
    """Return the ``lat`` and ``lon`` of some rectangles, with NaN for any other code."""
    centres = np.array([*map(cache(rectangle_centre), codes.tolist())]).reshape(-1, 2)
    return pd.DataFrame(centres, codes.index, ["lat", "lon"])


def with_counts(ca: pd.DataFrame, log: ReadingLog) -> pd.DataFrame:
    """Give each CA row its number of fish, and mark the ages that are lower bounds."""
    refuse(
        ca,
        ca["count"] > MAX_FISH_PER_ROW,
        f"one CA row counts over {MAX_FISH_PER_ROW:,} fish. Check CANoAtLngt",
    )
    uncounted = ~(ca["count"] >= 0)
    log.note(
        ca[uncounted & ca["age"].notna()],
        "CA row",
        "a missing number counts as one fish",
        "None, unless the row stood for several.",
    )
    return ca.assign(count=ca["count"].mask(uncounted, 1), or_older=ca["plus_group"] == "+")


def _roundfish_areas(design: Design) -> list[str]:
    """Return the strata that are roundfish areas. A design's own stratum 1 need not be area 1."""
    standard = north_sea().strata
    return [
        name
        for name, stratum in design.strata.items()
        if name in standard and set(stratum.substrata) & set(standard[name].substrata)
    ]


def placed(
    fish: pd.DataFrame, hauls: pd.DataFrame, design: Design, log: ReadingLog
) -> pd.DataFrame:
    """Give each fish the place of its haul, or else the place that its AreaCode names.

    AreaCode also overrules an invalid haul that lies elsewhere, as old dummy hauls do.
    """
    of_haul = hauls.reindex(fish["haul"]).set_axis(fish.index)
    haul_stratum = design.strata_of(
        of_haul["substratum"], of_haul["lat"], of_haul["lon"], of_haul["depth"]
    )
    named = fish["area_code"].where(fish["area_type"] == _AREA_TYPE_RECTANGLE, "")
    centres = rectangle_centres(named)
    area = fish["area_code"].map({name: design.joined(name) for name in _roundfish_areas(design)})
    is_area = (fish["area_type"] == _AREA_TYPE_ROUNDFISH) & area.notna()
    code_stratum = design.strata_of(named, centres["lat"], centres["lon"]).mask(is_area, area)
    has_code = is_area | centres["lat"].notna()
    in_rectangle = (named != "") & (named == of_haul["substratum"])
    agrees = in_rectangle | (is_area & (area == haul_stratum))
    by_code = has_code & ~agrees & ~of_haul["validity"].isin(design.haul_validity)
    log.note(
        fish[by_code & fish["age"].notna()],
        "aged fish",
        "AreaCode gives the place, for lack of a haul",
        "The area key uses them all, and the model key those that a rectangle places.",
    )
    return fish[
        ["length", "width", "age", "or_older", "count", *OF_GEAR, *BIOLOGY, "maturity", *PLACE]
    ].assign(
        haul=fish["haul"].mask(by_code, fish["haul"] + "@" + fish["area_code"]),
        stratum=haul_stratum.mask(by_code, code_stratum),
        **of_haul[["lat", "lon"]].mask(by_code, centres, axis=0),
        **of_haul[OF_HAUL],
    )

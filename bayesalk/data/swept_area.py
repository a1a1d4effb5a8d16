"""The area that each haul swept, with missing distances and spreads filled in."""

import numpy as np
import pandas as pd

from bayesalk.errors import InputError, require_choice, require_number
from bayesalk.spatial.geography import NAUTICAL_MILE_KM

METRES = {"m": 1.0, "km": 1000.0, "nautical mile": 1000 * NAUTICAL_MILE_KM}
_ALIASES = {"metre": "m", "meter": "m", "kilometre": "km", "kilometer": "km"}
_ALIASES |= dict.fromkeys(["nm", "nmi"], "nautical mile")
_MANY_HAULS = 10
_NUMBERS = ["effort", "depth", "distance", "speed", "wing_spread", "door_spread"]


def swept_area(
    hauls: pd.DataFrame, effort_unit: str, spread: str | float, title: str
) -> pd.DataFrame:
    """See `Survey.swept_area`."""
    hauls = pd.DataFrame(
        {
            **{name: hauls.get(name, "") for name in ("ship", "gear")},
            **hauls.reindex(columns=_NUMBERS)
            .apply(pd.to_numeric, errors="coerce")
            .where(lambda x: x > 0),
            "gear_factor": hauls.get("gear_factor", 1.0),
        }
    )
    unit = effort_unit.lower().removesuffix("s")
    if unit in ("km2", "km²"):
        km2 = hauls["effort"] * hauls["gear_factor"]
        return pd.DataFrame({"km2": km2, "distance": np.nan, "spread": np.nan}).assign(
            distance_filled=False, spread_filled=False
        )
    if isinstance(spread, str):
        require_choice("spread", spread, ["wing", "door"])
        measured, width = hauls[f"{spread}_spread"], _spread(hauls, f"{spread}_spread")
    else:
        require_number("spread", spread, above=True)
        measured, width = hauls["effort"] * np.nan, spread / hauls["gear_factor"]
    given, distance = _distance(hauls, _ALIASES.get(unit, unit))
    if width.isna().any():
        raise InputError(
            f"{title}: no haul has a {spread} spread. Use the other spread, or give one in metres."
        )
    if not distance.median() > 20:
        raise InputError(
            f"{title}: the hauls have no distance in metres, nor a speed and a duration. Add the "
            "column distance, or set distance_unit."
        )
    return pd.DataFrame(
        {
            "km2": distance * width / 1e6,
            "distance": distance,
            "spread": width,
            "distance_filled": distance != given,
            "spread_filled": width != measured,
        }
    )


def _distance(hauls: pd.DataFrame, unit: str) -> tuple[pd.Series, pd.Series]:
    """Return the distance in metres as given, and with its gaps and gross errors filled."""
    effort = hauls["effort"] * hauls["gear_factor"]
    if unit in METRES:
        return effort * METRES[unit], effort * METRES[unit]
    given, logged = hauls["distance"], hauls["speed"] * METRES["nautical mile"]
    logged = logged if unit == "hour" else logged * np.nan
    rates = logged.fillna(given / effort)
    usual = rates.groupby(hauls["ship"]).transform("median").fillna(_median(rates))
    expected = effort * logged.where(_is_near(logged, usual, 2), usual)
    return given, given.where(_is_near(given, expected, 2), expected)


def _spread(hauls: pd.DataFrame, column: str) -> pd.Series:
    """Fill the gaps with a line in log depth for each gear, moved to the level of each ship."""
    width, by_gear = hauls[column], hauls.groupby("gear")
    width = width.where(_is_near(width, by_gear[column].transform("median"), 3))
    # One value on every haul of a ship is nominal, and yields to what other ships measured.
    of_ship = width.groupby([hauls["gear"], hauls["ship"]])
    is_nominal = (of_ship.transform("nunique") == 1) & (of_ship.transform("count") >= _MANY_HAULS)
    measured = width.mask(is_nominal).groupby(hauls["gear"])
    usual = measured.transform("median").where(measured.transform("count") >= _MANY_HAULS)
    width = width.mask(is_nominal & usual.notna() & ~_is_near(width, usual, 1.25))
    log_depth = np.log(hauls["depth"].fillna(_median(hauls["depth"])).fillna(1))
    # A gear that was never measured takes the others' median, scaled by its calibration.
    expected = _median(width * hauls["gear_factor"]) / hauls["gear_factor"]
    for names in by_gear.groups.values():
        if len(known := width[names].dropna()):
            x, y = log_depth[known.index], np.log(known)
            has_slope = len(known) >= _MANY_HAULS and x.nunique() > 1
            slope = np.polyfit(x, y, 1)[0] if has_slope else 0.0
            level = (y - slope * x).reindex(names)
            level = level.groupby(hauls["ship"]).transform("median").fillna(level.median())
            expected[names] = np.exp(level + slope * log_depth[names].clip(x.min(), x.max()))
    return width.fillna(expected)


def _median(values: pd.Series) -> float:
    return float(values.median()) if values.count() else np.nan


def _is_near(values: pd.Series, expected: pd.Series, factor: float) -> pd.Series:
    return (values / expected).between(1 / factor, factor)

"""From DATRAS records to plain tables, and which hauls count in them."""

from functools import cache

import pandas as pd

from bayesalk.data.design import Design, SpeciesSettings, north_sea
from bayesalk.data.species import Species
from bayesalk.io.biology import with_maturity, with_sex
from bayesalk.io.datras.catch import (
    SPECVAL_WITH_LENGTHS,
    check_repeats,
    raised_catch,
    with_known_haul,
)
from bayesalk.io.datras.fields import HAUL_KEY
from bayesalk.io.datras.fish import (
    MEASURED,
    OF_GEAR,
    OF_HAUL,
    placed,
    rectangle_centres,
    with_counts,
)
from bayesalk.io.datras.records import Records
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, ReadingLog, refuse
from bayesalk.io.matching import refuse_stacked, with_matched_hauls
from bayesalk.io.outliers import stray_hauls
from bayesalk.io.tables import Tables, sampled_fish
from bayesalk.spatial.geography import longitudes_around, rectangles_at

MAX_LENGTH_CM = 1000


# By LngtCode: the cm in one unit of LngtClass, and the width of a class in cm.
_UNIT_CM = {".": 0.1, "0": 0.1, "1": 1.0, "2": 1.0, "5": 1.0}
_WIDTH_CM = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}


_DATA_TYPES = ["R", "S", "P", "C"]
# BycSpecRecCode 0 is no list and 3 to 5 are closed lists, each with the group that it holds.
_CLOSED_LISTS = {0: "none", 3: "gadoid", 4: "flatfish", 5: "various"}
_HAULS_AS_EVIDENCE = 3

_NO_OXYGEN = "N"
_WITHOUT_ZEROS = (
    "These stations had no oxygen and so no fish, and the index is too high without them. To count "
    "them as zeros, add N to the design's haul_validity."
)


def to_tables(
    records: Records, design: Design, species: Species, log: ReadingLog, limits: Limits
) -> Tables:
    """Interpret the records of one species, year and quarter."""
    all_hauls = _all_hauls(records.hh, design, log)
    hl = with_matched_hauls(_with_lengths(records.hl), all_hauls.index, log)
    check_repeats(hl, all_hauls, log)
    hl["count"] = hl["count"].mask(hl["count"].isna() & (hl["total"] == 0), 0)
    hl = with_known_haul(
        hl, all_hauls[all_hauls["validity"].isin(design.haul_validity)], all_hauls.index, log
    )

    is_valid = all_hauls["validity"].isin(design.haul_validity)
    hauls, by_design = all_hauls, "None, since the design does not count such hauls."
    for code in sorted(set(hauls["validity"]) - set(design.haul_validity)):
        effect = _WITHOUT_ZEROS if code == _NO_OXYGEN else by_design
        hauls = log.drop(
            hauls, hauls["validity"] == code, "haul", f"HaulVal is {code or -9}", effect
        )
        if code == _NO_OXYGEN:
            log.warn_of_last()
    if design.gears:
        other = ~hauls["gear"].isin(design.gears)
        hauls = log.drop(hauls, other, "haul", "the gear is not among the design's", by_design)
    # A station without oxygen is a true zero, though no trawl was shot. Any effort gives that 0.
    unfished = (hauls["validity"] == _NO_OXYGEN) & ~hauls.index.isin(
        hl.loc[hl["count"] > 0, "haul"]
    )
    hauls = hauls.assign(minutes=hauls["minutes"].mask(unfished, 30))
    hauls = _looked_for(hauls, hl, species, design, log)
    hauls = _hauls_that_count(hauls, hl, design.settings(species.name), log)
    if len(hauls) and not 3 <= (usual := hauls["minutes"].median()) <= 300:
        effect = "It is taken to be in minutes. If it is not, the index is wrong by that factor."
        log.warn(hauls, "haul", f"the median of HaulDur is {usual:g}", effect)
    log.warn(
        hauls[hauls["lacks_catch"] & (hauls["validity"] != _NO_OXYGEN)],
        "haul",
        "there is no HL row of any species",
        "Each counts as a zero, so the index is too low if their rows are missing.",
    )
    catch, kilograms = raised_catch(hl[hl["haul"].isin(hauls.index)], hauls, log)

    ca = with_matched_hauls(_with_lengths(records.ca), all_hauls.index, log)
    refuse_stacked(ca, ["haul"], all_hauls[all_hauls["is_repeated"]].reset_index())
    ca = with_sex(with_counts(ca, log), {}, "fish", log).assign(
        weight=ca["grams"].where(ca["grams"] > 0) / 1000
    )
    fish = sampled_fish(with_maturity(ca, design.maturity, log), log, limits)
    if design.ages_from == "valid-hauls":
        from_valid = fish["haul"].isin(all_hauls.index[is_valid])
        log.drop(fish, ~from_valid & fish["age"].notna(), "fish", "not from a valid haul")
        fish = fish[from_valid]
    hauls = hauls.assign(effort=hauls["minutes"] / 60, catch_weight=kilograms)
    return Tables(
        hauls[["substratum", "lat", "lon", "effort", *OF_GEAR, *OF_HAUL, "catch_weight", *PLACE]],
        catch,
        placed(fish, all_hauls, design, log),
    )


def rectangles(hh: pd.DataFrame) -> pd.Series:
    """Return each haul's StatRec, or where it has none the rectangle of its position."""
    at_position = pd.Series(rectangles_at(hh["lat"], hh["lon"]), hh.index, object)
    # R reads 43D5 as a number too, which is then recovered as 43E5.
    is_lost = (hh["rectangle"] == "") | (
        hh["rectangle"].replace("E", "D", regex=True) == at_position
    )
    return hh["rectangle"].mask(is_lost, at_position)


def _haul_names(rows: pd.DataFrame) -> pd.Series:
    parts = zip(*(rows[name].tolist() for name in HAUL_KEY), strict=True)
    name = cache(lambda key: ":".join(map(str, key)))
    return pd.Series([*map(name, parts)], rows.index, object, "haul")


def _all_hauls(hh: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
    refuse(
        hh,
        (hh["lat"].abs() > 90) | ~hh["lon"].fillna(0).between(-180, 360),
        "the position is not on the globe. Give ShootLat and ShootLong in decimal degrees",
    )
    hauls = hh.assign(substratum=rectangles(hh), lon=longitudes_around(hh["lon"]))
    hauls = hauls.set_axis(pd.Index(_haul_names(hh)))
    log.note(
        hauls[hauls["substratum"] != hauls["rectangle"]],
        "haul",
        "StatRec is missing, and follows from the position",
        "None, if the position is right.",
    )

    hauls[["lat", "lon"]] = _positions(hauls, design, log)
    date = pd.to_datetime(hauls[["year", "month", "day"]], errors="coerce")
    # TimeShot is hhmm, from which a spreadsheet takes the leading zeros or makes hh:mm:ss.
    clock = (
        hauls["time"]
        .replace(r"^(\d\d?)$", r"00\1", regex=True)
        .str.extract(r"^(\d\d?):?([0-5]\d)(?::\d\d)?$")
        .astype(float)
    )
    hours = (clock[0] + clock[1] / 60).where(lambda hours: hours <= 24) % 24
    log.note(
        hauls[hours.isna() & (hauls["time"] != "")],
        "haul",
        "TimeShot is no time of day, and counts as missing",
        "None, unless a model uses the time of day.",
    )
    measured = hauls[MEASURED].where(hauls[MEASURED] > 0)
    return hauls.assign(day_of_year=date.dt.day_of_year, time_of_day=hours, **measured)


def _positions(hauls: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
    """Put the rectangle's centre in the place of a position that is missing or plainly wrong."""
    given, centres = hauls[["lat", "lon"]], rectangle_centres(hauls["substratum"])
    lat, lon = given["lat"], given["lon"]

    def is_astray(north: pd.Series, east: pd.Series) -> pd.Series:
        return ((north - centres["lat"]).abs() > 0.75) | ((east - centres["lon"]).abs() > 1.5)

    # -9 is a longitude only near a rectangle that lies there. Elsewhere it means no value.
    unplaced = given.isna().any(axis=1) | ((lon == -9) & ((centres["lon"] + 9).abs() > 1.5))
    log.note(
        hauls[unplaced & centres["lat"].notna()],
        "haul",
        "the position is missing, and the rectangle's centre is used",
        "A slight one on the haul and model keys, and none on the total over ages.",
    )
    astray, is_valid = is_astray(lat, lon) & ~unplaced, hauls["validity"].isin(design.haul_validity)
    is_mirrored = (rectangles_at(lat, -lon) == hauls["substratum"]) | ~is_astray(lon, lat)
    is_stray = hauls.index.isin(stray_hauls(given[~unplaced]).index)
    is_wrong = astray & (is_mirrored | is_stray | (lat <= 0))
    what = "the position lies more than a rectangle away from StatRec"
    for report, rows in ((log.warn, is_wrong & is_valid), (log.note, is_wrong & ~is_valid)):
        report(
            hauls[rows],
            "haul",
            f"{what} and is plainly wrong, so the rectangle's centre is used: haul {rows.idxmax()}",
            "That is of little effect if StatRec is right. Check the position's signs and order.",
        )
    log.warn(
        hauls[astray & ~is_wrong & is_valid],
        "haul",
        f"{what}; the index follows StatRec, and the key follows the position",
        "One of the two is wrong, so the catch may count in the wrong area.",
    )
    return given.mask(unplaced | is_wrong, centres, axis=0)


def _with_lengths(rows: pd.DataFrame) -> pd.DataFrame:
    """Add each row's haul, and its length class in cm, which is NaN where it is unknown."""
    length = rows["length_class"] * rows["length_code"].map(_UNIT_CM).astype(float)
    refuse(
        rows,
        length > MAX_LENGTH_CM,
        f"the length is over {MAX_LENGTH_CM} cm. Check LngtClass and LngtCode",
    )
    return rows.assign(
        haul=_haul_names(rows),
        length=length.where(length >= 0),
        width=rows["length_code"].map(_WIDTH_CM).astype(float),
    )


def _looked_for(
    hauls: pd.DataFrame, hl: pd.DataFrame, species: Species, design: Design, log: ReadingLog
) -> pd.DataFrame:
    """Keep the hauls that recorded the species.

    The code alone decides. To keep a haul because it has catch would drop only zeros.
    """
    standard = design.standard_species or north_sea().standard_species
    codes, code = standard.codes(species.name) if standard else [], hauls["standard_species"]
    closed = [number for number, group in _CLOSED_LISTS.items() if group != species.group]
    unrecorded, field = hauls["bycatch_species"].isin(closed), "BycSpecRecCode"
    has_catch = hauls.index.isin(hl.loc[hl["count"] > 0, "haul"])
    evidence = hauls[unrecorded & has_catch & (code == 1)]
    if not codes and not design.standard_species and len(evidence) >= _HAULS_AS_EVIDENCE:
        codes = [1]
        log.note(
            evidence,
            "haul",
            f"{species.name} was measured though {field} does not cover it, so it is taken to be "
            "a standard species",
            "The index is too low if it is not. List the design's standard_species.",
        )
    if codes:
        unrecorded, field = code.notna() & ~code.isin(codes), "StdSpecRecCode"
        log.note(
            hauls[code.isna()],
            "haul",
            f"{field} is missing, and is taken as 1",
            "The index is too low if they did not record the species.",
        )
    else:
        log.warn(
            evidence,
            "haul",
            f"{species.name} was measured though {field} does not cover it",
            "They are left out. If it is a standard species, add it to the design's "
            "standard_species.",
        )
    return log.drop(hauls, unrecorded, "haul", f"by {field}, the species was not surely recorded")


def _hauls_that_count(
    hauls: pd.DataFrame, hl: pd.DataFrame, settings: SpeciesSettings, log: ReadingLog
) -> pd.DataFrame:
    """Keep the valid hauls whose catch at length of the species is known, zeros included."""

    def has(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(hauls.index.isin(rows["haul"]), hauls.index)

    usable = hl[hl["species_validity"].isin(SPECVAL_WITH_LENGTHS)]
    unknown = usable["length"].isna() | ~(usable["count"] >= 0) | (usable["sub_factor"] <= 0)
    by_category = usable.assign(
        is_counted=usable["count"] > 0,
        is_caught=(usable[["total", "grams", "sample_grams"]] > 0).any(axis=1),
    ).groupby(["haul", "category"])
    uncounted = by_category["is_caught"].any() & ~by_category["is_counted"].any()
    reasons = {
        "HaulDur is missing or zero": ~(hauls["minutes"] > 0),
        "not by day, and this species is indexed by day only": (hauls["day_night"] != "D")
        & settings.day_only,
        "the record of the species is invalid (SpecVal 0)": has(hl)
        & ~has(hl[hl["species_validity"] != 0]),
        "the species was caught, but SpecVal gives it no usable lengths": has(hl) & ~has(usable),
        "a catch row lacks a usable length, number or SubFactor": has(
            usable[unknown & (usable["count"] != 0)]
        ),
        "the catch has a weight or a total, but no numbers at length": has(
            uncounted[uncounted].reset_index()
        ),
        "DataType does not say how to raise the catch": has(usable)
        & ~hauls["data_type"].isin(_DATA_TYPES),
    }
    for why, unwanted in reasons.items():
        hauls = log.drop(hauls, unwanted[hauls.index], "haul", why)
    return hauls

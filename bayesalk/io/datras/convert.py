"""From DATRAS records to the hauls that count, their raised catch and the sampled fish."""

import numpy as np
import pandas as pd

from bayesalk.data.design import Design, SpeciesSettings, load_design
from bayesalk.data.species import Species
from bayesalk.io.datras.fields import HAUL_KEY
from bayesalk.io.datras.records import Records
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, ReadingLog, refuse
from bayesalk.io.tables import Tables, aged_fish
from bayesalk.spatial.geography import rectangle_at, rectangle_centre

MAX_LENGTH_CM = 1000
MAX_FISH_PER_ROW = 10_000

# By LngtCode: the cm in one unit of LngtClass, and the width of a class in cm.
_UNIT_CM = {".": 0.1, "0": 0.1, "1": 1.0, "2": 1.0, "5": 1.0}
_WIDTH_CM = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}

_SPECVAL_WITH_LENGTHS = [1, 2, 10]
_DATA_TYPES = ["R", "S", "P", "C"]
# The values of StdSpecRecCode under which a group of species was surely looked for.
_RECORDED_UNDER = {"roundfish": [1, 3], "pelagic": [1, 2], "standard": [1]}
_AREA_TYPE_RECTANGLE, _AREA_TYPE_ROUNDFISH = 0, 2
_NO_OXYGEN = "N"
_COVARIATES = ["country", "gear", "depth", "day_of_year"]


def to_tables(
    records: Records, design: Design, species: Species, log: ReadingLog, limits: Limits
) -> Tables:
    """Interpret the records of one species, year and quarter."""
    all_hauls = _all_hauls(records.hh, log)
    hl = _with_lengths(records.hl)
    _check_repeats(hl, all_hauls, log)
    hl["count"] = hl["count"].mask(hl["count"].isna() & (hl["total"] == 0), 0)
    orphans = ~hl["haul"].isin(all_hauls.index)
    effect = "If a haul's name differs between HH and HL, it counts as a zero: mend the name."
    hl = log.drop(hl, orphans, "catch row", "no HH record matches the haul", effect)
    if orphans.any():
        log.warn_of_last()

    is_valid = all_hauls["validity"].isin(design.haul_validity)
    hauls, by_design = all_hauls, "None, since the design does not count such hauls."
    for code in sorted(set(hauls["validity"]) - set(design.haul_validity)):
        hauls = log.drop(
            hauls, hauls["validity"] == code, "haul", f"HaulVal is {code or -9}", by_design
        )
    if design.gears:
        other = ~hauls["gear"].isin(design.gears)
        hauls = log.drop(hauls, other, "haul", "the gear is not among the design's", by_design)
    # A station without oxygen is a true zero, though no trawl was shot. Any effort gives that 0.
    unfished = (hauls["validity"] == _NO_OXYGEN) & ~hauls.index.isin(
        hl.loc[hl["count"] > 0, "haul"]
    )
    hauls = hauls.assign(minutes=hauls["minutes"].mask(unfished & ~(hauls["minutes"] > 0), 30))
    hauls = _looked_for(hauls, species, log)
    hauls = _hauls_that_count(hauls, hl, design.settings(species.name), log)
    log.warn(
        hauls[hauls["lacks_catch"] & (hauls["validity"] != _NO_OXYGEN)],
        "haul",
        "there is no HL row of any species",
        "Each counts as a zero, so the index is too low if their rows are missing.",
    )
    catch = _raised(hl[hl["haul"].isin(hauls.index)], hauls, log)

    fish = aged_fish(_counted(_with_lengths(records.ca), log), log, limits)
    if design.ages_from == "valid-hauls":
        from_valid = fish["haul"].isin(all_hauls.index[is_valid])
        fish = log.drop(fish, ~from_valid, "fish", "not from a valid haul")
    hauls = hauls.assign(effort=hauls["minutes"] / 60)
    return Tables(
        hauls[["substratum", "lat", "lon", "effort", *_COVARIATES, *PLACE]],
        catch,
        _placed(fish, all_hauls, design, log),
    )


def rectangles(hh: pd.DataFrame) -> pd.Series:
    """Return each haul's StatRec, or where it has none the rectangle of its position."""
    at_position = [rectangle_at(lat, lon) for lat, lon in zip(hh["lat"], hh["lon"], strict=True)]
    return hh["rectangle"].where(hh["rectangle"] != "", np.array(at_position, dtype=object))


def _haul_names(rows: pd.DataFrame) -> pd.Series:
    parts = zip(*(rows[name].tolist() for name in HAUL_KEY), strict=True)
    return pd.Series([":".join(map(str, key)) for key in parts], rows.index, object, "haul")


def _centres(codes: pd.Series) -> pd.DataFrame:
    centres = np.array([rectangle_centre(code) for code in codes]).reshape(-1, 2)
    return pd.DataFrame(centres, codes.index, ["lat", "lon"])


def _all_hauls(hh: pd.DataFrame, log: ReadingLog) -> pd.DataFrame:
    refuse(
        hh,
        (hh["lat"].abs() > 90) | (hh["lon"].abs() > 180),
        "the position is not on the globe. Give ShootLat and ShootLong in decimal degrees",
    )
    hauls = hh.assign(substratum=rectangles(hh)).set_axis(pd.Index(_haul_names(hh)))
    log.note(
        hauls[hauls["substratum"] != hauls["rectangle"]],
        "haul",
        "StatRec is missing, and follows from the position",
        "None, if the position is right.",
    )

    centres = _centres(hauls["substratum"])
    # -9 is a longitude only near a rectangle that lies there. Elsewhere it means no value.
    no_longitude = (hauls["lon"] == -9) & ((centres["lon"] + 9).abs() > 1.5)
    unplaced = hauls["lat"].isna() | hauls["lon"].isna() | no_longitude
    hauls.loc[unplaced, ["lat", "lon"]] = centres[unplaced]
    log.note(
        hauls[unplaced & centres["lat"].notna()],
        "haul",
        "the position is missing, and the rectangle's centre is used",
        "A slight one on the haul and model keys, and none on the total over ages.",
    )

    astray = ((hauls[["lat", "lon"]] - centres).abs() > [0.75, 1.5]).any(axis=1)
    log.note(
        hauls[astray],
        "haul",
        "the position lies more than a rectangle away from StatRec; the index follows StatRec, "
        "and the key follows the position",
        "One of the two is wrong, so the catch may count in the wrong area.",
    )
    date = pd.to_datetime(hauls[["year", "month", "day"]], errors="coerce")
    return hauls.assign(day_of_year=date.dt.day_of_year)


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


def _check_repeats(hl: pd.DataFrame, hauls: pd.DataFrame, log: ReadingLog) -> None:
    """Look for catch rows that are alike even in sex and category."""
    repeats = hl[hl.drop(columns=PLACE).duplicated() & (hl["count"] > 0)]
    refuse(
        repeats,
        repeats["haul"].isin(hauls.index[hauls["is_repeated"]]),
        "this row and its haul both stand twice, as when overlapping downloads are stacked. Give "
        "the downloads as separate files or DataFrames, and each haul will count once",
    )
    log.warn(
        repeats,
        "catch row",
        "an earlier row is just the same, and the two are added",
        "The index is too high if a row was entered twice.",
    )


def _looked_for(hauls: pd.DataFrame, species: Species, log: ReadingLog) -> pd.DataFrame:
    """Keep the hauls that recorded the species.

    The code alone decides. To keep a haul because it has catch would drop only zeros.
    """
    if species.group == "bycatch":
        unrecorded, field = hauls["bycatch_species"] == 0, "BycSpecRecCode"
    else:
        code, field = hauls["standard_species"], "StdSpecRecCode"
        unrecorded = code.notna() & ~code.isin(_RECORDED_UNDER[species.group])
        log.note(
            hauls[code.isna()],
            "haul",
            f"{field} is missing, and is taken as 1",
            "The index is too low if they did not record the species.",
        )
    return log.drop(hauls, unrecorded, "haul", f"by {field}, the species was not surely recorded")


def _hauls_that_count(
    hauls: pd.DataFrame, hl: pd.DataFrame, settings: SpeciesSettings, log: ReadingLog
) -> pd.DataFrame:
    """Keep the valid hauls whose catch at length of the species is known, zeros included."""

    def has(rows: pd.DataFrame) -> pd.Series:
        return pd.Series(hauls.index.isin(rows["haul"]), hauls.index)

    usable = hl[hl["species_validity"].isin(_SPECVAL_WITH_LENGTHS)]
    unknown = usable["length"].isna() | ~(usable["count"] >= 0) | (usable["sub_factor"] <= 0)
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
        "DataType does not say how to raise the catch": has(usable)
        & ~hauls["data_type"].isin(_DATA_TYPES),
    }
    for why, unwanted in reasons.items():
        hauls = log.drop(hauls, unwanted[hauls.index], "haul", why)
    return hauls


def _raised(hl: pd.DataFrame, hauls: pd.DataFrame, log: ReadingLog) -> pd.DataFrame:
    """Return the fish in the whole haul for each catch row."""
    other = ~hl["species_validity"].isin(_SPECVAL_WITH_LENGTHS)
    hl = log.drop(hl, other, "catch row", "SpecVal marks it unusable, beside rows that count")
    hl = hl[hl["count"] > 0]
    log.note(
        hl[hl["sub_factor"].isna()],
        "catch row",
        "a missing SubFactor counts as 1",
        "The index is too low if that catch was subsampled.",
    )
    # DataType C is already per hour, so it goes back to the haul's own duration.
    hours = (hauls["minutes"] / 60).where(hauls["data_type"] == "C", 1.0)
    count = hl["count"] * hl["sub_factor"].fillna(1) * hl["haul"].map(hours).astype(float)
    return hl[["haul", "length", "width", *PLACE]].assign(count=count)


def _counted(ca: pd.DataFrame, log: ReadingLog) -> pd.DataFrame:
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
    standard = load_design("ns-ibts").strata
    return [
        name
        for name, stratum in design.strata.items()
        if name in standard and set(stratum.substrata) & set(standard[name].substrata)
    ]


def _placed(
    fish: pd.DataFrame, hauls: pd.DataFrame, design: Design, log: ReadingLog
) -> pd.DataFrame:
    """Give each fish the place of its haul, or else the place that its AreaCode names.

    AreaCode also overrules an invalid haul that lies elsewhere, as old dummy hauls do.
    """
    of_haul = hauls.reindex(fish["haul"]).set_axis(fish.index)
    haul_stratum = design.strata_of(of_haul["substratum"], of_haul["lat"], of_haul["lon"])
    named = fish["area_code"].where(fish["area_type"] == _AREA_TYPE_RECTANGLE, "")
    centres = _centres(named)
    area = fish["area_code"].map({name: design.joined(name) for name in _roundfish_areas(design)})
    is_area = (fish["area_type"] == _AREA_TYPE_ROUNDFISH) & area.notna()
    code_stratum = design.strata_of(named, centres["lat"], centres["lon"]).mask(is_area, area)
    has_code = is_area | centres["lat"].notna()
    in_rectangle = (named != "") & (named == of_haul["substratum"])
    agrees = in_rectangle | (is_area & (area == haul_stratum))
    by_code = has_code & ~agrees & ~of_haul["validity"].isin(design.haul_validity)
    log.note(
        fish[by_code],
        "aged fish",
        "AreaCode gives the place, for lack of a haul",
        "The area key uses them all, and the model key those that a rectangle places.",
    )
    placed = fish[
        ["length", "width", "age", "or_older", "count", "country", "gear", *PLACE]
    ].assign(
        haul=fish["haul"].mask(by_code, fish["haul"] + "@" + fish["area_code"]),
        stratum=haul_stratum.mask(by_code, code_stratum),
        **of_haul[["lat", "lon"]].mask(by_code, centres, axis=0),
        **of_haul[["depth", "day_of_year"]],
    )
    nowhere = ~fish["haul"].isin(hauls.index) & ~has_code
    return log.drop(placed, nowhere, "fish", "neither a haul nor AreaCode gives a place")

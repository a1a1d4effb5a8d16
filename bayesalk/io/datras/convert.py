"""From DATRAS records to the hauls that count, their raised catch and the sampled fish."""

import numpy as np
import pandas as pd

from bayesalk.data.design import Design, SpeciesSettings, load_design
from bayesalk.data.species import Species
from bayesalk.data.survey import BIOLOGY
from bayesalk.io.biology import with_maturity, with_sex
from bayesalk.io.datras.fields import HAUL_KEY
from bayesalk.io.datras.records import Records
from bayesalk.io.limits import Limits
from bayesalk.io.log import PLACE, ReadingLog, refuse
from bayesalk.io.matching import refuse_lost_catch, with_matched_hauls
from bayesalk.io.tables import Tables, sampled_fish
from bayesalk.spatial.geography import rectangle_at, rectangle_centre

MAX_LENGTH_CM = 1000
MAX_FISH_PER_ROW = 10_000

# By LngtCode: the cm in one unit of LngtClass, and the width of a class in cm.
_UNIT_CM = {".": 0.1, "0": 0.1, "1": 1.0, "2": 1.0, "5": 1.0}
_WIDTH_CM = {".": 0.1, "0": 0.5, "1": 1.0, "2": 2.0, "5": 5.0}

_SPECVAL_WITH_LENGTHS = [1, 2, 10]
_TOTAL_RATIO = 5
_DATA_TYPES = ["R", "S", "P", "C"]
# BycSpecRecCode 0 is no list and 3 to 5 are closed lists, each with the group that it holds.
_CLOSED_LISTS = {0: "none", 3: "gadoid", 4: "flatfish", 5: "various"}
_HAULS_AS_EVIDENCE = 3
_AREA_TYPE_RECTANGLE, _AREA_TYPE_ROUNDFISH = 0, 2
_NO_OXYGEN = "N"
_WITHOUT_ZEROS = (
    "These stations had no oxygen and so no fish, and the index is too high without them. To count "
    "them as zeros, add N to the design's haul_validity."
)
_OF_GEAR = ["country", "gear", "ship"]
_MEASURED = ["distance", "speed", "wing_spread", "door_spread"]
_OF_HAUL = ["depth", "day_of_year", "time_of_day", *_MEASURED]


def to_tables(
    records: Records, design: Design, species: Species, log: ReadingLog, limits: Limits
) -> Tables:
    """Interpret the records of one species, year and quarter."""
    all_hauls = _all_hauls(records.hh, design, log)
    hl = with_matched_hauls(_with_lengths(records.hl), all_hauls.index, log)
    _check_repeats(hl, all_hauls, log)
    hl["count"] = hl["count"].mask(hl["count"].isna() & (hl["total"] == 0), 0)
    hl = _with_known_haul(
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
    catch, kilograms = _raised(hl[hl["haul"].isin(hauls.index)], hauls, log)

    ca = with_matched_hauls(_with_lengths(records.ca), all_hauls.index, log)
    ca = with_sex(_counted(ca, log), {}, "fish", log).assign(
        weight=ca["grams"].where(ca["grams"] > 0) / 1000
    )
    fish = sampled_fish(with_maturity(ca, design.maturity, log), log, limits)
    if design.ages_from == "valid-hauls":
        from_valid = fish["haul"].isin(all_hauls.index[is_valid])
        log.drop(fish, ~from_valid & fish["age"].notna(), "fish", "not from a valid haul")
        fish = fish[from_valid]
    hauls = hauls.assign(effort=hauls["minutes"] / 60, catch_weight=kilograms)
    return Tables(
        hauls[["substratum", "lat", "lon", "effort", *_OF_GEAR, *_OF_HAUL, "catch_weight", *PLACE]],
        catch,
        _placed(fish, all_hauls, design, log),
    )


def rectangles(hh: pd.DataFrame) -> pd.Series:
    """Return each haul's StatRec, or where it has none the rectangle of its position."""
    found = [rectangle_at(lat, lon) for lat, lon in zip(hh["lat"], hh["lon"], strict=True)]
    at_position = pd.Series(found, hh.index, object)
    # R reads 43D5 as a number too, which is then recovered as 43E5.
    is_lost = (hh["rectangle"] == "") | (
        hh["rectangle"].replace("E", "D", regex=True) == at_position
    )
    return hh["rectangle"].mask(is_lost, at_position)


def _haul_names(rows: pd.DataFrame) -> pd.Series:
    parts = zip(*(rows[name].tolist() for name in HAUL_KEY), strict=True)
    return pd.Series([":".join(map(str, key)) for key in parts], rows.index, object, "haul")


def _centres(codes: pd.Series) -> pd.DataFrame:
    centres = np.array([rectangle_centre(code) for code in codes]).reshape(-1, 2)
    return pd.DataFrame(centres, codes.index, ["lat", "lon"])


def _all_hauls(hh: pd.DataFrame, design: Design, log: ReadingLog) -> pd.DataFrame:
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
    log.warn(
        hauls[astray & hauls["validity"].isin(design.haul_validity)],
        "haul",
        "the position lies more than a rectangle away from StatRec; the index follows StatRec, "
        "and the key follows the position",
        "One of the two is wrong, so the catch may count in the wrong area.",
    )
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
    measured = hauls[_MEASURED].where(hauls[_MEASURED] > 0)
    return hauls.assign(day_of_year=date.dt.day_of_year, time_of_day=hours, **measured)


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


def _with_known_haul(
    hl: pd.DataFrame, valid: pd.DataFrame, names: pd.Index, log: ReadingLog
) -> pd.DataFrame:
    """Leave out the catch of hauls that HH lacks, unless a valid haul may have lost it."""
    is_unmatched = ~hl["haul"].isin(names)
    lost = hl[is_unmatched & (hl[["count", "total", "grams"]] > 0).any(axis=1)]
    empty = valid[~valid.index.isin(hl["haul"])]
    refuse_lost_catch(lost, empty[empty["species_caught"] == 0])
    # A name that several species share is that of a whole haul, which is not one with other rows.
    refuse_lost_catch(lost[lost["species_caught"] == 1], empty)
    hl = log.drop(hl, is_unmatched, "catch row", "no HH record matches the haul")
    if is_unmatched.any():
        log.warn_of_last()
    return hl


def _looked_for(
    hauls: pd.DataFrame, hl: pd.DataFrame, species: Species, design: Design, log: ReadingLog
) -> pd.DataFrame:
    """Keep the hauls that recorded the species.

    The code alone decides. To keep a haul because it has catch would drop only zeros.
    """
    standard = design.standard_species or load_design("ns-ibts").standard_species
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

    usable = hl[hl["species_validity"].isin(_SPECVAL_WITH_LENGTHS)]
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


def _raised(
    hl: pd.DataFrame, hauls: pd.DataFrame, log: ReadingLog
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the fish in the whole haul for each catch row, and each haul's weighed catch in kg."""
    other = ~hl["species_validity"].isin(_SPECVAL_WITH_LENGTHS)
    hl = log.drop(hl, other, "catch row", "SpecVal marks it unusable, beside rows that count")
    hl = hl[hl["count"] > 0]
    log.note(
        hl[hl["sub_factor"].isna()],
        "catch row",
        "a missing SubFactor counts as 1",
        "The index is too low if that catch was subsampled.",
    )
    _check_raising(hl, log)
    # DataType C is already per hour, so it goes back to the haul's own duration.
    hours = (hauls["minutes"] / 60).where(hauls["data_type"] == "C", 1.0)
    count = hl["count"] * hl["sub_factor"].fillna(1) * hl["haul"].map(hours).astype(float)
    catch = hl[["haul", "length", "width", "sex", *PLACE]].assign(count=count)
    return with_sex(catch, {}, "catch row", log), _weighed(hl, hauls.index, log) * hours


def _weighed(hl: pd.DataFrame, hauls: pd.Index, log: ReadingLog) -> pd.Series:
    """Sum CatCatchWgt to kg by haul. The sum is missing if a part of the catch was not weighed."""
    parts = hl.sort_values("grams", ascending=False).drop_duplicates(["haul", "category", "sex"])
    grams = parts["grams"].where(parts["grams"] > 0)
    is_repeat = parts.duplicated(["haul", "grams"]) & grams.notna()
    log.note(
        parts[is_repeat].drop_duplicates("haul"),
        "haul",
        "several sexes or categories give the same catch weight, which counts once",
        "None on the index. The weighed catch is too low if each really weighed that much.",
    )
    kilograms = grams[~is_repeat].groupby(parts["haul"]).sum() / 1000
    return kilograms.reindex(hauls, fill_value=0.0).mask(hauls.isin(parts["haul"][grams.isna()]))


def _check_raising(hl: pd.DataFrame, log: ReadingLog) -> None:
    """Warn of a SubFactor below 1, and of one that the haul's own totals contradict."""
    hl = hl.assign(raised=hl["count"] * hl["sub_factor"].fillna(1))
    raised = hl.groupby(["haul", "category", "sex"])["raised"].transform("sum")
    of_haul = hl.groupby("haul")["raised"].transform("sum")
    # TotalNo is that of a category and sex in some countries, and of the whole haul in others.
    total = hl["total"].where(hl["total"] > 0)
    is_off = (raised > _TOTAL_RATIO * total) | (of_haul < total / _TOTAL_RATIO)
    problems = {
        "SubFactor is below 1": hl["sub_factor"] < 1,
        f"the raised numbers are over {_TOTAL_RATIO} times more or fewer than TotalNo": is_off,
    }
    for problem, is_odd in problems.items():
        if len(odd := hl[is_odd].drop_duplicates("haul")):
            first = f"haul {odd['haul'].iloc[0]} has SubFactor {odd['sub_factor'].iloc[0]:g}"
            effect = "The index follows HLNoAtLngt times SubFactor. Check both."
            log.warn(odd, "haul", f"{problem}: {first}", effect)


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
    haul_stratum = design.strata_of(
        of_haul["substratum"], of_haul["lat"], of_haul["lon"], of_haul["depth"]
    )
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
        fish[by_code & fish["age"].notna()],
        "aged fish",
        "AreaCode gives the place, for lack of a haul",
        "The area key uses them all, and the model key those that a rectangle places.",
    )
    return fish[
        ["length", "width", "age", "or_older", "count", *_OF_GEAR, *BIOLOGY, "maturity", *PLACE]
    ].assign(
        haul=fish["haul"].mask(by_code, fish["haul"] + "@" + fish["area_code"]),
        stratum=haul_stratum.mask(by_code, code_stratum),
        **of_haul[["lat", "lon"]].mask(by_code, centres, axis=0),
        **of_haul[_OF_HAUL],
    )

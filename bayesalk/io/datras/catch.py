"""The catch of HL records, raised to the whole haul."""

import pandas as pd

from bayesalk.io.biology import with_sex
from bayesalk.io.log import PLACE, ReadingLog
from bayesalk.io.matching import refuse_lost_catch, refuse_stacked

SPECVAL_WITH_LENGTHS = [1, 2, 10]
_TOTAL_RATIO = 5


def check_repeats(hl: pd.DataFrame, hauls: pd.DataFrame, log: ReadingLog) -> None:
    """Look for catch rows that are alike even in sex and category."""
    caught = hl[hl["count"] > 0]
    refuse_stacked(caught, ["haul"], hauls[hauls["is_repeated"]].reset_index())
    log.warn(
        caught[caught.drop(columns=PLACE).duplicated()],
        "catch row",
        "an earlier row is just the same, and the two are added",
        "The index is too high if a row was entered twice.",
    )


def with_known_haul(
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


def raised_catch(
    hl: pd.DataFrame, hauls: pd.DataFrame, log: ReadingLog
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the fish in the whole haul for each catch row, and each haul's weighed catch in kg."""
    other = ~hl["species_validity"].isin(SPECVAL_WITH_LENGTHS)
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
    part = ["haul", "category", "sex"]
    parts = hl.sort_values("grams", ascending=False).drop_duplicates([*part, "grams"])
    parts = parts[(parts["grams"] > 0) | ~parts.duplicated(part)]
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
    raised = hl.groupby(["haul", "category", "sex", "total"], dropna=False)["raised"].transform(
        "sum"
    )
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

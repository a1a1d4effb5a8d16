"""What a reader of an index should know, in sentences. Cautions are also issued as warnings."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.notes import Note
from bayesalk._utils.output import figure
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import counted
from bayesalk.index.intervals import ratio
from bayesalk.index.result import IndexResult
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.base import SurveyKey

FEW_DEGREES_OF_FREEDOM = 2
NOTABLE_SHARE = 0.01
DOMINANT_SHARE = 0.25
"""A haul or rectangle dominates if it gives more of an index than this, and twice its weight."""


def of_design(
    key: SurveyKey, design: HaulWeights, bootstrap: str | None, is_rebuilt: bool
) -> list[str]:
    """Describe the gaps in the survey, and what was done about each.

    `is_rebuilt` tells whether each replicate had the key built anew from its otoliths.
    """
    resampling = _resampling(bootstrap, key, is_rebuilt) if bootstrap else ()
    # A key that other years share has notes of its own on what it borrows.
    unaged = () if key.shared_fit else _unaged(key.survey, design)
    lone = _lone_hauls(bootstrap, design) if bootstrap else ()
    return [*_unfished(key.survey, design), *unaged, *lone, *resampling]


def of_hauls(survey: Survey, design: HaulWeights, bootstrap: str | None) -> list[str]:
    """Describe those of the gaps that bear on an index with no key."""
    return [*_unfished(survey, design), *(_lone_hauls(bootstrap, design) if bootstrap else ())]


def of_part(result: IndexResult, cpue: Floats, design: HaulWeights, replicates: int) -> list[str]:
    """Describe what bears on the index of one region and sex, or of all."""
    is_plain = replicates and result.bootstrap != "rescaled"
    return [*_dominant(result, cpue, design), *(_off_centre(result) if is_plain else ())]


def by_area(result: IndexResult, key: SurveyKey, replicates: int) -> list[str]:
    """Name the ages whose index is weak within a stratum."""
    return [*_weak_rows(result, key, replicates, of_strata=True)]


def cautions(result: IndexResult, key: SurveyKey, replicates: int) -> list[str]:
    """Name the ages whose index over all areas is weak."""
    if (result.summary()["index"] == 0).all():
        return ["Nothing was caught, so the index is 0 at every age."]
    return [*_weak_rows(result, key, replicates, of_strata=False)]


def pooled_ages(survey: Survey, ages: Ages, read: pd.Series | None = None) -> list[Note]:
    """Tell if the youngest age holds younger fish, by the survey's otoliths or by others `read`.

    The note is a mere remark unless they are over 1% of that age's otoliths or of its catch.
    """
    fish, youngest = survey.fish, ages.youngest
    read = fish["age"] if read is None else read
    younger, in_group = int((read < youngest).sum()), (read <= youngest).sum()
    if not younger:
        return []
    caught = pd.Series(HaulWeights.of(survey).weight @ survey.cpue, survey.lengths)
    raised = fish["length"].map(caught / fish["length"].value_counts())
    share = ratio(raised[fish["age"] < youngest].sum(), raised[fish["age"] <= youngest].sum())
    is_notable = survey.cpue.any() and max(share, younger / in_group) > NOTABLE_SHARE
    of_catch = f", for about {share:.0%} of its catch" if share > NOTABLE_SHARE else ""
    text = (
        f"Age {youngest} stands for {youngest} and younger: {younger} of its {in_group} aged fish "
        f"were read as younger{of_catch}. To part them, lower the youngest age. An export can then "
        "leave the younger ages out."
    )
    return [Note(text, "pooled ages" if is_notable else "remark")]


def _dominant(result: IndexResult, cpue: Floats, design: HaulWeights) -> Iterator[str]:
    """Name a haul or rectangle that gives much of an age's index, with the index without it."""
    survey, index = result.survey, design.weight @ cpue
    hauls, shares = survey.hauls, ratio(design.weight[:, None] * cpue, index)
    ages: dict[tuple[int, ...], list[int]] = {}
    for age, share in enumerate(shares.T):
        haul = share.argmax()
        rectangle = np.bincount(design.substratum, share).argmax()
        members = np.flatnonzero(design.substratum == rectangle)
        # A substratum that is all of its stratum is no single place.
        is_place = len(members) < np.count_nonzero(design.stratum == design.stratum[members[0]])
        for group in [np.array([haul]), *[members] * int(is_place)]:
            weight = design.weight[group].sum() / design.weight.sum()
            if share[group].sum() > max(DOMINANT_SHARE, 2 * weight):
                ages.setdefault(tuple(group), []).append(age)
                break
    for positions, own in ages.items():
        others = np.isin(np.arange(len(hauls)), positions, invert=True)
        rest = HaulWeights.of(survey, others)
        if result.subset.region is not None:
            rest = rest.within(design.weight[others] > 0)
        without = rest.weight @ cpue[others]
        name, place = hauls.index[positions[0]], hauls["substratum"].iloc[positions[0]]
        source = f"Haul {name} in {place}" if len(positions) == 1 else f"Rectangle {place}"
        listed = ", ".join(
            f"{shares[~others, k].sum():.0%} at age {result.ages.labels[k]}" for k in own
        )
        changes = ", ".join(f"{figure(without[k])} in place of {figure(index[k])}" for k in own)
        yield f"{source} gives much of the index: {listed}. Without it, the index is {changes}."


def _unfished(survey: Survey, design: HaulWeights) -> Iterator[str]:
    unfished = [name for name in survey.design.km2 if name not in design.areas]
    if unfished and not survey.design.index_area:
        yield (
            f"No haul counts in area {', '.join(unfished)}, so the index covers "
            f"{design.fished:.0%} of the design's area."
        )


def _unaged(survey: Survey, design: HaulWeights) -> Iterator[str]:
    fish, with_catch = survey.fish, survey.hauls.loc[survey.cpue.any(axis=1), "stratum"]
    unaged = set(with_catch) - set(fish["stratum"])
    if unaged:
        yield (
            f"No fish were aged in area {', '.join(a for a in survey.design.km2 if a in unaged)}, "
            "so the ages of the catch there are borrowed from other areas."
        )
    at_length = pd.Series(design.weight @ survey.cpue, survey.lengths)
    shortest, longest = fish["length"].min(), fish["length"].max()
    beyond = at_length[(at_length.index < shortest) | (at_length.index > longest)].sum()
    if beyond > NOTABLE_SHARE * at_length.sum():
        yield (
            f"{beyond / at_length.sum():.0%} of the catch lies outside the lengths that were aged, "
            f"{shortest:g} to {longest:g} cm, where the key is extrapolated."
        )


def _lone_hauls(bootstrap: str, design: HaulWeights) -> Iterator[str]:
    single = np.flatnonzero(np.bincount(design.stratum, design.weight > 0) == 1)
    if lone := int(np.isin(design.stratum[design.lone], single, invert=True).sum()):
        treatment = {
            "rescaled": "To estimate the variance, such a rectangle is joined to a neighbour",
            "naive": "The variance within such a rectangle is left out",
        }.get(bootstrap, "The bootstrap replaces such a haul at random by others from its area")
        have = "has" if lone == 1 else "have"
        yield f"{counted(lone, 'rectangle')} {have} only one haul. {treatment}."
    if len(single):
        assumed = "as large as its index" if bootstrap == "rescaled" else "0 between hauls"
        yield (
            f"Area {', '.join(design.strata[k] for k in single)} has one haul, so its standard "
            f"error cannot be estimated, and is taken to be {assumed}."
        )


def _resampling(bootstrap: str, key: SurveyKey, is_rebuilt: bool) -> Iterator[str]:
    if bootstrap in ("rescaled", "stratified", "hierarchical") and is_rebuilt:
        cells = key.otoliths
        if pooled := int(cells.counts[cells.is_pooled].sum()):
            yield (
                f"The true haul of {counted(pooled, 'aged fish')} is not known, so they are "
                "resampled one by one. That understates the key's error where fish school."
            )
    if key.by_haul and is_rebuilt:
        yield (
            "With this key, most of the error in each haul's own ages shows as variation between "
            "hauls, so the key's share of the variance is a lower bound."
        )


def _off_centre(result: IndexResult) -> Iterator[str]:
    table, replicates = result.summary(), result.replicates.to_numpy()[:, 0]
    shift = np.abs(replicates.mean(axis=0) - table["index"])
    is_off = shift > (0.25 + 3 / np.sqrt(len(replicates))) * table["se"] + 1e-9 * table["index"]
    if is_off.any():
        yield (
            f"At {_where(table[is_off], False)}, this bootstrap's replicates are not centred on "
            "the index, so its interval is doubtful."
        )


def _weak_rows(
    result: IndexResult, key: SurveyKey, replicates: int, of_strata: bool
) -> Iterator[str]:
    table = result.summary(by_area=True)
    if replicates:
        table["df"] = result.precision(by_area=True)["df"]
    table = table[(table["area"] != "all") == of_strata]
    is_zero = table["index"] == 0
    unread = table["age"].isin(np.array(result.ages.labels)[~key.otoliths.counts.any(axis=0)])
    sentences = {
        "No fish was found at {}, so the index is 0 there, which does not prove absence.": is_zero,
        "No fish was read at {}, so the index there rests on assumptions alone.": unread
        & ~is_zero
        & (not of_strata and not key.shared_fit),
    }
    if replicates:
        sentences |= {
            "At {}, the replicates do not vary, so the standard error of 0 says nothing.": ~is_zero
            & (table["se"] <= 1e-9 * table["index"]),
            "At {}, the variance comes from two or three hauls, so the standard error and the "
            "interval are themselves very uncertain.": table["df"] < FEW_DEGREES_OF_FREEDOM,
        }
    for sentence, rows in sentences.items():
        if rows.any():
            yield sentence.format(_where(table[rows], of_strata))


def _where(rows: pd.DataFrame, of_strata: bool) -> str:
    ages = rows.groupby("area", sort=False)["age"].agg(", ".join)
    return "; ".join(
        f"age {each} in area {area}" if of_strata else f"age {each}" for area, each in ages.items()
    )

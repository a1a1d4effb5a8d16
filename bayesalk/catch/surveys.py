"""The hauls of surveys, of any quarters and programmes, as the data of one catch model."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesalk.catch.catchability import is_effort
from bayesalk.catch.coverage import lattice
from bayesalk.catch.families import FAMILIES
from bayesalk.catch.hauls import (
    EXPOSURE,
    Hauls,
    Origin,
    checked,
    mean_by_substratum,
    response_names,
    with_weights,
)
from bayesalk.catch.spec import CatchEffect, CatchSpec
from bayesalk.catch.tables import numbers
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, holding_warnings, listed
from bayesalk.index.pooled import pooled_interval
from bayesalk.index.quantity import KM2, Quantity, unit_of
from bayesalk.index.weights import HaulWeights
from bayesalk.io.text import folded
from bayesalk.lgm.formula import Offset
from bayesalk.series.catch_at_age import AgedCatch, notes_of
from bayesalk.series.recipe import as_surveys
from bayesalk.spatial.geography import rectangle_centre

UNAGED = "each_age"
"""The response that stands in for the ages until the keys have been fitted."""


def _programme(survey: Survey) -> str:
    own = survey.hauls.get("survey", pd.Series())
    return str(own.iloc[0]) if own.nunique() == 1 else survey.programme or survey.design.name


def _share_a_design(surveys: Sequence[Survey]) -> bool:
    """Whether the surveys are the years and quarters of one programme, with one set of strata."""
    first = surveys[0].design
    return (
        len({each.title for each in surveys}) == len(surveys)
        and len({each.programme for each in surveys} - {""}) < 2
        and all(each.design.name == first.name for each in surveys)
        and all({*each.hauls["stratum"]} <= {*first.km2} for each in surveys)
    )


def programmes(surveys: Survey | Sequence[Survey]) -> list[list[Survey]]:
    """Check the surveys of one species. Return those of each programme, in order of time."""
    given = [surveys] if isinstance(surveys, Survey) else surveys
    if not isinstance(given, list | tuple):
        raise InputError(
            f"Got a {type(surveys).__name__}. Give the surveys from read_surveys, or a DataFrame "
            "with a row per haul."
        )
    if not given or not all(isinstance(each, Survey) for each in given):
        raise InputError("Give a survey from read_survey, or one list of them from read_surveys.")
    if len(species := sorted({each.species for each in given})) > 1:
        raise InputError(f"The surveys are of {' and '.join(species)}. Give one species at a time.")
    if len({each.quarter is None for each in given}) > 1:
        raise InputError("Only some of the surveys have a quarter. Give every table of hauls one.")
    ordered, groups = sorted(given, key=lambda each: (each.year, each.quarter)), defaultdict(list)
    if _share_a_design(ordered):
        return [ordered]
    for survey in ordered:
        groups[_programme(survey)].append(survey)
    try:
        return [as_surveys(own) for _, own in sorted(groups.items())]
    except InputError as error:
        hint = "If the two are of different programmes, name those in the hauls' column survey."
        raise InputError(f"{error} {hint}") from None


def with_catchabilities(spec: CatchSpec, groups: Sequence[Sequence[Survey]]) -> CatchSpec:
    """Give a named model a catchability for each quarter and programme, and for their gears."""
    quarters = {each.quarter for own in groups for each in own}
    names = ["quarter"] * (len(quarters) > 1) + ["survey", "gear"] * (len(groups) > 1)
    if spec.formula or not names:
        return spec
    factor = CatchEffect(effect="factor", optional=True)
    added = {name: factor for name in names if name not in spec.effects}
    return spec.model_copy(update={"catchability": spec.catchability | added})


def haul_table(surveys: Sequence[Survey], spec: CatchSpec, quantity: Quantity) -> pd.DataFrame:
    """Return the surveys' hauls without their catch, with the columns that a formula may read."""
    read, tables, names = {*map(folded, spec.columns)}, [], [*map(_programme, surveys)]
    for survey, name in zip(surveys, names, strict=True):
        with holding_warnings():
            hauls = quantity.rescaled(survey).hauls
        own, added = survey.hauls, {}
        if len(set(names)) > 1 or "survey" in read:
            added["survey"] = pd.Series(name, own.index)
        if "duration" in read and survey.effort_unit == "hour":
            added["duration"] = own["effort"] * own.get("gear_factor", 1.0)
        if "sweptkm2" in read and "swept_km2" not in own:
            added["swept_km2"] = survey.swept_area(quantity.spread or "wing")["km2"]
        hauls = hauls.assign(**{k: values for k, values in added.items() if k not in hauls})
        first = {"species": survey.species, "year": survey.year, "quarter": survey.quarter}
        hauls = hauls.rename_axis("haul").reset_index().assign(**first)
        tables.append(hauls[[*first, *(column for column in hauls if column not in first)]])
    return pd.concat(tables, ignore_index=True)


def _offsets(spec: CatchSpec) -> list[Offset]:
    return [item for item in spec.formulas()[1].items if isinstance(item, Offset)]


def before_ageing(whole: pd.DataFrame, spec: CatchSpec) -> tuple[pd.DataFrame, CatchSpec]:
    """Check a `haul_table`, and return it with the specification as it applies."""
    read = {name for offset in _offsets(spec) for name in offset.columns}
    if not (efforts := sorted(filter(is_effort, read))) and read:
        raise InputError(
            "With an offset, the surveys' catch is that of the whole haul, so the offset must hold "
            "the effort. Add offset(log(effort)), or that of duration or swept_km2."
        )
    if len(efforts) > 1:
        raise InputError(f"The offsets read {listed(efforts)}, which are each an effort. Keep one.")
    if FAMILIES[spec.family].is_count:
        raise InputError(f"{spec.family} is for counts, and a catch at age is none. Give another.")
    table = whole.dropna(subset=["lat", "lon"]).assign(**{UNAGED: 1.0})
    with holding_warnings():
        return checked(table, [UNAGED], spec)[:2]


def from_surveys(
    whole: pd.DataFrame,
    catches: Sequence[AgedCatch],
    response: str | Sequence[str] | None,
    spec: CatchSpec,
) -> Hauls:
    """Return the hauls of aged surveys, whose `haul_table` is `whole`.

    With an offset, the responses and their errors are the catch of the whole haul.
    """
    first, surveys = catches[0], [each.survey for each in catches]
    labels, notes = _common_ages(catches)
    responses = response_names(list(labels) if response is None else response)
    if taken := [name for name in labels if name in whole]:
        raise InputError(f"{first.survey.title}: the hauls have a column {taken[0]!r}. Rename it.")
    cpue = pd.concat([pd.DataFrame(each.cpue, columns=each.columns) for each in catches])
    for name in responses:
        numbers(cpue[[*labels]], name, "hauls", may_lack=True)
    chosen = [[each.columns.index(name) for name in responses] for each in catches]
    errors = [each.errors[..., own] for each, own in zip(catches, chosen, strict=True)]
    effort = whole[["effort"]].to_numpy() if _offsets(spec) else np.ones((len(whole), 1))
    whole = whole.assign(
        **dict(zip(responses, (cpue[responses].to_numpy() * effort).T, strict=True))
    )
    if first.sex:
        whole.insert(3, "sex", first.sex)
    if has_design := _share_a_design(surveys):
        quarters = whole.groupby("year")["quarter"].transform("nunique").clip(lower=1)
        weights = np.concatenate([HaulWeights.of(survey).weight for survey in surveys])
        whole["design_weight"] = weights / quarters
        whole["grid_weight"] = HaulWeights.of(first.survey, hauls=whole).weight
    is_placed = whole[["lat", "lon"]].notna().all(axis=1).to_numpy()
    if not is_placed.all():
        notes.append(
            f"Left out {counted(int((~is_placed).sum()), 'haul')} with no position, the first "
            f"being {whole['haul'][~is_placed].iloc[0]}."
        )
    table, _, filled = checked(whole[is_placed], responses, spec)
    if has_design:
        scale = np.ones(len(whole))
        if EXPOSURE in table:
            scale[is_placed] = table["effort"] / table[EXPOSURE]
            scale[~is_placed] = np.median(scale[is_placed])
        scales = np.split(scale, np.cumsum([len(each.cpue) for each in catches])[:-1])
        design_based = pd.concat(map(_design_based, catches, scales), ignore_index=True)
        design_based = design_based[design_based["response"].isin(responses)]
    else:
        table = _without_a_design(table, notes)
        design_based = mean_by_substratum(table, responses)
    quarter = first.survey.quarter if len({each.quarter for each in surveys}) == 1 else None
    if quarter or not first.survey.quarter:
        design_based = design_based.drop(columns="quarter", errors="ignore")
    failed: dict[str, list[str]] = defaultdict(list)
    for each in (each for each in catches if each.failed_checks):
        failed[each.survey.title] += each.failed_checks
    unit, keys = _unit(first, spec), listed(dict.fromkeys(each.key for each in catches))
    ages = {name: labels[name] for name in responses}
    return Hauls(
        table,
        responses,
        design_based.reset_index(drop=True),
        (np.concatenate(errors, axis=1) * effort).astype("float32")[:, is_placed],
        Origin(first.survey.species, quarter, unit, keys, ages, first.sex),
        [*notes, *filled, *_of_offsets(table, surveys, spec), *notes_of(catches)],
        dict(failed),
    )


def _common_ages(catches: Sequence[AgedCatch]) -> tuple[dict[str, str], list[str]]:
    """Return the label of each age that all surveys have, by its column, and a note on the rest."""
    oldest = max(catches, key=lambda each: each.ages.youngest)
    require_one_plus_group([(each.survey, each.ages.plus) for each in catches])
    labels = dict(zip(oldest.columns, oldest.ages.labels, strict=True))
    if not (others := sorted({name for each in catches for name in each.columns} - {*labels})):
        return labels, []
    return labels, [
        f"The model leaves out {listed(others)}, which {oldest.survey.title} does not have. Model "
        "the surveys that have it apart."
    ]


def require_one_plus_group(pairs: Sequence[tuple[Survey, int]]) -> None:
    """Refuse surveys whose plus groups differ, as their oldest ages would not be the same fish."""
    (low, least), (high, most) = (pick(pairs, key=lambda pair: pair[1]) for pick in (min, max))
    if least < most:
        raise InputError(
            f"The plus group is {least} for {low.title} of {_programme(low)}, but {most} for "
            f"{high.title} of {_programme(high)}. Give ages, such as (0, {least})."
        )


def _without_a_design(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Weight the hauls of several designs by their rectangles, or else by squares."""
    names = table["substratum"].unique()
    is_known = not np.isnan([rectangle_centre(name)[0] for name in names]).any()
    notes.append(
        f"The surveys share no design, so the default grid and the design-based index give each "
        f"fished {'rectangle' if is_known else 'square'} the same weight. Give a grid of the "
        "stock's area."
    )
    substratum = table["substratum"] if is_known else lattice(table).astype(str)
    return with_weights(
        table.assign(stratum="", substratum=substratum), pd.Series(1.0, table.index)
    )


def _unit(catch: AgedCatch, spec: CatchSpec) -> str:
    """Return the unit of a catch at an offset of 0."""
    own, offset = catch.survey.effort_unit, " + ".join(str(each.x) for each in _offsets(spec))
    known = {"": own, "log(effort)": own, "log(swept_km2)": KM2}
    known |= {} if "duration" in catch.survey.hauls else {"log(duration)": "hour"}
    return unit_of(catch.quantity, known.get(offset.lower(), f"unit of exp({offset})"))


def _of_offsets(table: pd.DataFrame, surveys: Sequence[Survey], spec: CatchSpec) -> Iterator[str]:
    """Yield what a user of an offset should know about the effort."""
    read = {name for offset in _offsets(spec) for name in offset.columns}
    if read and "effort" not in read and any(each.design.gear_factors for each in surveys):
        yield (
            "The design's gear_factors are part of effort, and not of this offset. So only a term "
            "for gear calibrates the gears."
        )
    if "swept_km2" in spec.columns:
        yield (
            "Unless the hauls give swept_km2, its gaps are filled as Survey.swept_area tells, and "
            "the intervals take them as known."
        )


def _design_based(catch: AgedCatch, scale: np.ndarray) -> pd.DataFrame:
    """Return one survey's index, with the pooled interval and the key's error.

    Each haul's `scale` turns its catch per unit of effort into that at an offset of 0.
    """
    survey, design = catch.survey, HaulWeights.of(catch.survey)
    cpue, of_key = catch.cpue * scale[:, None], ((design.weight * scale) @ catch.errors).var(axis=0)
    table = pd.DataFrame(
        {"year": survey.year, "quarter": survey.quarter, "response": catch.columns}
    )
    table["index"] = design.weight @ cpue
    if np.count_nonzero(design.weight) < 2:
        return table.assign(se=np.nan, lower=np.nan, upper=np.nan)
    key_sd = np.tile(np.sqrt(of_key), (len(design.areas), 1))
    effort = survey.hauls["effort"].to_numpy() / scale
    lower, upper = pooled_interval(design, cpue, effort, key_sd, 0 * key_sd, catch.one_fish)
    se = np.sqrt(design.group_variances(cpue).sum(axis=0) + of_key)
    return table.assign(se=se, lower=lower[0], upper=upper[0])

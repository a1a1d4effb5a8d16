"""Whether a fit can be trusted, in plain sentences."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Bools, Floats
from bayesalk._utils.checks import Check, check
from bayesalk.errors import counted
from bayesalk.keys.model.definition import Aged, KeyDefinition
from bayesalk.keys.model.links import ContinuationRatio, LStar
from bayesalk.keys.model.shared import SharedDefinition
from bayesalk.lgm.checks import FAR_OUT, of_regression, some_draws

FEW_FISH, FEW_HAULS, FEW_YEARS = 5, 10, 3
MAX_SHARE_IN_DOUBT = 0.05
"""The share of an age that may rest on a doubtful part of the key. An index's own relative standard
error is seldom under twice that."""
WIDE_GAP = 1.5
"""Without the catch, a gap counts only if the older fish are all this many times as long."""
DRAWS = 200
FIELD_SETTINGS = {
    "cohort_field": "cohorts.field",
    "quarter_field": "years.field",
    "sex_field": "sex.field",
    "slope_field": "years.slope_field",
    "year_field": "years.field",
}
L_STAR_STEP_CM, MAX_L_STAR_CHANGE = 5, 0.01


def check_key(definition: KeyDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Run every check of the data and the model that applies."""
    yield from _sample(definition)
    yield from of_regression(definition, draws, FIELD_SETTINGS)
    if (is_long := too_long(definition, definition.data)).any():
        fish, everyone = definition.sample.counts.sum(axis=1), np.zeros(len(is_long), int)
        some = some_draws(draws, DRAWS)
        aged = definition.at_age(some, definition.data, fish, everyone, 1, is_long)
        yield _young_and_long(definition, aged, fish, "among the aged fish")
    yield from _l_star(definition, draws)
    yield from _residuals(definition, draws)
    if isinstance(definition, SharedDefinition):
        years = definition.sample.fish["year"].nunique()
        yield check(
            "years",
            years >= FEW_YEARS,
            f"The ages come from {counted(years, 'year')}.",
            "That is too few to learn how years differ, so the key of a survey with few otoliths "
            "rests on the prior. Add years, or fit 'spatial' to each survey.",
        )


def _residuals(definition: KeyDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Find the fish whose age lies far out in a tail of their key."""
    sample = definition.sample
    key = definition.mean_key(some_draws(draws), sample.cells, as_read=True)
    tail = np.minimum(key.cumsum(axis=1), key[:, ::-1].cumsum(axis=1)[:, ::-1])
    is_far = tail[sample.fish_cell, sample.fish_age] < special.ndtr(-FAR_OUT)
    if is_far.any():
        fish, share = sample.fish[is_far], np.bincount(sample.fish_age, is_far)
        share /= np.maximum(np.bincount(sample.fish_age), 1)
        first = fish.iloc[0]
        yield check(
            "residuals",
            share.max() <= MAX_SHARE_IN_DOUBT,
            f"The quantile residual lies beyond {FAR_OUT} for {counted(len(fish), 'fish')}, such "
            f"as that of age {first['age']:g} and {first['length']:g} cm in haul {first['haul']}.",
            f"That is {share.max():.0%} of an age: check those readings in fit.residuals().",
            fish["haul"].unique(),
        )


def _ages(definition: KeyDefinition, which: Bools) -> str:
    return ", ".join(np.array(definition.sample.ages.labels)[: len(which)][which])


def _boundaries(definition: KeyDefinition) -> Floats:
    """Return, for each age but the last, `ContinuationRatio.extents` whatever the link."""
    fish, ages = definition.sample.fish, definition.sample.ages
    length, age = fish["length"].to_numpy(float), ages.group(fish["age"])
    return np.array(ContinuationRatio(ages).extents(length, age))


def _sample(definition: KeyDefinition) -> Iterator[Check]:
    sample = definition.sample
    fish = sample.counts.sum(axis=0)
    is_thin = fish < FEW_FISH
    numbers = ", ".join(f"{n:.0f}" for n in fish[is_thin])
    yield check(
        "fish",
        not is_thin.any(),
        f"Few or no fish were read at age {_ages(definition, is_thin)} ({numbers} fish)."
        if is_thin.any()
        else f"Every age has at least {fish.min():.0f} aged fish.",
        "The key there rests mostly on the prior: narrow the ages, or do not use those.",
    )
    yield check(
        "hauls",
        len(sample.hauls) >= FEW_HAULS,
        f"The ages come from {counted(len(sample.hauls), 'haul')}.",
        "That is too few to learn how the key varies in space, so treat the result as rough.",
    )
    _, shortest_older, longest = _boundaries(definition).T
    is_apart, is_wide = longest < shortest_older, WIDE_GAP * longest < shortest_older
    yield check(
        "separation",
        not is_wide.any(),
        f"Length separates age {_ages(definition, is_wide if is_wide.any() else is_apart)} from "
        f"older fish by a {'wide' if is_wide.any() else 'narrow'} gap."
        if is_apart.any()
        else "No age is perfectly separated from older fish by length.",
        "The key in the gap rests on the prior, and so do the ages of any fish there: read some.",
    )


def _youngest(definition: KeyDefinition) -> tuple[float, Floats, float]:
    """Return the youngest age's usual greatest length, its strays, and what is far too long."""
    sample = definition.sample
    centre = _boundaries(definition)[0, 0]
    young = sample.fish["length"].to_numpy(float)[sample.fish_age == 0]
    usual = np.quantile(young, 0.99, method="lower") if len(young) else centre
    # A stray far beyond the rest must not raise the limit, or it would hide the fault it causes.
    strays = young > 1.5 * usual
    return usual, young[strays], max(2 * centre, 1.5 * young[~strays].max(initial=0))


def too_long(definition: KeyDefinition, rows: pd.DataFrame) -> Bools:
    """Mark the rows that are far too long for the youngest age."""
    return np.asarray(rows["length"].to_numpy(float) >= _youngest(definition)[2])


def _young_and_long(definition: KeyDefinition, aged: Aged, numbers: Floats, what: str) -> Check:
    """Find how much of the youngest age comes from `numbers` of fish far too long for it."""
    (usual, strays, limit), young = _youngest(definition), aged.totals[..., 0].sum(axis=1)
    # An age that is all but absent is not inflated by a fraction of one fish.
    share = np.quantile(aged.young_and_long / np.maximum(young, np.median(numbers)), 0.975)
    remedy = (
        f"check the {len(strays)} fish of that age at up to {strays.max():g} cm, where "
        f"nearly all have {usual:g} cm or less"
        if len(strays)
        else "give the slope a narrower prior, or use method='nuts'"
    )
    return check(
        "young and long",
        share <= MAX_SHARE_IN_DOUBT,
        f"Fish of {limit:.0f} cm or more make up as much as {share:.1%} of age "
        f"{definition.sample.ages.labels[0]} {what}.",
        f"The key lets long fish be young, so the index of that age is too high: {remedy}.",
    )


def check_catch(
    definition: KeyDefinition, aged: Aged, rows: pd.DataFrame, cpue: Floats
) -> list[str]:
    """Return the failed checks that only the catch can show, given by haul and length."""
    checks = [_young_and_long(definition, aged, cpue, "in the catch")] if len(rows) else []
    failed, length = [each.message for each in checks if not each.passed], rows["length"].to_numpy()
    for age, (_, high, low) in zip(
        definition.sample.ages.labels, _boundaries(definition), strict=False
    ):
        in_gap, below, above = (
            cpue[each].sum()
            for each in ((length > low) & (length < high), length <= low, length >= high)
        )
        if in_gap > MAX_SHARE_IN_DOUBT * min(below, above):
            failed.append(
                f"No fish between {low:g} and {high:g} cm was aged, where age {age} gives way to "
                f"older ones, yet {in_gap / cpue.sum():.1%} of the catch lies there. The prior "
                "decides its age, so the index of both groups is in doubt: read some of those fish."
            )
    return failed


def _l_star(definition: KeyDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """The likelihood does not depend on l*, so the same draws serve at any value of it."""
    link, sample = definition.link, definition.sample
    if not isinstance(link, LStar):
        return
    moved = int((sample.fish_age != sample.ages.group(sample.fish["age"])).sum())
    yield check(
        "l* sides",
        not moved,
        f"{counted(moved, 'fish')} of the end groups lie on the wrong side of l* = "
        f"{link.l_star:g} cm.",
        "The fit counts them in the other end group. Use a form without l*, such as 'spatial'.",
    )

    def shares(step: float) -> Floats:
        other = copy(definition)
        other.link = replace(link, l_star=link.l_star + step)
        return other.derived(draws)["age_share"].mean(axis=0)

    shorter, own, longer = map(shares, (-L_STAR_STEP_CM, 0, L_STAR_STEP_CM))
    change = (np.abs(np.array([shorter, longer]) - own) / np.maximum(own, 1e-300)).max()
    yield check(
        "l*",
        change < MAX_L_STAR_CHANGE,
        f"Moving l* by {L_STAR_STEP_CM} cm changes the number of aged fish at any age by "
        f"{change:.2%} at most.",
        "The end groups are too close in length for this form. Use 'spatial'.",
    )

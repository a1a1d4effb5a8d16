"""Whether a fit can be trusted, in plain sentences."""

from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.alk.definition import KeyDefinition
from bayesalk.alk.links import ContinuationRatio, LStar
from bayesalk.errors import counted
from bayesalk.inference.diagnostics import Check, check
from bayesalk.lgm.checks import of_fields, of_priors
from bayesalk.lgm.terms.base import distinct

FEW_FISH, FEW_HAULS = 5, 10
L_STAR_STEP_CM, MAX_L_STAR_CHANGE = 5, 0.01


def check_key(definition: KeyDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Run every check of the data and the model that applies."""
    yield from _sample(definition)
    yield from of_fields(definition, draws)
    yield from of_priors(definition, draws)
    yield from _young_and_long(definition, draws)
    yield from _l_star(definition, draws)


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
    is_apart = longest < shortest_older
    yield check(
        "separation",
        not is_apart.any(),
        f"Length separates age {_ages(definition, is_apart)} perfectly from older fish."
        if is_apart.any()
        else "No age is perfectly separated from older fish by length.",
        "The key's steepness in the gap rests on the prior, which matters if catch lies there.",
    )


def youngest_age_at_most(
    definition: KeyDefinition, draws: Mapping[str, Floats], lengths: Floats
) -> Floats:
    """Return each draw's greatest chance of the youngest age, over hauls and `lengths`."""
    hauls = distinct(definition.data, ["haul", "lat", "lon", *definition.covariates])[0]
    by_length = [term for term in definition.terms if "length" in term.columns]
    if not isinstance(definition.link, ContinuationRatio) or any(
        len(set(t.columns)) > 1 for t in by_length
    ):
        rows = hauls.merge(pd.DataFrame({"length": lengths[:: len(lengths) // 8 + 1]}), how="cross")
        return np.max([key[0].max(axis=0) for _, key in definition.key(draws, rows)], axis=0)
    others = [term for term in definition.terms if term not in by_length]
    logit = definition.linear_predictor(draws, hauls, others)[0].max(axis=0)
    logit += definition.linear_predictor(draws, pd.DataFrame({"length": lengths}), by_length)[
        0
    ].max(0)
    return np.asarray(special.expit(logit))


def _young_and_long(definition: KeyDefinition, draws: Mapping[str, Floats]) -> Iterator[Check]:
    sample = definition.sample
    centre = _boundaries(definition)[0, 0]
    young = sample.fish["length"].to_numpy(float)[sample.fish_age == 0]
    usual = np.quantile(young, 0.99, method="lower") if len(young) else centre
    # A stray far beyond the rest must not raise the limit, or it would hide the fault it causes.
    strays = young > 1.5 * usual
    lengths = sample.lengths[sample.lengths >= max(2 * centre, 1.5 * young[~strays].max(initial=0))]
    if len(lengths):
        share = np.mean(youngest_age_at_most(definition, draws, lengths) < 0.01)
        remedy = (
            f"check the {strays.sum()} fish of that age at up to {young.max():g} cm, where "
            f"nearly all have {usual:g} cm or less"
            if strays.any()
            else "give the slope a narrower prior, or use method='nuts'"
        )
        yield check(
            "young and long",
            share >= 0.95,
            f"In {1 - share:.0%} of the draws, a fish of {lengths[0]:g} cm or more has a 1% chance "
            f"or more of being age {sample.ages.labels[0]} at some haul.",
            f"The key lets long fish be young, which inflates that age: {remedy}.",
        )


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

"""Whether a fit can be trusted, in plain sentences."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayesalk._utils.arrays import Bools, Floats
from bayesalk.errors import counted
from bayesalk.inference.findings import Checks, Finding, finding, of_laplace, of_nuts
from bayesalk.model.definition import Definition
from bayesalk.model.forms import ContinuationRatio, LStar
from bayesalk.model.posterior import Posterior
from bayesalk.model.terms import hyperpriors
from bayesalk.model.terms.field import MaternField

FEW_FISH, FEW_HAULS = 5, 10
MIN_REPRESENTED_VARIANCE = 0.5
L_STAR_STEP_CM, MAX_L_STAR_CHANGE = 5, 0.01


def check_fit(definition: Definition, posterior: Posterior) -> Checks:
    """Run every check that applies."""
    groups = (_method, _sample, _basis, _priors, _young_and_long, _l_star)
    return Checks(tuple(each for group in groups for each in group(definition, posterior)))


def _ages(definition: Definition, which: Bools) -> str:
    return ", ".join(np.array(definition.sample.ages.labels)[: len(which)][which])


def _boundaries(definition: Definition) -> Floats:
    """Return, for each age but the last, `ContinuationRatio.extents` whatever the form."""
    fish, ages = definition.sample.fish, definition.sample.ages
    length, age = fish["length"].to_numpy(float), ages.group(fish["age"])
    return np.array(ContinuationRatio(ages).extents(length, age))


def _method(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    if posterior.run.method == "laplace":
        return of_laplace(posterior.run)
    from bayesalk.model.container import posterior_group

    return of_nuts(posterior_group(definition, posterior), posterior.statistics["diverging"])


def _sample(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    sample = definition.sample
    fish = sample.counts.sum(axis=0)
    is_thin = fish < FEW_FISH
    numbers = ", ".join(f"{n:.0f}" for n in fish[is_thin])
    yield finding(
        "fish",
        not is_thin.any(),
        f"Few or no fish were read at age {_ages(definition, is_thin)} ({numbers} fish)."
        if is_thin.any()
        else f"Every age has at least {fish.min():.0f} aged fish.",
        "The key there rests mostly on the prior: narrow the ages, or do not use those.",
    )
    yield finding(
        "hauls",
        len(sample.hauls) >= FEW_HAULS,
        f"The ages come from {counted(len(sample.hauls), 'haul')}.",
        "That is too few to learn how the key varies in space, so treat the result as rough.",
    )
    _, shortest_older, longest = _boundaries(definition).T
    is_apart = longest < shortest_older
    yield finding(
        "separation",
        not is_apart.any(),
        f"Length separates age {_ages(definition, is_apart)} perfectly from older fish."
        if is_apart.any()
        else "No age is perfectly separated from older fish by length.",
        "The key's steepness in the gap rests on the prior, which matters if catch lies there.",
    )


def _basis(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    for term in definition.terms:
        if isinstance(term, MaternField):
            range_km = float(np.median(posterior.variables["field_range_km"]))
            share, at_longer = (
                term.represented_variance(factor * range_km, definition.sample.hauls)
                for factor in (1, 1.01)
            )
            setting = "field.basis_functions" if at_longer > share else "field.margin_km"
            yield finding(
                "range",
                share >= MIN_REPRESENTED_VARIANCE,
                f"At the fitted range of {range_km:.0f} km, the basis holds {share:.0%} of the "
                "field's variance.",
                f"It cannot represent that range: raise {setting}.",
            )


def _priors(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    """Compare each hyperparameter's posterior with its prior, on the log scale."""
    unmoved, in_conflict = [], []
    for name, prior in hyperpriors(definition.terms).items():
        (mean, sd), values = prior.log_moments, np.log(posterior.variables[name])
        shift = abs(values.mean() - mean) / sd
        if values.std() > 0.8 * sd and shift < 0.3:
            unmoved.append(name)
        if values.mean() - mean > 2.5 * sd:
            in_conflict.append(name)
    yield finding(
        "prior",
        not unmoved,
        f"The prior dominates {', '.join(unmoved)}, which the data hardly move."
        if unmoved
        else "The data move every hyperparameter from its prior.",
        "Try another prior, to see whether the result depends on it.",
    )
    if in_conflict:
        fact = f"The data put {', '.join(in_conflict)} far above what the prior expects."
        yield finding("prior conflict", False, fact, "Widen that prior.")


def youngest_age_at_most(definition: Definition, posterior: Posterior, lengths: Floats) -> Floats:
    """Return each draw's greatest chance of the youngest age, over hauls and `lengths`."""
    key = definition.predictor(posterior.variables, lengths, definition.sample.hauls)
    if isinstance(definition.form, ContinuationRatio):
        greatest_odds = key.length_odds[0].max(axis=0) * key.haul_odds[0].max(axis=0)
        return greatest_odds / (1 + greatest_odds)
    haul, length = np.indices((len(definition.sample.hauls), len(lengths))).reshape(2, -1)
    return np.max([part[0].max(axis=0) for _, part in key.chunks(haul, length)], axis=0)


def _young_and_long(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    sample = definition.sample
    centre = _boundaries(definition)[0, 0]
    young = sample.fish["length"].to_numpy(float)[sample.fish_age == 0]
    usual = np.quantile(young, 0.99, method="lower") if len(young) else centre
    # A stray far beyond the rest must not raise the limit, or it would hide the fault it causes.
    strays = young > 1.5 * usual
    lengths = sample.lengths[sample.lengths >= max(2 * centre, 1.5 * young[~strays].max(initial=0))]
    if len(lengths):
        share = np.mean(youngest_age_at_most(definition, posterior, lengths) < 0.01)
        remedy = (
            f"check the {strays.sum()} fish of that age at up to {young.max():g} cm, where "
            f"nearly all have {usual:g} cm or less"
            if strays.any()
            else "give the slope a narrower prior, or use method='nuts'"
        )
        yield finding(
            "young and long",
            share >= 0.95,
            f"In {share:.0%} of the draws, fish of {lengths[0]:g} cm or more have under a 1% "
            f"chance of age {sample.ages.labels[0]} at every haul.",
            f"The others let long fish be young, which inflates that age: {remedy}.",
        )


def _l_star(definition: Definition, posterior: Posterior) -> Iterator[Finding]:
    """The likelihood does not depend on l*, so the same draws serve at any value of it."""
    form, sample = definition.form, definition.sample
    if not isinstance(form, LStar):
        return
    moved = int((sample.fish_age != sample.ages.group(sample.fish["age"])).sum())
    yield finding(
        "l* sides",
        not moved,
        f"{counted(moved, 'fish')} of the end groups lie on the wrong side of l* = "
        f"{form.l_star:g} cm.",
        "The fit counts them in the other end group. Use a form without l*, such as 'spatial'.",
    )
    shorter, own, longer = (
        replace(definition, form=replace(form, l_star=form.l_star + step))
        .at_age(posterior.variables, definition.aged)
        .sum(axis=(0, 1))
        for step in (-L_STAR_STEP_CM, 0, L_STAR_STEP_CM)
    )
    change = (np.abs(np.array([shorter, longer]) - own) / np.maximum(own, 1e-300)).max()
    yield finding(
        "l*",
        change < MAX_L_STAR_CHANGE,
        f"Moving l* by {L_STAR_STEP_CM} cm changes the number of aged fish at any age by "
        f"{change:.2%} at most.",
        "The end groups are too close in length for this form. Use 'spatial'.",
    )

"""Checks that suit any regression: of its fields' bases, and of its priors."""

from collections.abc import Iterator, Mapping

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, check
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.terms.base import distinct
from bayesalk.lgm.terms.field import MaternField

MIN_REPRESENTED_VARIANCE = 0.5


def of_regression(definition: object, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Run the checks that need nothing but terms and priors."""
    if isinstance(definition, Regression):
        lasting = {term.name for term in definition.terms if not term.group}
        yield from (each for each in of_fields(definition, draws) if each.subject[0] in lasting)
        yield from (each for each in of_priors(definition, draws) if each.check != "prior")


def of_fields(definition: Regression, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Check that each field's basis can represent the fitted range."""
    for design in definition.designs:
        if isinstance(field := design.term.original, MaternField):
            range_km = float(np.median(draws[field.range_name]))
            basis = field.design(distinct(definition.data, field.columns)[0])
            share, at_longer = (field.variances(k * range_km, basis).mean() for k in (1, 1.01))
            yield check(
                "range",
                share >= MIN_REPRESENTED_VARIANCE,
                f"At the fitted range of {range_km:.0f} km, the basis holds {share:.0%} of the "
                f"{field.name}'s variance.",
                f"It cannot represent that range: raise {field.name}."
                + ("basis_functions." if at_longer > share else "margin_km."),
                [field.name],
            )


def of_priors(definition: Regression, draws: Mapping[str, Floats]) -> Iterator[Check]:
    """Compare each hyperparameter's posterior with its prior, on the unconstrained scale."""
    unmoved, in_conflict = [], []
    for name, prior in definition.priors.items():
        lower, upper = prior.bounds
        # An edit may have fixed the hyperparameter, or given it other bounds.
        if not np.ptp(draws[name]) or not ((draws[name] > lower) & (draws[name] < upper)).all():
            continue
        (mean, sd), values = prior.log_moments, prior.unconstrain(draws[name])
        shift = abs(values.mean() - mean) / sd
        if values.std() > 0.8 * sd and shift < 0.3:
            unmoved.append(name)
        if values.mean() - mean > 2.5 * sd:
            in_conflict.append(name)
    yield check(
        "prior",
        not unmoved,
        f"The prior dominates {', '.join(unmoved)}, which the data hardly move."
        if unmoved
        else "The data move every hyperparameter from its prior.",
        "Try another prior, to see whether the result depends on it.",
    )
    if in_conflict:
        fact = f"The data put {', '.join(in_conflict)} far above what the prior expects."
        yield check("prior conflict", False, fact, "Widen that prior.")

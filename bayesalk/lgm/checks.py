"""Checks that suit any regression: of its fields' bases, and of its priors.

A term that hardly varies cannot put a result in doubt, however poor its basis or its prior. So both
checks set a variance of the linear predictor beside the noise of a haul, which is the inverse of
the likelihood's curvature.
"""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

import numpy as np
from scipy import special
from scipy.spatial.distance import pdist

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, check
from bayesalk.lgm.regression import Regression, count_draws
from bayesalk.lgm.terms.base import Term, distinct
from bayesalk.lgm.terms.field import MaternField
from bayesalk.lgm.terms.spde import MeshField
from bayesalk.spatial.hsgp import matern_scales

Draws = Mapping[str, Floats]

MIN_REPRESENTED_VARIANCE = 0.5
MIN_SIDES_PER_RANGE = 2
"""With longer sides, the corners of a triangle have a correlation below 0.44."""
NEGLIGIBLE = 0.2
"""A variance of this share of a haul's noise changes a standard error by a tenth."""
MAX_SHIFT = 0.3
"""In posterior sds, as for the error of Laplace's method."""
FAR_OUT = 5
"""A quantile residual this large has a chance of under one in a million."""
PLACES, ROWS, DRAWS = 150, 1000, 20


def of_regression(
    definition: object, draws: Draws, settings: Mapping[str, str] = MappingProxyType({})
) -> Iterator[Check]:
    """Run the checks that need nothing but terms and priors. See `of_fields` for `settings`."""
    if isinstance(definition, Regression):
        yield from of_fields(definition, draws, settings)
        yield from of_priors(definition, draws)


def some_draws(draws: Draws, size: int = DRAWS) -> Draws:
    """Return about so many evenly spaced draws."""
    return {name: values[:: max(count_draws(draws) // size, 1)] for name, values in draws.items()}


def _beside_noise(definition: Regression, draws: Draws, terms: list[Term]) -> float:
    """Return the mean square of some terms over the noise of a haul, where that is greatest."""
    if not terms or not definition.is_linear:
        return np.inf
    data, few = definition.data, some_draws(draws)
    at = np.arange(0, len(data), max(len(data) // ROWS, 1))
    rows, likelihood = data.iloc[at], definition.likelihood.take(at)
    eta = definition.linear_predictor(few, rows).mean(axis=2) + definition.offset[:, at]
    hyper, curvature = {name: few[name].mean() for name in likelihood.priors}, np.zeros(eta.shape)
    for part in likelihood.parts(len(eta)):
        own = part.likelihood.curvature(eta[part.predictors], hyper)
        curvature[part.predictors] += np.einsum("jjn->jn", own)
    squares = np.square(definition.linear_predictor(few, rows, terms)).mean(axis=2)
    haul = [name for name in ("haul", "year", "lat", "lon") if name in data]
    hauls = len(distinct(data, haul)[0]) if {"haul", "lat"} & {*haul} else len(data)
    return float((curvature * squares).sum(axis=1).max() * len(data) / len(at) / hauls)


def _correlation(ranges: Floats | float) -> Floats:
    """Return the correlation of a Matérn field of smoothness 1, at distances in ranges."""
    distance = np.maximum(np.sqrt(8) * ranges, 1e-9)
    return np.asarray(distance * special.k1(distance))


def _variances(field: MaternField, definition: Regression, range_km: float) -> Floats:
    """Return the basis's variance of a field of sd 1, and that between hauls: its own and the true.

    What all hauls have in common does not count, since the intercept or the year takes that.
    """
    places = distinct(definition.data, field.columns)[0]
    places = places.iloc[:: max(len(places) // PLACES, 1)]
    if len(places) < 2:
        return np.ones(3)
    basis = field.basis(places) * matern_scales(field.frequencies, 1.0, range_km)
    true = 1 - _correlation(pdist(field.box.km(places)) / range_km).mean()
    return np.array([np.square(basis).sum(axis=1).mean(), basis.var(axis=0, ddof=1).sum(), true])


def of_fields(
    definition: Regression, draws: Draws, settings: Mapping[str, str] = MappingProxyType({})
) -> Iterator[Check]:
    """Check that each field's basis or mesh can represent the fitted range.

    `settings` has the table of the specification for a field that is not named as its table is.
    """
    for term in definition.terms:
        if not isinstance(field := term.original, MaternField | MeshField):
            continue
        name = field.name.removeprefix(f"{definition.observed_name}_")
        range_km = float(np.median(draws[field.range_name]))
        fact = f"At the fitted range of {range_km:.0f} km, "
        if isinstance(field, MeshField):
            side = field.mesh.spacing_km(definition.data)
            is_fine = range_km >= MIN_SIDES_PER_RANGE * side
            lost = 1 - _correlation(side / 2 / range_km)
            fact += f"the {name}'s mesh has sides of {side:.0f} km among the hauls."
            remedy = f"use a mesh with sides under {range_km / MIN_SIDES_PER_RANGE:.0f} km."
        else:
            total, held, true = _variances(field, definition, range_km)
            is_fine, lost = held >= MIN_REPRESENTED_VARIANCE * true, (true - held) / total
            share = min(held / true, 1)
            fact += f"the basis holds {share:.0%} of the {name}'s variance between hauls."
            # More functions only add waves that are shorter than the basis's shortest.
            shortest = np.square(field.frequencies).sum(axis=1).max() * range_km**2 / 8
            remedy = (
                f"raise {settings.get(name, name)}.basis_functions, or in a formula field(k=)."
                if 1 / (1 + shortest) > (true - held) / 2
                else f"raise {'field' if name in settings else name}.margin_km."
            )
        if not is_fine:
            noise = float(lost) * _beside_noise(definition, draws, [term])
            is_fine = noise < NEGLIGIBLE
            fact += f" What it misses is {noise:.0%} of the noise of a haul." * (noise < np.inf)
        yield check(
            "range", is_fine, fact, f"It cannot represent that range: {remedy}", [term.name]
        )


def _matters(definition: Regression, draws: Draws, name: str) -> bool:
    """Tell whether another prior for a hyperparameter could change a result.

    That of an sd can if its terms are large. A range or a correlation leaves their size as it is.
    Moving its prior by one sd moves a linear predictor by so many sds as they are correlated.
    """
    terms = [term for term in definition.terms if name in term.priors]
    structures = (each for term in terms for each in (term.structure, term.level_structure) if each)
    of_shape = {key for each in structures for key in each.priors}
    if name not in of_shape | {getattr(term.original, "range_name", "") for term in terms}:
        return _beside_noise(definition, draws, terms) >= NEGLIGIBLE
    many, data = some_draws(draws, 10 * DRAWS), definition.data
    eta = definition.linear_predictor(many, data.iloc[:: max(len(data) // PLACES, 1)])
    own = definition.priors[name].unconstrain(many[name])
    moves = eta @ (own - own.mean()) / own.std() / len(own)
    # Chance alone gives a squared correlation of one over the number of draws.
    return bool(np.square(moves).sum() / eta.var(axis=2).sum() - 1 / len(own) > MAX_SHIFT**2)


def of_priors(definition: Regression, draws: Draws) -> Iterator[Check]:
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
    in_doubt = [name for name in unmoved if _matters(definition, draws, name)]
    fact = "The data move every hyperparameter from its prior."
    if names := ", ".join(in_doubt or unmoved):
        fact = f"The prior dominates {names}, which the data hardly move."
        fact += " That has little effect on the result." * (not in_doubt)
    remedy = "Try another prior, to see whether the result depends on it."
    yield check("prior", not in_doubt, fact, remedy, in_doubt or unmoved)
    if in_conflict:
        fact = f"The data put {', '.join(in_conflict)} far above what the prior expects."
        yield check("prior conflict", False, fact, "Widen that prior.", in_conflict)

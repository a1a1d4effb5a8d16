"""The key's predictions for the fish that it was fitted to."""

from collections.abc import Iterator

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.model.definition import Definition
from bayesalk.model.terms import hyperpriors


def _by_fish(definition: Definition, draws: dict[str, Floats]) -> Iterator[tuple[slice, Floats]]:
    sample = definition.sample
    pairs = sample.cell_haul[sample.fish_cell], sample.cell_length[sample.fish_cell]
    return definition.fitted(draws).chunks(*pairs)


def fish_log_likelihood(definition: Definition, draws: dict[str, Floats]) -> Floats:
    """Return the log probability of each fish's age, as (draw, fish)."""
    age = definition.sample.fish_age
    result = np.empty((len(draws["intercept"]), len(age)))
    for fish, key in _by_fish(definition, draws):
        of_own_age = key[age[fish], np.arange(key.shape[1])]
        result[:, fish] = np.log(np.maximum(of_own_age, np.finfo(float).tiny)).T
    return result


def simulated_ages(
    definition: Definition, draws: dict[str, Floats], rng: np.random.Generator
) -> Ints:
    """Draw an age group for each fish, as (draw, fish)."""
    result = np.empty((len(draws["intercept"]), len(definition.sample.fish)), np.int16)
    for fish, key in _by_fish(definition, draws):
        result[:, fish] = (key[:-1].cumsum(axis=0) < rng.random(key.shape[1:])).sum(axis=0).T
    return result


def prior_draws(definition: Definition, size: int, rng: np.random.Generator) -> dict[str, Floats]:
    """Draw the hyperparameters and the coefficients from their priors."""
    draws = {name: prior.sample(size, rng) for name, prior in hyperpriors(definition.terms).items()}
    for term in definition.terms:
        standard = rng.normal(size=(size, *definition.shape(term)))
        draws[term.name] = term.mean + term.draw_scales(draws) * standard
    return draws

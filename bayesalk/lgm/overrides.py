"""Holding a user's own classes to the PyMC graph, which is the model.

The package's closed forms are held to it by tests. A subclass can restate one of the two and not
the other, so it is compared before each fit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayesalk.errors import InputError
from bayesalk.lgm.definition import Definition
from bayesalk.lgm.likelihood import Likelihood
from bayesalk.lgm.priors import Prior
from bayesalk.lgm.regression import Regression

ROWS, STEP = 50, 1e-5


def _restates(holder: object, *names: str) -> bool:
    """Tell whether any of some methods comes from outside the package."""
    modules = (getattr(getattr(holder, name), "__module__", "") for name in names)
    return not all(module.startswith("bayesalk.") for module in modules)


def _same_changes(first: Any, second: Any) -> bool:
    """Compare log densities at some points, along the first axis, whatever their constants."""
    return np.allclose(np.diff(first, axis=0), np.diff(second, axis=0), rtol=1e-4, atol=1e-3)


def _prior_agrees(prior: Prior) -> bool:
    import pymc as pm

    at = prior.log_moments[0] + prior.log_moments[1] * np.array([-1.0, 0, 1])
    slope = prior.constrain(at + STEP) - prior.constrain(at - STEP)
    in_graph = pm.logp(prior.distribution(), prior.constrain(at)).eval(mode="FAST_COMPILE")
    return _same_changes(prior.log_density(at), in_graph + np.log(slope))


def _likelihood_agrees(definition: Regression) -> bool:
    rows = np.arange(len(definition.data))[:: max(len(definition.data) // ROWS, 1)]
    own, rng = definition.likelihood.take(rows), np.random.default_rng(0)
    middle, values = definition.target().hyper_start, []
    for _ in range(2):
        hyper = definition.hyperprior.values(middle + rng.normal(0, 0.2, len(middle)))
        eta = rng.normal(0, 0.5, (definition.predictors, 1, len(rows)))
        (value, slopes), (exact, exact_slopes) = (
            own.gradient(eta, hyper),
            Likelihood.gradient(own, eta, hyper),
        )
        if not np.allclose(slopes, exact_slopes, rtol=1e-4, atol=1e-3):
            return False
        values.append([exact, value, own.log_density(eta, hyper)])
    exact, *others = np.swapaxes(values, 0, 1)
    return all(_same_changes(each, exact) for each in others)


def _disagreements(definition: Definition) -> Iterator[str]:
    for name, prior in definition.priors.items():
        if _restates(prior, "distribution", "log_density") and not _prior_agrees(prior):
            yield (
                f"The prior of {name} has a log_density that is not its distribution's. Restate "
                "both, or give the PyMC distribution itself as the prior."
            )
    if not isinstance(definition, Regression):
        return
    likelihood = definition.likelihood.original
    is_parted = _restates(likelihood, "log_density", "gradient") or "distribution" in vars(
        likelihood
    )
    if is_parted and not _likelihood_agrees(definition):
        yield (
            f"{type(likelihood).__name__} has a log_density or gradient that is not its "
            "distribution's. Mend them, or state the distribution alone in a subclass."
        )
    if _restates(definition, "add_to_graph", "build_graph", "target"):
        from bayesalk.lgm.edits import Graph

        graph = Graph(definition.build_graph(), definition)
        graph.require_same_likelihood()
        if others := [*graph.changed_priors, *graph.added]:
            yield (
                f"{type(definition).__name__} changes {others[0].name} in the graph alone. Make "
                "that edit in the model's pymc_model, which a fit follows."
            )


def require_agreement(definition: Definition) -> None:
    """Refuse a model whose fit would not be that of its PyMC graph."""
    for message in _disagreements(definition):
        raise InputError(message)

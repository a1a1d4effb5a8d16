"""The model as a PyMC graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from bayesalk.model.definition import Definition
from bayesalk.model.forms import MAX_LOGIT
from bayesalk.model.sample import OBSERVED
from bayesalk.model.terms import BasisTerm, Term, hyperpriors, total


def build_graph(definition: Definition) -> pm.Model:
    """Write the key as a PyMC model, with one categorical observation per fish."""
    terms, sample, stages = definition.terms, definition.sample, len(definition.form.stages)
    # The probabilities sum to 1 by construction, so PyMC need not check them at every step.
    with pm.Model(coords=definition.coordinates, check_bounds=False, model=None) as model:
        hyper = {name: prior.to_pymc(name) for name, prior in hyperpriors(terms).items()}

        def effect(term: Term) -> Any:
            standard = pm.Normal(f"{term.name}_z", dims=term.dims, shape=definition.shape(term))
            coefficients = pm.Deterministic(
                term.name, np.float64(term.mean) + term.scale(hyper) * standard, dims=term.dims
            )
            return _effect(term, coefficients, hyper, definition)

        def odds(level: str) -> Any:
            logit = pt.zeros((stages, len(sample.rows(level)))) + total(terms, level, effect)
            return pt.exp(pt.minimum(logit, np.float64(MAX_LOGIT)))

        # Exponentials by length and by haul are far fewer than by fish.
        by_cell = odds("length")[:, sample.cell_length] * odds("haul")[:, sample.cell_haul]
        lengths = sample.lengths[sample.cell_length]
        key = pt.stack(definition.form.key([by_cell[k] for k in range(stages)], lengths), axis=1)
        if definition.misreading is not None:
            key = pt.dot(key, definition.misreading)
        pm.Categorical(OBSERVED, p=key[sample.fish_cell], observed=sample.fish_age, dims="fish")
    return model


def _effect(term: Term, coefficients: Any, hyper: dict[str, Any], definition: Definition) -> Any:
    """Return a term's part of the logits, by stage and by length or haul."""
    if not isinstance(term, BasisTerm):
        return coefficients
    basis = term.basis(definition.sample.rows(term.level))
    if not term.dimension:
        effect = coefficients[:, None] * basis[..., 0]
    elif len(basis) == 1:
        effect = pt.dot(coefficients, np.ascontiguousarray(basis[0].T))
    else:
        effect = (coefficients[:, None, :] * basis).sum(axis=2)
    return effect * term.row_weights(hyper, basis) if term.weighted_by else effect


def fingerprint(model: pm.Model) -> list[Any]:
    """List all that defines a model's density, so that an edit can be noticed by identity."""
    roles = [*model.free_RVs, None, *model.observed_RVs, None, *model.potentials]
    return [
        *roles,
        *model.deterministics,
        *model.rvs_to_transforms.values(),
        *model.rvs_to_values.values(),
        *ancestors([variable for variable in roles if variable is not None]),
    ]

"""A fit as labelled groups, in the container of the installed ArviZ."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesalk._utils.arrays import Floats
from bayesalk.inference.container import arviz_container
from bayesalk.model.definition import Definition
from bayesalk.model.posterior import Posterior
from bayesalk.model.predictive import fish_log_likelihood, prior_draws, simulated_ages
from bayesalk.model.sample import FISH_COLUMNS, OBSERVED

PRIOR_DRAWS = 500


def labelled(definition: Definition, variables: Mapping[str, Any], chains: int) -> xr.Dataset:
    """Label draws. The axes of a variable that a user has added are numbered."""
    dims: dict[str, tuple[str, ...]] = {OBSERVED: ("fish",), "age_share": ("age",)}
    for term in definition.terms:
        dims[term.name] = dims[f"{term.name}_z"] = term.dims
    dataset = xr.Dataset()
    for name, values in variables.items():
        own = dims.get(name, [f"{name}_dim_{axis}" for axis in range(values.ndim - 1)])
        by_chain = values.reshape(chains, len(values) // chains, *values.shape[1:])
        dataset[name] = ("chain", "draw", *own), by_chain
    known = definition.coordinates
    return dataset.assign_coords(
        {dim: known.get(str(dim), np.arange(size)) for dim, size in dataset.sizes.items()}
    )


def _split(definition: Definition, variables: Mapping[str, Floats]) -> tuple[dict, dict]:
    """Part the variables that a person reads from the thousands of basis coefficients."""
    hidden = {f"{term.name}_z" for term in definition.terms}
    hidden |= {term.name for term in definition.terms if not term.readable}
    readable = {name: values for name, values in variables.items() if name not in hidden}
    at_age = definition.at_age(dict(variables), definition.aged).sum(axis=1)
    readable["age_share"] = at_age / len(definition.sample.fish)
    return readable, {name: values for name, values in variables.items() if name in hidden}


def posterior_group(definition: Definition, posterior: Posterior) -> xr.Dataset:
    """Return the ``posterior`` group alone."""
    return labelled(definition, _split(definition, posterior.variables)[0], posterior.run.chains)


def groups(
    definition: Definition, posterior: Posterior, log_likelihood: bool, predictive: bool
) -> dict[str, xr.Dataset]:
    """Return a fit's groups by name."""
    run, sample, variables = posterior.run, definition.sample, posterior.variables
    readable, latent = _split(definition, variables)
    drawn = {"posterior": readable, "latent": latent, "sample_stats": posterior.statistics}
    # ArviZ labels its figures with these values, so they are ages and not positions.
    rng, youngest = np.random.default_rng([run.seed, 2]), sample.ages.youngest
    if log_likelihood:
        drawn["log_likelihood"] = {OBSERVED: fish_log_likelihood(definition, variables)}
    if predictive:
        drawn["posterior_predictive"] = {
            OBSERVED: youngest + simulated_ages(definition, variables, rng)
        }
    result = {name: labelled(definition, each, run.chains) for name, each in drawn.items() if each}
    result["posterior"].attrs = {"inference_library": "bayesalk", "inference_method": run.method}
    # An edit such as a Potential cannot be sampled forwards, so that prior is not known here.
    if predictive and not run.edited:
        prior = prior_draws(definition, PRIOR_DRAWS, rng)
        result["prior"] = labelled(definition, _split(definition, prior)[0], 1)
        simulated = {OBSERVED: youngest + simulated_ages(definition, prior, rng)}
        result["prior_predictive"] = labelled(definition, simulated, 1)
    coords = definition.coordinates
    fish = {"fish": coords["fish"]}
    result["observed_data"] = xr.Dataset({OBSERVED: ("fish", youngest + sample.fish_age)}, fish)
    result["constant_data"] = xr.Dataset(
        {
            **{
                f"fish_{name}": ("fish", np.array(sample.fish[name].tolist()))
                for name in (*FISH_COLUMNS, *definition.spec.covariates)
            },
            "centre_cm": ("stage", list(definition.layout.centre_cm)),
        },
        {**fish, "stage": coords["stage"]},
    )
    return result


def pointwise_loo(definition: Definition, posterior: Posterior) -> tuple[Floats, Floats]:
    """Return each fish's leave-one-out log probability and its Pareto k, from ArviZ."""
    import arviz as az

    with warnings.catch_warnings():
        # ArviZ warns of a high k, which the caller counts.
        warnings.simplefilter("ignore")
        loo = az.loo(arviz_container(groups(definition, posterior, True, False)), pointwise=True)
    by_fish = loo.loo_i if az.__version__.startswith("0.") else loo.elpd_i
    return by_fish.to_numpy(), loo.pareto_k.to_numpy()

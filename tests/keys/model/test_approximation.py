"""Laplace's own checks, on surveys whose exact posterior is a small integral."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import LINE_SPEC, SMALL_SAMPLE, allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk.inference import importance

PER_HAUL = 5


def schools(hauls, haul_sd):
    """Fish of one length and two ages. With a great sd, most hauls hold one age alone."""
    rng, haul = np.random.default_rng(1), np.repeat(np.arange(hauls), PER_HAUL)
    young = special.expit(rng.normal(0, haul_sd, hauls))[haul]
    age = 1 + (rng.random(len(haul)) > young)
    return pd.DataFrame({"haul": haul, "lat": 56, "lon": 3, "length": 30, "age": age})


def error_in_sds(fit, fish):
    """The mean of log haul_sd against quadrature over it, the intercept and the haul effects."""
    effect, intercept = np.linspace(-6, 6, 401), np.linspace(-12, 12, 61)[:, None]
    log_sd = np.linspace(-2, 4.5, 66)
    logit = intercept[..., None] + np.exp(log_sd)[:, None] * effect
    log_density = log_sd - np.exp(log_sd) / 5 - intercept**2 / 32
    for young, hauls in enumerate(np.bincount((fish["age"] == 1).groupby(fish["haul"]).sum())):
        chance = np.exp(young * logit - PER_HAUL * np.logaddexp(0, logit))
        log_density += hauls * np.log(chance @ special.softmax(-(effect**2) / 2))
    weights = special.softmax(log_density).sum(axis=0)
    mean = weights @ log_sd
    sd = np.sqrt(weights @ (log_sd - mean) ** 2)
    return abs(np.log(fit.hyperparameters["haul_sd"]).mean() - mean) / sd


@pytest.mark.parametrize(
    ("hauls", "haul_sd", "is_sound"),
    [(20, 3, True), (100, 2, True), (40, 8, False), (100, 4, False)],
)
@allow_warnings(*SMALL_SAMPLE, "too far from normal")
def test_the_approximation_fails_its_check_just_where_it_is_wrong(hauls, haul_sd, is_sound):
    fish = schools(hauls, haul_sd)
    spec = LINE_SPEC.replace(haul={"sd": {"prior": "exponential", "mean": 5}})
    fit = ba.ALKModel(fish, spec, (1, 2)).fit()
    assert fit.check().summary().set_index("check").loc["approximation", "passed"] == is_sound
    assert (error_in_sds(fit, fish) < 0.3) == is_sound


@pytest.mark.parametrize("sd", [0.5, 1.5, 2])
def test_the_lost_share_of_lognormal_weights_has_its_closed_form(sd):
    cut = np.log(importance.MAX_WEIGHT) / sd
    lost = stats.norm.sf(cut - sd) - np.exp(sd * cut - sd**2 / 2) * stats.norm.sf(cut)
    log_weights = sd * stats.norm.ppf((np.arange(40_000) + 0.5) / 40_000)
    assert importance.lost_share(log_weights) == pytest.approx(lost, abs=0.02)


def test_nearly_even_weights_lose_nothing_whatever_their_tail():
    log_weights = 1e-4 * np.random.default_rng(0).random(2000) ** 400
    assert importance.pareto_k(log_weights) > 2
    assert importance.lost_share(log_weights) == 0


@allow_warnings(*SMALL_SAMPLE, "over the hyperparameters")
@pytest.mark.parametrize("seed", range(3))
def test_two_modes_fail_the_check_of_the_hyperparameters(seed):
    """Two effects of the haul are both thought tiny, and either could be the one that is not."""
    fish, tiny = schools(100, 1.5), {"prior": "lognormal", "median": 0.01, "log_sd": 1}
    twin = {"station": {"effect": "factor", "sd": tiny}}
    spec = LINE_SPEC.replace(haul={"sd": tiny}, covariates=twin)
    fit = ba.ALKModel(fish.assign(station=fish["haul"].astype(str)), spec, (1, 2)).fit(seed=seed)
    assert "hyperparameters" in {each.check for each in fit.check().failed}


def test_schools_conflict_with_a_prior_that_rules_them_out():
    spec = LINE_SPEC.replace(haul={"sd": {"prior": "lognormal", "median": 0.3, "log_sd": 0.3}})
    with expect_warnings("haul_sd far above", allow=[*SMALL_SAMPLE, "too far from normal"]):
        ba.ALKModel(schools(100, 50), spec, (1, 2)).fit()

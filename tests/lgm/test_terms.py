"""The bases and priors against their definitions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from scipy.interpolate import BSpline
from support import tiny_fish

import bayesalk as ba
from bayesalk import lgm
from bayesalk.lgm import Exponential, Gamma, HalfNormal, LogNormal, PenalisedComplexity
from bayesalk.lgm.priors import FromPyMC, Tabulated
from bayesalk.lgm.terms.curves import p_spline
from bayesalk.spatial import hsgp


@pytest.mark.parametrize(
    ("half_width", "count", "range_km", "tolerance"),
    [((1200, 1400), 2000, 400, 0.03), ((800, 950), 120, 400, 0.16)],
    ids=["fine basis", "default basis"],
)
def test_hsgp_covariance_is_matern(half_width, count, range_km, tolerance):
    km = np.random.default_rng(0).uniform(-1, 1, (60, 2)) * [450, 600]
    half_width, sd = np.array(half_width, float), 1.7
    frequencies = hsgp.lowest_frequencies(half_width, count)
    root = hsgp.eigenfunctions(km, half_width, frequencies) * hsgp.matern_scales(
        frequencies, sd, range_km
    )
    scaled = np.sqrt(8) / range_km * np.linalg.norm(km[:, None] - km, axis=2) + 1e-12
    assert np.abs(root @ root.T / sd**2 - scaled * special.k1(scaled)).max() < tolerance


def test_the_spline_is_a_p_spline_inside_and_straight_outside():
    inside, step = np.linspace(2, 3.5, 50), 0.25
    splines = BSpline.design_matrix(inside, 2 + step * np.arange(-3, 10), 3).toarray()
    coefficients = np.linalg.lstsq(splines, p_spline(inside, 2, 3.5, 6))[0]
    np.testing.assert_allclose(splines @ coefficients, p_spline(inside, 2, 3.5, 6), atol=1e-12)
    np.testing.assert_allclose(np.diff(coefficients, 2, axis=0), step**1.5 * np.eye(7), atol=1e-10)
    for outside in (np.linspace(1, 2.001, 9), np.linspace(3.499, 5, 9)):
        np.testing.assert_allclose(np.diff(p_spline(outside, 2, 3.5, 6), 2, axis=0), 0, atol=1e-6)
    assert not p_spline(inside, 3, 3, 6).any()


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (LogNormal(median=400, log_sd=0.7), stats.lognorm(0.7, scale=400)),
        (Exponential(mean=1.5), stats.expon(scale=1.5)),
        (HalfNormal(sd=2), stats.halfnorm(scale=2)),
        (Gamma(shape=2, rate=4), stats.gamma(2, scale=0.25)),
        (PenalisedComplexity(above=2, probability=0.05), stats.expon(scale=2 / np.log(20))),
        (PenalisedComplexity(below=50, probability=0.1), stats.invgamma(1, scale=50 * np.log(10))),
        (FromPyMC(pm.Weibull.dist(3, 2), "sd"), stats.weibull_min(3, scale=2)),
    ],
)
def test_priors(prior, reference):
    for value in reference.ppf([0.1, 0.5, 0.9]):
        assert prior.log_density(np.log(value)) == pytest.approx(
            reference.logpdf(value) + np.log(value)
        )
    logs = np.log(reference.ppf(np.linspace(0, 1, 200_001)[1:-1]))
    assert prior.log_moments == pytest.approx((logs.mean(), logs.std()), abs=2e-3)
    assert stats.kstest(prior.sample(2000, np.random.default_rng(0)), reference.cdf).pvalue > 1e-3
    in_graph = pm.logp(prior.distribution(), value).eval(mode="FAST_COMPILE")
    assert in_graph == pytest.approx(reference.logpdf(value))
    assert Tabulated.of(prior).log_moments == pytest.approx(prior.log_moments, abs=2e-3)


@pytest.mark.parametrize(
    "bad", [pm.Normal.dist(), pm.Poisson.dist(2), pm.Gamma.dist(1, 1, shape=2), 3]
)
def test_a_prior_must_be_one_positive_value(bad):
    with pytest.raises(ba.InputError, match="haul_sd must be a continuous distribution of one pos"):
        ba.ALKModel(tiny_fish(), priors={"haul_sd": bad})


@pytest.mark.parametrize("process", ["independent", "random-walk", "ar1"])
def test_a_process_over_time_has_its_covariance_also_beyond_the_fitted_years(process):
    data, years = pd.DataFrame({"year": [2001, 2004]}), np.arange(2001, 2007)
    term = lgm.Factor("trend", "year", data["year"], LogNormal(median=2, log_sd=1e-6), process)
    priors = {"trend_correlation": lgm.Beta(alpha=6e5, beta=4e5)} if process == "ar1" else {}
    model = lgm.Regression(data, [term], lgm.Binomial([0, 1]), priors=priors)
    draws = model.prior_draws(40_000, np.random.default_rng(0))
    [effect] = model.linear_predictor(draws, pd.DataFrame({"year": years}))
    expected = {
        "independent": np.eye(6),
        "random-walk": np.minimum.outer(years, years) - 2000,
        "ar1": 0.6 ** np.abs(years[:, None] - years),
    }
    np.testing.assert_allclose(np.cov(effect) / 4, expected[process], atol=0.03, rtol=0.03)


def test_printing_shows_a_changed_prior():
    spec = ba.load_spec().replace(
        field={"range_km": {"median": 250}}, haul={"sd": {"prior": "half-normal", "sd": 1}}
    )
    text = repr(ba.ALKModel(tiny_fish(), spec))
    assert "field_range_km ~ LogNormal(median=250, log_sd=0.7)" in text
    assert "haul_sd ~ HalfNormal(sd=1)" in text
    assert "300 fish from 12 hauls, ages 1 to 3+" in text


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"feild": {}}, "Did you mean 'field'"),
        ({"field": {"range": {}}}, "Did you mean 'range_km'"),
        ({"haul": {"sd": {"mean": -1}}}, "haul.sd.*greater than 0"),
        (
            {"haul": {"sd": {"prior": "normal", "mean": 0, "sd": 1}}},
            "haul.sd: Unknown prior 'normal'. Did you",
        ),
    ],
)
def test_a_bad_specification_is_refused(changes, message):
    with pytest.raises(ba.InputError, match=message):
        ba.load_spec().replace(**changes)

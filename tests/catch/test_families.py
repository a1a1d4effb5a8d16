import numpy as np
import pytest
from catches import small
from graphs import assert_same_as_graph
from scipy import special, stats
from support import allow_warnings

import bayesalk as ba
from bayesalk.catch.families import FAMILIES, CatchFamily


@pytest.mark.parametrize(
    ("dispersion", "power"), [(0.01, 1.5), (0.3, 1.1), (2, 1.5), (8, 1.9), (0.5, 1.94)]
)
def test_tweedie_is_a_poisson_sum_of_gammas(dispersion, power):
    y, unit, mean = np.array([0, 0.02, 1, 6, 9, 150]), 5.0, 7.0
    rate = (mean / unit) ** (2 - power) / (dispersion * (2 - power))
    scale = unit * dispersion * (power - 1) * (mean / unit) ** (power - 1)
    count = np.arange(1, 5000)[:, None]
    sums = stats.gamma(count * (2 - power) / (power - 1), scale=scale)
    density = special.logsumexp(stats.poisson.logpmf(count, rate) + sums.logpdf(y[1:]), axis=0)
    family, eta = FAMILIES["tweedie"]("y", y, unit), np.full((1, len(y)), np.log(mean))
    hyper = {"y_dispersion": dispersion, "y_power": power}
    np.testing.assert_allclose(family.log_density(eta, hyper), [-rate, *density], atol=1e-5)
    below = np.exp(-rate) + (stats.poisson.pmf(count, rate) * sums.cdf(y)).sum(axis=0)
    np.testing.assert_allclose(family.cdf(eta, hyper), below, atol=1e-6)


@pytest.mark.parametrize(("sigma", "q"), [(0.8, 0.8), (1.2, -0.3), (0.5, 1.7), (1.1, 0.06), (1, 0)])
def test_the_generalised_gamma_is_scipys(sigma, q):
    exact = stats.gengamma(q**-2, q / sigma) if q else stats.lognorm(sigma)
    exact = exact.dist(*exact.args, scale=7 / exact.mean())
    y, eta = np.array([0.02, 1, 6, 9, 40]), np.full((1, 5), np.log(7))
    family, hyper = FAMILIES["delta-gengamma"]("y", y), {"y_sigma": sigma, "y_Q": q}
    np.testing.assert_allclose(family.log_density(eta, hyper), exact.logpdf(y), rtol=1e-4)
    np.testing.assert_allclose(family.cdf(eta, hyper), exact.cdf(y), atol=1e-5)


@pytest.mark.parametrize(
    ("name", "hyper"),
    [
        ("delta-gamma", {"y_shape": 0.8}),
        ("delta-lognormal", {"y_sd": 0.9}),
        ("delta-gengamma", {"y_sigma": 0.7, "y_Q": -0.2}),
        ("tweedie", {"y_dispersion": 1.5, "y_power": 1.4}),
        ("negative-binomial", {"y_size": 0.7}),
    ],
)
def test_draws_have_the_familys_mean_and_distribution(name, hyper):
    eta, family = np.ones((1, 40_000)), FAMILIES[name]("y", np.array([2.0]), 2.0)
    drawn = family.sample(eta, hyper, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(family.mean(1.0, hyper), rel=0.03)
    assert (drawn <= 2).mean() == pytest.approx(family.cdf(eta[:, :1], hyper)[0], abs=0.01)


@pytest.mark.parametrize("name", list(FAMILIES))
def test_the_numpy_density_is_the_graph(name):
    hauls = ba.simulate_series(years=3, hauls=18, ages=1).hauls.assign(hour=np.arange(54) % 24)
    hauls["age1"] = hauls["age1"].round()
    yearly = {"basis_functions": 2, "process": "ar1" if name == "tweedie" else "independent"}
    spec = small(family=name, yearly_field=yearly, catchability={"hour": {"effect": "cyclic"}})
    model = ba.CatchModel(hauls, spec.replace(field={"basis_functions": 3}), response="age1")
    for part in model.layout.parts("age1")[-1 - (name == "delta-gamma") :]:
        assert_same_as_graph(part)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["negative-binomial", "geometric"])
def test_a_new_family_is_fitted_both_ways_saved_and_loaded(name, tmp_path, request):
    import pymc as pm

    class Geometric(CatchFamily):
        family, is_count = "geometric", True

        def distribution(self, eta, data, hyper):
            return pm.NegativeBinomial.dist(mu=pm.math.exp(eta[0]), alpha=1)

    request.addfinalizer(lambda: FAMILIES.pop("geometric"))
    hauls = ba.simulate_series(years=2, hauls=300, ages=1).hauls.drop(columns="ship")
    hauls["fish"] = np.random.default_rng(0).geometric(np.where(hauls["year"] > 2001, 0.1, 0.3)) - 1
    model = ba.CatchModel(hauls, formula="fish ~ 0 + C(year)", family=name)
    mean = hauls.groupby("year")["fish"].mean()
    for method in ("laplace", "nuts"):
        with allow_warnings("effective sample size", "R-hat"):
            model.fit(method, draws=300, chains=2).save(tmp_path / f"{method}.nc")
        fit = ba.load_fit(tmp_path / f"{method}.nc")
        summary = fit.index(robust=False).summary()
        np.testing.assert_allclose(summary["index"], mean, rtol=0.02)
        np.testing.assert_allclose(summary["se"], np.sqrt(mean * (1 + mean) / 300), rtol=0.15)

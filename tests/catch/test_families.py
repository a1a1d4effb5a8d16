import numpy as np
import pytest
from catches import small
from graphs import assert_same_as_graph
from scipy import special, stats

import bayesalk as ba
from bayesalk.catch.families import Gamma, Lognormal, Tweedie
from bayesalk.catch.spec import FAMILIES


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
    family, eta = Tweedie("y", y, unit), np.full((1, len(y)), np.log(mean))
    hyper = {"y_dispersion": dispersion, "y_power": power}
    np.testing.assert_allclose(family.log_density(eta, hyper), [-rate, *density], atol=1e-5)
    below = np.exp(-rate) + (stats.poisson.pmf(count, rate) * sums.cdf(y)).sum(axis=0)
    np.testing.assert_allclose(family.cdf(eta, hyper), below, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "hyper"),
    [
        (Gamma, {"y_shape": 0.8}),
        (Lognormal, {"y_sd": 0.9}),
        (lambda name, y: Tweedie(name, y, 2.0), {"y_dispersion": 1.5, "y_power": 1.4}),
    ],
)
def test_draws_have_the_familys_mean_and_distribution(make, hyper):
    eta, family = np.ones((1, 40_000)), make("y", np.array([2.0]))
    drawn = family.sample(eta, hyper, np.random.default_rng(0))
    assert drawn.mean() == pytest.approx(family.mean(1.0, hyper), rel=0.03)
    assert (drawn <= 2).mean() == pytest.approx(family.cdf(eta[:, :1], hyper)[0], abs=0.01)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_fast_route_is_the_graph(name):
    hauls = ba.simulate_series(years=3, hauls=18, ages=1).hauls.assign(hour=np.arange(54) % 24)
    yearly = {"basis_functions": 2, "process": "ar1" if name == "tweedie" else "independent"}
    spec = small(name, yearly_field=yearly, catchability={"hour": {"effect": "cyclic"}})
    model = ba.CatchModel(hauls, spec.replace(field={"basis_functions": 3}), response="age1")
    for part in model.layout.parts("age1")[name == "delta-lognormal" :]:
        assert_same_as_graph(part)

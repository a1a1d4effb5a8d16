import numpy as np
import pandas as pd
import pytest
from graphs import assert_close_to_nuts, assert_same_as_graph
from scipy import stats
from support import allow_warnings

import bayesalk as ba
from bayesalk.catch.families import FAMILIES, CatchFamily
from bayesalk.catch.families.poisson_link import PoissonLink

OFFSET = "offset(log(km2))"
GROUPS, WEIGHTS = np.array([5.0, 20, 10]), np.array([3.0, 2, 8])


def simulated(size, seed=0):
    """Return hauls of three years, whose effort spans a factor of 20."""
    rng, year = np.random.default_rng(seed), np.arange(size) % 3
    km2 = np.exp(rng.uniform(-4, -1, size))
    groups = GROUPS[year] * km2
    chance = 1 - np.exp(-groups)
    kg = rng.gamma(2, groups * WEIGHTS[year] / chance / 2) * (rng.random(size) < chance)
    place = {"lat": rng.uniform(55, 57, size), "lon": rng.uniform(0, 3, size)}
    depth = rng.uniform(30, 150, size)
    return pd.DataFrame({"year": 2000 + year, **place, "depth": depth, "km2": km2, "kg": kg})


@pytest.fixture(scope="module")
def model():
    return ba.CatchModel(simulated(900), formula=f"kg ~ 0 + C(year) + {OFFSET}", link="poisson")


@pytest.fixture(scope="module")
def fit(model):
    return model.fit()


@pytest.fixture
def own_family():
    import pymc as pm

    class Exponential(CatchFamily):
        family, is_delta = "delta-exponential", True

        def distribution(self, eta, data, hyper):
            return pm.Exponential.dist(pm.math.exp(-eta[0]))

    yield Exponential
    FAMILIES.pop("delta-exponential")


def test_the_density_and_draws_are_thorsons():
    y, eta = np.array([0, 0.3, 4, 0, 7]), np.array([[-1, -1, 0.5, 2, 30], [1, 0.0, 1, 2, -28]])
    link, hyper = PoissonLink("y", y, FAMILIES["delta-gamma"], 1), {"y_positive_shape": 0.8}
    chance = 1 - np.exp(-np.exp(eta[0]))
    size = stats.gamma(0.8, scale=np.exp(eta.sum(axis=0)) / chance / 0.8)
    density = np.where(y > 0, chance * size.pdf(y), 1 - chance)
    np.testing.assert_allclose(link.log_density(eta, hyper), np.log(density))
    np.testing.assert_allclose(link.cdf(eta, hyper), 1 - chance * size.sf(y))
    drawn = link.sample(np.repeat(eta[:, None], 40_000, 1), hyper, np.random.default_rng(0))
    np.testing.assert_allclose(drawn.mean(axis=0), link.mean(eta.sum(axis=0), hyper), rtol=0.04)
    np.testing.assert_allclose((drawn <= y).mean(axis=0), link.cdf(eta, hyper), atol=0.01)


@pytest.mark.parametrize(
    ("family", "formula", "options"),
    [
        (
            "delta-gamma",
            (f"1 + {OFFSET} + field()", "0 + C(year) + field(year, process='rw')"),
            {"mesh": 20, "anisotropy": True},
        ),
        ("delta-lognormal", ("1 + field(k=3)", f"1 + depth + (1 | year) + {OFFSET}"), {}),
        ("delta-gengamma", "1", {}),
        ("delta-exponential", "1 + (1 | year)", {}),
    ],
)
def test_the_numpy_density_is_the_graph(family, formula, options, own_family):
    model = ba.CatchModel(
        simulated(45), formula=formula, response="kg", family=family, link="poisson", **options
    )
    assert_same_as_graph(*model.definition.parts)


def test_a_wrong_gradient_of_ones_own_is_refused(own_family):
    own_family.gradient = lambda self, eta, hyper: (-eta[0], eta)
    model = ba.CatchModel(simulated(45), formula="kg ~ 1", family=own_family.family, link="poisson")
    with pytest.raises(ba.InputError, match="Exponential has a log_density or gradient"):
        model.fit()


def test_the_index_is_groups_times_their_weight_at_an_offset_of_0(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    table = ba.load_fit(tmp_path / "fit.nc").index().summary()
    pd.testing.assert_frame_equal(table, fit.index().summary())
    assert (abs(table["index"] - GROUPS * WEIGHTS) < 3 * table["se"]).all()
    assert (table["se"] / table["index"]).between(0.03, 0.12).all()
    groups = fit.posterior.variables["kg_presence_year"]
    assert (abs(groups.mean(axis=0) - np.log(GROUPS)) < 3 * groups.std(axis=0)).all()
    residuals = fit.residuals()
    assert stats.kstest(residuals["residual"], "norm").pvalue > 0.01
    assert residuals["fitted"].sum() == pytest.approx(residuals["catch"].sum(), rel=0.05)


def test_a_refit_is_a_fit_of_the_hauls_that_are_left(fit):
    hauls = simulated(900)
    anew = ba.CatchModel(hauls[:450], formula=fit.spec.formula, link="poisson").fit()
    ours, theirs = (each.predict(hauls[:3]) for each in (fit.refit(hauls.index < 450), anew))
    np.testing.assert_allclose(ours, theirs, rtol=0.01)


def test_a_year_without_a_catch_takes_the_other_years_size():
    hauls = simulated(300).assign(kg=lambda table: table["kg"] * (table["year"] != 2001))
    with allow_warnings("was caught in no haul"):
        fit = ba.CatchModel(hauls, formula=f"kg ~ 0 + C(year) + {OFFSET}", link="poisson").fit()
    groups, weights = (fit.posterior.variables[f"kg_{k}_year"] for k in ("presence", "positive"))
    expected = np.exp(groups[:, 1] + weights[:, ::2].mean(axis=1)).mean()
    assert fit.predict(hauls[1:2])["kg"].item() == pytest.approx(expected)


def test_each_predictor_has_its_own_range_and_priors_and_both_one_anisotropy():
    prior, options = ba.lgm.Exponential(mean=0.1), {"mesh": 20, "anisotropy": True}
    options |= {"link": "poisson", "priors": {"positive_field_sd": prior}}
    priors = ba.CatchModel(simulated(45), formula="kg ~ field()", **options).definition.priors
    assert [name for name in priors if priors[name] == prior] == ["kg_positive_field_sd"]
    assert sum("range" in name for name in priors) == sum("stretch" in name for name in priors) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "tweedie"}, "Give a delta family"),
        ({"formula": (f"kg ~ {OFFSET}", "offset(km2)")}, "the two parts have one offset"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ba.InputError, match=message):
        ba.CatchModel(simulated(45), **{"formula": "kg ~ 1", "link": "poisson"} | arguments)


@pytest.mark.slow
def test_nuts_agrees(model, fit):
    with allow_warnings("effective sample size", "R-hat"):
        exact = model.fit("nuts", draws=500, chains=2)
    assert_close_to_nuts(fit, exact, ["kg_presence_year", "kg_positive_year", "kg_positive_shape"])
    ours, theirs = (each.index().summary()["index"] for each in (fit, exact))
    np.testing.assert_allclose(ours, theirs, rtol=0.02)

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from support import (
    FEW_HAULS,
    SMALL_DESIGN,
    allow_warnings,
)

import bayesalk as ba
from bayesalk.inference.flat_graph import FlatGraph


@pytest.fixture(scope="module")
def simulated():
    return ba.simulate_stock(catch_sd=0)


@pytest.mark.parametrize("plus_sd", [0, 0.3])
def test_without_error_in_the_catch_the_cohorts_are_equation_4_run_backward(simulated, plus_sd):
    fit = ba.StockModel(simulated.stock, catch_sd=0, plus_sd=plus_sd).fit(draws=10)
    numbers = fit.idata["posterior"]["numbers"].to_numpy()[0, 0]
    catch, mortality = (simulated.stock.table(name).to_numpy() for name in ("cn", "nm"))
    expected = numbers.copy()
    for year in reversed(range(len(catch) - 1)):
        for age in range(4):
            expected[year, age] = (
                expected[year + 1, age + 1] * np.exp(mortality[year, age]) + catch[year, age]
            )
    np.testing.assert_allclose(numbers, expected, rtol=1e-10)
    into_plus = ((numbers - catch) * np.exp(-mortality))[:-1, -2:].sum(axis=1)
    np.testing.assert_allclose(numbers[1:, -1], into_plus, rtol=1e-10)
    fished = catch / numbers
    assert np.allclose(fished[:, -1], fished[:, -2]) == (plus_sd == 0)


def test_exact_data_give_the_true_stock():
    truth = ba.simulate_stock(catch_sd=0, survey_sd=0.001)
    table = ba.StockModel(truth.stock, catch_sd=0, plus_sd=0).fit().summary()
    np.testing.assert_allclose(table["ssb"], truth.ssb, rtol=0.01)
    np.testing.assert_allclose(table["old"], truth.numbers[6], rtol=0.01)


def test_intervals_cover_simulated_stocks():
    errors, covered = [], []
    for seed in range(20):
        simulated = ba.simulate_stock(seed=seed)
        table = ba.StockModel(simulated.stock).fit(draws=100).summary().set_index("year")
        truth = simulated.ssb
        errors.append(np.log(table["ssb"] / truth))
        covered.append((table["ssb_lower"] < truth) & (truth < table["ssb_upper"]))
    assert 0.88 < np.mean(covered) < 0.995
    assert abs(np.mean(errors)) < 0.03


def test_the_fast_path_has_the_density_of_the_pymc_model(simulated):
    [fleet], rng = simulated.stock.fleets, np.random.default_rng(0)
    between_ages = 0.01 * (np.eye(6) + 0.5)
    stock = simulated.stock.with_fleets([replace(fleet, covariance=np.stack([between_ages] * 15))])
    model = ba.StockModel(stock, catch_covariance=between_ages, estimate_mortality=True)
    target, graph = model.definition.target(), FlatGraph(model.to_pymc())
    hyper, latent = np.log([0.25]), 0.2 * rng.normal(size=len(target.latent_start))
    vector = pt.dvector()
    density = graph.log_density(pt.constant(hyper), vector)
    value, gradient = target.log_density(hyper)(latent)
    for ours, theirs in [(value, density), (gradient, pt.grad(density, vector))]:
        expected = theirs.eval({vector: latent}, mode="FAST_COMPILE")
        np.testing.assert_allclose(ours, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_laplace_agrees_with_nuts(simulated):
    model = ba.StockModel(simulated.stock.between(2005, 2014))
    nuts = model.fit("nuts", tune=300, progress=False)
    exact, near = (np.log(fit.idata["posterior"]["ssb"]) for fit in (nuts, model.fit()))
    over = ("chain", "draw")
    assert (abs(near.mean(over) - exact.mean(over)) < 0.3 * exact.std(over)).all()
    np.testing.assert_allclose(near.std(over), exact.std(over), rtol=0.2)
    assert len(az.summary(nuts.idata, var_names=["ssb"])) == 10


def test_mohns_rho_is_the_mean_revision_of_the_last_year(simulated):
    retrospective = ba.StockModel(simulated.stock).retrospective(2)
    ssb = retrospective.runs.set_index(["peel", "year"])["ssb"]
    expected = (ssb[1, 2013] / ssb[0, 2013] + ssb[2, 2012] / ssb[0, 2012]) / 2 - 1
    assert retrospective.rho["ssb"] == pytest.approx(expected)
    alone = ba.StockModel(simulated.stock.between(2000, 2012)).retrospective(1).runs
    np.testing.assert_allclose(alone.query("peel == 0")["ssb"], ssb[2], rtol=1e-6)


def test_zero_and_missing_values_have_a_stated_treatment():
    stock = ba.simulate_stock().stock
    stock._tables["cn"].values.loc[2005, [1, 6]] = 0
    stock.fleets[0].index.loc[2003, [1, 2]] = 0, np.nan
    with pytest.warns(ba.BayesalkWarning, match="1 value of 0.*1 missing value"):
        fit = ba.StockModel(stock).fit()
    assert len(fit.residuals()) == 88
    assert fit.at_age().set_index(["year", "age"]).loc[(2005, "1"), "fishing_mortality"] == 0
    assert np.isfinite(fit.summary()).all(axis=None)


@pytest.fixture(scope="module")
@allow_warnings(FEW_HAULS)
def study(simulated):
    surveys = [simulated.trawl(year, SMALL_DESIGN).survey for year in range(2009, 2015)]
    options = {"hauls": [40, 640], "placement": "areas", "replicates": 60}
    return ba.effort_study(surveys, "area", schemes=[], **options)


def test_the_precision_of_ssb_follows_the_root_of_the_hauls(simulated, study):
    result = ba.assessment_effort(ba.StockModel(simulated.stock), study, workers=1)
    assert not result.summary()["failed"].any()
    laws = result.power_law().query("quantity == 'ssb' and year == 2014").set_index("catch_error")
    assert laws.loc[False, "exponent"] == pytest.approx(-0.5, abs=0.15)
    assert laws.loc[True, "exponent"] > laws.loc[False, "exponent"]
    assert result.sample_sizes()["year"].tolist() == list(range(2009, 2015))
    assert ba.plots.ssb_precision(result).get_title("left").endswith("2014")


def test_refits_that_fail_are_counted(simulated, study, monkeypatch):
    monkeypatch.setattr("bayesalk.assessment.experiment.REFIT_TOLERANCE", -1)
    short = [replace(plan, replicates=plan.replicates[:8]) for plan in study.draws]
    model = ba.StockModel(simulated.stock, catch_sd=0)
    with pytest.warns(ba.BayesalkWarning, match="16 of 16 refits failed"):
        result = ba.assessment_effort(model, replace(study, draws=tuple(short)), workers=1)
    assert result.summary()["rse"].isna().all()


@pytest.mark.slow
def test_a_fit_follows_an_edit_of_the_graph(simulated):
    model = ba.StockModel(simulated.stock.between(2009, 2014), catch_sd=0, plus_sd=0)
    with model.to_pymc() as graph:
        pm.Potential("known", -((pt.log(graph["survey_sd_0"]) - np.log(0.05)) ** 2) / 2e-4)
    fit = model.fit(draws=25)
    assert fit.hyperparameters["survey_sd_0"].median() == pytest.approx(0.05, rel=0.1)
    assert "added the potential known" in repr(fit)
    with pytest.raises(ba.InputError, match="cannot follow an edit"):
        model.retrospective(1)


def test_a_fit_is_saved_whole(simulated, tmp_path):
    [fleet] = simulated.stock.fleets
    fleet = replace(fleet, covariance=np.stack([0.01 * (np.eye(6) + 0.5)] * 15))
    model = ba.StockModel(simulated.stock.with_fleets([fleet]), estimate_mortality=True)
    # With mortality estimated, the share that Laplace misses lies at its limit.
    with allow_warnings("too far from normal"):
        fit = model.fit(draws=10)
    fit.save(tmp_path / "stock.nc")
    loaded = ba.load_fit(tmp_path / "stock.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.residuals(), fit.residuals(), rtol=1e-9)
    assert loaded.idata["log_likelihood"]["log_index"].shape == (4, 10, 90)


def test_a_model_for_another_stock_has_that_stock_s_data_and_graph(simulated):
    first, last = simulated.stock.years
    model, other = (
        ba.StockModel(simulated.stock.between(first + 3, last)),
        ba.simulate_stock(seed=5),
    )
    graph, own = model.pymc_model, ba.StockModel(other.stock)
    copied = model.for_stock(other.stock)
    assert list(copied.pymc_model.coords["year"]) == list(range(first, last + 1))
    assert model.pymc_model is graph
    for name in ("catch", "mortality", "catch_root", "observed"):
        assert np.array_equal(getattr(copied.definition, name), getattr(own.definition, name))
    by_year = ba.StockModel(model.stock, catch_sd=np.linspace(0.1, 0.2, last - first - 2)[:, None])
    with pytest.raises(ba.InputError, match="given by year"):
        by_year.for_stock(other.stock)

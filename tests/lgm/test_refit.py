import gc
import weakref

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesalk as ba
from bayesalk import lgm
from bayesalk.inference import draws
from bayesalk.lgm.hessian import Hessian

WIDE = lgm.Normal(mean=0, sd=10)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"year": np.repeat([1, 2, 3, 4], 200), "ship": ["A", "B"] * 400})
    chance = np.where((table["ship"] == "B") & (table["year"] == 4), 0.8, 0.4)
    return table.assign(y=rng.binomial(1, chance), haul=np.arange(800) // 4)


def by_year(rows, name="y", likelihood=lgm.Binomial):
    observed = likelihood(rows["y"])
    observed.name = name
    return lgm.Regression(rows, [lgm.Factor(f"{name}_year", "year", rows["year"], WIDE)], observed)


@pytest.fixture(scope="module")
def fit(rows):
    return lgm.Model(by_year(rows)).fit()


def test_a_refit_has_the_beta_posterior_of_the_weighted_rows(rows, fit):
    weights = np.random.default_rng(1).exponential(size=len(rows))
    successes, failures = ((weights * y).groupby(rows["year"]).sum() for y in (rows.y, 1 - rows.y))
    drawn = fit.refit(weights, draws=4000).predict_draws(pd.DataFrame({"year": [1, 2, 3, 4]}))
    exact = stats.beta(successes, failures)
    np.testing.assert_allclose(drawn.mean(["chain", "draw"])[:, 0], exact.mean(), atol=0.001)
    np.testing.assert_allclose(drawn.std(["chain", "draw"])[:, 0], exact.std(), rtol=0.05)


def test_any_model_can_leave_out_peel_split_and_score(rows, fit):
    without = fit.leave_out().query("left_out == 'B'")
    kept = rows.query("ship == 'A'").groupby("year")["y"].mean()
    np.testing.assert_allclose(without["index"], kept, atol=0.002)
    np.testing.assert_allclose(
        without["change"], kept / rows.groupby("year").y.mean() - 1, atol=0.01
    )
    # Years that share nothing are not revised.
    assert fit.retrospective(2).rho["y"] == pytest.approx(0, abs=1e-3)
    p = rows.groupby("year")["y"].mean()
    error = fit.split_half(20)["model_error"].item()
    assert error == pytest.approx(((1 - p) / p / 100).mean(), rel=0.4)
    others = rows.groupby("year").y.transform("sum") - rows.groupby("haul").y.transform("sum")
    exact = pd.Series(stats.bernoulli(others / 196).logpmf(rows["y"])).groupby(rows["haul"]).sum()
    np.testing.assert_allclose(fit.loo(progress=False).pointwise["elpd"], exact, atol=0.005)


@pytest.mark.parametrize(
    ("weights", "message"),
    [([1, 2], "shape"), ([-1] * 800, "row 0 is -1"), ([0] * 800, "Every weight is 0")],
)
def test_bad_weights_are_refused(fit, weights, message):
    with pytest.raises(ba.InputError, match=message):
        fit.refit(weights)


def test_a_part_is_fitted_the_same_whatever_stands_beside_it(rows):
    first, second = by_year(rows, "a"), by_year(rows.assign(y=1 - rows["y"]), "b")
    both, alone = lgm.Model([first, second]).fit(), lgm.Model([second]).fit()
    np.testing.assert_array_equal(both.draws["b_year"], alone.draws["b_year"])
    np.testing.assert_allclose(both.predict(rows[::200]).sum(axis=1), 1, atol=0.01)
    with pytest.raises(ba.InputError, match="Two parts use the name"):
        lgm.Model([first, first])


def test_ten_million_draws_are_refused(rows):
    with pytest.raises(ba.InputError, match=r"40,000,000 draws .* are too many"):
        lgm.Model(by_year(rows)).fit(draws=10_000_000)


def test_large_factorisations_are_held_two_at_a_time_and_give_the_same_draws(rows, monkeypatch):
    ships = lgm.Factor("ship_effect", "ship", rows["ship"], lgm.Exponential(mean=1))
    model = lgm.Model(lgm.Regression(rows, [*by_year(rows).terms, ships], lgm.Binomial(rows["y"])))
    kept, alive, counts, make = model.fit(), weakref.WeakSet(), [], Hessian.__init__

    def counting(self, *arguments, **options):
        make(self, *arguments, **options)
        alive.add(self)
        counts.append(len(alive))

    monkeypatch.setattr(Hessian, "__init__", counting)
    monkeypatch.setattr(draws, "KEPT_BYTES", 0)
    gc.collect()
    np.testing.assert_array_equal(model.fit().draws["y_year"], kept.draws["y_year"])
    assert max(counts) == 2


class Probit(lgm.Binomial):
    def distribution(self, eta, data, hyper):
        import pymc as pm

        return pm.Binomial.dist(data["trials"], pm.math.invprobit(eta[0]))


class Tempered(lgm.Binomial):
    def log_density(self, eta, hyper):
        return super().log_density(eta, hyper) / 2


class Shifted(lgm.Exponential):
    def distribution(self):
        return lgm.Exponential(mean=2 * self.mean).distribution()


class Penalised(lgm.Regression):
    def add_to_graph(self):
        import pymc as pm

        super().add_to_graph()
        pm.Potential("penalty", -(pm.modelcontext(None)["y_year"] ** 2).sum())


def test_an_overridden_distribution_is_followed(rows):
    effects = lgm.Model(by_year(rows, likelihood=Probit)).fit().draws["y_year"]
    exact = special.ndtri(rows.groupby("year")["y"].mean())
    np.testing.assert_allclose(effects.mean(["chain", "draw"]), exact, atol=0.01)


def test_an_override_that_parts_the_fit_from_the_graph_is_refused(rows):
    terms, ships = by_year(rows).terms, lgm.Factor("ships", "ship", rows["ship"], Shifted(mean=1))
    for definition, message in {
        by_year(rows, likelihood=Tempered): "Tempered has a log_density",
        lgm.Regression(rows, [ships], lgm.Binomial(rows["y"])): "prior of ship_sd",
        Penalised(rows, terms, lgm.Binomial(rows["y"])): "changes penalty in the graph alone",
    }.items():
        with pytest.raises(ba.InputError, match=message):
            lgm.Model(definition).fit()

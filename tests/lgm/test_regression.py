"""Models that the package does not have, built on the core."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from graphs import assert_close_to_nuts, assert_same_as_graph

import bayesalk as ba
from bayesalk import lgm

SD, VAGUE = lgm.Exponential(mean=1), lgm.Normal(mean=0, sd=3)
FIELD = lgm.FieldSpec(
    basis_functions=8,
    margin_km=150,
    sd=lgm.Gamma(shape=4, rate=5),
    range_km=lgm.LogNormal(median=300, log_sd=0.3),
)


class NegativeBinomial(lgm.Likelihood):
    name = "count"

    def __init__(self, y):
        super().__init__(y)
        self.priors = {"size": lgm.LogNormal(median=2, log_sd=1)}

    def distribution(self, eta, data, hyper):
        return pm.NegativeBinomial.dist(mu=pm.math.exp(eta[0]), alpha=hyper["size"])


def hauls(size, years=4):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "year": 2000 + np.arange(size) % years,
            "lat": rng.uniform(55, 58, size),
            "lon": rng.uniform(0, 5, size),
            "hours": rng.uniform(0.25, 1, size),
            "ship": rng.choice(["A", "B", "C", ""], size),
        }
    )
    rate = np.exp(2 + 0.3 * (table["year"] % 2) + 0.8 * np.sin(table["lat"] + table["year"]))
    return table.assign(count=rng.negative_binomial(3, 3 / (3 + rate * table["hours"])))


def counts(table, process="independent", *others):
    terms = [
        lgm.Factor("year_effect", "year", table["year"], VAGUE),
        lgm.Grouped(lgm.matern_field("field", FIELD, table), "year", table["year"], process),
        *others,
    ]
    likelihood = NegativeBinomial(table["count"])
    return lgm.Regression(table, terms, likelihood, offset=np.log(table["hours"]))


@pytest.mark.slow
def test_laplace_agrees_with_nuts_on_counts_with_an_offset_and_a_yearly_field():
    model = lgm.Model(counts(hauls(240)))
    # This likelihood has no formula in NumPy, so its compiled graph is the quicker.
    by_nuts = model.fit("nuts", chains=2, draws=1500, sampler="nutpie-graph", progress=False)
    by_laplace = model.fit()
    assert_close_to_nuts(by_laplace, by_nuts, ["year_effect", "size", "field_sd", "field_range_km"])
    assert by_laplace.hyperparameters["size"].median() == pytest.approx(3, rel=0.3)
    simulated = by_laplace.idata["posterior_predictive"]["count"]
    assert float(simulated.mean()) == pytest.approx(hauls(240)["count"].mean(), rel=0.05)


@pytest.mark.parametrize("process", ["independent", "random-walk", "ar1"])
def test_every_kind_of_term_has_the_derivatives_of_its_graph(process):
    table = hauls(90, years=9).query("year != 2003")
    definition = counts(
        table,
        process,
        lgm.Intercept("level", VAGUE),
        lgm.Factor("ship_effect", "ship", table["ship"], SD, missing="mean"),
        lgm.Grouped(lgm.Line("hours_slope", "hours", SD), "year", table["year"], process),
        lgm.Spline("hours_spline", "hours", (0.3, 0.9), 3, SD),
    )
    assert len(definition.target().groups) == 8
    assert_same_as_graph(definition)


class Pair(lgm.Likelihood):
    """Two predictors that the likelihood ties together."""

    def distribution(self, eta, data, hyper):
        return pm.Poisson.dist(pm.math.exp(eta[0]) + pm.math.exp(eta[0] + eta[1] / 3))


class Separate(lgm.Likelihood):
    """Two predictors, each with observations of its own."""

    def distribution(self, eta, data, hyper):
        return pm.Binomial.dist(40, logit_p=eta)

    def parts(self, predictors):
        for k, y in enumerate(self.data["y"]):
            yield lgm.likelihood.Part(np.array([k]), np.arange(len(y)), lgm.Binomial(y, 40))


@pytest.mark.parametrize("is_tied", [True, False])
def test_clusters_groups_and_shared_terms_together(is_tied):
    table = hauls(40, years=8).reset_index(names="haul").loc[np.repeat(range(40), 2)]
    table = table.assign(x=np.sin(np.arange(80)), count=table["count"].clip(upper=40))
    shared = lgm.Factor("ship_effect", "ship", table["ship"], SD, missing="mean")
    shared.shared = True
    terms = [
        lgm.Line("slope", "x", VAGUE),
        lgm.Grouped(lgm.matern_field("field", FIELD, table), "year", table["year"]),
        lgm.Factor("haul_effect", "haul", table["haul"], SD),
        shared,
    ]
    y = table["count"].to_numpy()
    likelihood = Pair(y) if is_tied else Separate([y, 40 - y])
    definition = lgm.Regression(table, terms, likelihood, predictors={"side": "ab"})
    definition.dims = {**definition.dims, "y": None}
    assert all(group.effects.size for group in definition.target().groups)
    assert_same_as_graph(definition)


def test_the_hessian_of_many_years_has_no_large_dense_part():
    table = hauls(3000, years=150)
    terms = [lgm.Grouped(lgm.matern_field("yearly_field", FIELD, table), "year", table["year"])]
    terms.append(lgm.matern_field("field", FIELD, table))
    target = lgm.Regression(table, terms, lgm.Binomial(table["count"] > 3)).target()
    assert len(target.latent_start) == 1208
    assert {len(group.columns) for group in target.groups} == {16}


def test_a_year_that_a_fixed_effect_lacks_is_refused():
    definition = counts(hauls(40))
    draws = definition.prior_draws(2, np.random.default_rng(0))
    with pytest.raises(ba.InputError, match="year 2009 was not in the fit"):
        definition.linear_predictor(draws, hauls(3).assign(year=2009))


def test_a_missing_level_stands_for_the_mean_with_a_warning():
    table = hauls(40)
    with pytest.warns(ba.BayesalkWarning, match=f"missing in {sum(table['ship'] == '')} rows"):
        counts(table, "independent", lgm.Factor("ship_effect", "ship", table["ship"], SD))

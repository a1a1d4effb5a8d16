"""The SPDE field and the structures, against closed forms, the PyMC graph and sdmTMB."""

import numpy as np
import pandas as pd
import pytest
from graphs import assert_same_as_graph
from scipy import special, stats

import bayesalk as ba
from bayesalk import lgm

SD, VAGUE = lgm.Exponential(mean=1), lgm.Normal(mean=0, sd=3)
RANGE = lgm.LogNormal(median=150, log_sd=0.4)


def hauls(size, years=4):
    rng = np.random.default_rng(0)
    lat, lon, x = rng.uniform([55, 0, -1], [58, 5, 1], (size, 3)).T
    year = 2000 + np.arange(size) % years
    y = rng.binomial(9, special.expit(np.sin(lat + year) + x / 2))
    return pd.DataFrame({"year": year, "lat": lat, "lon": lon, "x": x, "y": y}).assign(
        gear=rng.choice(["A", "B"], size)
    )


def field(name, mesh, **more):
    return lgm.MeshField(name, mesh, SD, RANGE, **more)


def binomial(table, *terms):
    return lgm.Regression(table, terms, lgm.Binomial(table["y"] > 4))


def covariance(term, hyper):
    root = term.structure.at(hyper).apply(np.eye(len(term.labels)), inverse=True)
    return root.T @ root


@pytest.mark.parametrize(("east", "northeast"), [(1, 1), (1.8, 1), (1, 0.6)])
def test_the_covariance_is_matern_with_the_ranges_that_the_stretches_give(east, northeast):
    corners = pd.DataFrame({"lat": [55, 55, 58, 58], "lon": [0, 5, 0, 5]})
    mesh = ba.Mesh.around(pd.concat([hauls(3000), corners]), cutoff_km=11, margin_km=40)
    hyper = {"f_range_km": 90.0, "f_stretch_east": east, "f_stretch_northeast": northeast}
    centre = np.linalg.norm(mesh.vertices, axis=1).argmin()
    ours = covariance(field("f", mesh, anisotropy=True), hyper)[centre]
    x, y = (mesh.vertices - mesh.vertices[centre]).T
    along, across = (x, y) if northeast == 1 else ((x + y) / 2**0.5, (y - x) / 2**0.5)
    ratio = east * northeast
    scaled = np.sqrt(8 * (along**2 / ratio + across**2 * ratio)) / 90 + 1e-12
    # The finite elements have a little more variance than the field that they stand for.
    assert ours[centre] == pytest.approx(1, abs=0.08)
    assert np.abs(ours / ours[centre] - scaled * special.k1(scaled)).max() < 0.05


@pytest.mark.parametrize("process", ["independent", "ar1"])
def test_fields_on_a_mesh_have_the_derivatives_of_their_graph(process):
    table = hauls(80, years=5).query("year != 2002")
    mesh = ba.Mesh.around(table, vertices=30)
    shares = {"range_name": "field_range_km", "anisotropy": process == "ar1"}
    definition = binomial(
        table,
        lgm.Intercept("level", VAGUE),
        field("field", mesh, **shares),
        lgm.Grouped(field("yearly", mesh, **shares), "year", table["year"], process),
        lgm.Varying(field("slope", mesh, **shares), "x"),
    )
    assert_same_as_graph(definition)


class Gaussian(lgm.Likelihood):
    def distribution(self, eta, data, hyper):
        import pymc as pm

        return pm.Normal.dist(eta[0], 2.0)


@pytest.mark.parametrize("process", ["rw", "ar1"])
def test_a_long_chain_of_fields_has_the_marginal_likelihood_of_its_covariance(process):
    table = hauls(150, years=12).query("year != 2004")
    mesh = ba.Mesh.around(table, vertices=70)
    lasting, yearly = field("field", mesh), field("yearly", mesh, range_name="field_range_km")
    terms = [lgm.Intercept("level", VAGUE), lasting]
    terms.append(lgm.Grouped(yearly, "year", table["year"], process))
    definition = lgm.Regression(table, terms, Gaussian(table["y"]))
    hyper = {"field_sd": 0.7, "field_range_km": 120.0, "yearly_sd": 1.3}
    hyper |= {"yearly_correlation": 0.6} if process == "ar1" else {}
    basis, step = lasting.basis(table).toarray(), table["year"].to_numpy() - 1999
    in_time = np.minimum.outer(step, step) if process == "rw" else 0.6 ** abs(step - step[:, None])
    total = basis @ covariance(lasting, hyper) @ basis.T * (0.7**2 + 1.3**2 * in_time)
    exact = stats.multivariate_normal(cov=total + 4 * np.eye(len(table))).logpdf(table["y"] - 4.5)
    assert definition.log_marginal_likelihood(hyper | {"level": 4.5}) == pytest.approx(exact)
    with pytest.raises(ba.InputError, match="field_sd has no value"):
        definition.log_marginal_likelihood({"level": 4.5})


def test_a_term_that_is_grouped_twice_has_a_coefficient_for_each_pair_of_levels():
    table = hauls(60, years=3)
    by_gear = lgm.Grouped(lgm.Line("slope", "x", SD), "gear", table["gear"])
    definition = binomial(table, lgm.Grouped(by_gear, "year", table["year"], "ar1"))
    draws = definition.prior_draws(2, np.random.default_rng(0))
    own = draws["slope"][:, table["year"] - 2000, 1 * (table["gear"] == "B")]
    expected = own.T * by_gear.basis(table).reshape(-1, 1)
    np.testing.assert_allclose(definition.linear_predictor(draws, table)[0], expected)
    assert_same_as_graph(definition)


class Exchangeable(lgm.Grouped):
    """A term as a release let users write it."""

    def correlation_root(self, hyper):
        return np.eye(3) + hyper["effect_sd"] * np.tri(3, k=-1)


def test_a_correlation_root_is_still_given_and_still_followed():
    table = hauls(30, years=3)
    root = lgm.Factor("a", "year", table["year"], SD, "ar1").correlation_root(
        {"a_correlation": 0.5}
    )
    np.testing.assert_allclose((root @ root.T)[0], [1, 0.5, 0.25])
    term = Exchangeable(lgm.Intercept("effect", SD), "year", table["year"])
    definition = binomial(table, term)
    values = definition.variables({"effect_sd": np.array([2.0, 1.0])}, np.ones((2, 3)))
    np.testing.assert_allclose(values["effect"], [[2, 6, 10], [1, 2, 3]])
    assert_same_as_graph(definition)

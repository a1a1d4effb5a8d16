import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT, SMALL
from support import expect_warnings

import bayesalk as ba
from bayesalk.catch.grid import Grid
from bayesalk.catch.prediction import Drawn, expected

YEARS = "0 + C(year)"


@pytest.fixture(scope="module")
def hauls():
    """Two years of gamma catches with a known mean, in which a third of the hauls are empty."""
    rng, size = np.random.default_rng(0), 1600
    table = pd.DataFrame({"year": np.repeat([2001, 2002], size // 2)})
    table["lat"], table["lon"] = rng.uniform(54, 58, size), rng.uniform(0, 6, size)
    table["km2"], table["ship"] = rng.uniform(0.1, 0.9, size), rng.choice([1, 2, 10], size)
    table["gear"], table["x"] = rng.choice(["GOV", "beam"], size), rng.normal(size=size)
    mean = (table["year"] - 1999) * np.where(table["gear"] == "GOV", 1, 3) * table["km2"]
    mean *= table["ship"].map({1: 0.25, 2: 0.75, 10: 2.0})
    return table.assign(kg=mean * rng.gamma(10, 1.5 / 10, size) * (rng.random(size) < 2 / 3))


@pytest.fixture(scope="module")
def fit(hauls):
    formula = f"kg ~ {YEARS} + gear + (1 | ship) + offset(log(km2))"
    return ba.CatchModel(hauls, formula=formula).fit(draws=100)


GRID = pd.DataFrame({"lat": [55, 57], "lon": [1, 5], "weight": [1, 1]})


def test_an_index_is_for_an_offset_of_0_and_the_columns_of_the_grid_or_of_at(fit):
    def index(grid=GRID, **at):
        return fit.index(grid, at=at).summary()["index"]

    # The ships' catchabilities have a mean of 1, but a geometric mean of 0.72.
    np.testing.assert_allclose(index(gear="GOV"), [4, 6], rtol=0.08)
    np.testing.assert_allclose(index(gear="beam", ship=10), [24, 36], rtol=0.08)
    np.testing.assert_allclose(index(GRID.assign(Gear=["GOV", "beam"])), [8, 12], rtol=0.08)
    np.testing.assert_allclose(
        index(GRID.assign(ship=10.0), gear="GOV"), index(gear="GOV", ship="10")
    )
    np.testing.assert_allclose(2 * index(None, gear="GOV"), index(gear="GOV"))
    assert fit.residuals()["residual"].std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("grid", "at", "message"),
    [
        (GRID, None, "no column 'gear'"),
        (None, None, "no column 'gear'"),
        (GRID, {"gear": "GVO"}, "Did you mean 'GOV'"),
        (GRID.assign(gear="otter"), None, "gear otter was not in the fit"),
        (GRID, {"gear": "GOV", "km2": 1}, "offset of 0"),
    ],
)
def test_what_a_prediction_lacks_is_named(fit, grid, at, message):
    with pytest.raises(ba.InputError, match=message):
        fit.index(grid, at=at)


def test_a_formula_gains_nothing_and_a_pair_gives_each_part_its_own(hauls):
    table = hauls.assign(depth=hauls["x"] + 50, kg=hauls["kg"].mask(hauls["kg"] == 0, 1e-6)[1:])
    table = table.fillna({"kg": 0})
    model = ba.CatchModel(table, formula=("1", "kg ~ x + offset(log(km2))"))
    presence, positive = model.definition.parts
    assert [term.name for term in presence.terms] == ["kg_presence_intercept"]
    assert (len(positive.terms), len(positive.data)) == (2, len(table) - 1)
    np.testing.assert_allclose(positive.offset[0], np.log(table["km2"][1:]))
    assert "Formula of a positive catch: kg ~ x + offset(log(km2))" in repr(model)
    both = ba.CatchModel(table, formula="kg ~ offset(log(km2))", absent_below=0.001).definition
    assert not both.parts[0].offset.any()
    assert len(both.parts[1].data) == (table["kg"] > 1e-6).sum()


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, ("field()", "field(by=center(year)) + field(year)")),
        ({"mesh": None}, ("field(k=100)", "field(year, k=24)")),
        ({"field": {"basis_functions": 30}}, ("field(k=30)", "field(year, k=24)")),
    ],
)
def test_a_named_model_prints_the_formula_that_has_its_terms(series, changes, fields):
    named = ba.CatchModel(series.hauls, ba.load_catch_spec().replace(**changes), response="age1")
    text = "0 + C(year) + {} + s(sqrt(depth), k=8) + {} + (1 | ship)".format(*fields)
    assert f"Formula: {text}\n  Family: delta-gamma" in repr(named)
    stated = ba.CatchModel(series.hauls, formula=f"age1 ~ {text}", absent_below=0.05)
    for one, other in zip(named.definition.parts, stated.definition.parts, strict=True):
        for a, b in zip(one.terms, other.terms, strict=True):
            assert abs(a.basis(one.data) - b.basis(one.data)).max() < 1e-12


def test_a_random_effect_can_be_of_the_haul(hauls):
    model = ba.CatchModel(hauls.assign(haul=hauls.index // 4), formula="kg ~ (1 | haul)")
    assert "kg_positive_haul_effect_sd" in model.definition.priors


def test_a_mesh_terms_and_priors_are_fitted_saved_and_loaded(series, tmp_path):
    trend = ba.lgm.Factor("drift", "ship", series.hauls["ship"], ba.lgm.Exponential(mean=0.3))
    model = ba.CatchModel(
        series.hauls.query("year < 2004").rename(columns={"year": "Year", "depth": "Depth "}),
        formula=(YEARS, "age1 ~ 0 + C(Year) + depth + field() + field(Year, process='ar1')"),
        mesh=25,
        anisotropy=True,
        terms=[trend],
        priors={"positive_ship_sd": ba.lgm.LogNormal(median=0.2, log_sd=0.01)},
    )
    with expect_warnings("use a mesh with sides under", allow=FAR_OUT):
        fit = model.fit(draws=100)
    assert 20 <= len(model.mesh.vertices) <= 25
    spread = fit.hyperparameters.std()
    assert spread["age1_positive_ship_sd"] < 0.01 < spread["age1_presence_ship_sd"]
    assert {"age1_positive_field_stretch_east", "age1_positive_yearly_field_correlation"} < {
        *spread.index
    }
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load_fit(tmp_path / "fit.nc", terms=[trend])
    rows = series.grid[::20].assign(year=2002)
    pd.testing.assert_frame_equal(loaded.predict(rows), fit.predict(rows))


def test_making_and_printing_a_model_fits_no_key(simulations, monkeypatch):
    monkeypatch.setattr(ba.ALKModel, "fit", lambda *args, **kwargs: pytest.fail("A key was fitted"))
    surveys = [each.survey for each in simulations]
    assert "field_sd ~ Exponential" in repr(ba.CatchModel(surveys, formula=f"{YEARS} + field()"))
    with expect_warnings("Age 2 stands for 2 and younger"):
        assert "Age 2 stands for" in repr(ba.CatchModel(surveys, ages=(2, 4)))
    with pytest.raises(ba.InputError, match="Did you mean 'depth'"):
        ba.CatchModel(surveys, formula="s(dept)")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "delta-gama"}, "Did you mean 'delta-gamma'"),
        ({"family": "negative-binomial"}, "whole number"),
        ({"family": "tweedie", "formula": ("kg ~ 1", "x")}, "has one part"),
        ({"formula": ("offset(x)", "kg ~ 1")}, "positive part only"),
        ({"response": "km2"}, "formula is of kg"),
        ({"mesh": 50}, "need a field"),
        ({"priors": {"shap": ba.lgm.Exponential(mean=1)}}, "Did you mean 'shape'"),
        ({"spec": SMALL}, "states every term"),
        ({"formula": "kg ~ field(k=2000)"}, "limit of 1,000"),
        (
            {
                "formula": None,
                "response": "kg",
                "spec": SMALL.replace(field={"basis_functions": 2000}),
            },
            "limit is 1,000",
        ),
    ],
)
def test_bad_arguments(hauls, arguments, message):
    with pytest.raises(ba.InputError, match=message):
        ba.CatchModel(hauls, **{"formula": "kg ~ 1"} | arguments)


@pytest.fixture(scope="module")
def pacific_cod(shared):
    """Return a fit on sdmTMB's mesh, the grid, and sdmTMB's bias-corrected index."""
    data, peer = shared / "data/pacific-cod", shared / "expected/sdmtmb/cod-depth-10"
    mesh = ba.Mesh(*(pd.read_csv(peer / f"{k}.csv") for k in ("vertices", "triangles")), crs=32609)
    depth = "log(depth / 100) + I(log(depth / 100) ** 2)"
    formula = f"density ~ {YEARS} + {depth} + field() + field(year)"
    with expect_warnings("use a mesh with sides under"):
        fit = ba.CatchModel(data / "hauls.csv", formula=formula, family="tweedie", mesh=mesh).fit()
    return fit, data / "grid.csv", pd.read_csv(peer / "index.csv")["index"]


def test_pacific_cod_has_sdmtmbs_index_under_its_first_order_correction(pacific_cod):
    fit, grid, index = pacific_cod
    sums, drawn = np.zeros(len(index)), [Drawn(fit.definition.parts[0], fit.posterior.variables)]
    for _, year, catch in expected(drawn, Grid.of(fit.layout, grid), fit.hauls.years):
        sums[year] += np.exp(np.log(catch).mean(axis=1)) @ (1 + np.log(catch).var(axis=1) / 2)
    np.testing.assert_allclose(sums, index, rtol=0.07)


@pytest.mark.xfail(strict=True, reason="The exact posterior mean is 8% above it in two years.")
def test_pacific_cod_has_sdmtmbs_index(pacific_cod):
    fit, grid, index = pacific_cod
    np.testing.assert_allclose(fit.index(grid).summary()["index"], index, rtol=0.07)

"""The named models on a mesh: its size, the field of trends, and the interval."""

import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT
from support import allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk.catch import linearised, resolution
from bayesalk.catch.prediction import Drawn


def sea(years, hauls, log_mean):
    """Gamma catches in a square of about 440 km, with a fifth of the hauls empty."""
    rng, size = np.random.default_rng(0), years * hauls
    table = pd.DataFrame({"year": np.repeat(2001 + np.arange(years), hauls)})
    table["lat"], table["lon"] = rng.uniform(54, 58, size), rng.uniform(0, 7, size)
    catch = np.exp(log_mean(table)) * rng.gamma(4, 1.25 / 4, size)
    return table.assign(kg=catch * (rng.random(size) < 0.8))


def vertices(table, **options):
    return len(ba.CatchModel(table, response="kg", **options).mesh.vertices)


def waves(per_degree):
    return lambda t: np.sin(per_degree * t["lat"]) * np.sin(per_degree * t["lon"] / 2)


def test_the_mesh_follows_the_range_as_far_as_the_hauls_can_tell(monkeypatch):
    options, patchy = {"formula": ("1", "field()")}, sea(1, 1000, waves(8))
    assert vertices(sea(1, 1000, waves(1)), **options) <= 100
    assert 300 < vertices(patchy, **options) <= 400
    assert vertices(patchy.assign(year=np.arange(1000) // 50), **options) <= 100
    assert vertices(patchy, **options, mesh=50) <= 50
    monkeypatch.setattr(resolution, "MOST_COEFFICIENTS", 200)
    assert 150 < vertices(patchy, **options) <= 200


def test_a_file_that_states_its_basis_keeps_it(tmp_path):
    (path := tmp_path / "own.toml").write_text('extends = "tweedie"\n[field]\nmargin = 0.2\n')
    table = sea(3, 40, waves(1))
    assert "field(k=60) + field(year, k=60)" in repr(ba.CatchModel(table, path, response="kg"))
    assert "field(by=center(year))" in repr(ba.CatchModel(table, "tweedie", response="kg"))
    assert "center(year)" not in repr(ba.CatchModel(table[:80], "tweedie", response="kg"))


def east_rises(table):
    return 0.1 * (table["year"] - 2004.5) * (table["lon"] - 3.5) / 1.75


@pytest.fixture(scope="module")
def fit():
    return ba.CatchModel(sea(8, 40, east_rises), response="kg", mesh=40).fit(integrate=False)


@pytest.fixture(scope="module")
def grid():
    lat, lon = np.meshgrid(np.linspace(54.2, 57.8, 6), np.linspace(0.35, 6.65, 10))
    cells = pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel(), "weight": 1.0})
    return cells.assign(side=np.where(cells["lon"] > 3.5, "east", "west"))


def test_regions_keep_their_own_trends(fit, grid):
    def gap(table):
        logs = np.log(table.pivot(index="year", columns="region", values="index"))
        return np.polyfit(logs.index, logs["east"] - logs["west"], 1)[0]

    rows = grid.merge(pd.DataFrame({"year": fit.hauls.years}), how="cross")
    truth = np.exp(east_rises(rows)).groupby([rows["year"], rows["side"].rename("region")]).sum()
    index = fit.index(grid, regions="side").summary()
    assert gap(index) == pytest.approx(gap(truth.reset_index(name="index")), rel=0.3)


def test_a_named_model_is_widened_unless_that_is_declined(fit, grid):
    assert (fit.index(grid).precision()["widening"] > 1).any()
    raw = fit.index(grid, robust=False).draws.to_numpy()
    np.testing.assert_allclose(raw.ravel(), fit.index_draws(grid)[1].ravel())


def test_a_formula_on_a_mesh_has_its_own_errors_and_a_note_if_they_are_too_small(grid):
    table = sea(3, 300, waves(1))
    heavy = table.assign(kg=table["kg"] * np.random.default_rng(1).lognormal(0, 1.5, len(table)))
    for hauls in (table, heavy):
        model = ba.CatchModel(hauls, formula="kg ~ 0 + C(year) + field() + field(year)", mesh=30)
        with allow_warnings(FAR_OUT, "use a mesh with sides under"):
            index = model.fit(integrate=False, draws=100).index(grid)
        assert (index.precision()["widening"] == 1).all()
        assert ("may be too small" in " ".join(index.notes)) == (hauls is heavy)


def test_the_fields_slopes_are_those_of_differences(fit, grid, monkeypatch):
    parts = [Drawn(own.definition, own.posterior.variables) for own in fit.parts.values()]
    cells = fit.index(grid, regions="side", robust=False).grid
    exact = linearised.linearised(parts, cells, cells.years)
    monkeypatch.setattr(linearised, "field_slopes", lambda *_: {})
    for one, other in zip(exact, linearised.linearised(parts, cells, cells.years), strict=True):
        np.testing.assert_allclose(one.variance, other.variance, rtol=1e-6)
        np.testing.assert_allclose(one.draws, other.draws, atol=1e-6)


def test_a_place_just_beyond_the_mesh_is_named_and_one_far_beyond_is_refused(fit):
    rows = pd.DataFrame({"year": [2001], "lat": [60.5], "lon": [3.0]})
    with expect_warnings("takes the field at its edge"):
        assert fit.predict(rows)["kg"].between(0.3, 3).all()
    with pytest.raises(ba.InputError, match="where the field is not defined"):
        fit.predict(rows.assign(lat=70))


def test_a_refit_to_all_the_hauls_has_the_fits_index_and_independent_parts(fit, grid):
    refit = fit.refit(np.ones(len(fit.observations)), draws=1000)
    years = (refit.draws[f"kg_{part}_year"].to_numpy().ravel() for part in ("presence", "positive"))
    first, second = (each.reshape(1000, -1) - each.reshape(1000, -1).mean(axis=0) for each in years)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.1
    whole, again = (np.log(each.index_draws(grid)[1]) for each in (fit, refit))
    assert (abs(again.mean(axis=0) - whole.mean(axis=0)) < 0.25 * whole.std(axis=0)).all()
    assert again.std(axis=0).mean() == pytest.approx(whole.std(axis=0).mean(), rel=0.1)

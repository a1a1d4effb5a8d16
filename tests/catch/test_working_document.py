"""Sensitivity, effects, residuals, regions, and an index beside an earlier one."""

import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT, PLAIN
from matplotlib.figure import Figure
from support import allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk.spatial.elements import areas
from bayesalk.spatial.refinement import doubled

QUICK = {"draws": 50, "integrate": False}
COARSE = "use a mesh with sides under"
FORMULA = "y ~ 0 + C(year) + s(depth) + gear + field()"


@pytest.fixture(scope="module")
def hauls():
    """The catch has ridges from north-west to south-east, and falls with depth and for a gear."""
    rng, size = np.random.default_rng(0), 450
    east, north = rng.uniform(-100, 100, (2, size))
    depth, gear = rng.uniform(20, 120, size), rng.choice(["beam", "otter"], size)
    year = 2001 + np.arange(size) % 3
    eta = np.sin((east + north) / 45) - depth / 50 - 0.7 * (gear == "beam") + 0.3 * (year - 2001)
    places = {"lat": 56 + north / 111.2, "lon": 3 + east / 62.2, "year": year}
    catch = rng.gamma(5, np.exp(eta) / 5) * (rng.random(size) < 0.9)
    return pd.DataFrame({**places, "depth": depth, "gear": gear, "y": catch})


@pytest.fixture(scope="module")
def where(hauls):
    grid = hauls[["lat", "lon", "depth"]][::5].assign(weight=1.0)
    grid["side"] = np.where(grid["lon"] < 3, "west", "east")
    return {"grid": grid, "at": {"gear": "otter"}, "regions": "side"}


@pytest.fixture(scope="module")
@allow_warnings(COARSE, "The prior dominates")
def fit(hauls):
    pair = ("y ~ 1", FORMULA)
    return ba.CatchModel(hauls, formula=pair, mesh=60, anisotropy=True).fit(**QUICK)


def test_effects_are_the_simulated_ones(fit, hauls):
    assert fit.effect_names == ["year", "depth", "gear", "field"]
    table = fit.effects()
    depth, gear = (table[table["effect"] == name] for name in ("depth", "gear"))
    truth = (hauls["depth"].mean() - depth["value"]) / 50
    np.testing.assert_allclose(depth["estimate"], truth, atol=0.15)
    assert gear["level"].tolist() == ["beam", "otter"]
    assert gear["estimate"].diff().iloc[1] == pytest.approx(0.7, abs=0.12)
    field = fit.effects("field")
    truth = np.sin(((field["lon"] - 3) * 62.2 + (field["lat"] - 56) * 111.2) / 45)
    assert field["estimate"].corr(truth) > 0.95
    with pytest.raises(ba.InputError, match="depth"):
        fit.effects("deep")


def test_the_longest_range_runs_along_the_ridges(fit, catch_fit):
    [row] = fit.anisotropy().to_dict("records")
    assert row["bearing"] == pytest.approx(135, abs=10)
    assert 1.5 < row["lower"] < row["longest_km"] / row["shortest_km"] < row["upper"]
    [ellipse] = ba.plots.anisotropy(fit, ax=Figure()).patches
    assert ellipse.angle == pytest.approx(-45, abs=10)
    with pytest.raises(ba.InputError, match="anisotropy=True"):
        catch_fit.anisotropy()


def test_residuals_and_refits_are_given_by_region(fit, where):
    table = fit.residuals(columns=["gear"], **where)
    assert sorted(table["residual"]) == sorted(fit.residuals()["residual"])
    assert ((table["lon"] < 3) == (table["region"] == "west")).mean() > 0.95
    runs = fit.retrospective(1, **where)
    west = fit.retrospective(1, where["grid"].query("side == 'west'"), at=where["at"])
    np.testing.assert_allclose(runs.runs.query("region == 'west'")["index"], west.runs["index"])
    assert runs.rho["west", "y"] == pytest.approx(west.rho["y"])
    panel = ba.plots.index_refits(runs, "index", ax=Figure())
    assert panel.get_title("right") == f"rho {runs.rho['east', 'y']:+.3f}"


def test_residuals_by_a_column_show_an_effect_that_the_model_lacks(hauls):
    fit = ba.CatchModel(hauls[hauls["y"] > 0], formula="y ~ 0 + C(year)", family="tweedie")
    fit = fit.fit(**QUICK)
    depth, gear = (ba.plots.catch_residuals(fit, by, ax=Figure()) for by in ("depth", "gear"))
    assert np.corrcoef(*depth.lines[-1].get_data())[0, 1] < -0.9
    assert np.diff(gear.lines[-1].get_ydata()) > 0.3


def test_an_earlier_index_is_read_in_any_form(fit, where, tmp_path):
    index = ba.Index.of(fit.index(**where))
    fit.save(tmp_path / "fit.nc")
    same = ba.compare_indices(fit, tmp_path / "fit.nc", **where).summary()
    np.testing.assert_allclose(same[["trend", "level"]], 0, atol=1e-6)
    earlier = fit.index(**where).summary().query("year < 2003")
    earlier["index"] *= np.where(earlier["year"] == 2001, 2 * np.exp(0.1), 2 * np.exp(-0.1))
    earlier.to_csv(tmp_path / "earlier.csv", index=False)
    own = ba.compare_indices(index, tmp_path / "earlier.csv").summary().set_index("region")
    west = index.part("west", years=(2001, 2002))
    trend = np.sqrt(np.mean((0.1 / west.errors()["log_se"]) ** 2))
    level = np.log(2) / np.sqrt(west.covariance(log=True).to_numpy().sum() / 4)
    expected = [2, trend, level, 2]
    assert own.loc["west", ["years", "trend", "level", "level_ratio"]].tolist() == pytest.approx(
        expected
    )
    for spoilt, words in (
        (earlier.drop(columns="region"), "has no region"),
        (earlier.assign(year=earlier["year"] - 10), "no year and age in common"),
        (earlier.assign(response="z"), "the same age"),
        (pd.concat([earlier, earlier]), "several rows"),
    ):
        with pytest.raises(ba.InputError, match=words):
            ba.compare_indices(index, spoilt)


def test_a_mesh_of_ones_own_keeps_its_outline_when_doubled(hauls):
    mesh = ba.Mesh.around(hauls, cutoff_km=40, margin_km=100)
    finer = doubled(mesh, 200, hauls, hauls)
    assert len(finer.vertices) == 2 * len(mesh.vertices)
    assert finer.spacing_km(hauls) < 0.75 * mesh.spacing_km(hauls)
    sizes = [areas(each.vertices[each.triangles]).sum() for each in (mesh, finer)]
    assert sizes[0] == pytest.approx(sizes[1])
    # By Euler's formula, no vertex lies within another triangle's edge.
    edges = {frozenset(t[[a, a - 1]]) for t in finer.triangles for a in range(3)}
    assert len(finer.vertices) - len(edges) + len(finer.triangles) == 1


@allow_warnings(COARSE, FAR_OUT, "The prior dominates")
def test_the_check_fails_where_the_mesh_decides_as_two_whole_fits_show(hauls, where):
    # Each year samples another slope of the ridges, which so coarse a mesh cannot hold.
    ridge = np.sin(((hauls["lon"] - 3) * 62.2 + (hauls["lat"] - 56) * 111.2) / 45)
    own = hauls[(hauls["year"] == 2002) | ((ridge > 0) == (hauls["year"] == 2001))]
    coarse, fine = (
        ba.CatchModel(own, formula=("y ~ 1", FORMULA), mesh=size).fit(integrate=False)
        for size in (20, 40)
    )
    on = {"grid": where["grid"], "at": where["at"]}
    with expect_warnings("The mesh decides the answer"):
        result = coarse.sensitivity(**on, families=[])
    [row], [whole] = (
        each.summary().to_dict("records")
        for each in (result, ba.compare_indices(coarse, fine, **on))
    )
    assert not result.check()
    assert row["trend"] == pytest.approx(whole["trend"], rel=0.25)
    assert row["level"] == pytest.approx(whole["level"], abs=0.25)


@allow_warnings(FAR_OUT, "The basis decides")
def test_the_figures_do_not_depend_on_the_fits_seed(catch_fit, series):
    model = ba.CatchModel(series.hauls, catch_fit.spec, response="age1")
    first, second = (
        model.fit(seed=seed, **QUICK).sensitivity(families=["delta-lognormal"]).summary()
        for seed in (1, 2)
    )
    assert first["run"].tolist() == ["twice the basis", "delta-lognormal"]
    assert (first["trend"] > 0).all()
    assert (first["mc_error"] < 0.02).all()
    np.testing.assert_allclose(first["trend"], second["trend"], rtol=0.05)


@allow_warnings(FAR_OUT)
def test_a_model_without_a_field_has_other_families_alone(series):
    fit = ba.CatchModel(series.hauls, PLAIN, response="age1").fit(**QUICK)
    result = fit.sensitivity(families="tweedie")
    # Without covariates, both families give each year's plain mean.
    assert result.summary().loc[0, "trend"] < 0.1
    assert result.check()
    assert len(ba.plots.index_comparison(result, ax=Figure()).lines) == 2
    for families, words in (([], "no field"), (["negative-binomial"], "counts"), (["x"], "family")):
        with pytest.raises(ba.InputError, match=words):
            fit.sensitivity(families=families)


@pytest.mark.slow
@allow_warnings(COARSE)
def test_the_report_has_the_effects_the_regions_and_the_other_indices(fit, where, tmp_path):
    path, earlier = tmp_path / "report.html", fit.index(**where).summary()
    options = {"peels": 1, "splits": 0, "folds": 0, "sensitivity": True, "earlier": earlier}
    ba.write_catch_report(fit, path, **where, **options)
    page = path.read_text("utf-8")
    for words in (
        "Beside the earlier index",
        "delta-lognormal",
        "The effect of gear as a table",
        "The range by direction",
        "Residuals by place",
        "Residuals by depth",
        "The retrospective analysis: index",
    ):
        assert words in page
    assert "west" in page[page.index("Mohn") :].split("<img")[0]

"""Biomass, sexes, regions and the means at age of the model-based index."""

import numpy as np
import pandas as pd
import pytest
import shapely
from catches import SURVEY_SPEC
from support import FEW_HAULS, SMALL_DESIGN, allow_warnings, with_hauls
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app
from bayesalk.spatial.geography import distances_km

OPTIONS = {"key": "area", "ages": (1, 4), "response": ["age1", "age2"], "workers": 1}
HALVES = {"north": shapely.box(-5, 56.5, 6, 61), "south": shapely.box(-5, 50, 6, 56.5)}


@pytest.fixture(scope="module")
def simulations():
    return [ba.simulate_survey(design=SMALL_DESIGN, year=2000 + n, seed=n) for n in range(2)]


def fitted(simulations, **options):
    model = ba.CatchModel([each.survey for each in simulations], SURVEY_SPEC, **OPTIONS, **options)
    return model.fit(integrate=False)


@allow_warnings(FEW_HAULS)
def test_biomass_finds_the_truth_and_the_means_follow_the_design(simulations, tmp_path):
    fit, truth = fitted(simulations, quantity="biomass", per="km2"), simulations[0].true_biology
    index = fit.index(regions=HALVES)
    assert "in kg per km2" in index.method
    table = index.whole()
    kg = truth["biomass"][table["age"]].to_numpy() / simulations[0].km2_per_hour
    assert (abs(table["index"] - kg) < 3 * table["se"]).all()
    by_design = ba.abundance_index(simulations[0].survey, "area", ages=(1, 4), replicates=200)
    for name in ("mean_length", "mean_weight"):
        means, expected = getattr(index, name)("all"), getattr(by_design, name)()[:2]
        # The grid is the design's, so the same fish count, with slightly other weights.
        assert (abs(means["estimate"][:2] - expected["estimate"]) < 1.5 * expected["se"]).all()
    ba.write_weights(fit.index(), tmp_path / "sw.dat")
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "sw.dat", skiprows=5).ravel(), means["estimate"]
    )
    own = index.region_covariance().query("region == other_region")
    np.testing.assert_allclose(own["covariance"] ** 0.5, index.summary()["se"])
    assert index.maturity()["region"].unique().tolist() == list(HALVES)


def test_a_mean_at_age_has_the_textbook_error_of_a_ratio(simulations):
    """Every fish up to 30 cm is of age 1, so the key has no error (Cochran 1977, section 6.11)."""
    surveys = [each.survey for each in simulations]
    surveys = [with_hauls(s, s.hauls.duplicated("substratum", keep=False)) for s in surveys]
    surveys = [s.with_fish(s.fish.assign(age=1 + (s.fish["length"] > 30))) for s in surveys]
    model = ba.CatchModel(surveys, SURVEY_SPEC, key="area", ages=(1, 2), response="age2")
    hauls, middle = surveys[0].hauls, surveys[0].lengths + 0.5
    grid = hauls[["lat", "lon"]].assign(weight=1)
    mean = model.fit(integrate=False, draws=50).index(grid).mean_length().iloc[0]
    catch, rectangle = surveys[0].cpue * (middle > 31), hauls["substratum"]
    # Each cell passes its weight to its four nearest hauls, and a rectangle's hauls share theirs.
    nearest = distances_km(*[hauls[["lat", "lon"]].to_numpy()] * 2).argsort(axis=1)[:, :4]
    weight = (
        pd.Series(np.bincount(nearest.ravel()), hauls.index).groupby(rectangle).transform("mean")
    )
    estimate = weight @ catch @ middle / (weight @ catch).sum()
    residuals = (weight * (catch @ (middle - estimate))).groupby(rectangle)
    se = np.sqrt(residuals.var() @ residuals.size()) / (weight @ catch).sum()
    assert mean["estimate"] == pytest.approx(estimate, abs=se / 10)
    # The sd of 200 replicates has an error of 5%.
    assert mean["se"] == pytest.approx(se, rel=0.15)


def test_one_sex_is_modelled_and_saved(simulations, tmp_path):
    fit = fitted(simulations, sex="F")
    hauls = ba.catch_at_age([s.survey for s in simulations], "area", ages=(1, 4), by_sex=True)
    np.testing.assert_allclose(fit.hauls.table["age2"], hauls.query("sex == 'F'")["age2"])
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load_fit(tmp_path / "fit.nc").index()
    pd.testing.assert_frame_equal(loaded.summary(), fit.index().summary())
    assert set(loaded.summary()["sex"]) == {"F"}
    with pytest.raises(ba.InputError, match="needs the surveys' fish"):
        loaded.maturity()


@allow_warnings(FEW_HAULS)
def test_the_command_models_ssb_and_writes_maturity(simulations, tmp_path):
    files = [tmp_path / f"{each.survey.year}.zip" for each in simulations]
    for simulation, path in zip(simulations, files, strict=True):
        simulation.write_exchange(path)
    spec = tmp_path / "plain.toml"
    spec.write_text('extends = "delta-gamma"\nfield = false\nyearly_field = false\n')
    words = [
        "index",
        *files,
        "--key",
        "area",
        "--ages",
        "1:2",
        "--estimator",
        "model",
        "--workers",
        1,
    ]
    words += ["--catch-model", spec, "--quantity", "ssb", "--mo", tmp_path / "mo.dat"]
    result = CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)
    assert "in kg of mature fish per hour" in result.stdout, result.stderr
    mature = np.loadtxt(tmp_path / "mo.dat", skiprows=5)
    truth = simulations[0].true_biology
    older = (truth["numbers"] * truth["maturity"])[1:].sum() / truth["numbers"][1:].sum()
    np.testing.assert_allclose(mature, [[truth["maturity"]["1"], older]] * 2, atol=0.12)

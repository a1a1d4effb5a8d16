"""The models of weight, maturity and sex, against their graphs and the simulator's truth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from graphs import assert_same_as_graph
from scipy.special import expit
from support import SMALL_DESIGN, expect_warnings, index_of

import bayesalk as ba
from bayesalk.biology.sex import SexModel
from bayesalk.data.screening import class_mean_weight, power_law, weighed_fish

FISH = pd.DataFrame({"length": [20, 36, 52, 66], "age": [1, 2, 3, 4]})
TRUE_WEIGHT = 7e-6 * (FISH["length"] + 0.5) ** 3.08


def simulated(seed=1, year=2000, **settings):
    return ba.simulate_survey(ba.Scenario(**settings), design=SMALL_DESIGN, seed=seed, year=year)


@pytest.mark.parametrize("model", [ba.WeightModel, ba.MaturityModel, SexModel])
def test_the_closed_form_is_the_graph(model, survey):
    few = survey.with_fish(survey.fish.iloc[:120])
    options = {} if model is SexModel else {"sex": True}
    assert_same_as_graph(model(few, **options).definition, tolerance=1e-8)


def test_a_mean_weight_is_the_mean_and_not_the_median():
    # At this spread the median weighs 3% less than the mean, and a few fish are twofold off.
    with expect_warnings("twofold off"):
        fit = ba.WeightModel(simulated(weight_cv=0.25, otoliths=10).survey).fit()
    assert (fit.predict(FISH)["estimate"] / TRUE_WEIGHT).mean() == pytest.approx(1, abs=0.012)
    assert fit.hyperparameters["cv"].median() == pytest.approx(0.25, rel=0.06)


def test_maturity_follows_length_and_age():
    table = ba.MaturityModel(simulated(cpue=(40,) * 7, otoliths=3).survey).fit().predict(FISH)
    truth = expit((FISH["length"] + 0.5 - 48) / 6 + 0.5 * (FISH["age"] - 3))
    np.testing.assert_allclose(table["estimate"], truth, atol=0.03)


def test_weights_in_the_wrong_unit_are_reported_and_change_nothing(survey):
    fish = survey.fish
    is_wrong = np.arange(len(fish)) % 4 == 0
    spoilt = survey.with_fish(fish.assign(weight=fish["weight"] * np.where(is_wrong, 10, 1)))
    with expect_warnings(f"For {is_wrong.sum()} fish, the weight is more than twofold off"):
        model = ba.WeightModel(spoilt)
    assert model.set_aside.index.tolist() == np.flatnonzero(is_wrong).tolist()
    np.testing.assert_allclose(model.fit().predict(FISH)["estimate"], TRUE_WEIGHT, rtol=0.025)
    assert power_law(weighed_fish(spoilt))[1] == pytest.approx(3.08, abs=0.03)


def test_the_mean_weight_of_a_wide_class_is_its_integral():
    # The integral of l^3 from 10 to 15 is (15^4 - 10^4) / 4.
    assert class_mean_weight(1, 3, np.array([10.0]), 5) == pytest.approx(10156.25 / 5)


def test_years_share_a_curve_and_keep_their_own_level():
    thin, fat = simulated().survey, simulated(2, 2001, weight_at_1_cm=8.4e-6).survey
    fit = ba.WeightModel([thin, fat], space=True).fit()
    place = FISH.assign(lat=56.5, lon=1, quarter=1)
    first, second = (fit.predict(place.assign(year=year))["estimate"] for year in (2000, 2001))
    np.testing.assert_allclose(second / first, 1.2, rtol=0.015)
    with pytest.raises(ba.InputError, match="2005 Q1 was not in the fit"):
        fit.predict(place.assign(year=2005))
    with pytest.raises(ba.InputError, match="columns length, age, lat, lon, year"):
        fit.predict(FISH)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (ba.WeightModel, {"priors": {"cv": ba.lgm.LogNormal(median=0.2, log_sd=1)}}),
        (ba.MaturityModel, {"age": False, "sex": True, "space": True}),
    ],
)
def test_a_saved_fit_predicts_and_indexes_as_before(model, options, survey, tmp_path):
    fish = survey.fish[::3]
    gaps = {name: fish[name].where(fish.index % 2 > 0) for name in ("sex", "stratum")}
    fit = model(survey.with_fish(fish.assign(**gaps)), (1, 4), **options).fit(draws=50)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load_fit(tmp_path / "fit.nc")
    rows = FISH.assign(sex="F", lat=56.5, lon=1)
    pd.testing.assert_frame_equal(loaded.predict(rows), fit.predict(rows), check_exact=True)
    assert repr(loaded) == repr(fit)
    if model is ba.WeightModel:
        options = {"ages": (1, 4), "quantity": "biomass"}
        before, after = (index_of(survey, "area", weight=f, **options) for f in (fit, loaded))
        np.testing.assert_array_equal(after, before)


def test_bad_input_gets_one_clear_error(survey):
    unweighed = survey.with_fish(survey.fish.assign(weight=np.nan, mature=np.nan))
    with pytest.raises(ba.InputError, match=r"no usable fish have a weight.*weight=\(a, b\)"):
        ba.WeightModel(unweighed)
    with pytest.raises(ba.InputError, match="no usable fish have a maturity"):
        ba.MaturityModel(unweighed)
    with pytest.raises(ba.InputError, match="one species"):
        ba.WeightModel([survey, replace(survey, species="haddock")])
    with pytest.raises(ba.InputError, match="Row 1: length cannot be long"):
        ba.WeightModel(survey).fit().predict(FISH.assign(length=[20, "long", 30, 40]))


def test_check_names_the_hauls_and_the_fish_whose_weight_is_off():
    length = np.arange(20, 50)
    kg = 1e-5 * (length + 0.5) ** 3
    # Ten fish of 30 cm weigh 2.84 kg.
    hauls = {"haul": [*"ABCD"], "catch_weight": [2.8, 0.28, 8.5, 4.0], "lat": 70, "lon": 20}
    tables = {
        "hauls": pd.DataFrame(hauls).assign(year=2019, stratum="S", effort=0.5),
        "lengths": pd.DataFrame({"haul": [*"ABCD"], "length": 30, "count": 10}),
        "ages": pd.DataFrame(
            {"haul": "A", "length": length, "age": 2, "weight": kg * np.where(length == 25, 5, 1)}
        ),
        "strata": pd.DataFrame({"stratum": ["S"], "area_km2": 1000}),
    }
    problems = ba.check_files(tables).problems
    of_fish, of_hauls = problems[problems["problem"].str.contains("twofold")].to_dict("records")
    assert (of_fish["count"], of_hauls["count"]) == (1, 2)
    assert "0.829 kg at 25 cm, where 0.166 kg is usual" in of_fish["problem"]
    assert of_hauls["problem"].endswith("B (10), C (0.33).")

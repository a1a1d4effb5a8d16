"""Biomass, SSB, the means at age, sexes and the swept area."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import (
    FEW_HAULS,
    SMALL_DESIGN,
    allow_warnings,
    expect_warnings,
    index_of,
    tiny,
)

import bayesalk as ba

AGES = (1, 4)
COLUMNS = ["age", "estimate", "se", "lower", "upper"]


@cache
def simulated(**settings):
    return ba.simulate_survey(ba.Scenario(**settings), design=SMALL_DESIGN, seed=1)


@pytest.fixture(scope="module")
def by_hand():
    """Two hauls of 1 and 2 km, in classes of 5 cm. Half the fish of 20 cm are of each age."""
    catch = {"haul": [*"AABB"], "length": [10, 20, 20, 30], "count": [8, 4, 4, 2]}
    tables = {
        "hauls": pd.DataFrame({"haul": [*"AB"], "effort": [1, 2], "lat": 70, "lon": [20, 21]}),
        "lengths": pd.DataFrame(catch),
        "ages": pd.DataFrame({"haul": [*"AABB"], "length": [10, 20, 20, 30], "age": [1, 1, 2, 2]}),
        "strata": pd.DataFrame({"stratum": ["S"], "area_km2": 1000}),
    }
    tables["hauls"] = tables["hauls"].assign(year=2019, stratum="S")
    return ba.read_survey(
        tables, tables={"effort_unit": "km", "catch_class_width": 5, "age_class_width": 5}
    )


def test_a_worked_example_in_wide_classes(by_hand):
    options = {"ages": (1, 2), "replicates": 0, "weight": (1e-5, 3)}
    # The mean catch per km is 4 at 10 cm, 3 at 20 cm and 0.5 at 30 cm.
    small, medium, large = (1e-5 * ((low + 5) ** 4 - low**4) / 20 for low in (10, 20, 30))
    kg = np.array([4 * small + 1.5 * medium, 1.5 * medium + 0.5 * large])
    result = ba.abundance_index(by_hand, "area", quantity="biomass", **options)
    np.testing.assert_allclose(result.summary()["index"], kg)
    np.testing.assert_allclose(result.mean_weight()["estimate"], kg / [5.5, 2])
    lengths = [(4 * 12.5 + 1.5 * 22.5) / 5.5, (1.5 * 22.5 + 0.5 * 32.5) / 2]
    np.testing.assert_allclose(result.mean_length()["estimate"], lengths)
    assert result.at_length()["index"][20] == pytest.approx(3 * medium)
    assert result.mean_length()[["se", "lower", "upper"]].isna().all(axis=None)

    # A path 25 m wide sweeps a fortieth of a square kilometre in a kilometre.
    density = ba.abundance_index(by_hand, "area", per="km2", spread=25, **options)
    np.testing.assert_allclose(density.summary()["index"], [220, 80])
    np.testing.assert_allclose(density.total()["total"], [220_000, 80_000])
    assert (result.unit, density.unit) == ("kg per km", "fish per km2")


@pytest.mark.parametrize("key", ["area", "model"])
@allow_warnings(FEW_HAULS)
def test_the_means_find_the_truth_where_the_plain_mean_does_not(key):
    simulation = simulated(cpue=(400, 300, 150, 60, 30, 20, 10), patchiness=0.4, group_cm=3)
    survey, truth = simulation.survey, simulation.true_biology
    key = ba.ALKModel(survey, "length").fit() if key == "model" else key
    result = ba.abundance_index(survey, key, quantity="ssb", replicates=200)
    for name in ("mean_length", "mean_weight", "maturity"):
        table = getattr(result, name)()
        assert list(table) == COLUMNS
        assert (abs(table["estimate"] - truth[name].to_numpy()) < 3.5 * table["se"]).all(), name
        assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    table, weight = result.summary(), result.mean_weight()
    assert (abs(table["index"] - truth["ssb"].to_numpy()) < 3.5 * table["se"]).all()
    plain = survey.fish.groupby("age")["weight"].mean().to_numpy()[:5]
    assert (abs(plain - truth["mean_weight"].to_numpy()[:5]) > 3 * weight["se"][:5]).any()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).mean_weight(), weight)


@allow_warnings(FEW_HAULS)
def test_an_interval_carries_the_error_of_the_model_of_weight(survey):
    fish = survey.fish
    few = survey.with_fish(fish.assign(weight=fish["weight"].where(fish.index % 60 == 0)))
    with allow_warnings(FEW_HAULS, "no fish of known weight"):
        results = [
            ba.abundance_index(each, "area", ages=AGES, quantity="biomass", replicates=200)
            for each in (survey, few)
        ]
    well, poorly = (each.mean_weight()["se"] for each in results)
    assert (poorly > 1.2 * well).all()
    well, poorly = (each.precision()["key_variance"] for each in results)
    assert (poorly > well).all()


def test_biomass_is_numbers_times_mean_weight_and_follows_the_weighed_catch(survey, fit):
    result = ba.abundance_index(survey, fit, replicates=0)
    biomass = result.summary()["index"] * result.mean_weight()["estimate"]
    np.testing.assert_allclose(index_of(survey, fit, quantity="biomass"), biomass, rtol=1e-9)
    hauls = ba.catch_at_age(survey, fit, quantity="biomass").query("weighed_catch > 0")
    ratio = hauls.filter(regex=r"^age\d").sum(axis=1) / hauls["weighed_catch"]
    assert ratio.median() == pytest.approx(1, abs=0.02)


@allow_warnings(FEW_HAULS)
def test_the_unit_of_weight_scales_the_whole_interval(survey):
    light, heavy = (
        ba.abundance_index(survey, "area", quantity="biomass", weight=(a, 3), replicates=50)
        .summary()
        .loc[:, "index":]
        for a in (1e-6, 1e-4)
    )
    np.testing.assert_allclose(heavy, 100 * light)


@pytest.fixture(scope="module", params=["haul", "length", "sex"])
@allow_warnings("The prior dominates", "the basis holds")
def dimorphic(request):
    simulation, key = simulated(dimorphism=2, sexed_share=0.4), request.param
    fit = key if key == "haul" else ba.ALKModel(simulation.survey, tiny(key), AGES).fit()
    return simulation, fit


@pytest.mark.parametrize("quantity", ["numbers", "ssb"])
@allow_warnings("The prior dominates", "the basis holds")
def test_the_sexes_sum_to_the_total_and_females_are_longer(dimorphic, quantity):
    simulation, key = dimorphic
    survey = simulation.survey
    options = {"ages": AGES, "quantity": quantity}
    result = ba.abundance_index(survey, key, by_sex=True, replicates=0, **options)
    females, males = (result[sex].summary(True)["index"] for sex in "FM")
    np.testing.assert_allclose(females + males, index_of(survey, key, True, **options))
    if quantity == "numbers":
        truth = simulation.true_biology["female"][:3]
        np.testing.assert_allclose((females / (females + males))[:3], truth, atol=0.07)
        length = result.mean_length().pivot(index="age", columns="sex", values="estimate")
        assert (length["F"] / length["M"]).between(1.08, 1.3).all()


def test_half_the_fish_that_are_too_small_to_sex_are_female():
    survey = simulated().survey
    fish = survey.fish
    # The first fish that can be sexed are males.
    sex = fish["sex"].mask(fish["length"] < 34, "M").where(fish["length"] >= 30)
    with expect_warnings("has lengths with no fish of known sex"):
        table = ba.catch_at_age(survey.with_fish(fish.assign(sex=sex)), "area", by_sex=True)
    recruits = table.groupby("sex")["age1"].sum()
    assert recruits["F"] / recruits.sum() == pytest.approx(0.5, abs=0.02)


def test_a_spread_that_was_hardly_measured_is_warned_of(survey):
    spread = survey.hauls[["wing_spread"]][:2]
    with expect_warnings(r"only 2 of \d+ hauls have a measured spread"):
        index_of(survey.with_covariates(spread), "area", per="km2")


def test_sexed_catch_keeps_its_sex():
    survey = simulated(sexed_share=1).survey
    table = ba.catch_at_age(survey, "area", by_sex=True).set_index("haul")
    females = table.query("sex == 'F'").filter(regex=r"^age\d").sum(axis=1)
    counted = survey.cpue_by_sex["F"].sum(axis=1)
    np.testing.assert_array_equal(females == 0, counted == 0)
    assert females.sum() == pytest.approx(counted.sum(), rel=0.01)


@allow_warnings(FEW_HAULS, "The prior dominates", "the basis holds")
def test_refits_and_a_users_fit_by_sex_give_the_same_index(survey):
    key = ba.ALKModel(survey, tiny("sex"), AGES).fit()
    weight = ba.WeightModel(survey, AGES, sex=True).fit()
    options = {"quantity": "biomass", "replicates": 50, "workers": 1}
    paired = ba.abundance_index(survey, key, **options).summary()
    refitted = ba.abundance_index(survey, key, refit=True, weight=weight, **options).summary()
    np.testing.assert_allclose(refitted["index"], paired["index"], rtol=0.005)
    np.testing.assert_allclose(refitted["se"], paired["se"], rtol=0.35)


def test_density_by_wings_and_doors_and_the_total(simulation):
    survey = simulation.survey
    wings = ba.abundance_index(survey, "area", per="km2", replicates=0)
    expected = index_of(survey, "area") / simulation.km2_per_hour
    np.testing.assert_allclose(wings.summary()["index"], expected)
    np.testing.assert_allclose(index_of(survey, "area", per="km2", spread="door"), expected / 4)
    total = wings.total(by_area=True).pivot(index="age", columns="area", values="total")
    np.testing.assert_allclose(total["all"], expected * (85_669 + 64_449 + 39_716))
    np.testing.assert_allclose(total[[*"234"]].sum(axis=1), total["all"])


def test_a_filled_spread_is_marked_and_noted(simulation):
    spread = simulation.survey.hauls[["wing_spread"]]
    survey = simulation.survey.with_covariates(spread.iloc[3:])
    hauls = ba.catch_at_age(survey, "area", per="km2")
    assert hauls["spread_filled"].tolist()[:4] == [True, True, True, False]
    notes = ba.abundance_index(survey, "area", per="km2", replicates=0).notes
    assert any(note.startswith("The spread of 3 hauls was missing") for note in notes)


def test_maturity_from_one_area_is_warned_of(survey):
    fish = survey.fish
    staged = survey.with_fish(fish.assign(mature=fish["mature"].where(fish["stratum"] == "4")))
    with expect_warnings("of the catch lies in areas with no fish of known maturity"):
        index_of(staged, "area", quantity="ssb")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "biomas"}, "Did you mean 'biomass'"),
        ({"per": "mile"}, "Choose from: km2"),
        ({"spread": "door"}, "only applies per km2"),
        ({"per": "km2", "spread": -1}, "above 0"),
        ({"by_sex": "F"}, "True or False"),
        ({"weight": (0.01, 3)}, "Divide an a for grams"),
        ({"maturity": "ogive"}, "MaturityModel"),
    ],
)
def test_bad_options(survey, options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.abundance_index(survey, "area", **options)


def test_a_fit_must_suit_the_index(survey):
    weight = ba.WeightModel(survey, AGES).fit()
    with pytest.raises(ba.InputError, match=r"Fit it with ages=\(1, 6\)"):
        index_of(survey, "area", quantity="biomass", weight=weight)
    other = ba.simulate_survey(design=SMALL_DESIGN, year=2005).survey
    with expect_warnings("has no fish of this survey"):
        index_of(other, "area", ages=AGES, quantity="biomass", weight=weight)
    with pytest.raises(ba.InputError, match="per='km2'"):
        ba.abundance_index(survey, "area", replicates=0).total(by_area=True)

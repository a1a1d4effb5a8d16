"""Thinning and drawing hauls, against what can be worked out by hand."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    ABSENT_AGE,
    FEW_HAULS,
    NO_VARIATION,
    SMALL_DESIGN,
    ca,
    expect_warnings,
    hh,
    hl,
    survey_of,
)

import bayesalk as ba
from bayesalk.effort.hauls import allocation


@pytest.fixture(scope="module")
def four_fish():
    """Three fish of 30 cm and age 2, and one of 31 cm and age 3, in one of two hauls."""
    return survey_of(hh(1), hh(2), hl(1, 30, 3), hl(1, 31), ca(1, 30, 2), ca(1, 31, 3))


@expect_warnings(FEW_HAULS)
def test_a_length_is_taken_as_often_as_it_was_caught(four_fish):
    study = ba.effort_study(
        four_fish, "area", schemes=[1, 5], fixed_hauls=True, ages=(2, 3), replicates=2000
    )
    rows = study.summary().set_index(["width_cm", "age"])
    assert "se" not in rows
    assert rows.loc[1, ["otoliths", "mean", "added_sd"]].to_numpy().tolist() == [
        [2, 1.5, 0],
        [2, 0.5, 0],
    ]
    # The one otolith ages all four fish, so the index at age 2 is twice a coin with odds 3 to 1.
    wide = rows.loc[(5, "2")]
    assert wide["otoliths"] == 1
    assert abs(wide["mean"] - 1.5) < 4 * wide["bias_mc"]
    assert abs(wide["added_sd"] - 2 * np.sqrt(3 / 16)) < 4 * wide["added_sd_mc"]
    with pytest.raises(ba.InputError, match="not the index's error"):
        study.recommend(1, 1, budget=100)


def test_otoliths_that_were_not_read_are_warned_of(four_fish):
    with expect_warnings("50% for 3 per 1 cm", FEW_HAULS):
        study = ba.effort_study(
            four_fish, "area", schemes=ba.Scheme(1, 3), fixed_hauls=True, ages=(2, 3)
        )
    assert study.summary().loc[0, ["otoliths", "otoliths_asked"]].tolist() == [2, 4]


@pytest.mark.parametrize(
    ("scheme", "group", "place"),
    [
        (ba.Scheme(5), lambda cm: cm // 5, "haul"),
        (ba.Scheme(7, 2), lambda cm: cm // 7, "haul"),
        (ba.Scheme({0: 10, 45: 2}), lambda cm: np.where(cm < 45, cm // 10, (cm + 55) // 2), "haul"),
        (ba.Scheme(1, 3, "area"), lambda cm: cm, "stratum"),
    ],
)
def test_the_number_of_otoliths_is_that_of_the_rule(survey, scheme, group, place):
    fish = survey.fish
    expected = fish.groupby([place, group(fish["length"])]).size().clip(upper=scheme.per_group)
    study = ba.effort_study(survey, "area", schemes=[scheme], fixed_hauls=True, replicates=40)
    assert study.summary()["otoliths"].unique().tolist() == [expected.sum()]


@pytest.fixture(scope="module")
def one_age():
    """A pilot in which the key has no error, with each haul's weight and catch."""
    sea = ba.Sea(cpue=(30, 0), mean_length=(30, 60), lone_share=0, patchiness=0.5, school_sd=0)
    survey = ba.simulate_survey(sea, design=SMALL_DESIGN.replace(species={"cod": {
        "length_limits": {1: (1, 150)}}})).survey  # fmt: skip
    hauls = survey.hauls.assign(catch=survey.cpue.sum(axis=1))
    km2 = pd.Series(SMALL_DESIGN.km2)
    return survey, hauls.assign(share=hauls["stratum"].map(km2 / km2.sum()))


@pytest.mark.parametrize("per_rectangle", [None, 1, 2, 8])
@expect_warnings(ABSENT_AGE, "the pilot tells nothing")
def test_hauls_by_rectangle_have_the_variance_of_stratified_sampling(one_age, per_rectangle):
    survey, hauls = one_age
    weight = 2 * hauls["share"] / hauls.groupby("stratum")["catch"].transform("size")
    parts = (weight * hauls["catch"]).groupby(hauls["substratum"]).var()
    number = per_rectangle and [per_rectangle * len(parts)]
    row = (
        ba.effort_study(survey, "area", schemes=[], hauls=number, replicates=2000).summary().loc[0]
    )
    assert abs(row["se"] - np.sqrt(parts.sum() / (per_rectangle or 2))) < 4 * row["se_mc"]
    assert abs(row["bias"]) < 4 * row["bias_mc"]


@expect_warnings(ABSENT_AGE, "the pilot tells nothing")
def test_the_papers_hauls_have_the_variance_of_a_mean_within_each_area(one_age):
    survey, hauls = one_age
    areas = hauls.groupby("stratum")
    variance = areas["share"].first() ** 2 * areas["catch"].var(ddof=0) / (areas.size() / 2)
    options = {"hauls": [len(hauls) // 2], "bootstrap": "stratified", "replicates": 2000}
    row = ba.effort_study(survey, "area", schemes=[], **options).summary().loc[0]
    assert row["placement"] == "areas"
    assert abs(row["se"] - np.sqrt(variance.sum())) < 4 * row["se_mc"]


@expect_warnings(ABSENT_AGE)
def test_design_effects_follow_their_definitions(one_age, survey):
    pilot, hauls = one_age
    total = ba.abundance_index(pilot, "area", replicates=40).design_effects().loc[0]
    weight = hauls["share"] / hauls.groupby("stratum")["catch"].transform("size")
    variance = 2 * (weight * hauls["catch"]).groupby(hauls["substratum"]).var().sum()
    spread = np.cov(hauls["catch"], aweights=weight, ddof=0) + variance
    assert total["design_effect"] == pytest.approx(variance / (spread / len(hauls)))
    rows = ba.abundance_index(survey, "haul").design_effects().set_index("quantity")
    share, se, effective = rows.loc["proportion at age 2", ["estimate", "se", "effective_sample"]]
    assert effective == pytest.approx(share * (1 - share) / se**2)
    assert effective < len(survey.fish) / 2, "schools make fish of one haul alike"


def test_plans_share_their_random_numbers(survey):
    many = ba.effort_study(survey, "haul", schemes=[2, 5], hauls=[60, 120], replicates=100)
    one = ba.effort_study(survey, "haul", schemes=[5], hauls=[120], replicates=100).summary()
    pd.testing.assert_frame_equal(many.summary().tail(len(one)).reset_index(drop=True), one)
    assert (one["se_ratio_mc"] / one["se_ratio"] < one["se_mc"] / one["se"]).iloc[:3].all()


def test_the_model_key_is_refitted_on_what_is_left(survey, fit):
    rows = ba.effort_study(
        survey, fit, schemes=[1, 3, 20], fixed_hauls=True, replicates=40, workers=1
    ).summary()
    noise = rows.pivot(index="age", columns="width_cm", values="added_sd")
    assert (noise[1] < 1e-3 * noise[3]).all()
    assert (noise[3] < noise[20]).all()


def test_a_fit_with_fish_from_outside_the_index_is_made_again_without_them(survey):
    stray = survey.fish.head(30).assign(haul=lambda fish: "outside " + fish["haul"])
    wider = replace(survey, _fish=pd.concat([survey.fish, stray], ignore_index=True))
    study = partial(ba.effort_study, schemes=[5], replicates=40, workers=1)
    found = study(wider, ba.ALKModel(wider, "length", (1, 4)).fit())
    wanted = study(survey, spec="length", ages=(1, 4))
    pd.testing.assert_frame_equal(found.summary(), wanted.summary())
    assert "leave out 30 aged fish" in found.notes[0]
    with pytest.raises(ba.InputError, match="which a plan cannot draw"):
        study(survey, ba.ALKModel(wider.fish, "length").fit())


@given(st.lists(st.integers(1, 80), min_size=1, max_size=8), st.integers(0, 500))
def test_every_haul_is_allocated_and_every_area_has_two(pilot, extra):
    counts = allocation(np.array(pilot), 2 * len(pilot) + extra)
    assert counts.sum() == 2 * len(pilot) + extra
    assert counts.min() >= 2
    assert allocation(np.array(pilot), 3 * sum(pilot)).tolist() == [3 * n for n in pilot]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"schemes": [0.5]}, "width_cm"),
        ({"schemes": [{10: 5}]}, "from 0 cm"),
        ({"hauls": [5]}, "two per area"),
        ({"hauls": [50], "fixed_hauls": True}, "the pilot's"),
        ({"bootstrap": "ices"}, "cannot thin"),
        ({"replicates": 10}, "replicates"),
        ({"placement": "area"}, "Did you mean 'areas'"),
    ],
)
def test_a_bad_plan_is_refused_by_name(survey, options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.effort_study(survey, "area", **options)


def test_a_count_below_one_is_refused():
    with pytest.raises(ba.InputError, match="per_group"):
        ba.Scheme(5, 0)


@expect_warnings(ABSENT_AGE, NO_VARIATION, "were not read", "the pilot tells nothing")
def test_a_fish_in_a_wide_class_is_one_otolith():
    rows = [row for haul in (1, 2) for row in (hh(haul), hl(haul, 30, 2, LngtCode="5"), ca(haul))]
    study = ba.effort_study(survey_of(*rows), "area", schemes=[1], fixed_hauls=True, replicates=40)
    np.testing.assert_allclose(study.summary()["otoliths_asked"], 4)

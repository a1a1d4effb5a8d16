"""The index itself: worked examples and properties."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    ABSENT_AGE,
    SMALL_DESIGN,
    ca,
    expect_warnings,
    hh,
    hl,
    index_of,
    read_text,
    survey_of,
)

import bayesalk as ba
from bayesalk.index.weights import HaulWeights

NORTH_SEA = ba.load_design("ns-ibts")
KEYS = st.sampled_from(["area", "haul"])


@expect_warnings(ABSENT_AGE)
def test_means_over_hauls_rectangles_and_areas():
    survey = survey_of(
        hh(1, "41F2"), hh(2, "41F2"), hh(3, "42F2"), hh(4, "44E9"),
        hl(1, count=2), hl(2, count=6), hl(3, count=10), hl(4, count=1), ca(1),
    )  # fmt: skip
    result = ba.abundance_index(survey, "area", replicates=0)
    index = result.summary(by_area=True).query("age == '2'").set_index("area")["index"]
    total = (85_669 * 7 + 64_449 * 1) / (85_669 + 64_449)
    assert index.to_dict() == pytest.approx({"all": total, "2": 7, "3": 1})
    assert result.fished_share == pytest.approx((85_669 + 64_449) / 660_652)


@pytest.mark.parametrize(
    ("weighting", "expected"), [("weighted-mean", 6), ("papers", 4.5), ("off", 7)]
)
@expect_warnings(ABSENT_AGE)
def test_depth_weights(weighting, expected):
    # 48F2 has weight 1, and 48F3 has weight 0.5.
    saithe = {"SpecCode": 126441}
    rows = [hh(1, "48F2"), hh(2, "48F3"), hl(1, count=4, **saithe), hl(2, count=10, **saithe)]
    survey = survey_of(*rows, ca(1, **saithe), design=NORTH_SEA.replace(weighting=weighting))
    assert index_of(survey, "area").sum() == pytest.approx(expected)


@expect_warnings(ABSENT_AGE)
def test_an_index_area_is_a_plain_mean_of_its_rectangles():
    survey = survey_of(
        hh(1, "41F2"), hh(2, "42F2"), hh(3, "44E9"), hh(4, "31F2"),
        hl(1, count=1), hl(2, count=2), hl(3, count=9), hl(4, count=1000), ca(4),
        design="ns-ibts-cod",
    )  # fmt: skip
    assert index_of(survey, "area").tolist() == pytest.approx([0, 4, 0, 0, 0, 0])


@expect_warnings("no preset design", ABSENT_AGE)
def test_a_design_made_of_the_fished_rectangles_claims_no_share():
    other = {"Survey": "OTHER"}
    rows = [hh(1, "41F2", **other), hh(2, "42F2", **other), hl(1, **other), ca(1, **other)]
    printed = repr(ba.abundance_index(survey_of(*rows), "area", replicates=0))
    assert "design rectangles (the 2 that were fished)" in printed
    assert "no preset design" in printed


def test_ages_sum_to_the_catch_from_lengths_alone(survey, fit):
    hauls = survey.hauls.assign(cpue=survey.cpue.sum(axis=1))
    areas = hauls.groupby(["stratum", "substratum"])["cpue"].mean().groupby("stratum").mean()
    total = np.average(areas, weights=areas.index.map(SMALL_DESIGN.km2))
    for key in ("area", "haul", fit):
        result = ba.abundance_index(survey, key, replicates=0)
        assert result.summary()["index"].sum() == pytest.approx(total, rel=1e-12)
        assert result.at_length()["index"].sum() == pytest.approx(total, rel=1e-12)


@given(key=KEYS, factor=st.floats(0.1, 100))
def test_another_unit_of_effort_scales_the_index_and_its_interval(survey, key, factor):
    hauls = survey.hauls.assign(effort=survey.hauls["effort"] / factor)
    first, second = (
        ba.abundance_index(each, key, replicates=40).summary().loc[:, "index":]
        for each in (survey, replace(survey, cpue=factor * survey.cpue, _hauls=hauls))
    )
    np.testing.assert_allclose(second, factor * first)


@given(key=KEYS, seed=st.integers(0, 1000))
def test_an_area_ignores_the_catch_of_others(survey, key, seed):
    noise = np.random.default_rng(seed).exponential(size=survey.cpue.shape)
    elsewhere = (survey.hauls["stratum"] != "3").to_numpy()[:, None]
    first, second = (
        ba.abundance_index(each, key, replicates=0).summary(by_area=True).set_index("area")["index"]
        for each in (survey, replace(survey, cpue=np.where(elsewhere, noise, survey.cpue)))
    )
    np.testing.assert_allclose(first["3"], second["3"])
    assert not np.allclose(first["all"], second["all"])


def test_the_order_of_rows_changes_no_number(exchange_file, survey, fit):
    rng, lines = np.random.default_rng(0), []
    for block in exchange_file.read_text().split("RecordType")[1:]:
        header, *rows = block.splitlines()
        lines += ["RecordType" + header, *rng.permutation(rows)]
    shuffled = read_text("\n".join([*lines, ""]), design=SMALL_DESIGN)
    for key, other in [("area", "area"), ("haul", "haul"), (fit, ba.ALKModel(shuffled).fit())]:
        expected = ba.abundance_index(survey, key, replicates=50).summary()
        assert ba.abundance_index(shuffled, other, replicates=50).summary().equals(expected)


def test_every_key_finds_the_catch_under_the_true_key(simulation, survey, fit):
    weight = HaulWeights.of(survey).weight
    under_true_key = np.einsum("h,hl,hla->a", weight, survey.cpue, simulation.true_key)
    key_sd = np.sqrt(ba.abundance_index(survey, fit).precision()["key_variance"].to_numpy())
    assert (np.abs(index_of(survey, fit) - under_true_key) < 3.5 * key_sd).all()
    for key in ("area", "haul"):
        np.testing.assert_allclose(
            index_of(survey, key), under_true_key, atol=0.03 * under_true_key.sum()
        )


def test_the_simulator_is_centred_on_its_truth():
    sea = ba.Sea(patchiness=0.5)
    runs = [ba.simulate_survey(sea, design=SMALL_DESIGN, seed=seed) for seed in range(25)]
    ratios = np.array([index_of(run.survey, "haul") / run.truth for run in runs])
    assert (np.abs(ratios.mean(axis=0) - 1) < 3.5 * ratios.std(axis=0) / 5).all()

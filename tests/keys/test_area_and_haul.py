"""Each borrowing step of the area and haul keys, on cases worked by hand."""

import numpy as np
import pytest
from support import allow_warnings, ca, expect_warnings, hh, hl, index_of, survey_of

import bayesalk as ba

NO_CATCH, EMPTY_AGE = "fish were aged but no catch is recorded", "No fish was found at age"


@allow_warnings(NO_CATCH)
def key_at(key, length, *rows, ages=(1, 4), **options):
    """The key that one fish of this length gets in haul 1, which is in area 2."""
    survey = survey_of(hh(1, "41F2"), hl(1, length), *rows, **options)
    return key.apply(survey, ages).cpue[0].tolist()


AREA, HAUL = ba.AreaKey(), ba.HaulKey()
SAMPLED = [ca(1, 30, 2, 3), ca(1, 34, 3)]


@pytest.mark.parametrize(
    ("length", "expected"),
    [
        (30, [0, 1, 0, 0]),
        (31, [0, 1, 0, 0]),
        (32, [0, 0.75, 0.25, 0]),
        (89, [0, 0, 1, 0]),
        (16, [0, 1, 0, 0]),
        (15, [1, 0, 0, 0]),
        (90, [0, 0, 0, 1]),
    ],
)
def test_area_key_fills_empty_lengths(length, expected):
    assert key_at(AREA, length, *SAMPLED) == expected


def test_a_length_with_aged_fish_keeps_them_beyond_the_limits():
    assert key_at(AREA, 95, ca(1, 95, 3)) == [0, 0, 1, 0]


IN_3, IN_9 = [hh(3, "44E9"), ca(3, 30, 3)], [hh(9, "42G1"), ca(9, 30, 4)]


@expect_warnings(NO_CATCH, EMPTY_AGE)
def test_an_area_without_ages_takes_its_neighbours_and_failing_those_all():
    assert key_at(AREA, 30, *IN_3, *IN_9) == [0, 0, 1, 0]
    assert key_at(AREA, 30, *IN_9) == [0, 0, 0, 1]
    result = ba.abundance_index(survey_of(hh(1), hl(1), *IN_3), "area", replicates=0)
    assert any("No fish were aged in area 2" in note for note in result.notes)
    assert result.borrowed_share()["3"] == 1


def test_pooled_key():
    assert key_at(ba.AreaKey("pooled"), 30, ca(1, 30, 2, 2), *IN_3, *IN_9) == [0, 0.5, 0.25, 0.25]


def test_automated_borrowing_goes_age_by_age_until_25():
    # Area 2 borrows from 1, then 3. Age 2 needs nothing, age 3 stops after 1, age 4 takes both.
    rows = [
        ca(1, 30, 2, 25), ca(1, 30, 3, 5),
        hh(2, "47F0"), ca(2, 30, 2, 7), ca(2, 30, 3, 20), ca(2, 30, 4, 4),
        hh(3, "44E9"), ca(3, 30, 3, 9), ca(3, 30, 4, 10),
    ]  # fmt: skip
    assert key_at(ba.AreaKey("automated"), 30, *rows) == [0, 25 / 64, 25 / 64, 14 / 64]


# 30 and 45 miles north in the same area, 66 miles east in it, and 50 miles south in area 6.
NEAR = [hh(2, "42F2"), ca(2, 30, 2)]
FURTHER = [hh(3, "42F2", ShootLat=57.0), ca(3, 30, 3)]
TOO_FAR = [hh(4, "41F4"), ca(4, 30, 4)]
OTHER_AREA = [hh(5, "39F3", ShootLat=55.49, ShootLong=3.01), ca(5, 30, 4)]
BESIDE = [ca(1, 29, 1, 3), ca(1, 31, 2)]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([ca(1, 30, 1), *NEAR], [1, 0, 0, 0]),
        ([*NEAR, *FURTHER, *BESIDE], [0, 1, 0, 0]),
        ([*FURTHER, *BESIDE], [0, 0, 1, 0]),
        ([*TOO_FAR, *OTHER_AREA, *BESIDE], [0.75, 0.25, 0, 0]),
        ([*TOO_FAR, ca(1, 28, 1)], [0, 0, 0, 1]),
    ],
)
def test_haul_key_borrows_in_order(rows, expected):
    assert key_at(HAUL, 30, *rows) == expected


@expect_warnings(NO_CATCH)
def test_a_replicate_without_the_nearest_haul_takes_the_next():
    key = HAUL.apply(survey_of(hh(1), hl(1), *NEAR, *FURTHER), (1, 4))
    counts = np.repeat(key.as_sampled, 2, axis=2)
    counts[key.otoliths.haul == 1, :, 1] = 0
    assert key.rebuilt(counts)[0].T.tolist() == [[0, 1, 0, 0], [0, 0, 1, 0]]


def test_pooled_classes_of_the_early_drafts():
    key = ba.HaulKey(pooled_cm=5, radius_nm=np.inf)
    assert key_at(key, 30, ca(1, 31, 1), ca(1, 34, 2), ca(1, 35, 3)) == [0.5, 0.5, 0, 0]
    assert key_at(key, 30, *TOO_FAR, ca(1, 35, 3)) == [0, 0, 0, 1]


@expect_warnings(NO_CATCH, EMPTY_AGE)
def test_borrowed_share_by_key():
    survey = survey_of(hh(1), hl(1, 30, 1), hl(1, 31, 3), hl(1, 40, 4), ca(1, 30), hh(2), ca(2, 31))
    share = {
        key: ba.abundance_index(survey, key, replicates=0).borrowed_share()["2"]
        for key in ("area", "haul")
    }
    assert share == {"area": 4 / 8, "haul": 7 / 8}


@expect_warnings(EMPTY_AGE)
def test_an_age_that_is_only_a_bound():
    survey = survey_of(hh(1), hl(1), ca(1, 30, 2), ca(1, 30, 3, PlusGr="+"))
    assert index_of(survey, "area", ages=(1, 3)).tolist() == [0, 0.5, 0.5]
    with expect_warnings("set the plus group to 3", EMPTY_AGE):
        assert index_of(survey, "area", ages=(1, 4)).tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("key", [AREA, ba.AreaKey("automated"), HAUL, ba.HaulKey(pooled_cm=5)])
@pytest.mark.parametrize("kept", [1, 0.3, 0.001, 0])
def test_rows_sum_to_one_whichever_otoliths_are_kept(survey, key, kept):
    applied = key.apply(survey)
    is_kept = np.random.default_rng(0).random((len(applied.as_sampled), 1, 5)) < kept
    rebuilt = applied.rebuilt(applied.as_sampled * is_kept)
    assert rebuilt.min() >= 0
    np.testing.assert_allclose(rebuilt.sum(axis=1), 1)


def test_short_fish_in_the_first_quarter_are_of_age_1_even_where_age_0_is_asked_for():
    assert key_at(AREA, 10, *SAMPLED, ages=(0, 3)) == [0, 1, 0, 0]


@expect_warnings(EMPTY_AGE)
def test_notes_on_fish_without_a_haul_and_on_lengths_without_ages():
    survey = survey_of(hh(1), hl(1, 30, 3), hl(1, 50), ca(-9, count=2))
    notes = " ".join(ba.abundance_index(survey, "haul", replicates=0).notes)
    assert "uses 2 aged fish only in its last step" in notes
    assert "25% of the catch lies outside the lengths that were aged" in notes


def test_a_long_fish_is_not_put_in_a_higher_plus_group_than_the_designs():
    assert key_at(AREA, 95, ca(1, 85, 7), ages=(6, 9)) == [0, 1, 0, 0]


@pytest.mark.parametrize("key", ["area", "haul", "model"])
def test_younger_fish_in_the_youngest_group_are_warned_of(key):
    survey = survey_of(hh(1), hl(1), ca(1, 20, 1, 2), *SAMPLED)
    weak = "Few or no fish were read at age 3" if key == "model" else EMPTY_AGE
    of_one_haul = "come from 1 haul|separates age 2 perfectly|prior dominates"
    with expect_warnings("2 of its 5 aged fish were read as younger", weak, allow=of_one_haul):
        key = ba.ALKModel(survey, "length", (2, 3)).fit() if key == "model" else key
        index_of(survey, key, ages=(2, 3))

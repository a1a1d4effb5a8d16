"""What each code of a DATRAS record does to the survey."""

import numpy as np
import pytest
from support import assert_same_survey, ca, hh, hl, survey_of

import bayesalk as ba

HERRING = {"SpecCode": 126417}


def reasons(survey):
    return " | ".join(survey.messages)


def test_simulated_survey_reads_back(simulation, survey):
    assert_same_survey(survey, simulation.survey)


@pytest.mark.parametrize(
    ("data_type", "sub_factor", "per_hour"),
    [("R", 4, 80), ("S", 4, 80), ("P", 4, 80), ("C", 4, 40), ("C", 1, 10), ("R", -9, 20)],
)
def test_ten_fish_in_half_an_hour_are_raised(data_type, sub_factor, per_hour):
    survey = survey_of(hh(1, HaulDur=30, DataType=data_type), hl(1, count=10, SubFactor=sub_factor))
    assert survey.cpue.tolist() == [[per_hour]]


def test_rows_add_up_across_length_codes():
    survey = survey_of(
        hh(1), hl(1, 30, 1.5), hl(1, 305, 2, LngtCode="0"), hl(1, 309, 4, LngtCode="."),
        hl(1, 310, 8, LngtCode="."),
    )  # fmt: skip
    assert dict(zip(survey.lengths, survey.cpue[0], strict=True)) == {30: 7.5, 31: 8}


def test_herring_has_half_centimetres_and_a_wider_class_is_spread():
    survey = survey_of(hh(1), hl(1, 205, 3, LngtCode="0", **HERRING), hl(1, 20, 4, **HERRING))
    assert dict(zip(survey.lengths, survey.cpue[0], strict=True)) == {20: 2, 20.5: 5}
    assert "averaged" in reasons(survey)


def test_a_haul_without_a_row_is_a_zero():
    survey = survey_of(hh(1), hh(2), hl(1, count=3), hl(2, **HERRING), species="cod")
    assert survey.cpue.tolist() == [[3], [0]]


@pytest.mark.parametrize(
    ("rows", "why"),
    [
        ([hh(2, HaulVal="I"), hl(2)], "HaulVal is I"),
        ([hh(2, HaulDur=0), hl(2)], "HaulDur"),
        ([hh(2, HaulDur="-9.0")], "HaulDur"),
        ([hh(2, StdSpecRecCode=2)], "not surely recorded"),
        ([hh(2, StdSpecRecCode=4), hl(2)], "not surely recorded"),
        ([hh(2), hl(2, SpecVal=0)], "SpecVal 0"),
        ([hh(2), hl(2, -9, -9, SpecVal=4)], "no usable lengths"),
        ([hh(2), hl(2), hl(2, -9, 5)], "lacks a usable length"),
        ([hh(2), hl(2, -9, -9, TotalNo=0, CatCatchWgt=900)], "no numbers at length"),
        ([hh(2), hl(2, -9, 0, SubWgt=900)], "no numbers at length"),
        ([hh(2), hl(2, 30, 0, TotalNo=12)], "no numbers at length"),
        ([hh(2), hl(2), hl(2, -9, 0, CatIdentifier=2, CatCatchWgt=900)], "no numbers at length"),
        ([hh(2, DataType=-9), hl(2)], "DataType"),
        ([hh(2, "45E0"), hl(2)], "outside every area"),
    ],
)
def test_a_haul_whose_catch_is_unknown_is_left_out_and_counted(rows, why):
    survey = survey_of(hh(1), hl(1, count=3), *rows)
    assert survey.cpue.tolist() == [[3]]
    [(record, count, reason, *_)] = survey.left_out.to_numpy()
    assert (record, count) == ("haul", 1)
    assert why in reason


def test_night_hauls_count_for_cod_but_not_for_herring():
    rows = [hh(1), hh(2, DayNight="N"), hl(1), hl(1, **HERRING)]
    assert len(survey_of(*rows, species="cod").hauls) == 2
    assert len(survey_of(*rows, species="herring").hauls) == 1


def test_a_row_counts_several_fish_and_fish_without_ages_are_counted():
    survey = survey_of(
        hh(1), hl(1), ca(1, 30, 2, 3), ca(1, 30, -9, 5), ca(1, 30, 99), ca(1, -9, 2, 2)
    )
    assert survey.fish["age"].tolist() == [2, 2, 2]
    assert survey.left_out["count"].tolist() == [5, 1, 2]


def test_designs_differ_on_fish_from_invalid_hauls():
    rows = [hh(1), hh(2, HaulVal="I"), hl(1), ca(1), ca(2)]
    assert len(survey_of(*rows).fish) == 2
    assert len(survey_of(*rows, design="jourdain2020").fish) == 1


def test_fish_without_a_haul_are_placed_by_their_area_code():
    fish = survey_of(
        hh(1), hl(1), ca(-9, AreaCode="44E9"), ca(-9, AreaType=2, AreaCode=7)
    ).fish.set_index("stratum")
    assert fish.loc["3", ["lat", "lon"]].tolist() == [57.75, -0.5]
    assert np.isnan(fish.loc["7", "lat"])


def test_countries_may_share_a_ship_and_a_missing_station_matches_itself():
    other = {"Country": "SWE", "StNo": -9}
    survey = survey_of(
        hh(1, StNo=-9), hh(1, **other), hl(1, count=2, StNo=""), hl(1, count=5, **other)
    )
    assert survey.cpue.tolist() == [[2], [5]]


def test_a_repeated_haul_counts_once_unless_it_differs():
    assert len(survey_of(hh(1), hh(1), hl(1)).hauls) == 1
    with pytest.raises(ba.InputError, match=r"line 3: this haul also stands at .*line 2"):
        survey_of(hh(1), hh(1, HaulDur=30), hl(1))


def test_minus_nine_is_a_longitude_only_where_it_is_a_place():
    with pytest.warns(ba.BayesalkWarning, match="no preset design"):
        west = survey_of(hh(1, "45E1", ShootLong=-9, Survey="ROCKALL"), hl(1, Survey="ROCKALL"))
    assert west.hauls["lon"].item() == -9
    north_sea = survey_of(hh(1, "41F2", ShootLong=-9), hl(1))
    assert north_sea.hauls["lon"].item() == 2.5
    assert "centre" in reasons(north_sea)


@pytest.mark.parametrize("species", ["cod", "Gadus morhua", " GADUS  MORHUA", 126436, "126436"])
def test_species_by_any_name_and_by_itis_code(species):
    survey = survey_of(hh(1), hl(1, count=2, SpecCodeType="T", SpecCode=164712), species=species)
    assert (survey.species, survey.cpue.item()) == ("cod", 2)


def test_catch_without_a_haul_is_warned_of():
    with pytest.warns(ba.BayesalkWarning, match="line 5: Left out 1 catch row: no HH record"):
        survey_of(hh(1), hl(1), hl(2))


def test_a_survey_cannot_be_changed(survey):
    with pytest.raises(ValueError, match="read-only"):
        survey.cpue[0, 0] = 1
    hauls = survey.hauls
    hauls["effort"] = 0
    assert survey.hauls["effort"].min() > 0


def test_zeros_stay_where_the_recording_code_is_missing():
    survey = survey_of(hh(1, StdSpecRecCode=-9), hh(2, StdSpecRecCode=-9), hl(1, count=10))
    assert survey.cpue.tolist() == [[10], [0]]
    assert "StdSpecRecCode is missing" in reasons(survey)


def test_fish_aged_in_wide_classes_set_the_classes():
    wide = {"LngtCode": "5"}
    survey = survey_of(
        hh(1), hl(1, 30, 6, **wide), hl(1, 34, 4), ca(1, 30, 2, **wide), ca(1, 35, 3, **wide)
    )
    assert dict(zip(survey.lengths, survey.cpue[0], strict=True)) == {30: 10, 35: 0}


def test_a_few_fish_in_a_wide_class_are_spread_over_it():
    survey = survey_of(hh(1), hl(1), ca(1, 20, 1, 9), ca(1, 30, 2, 4, LngtCode="2"))
    assert survey.fish.query("age == 2")["length"].tolist() == [30, 30, 31, 31]


def test_area_code_overrules_a_dummy_haul():
    dummy = hh(999, "41F2", HaulVal="I")
    survey = survey_of(
        hh(1), hl(1), dummy, ca(999, AreaCode="49F1"), ca(999, AreaType=2, AreaCode=6)
    )
    assert sorted(survey.fish["stratum"]) == ["1", "6"]


def test_fish_that_nothing_places_are_kept_and_counted():
    survey = survey_of(hh(1), hl(1), ca(-9, count=3, AreaCode="32"))
    assert survey.fish["stratum"].isna().tolist() == [True] * 3
    assert survey.messages == [
        "For 3 aged fish, neither a position nor an area of the design is known."
    ]


def test_a_species_code_that_cannot_be_read_is_warned_of():
    with pytest.warns(ba.BayesalkWarning, match="line 6: the species code has no known AphiaID"):
        survey_of(hh(1), hh(2), hl(1), hl(2, SpecCodeType="N", SpecCode=8791030402), species="cod")


def test_stacked_downloads_are_refused_and_a_repeated_catch_row_is_warned_of():
    with pytest.raises(ba.InputError, match="both stand twice"):
        survey_of(*[hh(1), hl(1), ca(1)] * 2)
    with pytest.warns(ba.BayesalkWarning, match="an earlier row is just the same"):
        assert survey_of(hh(1), hl(1), hl(1)).cpue.sum() == 2
    assert survey_of(hh(1), hh(1), hl(1, Sex="F"), hl(1, Sex="M")).cpue.sum() == 2


def test_a_haul_with_no_catch_of_any_of_many_species_is_warned_of():
    rows = [hh(1), hh(2), hl(1), *(hl(2, SpecCode=code) for code in range(1, 11))]
    assert survey_of(*rows, species="cod").cpue.sum(axis=1).tolist() == [1, 0]
    with pytest.warns(ba.BayesalkWarning, match="For 1 haul, there is no HL row of any species"):
        survey_of(*rows, hh(3), species="cod")


def test_a_total_of_zero_is_a_zero_catch():
    survey = survey_of(hh(1), hh(2), hl(1, TotalNo=1), hl(2, -9, -9, TotalNo=0))
    assert survey.cpue.sum(axis=1).tolist() == [1, 0]


def test_a_superseded_species_code_counts():
    rows = [hh(1), hl(1, SpecCode=127149), hl(1, 31, SpecCode=154473)]
    assert survey_of(*rows, species="turbot").cpue.sum() == 2


def test_an_area_places_the_fish_of_a_dummy_haul_that_has_no_place():
    dummy = hh(9, HaulVal="I", StatRec=-9, ShootLat=-9, ShootLong=-9)
    survey = survey_of(hh(1), dummy, hl(1), ca(9, count=5, AreaType=2, AreaCode=7))
    assert survey.fish["stratum"].tolist() == ["7"] * 5

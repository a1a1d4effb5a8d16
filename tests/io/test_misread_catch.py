"""Catch that could pass for a zero, values that cannot be right, and aged fish with no stratum."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import allow_warnings, ca, expect_warnings, hh, hl, index_of, read_text, survey_of

import bayesalk as ba

CASES = Path(__file__).parents[1] / "data" / "cases"


def total(survey):
    return index_of(survey, "area", ages=(1, 3)).sum()


@pytest.fixture
def tables():
    return {path.stem: pd.read_csv(path) for path in (CASES / "ages-outside-strata").iterdir()}


def test_flounder_is_a_standard_species_in_the_baltic():
    assert total(ba.read_survey(CASES / "baltic-flounder.csv")) == pytest.approx(171.75)


def test_a_design_that_lists_no_standard_species_learns_them_from_the_catch():
    text = (CASES / "baltic-flounder.csv").read_text()
    design = ba.Design(name="own", strata={"a": {"km2": 1, "substrata": ["38G4-G5", "39G4-G5"]}})
    assert total(read_text(text, design=design)) == pytest.approx(171.75)
    with expect_warnings("For 4 hauls, flounder was measured though.*standard_species"):
        survey = read_text(text, design=design.replace(standard_species={"bottom": ["cod"]}))
    assert total(survey) == pytest.approx(93)


@pytest.mark.parametrize(
    ("species", "zeros"), [(127141, [1, 2, 4, 6]), (126484, [1, 2, 3, 6]), (126421, [1, 2, 6])]
)
def test_a_species_outside_a_closed_list_is_no_zero(species, zeros):
    hauls = [hh(code, BycSpecRecCode=code) for code in range(7)]
    survey = survey_of(*hauls, hl(1, SpecCode=species))
    assert [int(name[-1]) for name in survey.hauls.index] == zeros


@pytest.mark.parametrize(
    ("species", "codes"), [("sole", (173001, 173002)), (154473, (616195, 172748))]
)
def test_every_serial_number_of_a_species_counts(species, codes):
    rows = [hl(1, 30 + n, SpecCodeType="T", SpecCode=code) for n, code in enumerate(codes)]
    assert survey_of(hh(1), *rows, species=species).cpue.sum() == 2


def test_a_weight_without_a_number_is_no_zero():
    survey = ba.read_survey(CASES / "weight-but-no-number.csv")
    assert total(survey) == pytest.approx(90)
    assert "Left out 1 haul: the catch has a weight" in repr(survey)


@pytest.mark.parametrize("column", ["DATRASSurvey", "DatrasSurvey", "Unread"])
def test_a_code_in_survey_keeps_the_preset(column):
    text = (CASES / "survey-code.csv").read_text().replace("DATRASSurvey", column)
    assert read_text(text.replace("G1022", "G2829", 1)).design.name == "ns-ibts"


def test_tables_that_r_wrote():
    assert total(ba.read_survey(CASES / "r-write-table")) == pytest.approx(85)


def test_a_rectangle_that_r_took_for_a_number():
    with expect_warnings("no preset design"):
        survey = survey_of(hh(1, "43D5", StatRec="4300000", Survey="ROCKALL"), hl(1, Survey=-9))
    assert survey.hauls["substratum"].item() == "43D5"


@pytest.mark.parametrize("form", ["{:,}", "{:.3E}", "{:,.2f}", "{:_}"])
@pytest.mark.parametrize("table", ["lengths", "hauls", "ages"])
def test_a_haul_number_that_a_spreadsheet_formatted_is_matched(tables, table, form):
    clean = ba.read_survey(tables)
    tables[table]["haul"] = [form.format(haul).replace("_", " ") for haul in tables[table]["haul"]]
    survey = ba.read_survey(tables)
    np.testing.assert_array_equal(survey.cpue, clean.cpue)
    assert survey.fish["lat"].tolist() == clean.fish["lat"].tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(haul=t["haul"].map("{:.2E}".format)), r"'2.10E\+03'.*such as '2101'"),
        (lambda t: t.replace({"haul": {2105: 2150}}), "'2150'.*such as '2105'"),
        (lambda t: t.assign(year=np.where(t["haul"] == 2105, 2012, 2021)), "has another year"),
        (lambda t: t.assign(year=2012), "has another year"),
        (lambda t: t[:0], "lengths: has no rows"),
    ],
)
def test_catch_that_finds_no_haul_is_refused(tables, change, message):
    with pytest.raises(ba.InputError, match=message):
        ba.read_survey(tables | {"lengths": change(tables["lengths"])})


def test_datras_catch_is_matched_to_its_haul_or_refused():
    survey = survey_of(hh(2101), hh(100000), hl("2.101E+03", count=2), hl("1e+05", count=3))
    assert survey.cpue.tolist() == [[3], [2]]
    haddock = {"SpecCode": 126437}
    for others in ([], [hl(2, **haddock)], [hl(3, **haddock)]):
        with pytest.raises(ba.InputError, match=r"GOV:3:3'.*such as '.*GOV:2:2'"):
            survey_of(hh(1), hh(2), hl(1), hl(3), *others, species="cod")
    # Haul 3 was taken out of HH, and haul 2 has its own rows.
    with expect_warnings("no HH record matches"):
        survey_of(hh(1), hh(2), hl(1), hl(3), hl(2, **haddock), hl(3, **haddock), species="cod")


def test_a_year_whose_catch_is_missing():
    rows = [hh(1), hl(1), hh(1, Year=2016)]
    with pytest.raises(ba.InputError, match="2016 Q1 has aged fish, but no catch"):
        survey_of(*rows, ca(1, Year=2016), year=2016)
    with expect_warnings("every haul counts as a zero"):
        survey_of(*rows, year=2016)


def test_hours_among_minutes():
    path, message = (
        CASES / "hours-among-minutes.csv",
        "haul 2021:1:DK:AA11:GOV:1:1 has 0.0167 times",
    )
    with expect_warnings(message):
        ba.read_survey(path)
    assert message in repr(ba.check_files(path))
    assert total(read_text(path.read_text().replace(",0.5,D", ",30,D"))) == pytest.approx(88.25)


@pytest.mark.parametrize(
    ("table", "column", "factor", "message"),
    [
        ("hauls", "effort", 60, "haul 2105 has 60 times the median"),
        ("hauls", "lat", -1, "haul 2105 lies 12,"),
        ("hauls", "lon", 10, "haul 2105 lies 2,"),
        ("lengths", "length", 10, "catch rows, the length cannot belong.*haul 2105"),
        ("ages", "length", 10, "aged fish, the length cannot belong.*haul 2105"),
        ("lengths", "count", 1000, "over 100 times any other: haul 2105"),
    ],
)
def test_a_value_that_cannot_belong_with_the_rest(tables, table, column, factor, message):
    tables[table].loc[tables[table]["haul"] == 2105, column] *= factor
    with expect_warnings(message):
        ba.read_survey(tables)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([hh(1), hl(1, SubFactor=0.25)], "SubFactor is below 1: haul .* has SubFactor 0.25"),
        ([hh(1), hl(1, SubFactor=40, TotalNo=4)], "than TotalNo: haul .* has SubFactor 40"),
        ([hh(1), hl(1, 300)], "has a fish of 300 cm"),
        ([hh(1, HaulDur=0.5), hl(1)], "the median of HaulDur is 0.5"),
        ([hh(1, ShootLong=-2.5), hl(1)], "more than a rectangle away from StatRec"),
    ],
)
def test_a_datras_value_that_cannot_be_right(rows, message):
    with expect_warnings(message):
        survey_of(*rows)


def test_fish_outside_the_strata_are_for_the_model_key_alone(tables):
    survey = ba.read_survey(tables)
    assert (survey.fish["lat"].count(), survey.fish["stratum"].count()) == (108, 81)
    inside = survey.with_fish(survey.fish.dropna(subset="stratum"))
    for key in ("area", "haul", ba.AreaKey("pooled")):
        np.testing.assert_array_equal(*(index_of(s, key, ages=(1, 3)) for s in (survey, inside)))
    with pytest.raises(ba.InputError, match="Use the model key"):
        total(survey.with_fish(survey.fish[survey.fish["stratum"].isna()]))


@pytest.mark.parametrize("key", [ba.AreaKey("pooled"), "area", "haul"])
def test_fish_tied_to_no_haul_make_a_pooled_key(key):
    with expect_warnings("no preset design"):
        survey = ba.read_survey(CASES / "ages-without-haul.csv", quarter=4)
    with allow_warnings("variance comes from two or three hauls"):
        table = ba.abundance_index(survey, key, ages=(1, 3), replicates=100).summary()
    assert table["index"].tolist() == pytest.approx([41.50, 27.17, 19.58], abs=0.005)
    assert (table["se"] > 0).all()


def test_plain_fish_with_no_haul_make_a_pooled_key(tables):
    tables["ages"] = tables["ages"][tables["ages"]["haul"] > 2103]
    expected = index_of(ba.read_survey(tables), ba.AreaKey("pooled"), ages=(1, 3))
    survey = ba.read_survey(tables | {"ages": tables["ages"].assign(haul=None)})
    np.testing.assert_allclose(index_of(survey, "area", ages=(1, 3)), expected)


def test_a_key_that_leaves_out_most_fish_says_so():
    survey = survey_of(hh(1), hl(1), ca(1), ca(-9, age=3, count=3, AreaType=6, AreaCode="GN"))
    with expect_warnings("leaves out 3 aged fish whose area is unknown"):
        assert ba.AreaKey().apply(survey, (2, 3)).cpue.tolist() == [[1, 0]]
    assert ba.AreaKey("pooled").apply(survey, (2, 3)).cpue.tolist() == [[0.25, 0.75]]


def test_covariates_reach_the_fish_of_hauls_outside_the_index():
    survey = survey_of(hh(1), hh(2, "44F2", HaulVal="I"), hl(1), ca(1), ca(2, AreaCode="44F2"))
    hauls = survey.all_hauls
    assert hauls["in_index"].tolist() == [True, False]
    survey = survey.with_covariates(hauls[[]].assign(northern=hauls["lat"] > 57))
    assert survey.fish["northern"].tolist() == [False, True]
    assert survey.hauls["northern"].tolist() == [False]

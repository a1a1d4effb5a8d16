"""Sex, weight, maturity, the weighed catch and the swept area."""

import numpy as np
import pandas as pd
import pytest
from forms import assert_same_measurements
from support import SMALL_DESIGN, ca, exchange_text, expect_warnings, hh, hl, read_text, survey_of

import bayesalk as ba

NAN = pytest.approx(np.nan, nan_ok=True)
TOW = {
    "TimeShot": "0930",
    "Distance": 3500,
    "GroundSpeed": 3.8,
    "WingSpread": 20.5,
    "DoorSpread": 80,
}
TEXT = exchange_text(
    hh(1, HaulDur=30, **TOW),
    hl(1, 30, 2, Sex="F", CatCatchWgt=600.5), hl(1, 30, 1, Sex="M", CatCatchWgt=300),
    hl(1, 31, 4, Sex="U", CatCatchWgt=1099.5),
    ca(1, Sex="F", Maturity="Bb", IndWgt=280.5), ca(1, 31, -9, 2, Sex="U", Maturity=61, IndWgt=-9),
    ca(1, 32, -9, Sex=-9, Maturity=-9, IndWgt=0),
)  # fmt: skip


def test_a_haul_worked_by_hand():
    survey = read_text(TEXT)
    columns = ["ship", "time_of_day", "weighed_catch", "distance", "speed", "wing_spread"]
    assert survey.hauls[columns].iloc[0].tolist() == ["GOS", 9.5, 4, 3500, 3.8, 20.5]
    assert {sex: cpue.tolist() for sex, cpue in survey.cpue_by_sex.items()} == {
        "F": [[4, 0]], "M": [[2, 0]], "U": [[0, 8]],
    }  # fmt: skip
    assert survey.fish[["sex", "weight", "mature"]].to_numpy().tolist() == [["F", 0.2805, 1]]
    unaged = survey.specimens[["length", "age", "weight", "mature"]][1:]
    assert unaged.to_numpy().tolist() == [[31, NAN, NAN, 0]] * 2
    assert survey.swept_area("door").iloc[0].tolist() == [0.28, 3500, 80, False, False]
    assert survey.class_width == 1


@pytest.mark.parametrize(
    "text",
    [
        TEXT.lower(),
        TEXT.replace(",", ";").replace(".", ","),
        TEXT.replace(",", " , "),
        TEXT.replace("0930", "930"),
        TEXT.replace("0930", "09:30:00"),
        TEXT.replace(",F,", ",FALSE,"),
    ],
    ids=["lower case", "decimal commas", "padding", "no zero", "clock", "R's logical"],
)
def test_every_form_gives_the_same_measurements(text):
    assert_same_measurements(read_text(text), read_text(TEXT))


@pytest.mark.parametrize(
    ("value", "message"),
    [("280.5", "line 8: IndWgt"), ("600.5", "line 4: CatCatchWgt"), ("20.5", "line 2: WingSpread")],
)
def test_a_bad_measurement_is_refused_by_place(value, message):
    with pytest.raises(ba.InputError, match=f"{message} is 'x'"):
        read_text(TEXT.replace(value, "x"))


@pytest.mark.parametrize(("time", "hours"), [(5, 5 / 60), (0, 0), (2400, 0), (975, NAN), (-9, NAN)])
def test_the_time_of_day(time, hours):
    survey = survey_of(hh(1, TimeShot=time), hl(1))
    assert survey.hauls["time_of_day"].item() == hours
    assert len(survey.notes) == (time == 975)


def test_the_weighed_catch_counts_each_part_once():
    hauls = [hh(1, HaulDur=30, DataType="C"), *(hh(n) for n in range(2, 6))]
    rows = [
        hl(1, 30, CatCatchWgt=3000), hl(1, 31, CatCatchWgt=3000),
        hl(2, Sex="F", CatCatchWgt=500), hl(2, Sex="M", CatCatchWgt=500),
        hl(3, CatIdentifier=1, CatCatchWgt=500), hl(3, 60, CatIdentifier=2, CatCatchWgt=2000),
        hl(4, CatIdentifier=1, CatCatchWgt=500), hl(4, 60, CatIdentifier=2, CatCatchWgt=-9),
    ]  # fmt: skip
    survey = survey_of(*hauls, *rows)
    assert survey.hauls["weighed_catch"].tolist() == [3, 0.5, 2.5, NAN, 0]
    assert "For 1 haul, several sexes or categories give the same" in survey.notes[0]


def test_two_samples_under_one_category():
    small, large = {"TotalNo": 7, "CatCatchWgt": 350}, {"TotalNo": 40, "CatCatchWgt": 9000}
    survey = survey_of(hh(1), hl(1, 15, 7, **small), hl(1, 30, 20, SubFactor=2, **large))
    assert (survey.cpue.sum(), survey.hauls["weighed_catch"].item()) == (47, 9.35)


def mature(*stages, **options):
    fish = (ca(1, 30 + n, Maturity=stage) for n, stage in enumerate(stages))
    survey = survey_of(hh(1), hl(1), *fish, **options)
    return survey.fish["mature"].tolist(), " ".join(survey.notes)


def test_the_scales_of_maturity():
    assert mature(1, 61, "A", "Ba", "I")[0] == [0] * 5
    assert mature(2, 5, 62, 65, "Bb", "Ca", "E", "M")[0] == [1] * 8
    assert mature(51, "R1_1", "R2_2", "S1", "RF1")[0] == [0] * 5
    assert mature(52, 55, "R1_2", "R1_4", "R2_4", "R2_8", "S2", "S6", "RF2", "RF6")[0] == [1] * 10
    stages, notes = mature(*[62] * 9, 66, "X")
    assert stages == [1] * 9 + [NAN] * 2
    assert "For 1 fish, the maturity code is not known (X)" in notes


def test_a_national_scale_is_used_whole_or_not_at_all():
    stages, notes = mature("I", "II", "III")
    assert stages == [NAN] * 3
    assert "For 2 fish, the maturity code is not known (II, III)" in notes
    design = SMALL_DESIGN.replace(maturity={"ii": False, "III": True, "65": "unknown"})
    assert mature("I", "II", "III", 65, design=design)[0] == [0, 0, 1, NAN]


def test_stages_of_a_national_scale_are_not_taken_for_those_of_ices():
    fish = [ca(1, 30, Maturity=2, MaturityScale="M10"), ca(1, 31, Maturity=3, MaturityScale="M10")]
    assert survey_of(hh(1), hl(1), *fish).fish["mature"].isna().all()
    design = SMALL_DESIGN.replace(maturity={"2": False, "nor:3": True})
    assert survey_of(hh(1), hl(1), *fish, design=design).fish["mature"].tolist() == [0, 1]


def test_countries_that_disagree_on_maturity_are_named_and_can_be_mapped():
    rows = []
    for haul, country, resting in [(1, "DK", 1), (2, "DE", 5)]:
        rows += [hh(haul, Country=country), hl(haul, Country=country)]
        rows += [ca(haul, 15, 0, 25, Country=country, Maturity=resting)]
        rows += [ca(haul, 40, 3, 75, Country=country, Maturity=2)]
    rows.append(ca(1, 41, 3, Country="DK", Maturity=5))
    with expect_warnings("up to 15 cm.* 0% for DK, 100% for DE"):
        ba.MaturityModel(survey_of(*rows), (0, 3))
    mapped = survey_of(*rows, design=SMALL_DESIGN.replace(maturity={"DE:5": False}))
    assert mapped.fish.groupby("length")["mature"].mean().tolist() == [0, 1, 1]
    assert "disagree" not in " ".join(mapped.notes)


@pytest.mark.parametrize(("nominal", "used"), [(50, 84.5), (80, 80)])
def test_a_nominal_spread_yields_to_measured_ones_that_contradict_it(nominal, used):
    measured = [hh(n, Distance=5000, DoorSpread=80 + n) for n in range(10)]
    other = [hh(n, Distance=5000, DoorSpread=nominal, Ship="BAL") for n in range(10, 20)]
    survey = survey_of(*measured, *other, hl(1))
    area = survey.swept_area("door")[survey.hauls["ship"] == "BAL"]
    assert area["spread"].tolist() == pytest.approx([used] * 10, abs=0.01)
    assert area["spread_filled"].all() == (used != nominal)


def test_a_plain_depth_is_found_in_any_case():
    survey = plain({" DEPTH": [40, 70]})
    assert survey.hauls["depth"].tolist() == [40, 70]
    with expect_warnings("'Depth' stands beside the survey's own 'depth'"):
        survey.with_covariates(survey.hauls[[]].assign(Depth=1))


def plain(hauls=None, ages=None, **settings):
    hauls = {"haul": [1, 2], "year": 2020, "lat": 60, "lon": 3, "effort": 0.5} | (hauls or {})
    tables = {
        "hauls": {**hauls, "stratum": "a"},
        "lengths": {"haul": [1], "length": 30, "count": 4},
        "ages": {"haul": 1, "length": [30, 31], "age": [1, None]} | (ages or {}),
        "strata": {"stratum": ["a"], "area_km2": 5},
    }
    return ba.read_survey({name: pd.DataFrame(t) for name, t in tables.items()}, tables=settings)


def test_plain_tables_in_the_users_codes_and_units():
    hauls = {"catch_weight": [1.5, 0], "distance": 1.5, "wing_spread": 20, "weight": 99}
    ages = {"sex": [1, 2], "weight": [250, 300], "maturity": ["juv", "ripe"]}
    with expect_warnings("code of sex is not known", "the weight is .* times what is usual"):
        survey = plain(hauls, ages)
    with pytest.raises(ba.InputError, match="set distance_unit"):
        survey.swept_area()
    codes = {"sexes": {"1": "F", "2": "M"}, "maturity": {"juv": False, "ripe": True}}
    survey = plain(hauls, ages, weight_unit="g", distance_unit="km", **codes)
    fish = survey.specimens[["sex", "weight", "mature"]]
    assert fish.to_numpy().tolist() == [["F", 0.25, 0], ["M", 0.3, 1]]
    assert survey.hauls["weighed_catch"].tolist() == [3, 0]
    assert survey.swept_area()["km2"].tolist() == [0.03, 0.03]


def test_a_plain_weight_without_numbers_is_no_zero():
    with expect_warnings("a weight, but no numbers at length"):
        assert plain({"catch_weight": [1.5, 25]}).hauls.index.tolist() == ["1"]


def test_effort_that_is_a_distance_or_an_area():
    survey = plain(effort_unit="nautical miles")
    assert survey.swept_area(25)["km2"].tolist() == pytest.approx([0.926 * 0.025] * 2)
    with pytest.raises(ba.InputError, match="no haul has a wing spread"):
        survey.swept_area()
    assert plain(effort_unit="km2").swept_area()["km2"].tolist() == [0.5, 0.5]


def test_gaps_and_gross_errors_in_the_tow_are_filled_and_marked():
    depth = 20.0 * np.arange(1, 15)
    true = 10 * depth**0.15
    hauls = [
        hh(f"{n + 10}", Depth=depth[n], WingSpread=true[n], GroundSpeed=4, Distance=7000)
        for n in range(14)
    ]
    hauls[3] |= {"WingSpread": -9, "Distance": -9}
    hauls[5] |= {"WingSpread": 1, "Distance": 70, "GroundSpeed": -9}
    area = survey_of(*hauls, hl(10)).swept_area()
    np.testing.assert_allclose(area["spread"], true)
    assert area["distance"].iloc[[3, 5]].tolist() == [4 * 1852] * 2
    for mark in ("distance_filled", "spread_filled"):
        assert np.flatnonzero(area[mark]).tolist() == [3, 5]


def test_the_simulators_truth_is_the_mean_of_its_catch():
    """Every fish is aged, and hauls vary only as Poisson counts do."""
    scenario = ba.Scenario(patchiness=0, school_sd=0, otoliths=1000, hauls=1300, sexed_share=1)
    simulation = ba.simulate_survey(scenario, design=SMALL_DESIGN.replace(index_area=["41F0-F4"]))
    survey, truth = simulation.survey, simulation.true_biology
    np.testing.assert_allclose(truth["numbers"], simulation.truth)
    fish = survey.fish.assign(female=lambda f: f["sex"] == "F", length=lambda f: f["length"] + 0.5)
    by_age = fish.groupby(fish["age"].clip(upper=6))
    names = {
        "mean_length": "length",
        "mean_weight": "weight",
        "maturity": "mature",
        "female": "female",
    }
    for name, column in names.items():
        error = by_age[column].mean() - truth[name].to_numpy()
        assert (error.abs() < 3.5 * by_age[column].sem() + 2e-3).all(), name
    effort = survey.hauls["effort"]
    assert survey.hauls["weighed_catch"] @ effort == pytest.approx(fish["weight"].sum())
    assert survey.cpue_by_sex["F"].sum(axis=1) @ effort == pytest.approx(fish["female"].sum())
    np.testing.assert_allclose(survey.swept_area()["km2"], effort * simulation.km2_per_hour)


def test_simulated_ships_differ_in_catchability():
    scenario = ba.Scenario(patchiness=0, school_sd=0, hauls=400, catchability=(1, 2))
    survey = ba.simulate_survey(scenario, design=SMALL_DESIGN.replace(index_area=["41F2"])).survey
    mean = pd.Series(survey.cpue.sum(axis=1)).groupby(survey.hauls["ship"].to_numpy()).mean()
    assert mean["SIM2"] / mean["SIM1"] == pytest.approx(2, rel=0.1)

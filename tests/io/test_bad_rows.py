"""Stray positions, and hauls or fish that are given twice."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_survey, ca, expect_warnings, hh, hl, survey_of

import bayesalk as ba
from bayesalk.io.outliers import stray_hauls

WRONG = {"zero": (0, 0), "swapped": (4.5, 56.25), "west": (56.25, -4.5), "south": (-56.25, 4.5)}


@pytest.fixture
def tables():
    """Two strata on either side of Greenwich. H0 lies in the middle of the eastern one."""
    rng, names = np.random.default_rng(0), [f"H{n}" for n in range(18)]
    north, east = (np.tile(steps.ravel(), 2) for steps in np.meshgrid([0, -1, 1], [0, -1, 1]))
    hauls = {"haul": names, "year": 2020, "effort": 1, "stratum": np.repeat(["east", "west"], 9)}
    place = {"lat": 56.25 + north / 2, "lon": np.repeat([4.5, -2], 9) + east}
    rows = pd.DataFrame({"haul": np.repeat(names, 6), "length": np.tile(np.arange(30, 36), 18)})
    return {
        "hauls": pd.DataFrame(hauls | place),
        "lengths": rows.assign(count=rng.integers(1, 30, len(rows)), species="cod"),
        "ages": rows.assign(age=rng.integers(1, 4, len(rows))),
        "strata": pd.DataFrame({"stratum": ["east", "west"], "area_km2": 100}),
    }


def twice(table):
    return pd.concat([table, table], ignore_index=True)


@pytest.mark.parametrize("wrong", WRONG)
def test_a_stray_haul_of_plain_tables_is_put_in_its_stratum(tables, wrong):
    clean = ba.read_survey(tables)
    tables["hauls"].loc[0, ["lat", "lon"]] = WRONG[wrong]
    with expect_warnings("row 1: For 1 haul, the position is far from the others: haul H0"):
        assert_same_survey(ba.read_survey(tables), clean)


def test_the_fish_of_a_stray_haul_outside_the_strata_have_no_position(tables):
    tables["hauls"].loc[0, ["lat", "lon", "stratum"]] = 0, 0, ""
    with expect_warnings("haul H0"):
        fish = ba.read_survey(tables).fish
    assert set(fish["haul"][fish["lat"].isna()]) == {"H0"}


def test_a_remote_stratum_stays_where_it_is(tables):
    tables["hauls"].loc[0, ["lat", "stratum"]] = 70, "north"
    tables["strata"].loc[2] = "north", 10
    with expect_warnings("haul H0"):
        assert ba.read_survey(tables).hauls.loc["H0", "lat"] == 70


@pytest.mark.parametrize("wrong", WRONG)
def test_a_stray_haul_of_datras_is_put_in_its_rectangle(wrong):
    rest, (lat, lon) = [hh(2), hl(1), ca(1, AreaCode="41F4")], WRONG[wrong]
    with expect_warnings("rectangle's centre is used: haul .*:1:1"):
        survey = survey_of(hh(1, "41F4", ShootLat=lat, ShootLong=lon), *rest)
    assert_same_survey(survey, survey_of(hh(1, "41F4"), *rest))


def test_longitudes_may_run_to_360(tables):
    assert_same_survey(
        survey_of(hh(1, "44E9", ShootLong=359.5, StatRec=-9), hl(1)),
        survey_of(hh(1, "44E9"), hl(1)),
    )
    hauls = tables["hauls"]
    for lon in (hauls["lon"] % 360, hauls["lon"] + 180, hauls["lon"] % 360 - 180):
        assert stray_hauls(hauls.assign(lon=lon)).empty


def test_a_haul_in_a_wide_gap_within_the_survey_is_stray():
    angle = np.linspace(0, 2 * np.pi, 300, endpoint=False)
    ring = pd.DataFrame({"lat": 55 + 4 * np.sin(angle), "lon": 7 * np.cos(angle)})
    ring.loc[7] = 55, 1
    assert stray_hauls(ring).index.tolist() == [7]


def test_the_same_files_given_twice_count_once(tables, tmp_path):
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    clean = ba.read_survey(tmp_path)
    assert_same_survey(ba.read_survey([tmp_path, tmp_path / "ages.csv", tmp_path]), clean)
    assert_same_survey(ba.read_survey(tables | {"hauls": twice(tables["hauls"])}), clean)


@pytest.mark.parametrize(
    ("table", "warning"), [("lengths", "the two are added"), ("ages", "stands twice.*haul H0")]
)
def test_rows_given_twice(tables, table, warning):
    tables[table] = twice(tables[table])
    with expect_warnings(warning):
        ba.read_survey(tables)
    with pytest.raises(ba.InputError, match="row 109: this row and its haul both stand twice"):
        ba.read_survey(tables | {"hauls": twice(tables["hauls"])})


def test_two_like_fish_to_a_length_class_are_no_copies(tables):
    pairs = twice(tables["ages"]).sort_values(["haul", "length"])
    assert len(ba.read_survey(tables | {"ages": pairs}).fish) == 216


def test_the_key_reads_a_table_of_fish_by_the_same_rules(tables):
    fish = tables["ages"].merge(tables["hauls"]).rename(columns=str.upper)
    assert len(ba.ALKModel(fish).definition.sample.fish) == 108
    with expect_warnings("stands twice"):
        ba.ALKModel(twice(fish))
    fish.loc[fish["HAUL"] == "H4", ["LAT", "LON"]] = 0
    with expect_warnings("haul H4 lies 6,"):
        ba.ALKModel(fish)


def test_a_line_of_totals_is_no_stratum(tables):
    tables["strata"].loc[2] = "Total", 200
    with pytest.raises(ba.InputError, match="row 3: this is a total"):
        ba.read_survey(tables)


def test_a_haul_under_two_names(tables):
    for name in ("hauls", "lengths"):
        copy = tables[name].query("haul == 'H3'").assign(haul="H3b")
        tables[name] = pd.concat([tables[name], copy])
    with expect_warnings("the same position, effort and catch: haul H3b"):
        ba.read_survey(tables)

"""A series has one set of ages, also where each year's sample would choose its own."""

import io

import pandas as pd
import pytest
from support import ca, exchange_text, expect_warnings, hh, hl
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

DESIGN = """name = "open"
[strata.a]
km2 = 100
substrata = ["41F2"]
"""
OLDEST = {2015: 3, 2016: 4, 2017: 2}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("ages"), []
    for year, oldest in OLDEST.items():
        for haul in range(1, 9):
            rows.append(hh(haul, Year=year))
            for age in range(1, oldest + 1):
                length = 10 * age
                rows += [hl(haul, length, 5 + haul, Year=year), ca(haul, length, age, 2, Year=year)]
    (folder / "survey.csv").write_text(exchange_text(*rows))
    (folder / "design.toml").write_text(DESIGN)
    return folder / "survey.csv", folder / "design.toml"


@pytest.fixture(scope="module")
def surveys(files):
    surveys = ba.read_surveys(files[0], design=files[1])
    assert [survey.age_groups().plus for survey in surveys] == list(OLDEST.values())
    return surveys


def labels(table):
    return set(table.groupby("year")["age"].agg(lambda ages: tuple(ages.unique())))


def test_every_year_takes_the_lowest_plus_group(surveys, tmp_path):
    expected = ba.index_series(surveys, "area", ages=(1, 2)).summary()
    for _ in ("first", "resumed"):
        with expect_warnings(r"here 1 to 2\+.*2016 Q1 would have 1 to 4\+"):
            series = ba.index_series(surveys, "area", keep=tmp_path)
        pd.testing.assert_frame_equal(series.summary(), expected)
    assert "NaN" not in repr(ba.load_series(tmp_path))


def test_a_year_that_is_added_to_a_kept_series_takes_its_ages(surveys, tmp_path):
    ba.index_series(surveys[0], "area", keep=tmp_path)
    with expect_warnings(r"here 1 to 3\+, as its kept indices have"):
        ba.index_series(surveys[1], "area", keep=tmp_path)
    assert labels(ba.load_series(tmp_path).summary()) == {("1", "2", "3+")}


def test_kept_years_with_other_ages_are_no_series(surveys, tmp_path):
    for survey in surveys[:2]:
        ba.index_series(survey, "area", ages=survey.age_groups()).records[0].save(tmp_path)
    with expect_warnings("differ in their ages"):
        printed = repr(ba.load_series(tmp_path))
    assert "differ in their ages" in printed
    assert "NaN" not in printed


@expect_warnings("one set of ages")
def test_the_pilots_of_an_effort_study_share_their_ages(surveys):
    study = ba.effort_study(surveys, "area", schemes=[5], replicates=40)
    assert labels(study.summary()) == {("1", "2+")}


@pytest.mark.parametrize("command", ["index", "effort"])
def test_the_command_line_gives_one_set_of_ages(files, command):
    options = [files[0], "--design", files[1], "--key", "area", "--replicates", 40, "--csv", "-"]
    result = CliRunner().invoke(app, [command, *map(str, options)], catch_exceptions=False)
    assert labels(pd.read_csv(io.StringIO(result.stdout))) == {("1", "2+")}
    assert result.stderr.count("one set of ages") == 1

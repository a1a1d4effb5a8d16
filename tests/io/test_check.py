"""The report on some files, and users' text in what is written."""

import csv
import io

import pandas as pd
import pytest
from support import ca, exchange_text, hh, hl
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app


def test_each_problem_has_its_count_first_line_and_effect(tmp_path):
    path, haddock = tmp_path / "survey.csv", {"SpecCode": 126437}
    rows = [hh(1), hh(2, HaulDur=0), hh(3, HaulDur=0), hl(1), hl(9, count=0), hl(1, **haddock)]
    path.write_text(exchange_text(*rows, ca(1), ca(1, age=99, count=4), ca(1, **haddock)))
    report = ba.check_files(path)
    assert report.contents[["survey", "hauls", "aged"]].to_numpy().tolist() == [
        ["cod 2015 Q1", 1, 1],
        ["haddock 2015 Q1", 1, 1],
    ]
    cod = report.problems.query("survey == 'cod 2015 Q1'")
    lines = cod["first"].str.removeprefix(f"{path}, line ")
    assert sorted(zip(cod["count"], lines, strict=True)) == [(1, "7"), (2, "3"), (4, "11")]
    assert all(cod["effect"])
    result = CliRunner().invoke(app, ["check", str(path)])
    assert (result.exit_code, result.stdout) == (0, f"{report!r}\n")


def test_a_survey_that_cannot_be_built_is_a_problem_not_the_end(tmp_path):
    path = tmp_path / "survey.csv"
    later = [row(1, Year=2016) for row in (hh, hl, ca)]
    path.write_text(exchange_text(hh(1, HaulVal="I"), hl(1), ca(1), *later))
    report = ba.check_files(path)
    assert report.contents["survey"].tolist() == ["cod 2016 Q1"]
    assert "no usable haul" in report.problems["problem"].item()


def test_text_from_a_file_stays_text(tmp_path):
    name, hauls = (
        "=1+1\x1b[2J[red]",
        {"haul": [1, 2], "year": 2020, "lat": 60, "lon": 3, "effort": 1},
    )
    tables = {
        "hauls": {**hauls, "stratum": name},
        "lengths": {"haul": [1, 2], "length": 20, "count": [3, 5], "species": "@sum"},
        "ages": {"haul": [1, 2], "length": 20, "age": [1, 2]},
        "strata": {"stratum": [name], "area_km2": 5},
    }
    for table, columns in tables.items():
        pd.DataFrame(columns).to_csv(tmp_path / f"{table}.csv", index=False)
    job = ["index", str(tmp_path), "--key", "area", "--by-area"]
    printed, as_csv = (CliRunner().invoke(app, job + more) for more in ([], ["--csv", "-"]))
    assert "=1+1\\x1b[2J[red]" in printed.stdout
    assert "\x1b" not in printed.output + as_csv.output
    last = list(csv.DictReader(io.StringIO(as_csv.stdout)))[-1]
    assert (last["species"], last["area"][:5], last["quarter"]) == ("'@sum", "'=1+1", "")


def test_a_survey_keeps_every_warning_of_its_reading(tmp_path):
    rows = [hh(1), hh(2), hh(3, Gear="ABD"), hl(1), ca(1)]
    (tmp_path / "survey.csv").write_text(exchange_text(*rows).replace("NS-IBTS", "OTHER"))
    with pytest.warns(ba.BayesalkWarning, match="no preset design|the gear is ABD") as given:
        survey = ba.read_survey(tmp_path / "survey.csv")
    assert [each.filename for each in given] == [__file__] * 2
    assert survey.warnings == tuple(str(each.message) for each in given)
    assert len(ba.check_files(tmp_path / "survey.csv").problems) == 2

import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import allow_warnings, ca, exchange_text, hh, hl
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk._utils.output import csv_text
from bayesalk.cli import app

COLUMNS = ["species", "year", "quarter", "area", "age", "index", "se", "lower", "upper"]


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def table(*arguments):
    result = run(*arguments, "--csv", "-")
    assert result.exit_code == 0, result.stderr
    return pd.read_csv(io.StringIO(result.stdout), dtype={"area": str})


def test_the_command_gives_what_python_gives_also_from_a_saved_fit(exchange_file, tmp_path):
    survey = ba.read_survey(exchange_file, species="cod", year=2000, quarter=1)
    expected = ba.abundance_index(survey, key=ba.ALKModel(survey).fit()).summary()
    assert list(expected) == COLUMNS
    pd.testing.assert_frame_equal(table("index", exchange_file), expected, check_dtype=False)
    assert run("fit", exchange_file, "-o", tmp_path / "fit.nc").exit_code == 0
    from_saved = table("index", exchange_file, "--fit", tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(from_saved, expected, check_dtype=False)


def test_a_formula_states_the_key(exchange_file):
    survey = ba.read_survey(exchange_file)
    fit = ba.ALKModel(survey, formula="age ~ s(length) + (1 | haul)").fit()
    expected = ba.abundance_index(survey, fit, replicates=0).summary()
    for formula in ("age ~ s(length) + (1 | haul)", "s(length) + (1 | haul)"):
        found = table("index", exchange_file, "--formula", formula, "--replicates", 0)
        pd.testing.assert_series_equal(found["index"], expected["index"])


@pytest.fixture
def hauls(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulated = ba.simulate_series(years=3, hauls=60)
    names = {"age1": "<20cm", "age2": ">20cm", "age3": "треска"}
    hauls = simulated.hauls.rename(columns=names)[["year", "lat", "lon", *names.values()]]
    hauls = hauls.assign(gear=["GOV", "ABD"] * (len(hauls) // 2))
    hauls.rename(columns={"lat": "LAT"}).to_csv("hauls.txt", sep="\t", index=False)
    simulated.grid.to_csv("grid.csv", sep=";", decimal=",", index=False)
    return hauls, simulated.grid


def test_a_table_of_hauls_gives_what_python_gives(hauls):
    formula = "треска ~ 0 + C(year) + gear + field()"
    options = {"family": "delta-lognormal", "link": "log", "mesh": 30, "absent_below": 0.01}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    words += ["--anisotropy", "--grid", "grid.csv", "--at", "gear=GOV", "--replicates", 100]
    found = table("index", "hauls.txt", "--formula", formula, *words)
    with allow_warnings(""):
        fit = ba.CatchModel(hauls[0], formula=formula, anisotropy=True, **options).fit(draws=25)
        expected = fit.index(hauls[1], at={"gear": "GOV"}).summary()
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-3)


def test_any_response_can_be_kept_and_exported(hauls):
    names = ["<20cm", ">20cm", "треска"]
    words = ["index", "hauls.txt", "--formula", "0 + C(year)", "--keep", "kept", "--replicates=100"]
    words += [f"--response={name}" for name in names]
    first = table(*words)
    assert first["response"].unique().tolist() == names
    [kept] = Path("kept").iterdir()
    assert ba.load_fit(kept).hauls.responses == names
    written = kept.stat().st_mtime_ns
    assert all(name in run(*words).stdout for name in names)
    assert kept.stat().st_mtime_ns == written


def test_an_export_leaves_ages_out(exchange_file, tmp_path):
    words = ["index", exchange_file, "--key", "area", "--replicates", 40, "--export-ages", "2:3"]
    whole = table(*words, "--sam", tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    assert fleet.index.iloc[0].tolist() == pytest.approx(whole["index"][1:3].tolist(), rel=1e-3)


def test_by_area_without_replicates(exchange_file, tmp_path):
    path = tmp_path / "index.csv"
    options = ["--key", "area", "--ages", "1:3", "--by-area", "--replicates", 0, "--csv", path]
    result = run("index", exchange_file, *options)
    assert "design ns-ibts (29% of its area fished, in 60 of 193 rectangles)" in result.stdout
    assert "No haul counts in area" in result.stderr
    assert path.read_text().splitlines()[3].endswith(",,,")
    written = pd.read_csv(path)
    assert written["area"].tolist() == [area for area in ("all", "2", "3", "4") for _ in range(3)]
    assert written["age"].tolist() == ["1", "2", "3+"] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["missing.zip"], "missing.zip: no such file"),
        ([__file__], "not a DATRAS Exchange file"),
        (["--species", "codd"], "Did you mean 'cod'?"),
        (["--year", 1999], "Choose from: 2000 Q1"),
        (["--quarter", 3], "Choose from: 2000 Q1"),
        (["--ages", "6:1"], "--ages is '6:1'"),
        (["--design", "ns-ibt"], "Did you mean 'ns-ibts'?"),
        (["--model", "spatal"], "Did you mean 'spatial'?"),
        (["--method", "mcmc"], "Choose from: laplace, nuts"),
        (["--replicates", 5], "at least 40"),
        (["--key", "area", "--method", "nuts"], "--method has no effect with the area key"),
        (["--key", "haul", "--bootstrap", "ices"], "lose their haul"),
        (["--refit", "--bootstrap", "ices"], "lose their haul"),
        (["--csv", "no/such/folder.csv"], "folder does not exist"),
        (["--replicates", 10**7], "the limit is 100,000"),
        (["--estimator", "model", "--replicates", 10**7], "the limit is 100,000"),
        (["--workers", 10**5], "the limit is 512"),
        (["--key", "haul", "--pooled-cm", 1e-9], "0.1 or more"),
        (["--family", "tweedie", "--mesh", 10**6], "5,000 vertices"),
        (["--family", "twedie"], "Did you mean 'tweedie'?"),
        (["--mesh", 100], "--mesh has no effect without --estimator model"),
        (["--formula", "s(length)", "--key", "area"], "--formula has no effect"),
        (["--response", "kg", "--ages", "1:3"], "--ages has no effect on a table of hauls"),
        (["--family", "tweedie", "--at", "GOV"], "as NAME=VALUE"),
        (["--export-ages", "1:3"], "no effect without --sam"),
        (["--sam", "-"], "--sam writes a file"),
        (["--fit", __file__], "not a saved fit"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(exchange_file, options, message):
    result = run("index", exchange_file, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    [line] = result.stderr.splitlines()
    assert message in line


def test_a_survey_without_aged_fish_is_reported_and_the_others_are_delivered(tmp_path):
    rows = [hh(1), hh(2), hl(1), ca(1), hh(1, Year=2016), hh(2, Year=2016), hl(1, Year=2016)]
    source, output = tmp_path / "survey.csv", tmp_path / "index.csv"
    source.write_text(exchange_text(*rows))
    output.write_text("earlier")
    alone = run("index", source, "--year", 2016, "--csv", output)
    assert (alone.exit_code, output.read_text()) == (2, "earlier")
    batch = run("index", source, "--key", "area", "--csv", output)
    assert batch.exit_code == 2
    assert "cod 2016 Q1 has no aged fish" in batch.stderr.splitlines()[-1]
    assert pd.read_csv(output)["year"].unique().tolist() == [2015]
    assert "would be lost" in run("index", source, "--csv", source).stderr


def test_effort_gives_what_python_gives(exchange_file):
    options = ["effort", exchange_file, "--key", "haul", "--widths", "1,5", "--replicates", 40]
    survey = ba.read_survey(exchange_file)
    study = ba.effort_study(survey, "haul", schemes=[1, 5], hauls=[50, 100], replicates=40)
    found = table(*options, "--hauls", "50,100")
    assert list(found)[:11] == [
        *COLUMNS[:3], "key", "hauls", "width_cm", "per_group", "otoliths", "age", "mean", "se",
    ]  # fmt: skip
    pd.testing.assert_frame_equal(found, study.summary(), check_dtype=False)
    assert {"se", "added_sd"} & set(table(*options, "--fixed-hauls")) == {"added_sd"}
    goal = ["--haul-cost", 100, "--otolith-cost", 1, "--budget", 8000]
    shown = run(*options, "--hauls", "50,100", *goal).stdout
    assert repr(study.recommend(100, 1, budget=8000)) in shown
    assert "effective_sample" in shown
    assert "enough_hauls" in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [("--hauls 1:999999", "over 200 numbers"), ("--hauls 20:200 --quota 1:9", "limit is 1,000")],
)
def test_too_many_plans_are_refused_before_any_file_is_read(options, message):
    assert message in run("effort", "missing.zip", *options.split()).stderr


def test_assess_gives_what_python_gives(tmp_path):
    stock = ba.simulate_stock().stock.between(2002, 2014)
    stock.write(tmp_path)
    found = table("assess", tmp_path, "--years", "2002:2014")
    assert list(found)[:4] == ["year", "ssb", "ssb_lower", "ssb_upper"]
    pd.testing.assert_frame_equal(found, ba.StockModel(stock).fit().summary())
    assert "would be lost" in run("assess", tmp_path, "--csv", tmp_path / "cn.dat").stderr


def test_text_stays_text(tmp_path):
    assert csv_text(pd.DataFrame({"area": ["=1+1"], "x": [-1.5]})) == "area,x\n'=1+1,-1.5\n"
    assert "\\x1b[2J" in run("index", tmp_path / "\x1b[2J.csv").stderr


@pytest.mark.parametrize(
    ("arguments", "absent"), [(["--help"], "pandas"), (["index", "FILE"], "pymc")]
)
def test_what_the_command_does_not_import(exchange_file, arguments, absent):
    arguments = [str(exchange_file) if each == "FILE" else each for each in arguments]
    command = [sys.executable, "-X", "importtime", "-m", "bayesalk", *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert absent not in imported

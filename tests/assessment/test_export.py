import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support import SMALL_DESIGN

import bayesalk as ba

DATA = Path(__file__).parents[1] / "data"
LOG_COVARIANCE = np.array([[0.04, 0.01], [0.01, 0.09]])


def series_of(index, failed_checks=()):
    """Something with the tables of a series, from two indices per year and quarter."""
    labels, rows, pairs = ["1", "2+"], [], []
    for (year, quarter), values in index.items():
        survey = {"species": "cod", "year": year, "quarter": quarter}
        rows.append(pd.DataFrame({**survey, "age": labels, "index": values}))
        ages = {"age": np.repeat(labels, 2), "other_age": labels * 2}
        covariance = (LOG_COVARIANCE * np.outer(values, values)).ravel()
        pairs.append(pd.DataFrame({**survey, **ages, "covariance": covariance}))
    return SimpleNamespace(
        summary=lambda: pd.concat(rows),
        covariance=lambda: pd.concat(pairs)[::-1],
        failed_checks=failed_checks,
    )


def test_an_exported_series_reads_back_unchanged(tmp_path):
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (2001, 2003)]
    ba.write_fleets(ba.index_series(surveys, "area", replicates=50), tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    result = ba.abundance_index(surveys[1], "area", replicates=50)
    np.testing.assert_array_equal(fleet.index.loc[2003], result.summary()["index"])
    np.testing.assert_allclose(fleet.covariance[2], result.covariance(log=True))
    errors = pd.read_csv(tmp_path / "survey-se.csv").query("year == 2003")
    np.testing.assert_allclose(errors["log_se"], result.errors()["log_se"])
    # SAM skips two lines, knows a name by its first letter, and takes NA as missing, as FLR does.
    lines = (tmp_path / "survey.dat").read_text().splitlines()
    assert lines[1:6] == ["101", "cod Q1", "2001 2003", "1 1 0.0 0.25", "1 6"]
    assert lines[7].split() == ["1"] + ["NA"] * 6


def test_an_export_of_format_1_opens_unless_it_was_edited(tmp_path):
    shutil.copytree(DATA / "fleets-format-1", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "survey.dat"
    [fleet] = ba.read_fleets(path)
    assert fleet.plus_group
    assert fleet.index.to_numpy().tolist() == [[4.5, 2.0]]
    assert fleet.covariance.tolist() == [[[0.04, 0.01], [0.01, 0.09]]]
    path.write_text(path.read_text().replace("4.5", "5.4"))
    with pytest.raises(ba.InputError, match="do not match"):
        ba.read_fleets(path)


@pytest.mark.parametrize("quarter", [3, None])
def test_anything_with_the_tables_of_a_series_is_exported(tmp_path, quarter):
    series = series_of({(2001, quarter): [10, 2], (2002, quarter): [20, 4]})
    if quarter:
        ba.write_fleets(series, tmp_path / "survey.dat")
    else:
        with pytest.warns(ba.BayesalkWarning, match="has no quarter"):
            ba.write_fleets(series, tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    assert (fleet.name, fleet.timing) == (("cod Q3", (0.5, 0.75)) if quarter else ("cod", (0, 1)))
    assert fleet.index.to_numpy().tolist() == [[10, 2], [20, 4]]
    np.testing.assert_allclose(fleet.covariance, [LOG_COVARIANCE] * 2)
    assert "failed_checks" not in pd.read_csv(tmp_path / "survey-se.csv")


def test_an_index_of_0_is_missing_in_all_three_files(tmp_path):
    with pytest.warns(ba.BayesalkWarning, match="cod Q1, 2002 age 2: an index of 0"):
        ba.write_fleets(series_of({(2001, 1): [10, 2], (2002, 1): [20, 0]}), tmp_path / "s.dat")
    assert (tmp_path / "s.dat").read_text().endswith("1 20.0 NA\n")
    errors, pairs = (pd.read_csv(tmp_path / f"s-{name}.csv") for name in ("se", "covariance"))
    np.testing.assert_allclose(errors["log_se"], [0.2, 0.3, 0.2, np.nan])
    np.testing.assert_allclose(pairs["log_covariance"][4:], [0.04, np.nan, np.nan, np.nan])


def test_a_variance_of_0_is_missing_and_the_stock_model_says_so(tmp_path):
    stock = ba.simulate_stock().stock
    covariance = np.stack([0.01 * np.eye(6)] * 15)
    covariance[3, 0, 0] = 0
    with pytest.warns(ba.BayesalkWarning, match="2003 age 1: the variance is 0"):
        stock.with_fleets([replace(stock.fleets[0], covariance=covariance)]).write(tmp_path)
    errors = pd.read_csv(tmp_path / "survey-se.csv")
    assert errors.query("log_se.isna()")[["year", "age"]].to_numpy().tolist() == [[2003, "1"]]
    [note] = ba.StockModel(ba.read_stock(tmp_path)).notes
    assert "1 value with no sampling variance" in note


def test_failed_checks_are_warned_of_and_kept(tmp_path):
    messages = ('R-hat is 1.2, "too" high: run longer.', "A second, # 2.")
    index = {(year, quarter): [10, 2] for year in (2001, 2002) for quarter in (1, 3)}
    path = tmp_path / "survey.dat"
    with pytest.warns(ba.BayesalkWarning, match=r"FAILED CHECK \(cod Q3, 2002\)") as caught:
        ba.write_fleets(series_of(index, {"cod 2002 Q3": messages}), path)
    assert len(caught) == 2
    errors = pd.read_csv(tmp_path / "survey-se.csv")
    assert errors["failed_checks"].notna().tolist() == [False] * 6 + [True] * 2
    # After the title, SAM takes every line that starts with a letter or # for a fleet's name.
    names = re.findall(r"^[A-Za-z#].*", path.read_text().split("\n", 2)[2], re.M)
    assert names == ["cod Q1", "cod Q3"]
    first, third = ba.read_fleets(path)
    assert (first.failed_checks, third.failed_checks) == ({}, {2002: messages})
    assert messages[0] in repr(third)
    alone = tmp_path / "alone.dat"
    alone.write_text(path.read_text().replace("\ncod Q3", "\nRenamed"))
    assert ba.read_fleets(alone)[1].failed_checks == {2002: messages}


def test_a_failure_of_one_fit_to_all_years_counts_for_each(tmp_path):
    series = series_of({(2001, 1): [10, 2], (2002, 1): [20, 4]}, ("It did not converge.",))
    with pytest.warns(ba.BayesalkWarning, match="cod Q1, 2001, 2002.*did not converge"):
        ba.write_fleets(series, tmp_path / "survey.dat")


def test_a_stock_fitted_to_a_failed_index_shows_it():
    stock = ba.simulate_stock().stock
    failed = {2001: ("An early fault.",), 2012: ("A late fault.",)}
    stock = stock.with_fleets([replace(stock.fleets[0], failed_checks=failed)])
    shown = repr(ba.StockModel(stock.between(2005, 2014), catch_sd=0).fit(draws=50))
    assert "FAILED CHECK (Survey, 2012): A late fault." in shown
    assert "early" not in shown


def test_a_fleet_below_the_ages_of_the_stock_is_warned_of(tmp_path):
    stock = ba.simulate_stock().stock
    young = ba.Fleet("Q3", stock.fleets[0].index.rename(columns=lambda age: age - 1))
    with pytest.warns(ba.BayesalkWarning, match="Q3 starts at age 0, below the catch's 1"):
        stock.with_fleets([young]).write(tmp_path)


# Stand-ins for SAM. As there, a fleet's first matrix gets the number of the previous fleet's last.
STAND_INS = """
library <- function(...) NULL
read.ices <- function(file) {
  if (file != "survey.dat") return(matrix(1, 3, 2, dimnames = list(2001:2003, 1:2)))
  rows <- read.csv("survey-se.csv")
  lapply(split(rows, rows$fleet), function(own) structure(time = c(0, 1),
    tapply(own$index, list(own$year, sub("+", "", own$age, fixed = TRUE)), c)))
}
setup.sam.data <- function(surveys, ...) list(idxCor = rbind(NA, 0:2, c(2L, 3L, NA)))
defcon <- function(dat) list(fixVarToWeight = 0, maxAgePlusGroup = c(1, 0, 0))
defpar <- sam.fit <- function(...) NULL
"""
R_CHECKS = """
q1 <- attr(surveys[["cod Q1"]], "cov-weight")
q3 <- surveys[["cod Q3"]]
stopifnot(
  identical(dat$idxCor, rbind(NA, 0:2, c(3L, 4L, NA))),
  identical(dimnames(q3), list(c("2001", "2002"), c("1", "2"))), q3["2002", ] == c(5, 6),
  attr(q3, "time") == c(0, 1), conf$maxAgePlusGroup == 1,
  all.equal(c(attr(q3, "cov-weight")[[2]]), c(0.2, 0.01, 0.01, 0.3)),
  length(q1) == 3, all.equal(c(q1[[1]]), c(0.04, 0.01, 0.01, 0.09)),
  all.equal(c(q1[[2]]), c(0.04, 0, 0, 1)), all.equal(c(q1[[3]]), c(1, 0, 0, 1))
)
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_the_r_recipe_of_the_manual(tmp_path):
    first = pd.DataFrame({1: [1, 2, np.nan, 4], 2: [5, np.nan, np.nan, 8]}, range(2001, 2005))
    third = pd.DataFrame([[1.0, 2, 3], [4, 5, 6]], [2001, 2002])
    fleets = [
        ba.Fleet("cod Q1", first, (0, 0.25), np.stack([LOG_COVARIANCE] * 4), True),
        ba.Fleet(
            "cod Q3", third, (0.5, 0.75), np.stack([np.diag([0.09, 0.19, 0.29]) + 0.01] * 2), True
        ),
    ]
    ba.write_fleets(fleets, tmp_path / "survey.dat")
    page = (Path(__file__).parents[2] / "docs" / "assessment.md").read_text("utf-8")
    [recipe] = re.findall(r"^```r\n(library.*?)^```", page, re.M | re.S)
    (tmp_path / "recipe.R").write_text(STAND_INS + recipe + R_CHECKS)
    run = subprocess.run(["Rscript", "recipe.R"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")

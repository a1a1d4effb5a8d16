"""Two quarters of 2001, 2002 and 2004, with two sexes and the plus group 4+."""

import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from program_readers import covered, read_fl_indices, read_ss3, read_taf, read_wham
from support import FEW_HAULS, SMALL_DESIGN, allow_warnings, expect_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk._utils.notes import Note
from bayesalk.cli import app

YEARS, AGES, BINS = [2001, 2002, 2004], (1, 4), [16, 24, 32, 48]
OPTIONS = {"replicates": 100}
WEIGHED = {"quantity": "biomass", "weight": (1e-5, 3), **OPTIONS}
close = np.testing.assert_allclose


@pytest.fixture(scope="module")
def surveys():
    """Their catch is sexed, and the share of females rises with length."""
    made = ba.simulate_surveys(4, ba.Scenario(patchiness=0.3, hauls=70), design=SMALL_DESIGN)
    return [
        replace(each, species="cod", _sex_shares=np.array([female, 1 - female, 0 * female]))
        for each in made.surveys
        if each.year in YEARS
        for female in [np.clip(each.lengths / 80, 0.2, 0.8)]
    ]


def at_age(surveys, **options):
    with allow_warnings(FEW_HAULS):
        return ba.Index.of(ba.index_series(surveys, "area", ages=AGES, workers=1, **options))


@pytest.fixture(scope="module")
def numbers(surveys):
    return at_age(surveys, **OPTIONS)


@pytest.fixture(scope="module")
def autumn(surveys):
    return at_age([replace(each, quarter=3) for each in surveys[1:]], **WEIGHED)


@pytest.fixture(scope="module")
def sexed(surveys):
    return at_age(surveys, by_sex=True, **OPTIONS)


@pytest.fixture(scope="module")
def lengths(surveys):
    return ba.length_index(surveys, BINS, ages=AGES, by_sex=True, **OPTIONS)


def log_sd(index):
    total = index.total()
    return np.sqrt(np.log(1 + (total["se"] / total["total"]) ** 2))


def shares(index):
    return index.composition()["proportion"].to_numpy().reshape(len(index.total()), -1)


def changed(index, **columns):
    return ba.Index(replace(index.estimates, table=index.estimates.table.assign(**columns)))


def test_stock_synthesis_gets_totals_and_ages_of_two_quarters(numbers, autumn, tmp_path):
    with expect_warnings("cod Q3: Stock Synthesis takes compositions in numbers"):
        [file] = ba.write_index([numbers, autumn], tmp_path / "out", format="ss3", fleet=3)
    data = read_ss3(file, fleets=2, sexes=1)
    assert data.settings == [[3, 0, 0, 0], [4, 1, 0, 0]]
    assert data.index[["year", "month", "fleet"]].to_numpy().tolist() == [
        *([year, 2.5, 3] for year in YEARS),
        *([year, 8.5, 4] for year in YEARS[1:]),
    ]
    close(data.index["value"], [*numbers.total()["total"], *autumn.total()["total"]])
    close(data.index["se"], [*log_sd(numbers), *log_sd(autumn)])
    assert data.age_bins == [1, 2, 3, 4]
    assert (data.ages[["fleet", "sex", "ageing", "low", "high"]] == [3, 0, 1, -1, -1]).all(
        axis=None
    )
    close(np.stack(data.ages["values"]), shares(numbers))
    close(data.ages["nsamp"], numbers.sample_sizes()["sample_size"])
    assert f"bayesalk {ba.__version__}" in file.read_text()
    assert "area key, rescaled bootstrap of 100" in file.read_text()


def test_stock_synthesis_gets_two_sexes_lengths_and_ages_at_length(
    surveys, numbers, sexed, lengths, tmp_path
):
    [file] = ba.write_index(sexed, tmp_path, "ss3", fleet=2, compositions=lengths, population_bin=2)
    data = read_ss3(file, fleets=1, sexes=2)
    close(data.index["value"], numbers.total()["total"])
    close(data.index["se"], log_sd(numbers), rtol=0.02)
    assert (data.length_bins, data.method, set(data.lengths["sex"])) == (BINS, 3, {3})
    at_length = lengths.summary()["index"].to_numpy().reshape(3, 2, 5)
    assert at_length[..., 0].all()
    folded = np.add.reduceat(at_length, [0, 2, 3, 4], axis=2).reshape(3, 8)
    close(np.stack(data.lengths["values"]), folded / folded.sum(axis=1, keepdims=True))
    marginal, conditional = (data.ages[data.ages["fleet"] == fleet] for fleet in (-2, 2))
    by_sex = sexed.summary()["index"].to_numpy().reshape(3, 8)
    close(np.stack(marginal["values"]), by_sex / by_sex.sum(axis=1, keepdims=True))
    assert conditional["nsamp"].sum() == sum(len(survey.fish) for survey in surveys)
    population = [*range(0, 200, 2)]
    for row in conditional.itertuples():
        fish, bins = surveys[YEARS.index(row.year)].fish, covered(row, population)
        fish = fish[(fish["length"] // 2 * 2).isin(bins)]
        fish = fish[fish["sex"].fillna("U") == "UFM"[int(row.sex)]]
        counts = np.bincount(fish["age"].clip(1, 4) - 1 + 4 * (row.sex == 2), minlength=8)
        assert row.values.tolist() == counts.tolist()


def test_the_model_s_sexes_decide_the_width_of_a_row(numbers, sexed, lengths, tmp_path):
    [file] = ba.write_index(numbers, tmp_path, "ss3", fleet=1, sexes=2)
    ages = read_ss3(file, 1, 2).ages
    assert set(ages["sex"]) == {0}
    close(np.stack(ages["values"]), np.hstack([shares(numbers), np.zeros((3, 4))]))
    ba.write_index(sexed, tmp_path, "ss3", fleet=1, sexes=1, compositions=lengths)
    ages = read_ss3(file, 1, 1).ages
    close(np.stack(ages["values"][:3]), shares(numbers))
    close(ages["nsamp"][:3], numbers.sample_sizes()["sample_size"], rtol=0.05)
    assert set(ages["high"]) == {-1, *BINS[:-1]}


def test_wham_gets_every_year_and_age_of_its_model(numbers, sexed, autumn, tmp_path):
    indices = {"spring": sexed, "autumn": autumn}
    with expect_warnings("spring has no age 1", "autumn has no age 1"):
        file, about = ba.write_index(
            indices, tmp_path, "wham", ages=(2, 4), years=(2000, 2005), skip_years=[2002]
        )
    data, older = read_wham(file), numbers.part(ages=(2, 4))
    assert list(data.total.index) == [("spring", 2001), ("spring", 2004), ("autumn", 2004)]
    assert (len(data.units), data.shares.index.equals(data.total.index)) == (12, True)
    close(data.total["spring"], older.total()["total"][[0, 2]])
    close(data.log_sd["autumn"], log_sd(autumn.part(ages=(2, 4)))[1])
    close(data.shares.loc["spring"], np.c_[[0, 0], shares(older)[[0, 2]]])
    close(data.size["autumn"], autumn.part(ages=(2, 4)).sample_sizes()["sample_size"][1])
    assert (
        data.units[:, 2004].tolist() == data.share_units[:, 2004].tolist() == ["numbers", "biomass"]
    )
    assert data.timing[:, 2000].tolist() == [0.125, 0.625]
    assert "spring: The years 2002 are left out." in about.read_text()


def test_spict_gets_the_biomass_above_a_length(surveys, tmp_path):
    exploitable = ba.length_index(surveys, [35], **WEIGHED).part(lengths=(35, None))
    table = pd.read_csv(ba.write_index(exploitable, tmp_path, "spict")[0])
    assert table["timeI"].tolist() == [2001.125, 2002.125, 2004.125]
    close(table["obsI"], exploitable.summary()["index"])
    close(table["stdevfacI"], log_sd(exploitable) / log_sd(exploitable).mean())


def test_taf_and_sam_get_each_sex_with_its_missing_year(sexed, tmp_path):
    for name in ("taf", "sam"):
        ba.write_index(sexed, tmp_path, name, timing=0.2)
    fleets = read_fl_indices(tmp_path / "survey.dat")
    assert list(fleets) == ["cod Q1 F", "cod Q1 M"]
    assert read_taf(tmp_path / "survey_timing.csv").loc["cod_Q1_M"].tolist() == [0.2, 0.2]
    for sex in "FM":
        own = sexed.part(sex=sex)

        def with_gap(values):
            return np.insert(values.to_numpy().reshape(3, -1), 2, np.nan, axis=0)

        index, errors, total = (
            read_taf(tmp_path / f"cod_Q1_{sex}_{name}.csv") for name in ("index", "log_se", "total")
        )
        assert [index.index.name, *index] == ["Year", "1", "2", "3", "4+"]
        close(index, with_gap(own.summary()["index"]))
        close(errors, with_gap(own.errors()["log_se"]))
        close(total[["SampleSize"]], with_gap(own.sample_sizes()["sample_size"]))
        close(fleets[f"cod Q1 {sex}"][0], index, rtol=1e-4)
        assert fleets[f"cod Q1 {sex}"][1] == [0.2, 0.2]


def test_a_year_that_was_bridged_or_had_no_catch_is_missing(numbers, tmp_path):
    year = numbers.estimates.table["year"]
    index = changed(numbers, interpolated=year == 2002, is_caught=year != 2004)
    with expect_warnings("cod Q1, 2004: the index or its variance is 0"):
        [file] = ba.write_index(index, tmp_path, "ss3", fleet=1)
    data = read_ss3(file, 1, 1)
    assert data.index["year"].tolist() == data.ages["year"].tolist() == [2001]


def test_a_table_s_responses_are_fleets_whose_unit_must_be_told(numbers, tmp_path):
    table = changed(numbers.part(ages=(1, 2)), species="", quarter=None, unit="")
    table = changed(table, age=table.estimates.table["age"].map({"1": "kg_cod", "2": "kg_ling"}))
    with pytest.raises(ba.InputError, match="Give the quantity"):
        ba.write_index(table, tmp_path, "ss3", fleet=1, timing=0.5)
    [file] = ba.write_index(table, tmp_path, "ss3", fleet=[5, 2], timing=0.5, quantity="biomass")
    data = read_ss3(file, 2, 1)
    assert (data.settings, set(data.index["month"])) == ([[5, 1, 0, 0], [2, 1, 0, 0]], {7})
    close(data.index["value"][3:], numbers.part(ages=(2, 2)).summary()["index"])


@pytest.mark.parametrize("name", ["sam", "ss3", "wham", "spict", "taf"])
def test_a_failed_check_is_kept_and_text_stays_text(autumn, name, tmp_path):
    note = Note("No\n2001 1 1 9 9, convergence.", "failed check", "cod 2002 Q3")
    index = ba.Index(replace(autumn.estimates, notes=(note,)))
    options = {"fleet": 1} if name == "ss3" else {}
    with expect_warnings("FAILED CHECK", allow="compositions in numbers"):
        files = ba.write_index({'=1+1,"x"\n../7 7': index}, tmp_path, name, **options)
    assert sorted(files) == sorted(tmp_path.iterdir())
    assert "FAILED CHECK: cod 2002 Q3: No 2001 1 1 9 9, convergence." in files[-1].read_text()
    assert not any(re.search(r'(^|,)"?=', f.read_text(), re.M) for f in files if f.suffix == ".csv")
    if name == "ss3":
        assert len(read_ss3(files[0], 1, 1).index) == 2


def test_what_a_format_cannot_hold_is_refused(surveys, numbers, sexed, autumn, lengths, tmp_path):
    shorter = changed(autumn.part(ages=(1, 3)), unit="fish per hour")
    shorter = changed(shorter, age=shorter.estimates.table["age"].replace("3", "3+"))
    from_zero = ba.length_index(surveys[0], [0, 30], ages=AGES, **OPTIONS)
    for indices, name, options, message in [
        (numbers, "ss4", {}, "Did you mean 'ss3'"),
        (numbers, "spict", {}, "SPiCT takes the biomass"),
        (numbers, "ss3", {}, "Give the fleet"),
        (numbers, "taf", {"fleet": 1}, "no effect"),
        (numbers, "taf", {"years": (1990, 1995)}, "none is to be written"),
        (numbers, "taf", {"skip_years": [202]}, "No index has the year 202"),
        (numbers, "taf", {"timing": 6}, "fraction of the year"),
        ([numbers, autumn], "taf", {"timing": 0.5}, "a timing for each"),
        ([numbers, sexed], "wham", {}, "Two indices are of cod Q1"),
        ({"a b": numbers, "A.b": autumn}, "taf", {}, "Rename one"),
        ([numbers, shorter], "wham", {}, "one set of ages"),
        ([numbers, shorter], "ss3", {"fleet": 1}, "one set of age bins"),
        ([numbers, shorter], "ss3", {"fleet": [1, 1]}, "a different one for each"),
        (changed(autumn, unit="kg of mature fish per hour"), "wham", {}, "spawners"),
        (changed(numbers, se=np.nan), "wham", {}, "replicates=1000"),
        (sexed.part(sex="F"), "ss3", {"fleet": 1, "sexes": 2}, "of one sex"),
        (autumn, "ss3", {"fleet": 1, "compositions": lengths}, "must match just one"),
        (lengths, "ss3", {"fleet": 1, "population_bin": 3}, "no whole number"),
        (from_zero, "ss3", {"fleet": 1}, "Start the bins above 0"),
        (lengths, "sam", {}, "not by age"),
    ]:
        with pytest.raises(ba.InputError, match=message):
            ba.write_index(indices, tmp_path / "out", name, **options)
        assert not [*tmp_path.iterdir()]


def test_the_key_s_model_is_recorded_also_from_a_kept_series(survey, fit, tmp_path):
    ba.index_series(survey, fit, replicates=0, keep=tmp_path / "kept")
    about = ba.write_index(ba.load_series(tmp_path / "kept"), tmp_path, "taf")[-1].read_text()
    assert "The key's model 'spatial': age ~ s(length)" in about


def test_a_catch_model_gives_its_formula_its_ages_and_its_own_log_error(tmp_path):
    simulated, formula = ba.simulate_series(years=3, hauls=80), "0 + C(year) + s(depth)"
    model = ba.CatchModel(simulated.hauls, response=["age1", "age2"], formula=f"~ {formula}")
    # A model with no field does not expect the largest of these patchy catches.
    with expect_warnings("quantile residual", "FAILED CHECK"):
        index, options = ba.Index.of(model.fit().index()), {"timing": 0.5, "quantity": "numbers"}
        file, about = ba.write_index(index, tmp_path, "wham", **options)
    assert "quantile residual" in about.read_text()
    assert f"Formula: {formula}\nSurvey: Family: delta-gamma" in about.read_text()
    sizes = index.sample_sizes()
    close(read_wham(file).size, sizes["sample_size"])
    close(sizes["hauls_alone"], sizes["sample_size"])
    with expect_warnings("has no age 2", "FAILED CHECK"):
        ba.write_index(index, tmp_path, "wham", ages=(1, 1), **options)
    close(read_wham(file).log_sd, index.part(ages=(1, 1)).errors()["log_se"])


def test_all_the_files_are_written_or_none(numbers, tmp_path):
    (tmp_path / "wham.csv").write_text("earlier")
    (tmp_path / "wham-about.txt").mkdir()
    with pytest.raises(ba.InputError, match="not an ordinary file"):
        ba.write_index(numbers, tmp_path, "wham")
    assert (tmp_path / "wham.csv").read_text() == "earlier"


R_CHECKS = """
with(index_info, {
  stopifnot(identical(dim(index_paa), c(2L, 4L, 4L)), index_names == c("cod Q1", "cod Q3"))
  stopifnot(use_indices == c(1, 1, 0, 1, 0, 1, 0, 1), units_indices == c(2, 1))
  stopifnot(abs(t(apply(index_paa, 1:2, sum)) - use_index_paa) < 1e-9)
  cat(agg_indices[4, 1], index_paa[2, 4, ], "")
})
stopifnot(inp$timeI[[1]] == c(2002.625, 2004.625), abs(mean(inp$stdevfacI[[1]]) - 1) < 1e-9)
males <- read.csv("export/cod_Q1_M_index.csv", check.names = FALSE)
stopifnot(names(males) == c("Year", 1:3, "4+"), is.na(males[3, -1]))
cat(inp$obsI[[1]], males[4, "4+"])
"""


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
def test_r_reads_the_tables_as_the_manual_says(sexed, autumn, tmp_path):
    for indices, name in (([sexed, autumn], "wham"), (autumn, "spict"), (sexed, "taf")):
        ba.write_index(indices, tmp_path / "export", name)
    page = (Path(__file__).parents[2] / "docs" / "assessment.md").read_text("utf-8")
    recipes = [r for r in re.findall(r"^```r\n(.*?)^```", page, re.M | re.S) if "export/" in r]
    (tmp_path / "recipe.R").write_text("".join(recipes) + R_CHECKS)
    run = subprocess.run(["Rscript", "recipe.R"], cwd=tmp_path, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    totals, last = sexed.total()["total"][-2:].sum(), sexed.summary()["index"].iloc[-1]
    expected = [totals, *shares(autumn)[-1], *autumn.total()["total"], last]
    close([*map(float, run.stdout.split())], expected, rtol=1e-6)


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_one_command_gives_stock_synthesis_its_three_blocks(exchange_file, tmp_path):
    options = "--bins 10:50:10,70 --ages 1:4 --replicates 40 --quantity biomass --export ss3"
    options += " --length-weight 1e-5,3 --fleet 3"
    result = run("lengths", exchange_file, *options.split(), "--export-to", tmp_path)
    assert result.exit_code == 0, result.stderr
    data, survey = read_ss3(tmp_path / "ss3.dat", 1, 1), ba.read_survey(exchange_file)
    assert (data.settings, data.length_bins) == ([[3, 1, 0, 0]], [10, 20, 30, 40, 50, 70])
    assert data.ages["nsamp"].sum() == len(survey.fish)
    close(data.index["value"], at_age(survey, **WEIGHED).total()["total"])


def test_the_command_exports_an_index_at_age_and_refuses_early(exchange_file, tmp_path):
    command = "index", exchange_file, "--key", "area", "--replicates", 40, "--export-to", tmp_path
    assert run(*command, "--export", "taf", "--export-ages", "2:3").exit_code == 0
    assert list(read_taf(tmp_path / "cod_Q1_index.csv")) == ["2", "3"]
    for flags, message in {
        "--export ss3": "--fleet",
        "--export spict": "--quantity biomass",
        "--export taf --sexes 2": "--sexes has no effect",
    }.items():
        result = run(*command, *flags.split())
        assert (result.exit_code, result.stdout, message in result.stderr) == (2, "", True)


def test_an_index_by_length_cannot_lose_ages_in_silence(surveys, sexed, lengths, tmp_path):
    with pytest.raises(ba.InputError, match="holds the fish of every age"):
        ba.write_index(sexed, tmp_path, "ss3", fleet=1, ages=(2, 4), compositions=lengths)
    with expect_warnings("Age 2 stands for 2 and younger"):
        ba.length_index(surveys[0], BINS, ages=(2, 4), replicates=0)

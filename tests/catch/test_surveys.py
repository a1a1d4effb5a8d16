"""Several quarters, programmes and gears in one catch model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from catches import PLAIN
from matplotlib.figure import Figure
from support import SMALL_DESIGN, expect_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

#: Fish per hour by the GOV, at each of two ages. The quarters have opposite trends.
TRUTH = {(2001, 1): 100, (2002, 1): 200, (2003, 1): 400, (2001, 3): 300, (2003, 3): 150}
BY_QUARTER = "0 + C(year):C(quarter) + gear + offset(log(duration))"
HAULS = 40
STEADY = {"positive_shape": ba.lgm.LogNormal(median=100, log_sd=0.5)}


def read(truth=TRUTH, gears=("GOV", "beam"), stratum="A", ages=(1, 2), **columns):
    """Return surveys in which the beam trawl catches half, and later hauls are shorter."""
    rng, periods = np.random.default_rng(0), pd.DataFrame([*truth], columns=["year", "quarter"])
    hauls = periods.loc[periods.index.repeat(HAULS)].reset_index(drop=True)
    size = len(hauls)
    hauls = hauls.assign(
        haul=hauls.index,
        stratum=stratum,
        lat=rng.uniform(55, 57, size),
        lon=rng.uniform(1, 5, size),
        effort=rng.uniform(0.4, 0.6, size) * np.where(hauls["year"] > 2002, 0.5, 1),
        gear=np.resize(gears, size),
        speed=4,
        wing_spread=rng.uniform(19.9, 20.1, size),
        **columns,
    )
    rate = np.repeat([*truth.values()], HAULS) * np.where(hauls["gear"] == "beam", 0.5, 1)
    fish = hauls[["haul"]].merge(pd.DataFrame({"age": ages}), how="cross")
    fish["length"] = 10 + 10 * fish["age"]
    count = np.repeat(rate * hauls["effort"], len(ages)).to_numpy() * rng.gamma(
        100, 0.01, len(fish)
    )
    tables = {"hauls": hauls, "ages": fish, "lengths": fish[["haul", "length"]].assign(count=count)}
    tables["strata"] = pd.DataFrame({"stratum": [stratum], "area_km2": 1000})
    with expect_warnings(allow="gears are mixed"):
        return ba.read_surveys(tables, tables={"effort_unit": "hour"})


def model(surveys, formula=BY_QUARTER, **options):
    return ba.CatchModel(
        surveys, formula=formula, priors=STEADY, **{"key": "area", "ages": (1, 2), **options}
    )


def fitted(model):
    return model.fit(draws=50, integrate=False)


def of_age_1(table):
    return table.query("age == '1'").set_index("year")["index"]


def truth_of(quarter):
    return pd.Series({year: rate for (year, own), rate in TRUTH.items() if own == quarter})


@pytest.fixture(scope="module")
def surveys():
    return read()


@pytest.fixture(scope="module")
def fit(surveys):
    return fitted(model(surveys, response="age1"))


@pytest.mark.parametrize("quarter", [1, 3])
def test_each_quarter_has_its_own_index_years_and_timing(fit, quarter, tmp_path):
    index, truth = fit.index(at={"quarter": quarter, "gear": "GOV"}), truth_of(quarter)
    assert set(index.summary()["quarter"]) == {quarter}
    assert of_age_1(index.summary()).index.tolist() == truth.index.tolist()
    np.testing.assert_allclose(of_age_1(index.summary()), truth, rtol=0.06)
    np.testing.assert_allclose(of_age_1(index.design_based()), 0.75 * truth, rtol=0.06)
    assert index.unit == "fish per hour"
    assert set(index.mean_length()["quarter"]) == {quarter}
    ba.write_fleets(index, tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    assert (fleet.name[-2:], fleet.timing) == (f"Q{quarter}", ((quarter - 1) / 4, quarter / 4))


def test_a_saved_fit_keeps_its_quarters_and_its_reference_gear(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    index = ba.load_fit(tmp_path / "fit.nc").index(at={"quarter": 3, "gear": "beam"})
    np.testing.assert_allclose(of_age_1(index.summary()), truth_of(3) / 2, rtol=0.06)
    with pytest.raises(ba.InputError, match="no column 'quarter'"):
        fit.index(at={"gear": "GOV"})


def test_an_offset_goes_with_the_catch_of_the_whole_haul(surveys, fit):
    rates = ba.catch_at_age(surveys, "area", ages=(1, 2))
    np.testing.assert_allclose(fit.hauls.table["age1"], rates["age1"] * rates["effort"])
    by_area = model(surveys, BY_QUARTER.replace("duration", "swept_km2"), response="age1")
    index = fitted(by_area).index(at={"quarter": 1, "gear": "GOV"})
    km2_per_hour = 4 * 1.852 * 0.02
    assert index.unit == "fish per km2"
    np.testing.assert_allclose(of_age_1(index.summary()), truth_of(1) / km2_per_hour, rtol=0.06)
    design = of_age_1(index.design_based())
    np.testing.assert_allclose(design, 0.75 * truth_of(1) / km2_per_hour, rtol=0.06)


def test_a_grid_may_change_by_year_and_quarter():
    rng, size = np.random.default_rng(1), 480
    hauls = pd.DataFrame({"year": rng.integers(3, size=size), "quarter": [1, 3] * (size // 2)})
    hauls = hauls.assign(lat=rng.uniform(55, 57, size), lon=rng.uniform(1, 5, size))

    def warmed(rows):
        heat = rows["year"] / 2 + rows["quarter"] + rows["lat"] - 56
        return rows.assign(year=rows["year"] + 2001, heat=heat, rate=np.exp(heat / 2))

    hauls = warmed(hauls).assign(catch=lambda t: t["rate"] * rng.gamma(100, 0.01, size))
    fit = fitted(
        ba.CatchModel(hauls, formula="catch ~ 0 + C(year):C(quarter) + heat", priors=STEADY)
    )
    axes = {"year": range(3), "quarter": [1, 3], "lat": [55.5, 56.5], "lon": [3]}
    grid = pd.MultiIndex.from_product(axes.values(), names=[*axes]).to_frame(index=False)
    grid = warmed(grid.assign(weight=1 + grid["year"] + grid["quarter"]))
    truth = (grid["rate"] * grid["weight"]).groupby([grid["quarter"], grid["year"]]).sum()
    for quarter in (1, 3):
        summary = fit.index(grid, at={"quarter": quarter}).summary()
        np.testing.assert_allclose(summary["index"], truth[quarter], rtol=0.05)
        assert set(summary["quarter"]) == {quarter}
    with pytest.raises(ba.InputError, match="rows for the quarters 1, 3"):
        fit.index(grid)
    with pytest.raises(ba.InputError, match="heat changes between years"):
        fit.index(at={"quarter": 1})


def test_a_named_model_gives_one_index_for_all_quarters(tmp_path):
    truth = {(year, q): rate * q for year, rate in truth_of(1).items() for q in (1, 3)}
    del truth[2002, 1]
    surveys = read(truth, ["GOV"])
    fit = fitted(model(surveys, None, spec=PLAIN, response="age1"))
    whole, first = fit.index(), fit.index(at={"quarter": 1})
    np.testing.assert_allclose(of_age_1(first.summary()), truth_of(1), rtol=0.06)
    np.testing.assert_allclose(of_age_1(whole.summary()), truth_of(1) * 3**0.6, rtol=0.06)
    assert whole.summary()["quarter"].isna().all()
    ba.write_fleets(whole, tmp_path / "survey.dat")
    assert ba.read_fleets(tmp_path / "survey.dat")[0].timing == (0, 0.75)
    assert of_age_1(first.design_based()).index.tolist() == [2001, 2003]
    np.testing.assert_allclose(of_age_1(whole.design_based()), [200, 600, 800], rtol=0.06)
    with pytest.raises(ba.InputError, match="one survey a year"):
        whole.mean_length()


def test_programmes_of_the_same_year_are_told_apart_by_their_column_survey():
    first = {when: rate for when, rate in TRUTH.items() if when[1] == 1}
    both = read(first, ["GOV"], survey="IBTS") + read(first, ["beam"], "B", survey="BTS")
    fit = fitted(model(both, "0 + C(year) + survey + gear + offset(log(effort))", response="age1"))
    assert fit.hauls.table["survey"].value_counts().to_dict() == {"BTS": 120, "IBTS": 120}
    index = fit.index(at={"survey": "BTS", "gear": "beam"})
    np.testing.assert_allclose(of_age_1(index.summary()), truth_of(1) / 2, rtol=0.06)
    with expect_warnings("No hauls connect survey BTS with gear GOV", allow="poorly determined"):
        fit.index(at={"survey": "BTS", "gear": "GOV"})


def test_an_age_that_one_quarter_lacks_is_left_out_with_a_note():
    surveys = read({(2001, 1): 9}, ages=(1, 2, 3)) + read({(2001, 3): 9}, ages=(0, 1, 2, 3))
    hauls = model(surveys, "C(quarter)", ages=None).hauls
    assert hauls.responses == ["age1", "age2", "age3"]
    assert "leaves out age0" in hauls.notes[0]


def test_what_cannot_be_one_model_is_refused(surveys):
    other = read({(2001, 1): 9}, stratum="B", ages=(1, 2, 3), survey="BTS")
    for message, call in {
        "twice.*column survey": lambda: model([*surveys, surveys[0]]),
        "must hold the effort": lambda: model(surveys, "C(year) + offset(log(wing_spread))"),
        "each an effort": lambda: model(surveys, f"{BY_QUARTER} + offset(log(effort))"),
        "plus group is 2 .* but 3": lambda: model(surveys + other, ages=None),
        "per hour and per km": lambda: model([*surveys, replace(other[0], effort_unit="km")]),
        "Only some": lambda: model([*surveys, replace(other[0], quarter=None)]),
    }.items():
        with pytest.raises(ba.InputError, match=message):
            call()


def test_one_command_takes_several_programmes_and_quarters_to_sam(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for seed, year in enumerate([2001, 2002]):
        path = tmp_path / f"{year}.csv"
        ba.simulate_survey(design=SMALL_DESIGN, year=year, seed=seed).write_exchange(path)
        text = path.read_text().replace(",NS-IBTS,1,", ",BTS,3,")
        (tmp_path / f"{year}-BTS.csv").write_text(text.replace(",GOV,", ",BT8,"))
    files = sorted(map(str, tmp_path.iterdir()))
    words = ["index", *files, "--key", "area", "--ages", "1:2", "--replicates", "40"]
    words += ["--family", "delta-lognormal", "--sam", "survey.dat", "--formula"]
    result = CliRunner().invoke(app, [*words, "0 + C(year):C(quarter) + offset(log(duration))"])
    assert result.exit_code == 0, result.output
    fleets = ba.read_fleets("survey.dat")
    assert [(each.name, each.timing) for each in fleets] == [
        ("cod Q1", (0, 0.25)),
        ("cod Q3", (0.5, 0.75)),
    ]
    result = CliRunner().invoke(app, [*words, "0 + C(year)"])
    assert result.exit_code == 2
    assert "BTS, NS-IBTS are mixed" in result.output
    words = ["report", *words[1:-3], "--formula", "0 + C(year):C(quarter)"]
    assert "--at quarter=1" in CliRunner().invoke(app, words).output
    with expect_warnings("no preset design for BTS"):
        surveys = ba.read_surveys(files[::2]) + ba.read_surveys(files[1::2])
    table = ba.CatchModel(surveys, formula="survey", key="area", ages=(1, 2)).hauls.table
    assert table.groupby("survey")["quarter"].unique().to_dict() == {"BTS": [3], "NS-IBTS": [1]}


def test_the_diagnostics_follow_a_quarter_that_lacks_a_year(fit):
    at = {"quarter": 3, "gear": "GOV"}
    assert len(ba.plots.density_map(fit, 1, at=at, ax=Figure()).figure.axes) == 2 + 1
    result = fit.sensitivity(at=at, families=["delta-lognormal"])
    assert result.summary()["years"].tolist() == [2]
    np.testing.assert_allclose(result.summary()["level_ratio"], 1, atol=0.01)
    own = fit.effects("quarter:year").query("age == '1' and part == 'positive' and level == '3'")
    assert own["estimate"].diff().iloc[1] == pytest.approx(np.log(150 / 300), abs=0.1)


def test_a_quarter_that_was_not_fished_is_no_observation(surveys):
    with expect_warnings():
        fit = fitted(model(surveys, BY_QUARTER.replace(":", " + ")))
        table = ba.Index.of(fit.index(at={"quarter": 3, "gear": "GOV"})).summary()
    assert set(table.loc[table["interpolated"], "year"]) == {2002}
    with pytest.raises(ba.InputError, match="its rivals need an offset"):
        fit.cross_validate([ba.load_catch_spec(formula="0 + C(year)")])


def test_a_region_that_a_year_of_the_grid_lacks_is_refused(fit):
    grid = pd.DataFrame({"year": [2001, 2002, 2003], "lat": 56, "lon": 2, "weight": 1, "part": "W"})
    grid = pd.concat([grid, grid[1:].assign(lon=4, part="E")])
    with expect_warnings("only 1 in 2001"), pytest.raises(ba.InputError, match="E no area in 2001"):
        fit.index(grid, regions="part", at={"quarter": 1, "gear": "GOV"})

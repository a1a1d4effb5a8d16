"""Ordinary inputs that would give a confident wrong index."""

import numpy as np
import pandas as pd
import pytest
from catches import PLAIN, small
from support import expect_warnings

import bayesalk as ba
from bayesalk.catch.coverage import unfished_shares

SHIPS = small(field=None, yearly_field=None, absent_below=0)
WARM = PLAIN.replace(covariates={"temperature": {"effect": "linear"}})
YEARS = pd.DataFrame({"year": range(2011, 2015)})
GRID = pd.DataFrame({"lat": [55, 55, 57, 57], "lon": [1, 5, 1, 5], "weight": 0.25})
RNG, SIZE = np.random.default_rng(0), 480
HAULS = pd.DataFrame(
    {
        "year": np.repeat(YEARS["year"].to_numpy(), SIZE // 4),
        "lat": RNG.uniform(54, 58, SIZE),
        "lon": RNG.uniform(0, 6, SIZE),
        "catch": RNG.gamma(10, 1.25, SIZE) * (np.arange(SIZE) % 5 > 0),
    }
)
"""The mean catch is 10 everywhere and in every year."""
IS_LATE, IS_ODD, IS_EAST = HAULS["year"] > 2012, HAULS.index % 2 > 0, HAULS["lon"] > 3


def model(hauls, spec=SHIPS, **options):
    return ba.CatchModel(hauls, spec, response="catch", **options)


def fitted(hauls, spec=SHIPS):
    return model(hauls, spec).fit(draws=100, integrate=False)


def index(fit, grid=GRID, **options):
    return fit.index(grid, **options).summary()["index"]


@pytest.fixture(scope="module")
def plain():
    return fitted(HAULS)


def test_a_grid_may_have_each_cell_once_a_year(plain):
    yearly = YEARS.merge(GRID, how="cross").sample(frac=1, random_state=0)
    np.testing.assert_allclose(index(plain, yearly.rename(columns=str.title)), index(plain))
    growing = yearly.assign(weight=yearly["weight"] * (yearly["year"] - 2010))
    np.testing.assert_allclose(index(plain, growing), index(plain) * [1, 2, 3, 4])
    west = index(plain, growing.assign(side=growing["lon"]), regions="side")[::2]
    np.testing.assert_allclose(west, index(plain) * [0.5, 1, 1.5, 2])
    with expect_warnings("only 2 in 2014"):
        lacking = index(plain, yearly.query("year < 2014 or lon < 3"))
    np.testing.assert_allclose(lacking, index(plain) * [1, 1, 1, 0.5])
    for message, grid in {
        "repeats a cell": yearly.drop(columns="year"),
        "Row 2 of the grid: repeats": pd.concat([GRID, GRID[2:3].assign(lon=1.0)]),
        "count several times": yearly.rename(columns={"year": "yr"}),
        "no rows for 2012": yearly.query("year != 2012"),
        "limit": pd.DataFrame(1, range(5_000_000), list(GRID), "int8"),
    }.items():
        with pytest.raises(ba.InputError, match=message):
            plain.index(grid)


def test_a_covariate_that_changes_between_years_keeps_its_trend():
    def temperature(rows):
        return rows["year"] - 2011 + rows["lat"] - 56

    warmed = HAULS["catch"] * np.exp(temperature(HAULS) / 2)
    fit = fitted(HAULS.assign(Temperature=temperature(HAULS), catch=warmed), WARM)
    grid = YEARS.merge(GRID, how="cross").assign(temperature=temperature)
    truth = 10 * np.exp(grid["temperature"] / 2).groupby(grid["year"]).mean()
    np.testing.assert_allclose(index(fit, grid), truth, rtol=0.1)
    with pytest.raises(ba.InputError, match="temperature changes between years"):
        fit.index()
    with expect_warnings("but the grid's does not"):
        fit.index(GRID.assign(temperature=1))


@pytest.mark.parametrize(
    ("column", "values", "message"),
    [
        ("ship", np.where(IS_LATE, 2, 0) + IS_ODD, "No ship links 2012 to 2013"),
        ("Gear", np.where(IS_LATE, "large", "small"), "gear changes between years"),
        ("tow_duration", np.where(IS_LATE, 60, 20), "tow_duration changes between years"),
    ],
)
def test_a_break_in_catchability_is_named_and_lies_within_the_interval(column, values, message):
    with expect_warnings(message):
        fit = fitted(HAULS.assign(**{column: values}, catch=HAULS["catch"] * (1 + 2 * IS_LATE)))
    logs = np.log(fit.index(GRID).draws.squeeze())
    across, within = (logs.sel(year=year) - logs.sel(year=year - 1) for year in (2013, 2014))
    assert across.quantile(0.025) < 0 < across.quantile(0.975)
    assert within.std() < 0.12


@pytest.mark.parametrize(
    ("columns", "formula", "message"),
    [
        ({"survey": np.where(IS_LATE & IS_ODD, "B", "A")}, None, "survey changes"),
        ({"net": np.where(IS_LATE & IS_ODD, 2, 1)}, None, "net changes"),
        ({"rig": np.where(IS_LATE, "new", "old")}, None, "rig changes"),
        ({"Swept Area": 1 + IS_LATE}, None, "Swept Area changes"),
        ({"day_of_year": 30 + 100 * IS_LATE + IS_ODD}, None, "day_of_year changes"),
        ({"gear": np.where(IS_EAST, "A", "B")}, None, "read as a difference between areas"),
        ({"gear": np.where(IS_EAST, "A", "B")}, "gear", "fishes an area of its own"),
        ({"quarter": 1 + 2 * IS_LATE}, "C(quarter)", "No quarter links 2012 to 2013"),
        ({"duration": 1.0 + IS_LATE}, "log(duration)", "hardly varies within a year"),
        ({"ship": np.where(IS_LATE | (HAULS.index == 0), "B", "A")}, None, "No ship links"),
        ({"effort": 1 + IS_LATE}, "offset(log(effort))", None),
        ({"gear": np.where(IS_LATE & IS_ODD, "B", "A")}, "gear", None),
        ({"gear": IS_ODD, "effort": 1 + IS_ODD, "cruise": HAULS["year"].astype(str)}, None, None),
        ({"station": HAULS.index // 6}, "(1 | station)", None),
    ],
)
def test_what_changes_the_catch_is_named_when_it_matters(columns, formula, message):
    stated = {"spec": "delta-gamma", "formula": f"0 + C(year) + {formula}"} if formula else {}
    cautions = [*model(HAULS.assign(**columns), **stated).cautions()]
    assert [message in each for each in cautions] == [True] * bool(message)


def test_an_offset_on_a_catch_rate_is_named():
    hauls = HAULS.rename(columns={"catch": "cpue"}).assign(effort=1 + IS_LATE)
    assert not [*ba.CatchModel(hauls, PLAIN, response="cpue").cautions()]
    [caution] = ba.CatchModel(hauls, formula="cpue ~ offset(log(effort))").cautions()
    assert "effort twice" in caution


def test_a_ship_for_each_haul_leaves_the_index_alone(plain):
    with expect_warnings("leaves ship out"):
        fit = fitted(HAULS.assign(ship=HAULS.index))
    np.testing.assert_allclose(index(fit), index(plain))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(lat=t["lat"].mask(t.index == 217, 0)), "haul H217 lies"),
        (lambda t: pd.concat([t, t[5:6]]), "repeats 1 haul .* H5"),
        (lambda t: pd.concat([t, t[6:9].assign(Haul="again")]), "repeats 3 hauls"),
        (lambda t: pd.concat([t, t[6:7].assign(catch=1)]), "repeats 1 haul .* H6"),
    ],
)
def test_a_bad_row_is_named(change, message):
    with expect_warnings(message):
        model(change(HAULS.assign(Haul=[f"H{n}" for n in HAULS.index])))


def test_columns_match_whatever_their_case_or_spacing():
    hauls = HAULS.rename(columns={"lat": "LAT"}).assign(**{" Depth": HAULS["lon"], "SHIP": IS_ODD})
    assert list(model(hauls).spec.effects) == ["depth", "ship"]
    with pytest.raises(ba.InputError, match="more than one quarter"):
        model(HAULS.assign(Quarter=1 + IS_ODD))


def test_responses_may_have_any_names(tmp_path):
    names = ["<20cm", ">20cm", "треска", "пикша"]
    hauls = HAULS.assign(**{name: HAULS["catch"] * k for k, name in enumerate(names, 1)})
    ba.CatchModel(hauls, PLAIN, response=names).fit(draws=25).save(tmp_path / "fit.nc")
    means = ba.load_fit(tmp_path / "fit.nc").index().summary().groupby("response")["index"].mean()
    np.testing.assert_allclose(means[names], [10, 20, 30, 40], rtol=0.05)


def test_the_unfished_share_is_that_of_the_area_and_not_of_chance():
    thinned = (HAULS["year"] == 2012) & (HAULS.index % 3 > 0)
    hauls = HAULS[~((HAULS["year"] == 2014) & IS_EAST) & ~thinned]
    np.testing.assert_allclose(unfished_shares(model(hauls).hauls.table), [0, 0, 0, 0.5], atol=0.07)


def cautions_of(formula, **columns):
    return [*ba.CatchModel(HAULS.assign(**columns), formula=f"catch ~ {formula}").cautions()]


def test_a_quarter_with_its_own_year_effects_needs_its_own_links():
    formula, quarter = "0 + C(year):C(quarter) + (1 | ship)", 1 + 2 * IS_ODD
    replaced = np.where(IS_LATE, "new", "old")
    [caution] = cautions_of(formula, quarter=quarter, ship=np.where(IS_ODD, "third", replaced))
    assert caution.startswith("In quarter 1: No ship links 2012 to 2013")
    together = np.where(HAULS.index % 4 == 1, "new", "old")
    assert not cautions_of(formula, quarter=quarter, ship=np.where(IS_ODD, together, replaced))
    [caution] = cautions_of(
        "0 + C(year):C(quarter)", quarter=quarter, month=1 + 6 * IS_ODD + (IS_LATE & IS_ODD)
    )
    assert caution.startswith("In quarter 3: The hauls' month changes")


def test_each_remedy_silences_its_warning():
    chartered = HAULS["year"] * 10 + HAULS.index % 4
    [caution] = cautions_of("0 + C(year)", vessel_year=chartered)
    assert "Add (1 | vessel_year)" in caution
    assert not cautions_of("0 + C(year) + (1 | vessel_year)", vessel_year=chartered)
    [caution] = cautions_of("0 + C(year) + offset(hours)", hours=1 + IS_ODD)
    assert "Write offset(log(hours))" in caution
    assert not cautions_of("0 + C(year) + offset(log(hours))", hours=1 + IS_ODD)


def test_areas_that_are_fished_in_turn_give_one_warning():
    is_east = HAULS["year"] % 2 > 0
    columns = {"lon": HAULS["lon"] / 2 + 3 * is_east, "month": 5 + 3 * is_east}
    # Each area lies far from the other, as a coast's surveys do.
    columns["lon"] += 2 * is_east
    [caution] = cautions_of("trend(year)", survey=np.where(is_east, "east", "west"), **columns)
    assert "drop the column survey" in caution
    assert not cautions_of("trend(year)", **columns)

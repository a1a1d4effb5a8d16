"""Years without a survey, and areas that are fished in turn."""

import numpy as np
import pandas as pd
import pytest
from support import allow_warnings, expect_warnings

import bayesalk as ba

YEARS, GAP = range(2000, 2008), 2003
WALK = "age1 ~ 1 + trend(year)"


@pytest.fixture(scope="module")
def hauls():
    """A stock that grows by a third each year, with no survey in one."""
    rng, year = np.random.default_rng(0), np.repeat([y for y in YEARS if y != GAP], 80)
    place = {"lat": rng.uniform(55, 57, len(year)), "lon": rng.uniform(0, 4, len(year))}
    catch = rng.gamma(4, np.exp(0.3 * (year - 2000)) / 4)
    return pd.DataFrame({"year": year, **place, "age1": catch, "age2": catch})


@pytest.fixture(scope="module")
def fit(hauls):
    return ba.CatchModel(hauls, formula=("1", "1 + trend(year)"), response=["age1", "age2"]).fit()


@pytest.fixture(scope="module")
def grid():
    return pd.DataFrame({"lat": 56, "lon": [0.5, 1.5, 2.5, 3.5], "weight": 0.25, "side": [*"wwee"]})


def test_a_gap_is_a_brownian_bridge_between_its_neighbours(fit):
    index = ba.Index.of(fit.index(robust=False)).part(ages=(1, 1))
    table = index.summary().set_index("year")
    assert [*table.index] == [*YEARS]
    assert [*table.index[table["interpolated"]]] == [GAP]
    logs = np.log(index.draws.squeeze().to_pandas())
    step = logs[GAP] - (logs[GAP - 1] + logs[GAP + 1]) / 2
    sd = fit.posterior.variables["age1_positive_year_trend_sd"]
    assert step.mean() == pytest.approx(0, abs=0.02)
    assert step.var() == pytest.approx(np.square(sd).mean() / 2, rel=0.2)


def test_it_is_marked_in_every_result_and_is_no_observation(fit, tmp_path):
    index = fit.index()
    assert any(f"from {GAP}, so the index there is interpolated" in note for note in index.notes)
    assert [line for line in repr(index).splitlines() if line.endswith(" interpolated")]
    assert index.draws.sizes["year"] == fit.centre_of_gravity()["year"].nunique() == len(YEARS)
    assert {*index.consistency()["years"]} == {len(YEARS) - 3}
    ax = ba.plots.model_and_design(index, age=1)
    [marks] = (line for line in ax.lines if line.get_markerfacecolor() == "white")
    assert np.isfinite(marks.get_ydata()).tolist() == [year == GAP for year in YEARS]
    with expect_warnings("has no quarter"):
        ba.write_fleets(index, tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    assert fleet.index[1].isna().tolist() == [year == GAP for year in YEARS]


@pytest.mark.parametrize(
    ("formula", "has_gap"),
    [
        ("field(year, process='ar1', k=3)", True),
        ("year + (1 | year) + trend(year)", True),
        ("field(year, k=3)", False),
        ("0 + C(year) + field(year, process='rw', k=3)", False),
        (("0 + C(year)", "trend(year)"), False),
        ("s(lat, by=year) + trend(year)", False),
    ],
)
def test_only_a_process_bridges_a_gap_and_a_free_effect_bars_it(hauls, formula, has_gap):
    layout = ba.CatchModel(hauls, formula=formula, response="age1").layout
    assert (GAP in layout.index_years) == has_gap


def test_a_grid_by_year_gives_the_gap_only_if_it_has_it(fit, grid):
    cells = pd.concat(grid.assign(year=year, weight=year - 1999) for year in YEARS)
    ratio = fit.index(cells).summary()["index"] / fit.index(grid).summary()["index"]
    np.testing.assert_allclose(ratio[::2], 4 * np.arange(1, 9))
    with expect_warnings(f"The grid has no rows for {GAP}"):
        assert GAP not in {*fit.index(cells[cells["year"] != GAP]).summary()["year"]}


def test_areas_that_are_fished_in_turn(hauls, grid):
    hauls = hauls[(hauls["lon"] < 2) == (hauls["year"] % 2 == 0)]
    fit = ba.CatchModel(hauls, formula=WALK, family="tweedie").fit()
    assert any("of the region was not fished" in note for note in fit.notes)
    index = fit.index(grid, regions="side")
    marked = index.summary().query("interpolated").groupby("region")["year"].agg(list)
    assert marked.to_dict() == {"e": [2000, 2002, 2003, 2004, 2006], "w": [2001, 2003, 2005, 2007]}
    assert any("Region w has no hauls from 2001, 2005" in note for note in index.notes)
    assert len(index.region_covariance().columns) == 5


def test_a_spline_stays_level_beyond_the_hauls(hauls):
    with allow_warnings("prior dominates"):
        fit = ba.CatchModel(hauls, formula=("age1 ~ 1", "s(lat) + lon")).fit()
    rows = pd.DataFrame({"year": 2000, "lat": [hauls["lat"].max(), 60, 60], "lon": [1, 1, 9]})
    edge, beyond, further = fit.predict(rows)["age1"]
    assert edge == beyond != further

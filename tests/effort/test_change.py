import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from support import LINE_SPEC, SMALL_DESIGN, SMALL_SAMPLE, allow_warnings, expect_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app
from bayesalk.effort.change import Change

SCENARIO = ba.Scenario(patchiness=0.3, catchability=(1.0, 1.0, 3.0))
LOST, AGES = {"ship": "SIM3"}, (1, 3)


@pytest.fixture(scope="module")
def surveys():
    return ba.simulate_surveys(4, SCENARIO, design=SMALL_DESIGN).surveys


def study(surveys, **given):
    return ba.change_study(surveys, **{"model": None, "ages": AGES, "workers": 1} | given)


def index(survey):
    return ba.abundance_index(survey, "area", ages=AGES, replicates=0).summary()["index"]


def test_a_lost_ship_is_that_ship_removed_year_by_year(surveys):
    years = [each.year for each in surveys]
    changes = np.array([index(each.subset("ship != 'SIM3'")) / index(each) - 1 for each in surveys])
    changes[:2] = 0
    result = study(surveys, without=LOST, since=years[2])
    table = result.summary()
    np.testing.assert_allclose(result.by_year()["change"], changes.T.ravel(), atol=1e-12)
    np.testing.assert_allclose(table[["bias", "step"]].T, [changes[2:].mean(axis=0)] * 2)
    np.testing.assert_allclose(table["bias_se"], np.abs(changes[2] - changes[3]) / 2)
    slope = np.polyfit(years, (1 + changes) / (1 + changes).mean(axis=0), 1)[0]
    np.testing.assert_allclose(table["trend_bias"], slope)
    # The ship caught three times as much in a third of the hauls, so the index falls by 40%.
    assert table["bias"].mean() == pytest.approx(-0.4, abs=0.1)
    assert (table["coverage"] < 0.5).all()
    assert (table["cv_moved"] < 0.9 * table["cv"]).all()
    assert (table["rmse_moved"] > -table["bias"]).all()


def test_a_change_in_every_year_biases_the_level_and_hardly_the_trend(surveys):
    table = (result := study(surveys, without=LOST)).summary()
    assert "A lasting bias shows at age 1, 2, 3+." in repr(result)
    assert table["bias"].mean() < -0.3
    assert abs(table["trend_bias"].mean()) < 0.06


@pytest.mark.slow
def test_half_the_hauls_double_the_variance_and_give_no_bias(surveys):
    table = study(surveys, hauls=len(surveys[0].cpue) // 2, replicates=6).summary()
    assert (table["bias"].abs() < 3 * table["bias_mc"]).all()
    assert (table["rmse"] / table["cv_today"]).mean() == pytest.approx(2**0.5, rel=0.15)
    assert table["coverage"].between(0.88, 1).all()
    np.testing.assert_allclose(table["cv_moved"], table["cv"])


def test_thinning_keeps_the_areas_shares_and_visits_most_rectangles(surveys):
    hauls = surveys[0].hauls
    kept = hauls[Change.of(hauls=50).kept(surveys[0], np.random.default_rng(0))]
    assert len(kept) == kept["substratum"].nunique() == 50
    shares = hauls["stratum"].value_counts(normalize=True).sort_index()
    np.testing.assert_allclose(kept["stratum"].value_counts().sort_index(), 50 * shares, atol=1)


def test_a_closure_may_be_rectangles_or_polygons(surveys):
    box, expected = (
        shapely.box(2, 56, 4, 56.5),
        surveys[0].hauls["substratum"].isin(["41F2", "41F3"]),
    )
    assert expected.any()
    halves = [shapely.box(2, 56, 3, 56.5), shapely.box(3, 56, 4, 56.5)]
    shapes = [box, box.wkt, halves, list(box.exterior.coords), shapely.geometry.mapping(box)]
    for closed in (["41F2", "41f3"], {"farm": ["41F2", "41F3"]}, *shapes):
        assert (Change.of(closed).kept(surveys[0]) == ~expected).all()


@pytest.mark.slow
@allow_warnings(*SMALL_SAMPLE)
def test_the_model_is_refitted_and_knows_the_ships_apart(surveys):
    fit = ba.CatchModel(
        surveys, formula="0 + C(year) + C(stratum) + (1 | ship)", key="area", ages=AGES, workers=1
    ).fit()
    result = study(surveys, without=LOST, since=surveys[2].year, model=fit)
    table = result.summary().groupby("estimator")[["step", "coverage", "cv", "cv_moved"]].mean()
    assert table.loc["design", "step"] < -0.3
    assert abs(table.loc["model", "step"]) < 0.12
    assert table.loc["model", "coverage"] > 0.8
    assert table.loc["model", "cv_moved"] < table.loc["model", "cv"]
    assert len(ba.plots.change_effects({"a $ship": result}).containers) == 2
    with pytest.raises(ba.InputError, match="Fit CatchModel to the same surveys"):
        study(surveys[1:], without=LOST, model=fit)


@allow_warnings(*SMALL_SAMPLE)
def test_a_model_key_loses_the_otoliths_too(surveys):
    # The lost ship reads every fish a year too old.
    fish = surveys[0].fish
    survey = surveys[0].with_fish(fish.assign(age=fish["age"] + (fish["ship"] == "SIM3")))
    key, rest = ba.ALKModel(survey, LINE_SPEC, AGES).fit(), survey.subset("ship != 'SIM3'")
    anew, unchanged = (
        ba.abundance_index(rest, each, replicates=0).summary()["index"][0]
        for each in (ba.ALKModel(rest, LINE_SPEC, AGES).fit(), key)
    )
    found = study(survey, key=key, without=LOST).by_year()["index"][0]
    assert abs(found - anew) < abs(unchanged - anew) / 3


def test_years_without_the_ship_and_areas_without_hauls_are_told(surveys):
    renamed = surveys[0].with_covariates(surveys[0].all_hauls[["ship"]].assign(ship="OLD"))
    with expect_warnings("ship SIM3 made no haul in 2001"):
        table = study([renamed, surveys[1]], without=LOST, since=2001).by_year()
    assert not table.loc[table["year"] == 2001, "change"].any()
    with expect_warnings("leaves no haul in area 4"):
        study(surveys[0], without={"stratum": 4})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Nothing changes"),
        ({"without": {"ship": "SIM33"}}, "Did you mean 'SIM3'"),
        ({"without": {"ships": "SIM3"}}, "Did you mean 'ship'"),
        ({"without": "SIM3"}, "Give a dict"),
        ({"without": {"ship": ["SIM1", "SIM2", "SIM3"]}}, "leaves 0 hauls"),
        ({"closed": shapely.box(56, 2, 57, 4)}, "No haul lies in the closed area"),
        ({"closed": ["41F2", "nowhere"]}, "no ICES rectangle"),
        ({"hauls": 4}, "two in each area"),
        ({"hauls": 1000}, "use effort_study"),
        ({"hauls": 50, "since": 2030}, "surveys end in 2004"),
        ({"hauls": 50, "model": 3}, "model must be"),
    ],
)
def test_a_bad_change_is_refused(surveys, given, message):
    with pytest.raises(ba.InputError, match=message):
        study(surveys, **given)


def test_the_commands_give_what_python_gives_and_draw_it(exchange_file, tmp_path):
    survey, closed = ba.read_survey(exchange_file), ["41F2", "41F3"]
    calls = {
        "change --hauls 80 --replicates 2 --catch-model none": study(
            survey, closed=closed, hauls=80, replicates=2
        ),
        "allocate --hauls 80 --min-hauls 3=30 --min-hauls 9": ba.allocate(
            survey, closed=closed, hauls=80, min_hauls={"2": 9, "3": 30, "4": 9}, ages=AGES
        ),
    }
    for words, expected in calls.items():
        figure = tmp_path / f"{words[0]}.svg"
        shared = [exchange_file, "--closed=41F2,41F3", "--ages=1:3", "--csv=-", "--figure", figure]
        result = CliRunner().invoke(app, [*words.split(), *map(str, shared)])
        assert result.exit_code == 0, result.stderr
        found = pd.read_csv(io.StringIO(result.stdout), dtype={"area": str})
        pd.testing.assert_frame_equal(found, expected.summary(), check_dtype=False)
        assert "<svg" in figure.read_text("utf-8")


@pytest.mark.slow
@allow_warnings(*SMALL_SAMPLE)
def test_a_cluster_gives_the_local_numbers(surveys):
    from distributed import Client, LocalCluster

    both = [*surveys[:2], *(replace(each, species="haddock") for each in surveys[:2])]
    given = {"hauls": 70, "replicates": 2, "model": ba.load_catch_spec(formula="0 + C(year)")}
    on_loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **on_loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        remote = study(both[:2], **given, scheduler=client, workers=None)
        plan = ba.allocate(both, scheduler=client)
    pd.testing.assert_frame_equal(remote.summary(), study(both[:2], **given).summary())
    pd.testing.assert_frame_equal(plan.summary(), ba.allocate(both, workers=1).summary())

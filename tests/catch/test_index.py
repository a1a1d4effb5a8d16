import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT, PLAIN, SMALL, small
from scipy import stats
from support import FEW_HAULS, SMALL_DESIGN, SkewedKey, allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk.catch.definition import counts_as_caught
from bayesalk.catch.index import point_estimate
from bayesalk.catch.linearised import linearised
from bayesalk.catch.prediction import Drawn
from bayesalk.catch.widening import widened
from bayesalk.index.weights import HaulWeights
from bayesalk.lgm import regression

QUICK = {"integrate": False, "draws": 100}


def wide(table, column="index"):
    return table.pivot(index="year", columns="age" if "age" in table else "response", values=column)


@pytest.mark.parametrize("family", ["delta-gamma", "tweedie"])
@allow_warnings(FAR_OUT)
def test_with_year_effects_alone_the_index_is_the_mean_catch(series, family):
    model = ba.CatchModel(series.hauls, PLAIN.replace(family=family), response="age2")
    summary = model.fit().index().summary()
    assert list(summary) == ["year", "response", "index", "se", "lower", "upper"]
    catch = series.hauls.groupby("year")["age2"]
    np.testing.assert_allclose(summary["index"], catch.mean(), rtol=0.04)
    # The most variable year has its own sandwich variance, and the others have at least theirs.
    assert (summary["se"] / catch.sem().to_numpy()).min() == pytest.approx(1, abs=0.15)


def test_the_index_finds_the_truth(series, catch_fit):
    summary = catch_fit.index(series.grid).summary()
    errors = (wide(summary) - series.truth) / wide(summary, "se")
    assert errors.abs().max(axis=None) < 3
    assert np.log(wide(summary) / series.truth).abs().mean(axis=None) < 0.2


def test_the_index_is_the_weighted_sum_of_predictions_in_chunks_of_any_size(
    series, catch_fit, monkeypatch
):
    grid = series.grid[::5].assign(weight=lambda cells: cells["lat"] - 50)
    cells = grid.merge(pd.DataFrame({"year": series.truth.index}), how="cross")
    expected = catch_fit.predict(cells).mul(cells["weight"], axis=0).groupby(cells["year"]).sum()
    whole = catch_fit.index(grid).summary()
    np.testing.assert_allclose(wide(whole), expected)
    monkeypatch.setattr(regression, "VALUES_PER_CHUNK", 50_000)
    pd.testing.assert_frame_equal(catch_fit.index(grid).summary(), whole)
    drawn = catch_fit.predict_draws(cells[:9]).mean(["chain", "draw"])
    np.testing.assert_allclose(drawn, catch_fit.predict(cells[:9]))


def test_regions_of_a_grid_add_up(series, catch_fit):
    grid = series.grid.assign(side=np.where(series.grid["lon"] < 3, "west", "east"))
    by_region = catch_fit.index(grid, regions="side").summary()
    assert set(by_region["region"]) == {"east", "west"}
    total = by_region.groupby(["year", "response"])["index"].sum()
    np.testing.assert_allclose(total, catch_fit.index(grid).summary()["index"])


def test_regions_of_the_default_grid_are_means_as_its_strata_are(survey_fit, tmp_path):
    regions = {"four": list(SMALL_DESIGN.strata["4"].substrata), "west": ["44E6-E9"]}
    index, strata = survey_fit.index(regions=regions), survey_fit.index().summary(by_area=True)
    own = index.summary().query("region == 'four'")
    np.testing.assert_allclose(own["index"], strata.query("area == '4'")["index"])
    ba.write_fleets(index, tmp_path / "cod.dat")
    assert len(ba.read_fleets(tmp_path / "cod.dat")) == 2


def test_the_robust_interval_is_wider_only_where_the_family_is_wrong(series):
    rng, size = np.random.default_rng(0), len(series.hauls)
    hauls = series.hauls.assign(right=rng.gamma(2, size=size), wrong=rng.pareto(2.5, size) + 0.5)
    fit = ba.CatchModel(hauls, PLAIN, response=["right", "wrong"]).fit(skew_correction=True)
    robust, plain = fit.index(), fit.index(robust=False)
    np.testing.assert_allclose(robust.summary()["index"], plain.summary()["index"])
    wider = (wide(robust.summary(), "se") / wide(plain.summary(), "se")).mean()
    shape = fit.hyperparameters["wrong_positive_shape"].mean()
    assert wider["right"] < 1.1
    assert wider["wrong"] == pytest.approx(
        shape**0.5 * hauls["wrong"].std() / hauls["wrong"].mean(), rel=0.15
    )


def test_one_extreme_draw_does_not_pull_the_robust_upper_limit_down():
    sums = np.exp(stats.norm.ppf((np.arange(1000) + 0.5) / 1000) / 2)
    sums[-1] = 1e4
    upper = np.quantile(widened(sums, np.array(4.0)), 0.975)
    # A lognormal with the same mean and a log sd of 1 in place of 0.5.
    assert upper == pytest.approx(np.exp(1.96 - 3 / 8), rel=0.05)


@allow_warnings(FAR_OUT)
def test_the_unit_of_catch_does_not_matter(series):
    one, other = (
        ba.CatchModel(series.hauls.assign(age1=k * series.hauls["age1"]), SMALL, response="age1")
        .fit(**QUICK)
        .index()
        .summary()["index"]
        for k in (1, 1e6)
    )
    np.testing.assert_allclose(1e6 * one, other, rtol=0.02)


def test_a_trace_counts_as_absent_by_its_own_years_mean():
    catch, year = pd.Series([30, 0.4, 0, 0.03, 0.002, 0]), pd.Series([1, 1, 1, 2, 2, 2])
    for hauls in (pd.DataFrame({"year": year}), pd.DataFrame({"year": 1, "quarter": year})):
        assert counts_as_caught(catch, hauls, 0.05).tolist() == [1, 0, 0, 1, 1, 0]


def test_surveys_give_the_design_based_columns_unit_and_figures(simulations, survey_fit):
    index, surveys = survey_fit.index(), [each.survey for each in simulations]
    with expect_warnings(FEW_HAULS):
        design = ba.index_series(surveys, "area", ages=(1, 3)).summary()
    pd.testing.assert_frame_equal(
        index.summary().iloc[:, :5], design.iloc[:, :5], check_dtype=False
    )
    assert list(index.summary()) == list(design)
    np.testing.assert_allclose(index.design_based()["index"], design["index"])
    np.testing.assert_allclose(index.design_based()["upper"], design["upper"], rtol=0.05)
    assert np.log(index.summary()["index"] / design["index"]).mean() == pytest.approx(0, abs=0.1)
    shares = index.grid.cells.groupby("stratum")["weight"].sum()
    np.testing.assert_allclose(shares, HaulWeights.of(surveys[0]).share)
    assert set(index.summary(by_area=True)["area"]) == {"all", *"234"}


def test_the_keys_error_widens_the_interval_by_what_it_is(simulations):
    surveys, key = [each.survey for each in simulations[:2]], SkewedKey(0.3)
    index = ba.CatchModel(surveys, PLAIN, key=key, ages=(1, 2)).fit(**QUICK).index()
    own, log_se = index.precision(), index.errors()["log_se"]
    # Of these 1,000 draws of the key, the model takes every fifth.
    factors = key.factors[::5] / key.factors[::5].mean()
    np.testing.assert_allclose(log_se * own["key_share"] ** 0.5, np.log(factors).std(), rtol=0.005)
    # A refit follows the key but for the pull of the year effects' prior.
    refitted = index._key_factors[:, :, 0].var(axis=0).ravel()
    expected = (1 + own["rse_fixed_key"] ** 2) * (1 + refitted) - 1
    np.testing.assert_allclose(own["rse"] ** 2, expected, rtol=1e-5)


def test_the_log_error_hardly_moves_with_the_seed_and_says_how_much(series):
    hauls = series.hauls.assign(age1=series.hauls["age1"] ** 1.5)
    model = ba.CatchModel(hauls, SMALL, response="age1")
    with allow_warnings("poorly determined"):
        errors = [model.fit(seed=n, integrate=False).index().errors() for n in range(8)]
    log_se = np.array([each["log_se"] for each in errors])
    assert (log_se.max(axis=0) / log_se.min(axis=0)).max() < 1.1
    moved = np.sqrt((log_se.var(axis=0, ddof=1) / log_se.mean(axis=0) ** 2).mean())
    stated = np.mean([each["mc_error"] for each in errors])
    assert max(moved, stated) < 0.02
    # An sd with 35 degrees of freedom has an error of 12%.
    assert moved == pytest.approx(stated, rel=0.3)


def test_the_linearised_index_has_the_variance_of_a_mean_of_gamma_catches(series):
    hauls = series.hauls.assign(y=np.random.default_rng(0).gamma(2, size=len(series.hauls)))
    fit = ba.CatchModel(hauls, PLAIN, response="y").fit(**QUICK)
    parts = [Drawn(own.definition, own.posterior.variables) for own in fit.parts.values()]
    positive = linearised(parts, fit.index().grid, fit.hauls.years)[1]
    expected = 1 / (fit.hyperparameters["y_positive_shape"].mean() * hauls.groupby("year").size())
    np.testing.assert_allclose(positive.variance[:, 0], expected, rtol=0.03)
    np.testing.assert_allclose(positive.covariance[:, :1], positive.eta_variance, rtol=1e-4)
    half = fit.refit(np.arange(len(hauls)) % 2).parts.values()
    parts = [Drawn(own.definition, own.posterior.variables) for own in half]
    halved = linearised(parts, fit.index().grid, fit.hauls.years)[1]
    np.testing.assert_allclose(halved.variance[:, 0], 2 * expected, rtol=0.03)


def test_an_estimate_is_the_mean_until_a_few_draws_decide_that():
    normal = stats.norm.ppf((np.arange(1000) + 0.5) / 1000)
    estimates = point_estimate(np.exp(np.outer(normal, [0.5, 9])))
    np.testing.assert_allclose(estimates, np.exp([0.5**2 / 2, 9 * 0.6745]), rtol=0.02)


def test_responses_keep_their_names_and_only_ages_make_a_fleet(series, tmp_path):
    names = ["<20cm", ">20cm", "треска"]
    hauls = series.hauls.assign(**dict.fromkeys(names, series.hauls["depth"]))
    index = ba.CatchModel(hauls, PLAIN, response=names).fit(**QUICK).index()
    assert (
        index.summary()["response"][:3].tolist() == index.composition()["age"][:3].tolist() == names
    )
    assert index.covariance()["other_response"][:3].tolist() == names
    with pytest.raises(ba.InputError, match="the responses are <20cm, >20cm, треска"):
        ba.write_fleets(index, tmp_path / "survey.dat")


@allow_warnings(FAR_OUT)
def test_ages_that_share_their_hauls_are_correlated(series):
    hauls = series.hauls.assign(twin=2 * series.hauls["age1"])
    hauls["apart"] = np.random.default_rng(0).permutation(hauls["age1"])
    index = ba.CatchModel(hauls, PLAIN, response=["age1", "twin", "apart"]).fit(**QUICK).index()
    matrices = index.covariance()["covariance"].to_numpy().reshape(-1, 3, 3)
    se = index.summary()["se"].to_numpy().reshape(-1, 3)
    correlation = (matrices / se[:, None] / se[..., None]).mean(axis=0)
    np.testing.assert_allclose(correlation, [[1, 1, 0], [1, 1, 0], [0, 0, 1]], atol=0.15)


def test_export_to_sam(survey_fit, tmp_path):
    index = survey_fit.index()
    ba.write_fleets(index, tmp_path / "cod.dat")
    [fleet] = ba.read_fleets(tmp_path / "cod.dat")
    np.testing.assert_allclose(fleet.index, wide(index.summary()), rtol=1e-4)
    logs = index.covariance(log=True)["covariance"]
    np.testing.assert_allclose(fleet.covariance.ravel(), logs, rtol=1e-3)
    assert np.linalg.eigvalsh(fleet.covariance).min() > 0


@pytest.mark.parametrize("family", ["delta-gamma", "delta-lognormal", "tweedie"])
def test_hard_years(series, family, tmp_path):
    hauls = series.hauls.query("year != 2003 and not (year == 2005 and lat > 57)").copy()
    hauls.loc[hauls["year"] == 2001, "age1"] = 0
    hauls.loc[hauls["year"] == 2002, "age1"] += 3
    hauls.loc[hauls.index[hauls["year"] == 2004][60], "age1"] = 3 * hauls["age1"].sum() / 2
    hauls.loc[hauls.index[-10:], "ship"] = "once"
    with expect_warnings(
        "caught in no haul of 2001", allow=("importance weights", "per parameter", FAR_OUT)
    ):
        fit = ba.CatchModel(hauls, small(family), response="age1").fit(**QUICK)
    # Under the Tweedie, the unfished north puts the mean of 2005 at about its upper quartile.
    with allow_warnings(*["age1 in 2005 is poorly determined"] * (family == "tweedie")):
        index = fit.index()
    own, mean = index.summary().set_index("year"), hauls.groupby("year")["age1"].mean()
    assert np.isfinite(own.iloc[:, 1:]).all(axis=None)
    assert own["index"].between(own["lower"], own["upper"]).all()
    with expect_warnings(
        "2001 age 1: an index of 0, where none was caught", allow="quarter|FAILED"
    ):
        ba.write_fleets(index, tmp_path / "survey.dat")
    assert (tmp_path / "survey.dat").read_text().splitlines()[6] == "1 NA"
    assert index.total()["total"].eq(0).tolist() == [True, False, False, False]
    assert 0 < own.loc[2001, "index"] < 0.05 * mean[2002]
    assert own.loc[2002, "index"] == pytest.approx(mean[2002], rel=0.3)
    assert own.loc[2004, "index"] < 2.5 * mean[2004]
    due = ["no hauls from 2003", "Haul 444 holds", "once (2005)", "In 2005, 38% of the region"]
    for words in due + ["every haul of 2002"] * (family != "tweedie"):
        assert words in " ".join(index.notes)


@allow_warnings(FAR_OUT)
def test_a_ships_catchability_is_taken_out_of_the_trend(series):
    hauls = series.hauls.copy()
    is_new = (hauls["year"] > 2003) & (hauls["ship"] != "A")
    hauls.loc[is_new, "ship"] = "strong"
    spec = SMALL.replace(catchability={"ship": {"sd": {"prior": "exponential", "mean": 2}}})
    before, after = (
        ba.CatchModel(hauls.assign(age1=hauls["age1"] * (1 + k * is_new)), spec, response="age1")
        .fit(**QUICK)
        .index()
        .summary()["index"]
        for k in (0, 3)
    )
    assert np.ptp(np.log(after / before)) < 0.25 * np.log(3)


def test_a_year_with_only_new_ships_is_warned_of(series):
    hauls = series.hauls.assign(ship=series.hauls["ship"].mask(series.hauls["year"] == 2005, "new"))
    with expect_warnings("No ship links 2004 to 2005", allow=FAR_OUT):
        ba.CatchModel(hauls, small(field=None, yearly_field=None), response="age1").fit(**QUICK)

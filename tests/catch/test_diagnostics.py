import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT, PLAIN, SMALL
from matplotlib.figure import Figure
from scipy import stats
from support import allow_warnings

import bayesalk as ba
from bayesalk.catch.consistency import consistency
from bayesalk.catch.diagnostics import halves, split_half_errors
from bayesalk.catch.spec import FAMILIES


def test_residuals_and_cross_validation_know_the_right_family(series):
    rng, hauls = np.random.default_rng(0), pd.concat([series.hauls] * 3, ignore_index=True)
    size = len(hauls)
    hauls = hauls.assign(y=(rng.random(size) < 0.7) * rng.lognormal(0, 1.5, size))
    specs = [PLAIN.replace(family=name, name=name) for name in FAMILIES]
    right, *wrong = (ba.CatchModel(hauls, spec, response="y").fit(draws=50) for spec in specs)
    assert stats.kstest(right.residuals()["residual"], "norm").pvalue > 0.01
    assert all(stats.kstest(f.residuals()["residual"], "norm").pvalue < 0.01 for f in wrong)
    table = wrong[0].cross_validate(specs).set_index("model")
    exact = np.where(hauls["y"], np.log(0.7) + stats.lognorm(1.5).logpdf(hauls["y"]), np.log(0.3))
    assert table.loc["delta-lognormal", "log_score"] == pytest.approx(exact.mean(), abs=0.03)
    assert (table["difference"] < -2 * table["se"]).tolist() == [False, True, True]


def test_a_rival_reads_a_covariate_that_the_fitted_model_did_not(series):
    rng, size = np.random.default_rng(0), len(series.hauls)
    depth = rng.uniform(20, 200, size)
    mean = np.exp((depth - 110) / 40)
    hauls = series.hauls.assign(depth=depth, y=(rng.random(size) < 0.8) * rng.gamma(3, mean / 3))
    rival = PLAIN.replace(
        name="depth", covariates={"depth": {"effect": "linear", "optional": True}}
    )
    fit = ba.CatchModel(hauls, PLAIN, response="y").fit(draws=50)
    scores = fit.cross_validate([PLAIN, rival], folds=3).set_index("model")["log_score"]
    caught = np.log(0.8) + stats.gamma(3, scale=mean / 3).logpdf(hauls["y"])
    assert scores["depth"] == pytest.approx(
        np.where(hauls["y"], caught, np.log(0.2)).mean(), abs=0.04
    )
    assert scores[PLAIN.name] < scores["depth"] - 0.5
    assert fit.loo(3, progress=False).log_loss == pytest.approx(-scores[PLAIN.name], abs=0.02)


@allow_warnings(FAR_OUT)
def test_a_peel_is_a_fit_to_the_earlier_years(series, catch_fit):
    retrospective = catch_fit.retrospective(2, series.grid)
    runs = retrospective.runs.query("response == 'age1'").set_index(["peel", "year"])["index"]
    anew = ba.CatchModel(series.hauls.query("year < 2004"), SMALL, response="age1").fit()
    np.testing.assert_allclose(runs[2], anew.index(series.grid).summary()["index"], rtol=0.06)
    gaps = [(runs[k] / runs[0]).dropna() for k in (1, 2)]
    rho = np.mean([gap.iloc[-1] / stats.gmean(gap) - 1 for gap in gaps])
    assert retrospective.rho["age1"] == pytest.approx(rho)


@allow_warnings(FAR_OUT)
def test_leaving_out_finds_the_ship_that_moves_a_year(series):
    hauls = series.hauls.copy()
    hauls.loc[(hauls["ship"] == "B") & (hauls["year"] == 2002), "age1"] *= 10
    fit = ba.CatchModel(hauls, PLAIN, response="age1").fit(draws=50)
    runs = fit.leave_out("ship")
    assert runs.loc[runs["change"].idxmin(), ["left_out", "year"]].tolist() == ["B", 2002]
    catch = hauls.query("ship != 'B'").groupby("year")["age1"]
    # The mean of n gamma catches has an inverse gamma posterior, of shape n times theirs.
    shape = catch.agg(np.count_nonzero) * fit.hyperparameters["age1_positive_shape"].mean()
    rest = catch.mean() * shape / (shape - 1)
    np.testing.assert_allclose(runs.query("left_out == 'B'")["index"], rest, rtol=0.04)


def test_a_refit_has_an_index_of_the_years_that_it_kept(series, catch_fit):
    whole = catch_fit.index(series.grid).summary()
    half = catch_fit.refit(np.arange(len(series.hauls)) % 2).index(series.grid).summary()
    growth = (half["se"] / half["index"]) / (whole["se"] / whole["index"])
    assert growth.median() == pytest.approx(np.sqrt(2), rel=0.2)
    with pytest.raises(ba.InputError, match="no haul of 2005"):
        catch_fit.refit(series.hauls["year"] < 2005).index()


def test_split_half_errors_recover_known_variances():
    rng = np.random.default_rng(0)
    truth, noise = rng.normal(size=(20_000, 1)), rng.normal(0, 0.4, (2, 20_000, 1))
    design = [pd.DataFrame(np.exp(truth + own)) for own in noise]
    flattened = [pd.DataFrame(np.exp(0.8 * truth + 0.5 * own)) for own in noise]
    errors = split_half_errors(flattened, design).iloc[0]
    np.testing.assert_allclose(errors, [0.16, 0.04 + 0.04], atol=0.01)


def test_halves_have_one_haul_of_each_substratum_with_two(series):
    hauls = series.hauls[1:]
    first, second = halves(hauls, np.random.default_rng(0))
    assert not (first & second).any()
    assert first.sum() == second.sum() == 5 * 64 - 1
    assert not hauls[first].duplicated(["year", "substratum"]).any()


@allow_warnings(FAR_OUT)
def test_a_model_that_is_the_mean_has_the_design_based_error(series):
    table = ba.CatchModel(series.hauls, PLAIN, response="age1").fit(draws=50).split_half(2)
    assert table["response"].tolist() == ["age1", "all"]
    np.testing.assert_allclose(table["ratio"], 1, atol=0.1)


def test_consistency_follows_year_classes():
    years, strength = np.arange(2000, 2006), np.array([1, 5, 2, 9, 3, 4, 7.0])
    by_age = {"1": strength[1:], "2": strength[:-1] / 3, "3+": strength[1:]}
    table = pd.DataFrame(by_age, pd.Index(years, name="year")).reset_index()
    table = table.melt("year", var_name="age", value_name="index")
    assert consistency(table).round(9).to_numpy().tolist() == [["1", 5, 1, 0]]
    squared = consistency(table, table.assign(index=table["index"] ** -2))
    np.testing.assert_allclose(squared["correlation"], [-1, -1, -1])


def test_the_centre_of_gravity_is_the_mean_position_of_the_density(series, catch_fit):
    density = catch_fit.density(series.grid).query("year == 2003")
    centre = catch_fit.centre_of_gravity(series.grid).set_index(["year", "response"])
    for axis in ("lat", "lon"):
        mean = np.average(density[axis], weights=density["age2"])
        assert centre.loc[(2003, "age2"), axis] == pytest.approx(mean, abs=0.06)


def test_the_figure_shows_both_indices(survey_fit):
    index, ax = survey_fit.index(), Figure().subplots()
    ba.plots.model_and_design(index, age=3, ax=ax)
    for line, table in zip(ax.lines, (index.summary(), index.design_based()), strict=True):
        np.testing.assert_array_equal(line.get_ydata(), table.query("age == '3+'")["index"])


@allow_warnings(FAR_OUT)
def test_the_report_has_every_diagnostic_and_keeps_a_name_as_text(series, tmp_path):
    hauls = series.hauls.query("year < 2004").rename(columns={"age1": "<b>$kg"})
    fit = ba.CatchModel(hauls, PLAIN, response="<b>$kg").fit(draws=25)
    ba.write_catch_report(fit, tmp_path / "report.html", splits=2, folds=2)
    page = (tmp_path / "report.html").read_text("utf-8")
    for words in ("Mohn", "error variance is", "log_score", "without each ship", "The density of"):
        assert words in page
    assert "<b>" not in page
    assert page.count("Not done.") == page.count("Not done. Consistency needs ages") == 1

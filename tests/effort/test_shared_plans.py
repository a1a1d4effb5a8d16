"""Sampling plans with a key that the years share."""

import numpy as np
import pytest
from support import FEW_HAULS, SMALL_DESIGN, allow_warnings, expect_warnings
from years import NO_FIELDS, SHORT_SERIES, fitted, surveys, unaged

import bayesalk as ba
from bayesalk.index.weights import HaulWeights
from bayesalk.keys.model.key import KeyRefitter

SECOND_YEAR = ba.Scheme(1, None, every=2)
OPTIONS = {"replicates": 40, "workers": 1}
DUE = (*SHORT_SERIES, FEW_HAULS)


@pytest.fixture(scope="module")
def fit():
    return fitted(surveys(), spec=NO_FIELDS)


@pytest.fixture(scope="module")
@allow_warnings(*DUE)
def of_all(fit):
    return ba.effort_study(surveys(), fit, schemes=[SECOND_YEAR], **OPTIONS)


def test_refits_with_a_drawn_prior_mean_spread_as_the_posterior_of_an_unaged_year():
    years = [*surveys()[:-1], unaged(surveys()[-1])]
    fit, rng = fitted(years, spec=NO_FIELDS), np.random.default_rng(0)
    key, weight = fit.apply(years[-1]), HaulWeights.of(years[-1]).weight
    refit, counts = KeyRefitter(fit.definition, fit.posterior), fit.definition.sample.counts
    resampled = counts[..., None] * rng.exponential(size=(len(counts), 1, 150))
    posterior = (weight @ key.draws).std(axis=0)
    spread, narrow = (
        (weight @ key.cpue_under(refit.variables(resampled, each))).std(axis=0)
        for each in (rng, None)
    )
    np.testing.assert_allclose(spread, posterior, rtol=0.25)
    np.testing.assert_array_less(narrow, 0.5 * posterior)


def test_reading_every_second_year_halves_the_otoliths_and_costs_the_unread_years(of_all):
    rows = of_all.summary()
    read, unread = rows.query("year % 2 == 1"), rows.query("year % 2 == 0")
    assert (unread["otoliths"] == 0).all()
    assert (read["otoliths"] > 0).all()
    assert unread["se_ratio"].mean() > 1.05
    assert read["se_ratio"].mean() == pytest.approx(1, abs=0.03)
    costs = of_all.frontier(0, 1).set_index("scheme")["cost"]
    assert costs["as taken, every 2 years"] / costs["as taken"] == pytest.approx(0.5, abs=0.1)


def test_the_sample_as_taken_has_the_standard_error_of_the_index(of_all):
    rows = of_all.summary(as_taken=True).query("scheme == 'as taken'")
    expected = np.concatenate([pilot.summary()["se"] for pilot in of_all.pilots])
    assert np.mean(np.log(rows["se"] / expected)) == pytest.approx(0, abs=0.15)
    assert abs((rows["bias"] / rows["index"]).mean()) < 0.03


@allow_warnings(*DUE)
def test_the_last_year_is_thinned_while_the_earlier_stay(fit):
    study = ba.effort_study(surveys(), fit, schemes=[10], thin="last", **OPTIONS)
    assert set(study.summary()["year"]) == {2006}
    taken, thinned = (plan.otoliths for plan in study.draws)
    assert thinned < taken / 2
    assert len({plan.otoliths for plan in study.earlier}) == 5
    advice = study.recommend(100, 1, target_rse=0.9)
    assert advice.plan["scheme"] == "1 per 10 cm"


@allow_warnings(*DUE)
def test_one_pilot_is_thinned_within_a_fit_to_more_years(fit):
    options = {"schemes": [SECOND_YEAR], "fixed_hauls": True, **OPTIONS}
    rows = ba.effort_study(surveys()[-1], fit, **options).summary(as_taken=True)
    taken, unread = (rows[rows["scheme"] == name] for name in rows["scheme"].unique())
    np.testing.assert_allclose(taken["mean"], taken["index"], rtol=0.005)
    hidden = fitted([*surveys()[:-1], unaged(surveys()[-1])], spec=NO_FIELDS)
    expected = ba.abundance_index(surveys()[-1], hidden, replicates=0).summary()["index"]
    np.testing.assert_allclose(unread["mean"], expected, rtol=0.05)


@allow_warnings(*DUE)
def test_a_specification_is_fitted_once_and_a_pilot_may_lack_ages():
    years = [surveys()[0], unaged(surveys()[1]), *surveys()[2:4]]
    study = ba.effort_study(years, spec=NO_FIELDS, ages=(1, 3), schemes=[], **OPTIONS)
    assert [plan.otoliths > 0 for plan in study.draws] == [True, False, True, True]
    assert (study.summary()["se"] > 0).all()
    assert "shared model key" in repr(study)


def test_plans_that_cannot_be_drawn_are_refused(fit):
    with pytest.raises(ba.InputError, match="only a key that the years share"):
        ba.effort_study(surveys(), "area", schemes=[SECOND_YEAR])
    with pytest.raises(ba.InputError, match="thin"):
        ba.effort_study(surveys(), "area", thin="first")
    later = ba.simulate_survey(ba.Scenario(hauls=40), design=surveys()[0].design, year=2009).survey
    with expect_warnings("does not use"), pytest.raises(ba.InputError, match="was not fitted to"):
        ba.effort_study(later, fit)


@allow_warnings(*DUE)
def test_a_last_year_without_ages_is_carried_through_to_ssb():
    simulated = ba.simulate_stock()
    years = [simulated.trawl(year, SMALL_DESIGN).survey for year in range(2010, 2015)]
    key = fitted(years, (1, 4), NO_FIELDS)
    schemes = [ba.Scheme(1, None), SECOND_YEAR]
    study = ba.effort_study(years, key, schemes=schemes, thin="last", **OPTIONS)
    result = ba.assessment_effort(ba.StockModel(simulated.stock, catch_sd=0), study, workers=1)
    rows = result.summary().query("quantity == 'ssb' and year == 2014")
    assert rows["scheme"].tolist() == ["as taken", "as taken, every 2 years"]
    assert not rows["failed"].any()
    assert rows["mean"].iloc[1] == pytest.approx(rows["mean"].iloc[0], rel=0.1)
    assert rows["rse"].iloc[1] != rows["rse"].iloc[0]

"""One key over several surveys."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from graphs import assert_same_as_graph
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from support import LINE_SPEC, allow_warnings, expect_warnings, tiny_fish
from years import (
    AGES,
    NO_FIELDS,
    SHORT_SERIES,
    SMALL_COHORT,
    fish_by_year,
    fitted,
    shared_fit,
    simulated_years,
    surveys,
    unaged,
    with_numbered_hauls,
)

import bayesalk as ba

PLACE = pd.DataFrame({"lat": [56.0], "lon": [1.0], "length": [28.0]})


def key_interval(survey, fit):
    replicates = ba.abundance_index(survey, fit, replicates=400).key_replicates.sel(area="all")
    return np.quantile(replicates, [0.025, 0.975], axis=0)


@pytest.fixture(scope="module")
def by_quarter():
    return fitted(fish_by_year((1, 3)), None)


@pytest.fixture(scope="module")
def with_a_gap():
    years = [*map(with_numbered_hauls, surveys())]
    years[3] = unaged(years[3])
    return years, fitted(years)


def test_several_surveys_get_the_cohort_model_and_one_the_spatial():
    names = [ba.ALKModel(data).spec.name for data in (surveys(), surveys()[:1], surveys()[0])]
    assert names == ["cohort", "spatial", "spatial"]
    assert "'cohort' for cod 2001-2006 Q1" in repr(ba.ALKModel(surveys()))


@pytest.mark.parametrize("quarters", [(1,), (1, 3)])
def test_the_closed_form_is_the_graph(quarters):
    spec = SMALL_COHORT.replace(
        field={"basis_functions": 3}, years={"field": {"basis_functions": 2}}
    )
    if len(quarters) > 1:
        # Uncompiled, PyTensor cannot add more than 32 log densities. These have no quarters.
        spec = spec.replace(haul=None, cohorts=None, years={"slope_field": None, "readers": None})
    model = ba.ALKModel(fish_by_year(quarters, hauls=3, per_haul=12), spec, (0, 2))
    assert_same_as_graph(model.definition)


def test_the_logit_is_the_sum_that_the_manual_gives():
    spec = NO_FIELDS.replace(spline=None)
    definition = ba.ALKModel(fish_by_year(), spec).definition
    draws = definition.prior_draws(1, np.random.default_rng(0))
    rows = definition.placed(PLACE.assign(year=2002, haul="", country="NOR"))
    logit = definition.linear_predictor(draws, rows)[:, 0, 0]
    x = np.log(28.5) - np.log(np.add(definition.layout.centre_cm, 0.5))
    u = dict(zip(definition.coordinates["cohort"], draws["cohort_effect"][0], strict=True))
    line = draws["intercept"][0] + draws["year_effect"][0, :, 1]
    line += (draws["slope"][0] + draws["year_slope"][0, :, 1]) * x
    in_2002 = list(definition.coordinates["country_survey"]).index("NOR 2002 Q1")
    line += draws["country_effect"][0, :, 1] + draws["country_year_effect"][0, :, in_2002]
    [growth] = (term for term in definition.terms if term.name == "year_growth")
    line += draws["year_growth"][0, 1] * growth.basis(rows)[:, 0, 0]
    np.testing.assert_allclose(logit, line + np.array([u[2001] - u[2000], u[2000] - u[1999]]))


def test_growth_moves_each_logit_by_the_slope_that_parts_its_ages():
    # For normal log lengths, that slope is the gap between the means over the variance.
    rng = np.random.default_rng(0)
    fish = pd.DataFrame({"year": np.repeat([2001, 2002], 6000), "haul": 1, "lat": 56, "lon": 2})
    # The year of small fish has the most old ones, which would hide a gap taken over all years.
    age = np.r_[rng.choice(3, 6000, p=[0.6, 0.3, 0.1]), rng.choice(3, 6000, p=[0.1, 0.3, 0.6])]
    x = rng.normal(np.array([3.0, 3.4, 3.6])[age] - 0.2 * (fish["year"] - 2001), 0.1)
    model = ba.ALKModel(fish.assign(age=age + 1, length=np.exp(x) - 0.5), NO_FIELDS)
    [growth] = (term for term in model.definition.terms if term.name == "year_growth")
    steepness = growth.basis(pd.DataFrame({"quarter": [0]}))
    np.testing.assert_allclose(steepness.ravel(), [0.4 / 0.1**2, 0.2 / 0.1**2], rtol=0.06)


def test_the_slope_field_is_a_field_times_the_centred_log_length():
    definition = ba.ALKModel(fish_by_year(), SMALL_COHORT).definition
    terms = {term.name: term for term in definition.terms}
    x = np.log(28.5) - np.log(np.add(definition.layout.centre_cm, 0.5))
    expected = np.outer(x, terms["field"].basis(PLACE)[0, :2])
    np.testing.assert_allclose(terms["slope_field"].basis(PLACE)[:, 0], expected)


def test_each_year_is_aged_as_its_true_key_ages_it():
    for simulation in simulated_years():
        survey = simulation.survey
        true = np.einsum("hl,hla->a", survey.cpue, simulation.true_key)
        draws = shared_fit().apply(survey).draws.sum(axis=1)
        gap = draws.mean(axis=0) - [true[0], true[1], true[2:].sum()]
        np.testing.assert_array_less(abs(gap), 3.5 * draws.std(axis=0))


def test_the_draws_of_a_survey_are_those_of_predict(with_a_gap):
    years, fit = with_a_gap
    for survey in years[2:4]:
        haul = survey.cpue.sum(axis=1).argmax()
        rows = survey.hauls.iloc[[haul] * len(survey.lengths)].rename_axis("haul").reset_index()
        key = fit.predict_draws(rows.assign(length=survey.lengths, year=survey.year))
        expected = survey.cpue[haul] @ np.concatenate(key.to_numpy())
        np.testing.assert_allclose(fit.apply(survey).draws[:, haul], expected)


def test_hauls_of_one_name_in_different_years_are_different_hauls():
    fish = fish_by_year().assign(lat=lambda f: 55 + f["haul"] / 2, lon=2.0)
    definition = ba.ALKModel(fish, SMALL_COHORT).definition
    assert len(definition.sample.hauls) == 3 * 8
    rows = definition.placed(pd.DataFrame({"haul": "1", "year": [2001, 2002, 2004]}))
    positions = definition.terms[-1].level_positions(rows.assign(lat=55.5, lon=2.0))
    assert positions.tolist() == [[1, 9, -2]]


@allow_warnings(*SHORT_SERIES)
def test_a_survey_with_no_otoliths_gets_a_wider_interval_and_a_note(with_a_gap):
    years, fit = with_a_gap
    result = ba.abundance_index(years[3], fit)
    assert any("no aged fish from this survey" in note for note in result.notes)
    assert not any("other areas" in note for note in result.notes)
    hidden, read = key_interval(years[3], fit), key_interval(surveys()[3], shared_fit())
    assert (np.diff(hidden, axis=0) > 1.5 * np.diff(read, axis=0)).all()
    assert ((hidden[0] < read.mean(axis=0)) & (read.mean(axis=0) < hidden[1])).all()
    assert len(fit.apply(years[2]).otoliths.counts) == len(
        years[2].fish.groupby(["haul", "length"])
    )
    assert (fit.apply(years[2]).otoliths.haul >= 0).all()


def test_a_year_outside_the_fit_is_predicted_and_its_unused_otoliths_are_named():
    fit, later = shared_fit(), replace(surveys()[-1], year=2009)
    inside, outside = (fit.apply(s).draws.sum(axis=1) for s in (surveys()[-1], unaged(later)))
    assert (outside.std(axis=0) > 1.5 * inside.std(axis=0)).all()
    with expect_warnings("without cod 2009 Q1, so it does not use"):
        fit.apply(later)


def test_fish_grow_between_the_quarters(by_quarter):
    rows = pd.concat([PLACE.assign(year=2002, quarter=q) for q in (1, 3)], ignore_index=True)
    winter, summer = by_quarter.predict(rows).to_numpy() @ np.arange(4)
    assert winter - summer == pytest.approx(0.5, abs=0.25)
    smallest = by_quarter.predict(rows.assign(length=10))["0"]
    assert smallest[0] < 1e-9 < 0.9 < smallest[1]


def test_each_quarter_keeps_its_youngest_age():
    design = surveys()[0].design.replace(youngest_age={1: 1, 3: 0})
    winters = [replace(survey, design=design) for survey in surveys()[:3]]
    summers = [
        replace(s, quarter=3).with_fish(s.fish.assign(age=s.fish["age"] - 1)) for s in winters
    ]
    fit = fitted([*winters, *summers], (0, 3), NO_FIELDS)
    for survey, youngest in ((winters[0], 1), (summers[0], 0)):
        key = fit.apply(survey)
        assert key.ages == (youngest, 3)
        np.testing.assert_allclose(key.cpue.sum(axis=1), survey.cpue.sum(axis=1))
    assert ba.ALKModel([*winters, *summers]).ages == (0, 6)


@pytest.mark.parametrize("name", ["by_quarter", "with_a_gap"])
def test_a_saved_key_predicts_as_it_did(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit = fit[1] if name == "with_a_gap" else fit
    fit.save(tmp_path / "key.nc")
    loaded = ba.load_fit(tmp_path / "key.nc")
    rows = pd.concat([fit.fish[::40], fit.fish[:2].assign(year=2004), fit.fish[:2].assign(year=9)])
    pd.testing.assert_frame_equal(loaded.predict(rows), fit.predict(rows))
    assert repr(loaded) == repr(fit)
    if name == "with_a_gap":
        assert loaded.apply(surveys()[0]).shared_fit == fit.apply(surveys()[0]).shared_fit


def test_a_year_column_means_nothing_to_a_key_without_years():
    fish = tiny_fish()
    plain, dated = (
        ba.ALKModel(table, LINE_SPEC).fit(draws=10) for table in (fish, fish.assign(year="04/05"))
    )
    pd.testing.assert_frame_equal(dated.predict(PLACE), plain.predict(PLACE))


def test_two_years_are_too_few():
    fish = fish_by_year().query("year < 2003")
    with expect_warnings("The ages come from 2 years", allow=SHORT_SERIES):
        ba.ALKModel(fish, NO_FIELDS).fit(draws=20)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ba.ALKModel(tiny_fish(), "cohort"), "needs one column 'year'"),
        (lambda: ba.ALKModel(tiny_fish().assign(year=2001.5), "cohort"), "a whole year"),
        (lambda: ba.ALKModel(fish_by_year().assign(quarter=7), "cohort"), "a quarter from 1 to 4"),
        (lambda: ba.ALKModel(surveys(), "spatial"), "is a key for one survey"),
        (lambda: ba.ALKModel([]), "Give a survey"),
        (lambda: ba.ALKModel(surveys()[:1] * 2), "among the surveys twice"),
        (lambda: ba.ALKModel([*map(unaged, surveys())]), "nor has any other year"),
        (lambda: ba.ALKModel([surveys()[0], replace(surveys()[1], species="ling")]), "species"),
        (lambda: ba.ALKModel([surveys()[0], replace(surveys()[1], class_width=5)]), "classes"),
        (lambda: SMALL_COHORT.replace(form="multinomial"), "needs form"),
        (lambda: shared_fit().predict(PLACE), "needs one column 'year'"),
        (lambda: shared_fit().predict(PLACE.assign(year=2001, quarter=3)), "serve quarter 3"),
        (lambda: shared_fit().apply(replace(surveys()[0], quarter=3)), "serve quarter 3"),
        (lambda: shared_fit().apply(surveys()[0], (1, 4)), f"fitted for ages {AGES[0]} to"),
        (lambda: ba.abundance_index(surveys()[0], shared_fit(), refit=True), "refit does not"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(ba.InputError, match=message):
        build()


def test_two_quarters_need_the_quarter_to_predict(by_quarter):
    with pytest.raises(ba.InputError, match="needs one column 'quarter'"):
        by_quarter.predict(PLACE.assign(year=2001))


def test_two_quarters_serve_a_survey_with_no_catch(by_quarter):
    survey = surveys()[0]
    with allow_warnings("Fit it again with the survey"):
        aged = by_quarter.apply(replace(survey, cpue=0 * survey.cpue))
    assert aged.cpue.shape == (len(survey.hauls), 3)
    assert not aged.cpue.any()
    assert not aged.draws.any()


def test_sharing_wins_the_ranking_where_years_are_alike_and_thinly_sampled():
    fish = fish_by_year(hauls=6, per_haul=8).assign(stratum="A")
    keys = {"yearly": LINE_SPEC, "shared": NO_FIELDS.replace(spline=None), "area": "area"}
    table = ba.rank_keys(fish.assign(fold=fish["haul"] % 2), keys, folds="fold", draws=25)
    assert list(table.index) == ["shared", "yearly", "area"]
    by_year = [
        ba.rank_keys(own.assign(fold=own["haul"] % 2), {"a": "area"}, folds="fold", ages=(1, 3))
        for _, own in fish.groupby("year")
    ]
    assert table["log_loss"]["area"] == pytest.approx(pd.concat(by_year)["log_loss"].mean())


def test_surveys_are_ranked_with_an_unaged_one_among_them():
    years = [*map(with_numbered_hauls, surveys()[:3]), unaged(surveys()[3])]
    keys = {"yearly": LINE_SPEC, "shared": NO_FIELDS, "haul": "haul"}
    table = ba.rank_keys(years, keys, folds=2, ages=AGES, draws=10)
    assert table["log_loss"]["shared"] == pytest.approx(table["log_loss"]["yearly"], rel=0.1)
    assert table.index[-1] == "haul"


def test_the_figures_show_the_surveys_own_key(with_a_gap):
    years, fit = with_a_gap
    lines = [
        ba.plots.key_at_haul(survey, fit, "3", ax=Figure().subplots()).lines[0]
        for survey in years[2:4]
    ]
    haul = years[3].hauls.loc[["3"] * len(years[3].lengths)].rename_axis("haul").reset_index()
    expected = fit.predict(haul.assign(length=years[3].lengths, year=2004))["1"]
    np.testing.assert_allclose(lines[1].get_ydata(), expected)
    for draw, more in ((ba.plots.field_map, ()), (ba.plots.age_map, (28,))):
        first, second = (
            draw(replace(years[0], year=year), fit, 1, *more, ax=Figure().subplots()).collections
            for year in (2001, 2002)
        )
        grids = [c.get_array() for each in (first, second) for c in each if isinstance(c, QuadMesh)]
        assert abs(grids[0] - grids[1]).max() > 0.001

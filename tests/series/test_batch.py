from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import SMALL_DESIGN

import bayesalk as ba
from bayesalk.index.quantity import Quantity
from bayesalk.series.batch import Job
from bayesalk.series.recipe import KeyRecipe


@pytest.fixture(scope="module")
def surveys():
    return [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (1, 2, 3)]


def test_each_survey_gets_the_numbers_that_it_gets_alone_on_any_number_of_workers(surveys):
    alone = [ba.abundance_index(each, ba.ALKModel(each).fit(seed=4), seed=4) for each in surveys]
    series = ba.index_series(surveys, seed=4, workers=2)
    expected = pd.concat([result.summary(True) for result in alone], ignore_index=True)
    pd.testing.assert_frame_equal(series.summary(True), expected, check_exact=True)
    last = series.covariance(log=True).query("year == 3")["covariance"]
    # A series scales the covariance that it keeps once more, which rounds the last digit.
    np.testing.assert_array_max_ulp(last, alone[2].covariance(log=True).to_numpy().ravel(), 4)


def test_an_interrupted_batch_resumes(surveys, tmp_path, monkeypatch):
    whole, done, compute = ba.index_series(surveys, "area"), [], Job.index

    def interrupted_once(job, survey, cluster):
        done.append(survey.year)
        if len(done) == 3:
            raise KeyboardInterrupt
        return compute(job, survey, cluster)

    monkeypatch.setattr(Job, "index", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        ba.index_series(surveys, "area", keep=tmp_path)
    resumed = ba.index_series(surveys, "area", keep=tmp_path)
    assert done == [1, 2, 3, 3]
    for series in (resumed, ba.load_series(tmp_path)):
        pd.testing.assert_frame_equal(series.summary(True), whole.summary(True), check_exact=True)
        assert series.notes == whole.notes


def test_a_kept_index_is_never_taken_for_other_data_or_options(surveys, tmp_path):
    survey = surveys[0]
    ba.index_series(survey, "area", keep=tmp_path)
    for other, options in [
        (survey, {"key": "area", "seed": 1}),
        (survey, {"key": ba.AreaKey("pooled")}),
        (replace(survey, cpue=2 * survey.cpue), {"key": "area"}),
    ]:
        with pytest.raises(ba.InputError, match="other data, options"):
            ba.index_series(other, keep=tmp_path, **options)
    [path] = tmp_path.iterdir()
    path.write_text(path.read_text().replace('"all"', '"ali"', 1))
    with pytest.raises(ba.InputError, match="damaged"):
        ba.load_series(tmp_path)


def test_a_survey_that_fails_is_reported_and_the_others_are_delivered(surveys):
    unaged = replace(surveys[1], _fish=surveys[1].fish[:0])
    with pytest.warns(ba.BayesalkWarning, match="cod 2 Q1 failed"):
        series = ba.index_series([surveys[0], unaged, surveys[2]], "area")
    assert list(series.failures) == ["cod 2 Q1"]
    assert series.summary()["year"].unique().tolist() == [1, 3]


def test_a_series_of_format_1_opens():
    folder = Path(__file__).parents[1] / "data" / "series-format-1"
    series = ba.load_series(folder)
    expected = pd.read_csv(folder / "summary.csv", dtype={"area": str, "age": str})
    pd.testing.assert_frame_equal(series.summary(True), expected, check_dtype=False)
    variances = series.covariance().query("age == other_age")["covariance"]
    np.testing.assert_allclose(variances, series.summary()["se"] ** 2)


@pytest.mark.parametrize(
    ("options", "unlike"),
    [
        ({"key": "haul", "bootstrap": "stratified"}, "key and bootstrap and interval"),
        ({"interval": "log-t"}, "interval"),
        ({"ages": (1, 4)}, "ages"),
        ({"by_sex": True}, "sexes or regions"),
        ({"quantity": "biomass", "weight": (1e-5, 3)}, "quantity"),
        ({"per": "km2"}, "quantity"),
    ],
)
def test_a_kept_series_takes_no_year_that_is_made_otherwise(surveys, tmp_path, options, unlike):
    alike = {"key": "area", "replicates": 40, "keep": tmp_path}
    ba.index_series(surveys[0], **alike)
    with pytest.raises(ba.InputError, match=f"cod 1 Q1 made with another {unlike} than cod 2 Q1"):
        ba.index_series(surveys[1], **alike | options)
    assert len(ba.load_series(tmp_path).records) == 1


def test_years_that_were_indexed_in_different_ways_are_no_series(surveys, tmp_path):
    ba.index_series(surveys[0], "area", keep=tmp_path)
    ba.index_series(surveys[1], "haul", bootstrap="stratified").records[0].save(tmp_path)
    with pytest.warns(ba.BayesalkWarning, match="1 Q1 and cod 2 Q1 differ in their key and boot"):
        ba.load_series(tmp_path)
    other = replace(surveys[1], design=SMALL_DESIGN.replace(haul_validity=("V", "A")))
    with pytest.warns(ba.BayesalkWarning, match="differ in their design,"):
        ba.index_series([surveys[0], other], "area")


def test_an_edit_to_the_outline_of_the_sea_makes_a_new_request(surveys, tmp_path):
    sea, requests = tmp_path / "sea.json", set()
    spec = ba.load_spec("spde").replace(field={"sea": str(sea)})
    job = Job(KeyRecipe.of("model", spec, None, 0), "rescaled", 0, None, False)
    for text in ("one", "another", "one"):
        sea.write_text(text)
        requests.add(job.request(surveys[0]))
    assert len(requests) == 2


@pytest.mark.parametrize("other", [(2e-5, 3), None])
def test_a_kept_series_has_one_weight(surveys, tmp_path, other):
    options = {"key": "area", "quantity": "biomass", "replicates": 0, "keep": tmp_path}
    ba.index_series(surveys[0], weight=(1e-5, 3), **options)
    with pytest.raises(ba.InputError, match="holds cod 1 Q1 made with another weight than cod 2"):
        ba.index_series(surveys[1], weight=other, **options)
    ba.index_series(surveys[1], weight=(1e-5, 3.0), **options)
    assert ba.load_series(tmp_path).summary()["year"].unique().tolist() == [1, 2]


def test_years_may_have_fits_of_their_own_but_of_one_model(surveys, tmp_path):
    options = {"replicates": 0, "keep": tmp_path}
    for survey in surveys[:2]:
        ba.index_series(survey, ba.ALKModel(survey, "length").fit(), **options)
    with pytest.raises(ba.InputError, match="another model of the key than cod 3 Q1"):
        ba.index_series(surveys[2], ba.ALKModel(surveys[2]).fit(), **options)


def test_a_fit_of_weight_is_known_by_its_draws_unless_it_is_the_surveys_own(surveys, tmp_path):
    def made_with(survey, fit):
        job = Job(KeyRecipe.of("area", None, None, 0), quantity=Quantity("biomass", weight=fit))
        return job.made_with(survey)["weight"]

    first, second = (ba.WeightModel(survey).fit() for survey in surveys[:2])
    first.save(tmp_path / "weight.nc")
    assert made_with(surveys[0], first) == made_with(surveys[1], second)
    assert made_with(surveys[2], first) != made_with(surveys[2], second)
    assert made_with(surveys[2], first) == made_with(
        surveys[1], ba.load_fit(tmp_path / "weight.nc")
    )

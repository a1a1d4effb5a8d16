"""What every index answers, and the faults that it must not hide."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import (
    ABSENT_AGE,
    FEW_HAULS,
    SMALL_DESIGN,
    SkewedKey,
    allow_warnings,
    expect_warnings,
    with_hauls,
)

import bayesalk as ba
from bayesalk._utils.notes import of_kind

REGIONS = {
    "two": list(SMALL_DESIGN.strata["2"].substrata),
    "west": ["44E6-E9", "45E6-E9", "43E8-E9"],
}
PLAIN = ba.load_catch_spec().replace(field=None, yearly_field=None, covariates={}, catchability={})
POOLED = "Age 2 stands for 2 and younger"


@pytest.fixture(scope="module")
def surveys():
    return [ba.simulate_survey(design=SMALL_DESIGN, year=2000 + n, seed=n).survey for n in range(2)]


@pytest.fixture(scope="module")
@allow_warnings(FEW_HAULS)
def results(surveys):
    options = {"ages": (1, 3), "replicates": 200}
    fit = ba.CatchModel(surveys, PLAIN, key="area", ages=(1, 3)).fit(integrate=False)
    return {
        "one": ba.abundance_index(surveys[0], "area", **options),
        "parts": ba.abundance_index(surveys[0], "area", regions=REGIONS, **options),
        "series": ba.index_series(surveys, "area", regions=REGIONS, workers=1, **options),
        "model": fit.index(regions=REGIONS),
    }


@pytest.mark.parametrize("kind", ["one", "parts", "series", "model"])
def test_every_index_answers_the_same_calls_in_the_same_shapes(results, kind, tmp_path):
    index = ba.Index.of(results[kind])
    first, summary = ["species", "year", "quarter", *["region"] * (kind != "one")], index.summary()
    errors = ["se", "lower", "upper"]
    assert list(summary) == [*first, "area", "age", "index", *errors]
    assert list(results[kind].total()) == [*first, "total", *errors]
    assert list(results[kind].composition()) == [
        *first,
        "age",
        "proportion",
        *errors,
        "sample_size",
    ]
    assert index.draws.dims == ("draw", "year", *first[3:], "age")
    assert index.covariance().index.names == [*first, "age"]
    np.testing.assert_allclose(np.diag(index.covariance()), summary["se"] ** 2)
    np.testing.assert_allclose(np.diag(index.covariance(log=True)), index.errors()["log_se"] ** 2)
    np.testing.assert_allclose(index.draws.std("draw").values.ravel(), summary["se"], rtol=0.1)
    np.testing.assert_allclose(
        index.total()["se"], index.draws.sum("age").std("draw").values.ravel(), rtol=0.1
    )
    assert {note.kind for note in index.notes} == {"remark"}
    assert "Monte Carlo error" in set(results[kind].check().summary()["check"])
    assert set(results[kind].part(ages=(2, 3)).summary()["age"]) == {"2", "3+"}
    ba.write_fleets(results[kind], tmp_path / "survey.dat", ages=(1, 2))
    fleet = ba.read_fleets(tmp_path / "survey.dat")[0]
    own = next(iter(index.part(ages=(1, 2)).split().values()))
    assert not fleet.plus_group
    np.testing.assert_allclose(fleet.index.to_numpy().ravel(), own.summary()["index"])
    np.testing.assert_allclose(
        fleet.covariance.diagonal(0, 1, 2).ravel() ** 0.5, own.errors()["log_se"]
    )


def test_the_years_of_a_series_are_independent_though_they_share_a_seed(surveys):
    twins = [surveys[0], ba.simulate_survey(design=SMALL_DESIGN, year=2001, seed=0).survey]
    with allow_warnings(FEW_HAULS):
        draws = ba.index_series(twins, "area", ages=(1, 2), replicates=400, workers=1).draws
    assert abs(np.corrcoef(draws.sel(age="1").T)[0, 1]) < 3 / 400**0.5


def test_the_sample_size_of_fish_drawn_at_random_is_their_number(results):
    own = results["one"].estimates
    share = own.rows()["index"] / own.rows()["index"].sum()
    counts = np.random.default_rng(0).multinomial(300, share, 4000)
    composition = ba.Index(replace(own, draws=counts.astype(float))).composition()
    np.testing.assert_allclose(composition["sample_size"], 300, rtol=0.06)
    np.testing.assert_allclose(composition["se"] ** 2, share * (1 - share) / 300, rtol=0.08)


def test_a_model_has_the_design_based_index_of_its_regions(results):
    by_design, expected = results["model"].design_based(), results["series"].summary()
    pd.testing.assert_frame_equal(by_design.iloc[:, :7], expected.iloc[:, :7], check_dtype=False)
    np.testing.assert_allclose(by_design["se"], expected["se"], rtol=0.2)
    assert results["model"].consistency()["region"].unique().tolist() == list(REGIONS)


@pytest.mark.parametrize("seed", [0, 1])
@allow_warnings(FEW_HAULS)
def test_the_log_error_is_the_textbook_one_and_the_log_sd_of_a_skewed_key(surveys, seed):
    survey = with_hauls(surveys[0], surveys[0].hauls.duplicated("substratum", keep=False))
    result = ba.abundance_index(survey, SkewedKey(2), ages=(1, 2), replicates=40, seed=seed)
    hauls = ba.catch_at_age(survey, "area", ages=(1, 2))
    by_rectangle = hauls.groupby(["stratum", "substratum"])["age1"].agg(["mean", "sem"])
    stratum = by_rectangle.index.get_level_values("stratum")
    weight = stratum.map(SMALL_DESIGN.km2) / stratum.map(stratum.value_counts())
    variance = (weight**2 @ by_rectangle["sem"] ** 2) / (weight @ by_rectangle["mean"]) ** 2
    exact = ba.abundance_index(survey, SkewedKey(0), ages=(1, 2), replicates=40, seed=seed)
    assert exact.errors()["log_se"][0] == pytest.approx(variance**0.5)
    assert result.errors()["log_se"][0] == pytest.approx((variance + 4) ** 0.5, rel=0.005)


@pytest.mark.parametrize("interval", ["pooled", "log-t", "percentile", "bias-corrected"])
@allow_warnings(FEW_HAULS)
def test_no_estimate_lies_outside_its_interval(surveys, interval):
    result = ba.abundance_index(surveys[0], SkewedKey(8), replicates=40, interval=interval)
    summary = result.summary(by_area=True)
    assert summary["index"].between(summary["lower"], summary["upper"]).all()


@pytest.mark.parametrize(
    "route",
    [
        lambda surveys: ba.abundance_index(surveys[0], "haul", ages=(2, 4), replicates=0),
        lambda surveys: ba.index_series(surveys, "area", ages=(2, 4), replicates=0, workers=1),
        lambda surveys: (
            ba.CatchModel(surveys, PLAIN, key="area", ages=(2, 3), response="age2")
            .fit(integrate=False, draws=25)
            .index()
        ),
    ],
)
def test_every_route_and_its_export_says_when_it_pools_younger_fish(surveys, route, tmp_path):
    with expect_warnings(POOLED, allow="importance|effective"):
        index = route(surveys)
    assert POOLED in of_kind(ba.Index.of(index).notes, "pooled ages")[0]
    assert POOLED in repr(index)
    with expect_warnings("exported age 2 holds younger fish", allow="FAILED"):
        ba.write_fleets(index, tmp_path / "survey.dat")


def test_weights_leave_out_an_age_and_tell_of_a_pooled_one(surveys, tmp_path):
    options = {"replicates": 0, "weight": (1e-5, 3)}
    result = ba.abundance_index(surveys[0], "area", ages=(1, 4), **options)
    ba.write_weights(result, tmp_path / "sw.dat", ages=(2, 4))
    written = np.loadtxt(tmp_path / "sw.dat", skiprows=5)
    np.testing.assert_allclose(written, result.mean_weight()["estimate"][1:])
    with expect_warnings(POOLED, "exported age 2 holds younger"):
        pooled = ba.abundance_index(surveys[0], "area", ages=(2, 4), **options)
        ba.write_weights(pooled, tmp_path / "sw.dat")
    for ages, words in {(0, 4): "has the ages 1, 2", (3, 2): "the first and the last"}.items():
        with pytest.raises(ba.InputError, match=words):
            ba.write_weights(result, tmp_path / "sw.dat", ages=ages)


def test_a_model_key_gives_no_fish_to_a_youngest_age_that_none_had(surveys):
    with expect_warnings(ABSENT_AGE, allow=FEW_HAULS):
        own, wider = (
            ba.index_series(surveys[0], spec="length", ages=ages, replicates=40).summary()
            for ages in [(1, 3), (0, 3)]
        )
    np.testing.assert_allclose(wider["index"], [0, *own["index"]])


def test_unfished_rectangles_are_counted_and_named(surveys):
    hauls, lost = surveys[0].hauls, list(SMALL_DESIGN.strata["3"].substrata[:12])
    survey = with_hauls(surveys[0], ~hauls["substratum"].isin(lost))
    result = ba.abundance_index(survey, "area", replicates=0)
    km2 = SMALL_DESIGN.km2
    share = km2["3"] * 12 / len(SMALL_DESIGN.strata["3"].substrata) / sum(km2.values())
    assert f"{1 - share:.0%} of its area fished, in 48 of 60 rectangles" in result.method
    [failed] = result.check().failed
    assert failed.check == "coverage"
    assert ", ".join(sorted(lost)) in failed.message


@pytest.mark.parametrize("function", [ba.abundance_index, ba.index_series, ba.effort_study])
def test_ten_million_replicates_are_refused(surveys, function):
    with pytest.raises(ba.InputError, match="the limit is 100,000"):
        function(surveys[0], "area", replicates=10_000_000)

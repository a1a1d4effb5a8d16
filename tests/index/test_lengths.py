"""The index by length, and the input sample size of a composition."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import hmean
from support import FEW_HAULS, LINE_SPEC, allow_warnings, expect_warnings

import bayesalk as ba

close = np.testing.assert_allclose


def plain_survey(hauls, catch, ages=None, **settings):
    hauls = hauls.assign(year=2019, stratum="S", lat=70, lon=np.linspace(20, 25, len(hauls)))
    strata = pd.DataFrame({"stratum": ["S"], "area_km2": 1000})
    tables = {"hauls": hauls, "lengths": catch, "strata": strata}
    return ba.read_survey(tables | ({} if ages is None else {"ages": ages}), tables=settings)


@pytest.fixture(scope="module")
def unaged():
    """Per km, haul A has 8 fish of 10 cm and 4 of 20 cm, and B has 2 of 20 cm and 1 of 30 cm."""
    catch = pd.DataFrame({"haul": [*"AABB"], "length": [10, 20, 20, 30], "count": [8, 4, 4, 2]})
    hauls = pd.DataFrame({"haul": [*"AB"], "effort": [1, 2]})
    return plain_survey(hauls, catch, effort_unit="km", catch_class_width=5)


def test_a_worked_example_without_ages(unaged):
    index = ba.length_index(unaged, [20, 30], replicates=2000)
    assert index.summary()["length"].tolist() == ["<20", "20-30", "30+"]
    close(index.summary()["index"], [4, 3, 0.5])
    close(index.errors()["log_se"], [1, 1 / 3, 1])
    close(index.composition()["proportion"], np.array([4, 3, 0.5]) / 7.5)
    # The hauls have 12 and 3 fish, and the errors of the groups partly cancel.
    close(index.total()[["total", "se"]], [[7.5, 4.5]], rtol=0.01)
    close(index.part(lengths=(None, 20)).total()["total"], 4)
    assert index.draws.dims == ("draw", "year", "length")
    assert "20-30" in repr(index)
    kg = ba.length_index(unaged, [20], quantity="biomass", weight=(1e-5, 3), replicates=0)
    medium, large = (1e-5 * ((low + 5) ** 4 - low**4) / 20 for low in (20, 30))
    close(kg.part(lengths=(20, None)).summary()["index"], 3 * medium + 0.5 * large)


def test_a_survey_with_no_catch_has_an_index_of_0_and_no_composition(survey):
    with expect_warnings("Nothing was caught"):
        index = ba.length_index(replace(survey, cpue=0 * survey.cpue), [30], by_sex=True)
    assert not index.summary()["index"].any()
    assert index.sample_sizes()["sample_size"].isna().all()


def test_what_an_index_by_length_cannot_do_is_refused(unaged):
    index = ba.length_index(unaged, [20], replicates=40)
    with expect_warnings("measured in wider classes than the bins at 22 cm"):
        ba.length_index(unaged, [20, 22, 30], replicates=0)
    for call, message in {
        lambda: ba.length_index(unaged, [22.5]): "start it at 22 or 23",
        lambda: ba.length_index(unaged, [30, 20]): "rising lower edges",
        lambda: ba.length_index(unaged, 5): "rising lower edges",
        lambda: ba.length_index(unaged, [20], ages=(1, 3)): "No survey has aged fish",
        lambda: index.part(lengths=(25, None)): "two of the edges 20",
        lambda: index.part(ages=(1, 2)): "not by length",
        lambda: ba.write_fleets(index, "survey.dat"): "not by length",
        index.consistency: "not by length",
        index.mean_weight: "no mean at age",
        index.age_at_length: "with ages=",
    }.items():
        with pytest.raises(ba.InputError, match=message):
            call()


def test_lengths_and_ages_have_one_total_and_one_bootstrap(survey):
    names = sorted(survey.hauls["substratum"].unique())
    options = {"replicates": 100, "regions": {"south": names[:30], "north": names[30:]}}
    with allow_warnings(FEW_HAULS, "No fish was found"):
        ages = ba.Index.of(ba.abundance_index(survey, "area", **options))
    lengths = ba.length_index(survey, range(10, 80, 10), ages=(1, 4), **options)
    close(lengths.total()["total"], ages.total()["total"])
    fixed = ages.estimates.fixed_key[:, ages.part(region="north").estimates.rows().index]
    north = lengths.part(region="north")
    close(np.sort(north.draws.sum("length").values.ravel()), np.sort(fixed.sum(axis=1)))
    hauls = survey.hauls.index[survey.hauls["substratum"].isin(names[30:])]
    assert north.age_at_length()["count"].sum() == survey.fish["haul"].isin(hauls).sum()


def test_the_errors_of_sex_and_weight_are_carried_and_years_are_independent(survey):
    both = [survey, replace(survey, year=survey.year + 1)]
    pooled = ba.length_index(both, [30], replicates=200)
    assert not pooled.covariance().to_numpy()[:2, 2:].any()
    assert abs(np.corrcoef(pooled.draws.sum("length").T)[0, 1]) < 0.25
    assert np.isinf(pooled.sample_sizes()["key_alone"]).all()
    sexed = ba.length_index(survey, [30], by_sex=True, replicates=200)
    close(
        sexed.summary().groupby("length", sort=False)["index"].sum(), pooled.summary()["index"][:2]
    )
    assert (sexed.errors()["key_share"] > 0.001).all()
    kg = ba.length_index(survey, [30], quantity="biomass", replicates=200)
    at_age = ba.abundance_index(survey, "area", quantity="biomass", replicates=0)
    close(kg.total()["total"], at_age.summary()["index"].sum(), rtol=0.02)
    assert (kg.errors()["key_share"] > 0).all()


@pytest.fixture(scope="module")
def random_fish():
    """Ten surveys of 200 hauls, each with 10 fish that were drawn at random.

    One survey estimates its own sample size only to about 9%.
    """
    rng, made = np.random.default_rng(0), []
    for _ in range(10):
        age = rng.choice([1, 2, 3], 2000, p=[0.5, 0.3, 0.2])
        length = np.round(rng.normal(20 + 4 * age, 3)).clip(20, 35)
        fish = pd.DataFrame({"haul": np.arange(2000) % 200, "length": length, "age": age})
        catch = fish.groupby(["haul", "length"]).size().reset_index(name="count")
        made.append(plain_survey(pd.DataFrame({"haul": range(200), "effort": 1}), catch, fish))
    return made


@pytest.mark.parametrize(
    "index_of",
    [
        lambda survey: ba.abundance_index(survey, "area", ages=(1, 3), replicates=400),
        lambda survey: ba.abundance_index(survey, ba.ALKModel(survey, LINE_SPEC, (1, 3)).fit()),
        lambda survey: ba.length_index(survey, [24, 28, 32], replicates=400),
    ],
    ids=["area key", "model key", "lengths"],
)
def test_fish_drawn_at_random_have_their_number_as_the_sample_size(random_fish, index_of):
    sizes = [index_of(survey).composition()["sample_size"][0] for survey in random_fish]
    close(hmean(sizes), 2000, rtol=0.1)


def test_hauls_and_key_cost_what_double_sampling_says(random_fish, tmp_path):
    """The variance between lengths is over the measured fish, and that within over the aged."""
    fish = pd.concat([survey.fish for survey in random_fish], ignore_index=True)
    ages = pd.get_dummies(fish["age"]).astype(float)
    whole, between = ages.var().sum(), ages.groupby(fish["length"]).transform("mean").var().sum()
    hauls, key = between / 2000, (whole - between) / 600
    surveys = [
        replace(survey.with_fish(survey.fish.sample(600, random_state=year)), year=year)
        for year, survey in enumerate(random_fish, 2001)
    ]
    ba.index_series(surveys, "area", ages=(1, 3), replicates=400, keep=tmp_path, workers=1)
    sizes = ba.load_series(tmp_path).sample_sizes().loc[:, "sample_size":]
    expected = [whole / (hauls + key), whole / hauls, whole / key, key / (hauls + key)]
    close(hmean(sizes), expected, rtol=0.1)

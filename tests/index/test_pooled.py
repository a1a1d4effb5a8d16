"""The default interval, and the note on a haul that dominates."""

import numpy as np
import pytest
from scipy import stats
from support import ABSENT_AGE, FEW_HAULS, allow_warnings, ca, expect_warnings, hh, hl, survey_of

import bayesalk as ba
from bayesalk.index.pooled import pooled_interval, pooled_variance
from bayesalk.index.weights import HaulWeights

RECTANGLES = ["41F0", "41F1", "41F2", "42F0", "42F1", "42F2"]


def survey_with(catches):
    """Hauls of one hour in area 2, whose fish are all of age 2."""
    pairs = [(place, n) for place, counts in zip(RECTANGLES, catches, strict=False) for n in counts]
    rows = [row for k, (place, n) in enumerate(pairs) for row in (hh(k, place), hl(k, 30, n))]
    return survey_of(*rows, ca(0, count=2))


def one_area(rectangles, hauls):
    substratum = np.repeat(np.arange(rectangles), hauls)
    weight, position = np.full(len(substratum), 1 / len(substratum)), np.zeros((len(substratum), 2))
    return HaulWeights(weight, 0 * substratum, substratum, ["a"], np.ones(1), 1.0, position)


def lognormal(mean, variance):
    distribution = stats.lognorm(
        np.sqrt(np.log(1 + variance / mean**2)), scale=mean**2 / np.sqrt(variance + mean**2)
    )
    np.testing.assert_allclose(distribution.stats(), [mean, variance])
    return distribution


@expect_warnings(ABSENT_AGE, allow=FEW_HAULS)
def test_a_worked_example():
    # The rectangles add 2 and 6 to the index, with variances of 1 and 4.
    table = ba.abundance_index(survey_with([[2, 6], [8, 16]]), "area", ages=(2, 3)).summary()
    squared_cv, trust = (1 / 2 + 4 / 6) / 8, 1 / (1 + 8**2 / (2**2 + 6**2))
    variance = trust * 5 + (1 - trust) * squared_cv * (2**2 + 6**2)
    # The largest haul adds 16 / 4.
    expected = lognormal(8, variance).ppf(0.025), lognormal(8 + 4, variance + 4**2).ppf(0.975)
    assert table.loc[0, ["lower", "upper"]].tolist() == pytest.approx(expected)
    # No fish in four hours: close to the exact limit for a Poisson count of 0.
    assert table.loc[1, "lower"] == 0
    assert table.loc[1, "upper"] == pytest.approx(stats.gamma(1).ppf(0.975) / 4, rel=0.02)


@pytest.mark.parametrize("hauls", [2, 5])
def test_the_pooled_variance_is_that_of_gamma_catches(hauls):
    rng, design = np.random.default_rng(0), one_area(100, hauls)
    mean = np.linspace(1, 20, 100)[design.substratum]
    cpue = rng.gamma(2, mean[:, None] / 2, (len(mean), 2000))
    pooled, plain = pooled_variance(design, cpue)[0], design.group_variances(cpue).sum(axis=0)
    assert pooled.mean() == pytest.approx(design.weight**2 @ mean**2 / 2, rel=0.02)
    assert pooled.std() < 0.9 * plain.std()


def test_skewed_catches_are_covered_without_absurd_limits():
    rng, design = np.random.default_rng(0), one_area(150, 2)
    mean = rng.lognormal(3, 1.5, 150)[design.substratum]
    cpue = rng.poisson(mean[:, None] * rng.lognormal(-0.72, 1.2, (300, 2000))).astype(float)
    lower, upper = (limit[0] for limit in pooled_interval(design, cpue, np.ones(300)))
    assert 0.94 < np.mean((lower < mean.mean()) & (mean.mean() < upper)) < 0.99
    assert (upper < 6 * cpue.mean(axis=0)).all()


@allow_warnings("replicates do not vary")
def test_with_equal_catches_the_interval_is_that_of_the_key():
    pooled = [ca(-9, 30, age, n, AreaType=2, AreaCode=2) for age, n in {1: 30, 2: 70}.items()]
    survey = survey_of(*(row for k in range(200) for row in (hh(k), hl(k, 30, 10))), *pooled)
    row = ba.abundance_index(survey, "area", ages=(1, 2), replicates=4000).summary().loc[0]
    binomial = lognormal(3, 100 * 0.3 * 0.7 / 100).ppf([0.025, 0.975])
    assert [row["lower"], row["upper"]] == pytest.approx(binomial, rel=0.015)


@pytest.mark.parametrize(
    ("first", "note"),
    [
        ([100, 8], "{} in 41F0 gives much of the index: 78% at age 2. Without it, the index is "
         "3.000 in place of 10.67."),
        ([10, 10, 10, 10], "Rectangle 41F0 gives much of the index: 50% at age 2. Without it, the "
         "index is 2.000 in place of 3.333."),
        ([3, 2], None),
    ],
)  # fmt: skip
@expect_warnings(ABSENT_AGE)
def test_what_dominates_is_named_with_the_index_without_it(first, note):
    survey = survey_with([first, *[[1, 3]] * 5])
    notes = ba.abundance_index(survey, "area", ages=(2, 3), replicates=0).notes
    expected = [note.format(f"Haul {survey.hauls.index[0]}")] if note else []
    assert [each for each in notes if "gives much" in each] == expected


def test_a_printed_series_shows_its_intervals(survey):
    series = ba.index_series(survey, "area")
    lower, upper = series.summary().loc[2, ["lower", "upper"]]
    assert f"({lower:#.3g}, {upper:#.3g})" in repr(series)
    assert "pooled 95% interval" in repr(series)


def test_years_with_different_intervals_are_no_series(survey, tmp_path):
    other = ba.simulate_survey(design=survey.design, year=2001, seed=1).survey
    ba.index_series(survey, "area", interval="log-t", keep=tmp_path)
    ba.index_series(other, "area").records[0].save(tmp_path)
    with expect_warnings("differ in their interval"):
        ba.load_series(tmp_path)

from dataclasses import replace

import numpy as np
import pytest
from support import ca, hh, hl, survey_of

import bayesalk as ba
from bayesalk.index.weights import HaulWeights
from bayesalk.series.catch_at_age import key_errors


def test_catch_at_age_worked_by_hand():
    survey = survey_of(
        hh(1, HaulDur=30), hh(2), hl(1, 30, 8), ca(1, 30, age=1, count=1), ca(1, 30, age=2, count=3)
    )
    table = ba.catch_at_age(survey, key="area", ages=(1, 2))
    np.testing.assert_allclose(table[["age1", "age2"]], [[4, 12], [0, 0]])
    assert list(table["year"]) == [2015, 2015]
    assert set(survey.hauls) < set(table)


@pytest.mark.parametrize("name", ["area", "haul", "fit"])
def test_its_weighted_mean_is_the_index(survey, fit, name):
    key = fit if name == "fit" else name
    at_age = ba.catch_at_age(survey, key=key).filter(regex=r"^age\d")
    index = ba.abundance_index(survey, key, replicates=0).summary()["index"]
    np.testing.assert_allclose(HaulWeights.of(survey).weight @ at_age, index)


def test_the_keys_error_moves_fish_between_ages_and_keeps_the_total(survey, fit):
    for key in (ba.AreaKey(), fit):
        errors = key_errors(key.apply(survey), 30, np.random.default_rng(0))
        assert errors.std(axis=0).max(axis=0).all()
        np.testing.assert_allclose(errors.sum(axis=2), 0, atol=1e-8)


def test_two_species_are_refused(survey):
    with pytest.raises(ba.InputError, match="one species at a time"):
        ba.catch_at_age([survey, replace(survey, species="haddock")], key="area")

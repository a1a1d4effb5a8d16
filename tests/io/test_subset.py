import numpy as np
import pandas as pd
import pytest
from support import assert_same_survey, ca, hh, hl, survey_of

import bayesalk as ba

NORWAY = [hh(1), hl(1, 30, 4, Sex="F"), ca(1), hh(3, "42F2"), hl(3, 40, 2, Sex="M"), ca(3, 40, 3)]
SCO = {"Country": "SCO"}
SCOTLAND = [
    *(hh(2, **SCO), hl(2, 35, 9, Sex="M", **SCO), ca(2, 35, 4, **SCO)),
    ca(2, 35, -9, Sex="F", **SCO),
    *(hh(4, HaulVal="I", **SCO), ca(4, 30, 5, **SCO)),
]


@pytest.fixture(scope="module")
def both():
    return survey_of(*SCOTLAND, *NORWAY)


def test_a_subset_is_the_survey_of_a_file_without_those_hauls(both):
    lost = "SCO"  # noqa: F841
    subset, expected = both.subset("country != @lost"), survey_of(*NORWAY)
    assert_same_survey(subset, expected)
    assert len(both.specimens) == 5
    assert len(subset.specimens) == 2
    np.testing.assert_array_equal(subset.cpue_by_sex["M"], expected.cpue_by_sex["M"])
    assert "Left out 1 haul: the subset is of country != @lost." in subset.messages
    assert "Left out 2 aged fish: the subset is of country != @lost." in subset.messages


def test_a_mask_goes_by_name_and_tells_of_the_fish_that_it_does_not_cover(both):
    mask = both.hauls["country"] != "SCO"
    for given in (mask[::-1], mask.to_numpy(), list(mask)):
        subset = both.subset(given)
        assert set(subset.hauls["country"]) == {"NOR"}
        assert "The subset keeps 1 aged fish from outside the index." in subset.notes
    assert len(both.subset(both.all_hauls["country"] != "SCO").fish) == 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("country != SCO", "Put text in quotes"),
        ("lat", "True or False"),
        ("lat > 90", "keeps no haul"),
        ([True], "True or False"),
        ([0, 1, 2], "True or False"),
        (pd.Series(True, list("abc")), "True or False"),
        (None, "True or False"),
    ],
)
def test_a_bad_subset_is_refused(both, given, message):
    with pytest.raises(ba.InputError, match=message):
        both.subset(given)

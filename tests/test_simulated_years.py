import numpy as np
import pandas as pd
import pytest
from support import SMALL_DESIGN

import bayesalk as ba

CALM = ba.Scenario(patchiness=0.2, school_sd=0.1)


@pytest.fixture(scope="module")
def simulated():
    return ba.simulate_surveys(3, CALM, design=SMALL_DESIGN)


def test_the_index_estimates_the_truth_and_says_that_it_is_simulated(simulated, tmp_path):
    series = ba.index_series(simulated.surveys, "area", replicates=0)
    index = series.summary().pivot(index="year", columns="age", values="index")
    np.testing.assert_allclose(index.sum(axis=1), simulated.truth.sum(axis=1), rtol=0.1)
    assert list(index) == list(simulated.truth)
    ba.write_fleets(series, tmp_path / "survey.dat")
    assert "simulated cod" in str(series)
    assert "simulated cod" in (tmp_path / "survey.dat").read_text()


def test_a_year_class_keeps_its_strength(simulated):
    truth = simulated.truth.to_numpy()[:, :5]
    first, second = truth[1:, 1:] / truth[:-1, :-1]
    np.testing.assert_allclose(first, second)
    assert len(set(truth[:, 0])) == 3


def test_a_longer_series_starts_as_a_shorter_one(simulated):
    shorter = ba.simulate_surveys(1, CALM, design=SMALL_DESIGN)
    pd.testing.assert_frame_equal(shorter.surveys[0].fish, simulated.surveys[0].fish)


def test_no_years_are_refused():
    with pytest.raises(ba.InputError, match="years is 0"):
        ba.simulate_surveys(0)

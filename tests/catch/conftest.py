import pytest
from catches import FAR_OUT, SMALL, SURVEY_SPEC
from support import SMALL_DESIGN, expect_warnings

import bayesalk as ba


@pytest.fixture(scope="session")
def series():
    return ba.simulate_series(years=5, hauls=128, ages=2, seed=1)


@pytest.fixture(scope="session")
def catch_fit(series):
    with expect_warnings(FAR_OUT):
        return ba.CatchModel(series.hauls, SMALL, response=["age1", "age2"]).fit(integrate=False)


@pytest.fixture(scope="session")
def simulations():
    return [ba.simulate_survey(design=SMALL_DESIGN, year=2000 + n, seed=n) for n in range(4)]


@pytest.fixture(scope="session")
def survey_fit(simulations):
    surveys = [each.survey for each in simulations]
    return ba.CatchModel(surveys, SURVEY_SPEC, key="area", ages=(1, 3)).fit(integrate=False)

import pytest
from catches import FAR_OUT
from support import allow_warnings

import bayesalk as ba


@pytest.fixture(scope="session")
def hauls():
    return ba.simulate_series(years=3, hauls=60, ages=2, seed=1).hauls


@pytest.fixture(scope="session")
@allow_warnings(FAR_OUT)
def rivals(hauls):
    def fitted(terms, family):
        model = ba.CatchModel(hauls, formula=f"age1 ~ 0 + C(year){terms}", family=family)
        return model.fit(draws=100)

    return {
        "tweedie": fitted("", "tweedie"),
        "year": fitted("", "delta-gamma"),
        "depth": fitted(" + depth", "delta-gamma"),
    }

"""A structure that the package does not have, from a formula to a saved fit."""

import numpy as np
import pandas as pd
import pytest
from graphs import assert_same_as_graph
from support import allow_warnings

import bayesalk as ba

TREND, COUNTS = "fish ~ trend(year, process='damped')", "negative-binomial"


class DampedTrend(ba.lgm.Process):
    """The steps from year to year are an autoregression."""

    names = ("damped",)

    def __init__(self, term, size):
        super().__init__(term, size)
        self.priors = {f"{term}_damping": ba.lgm.Beta(alpha=4, beta=4)}

    def matrices(self):
        step = np.eye(self.size) - np.eye(self.size, k=-1)
        return [step, np.eye(self.size, k=-1) @ step]

    def weights(self, hyper):
        return [1.0, -hyper[f"{self.term}_damping"]]


@pytest.fixture(scope="module")
def hauls():
    rng, year = np.random.default_rng(0), 2001 + np.arange(240) % 12
    lat, lon = rng.uniform([55, 0], [58, 5], (240, 2)).T
    mean = np.exp(2 + np.sin(year / 2) + np.cos(lon))
    hauls = pd.DataFrame({"year": year, "lat": lat, "lon": lon})
    return hauls.assign(fish=rng.negative_binomial(4, 4 / (4 + mean)))


@allow_warnings("The prior dominates")
def test_it_fits_as_its_graph_does_and_is_saved(hauls, tmp_path):
    model = ba.CatchModel(hauls, formula=f"{TREND} + field()", family=COUNTS, mesh=60)
    assert_same_as_graph(model.definition.parts[0])
    (fit := model.fit()).save(tmp_path / "fit.nc")
    index = fit.index().summary()
    pd.testing.assert_frame_equal(ba.load_fit(tmp_path / "fit.nc").index().summary(), index)
    assert fit.idata["prior_predictive"][model.definition.parts[0].name].min() == 0
    assert np.corrcoef(np.log(index["index"]), np.sin(index["year"] / 2))[0, 1] > 0.97


@pytest.mark.slow
@allow_warnings("The prior dominates")
def test_laplace_agrees_with_nuts(hauls):
    model = ba.CatchModel(hauls, formula=TREND, family=COUNTS)
    by_nuts = model.fit("nuts", chains=2, draws=2000, target_accept=0.99, progress=False)
    near, exact = (np.log(fit.hyperparameters) for fit in (model.fit(), by_nuts))
    assert ((near.mean() - exact.mean()) / exact.std()).abs().max() < 0.25
    np.testing.assert_allclose(near.std(), exact.std(), rtol=0.15)

"""Laplace beside NUTS, for the models other than the key."""

import numpy as np
import pytest
from catches import FAR_OUT
from matplotlib.figure import Figure
from support import SMALL_DESIGN, SMALL_SAMPLE, allow_warnings

import bayesalk as ba

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("rivals")]
SHORT_CHAINS = ("R-hat", "effective sample size")
NUTS = {"chains": 1, "draws": 500, "tune": 100, "progress": False}


def assert_agree(comparison, labels):
    laplace = comparison.summary().query("method == 'laplace'")
    assert laplace["shift"].abs().max() < 0.3
    np.testing.assert_allclose(laplace["sd_ratio"], 1, atol=0.2)
    ax = ba.plots.laplace_against_nuts(comparison, ax=Figure().subplots())
    assert [each.get_text() for each in ax.get_xticklabels()] == labels
    assert ax.lines[1].get_ydata() == pytest.approx(laplace["shift"].iloc[0])


@allow_warnings(FAR_OUT, *SHORT_CHAINS)
def test_a_catch_model_is_compared_by_its_log_index(hauls, rivals):
    def model(**options):
        return ba.CatchModel(hauls, formula="age1 ~ 0 + C(year) + depth", **options)

    laplace, nuts, grid = rivals["depth"], model().fit("nuts", **NUTS), hauls[:9].assign(weight=2)
    grid = grid[["lat", "lon", "depth", "weight"]]
    comparison = ba.compare(laplace, nuts, grid)
    assert_agree(comparison, [*map(str, hauls["year"].unique())])
    total = 2 * nuts.predict_draws(grid.assign(year=hauls["year"].min())).sum("row")
    assert comparison.index["mean"][1] == pytest.approx(float(np.log(total).mean()))
    assert "Log index" in repr(ba.compare(laplace, nuts))
    other_prior = model(priors={"shape": ba.lgm.Exponential(mean=3)}).fit(draws=10)
    for other in (rivals["year"], rivals["tweedie"], other_prior):
        with pytest.raises(ba.InputError, match="differ in their model"):
            ba.compare(other, nuts)
    with pytest.raises(ba.InputError, match="The model has no key"):
        ba.plots.laplace_against_nuts(comparison, "key")


@allow_warnings(*SMALL_SAMPLE, *SHORT_CHAINS)
@pytest.mark.parametrize("kind", [ba.WeightModel, ba.MaturityModel])
def test_weight_and_maturity_are_compared_by_their_means_at_age(kind):
    survey = ba.simulate_survey(design=SMALL_DESIGN, seed=1).survey
    model = kind(survey, (1, 3), formula="log(length) + age")
    fits = model.fit(), model.fit("nuts", **NUTS)
    assert_agree(comparison := ba.compare(survey, *fits), ["1", "2", "3+"])
    fish = fits[1].observations
    by_age = fits[1].predict(fish)["estimate"].groupby(fish["age"]).mean()
    np.testing.assert_allclose(comparison.index.query("method == 'nuts'")["mean"], by_age)
    assert ba.compare(*fits).index.equals(comparison.index)
    assert set(ba.prior_sensitivity(fits[0]).shifts["age"]) == {"1", "2", "3+"}

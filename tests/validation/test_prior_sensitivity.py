"""Power-scaling, held to new fits under the scaled priors."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
from support import FEW_HAULS, SMALL_SAMPLE, allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk import lgm

pytestmark = pytest.mark.xdist_group("rivals")


@allow_warnings("prior")
@pytest.mark.parametrize("name", ["year_sd", "intercept"])
def test_the_shift_is_that_of_a_fit_under_the_scaled_prior(hauls, name):
    rows = hauls.groupby("year").head(12).reset_index(drop=True)
    rows = rows.assign(caught=rows["year"] > rows["year"].min())
    rows.loc[::5, "caught"] = ~rows["caught"][::5]

    def fitted(power):
        of_sd, of_level = (power if name.endswith(end) else 1 for end in ("sd", "intercept"))
        level = lgm.Intercept("intercept", lgm.Normal(mean=-1, sd=0.7 / of_level**0.5))
        year = lgm.Factor("year_effect", "year", rows["year"], lgm.Exponential(mean=0.5 / of_sd))
        model = lgm.Model(lgm.Regression(rows, [level, year], lgm.Binomial(rows["caught"])))
        return model.fit(draws=2000)

    def means(fit):
        return fit.predict_draws(rows.drop_duplicates("year")).to_numpy().reshape(-1, 3)

    shifts = ba.prior_sensitivity(fit := fitted(1)).shifts.query("prior == @name")
    for power in (0.5, 2):
        moved = (means(fitted(power)).mean(axis=0) - means(fit).mean(axis=0)) / means(fit).std(0)
        assert np.abs(moved).max() > 0.12
        np.testing.assert_allclose(shifts.query("power == @power")["shift"], moved, atol=0.06)


@allow_warnings("quantile residual")
def test_a_prior_moves_only_its_own_response(hauls):
    model = ba.CatchModel(hauls, formula="~ 0 + C(year)", response=["age1", "age2"])
    shifts = ba.prior_sensitivity(model.fit(draws=50, integrate=False)).shifts
    assert (shifts["prior"].str[:4] == shifts["response"]).all()
    assert shifts["prior"].nunique() == 6


def test_a_flat_prior_moves_nothing_and_arviz_takes_the_draws(rivals):
    sensitivity = ba.prior_sensitivity(rivals["tweedie"])
    table = sensitivity.summary().set_index("prior")
    assert (table["shift"] == 0).tolist() == [False, False, True]
    assert table.index[-1] == "age1_power"
    if hasattr(az, "psense_summary"):
        assert (az.psense_summary(sensitivity.idata)["prior"] < 0.05).tolist() == [True] * 3


def test_a_power_that_few_draws_can_follow_is_warned_of(rivals):
    with expect_warnings("A few draws decide the shifts for .*shape"):
        assert "A few draws" in repr(ba.prior_sensitivity(rivals["year"], power=1000))
    with pytest.raises(ba.InputError, match="changes no prior"):
        ba.prior_sensitivity(rivals["year"], power=1)
    with pytest.raises(ba.InputError, match="refit"):
        ba.prior_sensitivity(rivals["year"].for_refits())


@allow_warnings(*SMALL_SAMPLE, FEW_HAULS, "A few draws")
def test_a_key_s_shift_is_in_the_whole_standard_error_of_its_index(survey, fit):
    sensitivity = ba.prior_sensitivity(fit, survey)
    index, draws = (
        ba.abundance_index(survey, fit).summary(),
        sensitivity.idata["posterior"]["index"],
    )
    weights = np.exp(-fit.hyperparameters["haul_sd"] / fit.definition.priors["haul_sd"].mean)
    moved = np.average(draws.to_numpy().reshape(len(weights), -1), 0, weights) - index["index"]
    found = sensitivity.shifts.query("prior == 'haul_sd' and power == 2")["shift"]
    np.testing.assert_allclose(found, moved / index["se"], atol=1e-8)
    with pytest.raises(ba.InputError, match="Give one Survey"):
        ba.prior_sensitivity(fit, pd.DataFrame())

"""The key's error through the fit, held to models that are made anew of each replicate's catch."""

from dataclasses import replace

import numpy as np
import pytest
from catches import FAR_OUT, PLAIN, SURVEY_SPEC
from support import SkewedKey, allow_warnings

import bayesalk as ba
from bayesalk.catch.key_error import key_factors, refitted
from bayesalk.catch.prediction import Drawn, totals
from bayesalk.inference.laplace import conditional

QUICK = {"draws": 25, "integrate": False}


def at_mode(fit, table, grid):
    """Return the log index at the mode of a new model, with the fit's hyperparameters."""
    drawn, draws = [], fit.posterior.variables
    for part in replace(fit.layout, hauls=table).parts("age3"):
        hyper = np.array([own.unconstrain(draws[k]).mean() for k, own in part.priors.items()])
        mode = conditional(part.target(), hyper).mode
        drawn.append(Drawn(part, part.variables(part.hyperprior.values(hyper[None]), mode[None])))
    return np.log(totals(drawn, grid, grid.years)[0])


def with_error(fit, error):
    catch = fit.hauls.table["age3"]
    return fit.hauls.table.assign(age3=(catch + error).where(catch + error > 1e-5 * catch, 0))


@pytest.mark.parametrize(
    "changes", [{}, {"family": "delta-lognormal"}, {"family": "tweedie"}, {"link": "poisson"}]
)
@allow_warnings(FAR_OUT)
def test_the_index_moves_as_that_of_a_new_model_of_each_replicate(simulations, changes):
    surveys, spec = [each.survey for each in simulations[:2]], SURVEY_SPEC.replace(**changes)
    fit = ba.CatchModel(surveys, spec, key="area", ages=(1, 3), response="age3").fit(**QUICK)
    # With errors this large, hauls gain and lose their catch, and one linear step would not do.
    grid, errors = fit._default_grid, 3 * fit.hauls.key_errors[:5, :, 0].astype(float)
    modes = refitted(fit._drawn["age3"], "age3", errors, None)
    found = np.log(key_factors(fit.hauls, grid, [modes])[..., 0])
    expected = np.array([at_mode(fit, with_error(fit, error), grid) for error in errors])
    found, expected = found - found.mean(axis=0), expected - expected.mean(axis=0)
    assert (found - expected).std() < 0.05 * expected.std()
    assert expected.std() > 0.05


@allow_warnings(FAR_OUT)
def test_a_key_that_the_years_share_ties_years_and_ages(simulations):
    surveys = [each.survey for each in simulations[:2]]
    index = ba.CatchModel(surveys, PLAIN, key=SkewedKey(0.5), ages=(1, 2)).fit(integrate=False)
    covariance = ba.Index.of(index.index()).covariance(log=True).to_numpy()
    np.testing.assert_allclose(covariance[:2, 2:], 0.5**2, rtol=0.2)


def test_keys_of_their_own_leave_the_years_apart_and_trade_fish_between_ages(survey_fit):
    logs = np.log(survey_fit.index()._key_factors[:, :, 0])
    correlation = np.corrcoef(logs.reshape(len(logs), -1).T).reshape(4, 3, 4, 3)
    assert np.abs(correlation[0, :, 1:]).mean() < 0.1
    assert np.diagonal(correlation[:, 1, :, 2]).mean() < -0.2


def test_a_fit_of_an_earlier_format_keeps_its_factors_when_saved_again(request, tmp_path):
    old = ba.load_fit(request.config.rootpath / "tests/released/second/stored/catch-surveys.nc")
    old.save(tmp_path / "again.nc")
    assert len(old.hauls.key_errors)
    assert not old._key_modes
    assert not ba.load_fit(tmp_path / "again.nc")._key_modes

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.spatial.distance import cdist

import bayesalk as ba
from bayesalk import lgm
from bayesalk.spatial.box import Box


def sea(range_km, sd, yearly=True, years=4, hauls=150):
    """Return gamma catches under an exact Matérn field, which is new in each year or lasts."""
    rng, size = np.random.default_rng(0), years * hauls
    table = pd.DataFrame({"lat": rng.uniform(54, 58, size), "lon": rng.uniform(0, 7, size)})
    year, km = np.repeat(np.arange(years), hauls), Box.around(table).km(table)
    far = np.maximum(np.sqrt(8) * cdist(km, km) / range_km, 1e-9)
    same = (year == year[:, None]) | (not yearly)
    root = np.linalg.cholesky(far * special.k1(far) * same + 1e-8 * np.eye(size))
    catch = rng.gamma(3, np.exp(sd * root @ rng.normal(size=size))) * (rng.random(size) < 0.9)
    return table.assign(year=2001 + year, catch=catch)


def fitted(hauls, **options):
    return ba.CatchModel(hauls, response="catch", **options).fit(draws=100, integrate=False)


def test_a_yearly_field_that_its_basis_cannot_hold_fails():
    spec = ba.load_catch_spec("delta-gamma").replace(yearly_field={"basis_functions": 8})
    with pytest.warns(ba.BayesalkWarning, match="raise yearly_field.basis_functions"):
        fit = fitted(sea(100, 1), spec=spec)
    assert ("catch_positive_yearly_field",) in [each.subject for each in fit.check().failed]
    assert "Every check passed" not in repr(fit)


def test_a_range_longer_than_the_sea_does_not_fail():
    fit = fitted(sea(1500, 2, yearly=False))
    assert fit.hyperparameters["catch_positive_field_range_km"].median() > 300
    assert fit.check()


def test_a_mesh_must_be_finer_than_the_range():
    hauls, formula = sea(120, 1, yearly=False), "catch ~ 0 + C(year) + field()"
    with pytest.warns(ba.BayesalkWarning, match="catch_positive: .* use a mesh with sides under"):
        fitted(hauls, formula=formula, mesh=30)
    assert fitted(hauls, formula=formula, mesh=250).check()


def test_a_catch_far_out_is_named_and_fails_only_if_its_year_rests_on_it():
    hauls, formula = sea(100, 0, hauls=500, years=2), "catch ~ 0 + C(year)"
    hauls["haul"] = [f"H{number}" for number in hauls.index]
    hauls.loc[7, "catch"] = 40
    fit = fitted(hauls, formula=formula)
    assert "for H7 of 2001" in fit.remarks[0]
    assert fit.remarks[0] in fit.notes
    hauls.loc[7, "catch"] = 1000
    with pytest.warns(ba.BayesalkWarning, match="H7 of 2001.* rests on catches"):
        fitted(hauls, formula=formula)


def test_a_large_model_does_not_hide_a_part_that_is_far_from_normal():
    # Each of the last levels has one success, which leaves its effect half a wide normal.
    level = np.r_[np.arange(2000), 2000 + np.arange(60)]
    trials = np.where(level < 2000, 400, 1)
    rows, y = pd.DataFrame({"level": level}), np.where(level < 2000, 200, 1)
    terms = [lgm.Intercept("mean", lgm.Normal(mean=0, sd=1), "")]
    terms += [lgm.Factor("effect", "level", level, lgm.Normal(mean=0, sd=8))]
    with pytest.warns(ba.BayesalkWarning, match="the draws miss about"):
        fit = lgm.Model(lgm.Regression(rows, terms, lgm.Binomial(y, trials))).fit(draws=100)
    assert fit.run.error_per_parameter < 0.3

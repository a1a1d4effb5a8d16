"""The terms by which the sexes differ at all ages."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import allow_warnings, tiny, tiny_fish

import bayesalk as ba

LINES = ba.load_spec("sex").replace(spline=None, field=None, haul=None)


def fish_whose_sexes_differ_in_the_north():
    """Two ages. The logit of the younger is 2 higher for females in the north, and equal south."""
    rng = np.random.default_rng(0)
    haul = np.repeat(np.arange(40), 60)
    lat, lon = np.linspace(52, 60, 40)[haul], rng.uniform(0, 6, 40)[haul]
    length, sign = rng.integers(20, 32, len(haul)), rng.choice([0.5, -0.5], len(haul))
    logit = -8 * np.log((length + 0.5) / 26) + sign * 2 * special.expit(2 * (lat - 56))
    age = 2 - (rng.random(len(haul)) < special.expit(logit))
    columns = {"haul": haul, "lat": lat, "lon": lon, "length": length, "age": age}
    return pd.DataFrame(columns).assign(sex=np.where(sign > 0, "F", "M"))


@allow_warnings("The prior dominates", "the basis holds")
def test_the_difference_between_the_sexes_is_found_where_it_is_and_is_saved(tmp_path):
    spec = tiny("sex").replace(spline=None, haul=None)
    fit = ba.ALKModel(fish_whose_sexes_differ_in_the_north(), spec, (1, 2)).fit(draws=200)
    rows = pd.DataFrame({"lat": [53, 53, 59, 59], "lon": 3, "length": 25, "sex": [*"FMFM"]})
    key = np.asarray(fit.predict(rows))
    np.testing.assert_allclose(-np.diff(special.logit(key[:, 0]))[::2], [0, 2], atol=0.5)
    fit.save(tmp_path / "key.nc")
    np.testing.assert_array_equal(ba.load_fit(tmp_path / "key.nc").predict(rows), key)


@pytest.mark.parametrize("codes", [("female", "male"), ("f", "m"), (1, 2)])
def test_other_codes_of_sex_give_the_same_terms(codes):
    def shift(fish):
        definition = ba.ALKModel(fish, LINES).definition
        term = next(term for term in definition.terms if term.name == "sex_shift")
        return term.design(fish.astype({"sex": str})).ravel()

    fish = tiny_fish()
    recoded = fish.assign(sex=fish["sex"].map(dict(zip("FM", codes, strict=True))))
    np.testing.assert_array_equal(shift(recoded), np.where(fish["sex"] == "F", 0.5, -0.5))


def test_three_codes_that_name_no_sex_are_refused():
    with pytest.raises(ba.InputError, match=r"sexes 0, 1, 2\. Write F or M"):
        ba.ALKModel(tiny_fish().assign(sex=lambda fish: fish.index % 3), LINES)

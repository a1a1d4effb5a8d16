"""The readers of the otoliths, in a key over several surveys."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from years import NO_FIELDS, SMALL_COHORT, fish_by_year, fitted, surveys

import bayesalk as ba

SPEC = SMALL_COHORT.replace(
    spline=None, cohorts=None, haul=None, years={"field": None, "slope_field": None}
)
NORTH = pd.DataFrame({"lat": [58.9], "lon": 3.0, "length": 30.0, "year": 2002})
SHIFT = 1.5


@pytest.fixture(scope="module")
def fit():
    """DEN works in the south, and NOR and SCO by turns in the north. SCO reads fish as older."""
    fish, rng = fish_by_year(hauls=40, per_haul=20), np.random.default_rng(1)
    country = np.where(fish["lat"] < 57, "DEN", np.where(fish["haul"] % 2, "NOR", "SCO"))
    logit = -8 * np.log((fish["length"] + 0.5) / 30) - SHIFT * (country == "SCO")
    age = 1 + (rng.logistic(size=len(fish)) > logit)
    return fitted(fish.assign(country=country, age=age), (1, 2), SPEC)


def youngest(key, rows):
    return key.predict(rows)["1"].to_numpy()


def test_a_readers_shift_is_recovered(fit):
    rows = pd.concat([NORTH.assign(country=name) for name in ("NOR", "SCO")], ignore_index=True)
    chance = fit.predict_draws(rows).sel(age="1").to_numpy().reshape(-1, len(rows))
    gap = -np.diff(np.log(chance / (1 - chance)))
    assert gap.std() < SHIFT / 4
    assert abs(gap.mean() - SHIFT) < 3 * gap.std()


@pytest.mark.parametrize("unknown", [{}, {"country": None}])
def test_an_unknown_reader_is_a_mixture_of_those_who_work_nearby(fit, unknown):
    hauls = fit.fish.drop_duplicates("haul")
    east = (hauls["lon"] - 3) * np.cos(np.radians(58))
    nearest = hauls["country"].iloc[np.argsort(np.hypot(hauls["lat"] - 58.9, east))[:20]]
    assert set(nearest) == {"NOR", "SCO"}
    mixture = youngest(fit, NORTH.loc[[0] * 20].assign(country=nearest.to_numpy())).mean()
    assert youngest(fit, NORTH.assign(**unknown)) == pytest.approx(mixture, abs=0.025)
    draws = fit.predict_draws(NORTH.assign(**unknown)).sel(age="1").to_numpy().ravel()
    own = [fit.predict_draws(NORTH.assign(country=name)).sel(age="1") for name in ("NOR", "SCO")]
    assert np.isclose(draws, np.reshape(own, (2, -1))).any(axis=0).all()


def test_a_fitted_haul_keeps_its_own_reader(fit):
    fish = fit.fish[::20]
    placed = fit.definition.placed(fish.drop(columns="country"))
    assert placed["country"].tolist() == fish["country"].tolist()


def test_the_readers_can_be_held_at_their_mean(fit):
    def logits(key, rows):
        chance = key.predict_draws(rows).sel(age="1").to_numpy().reshape(-1, len(rows))
        return np.log(chance / (1 - chance))

    draws, levels = fit.posterior.variables, fit.definition.coordinates
    lasting, in_2002 = draws["country_effect"][:, 0], draws["country_year_effect"][:, 0]
    own = lasting[:, 2] + in_2002[:, list(levels["country_survey"]).index("SCO 2002 Q1")]
    expected = logits(fit, NORTH.assign(country="SCO"))[:, 0] - own
    expected += lasting.mean(axis=1) + in_2002.mean(axis=1)
    np.testing.assert_allclose(logits(fit.at_mean("country"), NORTH)[:, 0], expected)


def test_an_index_uses_each_hauls_reader_and_says_where_it_cannot(fit):
    plain = surveys()[1]
    is_inside = plain.hauls["lat"].between(55, 59) & plain.hauls["lon"].between(0, 6)
    plain = replace(plain, cpue=plain.cpue * is_inside.to_numpy()[:, None])

    def of(name):
        return plain.with_covariates(pd.DataFrame({"country": name}, plain.all_hauls.index))

    norway, scotland, new, unknown = map(fit.apply, (of("NOR"), of("SCO"), of("SWE"), plain))
    assert scotland.cpue[:, 1].sum() > 1.1 * norway.cpue[:, 1].sum()
    assert not any("country" in note for note in norway.notes)
    assert any("no aged fish of the country SWE" in note for note in new.notes)
    assert any("country, which is not given" in note for note in unknown.notes)
    first, second = (fit.at_mean("country").apply(each).draws for each in (of("SCO"), plain))
    np.testing.assert_array_equal(first, second)


def test_aged_fish_that_name_no_reader_have_one_of_their_own():
    fish = fish_by_year()
    model = ba.ALKModel(fish.assign(country=fish["country"].where(fish["year"] > 2001)), NO_FIELDS)
    assert list(model.definition.coordinates["country"]) == ["DEN", "NOR", "SCO", "not given"]
    rows = model.definition.placed(NORTH.assign(haul="", country=np.nan))
    assert rows["country"].tolist() == ["not given"]


def test_the_readers_terms_are_left_out_where_they_cannot_or_need_not_be_fitted():
    fish, covariate = fish_by_year(), {"country": {"effect": "factor"}}
    models = [
        ba.ALKModel(fish, NO_FIELDS),
        ba.ALKModel(fish.drop(columns="country"), NO_FIELDS),
        ba.ALKModel(fish.assign(country="NOR"), NO_FIELDS),
        ba.ALKModel(fish, NO_FIELDS.replace(covariates=covariate)),
        ba.ALKModel(fish, NO_FIELDS.replace(years={"readers": False})),
    ]
    assert ["country_year_effect" in repr(each) for each in models] == [True, *[False] * 4]
    with pytest.raises(ba.InputError, match="cannot name the readers"):
        NO_FIELDS.replace(years={"readers": {"column": "year"}})

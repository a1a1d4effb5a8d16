"""Formulas in the key, and in the models of weight and maturity."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk.keys.model.spec import named_specs

DEFAULT = "age ~ s(length) + field() + (1 | haul)"


@cache
def survey():
    own = ba.simulate_survey(ba.Scenario(hauls=40), seed=2020).survey
    rng, hauls = np.random.default_rng(0), own.all_hauls
    columns = {
        "sea temp/°C": rng.uniform(4, 9, len(hauls)),
        "country": rng.choice(["DEN", "SCO"], len(hauls)),
        "depth": rng.uniform(30, 150, len(hauls)),
        "day_of_year": rng.integers(10, 60, len(hauls)),
    }
    return own.with_covariates(pd.DataFrame(columns, hauls.index))


def years():
    fish = survey().fish.dropna(subset="sex")
    return fish.assign(year=2001 + 2 * (pd.factorize(fish["haul"])[0] % 3))


def assert_same_model(one, two):
    one, two = one.definition, two.definition
    assert one.describe() == two.describe()
    for a, b in zip(one.designs, two.designs, strict=True):
        assert np.array_equal(a.basis, b.basis)
        assert np.array_equal(a.level, b.level)


def test_the_default_key_has_its_formula():
    default = ba.ALKModel(survey())
    assert default.formula == DEFAULT
    assert f"Formula: {DEFAULT}\n  Family: continuation-ratio" in repr(default)
    assert_same_model(default, ba.ALKModel(survey(), formula=DEFAULT))
    assert_same_model(default, ba.ALKModel(survey(), formula="(1|haul) + field() + s(length)"))
    assert_same_model(default, ba.ALKModel(survey(), DEFAULT))


@pytest.mark.parametrize(
    "spec", [s for s in named_specs() if s.name != "spde"], ids=lambda s: s.name
)
def test_a_named_model_is_the_formula_that_it_prints(spec):
    named = ba.ALKModel(years(), spec)
    assert_same_model(named, ba.ALKModel(years(), spec, formula=named.formula))


def test_a_formula_gains_no_term():
    def names(formula, spec=None):
        return [term.name for term in ba.ALKModel(years(), spec, formula=formula).definition.terms]

    assert names("1") == ["intercept"]
    assert names("0 + country + log(length)") == ["slope", "country_effect"]
    assert names("length", "cohort") == ["intercept", "slope"]
    assert names("length + trend(year)") == ["intercept", "slope", "year_trend"]


def test_a_line_in_length_has_the_maximum_likelihood_fit():
    from scipy import optimize, special

    fish = survey().fish
    model = ba.ALKModel(fish, ages=(2, 3), formula="age ~ length")
    x, is_young = np.c_[np.ones(len(fish)), fish["length"] - 40], fish["age"] <= 2
    best = optimize.minimize(lambda b: np.logaddexp(0, (1 - 2 * is_young) * (x @ b)).sum(), [0, 0])
    predicted = model.fit(draws=100).predict(fish)["2"]
    np.testing.assert_allclose(predicted, special.expit(x @ best.x), atol=0.02)


def test_a_key_by_formula_on_a_mesh_indexes_and_survives_saving(tmp_path):
    formula = "s(length) + country * log(`sea temp/°C`) + offset(depth / 100) + field()"
    formula += " + (1 | country:haul)"
    with ba.errors.holding_warnings():
        fit = ba.ALKModel(survey(), ages=(1, 3), formula=formula, mesh=30).fit(draws=20)
        fit.save(tmp_path / "key.nc")
        loaded, rows = ba.load_fit(tmp_path / "key.nc"), survey().fish[::40]
        by_formula = ba.abundance_index(survey(), loaded.at_mean("country"), replicates=0)
    assert loaded.posterior.variables["field"].shape[-1] == len(fit.definition.mesh.vertices)
    pd.testing.assert_frame_equal(loaded.predict(rows), fit.predict(survey().fish)[::40])
    np.testing.assert_allclose(loaded.predict(rows.drop(columns="haul")).sum(axis=1), 1)
    assert loaded.definition.covers(pd.DataFrame({"lat": [57, 70], "lon": 2})).tolist() == [1, 0]
    assert (by_formula.summary()["index"] > 0).all()
    one, two = (loaded.predict_draws(rows[:1].assign(depth=d))[0, :, 0, 0] for d in (50, 150))
    np.testing.assert_allclose(np.log(two / (1 - two) * (1 - one) / one), 1, atol=1e-4)
    with pytest.raises(ba.InputError, match="Row 0: country NOR was not in the fit"):
        loaded.predict(rows.assign(country="NOR"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "weight ~ s(length)"}, "the model is of age"),
        ({"formula": "s(length) + age"}, "the model is of age"),
        ({"formula": "s(length) + Depth"}, "Did you mean 'depth'"),
        ({"formula": "s(length)", "mesh": 50}, "has no field"),
        ({"spec": ba.load_spec().replace(field={"basis_functions": 2000})}, "limit is 1,000"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_once(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.ALKModel(survey(), **options)


def test_an_optional_column_in_another_case_is_not_dropped():
    fish = years().assign(quarter=1)
    with pytest.raises(ba.InputError, match="Name it 'country'"):
        ba.ALKModel(fish.rename(columns={"country": "Country "}), "cohort")
    spelt = ba.ALKModel(fish.rename(columns={"quarter": "Quarter "}), "cohort")
    assert spelt.definition.scope == ba.ALKModel(fish, "cohort").definition.scope


def test_the_default_ages_start_at_the_youngest_that_was_read():
    whole = survey()
    older = whole.with_fish(whole.fish.query("age >= 2"))
    assert whole.cpue[:, whole.lengths <= 15].any()
    assert older.ages_with_fish().youngest == 1, "The design gives age 1 to fish of up to 15 cm."
    older = replace(older, cpue=whole.cpue * (whole.lengths > 15))
    assert (ba.ALKModel(older).ages.youngest, older.age_groups().youngest) == (2, 1)


@pytest.mark.parametrize("model", [ba.WeightModel, ba.MaturityModel])
def test_a_model_of_biology_is_the_formula_that_it_prints(model):
    usual = model(survey(), sex=True, space=True)
    assert usual.formula.endswith("~ s(length) + age + (1 | age) + sexes() + field() + (1 | haul)")
    assert_same_model(usual, model(survey(), formula=usual.formula))


def test_a_model_of_weight_can_be_refitted_though_some_fish_have_no_age():
    own = survey().with_fish(survey().fish.assign(or_older=survey().fish.index % 9 == 0))
    fit = ba.WeightModel(own, formula="log(length) + age").fit(draws=20)
    assert fit.observations["age"].isna().any()
    predicted = fit.predict_draws(fit.observations).mean(["chain", "draw"])[:, 0]
    assert np.mean(fit.observations["weight"] / predicted) == pytest.approx(1, abs=0.01)
    assert fit.loo(2, progress=False).pointwise["fish"].sum() == len(fit.observations)


def test_weight_by_formula_is_the_regression_on_logs_and_serves_an_index(tmp_path):
    formula = "weight ~ log(length) * age + `sea temp/°C` + country"
    ba.WeightModel(survey(), (1, 4), formula=formula).fit(draws=50).save(tmp_path / "weight.nc")
    fit = ba.load_fit(tmp_path / "weight.nc")
    fish = fit.definition.data
    x, age = np.log(fish["length"] + 0.5), fish["age"].clip(1, 4)
    design = np.c_[x**0, x, age, x * age, fish["sea temp/°C"], fish["country"] == "SCO"]
    fitted = np.exp(design @ np.linalg.lstsq(design, np.log(fish["weight"]), rcond=None)[0])
    fitted *= np.mean(fish["weight"] / fitted)
    np.testing.assert_allclose(fit.predict(fish)["estimate"], fitted, rtol=0.01)
    with ba.errors.holding_warnings():
        own, usual = (
            ba.abundance_index(
                survey(), "area", ages=(1, 4), quantity="biomass", weight=w, replicates=0
            )
            for w in (fit, None)
        )
    np.testing.assert_allclose(own.summary()["index"], usual.summary()["index"], rtol=0.05)

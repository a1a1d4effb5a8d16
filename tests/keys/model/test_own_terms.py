"""Terms and priors that a user gives from Python."""

import numpy as np
import pymc as pm
import pytest
from graphs import assert_close_to_nuts, assert_same_as_graph
from scipy import special
from support import LINE_SPEC, TINY_SPEC, index_of, tiny_fish

import bayesalk as ba
from bayesalk import lgm
from bayesalk.model.priors import Exponential
from bayesalk.model.terms import BasisTerm

pytestmark = pytest.mark.usefixtures("small_sample")
HAUL_SPEC = LINE_SPEC.replace(haul=TINY_SPEC.haul)


class Growth(lgm.Term):
    """Reads both the length and the place, which no named model does."""

    name, columns, readable = "growth", ("length", "lat"), True

    def __init__(self, middle=57):
        self.middle = middle

    def basis(self, rows):
        return np.log(rows[["length"]].to_numpy() / 30) * (rows[["lat"]].to_numpy() - self.middle)

    def scale(self, hyper):
        return 2.0


class Waves(BasisTerm):
    """In the earlier form, with a basis for each stage although it is a term of the haul."""

    name, level, dimension, labels = "waves", "haul", "wave", (1, 2)

    def __init__(self):
        self.priors = {"waves_sd": Exponential(mean=1)}

    def basis(self, rows):
        return np.sin(np.multiply.outer([1, 2], rows[["lat"]].to_numpy() * self.labels))

    def scale(self, hyper):
        return hyper["waves_sd"] / np.array(self.labels)


@pytest.mark.parametrize("spec", [LINE_SPEC, TINY_SPEC], ids=["line", "spatial"])
def test_the_closed_form_follows_any_term_and_prior(spec):
    priors = {"waves_sd": pm.Uniform.dist(0.1, 3)}
    model = ba.ALKModel(tiny_fish(8), spec, terms=[Growth(), Waves()], priors=priors)
    assert_same_as_graph(model.definition)


@pytest.mark.slow
def test_an_own_term_and_a_gamma_prior_agree_with_nuts():
    model = ba.ALKModel(
        tiny_fish(), HAUL_SPEC, terms=[Growth()], priors={"haul_sd": pm.Gamma.dist(4, 8)}
    )
    assert "haul_sd ~ Gamma(4" in repr(model)
    by_nuts = model.fit("nuts", chains=2, draws=1500, progress=False)
    assert_close_to_nuts(model.fit(), by_nuts, ["growth", "slope", "haul_sd", "age_share"])


def test_the_index_follows_an_own_term(survey):
    fit = ba.ALKModel(survey, LINE_SPEC, (1, 2), terms=[Growth()]).fit(draws=10)
    draws = {name: values.to_numpy().reshape(-1, 1, 1) for name, values in fit.draws.items()}
    x = np.log((survey.lengths + 0.5) / (fit.definition.layout.centre_cm[0] + 0.5))
    growth = np.outer(survey.hauls["lat"] - 57, np.log(survey.lengths / 30))
    young = special.expit(draws["intercept"] + draws["slope"] * x + draws["growth"] * growth)
    expected = (young.mean(axis=0) * survey.cpue).sum(axis=1)
    np.testing.assert_allclose(fit.apply(survey).cpue[:, 0], expected)


def test_a_column_of_the_fish_enters_the_key(survey):
    rng, fish = np.random.default_rng(0), tiny_fish(per_haul=100)
    fish["tagged"] = rng.choice(["yes", "no"], len(fish))
    logit = -8 * np.log(fish["length"] / 30) + 1.5 * (fish["tagged"] == "yes")
    fish["age"] = 2 - (rng.random(len(fish)) < special.expit(logit))
    fit = ba.ALKModel(fish, LINE_SPEC.replace(covariates={"tagged": {"effect": "factor"}})).fit()
    tagged, other = special.logit(
        fit.predict(fish[:2].assign(length=30, tagged=["yes", "no"]))["1"]
    )
    assert tagged - other == pytest.approx(1.5, abs=0.3)
    with pytest.raises(ba.InputError, match="reads 'tagged', which the hauls do not have"):
        index_of(survey, fit)
    assert index_of(survey, fit.at_mean("tagged")).sum() == pytest.approx(
        index_of(survey, "area").sum()
    )


def test_a_saved_fit_needs_its_own_terms_again_and_keeps_its_priors(tmp_path):
    fish, priors = tiny_fish(), {"haul_sd": pm.Gamma.dist(4, 8)}
    fit = ba.ALKModel(fish, HAUL_SPEC, terms=[Growth()], priors=priors).fit(draws=10)
    fit.save(path := tmp_path / "fit.nc")
    loaded = ba.load_fit(path, terms=[Growth()])
    assert loaded.predict(fish).equals(fit.predict(fish))
    assert float(loaded.idata["prior"]["haul_sd"].mean()) == pytest.approx(0.5, abs=0.04)
    for terms in ([], [Growth(56)]):
        with pytest.raises(ba.InputError, match="was fitted with growth terms of its own"):
            ba.load_fit(path, terms=terms)


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"basis": lambda _, rows: rows[["lat"]] - rows["lat"].mean()},
            "depends on the other rows",
        ),
        ({"basis": lambda _, rows: rows[["lon"]]}, "List it in columns"),
        ({"basis": lambda _, rows: rows[["lat", "length"]]}, "a column for each of its 1 labels"),
        ({"basis": lambda _, rows: rows[["lat"]] * np.nan}, "not finite"),
        ({"columns": ("age",)}, "not a covariate"),
        ({"name": "slope"}, "used twice"),
    ],
)
def test_a_term_that_would_mislead_is_refused(members, message):
    with pytest.raises(ba.InputError, match=message):
        ba.ALKModel(tiny_fish(), LINE_SPEC, terms=[type("Own", (Growth,), members)()])

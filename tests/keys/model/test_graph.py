"""The PyMC graph is the model: the fast path equals it, and both methods follow an edit."""

import numpy as np
import pymc as pm
import pytest
from graphs import assert_close_to_nuts, assert_same_as_graph, targets
from scipy import stats
from support import (
    LINE_SPEC,
    LINEAR_MODELS,
    SMALL_SAMPLE,
    TINY_SPEC,
    allow_warnings,
    expect_warnings,
    tiny,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.inference import laplace
from bayesalk.lgm.edits import Graph
from bayesalk.lgm.prior_edits import MOST_COEFFICIENTS, closed_form_target

pytestmark = [pytest.mark.usefixtures("small_sample"), pytest.mark.xdist_group("graph")]


@pytest.mark.parametrize(
    "spec",
    [
        *map(tiny, LINEAR_MODELS),
        tiny("multinomial").replace(name="all", haul=TINY_SPEC.haul, misreading={"sd": 0.2}),
    ],
    ids=lambda spec: spec.name,
)
def test_the_closed_form_has_the_density_gradient_and_hessian_of_the_graph(spec):
    assert_same_as_graph(ba.ALKModel(tiny_fish(8), spec).definition)


def test_the_same_laplace_approximation():
    fast, graph = targets(
        ba.ALKModel(tiny_fish(8), LINE_SPEC.replace(haul=TINY_SPEC.haul)).definition
    )
    hyper = np.log([0.7])
    points = [laplace.conditional(target, hyper) for target in (fast, graph)]
    gradients = [
        t.marginal_gradient(hyper, p.mode, p.precision)
        for t, p in zip((fast, graph), points, strict=True)
    ]
    np.testing.assert_allclose(*gradients, atol=1e-3)
    rng = np.random.default_rng(0)
    quadrature = fast.expected_log_density(hyper, points[0].precision, rng)(points[0].mode)[1]
    monte_carlo = [
        graph.expected_log_density(hyper, points[1].precision, rng)(points[1].mode)[1]
        for _ in range(10)
    ]
    assert np.abs(stats.ttest_1samp(monte_carlo, quadrature, axis=0).statistic).max() < 6


def test_the_model_has_named_dimensions_and_one_observation_per_fish():
    fish = tiny_fish()
    model = ba.ALKModel(fish, TINY_SPEC)
    graph = model.pymc_model
    [observed] = graph.observed_RVs
    assert isinstance(observed.owner.op, pm.Categorical)
    np.testing.assert_array_equal(graph.rvs_to_values[observed].data, fish["age"] - 1)
    assert graph.coords["age"] == ("1", "2", "3+")
    assert tuple(graph.named_vars_to_dims["field"]) == ("stage", "basis_function")
    assert not model.fit().run.edited


@pytest.mark.parametrize("name", LINEAR_MODELS)
def test_pymc_agrees_on_the_pointwise_log_likelihood(name):
    model = ba.ALKModel(tiny_fish(), tiny(name))
    with allow_warnings(*SMALL_SAMPLE, r"l\*"):
        fit, graph = model.fit(draws=10), model.pymc_model
    draw = fit.draws.isel(chain=1, draw=2)
    point = {
        graph.rvs_to_values[rv].name: (np.log if rv.ndim == 0 else np.asarray)(
            draw[rv.name].to_numpy()
        )
        for rv in graph.free_RVs
    }
    [expected] = graph.compile_logp(graph.observed_RVs, sum=False, mode="FAST_COMPILE")(point)
    np.testing.assert_allclose(fit.idata["log_likelihood"]["age_read"][1, 2], expected, atol=1e-9)


@pytest.mark.slow
def test_a_potential_moves_both_methods_alike(capfd, caplog):
    spec = LINE_SPEC.replace(haul={"sd": {"prior": "lognormal", "median": 0.5, "log_sd": 0.3}})
    model = ba.ALKModel(tiny_fish(), spec)
    before = model.fit().idata["posterior"]["slope"].mean(["chain", "draw"])
    with model.pymc_model as graph:
        # It also couples the two ages, which the fast path never does.
        pm.Potential("gap", -0.5 * ((graph["slope"][0] - graph["slope"][1] - 3) / 0.3) ** 2)
    assert "edited" in repr(model)
    by_laplace = model.fit()
    by_nuts = model.fit("nuts", draws=1500, tune=300, chains=2, sampler="pymc", progress=False)
    assert (*capfd.readouterr(), caplog.text) == ("", "", "")
    assert abs(before[0] - before[1] - 3) > 2
    assert_close_to_nuts(by_laplace, by_nuts, ["slope", "intercept", "haul_sd", "age_share"])
    assert float(by_nuts.draws["slope"].diff("stage").mean()) == pytest.approx(-3, abs=0.5)
    assert by_laplace.run.edits == by_nuts.run.edits == ("added the potential gap",)


def steep(graph):
    pm.Potential("steep", -((graph["slope"] + 25) ** 2).sum() / 8)


def hierarchical(graph):
    centre = pm.Normal("centre", -1, 0.5)
    pm.Potential("tied", -((pm.math.log(graph["haul_sd"]) - centre) ** 2) / 0.1)


def measured(graph):
    """A published slope for each age, whose own errors are positive numbers."""
    errors = pm.LogNormal("errors", 1, 0.2, shape=2)
    pm.Normal("published", graph["slope"], errors, observed=[-15.0, -9.0])


@pytest.mark.parametrize("edit", [steep, hierarchical, measured, "fixed"])
def test_an_edit_of_priors_alone_keeps_the_closed_form(edit, monkeypatch):
    model = ba.ALKModel(tiny_fish(8), TINY_SPEC)
    if edit == "fixed":
        model.pymc_model = pm.do(model.pymc_model, {"haul_sd": 0.4})
    else:
        with model.pymc_model as graph:
            edit(graph)
    view = Graph(model.pymc_model, model.definition)
    assert_same_as_graph(model.definition, closed_form_target(view), view, tolerance=1e-6)
    monkeypatch.delattr("bayesalk.inference.graph_target.GraphTarget")
    fit = model.fit()
    assert not fit.run.unpredicted
    assert "Every check passed" not in repr(fit)
    if edit == "fixed":
        assert fit.run.edits == ("fixed or replaced haul_sd",)
        np.testing.assert_allclose(fit.hyperparameters["haul_sd"], 0.4, rtol=1e-6)


@pytest.mark.slow
def test_a_covariate_in_a_potential_is_named_as_not_followed(survey, tmp_path):
    model = ba.ALKModel(survey, LINE_SPEC, (1, 2))
    fish = model.definition.sample.fish
    with model.pymc_model as graph:
        x = np.log((fish["length"] + 0.5) / (model.definition.layout.centre_cm[0] + 0.5)).to_numpy()
        logit, young = graph["intercept"][0] + graph["slope"][0] * x, fish["age"].to_numpy() == 1
        shifted = logit + pm.Normal("north") * (fish["lat"].to_numpy() - 56)
        old, new = (pm.logp(pm.Bernoulli.dist(logit_p=each), young) for each in (logit, shifted))
        pm.Potential("with_north", (new - old).sum())
    with expect_warnings("The edit fits north beside the terms, but prediction leaves that out"):
        model.fit().save(tmp_path / "fit.nc")
        fit = ba.load_fit(tmp_path / "fit.nc")
        result = ba.abundance_index(survey, fit, replicates=0)
    for shown in (repr(fit), repr(result)):
        assert "added the variable north; added the potential with_north" in shown
        assert "prediction leaves that out" in shown


@pytest.mark.parametrize("pairs", [1, MOST_COEFFICIENTS // 2 + 1], ids=["closed form", "graph"])
@pytest.mark.slow
def test_an_added_array_has_its_exact_posterior(pairs):
    model = ba.ALKModel(tiny_fish(), LINE_SPEC)
    with model.pymc_model:
        pm.Normal("seen", pm.Normal("other", shape=2 * pairs), 1, observed=[2.0, -4.0] * pairs)
    assert (closed_form_target(Graph(model.pymc_model, model.definition)) is None) == (pairs > 1)
    other = model.fit(draws=500).draws["other"]
    np.testing.assert_allclose(other.mean(["chain", "draw"]), [1, -2] * pairs, atol=0.05)
    np.testing.assert_allclose(other.std(["chain", "draw"]), 0.5**0.5, rtol=0.1)


def test_an_edit_that_prediction_cannot_follow_is_refused():
    model = ba.ALKModel(tiny_fish(), LINE_SPEC)
    with pm.Model() as other:
        pm.Normal("intercept", shape=2)
        pm.Normal("slope", shape=2)
        pm.Categorical("age_read", p=np.full((300, 3), 1 / 3), observed=np.zeros(300, int))
    model.pymc_model = other
    with pytest.raises(ba.InputError, match="could not be predicted"):
        model.fit()

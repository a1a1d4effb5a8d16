"""The PyMC graph is the model: the fast path equals it, and both methods follow an edit."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from support import LINE_SPEC, LINEAR_MODELS, TINY_SPEC, tiny, tiny_fish, weak_survey

import bayesalk as ba
from bayesalk.inference import laplace
from bayesalk.model.fast.closed_form import ClosedForm

pytestmark = [weak_survey, pytest.mark.xdist_group("graph")]


def targets(spec):
    """The two targets, and the graph's order of the hyperparameters and the latent values."""
    model = ba.ALKModel(tiny_fish(8), spec)
    fast, view = ClosedForm(model._definition), model._view(edited=True)
    # Interpreted, since compiling each graph would take far longer than the test.
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        return fast, view.target(fast, laplace.approximate(fast)), *view.sources(fast)


@pytest.mark.parametrize(
    "spec",
    [
        *map(tiny, LINEAR_MODELS),
        tiny("multinomial").replace(name="all", haul=TINY_SPEC.haul, misreading={"sd": 0.2}),
    ],
    ids=lambda spec: spec.name,
)
def test_the_fast_path_has_the_density_gradient_and_hessian_of_the_graph(spec):
    fast, graph, hyper_order, order = targets(spec)
    rng = np.random.default_rng(0)
    hyper = fast.hyper_start + rng.normal(0, 0.5, len(hyper_order))
    latent = laplace.conditional(fast, hyper).mode + rng.normal(0, 0.02, len(order))
    value, gradient = fast.log_density(hyper)(latent)
    graph_value, graph_gradient = graph.log_density(hyper[hyper_order])(latent[order])
    assert value == pytest.approx(graph_value, rel=1e-9)
    np.testing.assert_allclose(gradient[order], graph_gradient, atol=1e-8)

    ours, theirs = fast.precision(hyper, latent), graph.precision(hyper[hyper_order], latent[order])
    unit = np.eye(len(order))
    covariance, expected = (np.array([*map(each.solve, unit)]) for each in (ours, theirs))
    np.testing.assert_allclose(covariance[np.ix_(order, order)], expected, atol=1e-9)
    assert ours.log_determinant == pytest.approx(theirs.log_determinant)
    root = ours.correlate(unit)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-9)

    offsets = ours.correlate(rng.normal(size=(3, len(order))))
    np.testing.assert_allclose(
        fast.changes_by_block(hyper, latent, ours, offsets).sum(axis=0),
        graph.changes_by_block(hyper[hyper_order], latent[order], theirs, offsets[:, order]).sum(0),
    )


def test_the_same_laplace_approximation():
    fast, graph, _, order = targets(LINE_SPEC.replace(haul=TINY_SPEC.haul))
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
    assert np.abs(stats.ttest_1samp(monte_carlo, quadrature[order], axis=0).statistic).max() < 6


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


def test_a_potential_moves_both_methods_alike():
    spec = LINE_SPEC.replace(haul={"sd": {"prior": "lognormal", "median": 0.5, "log_sd": 0.3}})
    model = ba.ALKModel(tiny_fish(), spec)
    before = model.fit().idata["posterior"]["slope"].mean(["chain", "draw"])
    with model.pymc_model as graph:
        # It also couples the two ages, which the fast path never does.
        pm.Potential("gap", -0.5 * ((graph["slope"][0] - graph["slope"][1] - 3) / 0.3) ** 2)
    assert "edited" in repr(model)
    by_laplace = model.fit().idata["posterior"]
    by_nuts = model.fit(
        "nuts", draws=600, tune=300, chains=2, sampler="pymc", progress=False
    ).idata["posterior"]
    assert abs(before[0] - before[1] - 3) > 2
    for name in ("slope", "intercept", "haul_sd", "age_share"):
        sd = by_nuts[name].std(["chain", "draw"])
        shift = by_laplace[name].mean(["chain", "draw"]) - by_nuts[name].mean(["chain", "draw"])
        assert (abs(shift) < 0.3 * sd).all()
        np.testing.assert_allclose(by_laplace[name].std(["chain", "draw"]), sd, rtol=0.2)
    assert float(by_nuts["slope"].diff("stage").mean()) == pytest.approx(-3, abs=0.5)


def test_an_edit_that_prediction_cannot_follow_is_refused():
    model = ba.ALKModel(tiny_fish(), LINE_SPEC)
    with pm.Model() as other:
        pm.Normal("intercept", shape=2)
        pm.Normal("slope", shape=2)
        pm.Categorical("age_read", p=np.full((300, 3), 1 / 3), observed=np.zeros(300, int))
    model.pymc_model = other
    with pytest.raises(ba.InputError, match="could not be predicted"):
        model.fit()

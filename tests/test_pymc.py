"""PyMC's own functions run on the models' graphs, and agree with the fits."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from graphs import assert_close_to_nuts
from scipy import special
from support import (
    SMALL_DESIGN,
    SMALL_SAMPLE,
    TINY_SPEC,
    YOUNG_AND_LONG,
    allow_warnings,
    tiny,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.index.weights import HaulWeights
from bayesalk.inference.container import arviz_container
from bayesalk.inference.interpreted import interpreted
from bayesalk.keys.model.key import catch_rows
from bayesalk.lgm import structures

pytestmark = [pytest.mark.usefixtures("small_sample"), pytest.mark.xdist_group("pymc")]
OVER = ["chain", "draw"]
SHORT_CHAINS = (*SMALL_SAMPLE, "effective sample size", "R-hat")
QUIET = {"progressbar": False}


@pytest.fixture(autouse=True)
def without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture(scope="module")
def key():
    model = ba.ALKModel(tiny_fish(per_haul=12), TINY_SPEC)
    with allow_warnings(*SMALL_SAMPLE):
        return model, model.fit(draws=100)


def few(fit, draws=3):
    return fit.trace.isel(draw=slice(draws))


def drawn(trace, graph, *names):
    return pm.sample_posterior_predictive(
        trace, graph, var_names=[*names], predictions=True, random_seed=0, **QUIET
    )["predictions"]


def log_likelihood(trace, graph):
    return pm.compute_log_likelihood(trace, model=graph, **QUIET)["log_likelihood"]


def changed(trace, **groups):
    """A trace with other groups, and without those that are None."""
    names = ("posterior", "sample_stats", "observed_data", "constant_data")
    own = {name: getattr(trace, name, None) for name in names} | groups
    return arviz_container(
        {k: v.to_dataset() if hasattr(v, "parent") else v for k, v in own.items() if v is not None}
    )


def test_the_trace_gives_the_keys_own_likelihood_and_probabilities(key):
    (model, fit), graph = key, key[0].rebuild_graph()
    assert {each.name for each in graph.data_vars} == {"length", "lat", "lon", "haul_data"}
    assert {rv.name for rv in graph.free_RVs} <= set(fit.trace["posterior"])
    assert not {"key", "index"} & {*fit.trace["posterior"], *fit.posterior.variables}
    expected = fit.idata["log_likelihood"]["age_read"][:, :3]
    np.testing.assert_allclose(log_likelihood(few(fit), graph)["age_read"], expected, atol=1e-9)
    own = drawn(few(fit), graph, "key")["key"]
    assert own.dims == (*OVER, "fish", "age")
    np.testing.assert_allclose(own, fit.predict_draws(fit.fish)[:, :3], atol=1e-9)
    ages = pm.sample_posterior_predictive(few(fit, 25), graph, random_seed=0, **QUIET)
    agree = (ages["posterior_predictive"]["age_read"] == model.definition.observed).mean()
    chance = np.exp(fit.idata["log_likelihood"]["age_read"][:, :25]).mean()
    assert float(agree) == pytest.approx(float(chance), abs=0.015)


def test_set_data_predicts_new_fish_and_a_fit_then_refuses(key):
    (model, fit), graph = key, key[0].rebuild_graph()
    known = fit.fish.drop_duplicates("haul")[2:5].assign(length=[18.0, 27, 36])
    columns = {name: known[name].to_numpy() for name in ("length", "lat", "lon")}
    hauls = [graph.coords["haul_level"].index(name) for name in known["haul"]]
    pm.set_data({**columns, "haul_data": hauls}, graph, coords={"fish": range(3)})
    own = drawn(few(fit), graph, "key")["key"]
    np.testing.assert_allclose(own, fit.predict_draws(known)[:, :3], atol=1e-9)
    for refused in (model.fit, lambda: model.fit_from(fit.trace)):
        with pytest.raises(ba.InputError, match="set_data has changed length"):
            refused()
    pm.set_data({"haul_data": [-1] * 3}, graph)
    own = drawn(fit.trace, graph, "key")["key"]
    expected = fit.predict_draws(known.drop(columns="haul"))
    np.testing.assert_allclose(own.mean(OVER), expected.mean(OVER), atol=0.02)
    pm.set_data({"length": [20.0, 30]}, graph, coords={"fish": range(2)})
    with pytest.raises(ba.InputError, match="as many for each of length, lat"):
        graph["key"].eval()
    model.rebuild_graph()
    assert not model.is_edited


def test_the_effects_of_new_hauls_are_independent_draws_from_their_prior(key):
    (model, fit), size = key, 40
    same = {"length": 28.0, "lat": 57.0, "lon": 3.0}
    data = {name: np.full(size, value) for name, value in same.items()}
    data["haul_data"] = 100 + np.arange(size)
    pm.set_data(data, graph := model.rebuild_graph(), coords={"fish": range(size)})
    logits = special.logit(drawn(few(fit, 50), graph, "key")["key"].to_numpy()[..., 0])
    scaled = (logits - logits.mean(-1, keepdims=True)) / few(fit, 50)["posterior"][
        "haul_sd"
    ].to_numpy()[..., None]
    assert scaled.std() == pytest.approx(np.sqrt(1 - 1 / size), abs=0.03)
    assert (scaled**4).mean() / scaled.var() ** 2 == pytest.approx(3, abs=0.25)
    assert np.abs(scaled.mean(axis=(0, 1))).max() < 0.3


def test_do_find_map_and_the_prior_work_on_the_key(key):
    (model, fit), graph = key, key[0].rebuild_graph()
    longer = fit.fish.assign(length=fit.fish["length"] + 5)
    done = pm.do(graph, {"length": longer["length"].to_numpy()})
    own = drawn(few(fit), done, "key")["key"]
    np.testing.assert_allclose(own, fit.predict_draws(longer)[:, :3], atol=1e-9)
    prior = pm.sample_prior_predictive(200, graph, random_seed=0)["prior"]
    np.testing.assert_allclose(prior["key"].sum("age"), 1)
    expected = fit.idata["prior"]["slope"]
    assert float(abs(prior["slope"].mean() - expected.mean())) < 0.2 * float(expected.std())
    model.pymc_model = done
    with pytest.raises(ba.InputError, match=r"changed length|could not be predicted"):
        model.fit()
    line = ba.ALKModel(tiny_fish(per_haul=12), formula="age ~ log(length)")
    mode, plain = pm.find_MAP(model=line.pymc_model, **QUIET), line.fit()
    slope = plain.draws["slope"]
    assert (abs(mode["slope"] - slope.mean(OVER)) < 0.5 * slope.std(OVER)).all()


@pytest.mark.parametrize("name", ["spde", "l-star", "ageing-error", "covariates", "country"])
def test_other_keys_follow_new_data(name):
    model = ba.ALKModel(tiny_fish(per_haul=12), tiny(name))
    draws = model.definition.prior_draws(1, np.random.default_rng(0))
    graph, order = model.pymc_model, np.arange(len(model.definition.observed))[::-7]
    data = {each.name: each.get_value()[order] for each in graph.data_vars}
    pm.set_data(data, graph, coords={"fish": range(len(order))})
    given = {graph[name]: values[0] for name, values in draws.items()}
    expected = model.definition.mean_key(draws, model.definition.observations.iloc[order])
    np.testing.assert_allclose(graph["key"].eval(given, on_unused_input="ignore"), expected, 1e-7)


def test_the_index_in_the_graph_is_the_surveys(survey, fit):
    graph = ba.ALKModel(survey).pymc_model
    own = drawn(few(fit, 25), graph, "index")["index"]
    index = ba.abundance_index(survey, fit, replicates=0).summary()

    by_haul = fit.apply(survey).draws.reshape(4, -1, len(survey.hauls), own.sizes["age"])[:, :25]
    np.testing.assert_allclose(own, HaulWeights.of(survey).weight @ by_haul, rtol=0.02)
    np.testing.assert_allclose(own.mean(OVER), index["index"][: own.sizes["age"]], rtol=0.05)


def test_a_key_that_the_hauls_alone_do_not_give_has_a_graph_and_no_index(survey):
    graph = ba.ALKModel(survey, formula="age ~ log(length) + sex").pymc_model
    assert "key" in graph
    assert "index" not in graph


def test_the_index_averages_over_the_effects_of_hauls_without_aged_fish(survey, fit):
    hauls = survey.fish["haul"].unique()[::3]
    thinned = survey.with_fish(survey.fish[survey.fish["haul"].isin(hauls)])
    model = ba.ALKModel(thinned, TINY_SPEC, ages=(1, 3))
    one = model.definition.prior_draws(1, np.random.default_rng(0))
    one |= {k: np.array([v]) for k, v in (("haul_sd", 1.5), ("slope", [-9.0, -9]))}
    graph = model.pymc_model
    own = graph["index"].eval({graph[k]: v[0] for k, v in one.items()}, on_unused_input="ignore")

    haul, length = np.nonzero(survey.cpue)
    numbers = HaulWeights.of(survey).weight[haul] * survey.cpue[haul, length]
    many = {name: np.repeat(values, 1000, axis=0) for name, values in one.items()}
    expected = numbers @ model.definition.mean_key(many, catch_rows(survey, model.spec, []))
    np.testing.assert_allclose(own, expected, rtol=0.02)


@pytest.mark.parametrize("kind", [ba.WeightModel, ba.MaturityModel])
def test_weight_and_maturity_have_their_formulas_columns(kind):
    survey = ba.simulate_survey(ba.Scenario(hauls=12), design=SMALL_DESIGN).survey
    model = kind(survey, sex=True)
    fit, graph = model.fit(draws=10), model.pymc_model
    assert {each.name for each in graph.data_vars} == {"length", "age", "sex", "haul"}
    expected = fit.idata["log_likelihood"][model.definition.observed_name]
    [own] = log_likelihood(few(fit), graph).values()
    np.testing.assert_allclose(own, expected[:, :3], atol=1e-8)
    fish = pd.DataFrame({"length": [25.0, 50], "age": [2, 30], "sex": ["F", "M"]})
    data = {"length": fish["length"], "age": fish["age"]}
    data["haul"] = [-1, -1]
    data["sex"] = [graph.coords["sex_level"].index(each) for each in fish["sex"]]
    pm.set_data(data, graph, coords={"fish": range(2)})
    trace = changed(fit.trace, posterior=fit.draws.isel(draw=[*range(10)] * 10).drop_vars("draw"))
    [own] = drawn(trace, graph, model.definition.observed_name).values()
    error = own.std(OVER) / 20 + 0.005 * (kind is ba.MaturityModel)
    assert (abs(own.mean(OVER) - fit.predict(fish)["estimate"].to_numpy()) < 4 * error).all()


def test_fit_from_keeps_the_draws_and_judges_the_chains(key, tmp_path):
    model, fit = key
    model.rebuild_graph()
    with allow_warnings(*SHORT_CHAINS):
        again = model.fit_from(fit.trace)
    assert isinstance(again, ba.ALKFit)
    assert again.run.method == "mcmc"
    pd.testing.assert_frame_equal(again.predict(fit.fish), fit.predict(fit.fish))
    again.save(tmp_path / "own.nc")
    assert repr(ba.load_fit(tmp_path / "own.nc")) == repr(again)
    apart = fit.draws[[rv.name for rv in model.pymc_model.free_RVs]]
    apart["slope_z"] = apart["slope_z"] + 0.2 * apart["chain"]
    with (
        allow_warnings(*SHORT_CHAINS),
        pytest.warns(ba.BayesalkWarning, match=r"R-hat is 1\.[1-9]"),
    ):
        assert not model.fit_from(changed(fit.trace, posterior=apart)).check()


def test_draws_that_are_no_chains_are_judged_against_laplace():
    model = ba.ALKModel(tiny_fish(), formula="age ~ log(length)")
    fit = model.fit(draws=1000, chains=1, seed=3)
    assert model.fit_from(fit.trace).check()
    narrow = (fit.draws + fit.draws.mean(OVER)) / 2
    with pytest.warns(ba.BayesalkWarning, match=r"miss a Laplace fit's means or sds by up to 0\.5"):
        assert model.fit_from(changed(fit.trace, posterior=narrow)).run.method == "variational"


def test_fit_from_refuses_the_draws_of_another_model_or_other_data(key):
    (model, fit), fish = key, tiny_fish(per_haul=12)
    model.rebuild_graph()
    line = TINY_SPEC.line.replace(slope={"mean": -3, "sd": 2})
    gap = fit.draws.where(fit.draws["draw"] > 0)
    for other, trace, message in (
        (model, fit.idata, "has no .*_z"),
        (model, fit.draws, "no group posterior"),
        (model, changed(fit.trace, posterior=gap), "has gaps"),
        (model, changed(fit.trace, observed_data=None), "cannot be told"),
        (ba.ALKModel(fish.assign(length=fish["length"] + 1), TINY_SPEC), fit.trace, "length"),
        (ba.ALKModel(fish.assign(age=4 - fish["age"]), TINY_SPEC), fit.trace, "age_read differs"),
        (ba.ALKModel(fish), fit.trace, "has the shape"),
        (ba.ALKModel(fish, TINY_SPEC.replace(haul=None)), fit.trace, "which the model has not"),
        (ba.ALKModel(fish, TINY_SPEC.replace(line=line)), fit.trace, "slope is not what"),
    ):
        with pytest.raises(ba.InputError, match=message):
            other.fit_from(trace)


def short_chain(graph):
    steps = {"nuts_sampler": "pymc", "nuts": {"max_treedepth": 1}, "random_seed": 0}
    if pm.__version__ < "6":
        steps["max_treedepth"] = steps.pop("nuts")["max_treedepth"]
    return pm.sample(
        10, tune=15, chains=1, model=graph, compute_convergence_checks=False, **steps, **QUIET
    )


def test_fit_from_takes_what_pm_sample_and_pm_fit_return():
    fish, formula = tiny_fish(per_haul=12), "age ~ log(length) + (1 | haul)"
    model = ba.ALKModel(fish, formula=formula)
    trace = short_chain(model.pymc_model)
    with allow_warnings(*SHORT_CHAINS, "divergence", YOUNG_AND_LONG):
        fit = model.fit_from(trace)
    assert {"r_hat", "ess"} <= {each.check for each in fit.check().failed}
    np.testing.assert_allclose(fit.predict_draws(fit.fish), trace["posterior"]["key"], atol=1e-9)
    with pytest.raises(ba.InputError, match="log density is not this model's"):
        ba.ALKModel(fish, formula=formula, priors={"haul_sd": pm.Gamma.dist(9, 3)}).fit_from(trace)
    line = ba.ALKModel(fish, formula="age ~ log(length)")
    with allow_warnings(YOUNG_AND_LONG), pytest.warns(ba.BayesalkWarning, match="miss a Laplace"):
        line.fit_from(pm.fit(3, model=line.pymc_model, random_seed=0, **QUIET).sample(50))


@pytest.mark.slow
def test_a_plain_compiled_sample_agrees_with_laplace():
    model = ba.ALKModel(tiny_fish(), formula="age ~ log(length)")
    with pytensor.config.change_flags(mode="Mode"):
        trace = pm.sample(2000, model=model.pymc_model, cores=1, random_seed=0, **QUIET)
    assert_close_to_nuts(model.fit(), model.fit_from(trace), ["slope", "intercept", "age_share"])


@pytest.fixture(scope="module", params=[None, "poisson"])
def catch(request):
    series = ba.simulate_series(years=3, hauls=40)
    hauls = series.hauls.assign(km2=np.linspace(0.5, 2, len(series.hauls)))
    formula = "age1 ~ 0 + C(year) + log(depth) + offset(log(km2)) + field()"
    model = ba.CatchModel(hauls, formula=formula, mesh=30, link=request.param)
    with allow_warnings(*SMALL_SAMPLE, "use a mesh with sides under", "quantile residual"):
        return model, model.fit(draws=25), series.grid[::10]


def test_the_catch_models_graph_has_its_likelihood_and_its_index(catch):
    (model, fit, grid), graph = catch, catch[0].rebuild_graph()
    assert {each.name for each in graph.data_vars} == {"year_data", "depth", "km2", "lat", "lon"}
    own = log_likelihood(few(fit), graph)
    for name, part in fit.parts.items():
        np.testing.assert_allclose(own[name], part.idata["log_likelihood"][name][:, :3], atol=1e-8)
    model.add_index(grid)
    assert not model.is_edited
    own = drawn(few(fit, 2), graph, "index")["index"].sel(response="age1")
    for year in own["index_year"].to_numpy():
        cells = fit.predict_draws(grid.assign(year=year))[:, :2, :, 0].to_numpy()
        np.testing.assert_allclose(own.sel(index_year=year), cells @ grid["weight"].to_numpy())


def test_set_data_and_do_predict_new_hauls(catch):
    (model, fit, _), graph = catch, catch[0].rebuild_graph()
    new = model.hauls.table.nlargest(3, "age1")[["year", "lat", "lon", "depth"]]
    data = {**new.rename(columns={"year": "year_data"}).to_dict("list"), "km2": [3.0] * 3}
    pm.set_data(data, graph, coords={"row": range(3)})
    trace = changed(fit.trace, posterior=fit.draws.isel(draw=[0] * 150).drop_vars("draw"))
    parts = [each.to_numpy() for each in drawn(trace, graph, *fit.parts).values()]
    own, expected = np.prod(parts, axis=0), 3 * fit.predict_draws(new)[:, 0, :, 0].mean("chain")
    assert (abs(own.mean((0, 1)) - expected) < 4 * own.std((0, 1)) / np.sqrt(600)).all()
    with pytest.raises(ba.InputError, match="set_data has changed"):
        model.fit()
    pm.set_data({"year_data": [1900] * 3}, graph)
    with pytest.raises(ba.InputError, match="1900"):
        graph.observed_RVs[0].eval()
    done = pm.do(model.rebuild_graph(), {"age1_positive_shape": 1e8})
    first, second = drawn(trace.isel(chain=[0], draw=[0, 1]), done, [*fit.parts][-1])[
        [*fit.parts][-1]
    ][0].to_numpy()
    is_caught = first * second > 0
    np.testing.assert_allclose(first[is_caught], second[is_caught], rtol=0.01)


def test_pymc_samples_and_optimises_a_catch_model():
    hauls = ba.simulate_series(years=2, hauls=60).hauls
    model = ba.CatchModel(hauls, formula="age1 ~ 0 + C(year)")
    graph, caught = model.pymc_model, (hauls["age1"] > 0).groupby(hauls["year"]).mean()
    mode = pm.find_MAP(model=graph, **QUIET)
    np.testing.assert_allclose(special.expit(mode["age1_presence_year"]), caught, atol=0.01)
    prior = pm.sample_prior_predictive(5, graph, random_seed=0)["prior_predictive"]
    assert prior["age1_positive"].shape == (1, 5, (hauls["age1"] > 0).sum())
    model.add_index()
    trace = short_chain(graph)
    with allow_warnings(*SHORT_CHAINS, "divergence", "quantile residual"):
        fit = model.fit_from(trace)
    for name, values in fit.draws.items():
        np.testing.assert_allclose(values, trace["posterior"][name])
    own = fit.predict_draws(hauls.drop_duplicates("year"))
    np.testing.assert_allclose(own, trace["posterior"]["index"])


def test_graphviz_draws_the_data_and_the_results(key, catch):
    assert "key -> age_read" in pm.model_to_graphviz(key[0].rebuild_graph()).source
    assert "depth -> age1" in pm.model_to_graphviz(catch[0].rebuild_graph()).source


def test_an_edit_may_read_the_key_and_the_fit_does_not_keep_it():
    model = ba.ALKModel(tiny_fish(per_haul=12), formula="age ~ log(length)")
    with model.pymc_model as graph:
        pm.Potential("young", 60 * pm.math.log(graph["key"][:, 0]).mean())
    with allow_warnings(*SMALL_SAMPLE, YOUNG_AND_LONG):
        fit, ages = model.fit(draws=50, progress=False), model.definition.observed
    # The potential counts as 60 more fish of the youngest age, with the lengths of all.
    share = fit.idata["posterior"]["age_share"][..., 0].mean()
    assert float(share) == pytest.approx(((ages == 0).sum() + 60) / (len(ages) + 60), abs=0.02)
    assert "key" not in fit.posterior.variables
    with allow_warnings(*SHORT_CHAINS, YOUNG_AND_LONG):
        again = model.fit_from(fit.trace)
    assert again.run.edits == ("added the potential young",)
    np.testing.assert_allclose(again.draws["slope"], fit.draws["slope"])


def test_a_users_continuation_ratio_is_a_binomial_at_each_stage():
    logits, age = np.random.default_rng(0).normal(size=(5, 2)), np.array([0, 1, 2, 3, 9])
    with pm.Model(coords={"fish": range(5), "group": ["1", "2", "3+"]}) as model:
        ba.continuation_ratio("age", logits, (1, 3), age, dims=("fish", "group"))
        for bad, message in (((logits, (1, 4)), "3 ages below"), ((logits, (1, 3), [1.5]), "1.5")):
            with pytest.raises(ba.InputError, match=message):
                ba.continuation_ratio("other", *bad)
    first, second = special.expit(logits).T
    chances = np.array([first, (1 - first) * second, (1 - first) * (1 - second)])
    expected = np.log(chances[[0, 0, 1, 2, 2], range(5)])
    np.testing.assert_allclose(model.logp(sum=False)[0].eval(), expected)


def test_a_users_spde_field_is_matern_and_both_solvers_have_one_gradient(monkeypatch):
    lat, lon = np.meshgrid(np.linspace(-4, 4, 17), np.linspace(-1, 7, 17))
    mesh = ba.Mesh.around(pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel()}), cutoff_km=45)
    places, results = pd.DataFrame({"lat": [0.0, 1.5], "lon": 3.0}), []
    for most in (0, len(mesh.vertices)):
        monkeypatch.setattr(structures, "MOST_DENSE", most)
        with pm.Model() as model:
            field = ba.spde_field("field", mesh, places, 2, pm.Exponential("range", 1))
        inputs = [model["field_z"], model["range"]]
        outputs = [*(pytensor.grad(field[n], inputs[0]) for n in (0, 1))]
        outputs += [pytensor.grad(pytensor.grad(field[0] * field[1], inputs[0]).sum(), inputs[1])]
        normals = np.random.default_rng(0).normal(size=len(mesh.vertices))
        results.append(np.hstack(interpreted(inputs, outputs)(normals, 350.0)))
    np.testing.assert_allclose(*results, rtol=1e-7, atol=1e-10)
    root, distance = results[0][:-1].reshape(2, -1), np.sqrt(8) * 1.5 * 110.6 / 350
    near = distance * special.k1(distance)
    np.testing.assert_allclose(root @ root.T, 4 * np.array([[1, near], [near, 1]]), rtol=0.1)

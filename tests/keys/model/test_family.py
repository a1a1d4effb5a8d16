"""Each named specification against a truth of its own form, written out here by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import (
    LINE_SPEC,
    LINEAR_MODELS,
    SMALL_DESIGN,
    SMALL_SAMPLE,
    allow_warnings,
    expect_warnings,
    tiny,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.keys.model.spec import named_specs

pytestmark = pytest.mark.usefixtures("small_sample")
LABORATORY = {"DEN": -1.0, "NOR": 0.2, "SCO": 0.8}


def continuation_ratio(logits):
    stops = special.expit(logits)
    passed = np.cumprod(np.column_stack([np.ones(len(stops)), 1 - stops]), axis=1)
    return passed * np.column_stack([stops, np.ones(len(stops))])


def true_key(name, fish, rng):
    """The probability of ages 1 to 4+, as (fish, age)."""
    x = np.log(fish["length"].to_numpy() + 0.5)[:, None]
    line = -9 * (x - np.log([26, 44, 58]))
    field = 1.3 * np.sin(fish[["lat"]].to_numpy() * [1.2, 0.9, 1.0] + fish[["lon"]].to_numpy() / 3)
    haul = rng.normal(0, 0.6, (fish["haul"].nunique(), 3))[pd.factorize(fish["haul"])[0]]
    if name == "multinomial":
        against_plus = line[:, ::-1].cumsum(axis=1)[:, ::-1] + field
        return special.softmax(np.column_stack([against_plus, 0 * x]), axis=1)
    if name == "l-star":
        hump = np.column_stack([2 - 25 * (x - np.log(35)) ** 2, 1.5 - 25 * (x - np.log(46)) ** 2])
        second, third, left = continuation_ratio(hump + field[:, :2]).T
        is_long = fish["length"].to_numpy() >= 42
        return np.column_stack([left * ~is_long, second, third, left * is_long])
    extra = {
        "length": 0,
        "field": field,
        "country": field + haul + fish["country"].map(LABORATORY).to_numpy()[:, None],
        "covariates": field
        + haul
        + np.cos(fish[["depth"]].to_numpy() / 25)
        + 0.2 * fish[["day_of_year"]].to_numpy()
        - 5,
    }
    return continuation_ratio(line + extra.get(name, field + haul))


def drawn(key, rng):
    return 1 + (key.cumsum(axis=1)[:, :-1] < rng.random((len(key), 1))).sum(axis=1)


@pytest.fixture(scope="module")
def fish(simulation):
    """The simulator's hauls and lengths, with covariates. Each test draws its own ages."""
    haul = pd.factorize(simulation.survey.fish["haul"])[0]
    return simulation.survey.fish.assign(
        country=np.array(list(LABORATORY))[haul % 3],
        depth=40.0 + 17 * haul % 120,
        day_of_year=20.0 + haul % 11,
    )


@pytest.mark.parametrize("name", LINEAR_MODELS)
@allow_warnings(*SMALL_SAMPLE, "Moving l")
def test_each_specification_recovers_its_own_truth(fish, name):
    rng, spec = np.random.default_rng(0), ba.load_spec(name)
    spec = spec.replace(field={"basis_functions": 40, "mesh_km": 30}) if spec.field else spec
    truth = true_key(name, fish, rng)
    read = truth @ spec.misreading.table((1, 4)).to_numpy() if spec.misreading else truth
    covered = []
    # One survey's intervals move together, most of all for the few coefficients of a curve.
    for _ in range(8 if name == "length" else 1):
        fit = ba.ALKModel(fish.assign(age=drawn(read, rng)), spec, (1, 4)).fit(draws=100)
        assert fit.run.converged
        draws = fit.predict_draws(fish).to_numpy().reshape(-1, *truth.shape)
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        covered.append(((lower < truth) & (truth < upper))[(truth > 0.05) & (truth < 0.95)])
    assert np.mean(covered) > 0.91
    # Intervals that cover by being wide would not do. A haul's own effect is hard to pin down.
    error = np.sqrt(np.square(draws.mean(axis=0) - truth).mean())
    assert error < (0.065 if spec.haul else 0.033)
    if name == "l-star":
        assert abs(fit.definition.link.l_star - 42) <= 2


def test_an_index_at_each_country_or_at_their_mean(survey, fish):
    rng, hauls = np.random.default_rng(0), fish.groupby("haul")[["country"]].first()
    aged = fish.assign(age=drawn(true_key("country", fish, rng), rng))
    fit = ba.ALKModel(aged, ba.load_spec("country").replace(field={"basis_functions": 40})).fit()
    effects = fit.idata["posterior"]["country_effect"].mean(["chain", "draw", "stage"])
    np.testing.assert_allclose(effects - effects.mean(), list(LABORATORY.values()), atol=0.35)

    def first_logit(key, **columns):
        rows = aged[:1].drop(columns="country").assign(length=26, **columns)
        return special.logit(key.predict(rows)["1"].item())

    each = [first_logit(fit, country=country) for country in LABORATORY]
    assert first_logit(fit.at_mean("country")) == pytest.approx(np.mean(each), abs=0.05)

    def youngest(key, country):
        labelled = survey.with_covariates(pd.DataFrame({"country": country}, survey.hauls.index))
        return ba.abundance_index(labelled, key, replicates=0).summary()["index"][0]

    at_mean = youngest(fit.at_mean("country"), "DEN")
    assert (
        youngest(fit, "DEN")
        < at_mean
        == youngest(fit.at_mean("country"), "SCO")
        < youngest(fit, "SCO")
    )
    with pytest.raises(ba.InputError, match="country is missing for"):
        ba.abundance_index(survey.with_covariates(hauls[:5]), fit)


@allow_warnings(*SMALL_SAMPLE, "too far from normal")
def test_the_ageing_error_model_removes_most_of_the_bias_in_a_weak_year_class():
    """Age 3 is weak between strong neighbours. The same fish, read right, are the reference."""
    sea = ba.Sea(cpue=(4, 16, 0.8, 8, 1, 0.3, 0.2), otoliths=2)
    survey = ba.simulate_survey(sea, design=SMALL_DESIGN).survey
    spec = LINE_SPEC.replace(spline={"segments": 6, "sd": {"prior": "exponential", "mean": 15}})
    with_error, fish = spec.replace(misreading={"sd": 0.25, "power": 0.5}), survey.fish
    matrix = with_error.misreading.table((1, 6)).to_numpy()
    misread = fish.assign(
        age=drawn(matrix[fish["age"].clip(upper=6) - 1], np.random.default_rng(0))
    )
    right, naive, corrected = (
        ba.abundance_index(survey, ba.ALKModel(data, model, (1, 6)).fit(), replicates=0).summary()[
            "index"
        ][2]
        for data, model in ((fish, spec), (misread, spec), (misread, with_error))
    )
    assert naive > 2 * right
    assert abs(corrected - right) < 0.3 * (naive - right)


def test_misreading_is_estimated_from_repeated_readings(tmp_path):
    rng = np.random.default_rng(0)
    true = rng.integers(1, 9, (600, 1))
    read = np.rint(true + rng.laplace(0, 0.25 * true**0.6 / np.sqrt(2), (600, 6))).clip(0)
    readings = pd.DataFrame(read).add_prefix("reader_").mask(rng.random(read.shape) < 0.1)
    readings.assign(length=50).to_csv(tmp_path / "exchange.csv", index=False)
    (tmp_path / "own.toml").write_text(
        'extends = "ageing-error"\n[misreading]\nreadings = "exchange.csv"'
    )
    estimate = ba.load_spec(tmp_path / "own.toml").misreading
    assert estimate == ba.estimate_misreading(readings)
    assert (estimate.sd, estimate.power) == pytest.approx((0.25, 0.6), rel=0.2)
    observed = np.bincount(read[true[:, 0] == 4].astype(int).clip(1, 6).ravel(), minlength=7)[1:]
    np.testing.assert_allclose(
        estimate.table((1, 6)).loc["4"], observed / observed.sum(), atol=0.05
    )


@expect_warnings("wrong side of l", "Moving l", "Length separates", allow=SMALL_SAMPLE)
def test_the_checks_of_l_star():
    def failed(**changes):
        checks = ba.ALKModel(tiny_fish().assign(**changes), tiny("l-star")).fit(draws=25).check()
        return {finding.check for finding in checks.failed} & {"l*", "l* sides"}

    assert failed() == {"l*", "l* sides"}
    assert not failed(length=lambda fish: fish["length"] + 40 * (fish["age"] - 1))


def sea_field(lat, lon, **changes):
    places = pd.DataFrame({"haul": range(len(lat)), "lat": lat, "lon": lon, "length": 30, "age": 1})
    spec = ba.load_spec("spde").replace(field=changes)
    [term] = [t for t in ba.ALKModel(places, spec).definition.terms if t.name == "field"]

    def covariance(lat, lon, range_km):
        rows, hyper = (
            pd.DataFrame({"lat": lat, "lon": lon}),
            {"field_sd": 1, "field_range_km": range_km},
        )
        basis = term.design(rows)
        root = basis[0] * term.row_weights(hyper, basis)[:, None] * term.scale(hyper)
        km = term.box.km(rows)
        scaled = np.sqrt(8) / range_km * np.linalg.norm(km[:, None] - km, axis=2) + 1e-12
        return root @ root.T, scaled * special.k1(scaled)

    return covariance


@expect_warnings("outside the mesh of the sea", allow=SMALL_SAMPLE)
def test_the_spde_field_is_matern_at_sea_and_stops_at_jutland():
    hauls = ba.simulate_survey().survey.hauls
    covariance, rng = sea_field(hauls["lat"], hauls["lon"]), np.random.default_rng(0)
    ours, exact = covariance(rng.uniform(55.3, 57.3, 80), rng.uniform(1.5, 5, 80), 200)
    assert np.abs(ours - exact).max() < 0.05
    # From the North Sea to the Kattegat, and as far to the west in open sea.
    ours, exact = covariance([56.3] * 4, [7.7, 11.3, 1.4, 5.0], 500)
    assert exact[0, 1] == pytest.approx(exact[2, 3], abs=0.01)
    assert ours[0, 1] < 0.6 * ours[2, 3]
    np.testing.assert_allclose(np.diag(ours), 1)
    with pytest.raises(ba.InputError, match="outside the mesh of the sea"):
        covariance([52.0], [10.0], 200)


def test_the_spde_field_follows_the_users_own_sea(tmp_path):
    basins = [[[[w, 55], [w + 2, 55], [w + 2, 57], [w, 57], [w, 55]]] for w in (0, 2.8)]
    (tmp_path / "sea.json").write_text(json.dumps({"type": "MultiPolygon", "coordinates": basins}))
    covariance = sea_field([56, 56], [1, 4], sea=str(tmp_path / "sea.json"), basis_functions=30)
    ours, _ = covariance([56] * 3, [0.3, 1.7, 3.1], 400)
    assert ours[0, 1] > 0.5
    assert ours[1, 2] == pytest.approx(0, abs=1e-6)


def test_a_model_that_only_nuts_can_fit_says_so():
    model = ba.ALKModel(tiny_fish(), "multinomial-haul")
    assert "field[a] (1 + haul_effect[a])" in repr(model)
    with pytest.raises(ba.InputError, match="only NUTS can fit it"):
        model.fit()


def test_every_named_model_is_described():
    assert len({spec.description for spec in named_specs()}) == len(named_specs()) == 12


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[covariates.dept]\neffect = "linear"', "one column 'dept'. Did you mean 'depth'"),
        ('[covariates.country]\neffect = "smooth"', "Row 0.*: country is 'DEN'"),
        ('[covariates.length]\neffect = "linear"', "key covariates: 'length' cannot name"),
        ('[covariates.depth]\neffect = "smooth"\nsegmnts = 3', "Did you mean 'segments'"),
        ("[misreading]\nmatrix = [[0.9, 0.2], [0, 1]]", "key misreading: Row 1 .* sums to 1.1"),
        ("[misreading]\nmatrix = [[0.9, 0.1], [0, 1]]", "misreading.matrix has 2 rows"),
        ("[field]\nrange_km = { log_sd = 0 }", "key field.range_km.*greater than 0"),
        ("form = \"__import__('os')\"", "key form"),
        ("l_star_cm = 40", "l_star_cm needs form"),
    ],
)
def test_a_bad_file_is_refused_by_name_and_key_before_any_fit(tmp_path, text, message):
    path = tmp_path / "own.toml"
    path.write_text(f'extends = "spatial"\n{text}')
    with pytest.raises(ba.InputError, match=rf"own\.toml.*{message}"):
        ba.ALKModel(tiny_fish(), path)


def test_a_covariate_may_be_missing_only_if_allowed():
    fish = tiny_fish()
    with pytest.warns(ba.BayesalkWarning, match="depth is missing for 25 of the aged fish"):
        ba.ALKModel(fish.assign(depth=fish["depth"].mask(fish["haul"] == 3)), "covariates")

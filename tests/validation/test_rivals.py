"""Rival models in one table, held to closed forms, to quadrature and to ArviZ."""

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from catches import FAR_OUT
from matplotlib.figure import Figure
from scipy import special, stats
from support import FEW_HAULS, LINE_SPEC, SMALL_SAMPLE, allow_warnings

import bayesalk as ba
from bayesalk import lgm
from bayesalk.catch.families import FAMILIES
from bayesalk.validation.marginal_likelihood import marginal_likelihood

pytestmark = pytest.mark.xdist_group("rivals")


@pytest.fixture(scope="module")
def comparison(rivals):
    return ba.compare_models(rivals, folds=20, progress=False)


@allow_warnings("The prior dominates")
def test_the_marginal_likelihood_of_a_mixed_model_is_that_of_quadrature():
    rng, ship = np.random.default_rng(0), np.repeat(np.arange(8), 5)
    log_y = rng.normal(size=8)[ship] + rng.normal(size=40) / 2
    rows, wide = pd.DataFrame({"ship": ship}), lgm.Normal(mean=0, sd=2)
    likelihood = FAMILIES["delta-lognormal"]("y", np.exp(log_y))
    terms = [
        lgm.Intercept("level", wide),
        lgm.Factor("of_ship", "ship", ship, lgm.Exponential(mean=1)),
    ]
    fit = lgm.Model(lgm.Regression(rows, terms, likelihood)).fit()
    (_, of_ship), (_, of_noise) = fit.definition.priors.items()

    def covariance(sd):
        return 4 + sd**2 * (ship == ship[:, None])

    def log_joint(u, v):
        normal = stats.multivariate_normal(cov=covariance(np.exp(u)) + np.exp(2 * v) * np.eye(40))
        density = normal.logpdf(log_y) - log_y.sum()
        return density + of_ship.log_density(u) + of_noise.log_density(v)

    us, vs = np.arange(-3, 2, 0.2), np.arange(-1.5, 0.3, 0.1)
    exact = special.logsumexp([[log_joint(u, v) for v in vs] for u in us], b=0.02)
    found = marginal_likelihood(fit, rng)
    assert found.log == pytest.approx(exact, abs=0.1)
    sd, noise = np.exp(np.log(fit.hyperparameters).mean())
    hat = np.linalg.solve(covariance(sd) + noise**2 * np.eye(40), covariance(sd))
    assert found.parameters == pytest.approx(np.trace(hat))


def test_the_marginal_likelihood_of_a_delta_model_is_that_of_quadrature(hauls, rivals, comparison):
    """Given the gamma's shape, each year of each part is an integral over its own effect."""
    presence, positive = rivals["year"].definition.parts
    z, log_shape = np.linspace(-2, 2, 801)[:, None, None], np.arange(-2, 1, 0.05)
    shape, prior = np.exp(log_shape)[:, None], positive.priors["age1_positive_shape"]
    first, second = (p.terms[0].mean + p.terms[0].scale({}) * z for p in (presence, positive))
    of_presence, by_shape, weight = 0, prior.log_density(log_shape), 0.005 * stats.norm.pdf(z[:, 0])
    for _, catch in hauls.groupby("year")["age1"]:
        caught = stats.bernoulli.logpmf(catch > 0, special.expit(first)).sum(axis=2)
        size = stats.gamma.logpdf(catch[catch > 0], shape, scale=np.exp(second) / shape).sum(axis=2)
        of_presence += special.logsumexp(caught, b=weight)
        by_shape += special.logsumexp(size, axis=0, b=weight)
    row = comparison.summary().set_index("model").loc["year"]
    exact = of_presence + special.logsumexp(by_shape, b=0.05)
    assert row["log_marginal"] == pytest.approx(exact, abs=0.1)
    assert row["parameters"] == pytest.approx(6, abs=0.1)


@pytest.mark.filterwarnings("ignore::UserWarning:arviz")
def test_arviz_scores_each_haul_as_the_refits_do(hauls, rivals, comparison):
    of_parts = rivals["year"].idata["log_likelihood"]
    expected = of_parts["age1_presence"].to_numpy().copy()
    expected[..., hauls["age1"] > 0] += of_parts["age1_positive"].to_numpy()
    np.testing.assert_allclose(of_parts["by_haul"], expected)
    one_part = az.loo(rivals["year"].idata, var_name="age1_presence", pointwise=True)
    assert one_part.pareto_k.shape == az.loo(rivals["year"].idata, pointwise=True).pareto_k.shape

    table = comparison.summary().set_index("model")
    theirs = az.compare({name: fit.idata for name, fit in rivals.items()})
    assert list(theirs.index) == list(table.index)
    gap = theirs["elpd_loo" if "elpd_loo" in theirs else "elpd"] - table["elpd"]
    assert (gap.abs() < table["se"] / 4).all()
    np.testing.assert_allclose(theirs["se"], table["se"], rtol=0.15)
    np.testing.assert_allclose(theirs["dse"], table["diff_se"], rtol=0.25)


def test_a_file_gives_arviz_the_same_hauls(rivals, tmp_path):
    rivals["year"].save(path := tmp_path / "fit.nc", log_likelihood=True)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        assert [*tree["log_likelihood"].data_vars] == ["by_haul"]
        for name in ("by_haul", "age1_positive"):
            expected = ba.load_fit(path).idata["log_likelihood"][name]
            np.testing.assert_allclose(tree["log_likelihood"][name], expected)


def test_the_figure_has_each_model_s_index(rivals, comparison):
    ax = ba.plots.rival_indices(comparison, ax=Figure().subplots())
    for line, name in zip(ax.lines, comparison.summary()["model"], strict=True):
        np.testing.assert_allclose(line.get_ydata(), rivals[name].index().summary()["index"])
    assert "3 models of 180 hauls" in repr(comparison)


@allow_warnings(FAR_OUT)
def test_scores_that_cannot_be_compared_are_refused(hauls, rivals):
    def fitted(table=hauls, response="age1", **options):
        model = ba.CatchModel(table, formula=f"{response} ~ 0 + C(year)", **options)
        return model.fit(draws=25, integrate=False)

    counts, year = hauls.assign(age1=hauls["age1"].round()), rivals["year"]
    cases = [
        ("different data", [year, fitted(hauls[1:])]),
        ("different data", [year, fitted(response="age2")]),
        ("absent_below is 0 and 0.2", [year, fitted(absent_below=0.2)]),
        ("probability of a count", [fitted(counts), fitted(counts, family="negative-binomial")]),
        ("two fits or more", [year]),
        ("b is a str", {"a": year, "b": "tweedie"}),
        ("is a refit", [year, year.for_refits()]),
    ]
    for message, fits in cases:
        with pytest.raises(ba.InputError, match=message):
            ba.compare_models(fits)


@allow_warnings(*SMALL_SAMPLE, FEW_HAULS)
def test_keys_are_compared_by_the_chance_of_each_fish_s_age(survey):
    specs = {"line": LINE_SPEC, "hauls": ba.load_spec().replace(spline=None, field=None)}
    fits = {name: ba.ALKModel(survey, spec, (1, 3)).fit(draws=50) for name, spec in specs.items()}
    comparison = ba.compare_models(fits, folds=2, progress=False)
    row, line = comparison.summary().set_index("model").loc["line"], fits["line"]
    assert row["elpd"] == pytest.approx(line.loo(2, progress=False).elpd)
    # Bayes' rule at the posterior mean, with the posterior taken as normal.
    z = np.hstack([*line.definition.standardised(line.posterior.variables).values()])
    mean = line.definition.variables({}, z.mean(axis=0)[None])
    exact = line.definition.log_likelihood(mean).sum() + stats.norm.logpdf(z.mean(axis=0)).sum()
    exact -= stats.multivariate_normal(cov=np.cov(z.T)).logpdf(0)
    assert row["log_marginal"] == pytest.approx(exact, abs=0.5)
    assert len(ba.plots.rival_indices(comparison, survey, ax=Figure()).figure.axes) == 3
    with pytest.raises(ba.InputError, match="different data"):
        ba.compare_models([line, ba.ALKModel(survey, LINE_SPEC, (1, 2)).fit(draws=10)])

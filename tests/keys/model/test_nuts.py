"""A real NUTS fit of a small survey, and Laplace beside it."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import (
    FEW_HAULS,
    LINE_SPEC,
    SMALL_DESIGN,
    SMALL_SAMPLE,
    TINY_SPEC,
    allow_warnings,
    tiny_fish,
)
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app
from bayesalk.inference.diagnostics import of_nuts
from bayesalk.lgm.posterior import Posterior

pytestmark = [pytest.mark.usefixtures("small_sample"), pytest.mark.xdist_group("nuts")]
# A survey of ten rectangles may diverge a few times. The first test bounds how often.
DIVERGED = r"NUTS had \d+ divergence"


@pytest.fixture(scope="module")
def fits():
    design = SMALL_DESIGN.replace(index_area=SMALL_DESIGN.strata["4"].substrata)
    survey = ba.simulate_survey(ba.Sea(length_cv=0.2), design=design).survey
    model = ba.ALKModel(survey, TINY_SPEC, (1, 3))
    with allow_warnings(*SMALL_SAMPLE, DIVERGED):
        return survey, model.fit(draws=1000), model.fit("nuts", draws=1000, progress=False)


@allow_warnings(*SMALL_SAMPLE, DIVERGED, FEW_HAULS)
def test_laplace_agrees_with_nuts(fits):
    assert fits[2].posterior.statistics["diverging"].mean() < 0.005
    comparison = ba.compare(*fits, refit=True, replicates=40)
    for table in (comparison.index, comparison.key):
        laplace = table.query("method == 'laplace'")
        assert laplace["shift"].abs().max() < 0.3
        np.testing.assert_allclose(laplace["sd_ratio"], 1, atol=0.15)
    assert comparison.hyperparameters["shift"].abs().max() < 0.5
    assert comparison.summary()["method"].tolist() == ["laplace", "nuts", "refit"] * 3
    np.testing.assert_allclose(
        comparison.index.query("method == 'nuts'")["mean"],
        ba.abundance_index(fits[0], fits[2], replicates=0).summary()["index"],
    )


@allow_warnings(*SMALL_SAMPLE, DIVERGED)
def test_the_command_compares_the_fits(fits, exchange_file, monkeypatch):
    monkeypatch.setattr("bayesalk.read_surveys", lambda *_, **__: fits[:1], raising=False)
    monkeypatch.setattr(ba.ALKModel, "fit", lambda _, method, seed: fits[1 + (method == "nuts")])
    printed = CliRunner().invoke(app, ["compare", str(exchange_file), "--csv", "-"]).stdout
    comparison = ba.compare(*fits)
    expected = comparison.summary()
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(printed)), expected, check_dtype=False)
    ax = ba.plots.laplace_against_nuts(comparison, ax=Figure().subplots())
    assert ax.lines[1].get_ydata() == pytest.approx(expected.loc[0, "shift"])


def test_both_methods_return_the_same_variables_and_coordinates(fits):
    for group in ("posterior", "latent", "log_likelihood", "posterior_predictive"):
        first, second = (fit.idata[group] for fit in fits[1:])
        assert {k: v.dims for k, v in first.data_vars.items()} == {
            k: v.dims for k, v in second.data_vars.items()
        }
        assert all(first[name].equals(second[name]) for name in first.coords)
    assert {"diverging", "energy", "tree_depth"} <= set(fits[2].idata["sample_stats"].data_vars)


def test_checks_tell_bad_chains_from_independent_draws(fits):
    nuts = fits[2]
    variables, statistics = nuts.posterior.variables, nuts.posterior.statistics
    stuck = {**variables, "haul_sd": np.sort(variables["haul_sd"])}
    diverged = {**statistics, "diverging": np.arange(4000) < 7}
    checks = ba.ALKFit(nuts.definition, Posterior(nuts.run, stuck, diverged)).check()
    assert {"r_hat", "ess", "divergences"} <= {finding.check for finding in checks.failed}
    assert "7 divergences" in repr(checks)
    laplace = Posterior(nuts.run, fits[1].posterior.variables, {"diverging": np.zeros(4000)})
    independent = ba.ALKFit(nuts.definition, laplace).check()
    assert not {"r_hat", "ess", "divergences"} & {finding.check for finding in independent.failed}


def test_a_saved_nuts_fit_keeps_its_diagnostics(fits, tmp_path):
    fits[2].save(tmp_path / "nuts.nc")
    assert ba.load_fit(tmp_path / "nuts.nc").check() == fits[2].check()


def test_fits_in_the_wrong_order_are_refused(fits):
    with pytest.raises(ba.InputError, match="laplace must be a fit"):
        ba.compare(fits[0], fits[2], fits[1])


@pytest.mark.parametrize(
    "cut", [lambda white: white[:, :20], lambda white: white.where(white.draw < 20)]
)
def test_an_interrupted_run_is_no_fit(cut, monkeypatch):
    """PyMC then returns short chains, and nutpie pads them with NaN."""
    nutpie = pytest.importorskip("nutpie")

    def interrupted(*arguments, sample=nutpie.sample, **options):
        trace = sample(*arguments, **options)
        return {"posterior": {"white": cut(trace["posterior"]["white"])}}

    monkeypatch.setattr(nutpie, "sample", interrupted)
    with pytest.raises(KeyboardInterrupt):
        ba.ALKModel(tiny_fish(), LINE_SPEC).fit("nuts", chains=1, draws=30, tune=50)


@pytest.mark.parametrize(
    ("chains", "advice"), [(2, "Run four chains"), (4, "Raise draws and tune")]
)
def test_the_advice_on_r_hat_suits_the_run(chains, advice):
    apart = np.arange(chains)[:, None] + np.random.default_rng(0).normal(size=(chains, 100))
    assert (
        advice in next(of_nuts(xr.Dataset({"x": (("chain", "draw"), apart)}), np.zeros(1))).message
    )

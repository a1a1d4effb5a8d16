"""The ArviZ container, and saved fits."""

from dataclasses import replace
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import (
    LINEAR_MODELS,
    SMALL_SAMPLE,
    TINY_SPEC,
    allow_warnings,
    tiny,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.lgm import storage

pytestmark = pytest.mark.usefixtures("small_sample")
KEPT = Path(__file__).parents[2] / "data"


@pytest.fixture(scope="module")
def saved(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("fits") / "fit.nc"
    fit.save(path)
    return path


def test_arviz_takes_the_container_as_it_is():
    fish = tiny_fish()
    fit = ba.ALKModel(fish, TINY_SPEC).fit(draws=100)
    assert {"field_range_km", "slope[2]", "age_share[3+]"} <= set(az.summary(fit.idata).index)
    loo = az.loo(fit.idata)
    in_sample = np.log(fit.predict(fish).to_numpy()[fish.index, fish["age"] - 1]).sum()
    assert in_sample - 30 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < in_sample
    plt.switch_backend("agg")
    plt.close("all")
    az.plot_trace(fit.idata)
    (az.plot_ppc if az.__version__.startswith("0.") else az.plot_ppc_rootogram)(fit.idata)
    assert len(plt.get_fignums()) == 2
    plt.close("all")
    simulated = fit.idata["posterior_predictive"]["age_read"]
    shares = [float((simulated == age).mean()) for age in (1, 2, 3)]
    np.testing.assert_allclose(shares, fit.predict(fish).mean(), atol=0.01)
    assert float(fit.idata["prior"]["slope"].mean()) == pytest.approx(-12, abs=1)


def test_a_loaded_fit_is_the_saved_one(survey, fit, saved):
    loaded = ba.load_fit(saved)
    rows = pd.concat([survey.fish[::20], survey.fish[::50].assign(haul="new")])
    assert loaded.predict(rows).equals(fit.predict(rows))
    assert (
        ba.abundance_index(survey, loaded)
        .summary()
        .equals(ba.abundance_index(survey, fit).summary())
    )
    assert (loaded.spec, loaded.run) == (fit.spec, fit.run)
    np.testing.assert_array_equal(az.from_netcdf(saved)["posterior"]["slope"], fit.draws["slope"])


@pytest.mark.parametrize("name", LINEAR_MODELS)
@allow_warnings(*SMALL_SAMPLE, r"l\*")
def test_every_model_is_saved_whole(name, tmp_path):
    fish = tiny_fish()
    fit = ba.ALKModel(fish, tiny(name)).fit(draws=10)
    fit.save(tmp_path / "fit.nc")
    loaded, rows = ba.load_fit(tmp_path / "fit.nc"), pd.concat([fish, fish.assign(country="FRA")])
    assert loaded.predict(rows, as_read=True).equals(fit.predict(rows, as_read=True))
    assert (loaded.spec, loaded.check()) == (fit.spec, fit.check())


def test_a_fit_of_format_1_still_opens():
    """The file was saved under PyMC 5, and the table holds what the fit predicted then."""
    fit, expected = ba.load_fit(KEPT / "fit-format-1.nc"), pd.read_csv(KEPT / "fit-format-1.csv")
    np.testing.assert_allclose(fit.predict(expected), expected[fit.ages.labels], rtol=1e-6)


def test_files_that_are_refused(fit, saved, tmp_path, monkeypatch):
    content, path = saved.read_bytes(), tmp_path / "other.nc"
    middle = content.index(fit.draws["slope"].to_numpy().tobytes()[:64]) + 7
    flipped = content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
    xr.Dataset({"x": 1}).to_netcdf(path, engine="h5netcdf")
    for bad in (path.read_bytes(), b"", b"text", content[: len(content) // 2], flipped):
        path.write_bytes(bad)
        with pytest.raises(ba.InputError, match="not a saved fit, or a damaged one"):
            ba.load_fit(path)
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT", 99)
        fit.save(path)
    with pytest.raises(ba.InputError, match="format 99 by a newer bayesalk"):
        ba.load_fit(path)


def test_an_interrupted_save_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def interrupted(descriptor):
        raise KeyboardInterrupt

    path = tmp_path / "fit.nc"
    path.write_bytes(b"earlier")
    monkeypatch.setattr("os.fsync", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit.save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_fit_is_tied_to_its_species_year_and_ages(survey, saved):
    loaded = ba.load_fit(saved)
    with pytest.raises(ba.InputError, match="fitted to cod, and cannot give ages to haddock"):
        ba.abundance_index(replace(survey, species="haddock"), loaded)
    with pytest.raises(ba.InputError, match=r"fitted for ages 1 to 6\+"):
        ba.abundance_index(survey, loaded, ages=(1, 4))
    with pytest.warns(ba.BayesalkWarning, match="fitted to cod 2000 Q1"):
        ba.abundance_index(replace(survey, year=2001), loaded, replicates=0)

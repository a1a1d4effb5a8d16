"""A save loses nothing: not to odd text, a full disk or a damaged file."""

import json

import arviz as az
import numpy as np
import pytest
from catches import SMALL
from formats.readers import EXPECTED, FILES, STORED
from released.record import STORED as RELEASED
from released.record import differences, plain

import bayesalk as ba
from bayesalk.lgm.structures import PROCESSES

pytestmark = pytest.mark.filterwarnings("ignore::bayesalk.errors.BayesalkWarning")

SHIPS = ["Dana\0", "G.O. Sars/II", "Полярный", "100%"]


@pytest.fixture(scope="module")
def simulated():
    return ba.simulate_series(years=3, hauls=40, ages=1)


@pytest.fixture(scope="module")
def fit(simulated):
    hauls = simulated.hauls.rename(columns={"age1": "kg/h"})
    hauls["ship"] = np.resize(np.array(SHIPS, object), len(hauls))
    return ba.CatchModel(hauls, SMALL, response="kg/h").fit(draws=10, progress=False)


@pytest.mark.parametrize("name", [name for name in FILES if name.endswith("-2.nc")])
def test_a_fit_of_an_earlier_format_is_saved_again_whole(name, tmp_path):
    ba.load_fit(STORED / name).save(path := tmp_path / name)
    then = json.loads((EXPECTED / f"{path.stem}.json").read_text())
    assert differences(then, plain(FILES[name](path))) == []


def test_odd_text_is_saved_and_arviz_opens_the_file(fit, simulated, tmp_path):
    fit.save(path := tmp_path / "fit.nc", log_likelihood=True, predictive=True)
    loaded = ba.load_fit(path)
    assert loaded.observations.equals(fit.observations)
    assert set(loaded.observations["ship"]) == set(SHIPS)
    assert loaded.draws.identical(fit.draws)
    assert loaded.predict(fit.observations).equals(fit.predict(fit.observations))
    assert set(fit.hyperparameters) <= set(az.from_netcdf(path)["posterior"].data_vars)


def test_a_flipped_bit_anywhere_is_refused(fit, tmp_path):
    fit.save(path := tmp_path / "fit.nc")
    content = path.read_bytes()
    for byte in [*range(0, len(content), len(content) // 100), *range(-90, 0, 9), -1]:
        flipped = bytearray(content)
        flipped[byte] ^= 1 << byte % 8
        path.write_bytes(flipped)
        with pytest.raises(ba.InputError, match="not a saved fit, or a damaged one"):
            ba.load_fit(path)


def test_a_save_that_runs_out_of_space_leaves_the_earlier_file_and_the_fit(fit, tmp_path):
    resource = pytest.importorskip("resource")
    fit.save(path := tmp_path / "fit.nc")
    earlier, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(earlier) // 2, limits[1]))
    try:
        with pytest.raises(ba.InputError, match="could not be written"):
            fit.save(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [earlier]
    fit.save(path)
    assert ba.load_fit(path).run == fit.run


def test_a_flipped_bit_on_which_hdf5_would_hang_is_refused_in_an_earlier_format(tmp_path):
    content = bytearray((RELEASED / "fits" / "length.nc").read_bytes())
    # The size of the free space that ends the first heap of text.
    assert (content[2048:2052], content[6136]) == (b"GCOL", 16)
    content[6136] ^= 16
    (tmp_path / "fit.nc").write_bytes(content)
    with pytest.raises(ba.InputError, match="or a damaged one"):
        ba.load_fit(tmp_path / "fit.nc")


def test_a_formula_with_a_mesh_and_a_process_of_one_s_own(simulated, tmp_path, monkeypatch):
    def process(lag):
        def matrices(self):
            return [np.eye(self.size) - lag * np.eye(self.size, k=-1)]

        return type("Fading", (ba.lgm.Process,), {"matrices": matrices})

    monkeypatch.setitem(PROCESSES, "fading", process(0.5))
    formula = "age1 ~ s(log(depth)) + I(depth / 100) + field(year, process='fading')"
    mesh = ba.Mesh.around(simulated.hauls, vertices=25)
    model = ba.CatchModel(simulated.hauls, formula=formula, mesh=mesh, anisotropy=True)
    (fit := model.fit(draws=10, integrate=False, progress=False)).save(path := tmp_path / "fit.nc")
    loaded, later = ba.load_fit(path), simulated.hauls[:5].assign(year=fit.hauls.years[-1] + 1)
    assert loaded.predict(later).equals(fit.predict(later))
    assert loaded.draws.identical(fit.draws)
    monkeypatch.setitem(PROCESSES, "fading", process(0.9))
    with pytest.raises(ba.InputError, match="register that just as it was"):
        ba.load_fit(path)
    monkeypatch.delitem(PROCESSES, "fading")
    with pytest.raises(ba.InputError, match=r"fit\.nc(.|\n)*fading"):
        ba.load_fit(path)

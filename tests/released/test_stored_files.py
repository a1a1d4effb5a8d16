"""What the release stored opens whole, and fits predict what they predicted then."""

import json
import shutil

import pytest
import xarray as xr
from released import contents
from released.record import INPUTS, STORED, Names, Near, differences, expected, plain

import bayesalk as ba


@pytest.mark.parametrize("name", contents.FILES)
def test_a_stored_file_holds_what_it_held(name):
    read, path = contents.FILES[name]
    assert differences(expected(name), plain(read(path))) == []


def test_a_field_that_is_no_longer_read_is_noticed(monkeypatch):
    fit = ba.load_fit(STORED / "fits" / "length.nc")
    monkeypatch.setattr(type(fit), "fish", fit.fish.drop(columns="lat"))
    monkeypatch.setattr(type(fit), "run", fit.run.model_copy(update={"mode": {}}))
    found = differences(expected("fit-length"), plain(contents.fit(STORED / "fits" / "length.nc")))
    assert {"/fish/columns: lat is gone", "/run/mode/spline_sd is gone"} <= set(found)


@pytest.mark.parametrize(
    ("name", "file", "line", "place"),
    [
        ("spec", "spec.toml", 'missing = "mean"', "/covariates/depth/missing"),
        ("design", "design.toml", 'weighting = "papers"', "/index/index"),
        ("tables", "tables/tables.toml", 'effort_unit = "nautical mile"', "/unit"),
    ],
)
def test_a_lost_setting_is_noticed(name, file, line, place, tmp_path):
    copy = shutil.copytree(INPUTS, tmp_path / "inputs")
    (copy / file).write_text((copy / file).read_text().replace(line, ""))
    read, path = contents.FILES[name]
    found = differences(expected(name), plain(read(copy / path.name)))
    assert any(each.startswith(place) for each in found)


def test_lost_covariances_of_a_fleet_are_noticed(tmp_path):
    copy = shutil.copy(STORED / "fleets" / "survey.dat", tmp_path)
    found = differences(expected("fleets"), plain(contents.fleets(copy)))
    assert any(each.startswith("/cod Q1/covariance") for each in found)


def test_a_fit_that_has_lost_a_variable_is_refused(tmp_path):
    with xr.open_datatree(STORED / "fits" / "length.nc", engine="h5netcdf") as tree:
        tree["posterior"] = tree["posterior"].to_dataset().drop_vars("spline_sd")
        tree.to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    with pytest.raises(ba.InputError):
        ba.load_fit(tmp_path / "fit.nc")


def test_a_kept_index_that_has_lost_a_field_is_refused(tmp_path):
    path = min((STORED / "series").iterdir())
    kept = json.loads(path.read_text())
    del kept["record"]["covariance"]
    (tmp_path / path.name).write_text(json.dumps(kept))
    with pytest.raises(ba.InputError):
        ba.load_series(tmp_path)


def test_additions_pass_and_changed_numbers_do_not():
    def compared(**changes):
        then = {"exact": [1.0, None], "near": Near([1.0], 0.1), "names": Names("ab")}
        return differences(plain(then), plain(then | changes))

    assert compared(more=1, near=Near([1.09], 0), names=Names("cba")) == []
    for exact in ([1.00001, None], [1.0, 0.0], [float("nan"), None], [1.0]):
        assert compared(exact=exact)
    for near in ([1.11], [float("nan")], [1.0, 1.0]):
        assert compared(near=Near(near, 9))
    assert compared(names=Names("a")) == ["/names: b is gone"]

"""No output takes the place of an input or a stored result, and that is known before the work."""

import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

RELEASED = Path(__file__).parent / "released"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("inputs/tables", "inputs/stock", "stored/series"):
        shutil.copytree(RELEASED / name, Path(name).name)
    shutil.copy(min((RELEASED / "stored" / "fits").glob("*.nc")), "fit.nc")
    Path("series", "kept.json").write_bytes(min(Path("series").glob("*.json")).read_bytes())
    Path("real.csv").write_text("RecordType,Survey,Quarter,Country\nHH,NS-IBTS,1,NOR\n")
    for name in ("grid.csv", "regions.csv", "readings.csv", "x-se.csv"):
        Path(name).write_text("lat,lon,weight\n55,3,1\n")
    Path("key.toml").write_text('[misreading]\nreadings = "readings.csv"')
    Path("soft.csv").symlink_to("grid.csv")
    Path("hard.csv").hardlink_to("grid.csv")
    return tmp_path


@pytest.mark.parametrize(
    "words",
    [
        "index tables --csv tables/hauls.csv",
        "index tables --sam tables/../tables/ages.csv",
        "index real.csv --csv tables/lengths.csv",
        "index tables --csv tables/Hauls.tsv",
        "index tables --csv real.csv",
        "index tables --csv fit.nc",
        "index tables --sw series/kept.json",
        "index tables --estimator model --grid grid.csv --csv soft.csv",
        "index tables --estimator model --grid soft.csv --csv hard.csv",
        "index tables --regions regions.csv --csv regions.csv",
        "index tables --regions x-se.csv --sam x.dat",
        "index tables --model key.toml --csv readings.csv",
        "index tables --sw new.dat --mo NEW.dat",
        "index tables --sam new.dat --csv new-covariance.csv",
        "index tables --keep new --csv new",
        "report tables -o fit.nc",
        "fit tables -o tables/hauls.csv",
        "check tables --csv tables/hauls.csv",
        "compare tables --fit fit.nc --csv fit.nc",
        "rank tables --keys area,key.toml --csv key.toml",
        "effort tables --csv tables/ages.csv",
        "assess stock --csv stock/cn.dat",
        "assess-effort stock tables --csv stock/nm.dat",
        "simulate real.csv",
    ],
)
def test_a_command_refuses_at_once(folder, monkeypatch, words):
    for name in ("read", "read_each"):
        monkeypatch.setattr(f"bayesalk.cli.options.Surveys.{name}", None)
    before = contents(folder)
    result = CliRunner().invoke(app, words.split(), catch_exceptions=False)
    [message] = result.stderr.splitlines()
    assert (result.exit_code, result.stdout, "would be lost" in message) == (2, "", True)
    assert contents(folder) == before


@pytest.mark.parametrize("path", ["tables/hauls.csv", "fit.nc", "real.csv", "series/kept.json"])
def test_a_writer_refuses(folder, survey, fit, path):
    before, index = contents(folder), ba.index_series(survey, "area", replicates=40)
    writers = [lambda: ba.write_fleets(index, path), lambda: ba.write_report(survey, "area", path)]
    for write in writers + [lambda: fit.save(path)] * (path != "fit.nc"):
        with pytest.raises(ba.InputError, match="would be lost"):
            write()
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["survey.zip", "survey.csv"])
def test_a_simulated_survey_replaces_another(tmp_path, name):
    written = set()
    for seed in "12":
        result = CliRunner().invoke(app, ["simulate", str(tmp_path / name), "--seed", seed])
        assert "true catch per hour" in result.stdout
        written.add((tmp_path / name).read_bytes())
    assert len(written) == 2
    assert ba.read_survey(tmp_path / name).hauls["stratum"].nunique() == 10

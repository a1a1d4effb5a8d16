"""The examples of the README and the manual, run on simulated files of the same names."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytensor
import pytest
from pages import EXAMPLE, run_page
from support import ABSENT_AGE, FEW_HAULS, SMALL_DESIGN, allow_warnings

import bayesalk as ba
from bayesalk.cli import app
from bayesalk.keys.model.spec import NAMED

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
pytestmark = [pytest.mark.manual]

#: The warnings that each page is due on the simulated files. Any other fails the test.
DUE = {
    # Simulated catches are patchy, as real ones are, so a few hauls can decide a variance.
    "README": [FEW_HAULS],
    "assessment": [FEW_HAULS],
    "batches": [FEW_HAULS],
    "command-line": [FEW_HAULS],
    "effort": [FEW_HAULS],
    "figures": [FEW_HAULS],
    "index": [FEW_HAULS],
    "key": [FEW_HAULS],
    "results": [FEW_HAULS],
    "tutorial": [FEW_HAULS],
    # This page has a survey of two hauls.
    "tables": [FEW_HAULS, ABSENT_AGE],
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, stock = tmp_path_factory.mktemp("files"), ba.simulate_stock()
    for year, seed in {2015: 1, 2016: 0, 2017: 2}.items():
        simulation = ba.simulate_survey(design=SMALL_DESIGN, year=year, seed=seed)
        simulation.write_exchange(folder / f"NS-IBTS_{year}.zip")
    for name in ("cod", "years", "my-survey"):
        (folder / name).mkdir()
    stock.stock.write(folder / "cod")
    for year in range(2010, 2015):
        stock.trawl(year, SMALL_DESIGN).write_exchange(folder / "years" / f"{year}.zip")
    tables = {
        "hauls": {"station": [1, 2], "year": 2019, "stratum": "A", "lat": 70, "lon": 20, "nm": 2},
        "lengths": {"station": [1, 2], "length": [20, 45], "count": [8, 3]},
        "ages": {"station": [1, 2], "length": [21, 47], "age": [1, 3]},
        "strata": {"stratum": ["A"], "area_km2": 1000},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(folder / "my-survey" / f"{name}.csv", index=False)
    sea = ba.simulate_series(years=4, hauls=150, ages=1)
    hauls = sea.hauls.assign(swept_km2=np.resize([0.06, 0.07, 0.08], len(sea.hauls)))
    hauls["catch_kg"] = hauls["age1"] * hauls["swept_km2"]
    columns = ["year", "lat", "lon", "depth", "swept_km2", "catch_kg"]
    hauls[columns].to_csv(folder / "hauls.csv", index=False)
    sea.grid.to_csv(folder / "grid.csv", index=False)
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda page: page.stem
)
def test_the_examples_of_a_page_run(page, files, tmp_path, monkeypatch):
    # The pages run side by side, so worker processes would only add their start-up time.
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    # Compiling the graphs of that page would take over a minute.
    flags = {"mode": "FAST_COMPILE"} if page.stem == "pymc" else {}
    with allow_warnings(*DUE.get(page.stem, ())), pytensor.config.change_flags(**flags):
        run_page(page)


def test_the_tutorial_runs_on_the_real_downloads(shared, tmp_path, monkeypatch):
    for year in (2015, 2016, 2017):
        shutil.copy(shared / "data" / "datras" / f"NS-IBTS_{year}.zip", tmp_path)
    monkeypatch.chdir(tmp_path)
    with allow_warnings(FEW_HAULS):
        run_page(ROOT / "docs" / "tutorial.md")
    (fleet,) = ba.read_fleets("survey.dat")
    assert not fleet.failed_checks
    # The page's stored output must not fall behind the code.
    shown = re.findall(r"^ +\d\+? +([\d.]+) ", read("tutorial"), re.M)
    np.testing.assert_allclose(np.array(shown, float), np.asarray(fleet.index)[0], rtol=0.02)


def read(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def test_the_manual_names_every_command_model_and_public_name():
    for command in app.registered_commands:
        name = command.name or command.callback.__name__.replace("_", "-")
        assert f"`bayesalk {name}" in read("command-line")
    assert all(f"`{path.stem}`" in read("models") for path in NAMED.glob("*.toml"))
    listed = re.findall(r"^\| `ba\.(\w+)` \|", read("api"), re.M)
    assert not set(ba.__all__) - set(listed)

"""Write the inputs, the stored files and the expected results.

This was run against commit 5361e6d only, and is never to be run again: files that later code
writes would pin nothing. It stays to show how they were made. From the folder ``tests``, with that
commit as the installed bayesalk and PyMC 5, the command was ``python -m released.make``.
"""

import json
import tempfile
import zipfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
from released import contents, programs, surface
from released.record import EXPECTED, INPUTS, STORED, plain

import bayesalk as ba


def write_download(simulation, path):
    """Write a simulated survey, with its hauls shared among three countries."""
    simulation.write_exchange(path.with_suffix(".csv"))
    lines = []
    for cells in (line.split(",") for line in path.with_suffix(".csv").read_text().splitlines()):
        if cells[0] == "RecordType":
            country, haul = cells.index("Country"), cells.index("HaulNo")
        else:
            cells[country] = ("DEN", "NOR", "SCO")[int(cells[haul]) % 3]
        lines.append(",".join(cells))
    path.with_suffix(".csv").unlink()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey.csv", "\n".join(lines) + "\n")


def write_tables(survey, folder):
    """Write a survey as plain tables, in the names and units of ``tables.toml``."""
    station = pd.Series(np.arange(101, 101 + len(survey.hauls)), survey.hauls.index)
    hauls = survey.hauls.assign(station=station, year=2014, nm=4 * survey.hauls["effort"])
    counts = pd.DataFrame(survey.cpue * hauls[["effort"]].to_numpy(), station.rename("station"))
    counts = counts.T.groupby((survey.lengths // 5 * 50).astype(int)).sum().rename_axis("length")
    fish = survey.fish
    tables = {
        "hauls": hauls[["station", "year", "lat", "lon", "nm", "stratum"]].round(4),
        "lengths": counts.T.stack().round(3).rename("count").reset_index().query("count > 0"),
        "ages": fish.assign(
            station=fish["haul"].map(station), length=(10 * fish["length"]).astype(int)
        )[["station", "length", "age"]],
        "strata": pd.DataFrame(survey.design.km2.items(), columns=["stratum", "area_km2"]),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)


def write_inputs():
    simulated = ba.simulate_stock()
    (INPUTS / "stock").mkdir(exist_ok=True)
    simulated.stock.between(2002, 2014).write(INPUTS / "stock")
    even = ba.Sea(patchiness=0.3, school_sd=0.2, abundance_sd=0.3)
    for year in [*contents.YEARS, contents.FITTED]:
        sea = None if year == contents.FITTED else even
        simulation = ba.simulate_survey(sea, design=contents.DESIGN, year=year, seed=year)
        write_download(simulation, contents.download_of(year))
    survey = contents.survey_of(contents.FITTED)
    write_tables(survey, INPUTS / "tables")
    hauls = survey.hauls.loc[survey.fish["haul"].unique()[[0, 0, 9, 17, 25, 33]]]
    rows = hauls[["lat", "lon", "country", "depth", "day_of_year"]]
    rows.assign(length=[26, 44, 25, 46, 58, 62]).to_csv(INPUTS / "rows.csv")
    rng = np.random.default_rng(0)
    true = rng.integers(1, 7, (60, 1))
    read = np.rint(true + rng.laplace(0, 0.15 * true**0.7, (60, 3))).astype(int)
    readings = pd.DataFrame(read, columns=["reader_1", "reader_2", "reader_3"])
    readings.to_csv(INPUTS / "readings.csv", index=False)


def small(name):
    """Return a named specification, with fewer basis functions unless it is the default."""
    spec = ba.load_spec(name)
    if name == "spatial" or not spec.field:
        return spec
    return spec.replace(field={"basis_functions": 8, **({"mesh_km": 60} if name == "spde" else {})})


def write_fits():
    survey, folder = contents.survey_of(contents.FITTED), STORED / "fits"
    folder.mkdir(parents=True, exist_ok=True)
    nuts = {"method": "nuts", "chains": 2, "tune": 150, "draws": 30, "progress": False}
    laplace = {"draws": 16, "progress": False}
    for name in contents.MODELS:
        spec = small(name)
        fit = ba.ALKModel(survey, spec).fit(**(laplace if spec.is_linear else nuts))
        fit.save(folder / f"{name}.nc")
    with chdir(INPUTS):
        ba.ALKModel(survey, "spec.toml").fit(**laplace).save(folder / "every-key.nc")
    ba.ALKModel(survey, "length").fit(**nuts).save(folder / "length-nuts.nc")
    model = ba.ALKModel(survey, ba.load_spec("length").replace(spline=None))
    with model.pymc_model as graph:
        centre = pm.Normal("centre", -25, 2)
        pm.Potential("steep", -((graph["slope"][0] - centre) ** 2) / 8)
    model.fit(**nuts).save(folder / "edited.nc", log_likelihood=True, predictive=True)


def write_series():
    STORED.mkdir(exist_ok=True)
    surveys = [contents.survey_of(year) for year in contents.YEARS if year != 2010]
    series = ba.index_series(surveys, "area", replicates=200, keep=STORED / "series", workers=1)
    (STORED / "fleets").mkdir(exist_ok=True)
    ba.write_fleets(series, STORED / "fleets" / "survey.dat")


def write_expected():
    def write(name, results):
        lines = (f"{json.dumps(key)}: {json.dumps(each)}" for key, each in plain(results).items())
        (EXPECTED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")

    EXPECTED.mkdir(exist_ok=True)
    for name, (read, path) in contents.FILES.items():
        write(name, read(path))
    for name, program in programs.PROGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(name, program(Path(folder)))
    for part, described in surface.describe().items():
        write(f"surface-{part}", described)


if __name__ == "__main__":
    if EXPECTED.exists():
        raise SystemExit("The release has been pinned. Its files are never made again.")
    write_inputs()
    write_fits()
    write_series()
    write_expected()

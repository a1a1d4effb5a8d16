"""Write the inputs, the stored files and the expected results.

This was run against commit 2250f75 only, and is never to be run again. It stays to show how they
were made. From the folder ``tests``, with that commit as the installed bayesalk and PyMC 6, the
command was ``python -m released.second.make``.
"""

import json
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pymc as pm
from released import record
from released.contents import DESIGN
from released.make import write_download
from released.second import files, given, offered, programs
from released.second.given import AGES, EXPECTED, INPUTS, STORED, small_catch_spec, surveys

import bayesalk as ba

FEW = {"draws": 10, "progress": False}


def write_inputs():
    sea = ba.Scenario(hauls=40, patchiness=0.4, school_sd=0.3, abundance_sd=0.4, sexed_share=0.5)
    for year, path in zip(given.YEARS, given.DOWNLOADS, strict=True):
        write_download(ba.simulate_survey(sea, design=DESIGN, year=year, seed=year), path)
    simulated, rng = ba.simulate_series(years=4, hauls=70, ages=2), np.random.default_rng(0)
    hauls, grid = simulated.hauls, simulated.grid[:: len(simulated.grid) // 40]
    hauls = hauls.assign(ship=rng.choice(["Dana", "Scotia"], len(hauls)))
    hauls = hauls.assign(hour=rng.uniform(0, 24, len(hauls)))
    grid = grid.assign(side=np.where(grid["lon"] < grid["lon"].median(), "west", "east"))
    for name, table in {"hauls": hauls, "grid": grid}.items():
        table = table.assign(temperature=rng.normal(7, 1, len(table)))
        table.to_csv(INPUTS / f"{name}.csv", index=False, float_format="%.5g")


def models():
    last, hauls, ar1 = surveys()[-1], given.hauls(), {"process": "ar1"}
    few_functions, gamma = {"basis_functions": 8}, pm.Gamma.dist(2, 4)
    spde = ba.load_spec("spde").replace(field=few_functions | {"mesh_km": 60})
    own = {"terms": [given.NorthernSlope()], "priors": {"spline_sd": gamma}}
    with chdir(record.INPUTS):
        stock = ba.read_stock("stock")
    return {
        "key-spde": ba.ALKModel(last, spde, AGES),
        "key-sex": ba.ALKModel(last, ba.load_spec("sex").replace(field=few_functions), AGES),
        "key-own-term": ba.ALKModel(last, "length", AGES, **own),
        "key-shared": ba.ALKModel(surveys(), given.small_cohort_spec(), AGES),
        "catch-delta-gamma": ba.CatchModel(
            hauls, small_catch_spec(yearly_field=ar1), response="age1"
        ),
        "catch-every-setting": ba.CatchModel(hauls, INPUTS / "catch.toml", response="age1"),
        "catch-tweedie": ba.CatchModel(
            hauls, small_catch_spec("tweedie", yearly_field=ar1), response=["age1", "age2"]
        ),
        "catch-surveys": ba.CatchModel(
            surveys(),
            small_catch_spec(covariates=False),
            key="area",
            ages=AGES,
            response="age2",
            workers=1,
        ),
        "weight": ba.WeightModel(surveys()[-2:], AGES, space=True, priors={"haul_sd": gamma}),
        "maturity": ba.MaturityModel(surveys()[-2:], AGES),
        "stock": ba.StockModel(stock, estimate_mortality=True, catch_sd=0.15, f_ages=(2, 3)),
    }


def write_stored():
    for name, model in models().items():
        options = {"integrate": False} if name == "catch-tweedie" else {}
        options |= {"draws": 50} if name in ("weight", "maturity") else {}
        model.fit(**FEW | options).save(STORED / f"{name}.nc")
    options = {"regions": given.REGIONS, "per": "km2", "replicates": 40, "workers": 1}
    ba.index_series(surveys()[-2:], given.stored("key-shared"), keep=STORED / "series", **options)


def write(name, results):
    pairs = record.plain(results).items()
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in pairs)
    (EXPECTED / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


def write_expected():
    for name, read in files.FILES.items():
        write(name, read(name))
    for name, program in programs.PROGRAMS.items():
        with tempfile.TemporaryDirectory() as folder:
            write(name, program(Path(folder)))
    for part, described in offered.describe().items():
        write(f"surface-{part}", described)


if __name__ == "__main__":
    if any(EXPECTED.iterdir()):
        raise SystemExit("The release has been pinned. Its files are never made again.")
    write_inputs()
    write_stored()
    write_expected()

"""Where the notebooks find their data: real files if you point to them, and else simulated ones.

Set BAYESALK_SHARED to a folder that is laid out as docs/validation.md says, or put your own path in
a notebook's first cell. BAYESALK_QUICK=1 takes fewer draws and simulates a smaller sea.
"""

import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalk as ba

QUICK = os.environ.get("BAYESALK_QUICK") == "1"
NUTS = {"draws": 50, "tune": 50, "chains": 2} if QUICK else {}
REPLICATES = 40 if QUICK else 500

_scratch = tempfile.TemporaryDirectory()
_sea = ba.load_design("ns-ibts")
if QUICK:
    _areas = {area: _sea.strata[area].model_dump(include={"km2", "substrata"}) for area in "34"}
    _sea = ba.Design(name="small", strata=_areas)

# A saved notebook should show what a warning says, and not where Python is installed.
warnings.formatwarning = lambda message, kind, *_: f"{kind.__name__}: {message}\n"


def _real(name: str, description: str) -> Path | None:
    folder = os.environ.get("BAYESALK_SHARED")
    is_there = folder and Path(folder, "data", name).exists()
    print(f"Real data: {description}." if is_there else f"SIMULATED data for {description}.")
    return Path(folder, "data", name) if is_there else None


def download(year: int) -> Path:
    """Return a year's NS-IBTS download."""
    if not (path := _real(f"datras/NS-IBTS_{year}.zip", f"NS-IBTS {year}, from ICES DATRAS")):
        path = Path(_scratch.name, f"{year}.zip")
        ba.simulate_survey(design=_sea, year=year).write_exchange(path)
    return path


def stock_and_surveys() -> tuple[Path, list[Path]]:
    """Return the Lowestoft folder of North Sea cod, and downloads that end in 2014."""
    folder = _real("north-sea-cod", "the catch of North Sea cod, from ICES")
    series = folder and _real("datras/NS-IBTS_2004-2014_cod.zip", "NS-IBTS, from ICES DATRAS")
    if series:
        return folder, [series]
    print("The stock and its surveys are both simulated.")
    simulated, folder = ba.simulate_stock(), Path(tempfile.mkdtemp(dir=_scratch.name))
    simulated.stock.write(folder)
    files = {year: folder / f"{year}.zip" for year in range(2009 if QUICK else 2004, 2015)}
    for year, path in files.items():
        simulated.trawl(year, _sea).write_exchange(path)
    return folder, list(files.values())


def tables() -> dict[str, pd.DataFrame]:
    """Return a survey of 2019 as the tables hauls, lengths, ages and strata."""
    if folder := _real("barents-haddock", "haddock in the Norwegian winter survey"):
        return {path.stem: pd.read_csv(path) for path in sorted(folder.glob("*.csv"))}
    survey = ba.simulate_survey(design=_sea).survey
    hauls, (haul, length) = survey.hauls, np.nonzero(survey.cpue)
    count = survey.cpue[haul, length] * hauls["effort"].to_numpy()[haul]
    return {
        "hauls": hauls[["stratum", "lat", "lon", "effort"]].assign(year=2019).reset_index(),
        "lengths": pd.DataFrame(
            {"haul": hauls.index[haul], "length": survey.lengths[length], "count": count}
        ),
        "ages": survey.fish[["haul", "length", "age"]],
        "strata": pd.DataFrame(_sea.km2.items(), columns=["stratum", "area_km2"]),
    }

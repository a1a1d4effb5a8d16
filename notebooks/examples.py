"""Where the notebooks find their data: real files if you point to them, and else simulated ones.

Set BAYESALK_SHARED to a folder that is laid out as docs/validation.md says, or read your own files
in a notebook's first cell. BAYESALK_QUICK=1 takes fewer draws and simulates a smaller sea.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesalk as ba

QUICK = os.environ.get("BAYESALK_QUICK") == "1"
REPLICATES = 40 if QUICK else 500
NUTS_OPTIONS = {"chains": 1, "tune": 50, "draws": 25} if QUICK else {"chains": 2}
LAPLACE_OPTIONS = {"draws": 25} if QUICK else {}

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


def surveys(first: int, last: int, species: str = "cod") -> list[ba.Survey]:
    """Return the first-quarter surveys of North Sea cod or haddock in years from 2004 to 2014."""
    name = f"datras/NS-IBTS_2004-2014_{species}.zip"
    if path := _real(name, f"{species} in NS-IBTS, from ICES DATRAS"):
        read = ba.read_surveys(path, species, quarter=1)
        return [each for each in read if first <= each.year <= last]
    return ba.simulate_surveys(min(last - first + 1, 4 if QUICK else 11), design=_sea).surveys


def cod_and_haddock() -> dict[str, list[ba.Survey]]:
    """Return the surveys of 2004 to 2014 by species, or those of one simulated species."""
    cod = surveys(2004, 2014)
    if cod[0].species != "cod":
        fleet = ba.Scenario(patchiness=0.3, catchability=(1, 1, 1, 1))
        return {cod[0].species: ba.simulate_surveys(len(cod), fleet, design=_sea).surveys}
    return {"cod": cod, "haddock": surveys(2004, 2014, "haddock")}


def survey() -> ba.Survey:
    """Return the survey of North Sea cod in the first quarter of 2015."""
    if path := _real("datras/NS-IBTS_2015.zip", "cod in NS-IBTS, from ICES DATRAS"):
        return ba.read_survey(path, "cod", 2015, 1)
    return ba.simulate_surveys(1, design=_sea).surveys[0]


def stock_and_surveys() -> tuple[ba.Stock, list[ba.Survey]]:
    """Return the stock of North Sea cod in 2004 to 2014, and its first-quarter surveys."""
    if folder := _real("north-sea-cod", "the catch and biology of North Sea cod, from ICES"):
        return ba.read_stock(folder, years=(2004, 2014)), surveys(2004, 2014)
    simulated = ba.simulate_stock()
    return simulated.stock, [simulated.trawl(year, _sea).survey for year in range(2010, 2015)]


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

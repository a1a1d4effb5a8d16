"""The hauls of a catch model, as they are kept in a saved fit."""

from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from bayesalk.catch.hauls import Hauls, Origin
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.storage import Saved

_TABLES = ("table", "design_based")


def stored(hauls: Hauls) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Return entries of the header, and groups. A column's name may be one that NetCDF refuses."""
    header = {k: getattr(hauls, k) for k in ("responses", "origin", "notes", "failed_checks")}
    groups = {"key": xr.Dataset({"errors": (("replicate", "haul", "response"), hauls.key_errors)})}
    for name in _TABLES:
        table = getattr(hauls, name)
        header[name] = list(table)
        columns = (table[column].to_numpy() for column in table)
        groups[name] = xr.Dataset({f"column{n}": ("row", each) for n, each in enumerate(columns)})
    return header, groups


def hauls_of(saved: Saved) -> Hauls:
    """Rebuild the hauls from what `stored` gave."""
    header = saved.header
    table, design_based = (
        pd.DataFrame(
            {k: saved.groups[name][f"column{n}"].to_numpy() for n, k in enumerate(header[name])}
        )
        for name in _TABLES
    )
    return Hauls(
        table,
        header["responses"],
        design_based,
        saved.groups["key"]["errors"].to_numpy(),
        Origin(*header["origin"]) if header["origin"] else None,
        header["notes"],
        header["failed_checks"],
    )


def posterior_of(saved: Saved, part: str) -> Posterior:
    """Return one part's draws."""
    own = saved.header["parts"][part]
    whole = replace(saved, header=own).posterior()
    variables = {name: whole.variables[name] for name in own["variables"]}
    statistics = {name: whole.statistics[f"{part}_{name}"] for name in own["statistics"]}
    return Posterior(whole.run, variables, statistics)

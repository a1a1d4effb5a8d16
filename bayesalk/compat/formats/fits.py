"""A saved fit in formats 1 and 2, in which each kind of model had a header of its own.

Format 1 held only keys. The checksum covered the header and the values that are read back.
"""

import hashlib
import json
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesalk.assessment.definition import StockDefinition
from bayesalk.assessment.fit import StockFit
from bayesalk.assessment.fleet import Fleet
from bayesalk.assessment.quantities import Reporting
from bayesalk.assessment.stock import Stock
from bayesalk.biology import model as biology
from bayesalk.catch import hauls as catch
from bayesalk.catch.definition import Layout
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.spec import CatchSpec
from bayesalk.data.ages import Ages
from bayesalk.inference.diagnostics import Run
from bayesalk.keys.model import definition as key
from bayesalk.keys.model import shared
from bayesalk.keys.model.fit import ALKFit
from bayesalk.keys.model.spec import Spec
from bayesalk.lgm import Fit, Term
from bayesalk.lgm.posterior import Posterior
from bayesalk.lgm.priors import Tabulated
from bayesalk.spatial.box import Box
from bayesalk.spatial.sea_mesh import SeaMesh

_FORMAT_1 = {
    "kind": "key",
    "groups": ["posterior", "latent", "sample_stats", "constant_data", "mesh"],
}


def require_sound_heaps(data: bytes) -> None:
    """Raise a ValueError for a heap of text with free space of size 0, on which HDF5 never ends.

    These formats have no checksum that can be read first, and HDF5 keeps none of its global heaps.
    """

    def number(start: int, size: int) -> int:
        return int.from_bytes(data[start : start + size], "little")

    for heap in re.finditer(b"GCOL\x01", data):
        at, end = heap.start() + 16, min(heap.start() + number(heap.start() + 8, 8), len(data))
        while at + 16 <= end:
            size = number(at + 8, 8)
            if not (step := 16 + -(-size // 8) * 8 if number(at, 2) else size):
                raise ValueError("A heap is damaged.")
            at += step


def read(
    path: str, file_format: int, tree: xr.DataTree, terms: Sequence[Term]
) -> tuple[dict[str, Any], Callable[[], Fit]]:
    """Return a file's header and a function that builds its fit, or raise a ValueError."""
    header = _FORMAT_1 | json.loads(text := str(tree.attrs["bayesalk_header"]))
    groups = {name: tree[name].to_dataset().load() for name in header["groups"] if name in tree}
    digest = hashlib.sha256(text.encode())
    for group in groups.values():
        for name in sorted(map(str, group.data_vars)):
            values = group[name].to_numpy()
            digest.update(f"{name}{values.shape}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(values.astype("<f8").tobytes())
    if file_format > 2 or tree.attrs["bayesalk_sha256"] != digest.hexdigest():
        raise ValueError("The checksum differs.")
    saved = _Saved(path, header, groups, terms)
    kinds = {"key": _key, "biology": _biology, "catch model": _catch, "stock": _stock}
    return header, lambda: kinds[header["kind"]](saved)


@dataclass(frozen=True)
class _Saved:
    path: str
    header: dict[str, Any]
    groups: dict[str, xr.Dataset]
    terms: Sequence[Term]

    def posterior(self, derived: Collection[str] = ()) -> Posterior:
        def draws(*names: str) -> dict[str, np.ndarray]:
            return {
                str(name): values.to_numpy().reshape(-1, *values.shape[2:])
                for group in names
                for name, values in self.groups.get(group, xr.Dataset()).items()
                if name not in derived
            }

        run = Run.checked(self.header["run"], self.path)
        return Posterior(run, draws("posterior", "latent"), draws("sample_stats"))

    def fish(self) -> pd.DataFrame:
        data = self.groups["constant_data"]
        return pd.DataFrame(
            {str(k)[5:]: v.to_numpy() for k, v in data.items() if v.dims == ("fish",)}
        )

    def priors(self) -> dict[str, Tabulated]:
        return {
            k: Tabulated.checked(v, self.path) for k, v in self.header.get("priors", {}).items()
        }


def _key(saved: _Saved) -> Fit:
    header, place, mesh = saved.header, saved.path, saved.groups.get("mesh")
    spec, given = Spec.checked(header["spec"], place), (saved.fish(), Ages(*header["ages"]))
    arrays = ("nodes", "triangles", "eigenvalues", "eigenvectors")
    rest: dict[str, Any] = {
        "places": key.Layout.checked(header["layout"], place),
        "mesh": None if mesh is None else SeaMesh(*(mesh[name].to_numpy() for name in arrays)),
        "terms": saved.terms,
        "priors": saved.priors(),
    }
    posterior = saved.posterior(["age_share"])
    if not spec.years:
        origin = key.Origin(*header["origin"]) if header["origin"] else None
        return ALKFit(key.KeyDefinition(spec, *given, origin, **rest), posterior)
    rest["layouts"] = {int(k): key.Layout.checked(v, place) for k, v in header["layouts"].items()}
    scope = shared.Scope.checked(header["scope"], place)
    return ALKFit(shared.SharedDefinition(spec, *given, scope, **rest), posterior)


def _biology(saved: _Saved) -> Fit:
    scope = biology.Scope.checked(saved.header["scope"], saved.path)
    return biology.BiologyFit.from_stored(
        saved.posterior(), scope=scope, fish=saved.fish(), priors=saved.priors()
    )


def _catch(saved: _Saved) -> Fit:
    header, place, parts = saved.header, saved.path, {}
    table, design_based = (
        pd.DataFrame(
            {k: saved.groups[name][f"column{n}"].to_numpy() for n, k in enumerate(header[name])}
        )
        for name in ("table", "design_based")
    )
    hauls = catch.Hauls(
        table,
        header["responses"],
        design_based,
        saved.groups["key"]["errors"].to_numpy(),
        catch.Origin(*header["origin"]) if header["origin"] else None,
        header["notes"],
        header["failed_checks"],
        is_key_refitted=False,
    )
    for part, own in header["parts"].items():
        every = replace(saved, header=own).posterior()
        variables = {name: every.variables[name] for name in own["variables"]}
        statistics = {name: every.statistics[f"{part}_{name}"] for name in own["statistics"]}
        parts[part] = Posterior(every.run, variables, statistics)
    spec, box = CatchSpec.checked(header["spec"], place), Box.checked(header["box"], place)
    posterior = Posterior.joined(parts, header["seed"])
    fit = CatchFit.from_stored(hauls, Layout(table, spec, box), posterior)
    fit.lists_parts = True
    return fit


def _stock(saved: _Saved) -> Fit:
    def array(values: Any) -> Any:
        return None if values is None else np.array(values, float)

    header, fleets = saved.header, []
    for each in header["fleets"]:
        own = {
            "index": pd.DataFrame(**each["index"]),
            "timing": tuple(each["timing"]),
            "covariance": array(each["covariance"]),
            "failed_checks": {year: tuple(texts) for year, texts in each["failed_checks"]},
        }
        fleets.append(Fleet(**each | own))
    tables = {name: pd.DataFrame(**each) for name, each in header["tables"].items()}
    sequences = {"years": tuple(header["stock"]["years"]), "fleets": tuple(fleets)}
    stock = Stock.from_stored(tables=tables, **header["stock"] | sequences)
    definition = StockDefinition(
        stock.table("cn").to_numpy(),
        array(header["mortality"]),
        array(header["catch_root"]),
        header["settings"][0],
        header["settings"][1],
        Reporting.of(stock, *header["reporting"]),
    )
    return StockFit(definition, saved.posterior(definition.derived(saved.posterior().variables)))

"""A fit as one NetCDF file: ArviZ's groups, and a JSON header. Nothing is pickled."""

import hashlib
import json
from collections.abc import Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayesalk._utils.output import replacing
from bayesalk.data.ages import Ages
from bayesalk.errors import InputError
from bayesalk.inference.findings import Run
from bayesalk.model import container
from bayesalk.model.definition import Definition, Origin
from bayesalk.model.layout import Layout
from bayesalk.model.posterior import Posterior
from bayesalk.model.sample import FISH_COLUMNS
from bayesalk.model.spec import Spec
from bayesalk.spatial.mesh import SeaMesh

FORMAT = 1

_READ_BACK = ("posterior", "latent", "sample_stats", "constant_data", "mesh")
_MESH = {
    "nodes": ("node", "axis"),
    "triangles": ("triangle", "corner"),
    "eigenvalues": ("basis_function",),
    "eigenvectors": ("node", "basis_function"),
}


def _checksum(header: str, groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256(header.encode())
    for group in (groups[name] for name in _READ_BACK if name in groups):
        for name in sorted(map(str, group.data_vars)):
            values = group[name].to_numpy()
            digest.update(f"{name}{values.shape}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()


def save(
    path: str | PathLike[str],
    definition: Definition,
    posterior: Posterior,
    log_likelihood: bool,
    predictive: bool,
) -> None:
    """Write a fit, whole or not at all."""
    groups = container.groups(definition, posterior, log_likelihood, predictive)
    if mesh := definition.mesh:
        groups["mesh"] = xr.Dataset({n: (dims, getattr(mesh, n)) for n, dims in _MESH.items()})
    header = json.dumps(
        {
            "spec": definition.spec.model_dump(),
            "layout": definition.layout.model_dump(),
            "ages": definition.sample.ages,
            "origin": definition.origin,
            "run": posterior.run.model_dump(),
        }
    )
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayesalk_format": FORMAT,
        "bayesalk_version": version("bayesalk"),
        "bayesalk_header": header,
        "bayesalk_sha256": _checksum(header, groups),
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


def load(path: str | PathLike[str]) -> tuple[Definition, Posterior]:
    """Read what `save` wrote."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    damaged = InputError(
        f"{path}: not a saved fit, or a damaged one. Give a file from fit.save or 'bayesalk fit'."
    )
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            attributes = dict(tree.attrs)
            groups = {name: tree[name].to_dataset().load() for name in _READ_BACK if name in tree}
        file_format = int(attributes["bayesalk_format"])
    except Exception as error:
        # HDF5 and the libraries above it raise errors of many kinds for a broken file.
        raise damaged from error
    if file_format > FORMAT:
        raise InputError(
            f"{path}: saved in format {file_format} by a newer bayesalk, and this one reads up to "
            f"format {FORMAT}. Upgrade bayesalk."
        )
    text = str(attributes.get("bayesalk_header"))
    if attributes.get("bayesalk_sha256") != _checksum(text, groups):
        raise damaged
    header = json.loads(text)

    def draws(*names: str) -> dict[str, np.ndarray]:
        return {
            str(name): values.to_numpy().reshape(-1, *values.shape[2:])
            for group in names
            for name, values in groups.get(group, xr.Dataset()).items()
            if name != "age_share"
        }

    data, spec = groups["constant_data"], Spec.checked(header["spec"], str(path))
    columns = [*FISH_COLUMNS, *spec.covariates]
    definition = Definition.of(
        spec,
        pd.DataFrame({name: data[f"fish_{name}"].to_numpy() for name in columns}),
        Ages(*header["ages"]),
        Origin(*header["origin"]) if header["origin"] else None,
        Layout.checked(header["layout"], str(path)),
        SeaMesh(*(groups["mesh"][name].to_numpy() for name in _MESH)) if "mesh" in groups else None,
    )
    run = Run.checked(header["run"], str(path))
    return definition, Posterior(run, draws("posterior", "latent"), draws("sample_stats"))

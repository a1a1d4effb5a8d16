"""A fit as one NetCDF file: ArviZ's groups, and a JSON header. Nothing is pickled."""

import hashlib
import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesalk._utils.output import replacing
from bayesalk.errors import InputError
from bayesalk.inference.diagnostics import Run
from bayesalk.lgm.posterior import Posterior
from bayesalk.spatial.sea_mesh import SeaMesh

FORMAT = 2

# Format 1 held only keys, and its header did not list the groups that are read back.
_FORMAT_1 = {
    "kind": "key",
    "groups": ["posterior", "latent", "sample_stats", "constant_data", "mesh"],
}
_COMPUTED = ("log_likelihood", "posterior_predictive", "prior", "prior_predictive")
_MESH = {
    "nodes": ("node", "axis"),
    "triangles": ("triangle", "corner"),
    "eigenvalues": ("basis_function",),
    "eigenvectors": ("node", "basis_function"),
}


def _checksum(header: str, groups: Mapping[str, xr.Dataset], names: list[str]) -> str:
    digest = hashlib.sha256(header.encode())
    for group in (groups[name] for name in names if name in groups):
        for name in sorted(map(str, group.data_vars)):
            values = group[name].to_numpy()
            digest.update(f"{name}{values.shape}".encode())
            if values.dtype.kind in "OUT":
                digest.update(json.dumps(values.tolist()).encode())
            else:
                digest.update(values.astype("<f8").tobytes())
    return digest.hexdigest()


def mesh_group(mesh: SeaMesh) -> xr.Dataset:
    """Return a mesh as a group of the file."""
    return xr.Dataset({name: (dims, getattr(mesh, name)) for name, dims in _MESH.items()})


def save(path: str | PathLike[str], header: dict[str, Any], groups: dict[str, xr.Dataset]) -> None:
    """Write a fit, whole or not at all."""
    names = [name for name in groups if name not in _COMPUTED]
    text, tree = json.dumps(header | {"groups": names}), xr.DataTree.from_dict(groups)
    tree.attrs = {
        "bayesalk_format": FORMAT,
        "bayesalk_version": version("bayesalk"),
        "bayesalk_header": text,
        "bayesalk_sha256": _checksum(text, groups, names),
    }
    with replacing(path) as scratch:
        tree.to_netcdf(scratch, engine="h5netcdf")


@dataclass(frozen=True)
class Saved:
    """What a file holds."""

    path: str
    header: dict[str, Any]
    groups: dict[str, xr.Dataset]

    def mesh(self, name: str = "mesh") -> SeaMesh | None:
        """Return the mesh of a group, if the file has it."""
        group = self.groups.get(name)
        return None if group is None else SeaMesh(*(group[each].to_numpy() for each in _MESH))

    def posterior(self, derived: Collection[str] = ()) -> Posterior:
        """Return the draws, without the `derived` quantities."""

        def draws(*names: str) -> dict[str, np.ndarray]:
            return {
                str(name): values.to_numpy().reshape(-1, *values.shape[2:])
                for group in names
                for name, values in self.groups.get(group, xr.Dataset()).items()
                if name not in derived
            }

        run = Run.checked(self.header["run"], self.path)
        return Posterior(run, draws("posterior", "latent"), draws("sample_stats"))


def load(path: str | PathLike[str]) -> Saved:
    """Read what `save` wrote, in this format or an earlier one."""
    if not Path(path).is_file():
        raise InputError(f"{path}: no such file. Check the path.")
    damaged = InputError(
        f"{path}: not a saved fit, or a damaged one. Give a file from fit.save or 'bayesalk fit'."
    )
    try:
        # Given a path, the libraries can keep a file open after a failure, and later read it again.
        with Path(path).open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            file_format, checksum = (
                int(tree.attrs["bayesalk_format"]),
                tree.attrs["bayesalk_sha256"],
            )
            if file_format <= FORMAT:
                header = _FORMAT_1 | json.loads(text := str(tree.attrs["bayesalk_header"]))
                groups = {k: tree[k].to_dataset().load() for k in header["groups"] if k in tree}
    except Exception as error:
        # HDF5 and the libraries above it raise errors of many kinds for a broken file.
        raise damaged from error
    if file_format > FORMAT:
        raise InputError(
            f"{path}: saved in format {file_format} by a newer bayesalk, and this one reads up to "
            f"format {FORMAT}. Upgrade bayesalk."
        )
    if checksum != _checksum(text, groups, header["groups"]):
        raise damaged
    return Saved(str(path), header, groups)

"""A fit as one NetCDF file, which ArviZ opens too.

The file has ArviZ's groups, a JSON header from which the codec rebuilds the fit, and a group with
the bytes of the header's long arrays. It is made in memory, as HDF5 does not survive a full disk,
and its checksum is read before HDF5 sees it, as HDF5 does not survive every damaged file.
"""

import io
import json
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from bayesalk._utils.storage import (
    STORABLE,
    Codec,
    has_checksum,
    reading,
    require_known,
    stamp,
    write_checked,
)
from bayesalk.errors import InputError, printable
from bayesalk.lgm.fit import Fit
from bayesalk.lgm.priors import Prior, Tabulated
from bayesalk.lgm.terms.base import Term

FORMAT = 3
LONG_ARRAY = 1000
_DRAWN, _ARRAYS = ("posterior", "latent", "sample_stats"), "bayesalk"


class _Writer(Codec):
    """A codec that points to the draws in ArviZ's groups, and keeps only the names of terms."""

    def __init__(self, path: str | PathLike[str], fit: Fit, groups: Mapping[str, xr.Dataset]):
        super().__init__(path)
        self.terms: list[str] = []
        self.arrays = io.BytesIO()
        drawn = fit.posterior.variables | fit.posterior.statistics
        self._drawn = {
            id(drawn[name]): [group, _safe(name)]
            for group in _DRAWN
            for name, values in groups.get(group, {}).items()
            if name in drawn and np.array_equal(np.ravel(values), np.ravel(drawn[name]))
        }

    def encode(self, value: Any) -> Any:
        if id(value) in self._drawn:
            return {"draws": self._drawn[id(value)]}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and value.size > LONG_ARRAY:
            start = self.arrays.tell()
            self.arrays.write(value.tobytes())
            return {"bytes": [start, value.dtype.str, value.shape]}
        if isinstance(value, Term):
            self.terms.append(value.name)
            return {"term": value.name}
        if isinstance(value, Prior) and type(value) not in STORABLE.values():
            value = Tabulated.of(value)
        return super().encode(value)


class _Reader(Codec):
    def __init__(self, path: str | PathLike[str], tree: xr.DataTree, terms: Sequence[Term]):
        super().__init__(path)
        self._tree, self._terms = tree, terms
        self._arrays = tree[_ARRAYS]["arrays"].to_numpy()

    def decode(self, plain: Any) -> Any:
        match plain:
            case {"draws": [group, name]}:
                values = self._tree[group][name].to_numpy()
                return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
            case {"bytes": [start, dtype, shape]}:
                return (
                    np.frombuffer(self._arrays, dtype, np.prod(shape), start).reshape(shape).copy()
                )
            case {"term": name}:
                return next(term for term in self._terms if term.name == name)
        return super().decode(plain)


def _safe(name: object) -> str:
    """Escape what NetCDF refuses in a name, so that two names stay apart."""
    return re.sub(r"[/%\x00-\x1f\ud800-\udfff]", lambda found: f"%{ord(found[0]):04x}", str(name))


def _for_netcdf(group: xr.Dataset) -> xr.Dataset:
    """Make a group's names and labels safe. They are for ArviZ, and are never read back."""

    def safe(variable: xr.Variable) -> xr.Variable:
        values = variable.to_numpy()
        if values.dtype.kind not in "biuf":
            values = np.reshape([printable(str(each)) for each in values.flat], values.shape)
        return xr.Variable([*map(_safe, variable.dims)], values)

    data, labels = (
        {_safe(name): safe(each.variable) for name, each in own.items()}
        for own in (group.data_vars, group.coords)
    )
    return xr.Dataset(data, labels, group.attrs)


def fingerprint(fit: Fit) -> dict[str, float]:
    """Return two sums at the first draw, which hold a rebuilt model to the one that was fitted.

    The log likelihood tests the bases and the family. The sum of squares of the standardised
    coefficients tests their scales and structures.
    """
    likelihood = squares = 0.0
    for part in fit.parts.values():
        definition, draw = part.definition, part.posterior.thinned(1).variables
        likelihood += definition.log_likelihood(draw).sum()
        if not part.run.edited:
            squares += sum(np.square(z).sum() for z in definition.standardised(draw).values())
    return {"log_likelihood": float(likelihood), "sum_of_squares": float(squares)}


def save(path: str | PathLike[str], fit: Fit, groups: Mapping[str, xr.Dataset]) -> None:
    """Write a fit with some of ArviZ's groups, whole or not at all."""
    codec, content = _Writer(path, fit, groups), io.BytesIO()
    header = {
        "fit": {fit.kind: {name: codec.encode(each) for name, each in fit.stored().items()}},
        "terms": list(dict.fromkeys(codec.terms)),
        **fingerprint(fit),
    }
    arrays = xr.Dataset({"arrays": ("byte", np.frombuffer(codec.arrays.getvalue(), np.uint8))})
    tree = xr.DataTree.from_dict({k: _for_netcdf(v) for k, v in groups.items()} | {_ARRAYS: arrays})
    # Earlier releases ask for a newer one only if they find this last entry.
    tree.attrs = stamp(FORMAT) | {
        "bayesalk_header": json.dumps(header),
        "bayesalk_sha256": "at the end of the file",
    }
    tree.to_netcdf(content, engine="h5netcdf")
    write_checked(path, content.getvalue())


def load(path: str | PathLike[str], terms: Sequence[Term] = ()) -> Any:
    """Read a fit in this format or an earlier one, given any terms of the user's own."""
    with reading(path, "saved fit", "Give a file from fit.save or 'bayesalk fit'.") as data:
        if not (is_checked := has_checksum(data)):
            from bayesalk.compat.formats import fits

            fits.require_sound_heaps(data)
        with xr.open_datatree(io.BytesIO(data), engine="h5netcdf") as tree:
            require_known(path, file_format := int(tree.attrs["bayesalk_format"]), FORMAT)
            if is_checked:
                header = json.loads(tree.attrs["bayesalk_header"])
                build: Callable[[], Fit] = partial(_Reader(path, tree, terms).decode, header["fit"])
            else:
                header, build = fits.read(str(path), file_format, tree, terms)
            return _rebuilt(path, header, build, terms)


def _rebuilt(
    path: str | PathLike[str],
    header: dict[str, Any],
    build: Callable[[], Fit],
    terms: Sequence[Term],
) -> Fit:
    """Build the fit, and refuse it if code from outside the file has made it another model."""
    names = header.get("terms", [])
    other_terms = InputError(
        f"{path}: was fitted with {', '.join(names) or 'no'} terms of its own. Give load_fit "
        "those terms, just as they were given to the model."
    )
    if [getattr(term, "name", None) for term in terms] != names:
        raise other_terms
    fit = build()
    if "log_likelihood" not in header:
        return fit
    with suppress(KeyError, IndexError, ValueError):
        now = fingerprint(fit)
        then = [header.get(name, value) for name, value in now.items()]
        if np.allclose([*now.values()], then, rtol=1e-6, equal_nan=True):
            return fit
    if names:
        raise other_terms
    raise InputError(
        f"{path}: its model no longer gives the density that it had. If it uses a family or "
        "process of your own, register that just as it was. Otherwise fit it again."
    )

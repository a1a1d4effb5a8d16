"""The Matérn field of smoothness 1, on a box or on a mesh of the sea.

Both expand the field in eigenfunctions of the Laplacian. They differ in the domain.
"""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat, model_validator

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk.errors import InputError, counted, require_count, warn
from bayesalk.lgm.priors import PositivePrior
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import MOST_FUNCTIONS
from bayesalk.spatial import hsgp
from bayesalk.spatial.box import Box
from bayesalk.spatial.coast import is_sea
from bayesalk.spatial.sea_mesh import SeaMesh


class FieldSpec(Settings):
    """A Matérn field of smoothness 1. Only the SPDE basis reads `mesh_km` and `sea`."""

    basis: Literal["hsgp", "spde"] = "hsgp"
    basis_functions: int = Field(ge=1, le=2000)
    margin_km: PositiveFloat
    mesh_km: PositiveFloat = 20.0
    sea: str | None = None
    sd: PositivePrior
    range_km: PositivePrior

    @model_validator(mode="after")
    def _sea_has_a_mesh(self) -> Self:
        if self.sea and self.basis != "spde":
            raise ValueError('Only basis = "spde" follows the outline of a sea')
        return self

    def mesh(self, box: Box, places: pd.DataFrame) -> SeaMesh | None:
        """Mesh the sea around `places`, if the basis needs that."""
        if self.basis != "spde":
            return None
        return SeaMesh.around(
            box.km(places),
            lambda km: is_sea(*box.degrees(km), self.sea),
            self.mesh_km,
            self.margin_km,
            self.basis_functions,
        )


class MaternField(Term):
    """A field whose hyperparameters are its name with ``_sd`` and with ``_range_km``."""

    columns = ("lat", "lon")

    def __init__(
        self, name: str, spec: FieldSpec, box: Box, frequencies: Floats, range_name: str
    ) -> None:
        self.name, self.spec, self.box, self.frequencies = name, spec, box, frequencies
        self.labels, self.range_name = range(len(frequencies)), range_name or f"{name}_range_km"
        self.dimension = f"{name.removesuffix('field')}basis_function"
        self.priors = {f"{name}_sd": spec.sd, self.range_name: spec.range_km}

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hsgp.matern_scales(self.frequencies, *(hyper[name] for name in self.priors))

    def variances(self, range_km: Any, basis: Floats) -> Any:
        """Return the variance that the basis gives a field of sd 1, at each of its rows."""
        scales = hsgp.matern_scales(self.frequencies, 1.0, range_km)
        return scales**2 @ (basis[0] ** 2).T


def matern_field(
    name: str,
    spec: FieldSpec,
    places: pd.DataFrame | Box,
    mesh: SeaMesh | None = None,
    *,
    range_name: str = "",
) -> MaternField:
    """Return a field that covers ``lat`` and ``lon`` of `places`, or has a given box and mesh.

    With the `range_name` of another field, it shares that field's range.
    """
    # A saved fit gives its box, and must open whatever its size.
    if not isinstance(places, Box):
        require_count("A field's basis_functions", spec.basis_functions, 1, MOST_FUNCTIONS)
    box = places if isinstance(places, Box) else Box.around(places)
    if mesh is None and spec.basis == "spde":
        mesh = spec.mesh(box, places)
    if mesh:
        return SPDEField(name, spec, box, mesh, range_name)
    return HSGPField(name, spec, box, range_name)


def _require_near(
    rows: pd.DataFrame, km: Floats, limits: tuple[float, float], beyond: str, effect: str
) -> None:
    """Warn of positions that lie past the first of `limits`, and refuse those past the second."""
    if not (far := km > limits[0]).any():
        return
    lat, lon = rows[["lat", "lon"]].iloc[np.argmax(km)]
    where = f"The position lat {lat:g}, lon {lon:g} lies {km.max():.0f} km outside {beyond}"
    if km.max() > limits[1]:
        raise InputError(
            f"{where}, where the field is not defined. Check the position, or fit a model with a "
            "greater field.margin_km."
        )
    warn(f"{where} ({counted(int(far.sum()), 'position')} far out in all). {effect}")


class HSGPField(MaternField):
    """The Hilbert-space Gaussian process, on a box around the hauls."""

    def __init__(self, name: str, spec: FieldSpec, box: Box, range_name: str = "") -> None:
        self._half_width = np.add(box.extent_km, spec.margin_km)
        frequencies = hsgp.lowest_frequencies(self._half_width, spec.basis_functions)
        super().__init__(name, spec, box, frequencies, range_name)
        width, height = 2 * self._half_width
        self.description = (
            f"Matérn of smoothness 1, by HSGP with {spec.basis_functions} functions "
            f"on {width:.0f} by {height:.0f} km"
        )

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`. Beyond its box the basis would mirror the field, so it refuses."""
        _require_near(
            rows,
            self.box.km_outside(rows),
            (self.spec.margin_km / 3, self.spec.margin_km),
            "the fitted region",
            "The prediction there is extrapolated, and its uncertainty is understated.",
        )
        return hsgp.eigenfunctions(self.box.km(rows), self._half_width, self.frequencies)


class SPDEField(MaternField):
    """The SPDE field (Lindgren, Rue and Lindström 2011), whose correlation does not cross land.

    A coast reflects the field, which doubles its variance there and more in a bay. So the field
    is divided by its own standard deviation at each place, at every value of the range.
    """

    def __init__(
        self, name: str, spec: FieldSpec, box: Box, mesh: SeaMesh, range_name: str = ""
    ) -> None:
        super().__init__(name, spec, box, np.sqrt(mesh.eigenvalues)[:, None], range_name)
        self._mesh, self.weighted_by = mesh, (self.range_name,)
        self.description = (
            f"Matérn of smoothness 1, by SPDE with {len(mesh.eigenvalues)} eigenvectors "
            f"of a sea mesh with {counted(len(mesh.nodes), 'node')}"
        )

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """See `Term.row_weights`."""
        return self.variances(hyper[self.range_name], basis) ** -0.5

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        values, outside = self._mesh.interpolate(self.box.km(rows))
        _require_near(
            rows,
            outside,
            (1.5 * self.spec.mesh_km, 5 * self.spec.mesh_km),
            "the mesh of the sea",
            "The field there is that of the nearest sea.",
        )
        return values

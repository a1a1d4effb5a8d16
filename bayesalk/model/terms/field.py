"""The Matérn field of smoothness 1, on a box or on a mesh of the sea.

Both expand the field in eigenfunctions of the Laplacian. They differ in the domain.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, counted, warn
from bayesalk.model.layout import Layout
from bayesalk.model.spec import FieldSpec
from bayesalk.model.terms.base import BasisTerm
from bayesalk.spatial import hsgp
from bayesalk.spatial.mesh import SeaMesh


class MaternField(BasisTerm):
    """A field per stage, whose range and sd all stages share."""

    name, level, columns, dimension = "field", "haul", ("lat", "lon"), "basis_function"

    def __init__(self, spec: FieldSpec, layout: Layout, frequencies: Floats) -> None:
        self._spec, self._layout, self.frequencies = spec, layout, frequencies
        self.labels = range(len(frequencies))
        self.priors = {"field_sd": spec.sd, "field_range_km": spec.range_km}

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hsgp.matern_scales(self.frequencies, hyper["field_sd"], hyper["field_range_km"])

    def _variances(self, range_km: Any, basis: Floats) -> Any:
        """Return the variance that the basis gives a field of sd 1, at each row."""
        scales = hsgp.matern_scales(self.frequencies, 1.0, range_km)
        return scales**2 @ np.ascontiguousarray(np.square(basis[0]).T)

    def represented_variance(self, range_km: float, rows: pd.DataFrame) -> float:
        """Return the share of the field's variance that the basis holds, on average over places."""
        return float(self._variances(range_km, self.basis(rows)).mean())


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


class BoxField(MaternField):
    """The Hilbert-space Gaussian process, on a box around the hauls."""

    def __init__(self, spec: FieldSpec, layout: Layout) -> None:
        self._half_width = np.add(layout.extent_km, spec.margin_km)
        frequencies = hsgp.lowest_frequencies(self._half_width, spec.basis_functions)
        super().__init__(spec, layout, frequencies)
        width, height = 2 * self._half_width
        self.description = (
            f"Matérn of smoothness 1, by HSGP with {spec.basis_functions} functions "
            f"on {width:.0f} by {height:.0f} km"
        )

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`. Beyond its box the basis would mirror the field, so it refuses."""
        _require_near(
            rows,
            self._layout.km_outside(rows),
            (self._spec.margin_km / 3, self._spec.margin_km),
            "the fitted region",
            "The key there is extrapolated, and its uncertainty is understated.",
        )
        return hsgp.eigenfunctions(self._layout.km(rows), self._half_width, self.frequencies)[None]


class SeaField(MaternField):
    """The SPDE field (Lindgren, Rue and Lindström 2011), whose correlation does not cross land.

    A coast reflects the field, which doubles its variance there and more in a bay. So the field
    is divided by its own standard deviation at each place, at every value of the range.
    """

    weighted_by = ("field_range_km",)

    def __init__(self, spec: FieldSpec, layout: Layout, mesh: SeaMesh) -> None:
        super().__init__(spec, layout, np.sqrt(mesh.eigenvalues)[:, None])
        self._mesh = mesh
        self.description = (
            f"Matérn of smoothness 1, by SPDE with {len(mesh.eigenvalues)} eigenvectors "
            f"of a sea mesh with {counted(len(mesh.nodes), 'node')}"
        )

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """See `BasisTerm.row_weights`."""
        return self._variances(hyper["field_range_km"], basis) ** -0.5

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        values, outside = self._mesh.interpolate(self._layout.km(rows))
        _require_near(
            rows,
            outside,
            (1.5 * self._spec.mesh_km, 5 * self._spec.mesh_km),
            "the mesh of the sea",
            "The field there is that of the nearest sea.",
        )
        return values[None]

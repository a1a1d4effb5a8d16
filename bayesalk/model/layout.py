"""What the bases take from the data. It is fixed when a model is made, and saved with a fit."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk.spatial.geography import Projection


def log_length(length: ArrayLike) -> Floats:
    """Return the log of a length class, given its lower bound in cm.

    Half a centimetre is added: the middle of the usual class, which also lets a class start at 0.
    """
    return np.log(np.asarray(length, float) + 0.5)


class Layout(Settings):
    """Where the curves and the field lie.

    Attributes
    ----------
    centre_cm, overlap_cm : tuple
        By stage, the centre length and the limits of the bend, as from `Form.extents`.
    origin : (float, float)
        The latitude and longitude of the projection's centre.
    middle_km, extent_km : (float, float)
        The middle and the half-widths of the box around the hauls, east and north.
    """

    centre_cm: tuple[float, ...]
    overlap_cm: tuple[tuple[float, float], ...]
    origin: tuple[float, float]
    middle_km: tuple[float, float]
    extent_km: tuple[float, float]

    @classmethod
    def of(cls, extents: Sequence[tuple[float, float, float]], places: pd.DataFrame) -> Self:
        """Lay the bases out for a form's `extents`, with a field that covers `places`."""
        projection = Projection.around(places["lat"], places["lon"])
        km = projection.to_km(places["lat"], places["lon"])
        west_south, east_north = np.floor(km.min(axis=0)), np.ceil(km.max(axis=0))
        return cls(
            centre_cm=tuple(centre for centre, _, _ in extents),
            overlap_cm=tuple((low, high) for _, low, high in extents),
            origin=(projection.lat, projection.lon),
            middle_km=tuple((east_north + west_south) / 2),
            extent_km=tuple((east_north - west_south) / 2),
        )

    def km(self, places: pd.DataFrame) -> Floats:
        """Return kilometres east and north of the middle of the box, as (place, 2)."""
        return Projection(*self.origin).to_km(places["lat"], places["lon"]) - self.middle_km

    def degrees(self, km: Floats) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of rows of `km`."""
        return Projection(*self.origin).to_degrees(km + self.middle_km)

    def km_outside(self, places: pd.DataFrame) -> Floats:
        """Return how far each place lies beyond the box around the hauls, along either axis."""
        return np.maximum(np.abs(self.km(places)) - self.extent_km, 0).max(axis=1)

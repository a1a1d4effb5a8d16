"""The box around a survey's places, in projected kilometres."""

from typing import Any, Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.settings import Settings
from bayesalk._utils.storage import storable
from bayesalk.spatial.geography import Projection


@storable("box")
class Box(Settings):
    """Where a field lies. It is fixed when a model is made, and saved with a fit.

    Attributes
    ----------
    origin : (float, float)
        The latitude and longitude of the projection's centre.
    middle_km, extent_km : (float, float)
        The middle and the half-widths of the box, east and north.
    """

    origin: tuple[float, float]
    middle_km: tuple[float, float]
    extent_km: tuple[float, float]

    @classmethod
    def around(cls, places: pd.DataFrame, **others: Any) -> Self:
        """Lay the box around ``lat`` and ``lon``. `others` are the fields of a subclass."""
        projection = Projection.around(places["lat"], places["lon"])
        km = projection.to_km(places["lat"], places["lon"])
        west_south, east_north = np.floor(km.min(axis=0)), np.ceil(km.max(axis=0))
        return cls(
            origin=(projection.lat, projection.lon),
            middle_km=tuple((east_north + west_south) / 2),
            extent_km=tuple((east_north - west_south) / 2),
            **others,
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

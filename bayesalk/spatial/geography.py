"""ICES statistical rectangles, distances, and projection to kilometres."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats

EARTH_RADIUS_KM = 6371.0088
NAUTICAL_MILE_KM = 1.852

# Each letter spans ten degrees of longitude, with B0 at 40 degrees west. ICES skips I.
_LETTERS = "ABCDEFGHJKLM"
_RECTANGLE = re.compile(rf"(\d\d)([{_LETTERS}])(\d)")


def _row_and_west_edge(rectangle: str) -> tuple[int, int] | None:
    match = _RECTANGLE.fullmatch(rectangle)
    if match is None:
        return None
    row, letter, digit = match.groups()
    first = -44 if letter == "A" else 10 * _LETTERS.index(letter) - 50
    return int(row), first + int(digit)


def rectangle_centre(rectangle: str) -> tuple[float, float]:
    """Return the latitude and longitude of a rectangle's centre, or NaN for any other text."""
    place = _row_and_west_edge(rectangle)
    return (np.nan, np.nan) if place is None else (35.75 + place[0] / 2, place[1] + 0.5)


def longitudes_around(lon: ArrayLike, middle: float = 0) -> Floats:
    """Return the same meridians within 180 degrees of `middle`. Those within it do not change."""
    lon = np.asarray(lon, float)
    return lon - 360 * np.round((lon - middle) / 360)


def rectangle_at(lat: float, lon: float) -> str:
    """Return the rectangle that holds a position, or an empty string outside ICES's grid."""
    if not (36 <= lat < 85.5 and -44 <= lon < 70):
        return ""
    west = int(np.floor(lon))
    column = f"A{west + 44}" if west < -40 else f"{_LETTERS[(west + 50) // 10]}{west % 10}"
    return f"{int((lat - 35.5) * 2):02d}{column}"


def rectangles_at(lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Return the rectangles that hold positions, whose longitudes may run from 0 to 360."""
    corners = np.floor(2 * np.asarray(lat, float)) / 2 + 1j * np.floor(longitudes_around(lon))
    distinct, which = np.unique(corners, return_inverse=True)
    return np.array([rectangle_at(each.real, each.imag) for each in distinct], object)[which]


def expand_rectangles(text: str) -> list[str]:
    """Expand a run along one row, such as ``44E9-F1``. Any other text stands for itself."""
    first, _, last_column = text.partition("-")
    lat, west = rectangle_centre(first)
    _, east = rectangle_centre(first[:2] + last_column)
    if not west <= east:
        return [text]
    return [rectangle_at(lat, lon) for lon in np.arange(west, east + 0.5).tolist()]


def on_globe(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """Return positions as (position, 3), in km from the centre of the Earth."""
    lat, lon = np.radians(np.asarray(lat, float)), np.radians(np.asarray(lon, float))
    directions = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS_KM * np.column_stack(directions)


def distances_km(origins: Floats, places: Floats) -> Floats:
    """Return great-circle distances as (origin, place), from rows of latitude and longitude."""
    (lat_0, lon_0), (lat, lon) = np.radians(origins).T[..., None], np.radians(places).T
    haversine = (
        np.sin((lat - lat_0) / 2) ** 2
        + np.cos(lat_0) * np.cos(lat) * np.sin((lon - lon_0) / 2) ** 2
    )
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


@dataclass(frozen=True)
class Projection:
    """An azimuthal equidistant projection about a centre, which is given in degrees."""

    lat: float
    lon: float

    @classmethod
    def around(cls, lat: ArrayLike, lon: ArrayLike) -> "Projection":
        """Centre on the positions. They may straddle the date line."""
        mean_direction = np.exp(1j * np.radians(np.asarray(lon, float))).mean()
        return cls(
            round(float(np.mean(np.asarray(lat, float))), 2),
            round(float(np.angle(mean_direction, deg=True)), 2),
        )

    def _project(self, x: ArrayLike, y: ArrayLike, inverse: bool) -> Floats:
        from pyproj import Proj

        project = Proj(proj="aeqd", lat_0=self.lat, lon_0=self.lon, ellps="WGS84", units="km")
        return np.column_stack(project(np.asarray(x, float), np.asarray(y, float), inverse=inverse))

    def to_km(self, lat: ArrayLike, lon: ArrayLike) -> Floats:
        """Return kilometres east and north of the centre, as (position, 2)."""
        return self._project(lon, lat, inverse=False)

    def to_degrees(self, km: Floats) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of rows of kilometres east and north."""
        lon, lat = self._project(km[:, 0], km[:, 1], inverse=True).T
        return lat, lon

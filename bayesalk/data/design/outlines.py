"""Strata that are polygons."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesalk.errors import InputError

_NAME_KEYS, _AREA_KEYS = ("stratum", "name", "id"), ("km2", "area_km2")
_NOTABLE_OVERLAP = 0.01


def strata(path: Path) -> dict[str, dict[str, Any]]:
    """Read each stratum's outline and its area in square km. Features of one name are joined."""
    import shapely

    from bayesalk.spatial.polygons import read_features

    parts: dict[str, list[Any]] = {}
    km2: dict[str, float] = {}
    for number, (outline, properties) in enumerate(read_features(path), 1):
        given = {key.lower(): value for key, value in properties.items() if value is not None}
        name = next((given[key] for key in _NAME_KEYS if key in given), None)
        area = next((given[key] for key in _AREA_KEYS if key in given), _geodesic_km2(outline))
        if name is None or not isinstance(area, int | float):
            raise InputError(
                f"{path}, feature {number}: give it the property 'stratum' with its name, and if "
                "you give 'km2', make that a number."
            )
        name = str(int(name) if isinstance(name, float) and name.is_integer() else name)
        parts.setdefault(name, []).append(outline)
        km2[name] = km2.get(name, 0.0) + area
    joined = {name: shapely.union_all(each) for name, each in parts.items()}
    for (first, one), (second, other) in combinations(joined.items(), 2):
        if one.intersection(other).area > _NOTABLE_OVERLAP * min(one.area, other.area):
            raise InputError(f"{path}: the strata {first} and {second} overlap. Cut one back.")
    return {name: {"km2": km2[name], "outline": each.wkt} for name, each in joined.items()}


def _geodesic_km2(outline: Any) -> float:
    import shapely
    from pyproj import Geod

    # GeoJSON's edges are straight in degrees, so they are cut short before they become geodesics.
    pieces = shapely.get_parts(shapely.segmentize(outline, 0.1))
    ellipsoid = Geod(ellps="WGS84")
    areas = (
        ellipsoid.geometry_area_perimeter(shapely.geometry.polygon.orient(p))[0] for p in pieces
    )
    return float(sum(areas)) / 1e6


def holding(outlines: Mapping[str, str], lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Return the first stratum that holds each position, or empty text outside them all."""
    import shapely

    lat, lon = np.asarray(lat, float), (np.asarray(lon, float) + 180) % 360 - 180
    names = np.full(len(lat), "", object)
    for name, text in reversed(list(outlines.items())):
        if (outline := shapely.from_wkt(text, on_invalid="ignore")) is None:
            raise InputError(f"The outline of stratum {name} is not WKT. Mend it in the design.")
        names[shapely.intersects_xy(outline, lon, lat)] = name
    return names

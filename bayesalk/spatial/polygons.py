"""Polygons from GeoJSON files."""

import json
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.geometry import shape

from bayesalk.errors import InputError


class Feature(NamedTuple):
    """A polygon or multipolygon in degrees of longitude and latitude, with its properties."""

    outline: Any
    properties: dict[str, Any]


def read_features(path: str | PathLike[str]) -> list[Feature]:
    """Read a FeatureCollection, one Feature, or a bare geometry."""
    try:
        content = json.loads(Path(path).read_bytes())
        features = content.get("features", [content])
        geometries = [feature.get("geometry", feature) for feature in features]
        properties = [dict(feature.get("properties") or {}) for feature in features]
    except OSError as error:
        raise InputError(f"{path}: could not be read ({error.strerror}). Check the path.") from None
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise InputError(f"{path}: not a GeoJSON file. Export the polygons as GeoJSON.") from None
    if not features:
        raise InputError(f"{path}: holds no feature. Give at least one polygon.")
    return [
        Feature(outline(geometry, f"{path}, feature {number}"), own)
        for number, (geometry, own) in enumerate(zip(geometries, properties, strict=True), 1)
    ]


def outline(geometry: Any, place: str) -> Any:
    """Check a GeoJSON geometry, and return it as a Shapely polygon or multipolygon."""
    try:
        polygon = shapely.force_2d(shape(geometry))
    except (shapely.errors.ShapelyError, ValueError, AttributeError, TypeError, LookupError):
        polygon = None
    if polygon is None or polygon.is_empty or not polygon.geom_type.endswith("Polygon"):
        raise InputError(f"{place}: not a polygon. Give a Polygon or a MultiPolygon.")
    west, south, east, north = polygon.bounds
    if not (west >= -180 and east <= 180 and south >= -90 and north <= 90):
        raise InputError(
            f"{place}: the coordinates are not degrees. Export it in WGS 84, longitude first."
        )
    if not polygon.is_valid:
        raise InputError(f"{place}: {shapely.is_valid_reason(polygon)}. Repair the polygon.")
    return polygon

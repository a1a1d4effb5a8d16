"""Polygons from GeoJSON files, shapefiles and GeoPackages, in longitude and latitude."""

import json
import re
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike
from pyproj import Geod, Transformer
from pyproj.exceptions import ProjError
from shapely.affinity import translate
from shapely.geometry import shape

from bayesalk._utils.arrays import Bools
from bayesalk.errors import InputError
from bayesalk.spatial.geography import longitudes_around

_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3"}
_LONGEST_EDGE = 270
"""In degrees. A longer edge, short of the whole globe, is taken to go the other way round."""


class Feature(NamedTuple):
    """A polygon or multipolygon in degrees of longitude and latitude, with its properties."""

    outline: Any
    properties: dict[str, Any]


def read_features(path: str | PathLike[str], layer: str | None = None) -> Iterator[Feature]:
    """Read a GeoJSON file, a GeoPackage's `layer`, a shapefile, or a folder that holds one.

    The layer may follow the path, as in ``sea.gpkg:areas``. A feature's own id is a property.
    """
    if named := re.fullmatch(r"(?i)(.*\.gpkg)(?::|\|layername=)(.+)", str(path)):
        path, layer = named[1], layer or named[2]
    path = Path(path)
    if path.is_dir():
        found = [file for file in path.iterdir() if file.suffix.lower() in _SIGNATURES]
        if len(found) != 1:
            raise InputError(f"{path}: holds {len(found)} shapefiles or GeoPackages. Name one.")
        path = found[0]
    try:
        is_json = path.suffix.lower() not in _SIGNATURES
        geometries, properties, crs = _read_geojson(path) if is_json else _read_layer(path, layer)
        to_degrees = Transformer.from_crs(crs, "OGC:CRS84", always_xy=True) if crs else None
    except OSError as error:
        raise InputError(f"{path}: could not be read ({error.strerror}). Check the path.") from None
    except ProjError:
        raise InputError(f"{path}: its projection is not known. Export it in WGS 84.") from None
    if not len(geometries):
        raise InputError(f"{path}: holds no feature. Give at least one polygon.")
    return (
        Feature(_outline(geometry, to_degrees, f"{path}, feature {number}"), own)
        for number, (geometry, own) in enumerate(zip(geometries, properties, strict=True), 1)
    )


def _read_geojson(path: Path) -> tuple[list[Any], list[dict[str, Any]], str | None]:
    try:
        content = json.loads(path.read_bytes())
        features = content.get("features", [content])
        geometries = [feature.get("geometry", feature) for feature in features]
        properties = [
            {"id": feature.get("id")}
            | {k: v for k, v in dict(feature.get("properties") or {}).items() if v is not None}
            for feature in features
        ]
        return geometries, properties, (content.get("crs") or {}).get("properties", {}).get("name")
    except (ValueError, AttributeError, TypeError, RecursionError):
        raise InputError(f"{path}: not a GeoJSON file. Export the polygons as GeoJSON.") from None


def _read_layer(
    path: Path, layer: str | None
) -> tuple[list[Any], list[dict[str, Any]], str | None]:
    import pyogrio

    damaged = f"{path}: is damaged, or lacks a file that belongs with it. Export it again."
    with path.open("rb") as file:
        # GDAL goes by the content, and some of its other formats name further sources to fetch.
        if not file.read(16).startswith(_SIGNATURES[path.suffix.lower()]):
            raise InputError(damaged)
    try:
        kinds = {name: kind for name, kind in pyogrio.list_layers(path.absolute()) if kind}
        layers = [name for name in kinds if not re.search("Point|Line", kinds[name])] or [*kinds]
        if layer not in kinds and (layer or len(layers) != 1):
            raise InputError(
                f"{path}: has the layers {', '.join(layers) or 'none'}. Choose one, as in "
                f"{path.name}:{[*layers, 'LAYER'][0]}, or with the key polygon_layer in TOML."
            )
        layer = layer or layers[0]
        about, ids, shapes, columns = pyogrio.raw.read(path.absolute(), layer, return_fids=True)
        id_column = pyogrio.read_info(path.absolute(), layer)["fid_column"]
        geometries = list(shapely.from_wkb(shapes, on_invalid="ignore"))
    except (RuntimeError, UnicodeError):
        raise InputError(damaged) from None
    values = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    values |= {id_column: ids.tolist()} if id_column else {}
    properties = [{name: own[n] for name, own in values.items()} for n in range(len(geometries))]
    return geometries, properties, about["crs"]


def as_outline(given: Any, place: str) -> Any:
    """Check a polygon from Shapely, GeoJSON or WKT, or its corners as (longitude, latitude)."""
    if isinstance(given, str):
        given = shapely.from_wkt(given, on_invalid="ignore")
    elif isinstance(given, list):
        given = {"type": "Polygon", "coordinates": [given]}
    return _outline(given, None, place)


def _outline(geometry: Any, to_degrees: Transformer | None, place: str) -> Any:
    """Check a geometry, and return it as a Shapely polygon or multipolygon in degrees."""
    try:
        polygon = shapely.force_2d(shape(geometry))
    except (shapely.errors.ShapelyError, ValueError, AttributeError, TypeError, LookupError):
        polygon = None
    if polygon is None or polygon.is_empty or not polygon.geom_type.endswith("Polygon"):
        raise InputError(f"{place}: not a polygon. Give a Polygon or a MultiPolygon.")
    if not np.isfinite(shapely.get_coordinates(polygon)).all():
        raise InputError(f"{place}: a coordinate is not a finite number. Mend it.")
    if not _is_projected(to_degrees):
        polygon = _unwrapped(polygon)
    if not polygon.is_valid:
        # A ring that only touches itself is common in shapefiles, and mending it changes no area.
        mended = polygons_in(shapely.make_valid(polygon))
        if mended.is_empty or not np.isclose(mended.area, polygon.area, rtol=1e-4, atol=0):
            raise InputError(f"{place}: {shapely.is_valid_reason(polygon)}. Repair the polygon.")
        polygon = mended
    if to_degrees:
        polygon = _projected(polygon, to_degrees)
    west, south, east, north = polygon.bounds
    if not (west >= -360 and east <= 360 and south >= -90 and north <= 90):
        raise InputError(
            f"{place}: the coordinates are not degrees, and the file names no projection that fits "
            "them. Export it with its projection (a shapefile's .prj), or in WGS 84."
        )
    if west >= -180 and east <= 180 and polygon.is_valid:
        return polygon
    globe, polygon = shapely.box(-180, -90, 180, 90), polygon.buffer(0)
    return polygons_in([translate(polygon, turn).intersection(globe) for turn in (-360, 0, 360)])


def _is_projected(to_degrees: Transformer | None) -> bool:
    return bool(to_degrees and to_degrees.source_crs and to_degrees.source_crs.is_projected)


def _unwrapped(polygon: Any) -> Any:
    """Let longitudes run on where an edge leaps from 179 to -179, or from 359 to 1."""
    rings = shapely.get_rings(shapely.get_parts(polygon))
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    edges = np.abs(np.diff(xy[:, 0]))[np.diff(ring) == 0]
    if np.abs(xy).max() > 360 or not ((edges > _LONGEST_EDGE) & (edges < 360)).any():
        return polygon
    xy[:, 0] = longitudes_around(xy[:, 0], float(longitudes_around(xy[0, 0])))
    return shapely.set_coordinates(polygon, xy)


def _projected(polygon: Any, to_degrees: Transformer) -> Any:
    """Return a polygon in degrees. Its longitudes run on past the date line."""
    is_flat = _is_projected(to_degrees)

    def transform(xy: np.ndarray) -> np.ndarray:
        lon, lat = to_degrees.transform(*xy.T)
        unwraps = is_flat and np.isfinite(lon).all()
        return np.column_stack([np.unwrap(lon, period=360) if unwraps else lon, lat])

    # An edge that is straight on the map is curved in degrees.
    pieces = shapely.segmentize(polygon, polygon.length / 2000) if is_flat else polygon
    return shapely.transform(pieces, transform)


def covers(geometry: Any, lat: ArrayLike, lon: ArrayLike) -> Bools:
    """Tell which positions lie in or on a geometry. The longitudes of either may run to 360."""
    shapely.prepare(geometry)
    turns = longitudes_around(lon) + np.array([[-360], [0], [360]])
    return np.asarray(shapely.intersects_xy(geometry, turns, np.asarray(lat, float)).any(axis=0))


def polygons_in(geometries: Any) -> Any:
    """Join the polygons among some geometries, without the lines and points that cutting leaves."""
    parts = shapely.get_parts(shapely.get_parts(geometries))
    return shapely.union_all(parts[shapely.area(parts) > 0])


def area_km2(outline: Any) -> float:
    """Return the area on the ellipsoid of a polygon whose edges are straight in degrees."""
    pieces, ellipsoid = shapely.get_parts(shapely.segmentize(outline, 0.1)), Geod(ellps="WGS84")
    oriented = map(shapely.geometry.polygon.orient, pieces)
    return float(sum(ellipsoid.geometry_area_perimeter(piece)[0] for piece in oriented)) / 1e6

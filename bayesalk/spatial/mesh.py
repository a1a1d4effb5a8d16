"""The triangles on which an SPDE field lies, made from the hauls or brought by the user."""

from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Floats, Ints
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError, counted, require_count, require_number
from bayesalk.spatial.elements import areas, interpolation, sides
from bayesalk.spatial.geography import Projection

FEWEST_VERTICES, MOST_VERTICES = 20, 5000
MARGIN = 0.15
"""How far a mesh reaches beyond the hauls by default, as a share of their longer side."""


@storable("mesh")
class Mesh:
    """A triangulation for a Matérn field, which has a value at each vertex and is linear between.

    Parameters
    ----------
    vertices : array, shape (vertex, 2)
        East and north in km of the system `crs`. There can be 5,000 at most.
    triangles : array, shape (triangle, 3)
        Each triangle's corners, as rows of `vertices` counted from 0.
    crs : int or str
        A projected coordinate system, as an EPSG code or as text that pyproj reads.

    References
    ----------
    Lindgren, F., Rue, H. and Lindström, J. (2011). An explicit link between Gaussian fields and
    Gaussian Markov random fields: the stochastic partial differential equation approach. Journal
    of the Royal Statistical Society B 73, 423-498.

    Examples
    --------
    >>> Mesh([[400, 5700], [500, 5700], [400, 5800]], [[0, 1, 2]], crs=32609)
    Mesh of 3 vertices and 1 triangle, over 100 by 100 km
    """

    def __init__(self, vertices: ArrayLike, triangles: ArrayLike, crs: int | str) -> None:
        self.vertices = _table(vertices, "vertices", 2)
        if len(self.vertices) > MOST_VERTICES:
            raise _too_many(f"The mesh has {len(self.vertices):,} vertices", "Make a coarser one.")
        self.triangles = _corners(_table(triangles, "triangles", 3), self.vertices)
        self.crs = int(crs) if isinstance(crs, int | np.integer) else str(crs)
        _transformer(self.crs)

    @classmethod
    def around(
        cls,
        hauls: pd.DataFrame,
        cutoff_km: float | None = None,
        *,
        vertices: int | None = None,
        margin_km: float | None = None,
    ) -> Self:
        """Lay equal triangles where there are hauls, and larger ones between and around them.

        The mesh does not depend on the order of the hauls, and it takes no account of land.

        Parameters
        ----------
        hauls : DataFrame
            With ``lat`` and ``lon`` in degrees. Add a grid's cells if it reaches far beyond them.
        cutoff_km : float, optional
            The least distance between two vertices, which is their spacing among the hauls.
        vertices : int, optional
            In place of `cutoff_km`, the greatest number of vertices.
        margin_km : float, optional
            How far the mesh reaches beyond the hauls, since its edge raises the field's variance.
            The default is 15% of the region's longer side.

        Examples
        --------
        >>> import bayesalk as ba
        >>> mesh = ba.Mesh.around(ba.simulate_series(years=2, hauls=100).hauls, vertices=100)
        >>> 90 <= len(mesh.vertices) <= 100
        True
        """
        if (cutoff_km is None) == (vertices is None):
            raise InputError("Give a mesh either cutoff_km or vertices, and not both.")
        places = _places(hauls)
        centre = Projection.around(*places.T)
        crs = f"+proj=aeqd +lat_0={centre.lat} +lon_0={centre.lon} +ellps=WGS84 +units=km"
        km = np.unique(centre.to_km(*places.T), axis=0)
        side = max(float(np.ptp(km, axis=0).max()), 1)
        require_number("margin_km", margin := MARGIN * side if margin_km is None else margin_km)
        if cutoff_km is not None:
            require_number("cutoff_km", cutoff_km, above=True)
            points = _lattice(km, cutoff_km, margin)
            if points is None or len(points) > MOST_VERTICES:
                raise _too_many(f"A cutoff_km of {cutoff_km:g} gives too many", "Raise it.")
            return cls(*_triangulated(points, cutoff_km), crs)
        require_count("The mesh's number of vertices", vertices, FEWEST_VERTICES)
        if (most := vertices or 0) > MOST_VERTICES:
            raise _too_many(f"A mesh of {most:,} vertices was asked for", "Ask for fewer.")
        fine, coarse = side / 1000, 10 * (side + margin)
        for _ in range(16):
            points = _lattice(km, middle := np.sqrt(fine * coarse), margin)
            fits = points is not None and len(points) <= most
            fine, coarse = (fine, middle) if fits else (middle, coarse)
        return cls(*_triangulated(np.asarray(_lattice(km, coarse, margin)), coarse), crs)

    def km(self, places: pd.DataFrame) -> Floats:
        """Return the coordinates of ``lat`` and ``lon`` in the mesh's system, as (place, 2)."""
        transformer, unit = _transformer(self.crs)
        lat, lon = _places(places).T
        return np.column_stack(transformer.transform(lon.tolist(), lat.tolist())) * unit

    def degrees(self, km: Floats) -> tuple[Floats, Floats]:
        """Return the latitudes and longitudes of rows of coordinates, such as `vertices`."""
        transformer, unit = _transformer(self.crs)
        lon, lat = transformer.transform(*(km / unit).T.tolist(), direction="INVERSE")
        return np.array(lat), np.array(lon)

    def spacing_km(self, places: pd.DataFrame) -> float:
        """Return the median over places of the mean side of the triangle that holds each."""
        corners = interpolation(self.vertices, self.triangles, self.km(places))[0].indices
        lengths = np.linalg.norm(sides(self.vertices[corners.reshape(-1, 3)]), axis=2)
        return float(np.median(lengths.mean(axis=1)))

    def __repr__(self) -> str:
        width, height = np.ptp(self.vertices, axis=0)
        return (
            f"Mesh of {len(self.vertices):,} vertices and "
            f"{counted(len(self.triangles), 'triangle')}, over {width:.0f} by {height:.0f} km"
        )


def as_mesh(mesh: Mesh | int, hauls: pd.DataFrame) -> Mesh:
    """Return a mesh that was given, or make one with so many vertices."""
    return mesh if isinstance(mesh, Mesh) else Mesh.around(hauls, vertices=mesh)


def _too_many(fact: str, remedy: str) -> InputError:
    return InputError(f"{fact}: the limit is {MOST_VERTICES:,} vertices. {remedy}")


@lru_cache
def _transformer(crs: int | str) -> tuple[Any, float]:
    """Return the map from degrees to a system's units, and the km in one unit."""
    from pyproj import CRS, Transformer
    from pyproj.exceptions import CRSError

    remedy = "Give the EPSG code of the vertices' projection, such as 32609 for UTM zone 9."
    try:
        system = CRS.from_user_input(crs)
    except CRSError:
        raise InputError(f"The mesh's crs {crs!r} is not a known system. {remedy}") from None
    if not system.is_projected:
        raise InputError(f"The mesh's crs {crs!r} is not a projection to a plane. {remedy}")
    unit = system.axis_info[0].unit_conversion_factor / 1000
    return Transformer.from_crs(4326, system, always_xy=True), unit


def _table(given: ArrayLike, name: str, width: int) -> Floats:
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"The mesh's {name} are not a table of numbers. Give one.") from None
    if values.ndim != 2 or values.shape[1] != width or not len(values):
        raise InputError(
            f"The mesh's {name} have shape {values.shape}. Give a row of {width} numbers for each."
        )
    if len(bad := np.flatnonzero(~np.isfinite(values).all(axis=1))):
        raise InputError(f"Row {bad[0]} of the mesh's {name} has a gap. Give every number.")
    return values


def _places(table: pd.DataFrame) -> Floats:
    if not isinstance(table, pd.DataFrame) or not {"lat", "lon"} <= set(table):
        raise InputError("A mesh needs places. Give a table with the columns lat and lon.")
    places = _table(table[["lat", "lon"]], "places", 2) if len(table) else np.zeros((0, 2))
    if len(bad := np.flatnonzero(np.abs(places[:, 0]) > 90)):
        raise InputError(f"Row {bad[0]} has lat {places[bad[0], 0]:g}. Give degrees.")
    return places


def _corners(triangles: Floats, vertices: Floats) -> Ints:
    """Refuse triangles that do not make a mesh of all the vertices."""
    if triangles.min() == 1 and triangles.max() == len(vertices):
        raise InputError("The mesh's triangles count their corners from 1, as R does. Subtract 1.")
    if len(bad := np.flatnonzero(~np.isin(triangles, np.arange(len(vertices))).all(axis=1))):
        raise InputError(
            f"Triangle {bad[0]} of the mesh has the corners {triangles[bad[0]].tolist()}. Give "
            f"whole numbers from 0 to {len(vertices) - 1}."
        )
    corners = triangles.astype(int)
    if len(unused := np.setdiff1d(np.arange(len(vertices)), corners)):
        raise InputError(f"Vertex {unused[0]} of the mesh is in no triangle. Remove it.")
    if len(flat := np.flatnonzero(_is_flat(vertices[corners]))):
        raise InputError(f"Triangle {flat[0]} of the mesh has no area. Remove it.")
    if len(twice := np.flatnonzero(pd.DataFrame(np.sort(corners, axis=1)).duplicated())):
        raise InputError(f"Triangle {twice[0]} of the mesh repeats an earlier one. Remove it.")
    return corners


def _is_flat(corners: Floats) -> np.ndarray:
    return np.asarray(areas(corners) <= 1e-9 * np.square(sides(corners)).sum(axis=(1, 2)))


def _lattice(km: Floats, spacing: float, margin: float) -> Floats | None:
    """Return points of a triangular lattice: all near the places, and ever fewer further out.

    The result is None where there would be far too many.
    """
    import shapely
    from scipy.spatial import KDTree

    hull = shapely.multipoints(km).convex_hull
    # With this much room, no hull lies outside the points at twice the spacing.
    region = hull.buffer(max(margin, spacing) + spacing)
    if region.area > 20 * MOST_VERTICES * spacing**2:
        return None
    steps = spacing * np.array([[1, 0], [0.5, 0.75**0.5]])
    outline = shapely.get_coordinates(region) @ np.linalg.inv(steps)
    low, high = np.floor(outline.min(axis=0)).astype(int), np.ceil(outline.max(axis=0)).astype(int)
    whole = np.mgrid[low[0] : high[0] + 1, low[1] : high[1] + 1].reshape(2, -1).T
    whole = whole[shapely.contains_xy(region, *(whole @ steps).T)]
    points = whole @ steps
    is_near = KDTree(km).query(points, distance_upper_bound=spacing)[0] < spacing
    return points[is_near | ~(whole % 2).any(axis=1)]


def _triangulated(points: Floats, spacing: float) -> tuple[Floats, Ints]:
    """Join points by Delaunay's rule, without the slivers that it lays along the edge."""
    from scipy.spatial import Delaunay

    triangles = Delaunay(points).simplices
    corners = points[triangles]
    is_short = np.linalg.norm(sides(corners), axis=2).max(axis=1) < 3.5 * spacing
    used, kept = np.unique(triangles[is_short & ~_is_flat(corners)], return_inverse=True)
    return points[used], kept.reshape(-1, 3)

"""The outlines and areas of strata."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk.errors import InputError
from bayesalk.spatial.coast import is_sea
from bayesalk.spatial.geography import EARTH_RADIUS_KM, rectangle_centre

_NAME_KEYS = {"strata": ("stratum", "name", "id"), "regions": ("region", "name", "stratum", "id")}
_AREA_KEYS = ("km2", "area_km2")
_NOTABLE_OVERLAP = 0.01
_POLYGON_FILE = re.compile(r"(?i)\.(geojson|json|shp|gpkg((:|\|layername=).+)?)$")
POLYGON_KEYS = ("polygons", "polygon_names", "polygon_layer")
"""The keys by which a TOML file names a file of polygons."""

MOST = {"regions": 500, "strata": 5000}


def require_few(count: int, what: str, place: object) -> None:
    """Refuse more regions or strata than `MOST`."""
    if count > MOST[what]:
        raise InputError(
            f"{place}: has over {MOST[what]:,} {what}, which is the limit. Join small ones by "
            "giving them one name."
        )


def holds_polygons(path: Path) -> bool:
    """Tell a file of polygons, a layer of one or a folder from TOML and tables."""
    return bool(_POLYGON_FILE.search(str(path))) or path.is_dir()


def polygon_source(values: Mapping[str, Any], toml: Path) -> tuple[Path, str | None, str | None]:
    """Return the path, the property with the names and the layer that `POLYGON_KEYS` give."""
    for key in POLYGON_KEYS:
        if not isinstance(values.get(key, ""), str):
            raise InputError(f"{toml}, key {key}: give text in quotes.")
    return (
        toml.parent / values["polygons"],
        values.get("polygon_names"),
        values.get("polygon_layer"),
    )


def read_outlines(
    path: Path,
    name_key: str | None = None,
    layer: str | None = None,
    what: str = "strata",
) -> tuple[dict[str, Any], dict[str, float], dict[str, float]]:
    """Join the features of each name, and return their outline, stated km² and drawn km²."""
    import shapely

    from bayesalk.spatial.polygons import area_km2, read_features

    keys = (name_key.lower(),) if name_key else _NAME_KEYS[what]
    parts: dict[str, list[Any]] = {}
    km2: dict[str, float] = {}
    for number, (outline, properties) in enumerate(read_features(path, layer), 1):
        given = {
            k.lower().strip(): value for k, value in properties.items() if pd.notna([value]).any()
        }
        name = next((given[key] for key in keys if str(given.get(key, "")).strip()), None)
        area = next((given[key] for key in _AREA_KEYS if key in given), area_km2(outline))
        if name is None:
            raise InputError(
                f"{path}, feature {number}: has no property {keys[0]!r} with its name, but only "
                f"{', '.join(given) or 'none'}. Add it, or name another in a TOML file, "
                "with the keys polygons and polygon_names."
            )
        if not isinstance(area, int | float):
            raise InputError(f"{path}, feature {number}: km2 is {area!r}. Make it a number.")
        name = str(int(name) if isinstance(name, float) and name.is_integer() else name)
        parts.setdefault(name, []).append(outline)
        require_few(len(parts), what, path)
        km2[name] = km2.get(name, 0.0) + area

    whole = {name: shapely.union_all(each) for name, each in parts.items()}
    return whole, km2, {name: sum(map(area_km2, each)) for name, each in parts.items()}


def read_strata(
    path: Path, name_key: str | None = None, layer: str | None = None
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Read each stratum's outline and its area in square km, with notes on any overlaps.

    Features of one name are joined. Where two strata overlap, the smaller keeps what they share,
    so that one which is drawn inside another survives.
    """
    import shapely

    from bayesalk.spatial.polygons import area_km2, polygons_in

    whole, km2, drawn = read_outlines(path, name_key, layer)
    by_size = sorted(whole, key=lambda name: (area_km2(whole[name]), name))
    strata, notes, slivers = {}, [], 0.0
    tree = shapely.STRtree([whole[name] for name in by_size])
    for name, outline in whole.items():
        near = np.sort(tree.query(outline))
        for other in (by_size[n] for n in near[near < by_size.index(name)]):
            if (shared := polygons_in(outline.intersection(whole[other]))).is_empty:
                continue
            outline, lost = polygons_in(outline.difference(whole[other])), area_km2(shared)
            if outline.is_empty:
                raise InputError(
                    f"{path}: other strata, such as {other}, cover {name}. Remove one."
                )
            if lost > _NOTABLE_OVERLAP * area_km2(whole[other]):
                notes.append(
                    f"The strata {other} and {name} overlap by {lost:,.0f} km², which counts only "
                    f"in the smaller, {other}."
                )
            else:
                slivers += lost
        kept = area_km2(outline) / drawn[name]
        # The rounding keeps a given area as it is where nothing was cut from it.
        strata[name] = {"km2": km2[name] * round(kept, 5), "outline": outline.wkt}
    if slivers >= 0.5:
        notes.append(
            f"Strata overlap along their borders by {slivers:,.0f} km² in all, which counts only "
            "in the smaller of each pair."
        )
    return strata, notes


def sea_km2(rectangles: Iterable[str]) -> float:
    """Return the area of sea in some ICES rectangles, counted in cells of five minutes."""
    centres = np.array([rectangle_centre(name) for name in rectangles]).reshape(-1, 2)
    cells = (np.indices((6, 12)).reshape(2, -1).T + 0.5) / 12 - [0.25, 0.5]
    lat, lon = (centres[~np.isnan(centres[:, 0]), None] + cells).reshape(-1, 2).T
    at_equator = (EARTH_RADIUS_KM * np.radians(1 / 12)) ** 2
    return float(at_equator * np.cos(np.radians(lat)) @ is_sea(lat, lon))


def is_inside(name: str, text: str, lat: ArrayLike, lon: ArrayLike) -> np.ndarray:
    """Tell which positions lie in a stratum's outline, which is `text` in WKT."""
    import shapely

    from bayesalk.spatial.polygons import covers

    if (outline := shapely.from_wkt(text, on_invalid="ignore")) is None:
        raise InputError(f"The outline of stratum {name} is not WKT. Mend it in the design.")
    return covers(outline, lat, lon)

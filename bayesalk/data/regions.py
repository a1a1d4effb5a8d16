"""Named parts of the sea, each given by ICES rectangles or by a polygon."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk._utils.settings import read_settings
from bayesalk.data.design import outlines
from bayesalk.errors import InputError
from bayesalk.spatial.geography import expand_rectangles, rectangle_at, rectangle_centre


@dataclass(frozen=True)
class Regions:
    """Each region's rectangles, or its outline in WKT. Regions may overlap and leave gaps."""

    parts: dict[str, tuple[str, ...] | str]

    @classmethod
    def of(cls, source: "RegionSource") -> "Regions":
        """Check a user's ``regions=``."""
        if isinstance(source, Regions):
            return source
        place, given = "regions", source
        if isinstance(source, str | PathLike):
            place, given = str(source), _read(Path(source))
        if isinstance(given, pd.DataFrame):
            given = _from_table(given, place)
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                f"{place}: names no region. Give a file, or a dict from each name to a list of "
                "ICES rectangles or to a polygon."
            )
        return cls({str(k): _part(part, f"{place}, region {k}") for k, part in given.items()})

    def contain(self, places: pd.DataFrame) -> dict[str, Bools]:
        """Tell which places, with ``lat``, ``lon`` and any ``substratum``, lie in each region.

        A substratum that is a rectangle decides over the position, as it does for the design. A
        place on the border between two polygons goes to the first.
        """
        lat, lon = places["lat"].to_numpy(float), places["lon"].to_numpy(float)
        named = places.get("substratum", [""] * len(places))
        rectangles = [
            name if _is_rectangle(name) else rectangle_at(*position)
            for name, *position in zip(named, lat, lon, strict=True)
        ]
        found, on_a_border = {}, np.zeros(len(places), bool)
        for name, part in self.parts.items():
            if not isinstance(part, str):
                found[name] = np.isin(rectangles, part)
                continue
            import shapely

            reached = outlines.is_inside(name, part, lat, lon)
            on_border = outlines.is_inside(name, shapely.from_wkt(part).boundary.wkt, lat, lon)
            found[name] = reached & ~(on_border & on_a_border)
            on_a_border |= on_border
        return found


RegionSource: TypeAlias = str | PathLike[str] | Mapping[Any, Any] | pd.DataFrame | Regions


def _is_rectangle(name: str) -> bool:
    return not np.isnan(rectangle_centre(name)[0])


def _read(path: Path) -> Any:
    if path.suffix.lower() == ".toml":
        # Settings are given their file's name, which is no region.
        return {
            k: v for k, v in read_settings(path, None, "file of regions").items() if k != "name"
        }
    if path.suffix.lower() in outlines.SUFFIXES or path.is_dir():
        return outlines.read_outlines(path, keys=("region", "name", "stratum", "id"))[0]
    try:
        return pd.read_csv(path, dtype=str, sep=None, engine="python", encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: could not be read ({error.strerror}). Check the path.") from None
    except Exception:  # The sniffer of separators has errors of its own.
        raise InputError(
            f"{path}: is no table of regions. Give CSV, TOML, GeoJSON, a shapefile or a GeoPackage."
        ) from None


def _from_table(table: pd.DataFrame, place: str) -> dict[Any, list[Any]]:
    table = table.rename(columns=lambda name: str(name).strip().lower())
    columns = ["region", "rectangle"]
    if any(list(table).count(c) != 1 for c in columns) or table[columns].isna().any(axis=None):
        raise InputError(f"{place}: give the columns region and rectangle, filled in every row.")
    return {name: list(own) for name, own in table.groupby("region", sort=False)["rectangle"]}


def _part(given: Any, place: str) -> tuple[str, ...] | str:
    if isinstance(given, str) and "(" not in given:
        given = [given]
    if isinstance(given, Iterable) and not isinstance(given, str | Mapping):
        given = list(given)
        if all(isinstance(each, str) for each in given):
            names = tuple(n for run in given for n in expand_rectangles(run.strip().upper()))
            if unknown := [name for name in names or [""] if not _is_rectangle(name)]:
                raise InputError(f"{place}: {unknown[0]!r} is no ICES rectangle, as 41F2 is.")
            return names
    from bayesalk.spatial.polygons import as_outline

    return str(as_outline(given, place).wkt)

"""Named parts of the sea, each given by ICES rectangles or by a polygon."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Bools
from bayesalk.errors import InputError, counted
from bayesalk.spatial.geography import expand_rectangles, rectangle_centre, rectangles_at


@dataclass(frozen=True)
class Regions:
    """Each region's rectangles, or its outline in WKT. Regions may overlap and leave gaps."""

    parts: dict[str, tuple[str, ...] | str]

    def contain(self, places: pd.DataFrame) -> dict[str, Bools]:
        """Tell which places, with ``lat``, ``lon`` and any ``substratum``, lie in each region.

        A substratum that is a rectangle decides over the position, as it does for the design. A
        place on the border between two polygons goes to the first.
        """
        lat, lon = places["lat"].to_numpy(float), places["lon"].to_numpy(float)
        named = pd.Series(places.get("substratum", ""), places.index).to_numpy(object)
        is_named = pd.Series(named).isin([n for n in pd.unique(named) if _is_rectangle(str(n))])
        codes, rectangles = pd.factorize(np.where(is_named, named, rectangles_at(lat, lon)))
        found, on_a_border = {}, np.zeros(len(places), bool)
        for name, part in self.parts.items():
            if not isinstance(part, str):
                found[name] = np.isin(rectangles, part)[codes]
                continue
            import shapely

            from bayesalk.spatial.polygons import covers

            outline = shapely.from_wkt(part)
            reached, on_border = covers(outline, lat, lon), covers(outline.boundary, lat, lon)
            found[name] = reached & ~(on_border & on_a_border)
            on_a_border |= on_border
        return found


def in_no_region(inside: Mapping[str, Bools], weights: ArrayLike, noun: str) -> list[str]:
    """Return a note, if one is due, on the hauls or cells that `Regions.contain` left over."""
    weights = np.asarray(weights, float)
    is_left = ~np.any(list(inside.values()), axis=0) & (weights > 0)
    if not is_left.any():
        return []
    left, share = counted(int(is_left.sum()), noun), weights[is_left].sum() / weights.sum()
    return [f"No region holds {left}, with {share:.1%} of the weight. They count in the total."]


def _is_rectangle(name: str) -> bool:
    return not np.isnan(rectangle_centre(name)[0])


def checked_part(given: Any, place: str) -> tuple[str, ...] | str:
    """Return a region's rectangles, with any runs written out, or else its outline in WKT."""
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

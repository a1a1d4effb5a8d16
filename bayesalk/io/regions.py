"""A user's regions, from a dict, a table of rectangles, TOML or a file of polygons."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from bayesalk._utils.settings import read_settings
from bayesalk.data.design import outlines
from bayesalk.data.regions import Regions, checked_part
from bayesalk.errors import InputError
from bayesalk.io.sheets import match_columns, read_sheet
from bayesalk.io.values import parse_rectangle

RegionSource: TypeAlias = str | PathLike[str] | Mapping[Any, Any] | pd.DataFrame | Regions
_COLUMNS = ("region", "rectangle")
_REMEDY = "Give the columns region and rectangle."


def read_regions(source: RegionSource) -> Regions:
    """Read and check a user's ``regions=``."""
    if isinstance(source, Regions):
        return source
    place, given = "regions", source
    if isinstance(source, str | PathLike):
        place, given = str(source), _from_file(Path(source))
    elif isinstance(source, pd.DataFrame):
        given = _from_table(source)
    if not isinstance(given, Mapping) or not given:
        raise InputError(
            f"{place}: names no region. Give a file, or a dict from each name to a list of "
            "ICES rectangles or to a polygon."
        )
    outlines.require_few(len(given), "regions", place)
    return Regions(
        {str(k): checked_part(part, f"{place}, region {k}") for k, part in given.items()}
    )


def _from_file(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".toml":
        # Settings are given their file's name, which is no region.
        values = read_settings(path, None, "file of regions")
        if isinstance(file := values.get("polygons"), str) and outlines.holds_polygons(
            path.parent / file
        ):
            return outlines.read_outlines(*outlines.polygon_source(values, path), "regions")[0]
        return {k: v for k, v in values.items() if k != "name" or not isinstance(v, str)}
    if outlines.holds_polygons(path):
        return outlines.read_outlines(path, what="regions")[0]
    return _from_table(path)


def _from_table(source: Path | pd.DataFrame) -> dict[str, list[str]]:
    sheet = read_sheet(source, "regions", _COLUMNS)
    found = match_columns(sheet.cells, sheet.text.name, _COLUMNS, remedy=_REMEDY)
    # A region may be called NA, which elsewhere stands for no value.
    names = sheet.cells[found["region"]].str.rstrip("\0").str.strip().str.normalize("NFC")
    rectangles = sheet.names(str(found["rectangle"]))
    outlines.require_few(names.nunique(), "regions", sheet.text.name)
    regions: dict[str, list[str]] = {}
    for line, name, rectangle in zip(names.index, names, rectangles, strict=True):
        if not name or not rectangle:
            raise InputError(f"{sheet.place(line)}: give both the region and the rectangle.")
        regions.setdefault(name, []).extend(
            checked_part([parse_rectangle(rectangle)], sheet.place(line))
        )
    spelt = pd.Series(list(regions), dtype=object)
    for name in spelt[spelt.str.casefold().duplicated(keep=False)]:
        raise InputError(f"{sheet.text.name}: spells the region {name} in two ways. Use one.")
    return regions

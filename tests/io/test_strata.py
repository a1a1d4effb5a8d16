"""Strata and regions from files of polygons, strata by depth, and the Baltic."""

import contextlib
import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
from pyproj import Geod, Transformer
from support import allow_warnings, ca, expect_warnings, hh, hl, index_of, survey_of

import bayesalk as ba
from bayesalk.data.design.outlines import sea_km2
from bayesalk.data.regions import in_no_region
from bayesalk.io.regions import read_regions

WEST, EAST = shapely.box(0, 56, 2, 57), shapely.box(2, 56, 8, 57)


def saved(path, crs="EPSG:4326", field="Name", layer=None, project=True, **polygons):
    shapes = np.array(list(polygons.values()))
    if project:
        to_map = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform
        shapes = shapely.segmentize(shapes, 0.05)
        shapes = shapely.transform(shapes, lambda xy: np.column_stack(to_map(*xy.T)))
    names = [np.array(list(polygons), object)]
    options = {"crs": crs, "geometry_type": "Polygon", "layer": layer}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), names, [field], **options)
    return path


def km2(west, south, east, north):
    ring = shapely.segmentize(shapely.box(west, south, east, north), 0.01)
    return Geod(ellps="WGS84").geometry_area_perimeter(ring)[0] / 1e6


def strata_at(design, lat, lon):
    return design.strata_of(*map(pd.Series, ([""] * len(lat), lat, lon))).fillna("").tolist()


@pytest.mark.parametrize("name", ["strata.shp", "strata.gpkg", "strata.geojson"])
@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32631", "EPSG:3035"])
def test_polygons_in_any_format_and_projection(tmp_path, name, crs):
    design = ba.load_design(saved(tmp_path / name, crs, vest=WEST, øst=EAST))
    assert design.km2 == pytest.approx({"vest": km2(0, 56, 2, 57), "øst": km2(2, 56, 8, 57)}, 1e-4)
    assert strata_at(design, [56.5, 56.99, 57.01], [1, 5, 5]) == ["vest", "øst", ""]
    assert not design.notes


def test_a_projected_polygon_across_the_date_line(tmp_path):
    crs, square = "+proj=laea +lat_0=58 +lon_0=180 +ellps=WGS84", shapely.box(-1e5, -1e5, 1e5, 1e5)
    saved(tmp_path / "bering.shp", crs, project=False, basin=square)
    design = ba.load_design(tmp_path)
    assert design.km2["basin"] == pytest.approx(200**2, rel=1e-3)
    assert strata_at(design, [58] * 3, [179.5, -179.5, 0]) == ["basin", "basin", ""]


def test_the_smaller_stratum_keeps_an_overlap(tmp_path):
    polygons = {
        "east": shapely.box(1.999, 56, 8, 57),
        "west": WEST,
        "bank": shapely.box(4, 56, 5, 57),
    }
    design = ba.load_design(saved(tmp_path / "strata.gpkg", **polygons))
    assert sum(design.km2.values()) == pytest.approx(km2(0, 56, 8, 57), rel=1e-4)
    assert strata_at(design, [56.5] * 3, [1.9995, 4.5, 6]) == ["west", "bank", "east"]
    notes = survey_of(hh(1), hl(1), design=design).notes
    assert "bank and east overlap by 6,8" in notes[0]
    assert "along their borders by 7 km²" in notes[1]


def test_a_given_area_loses_its_share_of_an_overlap(tmp_path):
    features = [
        {"properties": {"name": name, "km2": area}, "geometry": shapely.box(*box).__geo_interface__}
        for name, area, box in [("whole", 400, (0, 56, 4, 57)), ("part", 90, (0, 56, 1, 57))]
    ]
    (tmp_path / "own.json").write_text(json.dumps({"features": features}))
    assert ba.load_design(tmp_path / "own.json").km2 == pytest.approx({"whole": 300, "part": 90})


def test_a_layer_and_a_column_of_names_are_chosen_in_toml(tmp_path):
    path, own = tmp_path / "all.gpkg", tmp_path / "own.toml"
    saved(path, layer="old", a=WEST)
    saved(path, layer="new", field="OMR", b=EAST)
    with pytest.raises(ba.InputError, match=r"has the layers old, new.*polygon_layer"):
        ba.load_design(path)
    own.write_text('polygons = "all.gpkg"\npolygon_layer = "new"\n')
    with pytest.raises(ba.InputError, match=r"but only omr.*polygon_names"):
        ba.load_design(own)
    own.write_text(own.read_text() + 'polygon_names = "OMR"')
    assert list(ba.load_design(own).strata) == ["b"]


def test_a_bad_shapefile_gets_one_message(tmp_path):
    path = saved(tmp_path / "strata.shp", "EPSG:32631", a=WEST)
    path.with_suffix(".prj").unlink()
    with pytest.raises(ba.InputError, match="names no projection"):
        ba.load_design(path)
    path.with_suffix(".shx").unlink()
    with pytest.raises(ba.InputError, match="lacks a file that belongs with it"):
        ba.load_design(path)
    path.write_text("a,b\n")
    with pytest.raises(ba.InputError, match="is damaged"):
        ba.load_design(path)
    bow_tie = shapely.Polygon([(0, 56), (2, 57), (2, 56), (0, 57)])
    with pytest.raises(ba.InputError, match="feature 1: Self-intersection"):
        ba.load_design(saved(tmp_path / "other.gpkg", project=False, a=bow_tie))


def test_a_shapefile_that_is_cut_short_is_never_read_in_part(tmp_path):
    path = saved(tmp_path / "strata.shp", a=WEST, b=EAST)
    for file in (path, path.with_suffix(".dbf"), path.with_suffix(".shx")):
        whole = file.read_bytes()
        for share in (0.1, 0.5, 0.9):
            file.write_bytes(whole[: int(share * len(whole))])
            with contextlib.suppress(ba.InputError):
                assert list(ba.load_design(path).strata) == ["a", "b"]
        file.write_bytes(whole)


DEPTHS = [hh(1, "41F0", Depth=30), hh(2, "41F1", Depth=50), hh(3, "41F0", Depth=90)]
DEPTHS += [hh(4, "41F3", Depth=30), hl(1, count=8), hl(2, count=1), hl(3, count=3), ca(1), ca(2)]
BANDS = """
[strata.shallow]
{0}
depth = [0, 50]
km2 = 100
[strata.deep]
{0}
depth = [50, 200]
km2 = 300
"""


@pytest.mark.parametrize(
    ("text", "index"),
    [
        (BANDS.format(""), (4 * 100 + 2 * 300) / 400),
        (BANDS.format('substrata = ["41F0-F1"]'), (8 * 100 + 2 * 300) / 400),
        ('polygons = "w.shp"\n' + BANDS.format('within = "west"'), (8 * 100 + 2 * 300) / 400),
        (
            BANDS.format('substrata = ["41F0-F1"]') + '[strata.b]\nkm2 = 400\nsubstrata = ["41F3"]',
            1.75,
        ),
    ],
    ids=["depth alone", "in rectangles", "in a polygon", "beside a plain stratum"],
)
def test_strata_by_depth(tmp_path, text, index):
    saved(tmp_path / "w.shp", west=WEST)
    (tmp_path / "own.toml").write_text(text)
    survey = survey_of(*DEPTHS, design=tmp_path / "own.toml")
    assert survey.fish["stratum"].tolist() == ["shallow", "deep"]
    with expect_warnings("No fish was found at age 3"):
        assert index_of(survey, "area").sum() == pytest.approx(index)
    assert ba.Design(**survey.design.model_dump()) == survey.design


def test_depth_bands_in_plain_tables_and_their_mistakes():
    bands = {"a": {"km2": 1, "depth": (0, 50)}, "b": {"km2": 1, "depth": (50, 99)}}
    design, hauls = (
        ba.Design(name="own", strata=bands),
        {"haul": [1, 2, 3], "depth": [20, 70, None]},
    )
    tables = {
        "hauls": hauls | {"year": 2020, "lat": 60, "lon": 3, "effort": 1},
        "lengths": {"haul": [1], "length": 30, "count": 4},
        "ages": {"haul": [1], "length": 30, "age": 1},
    }
    with expect_warnings("Left out 1 haul: depth is missing"):
        survey = ba.read_survey({k: pd.DataFrame(t) for k, t in tables.items()}, design=design)
    assert [*survey.hauls["stratum"], *survey.fish["stratum"]] == ["a", "b", "a"]
    for depth, message in [((40, 99), "a, b: overlapping"), ((99, 60), "shallow to deep")]:
        with pytest.raises(ba.InputError, match=message):
            design.replace(strata={"b": {"depth": depth}})


def test_the_baltic_counts_stations_without_oxygen_and_calibrates_its_trawls():
    large, small = ({"Survey": "BITS", "Gear": gear} for gear in ("TVL", "TVS"))
    rows = [
        hh(1, "39G5", Distance=5000, DoorSpread=80, **large), hl(1, count=9, **large),
        hh(2, "38G3", Distance=5000, **small), hl(2, count=100, **small),
        hh(3, "39G6", HaulVal="N", HaulDur=0, **large), ca(1, **large),
    ]  # fmt: skip
    survey = survey_of(*rows)
    with allow_warnings("No fish was found at age 3"):
        assert index_of(survey, "area").sum() == pytest.approx((9 + 133 + 0) / 3)
    # Per square kilometre, the small trawl's narrower spread takes the place of its factor.
    density = survey.cpue.sum(axis=1) * survey.hauls["effort"] / survey.swept_area("door")["km2"]
    assert density.tolist() == pytest.approx([9 / 0.4, 0, 133 / 0.4])
    with expect_warnings("For 1 haul, the gear is GRT, not TVL or TVS"):
        survey_of(*rows, hh(4, "39G5", Survey="BITS", Gear="GRT"))


@pytest.mark.parametrize(("country", "factor"), [("DK", 1.53), ("DEN", 1.53), ("DE", 1.33)])
def test_the_small_baltic_trawl_has_a_factor_by_country(country, factor):
    own = {"Survey": "BITS", "Gear": "TVS", "Country": country}
    assert survey_of(hh(1, "38G3", **own), hl(1, **own)).cpue.item() == pytest.approx(factor)


def test_the_baltic_areas_are_those_of_the_land_mask():
    design = ba.load_design("bits")
    assert set(design.index_area) == set(design.stratum_of)
    for stratum in design.strata.values():
        assert stratum.km2 == pytest.approx(sea_km2(stratum.substrata), abs=50)
    assert sea_km2(["41F2"]) == pytest.approx(km2(2, 56, 3, 56.5), rel=0.01)


def inside(source, lon, lat=56.25):
    found = read_regions(source).contain(pd.DataFrame({"lat": lat, "lon": lon}))
    return {name: marks.tolist() for name, marks in found.items()}


def geojson(path, *rings):
    features = [
        {"type": "Feature", "id": number, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        for number, ring in enumerate(rings)
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_rectangles_hold_longitudes_of_0_to_360():
    assert inside({"a": ["41E9"]}, [-0.5, 359.5, 0.5]) == {"a": [True, True, False]}


@pytest.mark.parametrize(
    ("west", "east", "held"),
    [(170, 190, 0), (170, -170, 0), (-190, -170, 0), (-10, 10, 1), (350, 10, 1)],
)
def test_a_polygon_named_by_its_id_across_either_meridian(tmp_path, west, east, held):
    ring = [[west, 50], [east, 50], [east, 60], [west, 60], [west, 50]]
    found = inside(geojson(tmp_path / "a.geojson", ring), [175, -175, 185, 5, -5, 355, 90])
    assert found == {"0": [not held] * 3 + [bool(held)] * 3 + [False]}


def test_a_polygon_in_a_dict_may_run_to_360():
    assert inside({"a": shapely.box(170, 50, 190, 60)}, [-175, 185, 5])["a"] == [True, True, False]


def test_a_layer_of_a_geopackage(tmp_path):
    path = saved(tmp_path / "sea.gpkg", layer="one", west=WEST)
    saved(path, layer="two", east=EAST)
    with pytest.raises(ba.InputError, match=r"layers one, two. Choose one, as in sea.gpkg:one"):
        read_regions(path)
    (tmp_path / "r.toml").write_text('polygons = "sea.gpkg"\npolygon_layer = "two"\n')
    for source in (f"{path}:two", tmp_path / "r.toml"):
        assert inside(source, [1, 5]) == {"east": [False, True]}
    assert list(ba.load_design(f"{path}:two").strata) == ["east"]


def test_places_in_no_region_are_counted():
    found = read_regions({"a": ["41F2"]}).contain(pd.DataFrame({"lat": 56.25, "lon": [2.5, 9, 8]}))
    assert in_no_region(found, [3, 1, 0], "cell")[0].startswith(
        "No region holds 1 cell, with 25.0%"
    )
    assert not in_no_region(found, [3, 0, 0], "cell")


def test_too_many_regions_are_refused():
    table = pd.DataFrame({"Region": range(20_000), "RECTANGLE": "41F2"})
    for source in (table, {number: ["41F2"] for number in range(20_000)}):
        with pytest.raises(ba.InputError, match="over 500 regions"):
            read_regions(source)

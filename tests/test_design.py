import json

import numpy as np
import pytest
from pyproj import Geod

import bayesalk as ba
from bayesalk.data.ages import Ages
from bayesalk.spatial.geography import (
    Projection,
    distances_km,
    expand_rectangles,
    rectangle_at,
    rectangle_centre,
)


def test_rectangles():
    assert rectangle_centre("37F3") == (54.25, 3.5)
    assert rectangle_at(57.6, -0.2) == "44E9"
    assert expand_rectangles("44E9-F1") == ["44E9", "44F0", "44F1"]
    for name in ba.load_design("ns-ibts").stratum_of:
        assert rectangle_at(*rectangle_centre(name)) == name


def test_distances_agree_with_the_ellipsoid():
    places = np.array([[51.0, -2.0], [61.0, 9.0]])
    exact = Geod(ellps="WGS84").inv(-2, 51, 9, 61)[2] / 1000
    km = Projection.around(*places.T).to_km(*places.T)
    assert np.hypot(*(km[0] - km[1])) == pytest.approx(exact, rel=1e-3)
    assert distances_km(places, places)[0, 1] == pytest.approx(exact, rel=5e-3)


def test_each_area_is_as_large_as_its_rectangles():
    design = ba.load_design("ns-ibts")
    for name, stratum in design.strata.items():
        lat = np.array([rectangle_centre(each)[0] for each in stratum.substrata])
        km2 = (111.3**2 / 2 * np.cos(np.radians(lat))).sum()
        # The published areas leave out some land.
        assert 0.55 * km2 < design.km2[name] < 1.45 * km2


def test_presets():
    plain, joined = ba.load_design("ns-ibts"), ba.load_design("jourdain2020")
    assert joined.stratum_of["30F0"] == "5"
    assert joined.km2["5"] == plain.km2["5"] + plain.km2["10"]
    assert len(set(ba.load_design("ns-ibts-cod").index_area)) == 139
    assert sum(weight == 0 for weight in plain.weights.values()) == 7


def test_a_file_extends_a_preset(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text('extends = "ns-ibts"\n[species."Gadus morhua"]\nplus_group = 8\n')
    cod = ba.load_design(path).settings("cod")
    assert (cod.plus_group, cod.length_limits[1]) == (8, (15, 90))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            'extends = "ns-ibts"\nweigting = "off"',
            "key weigting: Unknown key. Did you mean 'weighting'",
        ),
        ('[strata.a]\nkm2 = -1\nsubstrata = ["41F2"]', "key strata.a.km2"),
        ('[strata.a]\nkm2 = 1\nsubstrata = ["41F1-F3", "41F2"]', "41F2: listed twice"),
        ('extends = "ns-ibts"\nformat = 2', "key format"),
        ("not toml", "not a TOML file"),
    ],
)
def test_a_bad_design_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ba.InputError, match=f"mine.toml.*{message}"):
        ba.load_design(tmp_path / "mine.toml")


def test_age_groups():
    ages = Ages.of((1, 3))
    assert ages.labels == ["1", "2", "3+"]
    assert ages.group([0, 1, 2, 3, 9]).tolist() == [0, 0, 1, 2, 2]
    assert Ages.supported_by([1] * 50 + [2] * 30 + [3] * 8 + [7] * 3) == (1, 3)
    for bad in [(3, 3), (-1, 4), (1.5, 4), "16"]:
        with pytest.raises(ba.InputError, match="ages is"):
            Ages.of(bad)


def test_a_preset_with_polygons_of_ones_own(tmp_path):
    ring = [[0, 56], [2, 56], [2, 57], [0, 57], [0, 56]]
    feature = {"properties": {"name": "1"}, "geometry": {"type": "Polygon", "coordinates": [ring]}}
    (tmp_path / "bank.geojson").write_text(json.dumps(feature))
    for preset in ("ns-ibts", "ns-ibts-cod", "jourdain2020"):
        (tmp_path / "mine.toml").write_text(f'extends = "{preset}"\npolygons = "bank.geojson"')
        design = ba.load_design(tmp_path / "mine.toml")
        assert (design.name, design.stratum_of, design.index_area) == ("mine", {"1": "1"}, ())
        assert design.settings("cod").plus_group == 6


def test_a_changed_preset_does_not_keep_the_presets_name(tmp_path):
    preset, runs = ba.load_design("ns-ibts"), ["40F0-F6", "41F0-F6", "42F0-F6"]
    cut = preset.replace(index_area=runs)
    assert cut.name == "ns-ibts cut to 21 rectangles"
    assert cut.replace(index_area=runs[:1]).name == "ns-ibts cut to 7 rectangles"
    assert preset.replace(weighting="off").name == "ns-ibts with other weighting"
    assert preset.replace(index_area=runs, name="bank").name == "bank"
    assert ba.load_design(preset.replace(standard_species=None)).name == "ns-ibts"
    rebuilt = ba.Design(**preset.model_dump() | {"index_area": runs})
    (tmp_path / "ns-ibts.toml").write_text(f'extends = "ns-ibts"\nindex_area = {runs}')
    assert {ba.load_design(each).name for each in (rebuilt, tmp_path / "ns-ibts.toml")} == {
        cut.name
    }

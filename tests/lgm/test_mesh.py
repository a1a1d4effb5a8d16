"""Meshes that are made from hauls, and those that users bring."""

import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk import lgm
from bayesalk.spatial.elements import areas, finite_elements, interpolation

SQUARE, HALVES = [[400, 5700], [500, 5700], [400, 5800], [500, 5800]], [[0, 1, 2], [1, 2, 3]]


def places(size, lon=(0, 5)):
    lat, lon = np.random.default_rng(size).uniform([55, lon[0]], [58, lon[1]], (size, 2)).T
    return pd.DataFrame({"lat": lat, "lon": (lon + 180) % 360 - 180})


@pytest.mark.parametrize(
    "hauls",
    [places(300), places(3), places(1), places(200, (176, 185)), places(50).assign(lon=2.0)],
    ids=["many", "three", "one", "date line", "on a line"],
)
@pytest.mark.parametrize("vertices", [20, 200])
def test_a_mesh_covers_its_hauls_and_interpolates_a_plane_exactly(hauls, vertices):
    mesh = ba.Mesh.around(hauls, vertices=vertices)
    assert vertices / 2 < len(mesh.vertices) <= vertices
    weights, outside = interpolation(mesh.vertices, mesh.triangles, km := mesh.km(hauls))
    assert outside.max() < 1e-6
    np.testing.assert_allclose(weights @ mesh.vertices, km, atol=1e-6)
    again = ba.Mesh.around(hauls[::-1], vertices=vertices)
    np.testing.assert_allclose(again.vertices, mesh.vertices, atol=1e-6)


def test_the_cutoff_is_the_spacing_among_the_hauls():
    hauls = places(300)
    assert ba.Mesh.around(hauls, cutoff_km=25).spacing_km(hauls) == pytest.approx(25)


def test_the_elements_integrate_a_plane_and_its_gradient():
    mesh = ba.Mesh.around(places(40), vertices=60)
    mass, stiffness = finite_elements(mesh.vertices, mesh.triangles)
    area, plane = areas(mesh.vertices[mesh.triangles]).sum(), mesh.vertices @ [2, -3]
    assert mass.sum() == pytest.approx(area)
    np.testing.assert_allclose([plane @ each @ plane / area for each in stiffness], [4, -12, 9])


@pytest.mark.parametrize(
    ("vertices", "triangles", "crs", "message"),
    [
        (SQUARE, np.add(HALVES, 1), 32609, "from 1, as R does"),
        (SQUARE, [[0, 1, 2], [1, 2, 7]], 32609, "Triangle 1 of the mesh has the corners"),
        (SQUARE, HALVES[:1], 32609, "Vertex 3 of the mesh is in no triangle"),
        (SQUARE, [*HALVES, [2, 1, 0]], 32609, "Triangle 2 of the mesh repeats"),
        (SQUARE, [*HALVES, [1, 1, 0]], 32609, "Triangle 2 of the mesh has no area"),
        ([*SQUARE[:3], [np.nan, 1]], HALVES, 32609, "Row 3 of the mesh's vertices has a gap"),
        (SQUARE, HALVES, 4326, "not a projection"),
        (SQUARE, HALVES, "zone nine", "not a known system"),
        (np.zeros((5001, 2)), HALVES, 32609, "the limit is 5,000 vertices"),
    ],
)
def test_a_bad_mesh_is_refused(vertices, triangles, crs, message):
    with pytest.raises(ba.InputError, match=message):
        ba.Mesh(vertices, triangles, crs)


@pytest.mark.parametrize(("scale", "crs"), [(1000, 32609), (1, 32610)])
def test_a_mesh_in_metres_or_of_another_zone_is_refused(scale, crs):
    priors = lgm.Exponential(mean=1), lgm.LogNormal(median=50, log_sd=1)
    haul = pd.DataFrame({"lat": [51.9], "lon": [-129.7]})
    assert lgm.MeshField("f", ba.Mesh(SQUARE, HALVES, 32609), *priors).basis(
        haul
    ).sum() == pytest.approx(1)
    with pytest.raises(ba.InputError, match="outside the mesh"):
        lgm.MeshField("f", ba.Mesh(np.multiply(SQUARE, scale), HALVES, crs), *priors).basis(haul)

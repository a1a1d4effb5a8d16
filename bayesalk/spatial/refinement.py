"""A mesh with twice the vertices of another."""

import heapq
from collections import defaultdict
from itertools import combinations

import numpy as np
import pandas as pd

from bayesalk.errors import InputError
from bayesalk.spatial.elements import interpolation
from bayesalk.spatial.mesh import MOST_VERTICES, Mesh


def doubled(mesh: Mesh, size: int, hauls: pd.DataFrame, cells: pd.DataFrame) -> Mesh:
    """Return the mesh that twice the `size` would give, if `mesh` is the one that `size` gives.

    Any other mesh may follow a coast or reach out to a grid, so it keeps its outline and has its
    edges cut. So has one whose finer version would not cover the `cells`.
    """
    if 2 * len(mesh.vertices) > MOST_VERTICES:
        raise InputError(
            f"Twice the mesh's {len(mesh.vertices):,} vertices exceed the limit of "
            f"{MOST_VERTICES:,}. Judge a mesh of half the size, whose double is about this one."
        )
    usual = Mesh.around(hauls, vertices=size).vertices
    if usual.shape == mesh.vertices.shape and np.allclose(usual, mesh.vertices):
        finer = Mesh.around(hauls, vertices=min(2 * size, MOST_VERTICES))
        if interpolation(finer.vertices, finer.triangles, finer.km(cells))[1].max() < 1e-6:
            return finer
    return bisected(mesh, hauls)


def bisected(mesh: Mesh, hauls: pd.DataFrame) -> Mesh:
    """Halve the longest edge among the hauls, again and again, until the vertices have doubled."""
    points = list(mesh.vertices)
    is_informed = list(interpolation(mesh.vertices, mesh.triangles, mesh.km(hauls))[0].sum(0) > 0)
    # Each edge, from its lower end to its higher, has the third corners of its triangles.
    facing: dict[tuple[int, int], set[int]] = defaultdict(set)
    queue: list[tuple[bool, float, int, int]] = []

    def add(*corners: int) -> None:
        for a, b in combinations(sorted(corners), 2):
            if (a, b) not in facing:
                is_far = not (is_informed[a] and is_informed[b])
                heapq.heappush(queue, (is_far, -float(np.hypot(*(points[a] - points[b]))), a, b))
            facing[a, b].add(sum(corners) - a - b)

    for corners in mesh.triangles.tolist():
        add(*corners)
    for middle in range(len(points), 2 * len(points)):
        is_far, _, a, b = heapq.heappop(queue)
        points.append((points[a] + points[b]) / 2)
        is_informed.append(not is_far)
        for third in facing.pop((a, b)):
            for end, other in ((a, b), (b, a)):
                facing[min(end, third), max(end, third)].remove(other)
                add(end, third, middle)
    triangles = [(a, b, c) for (a, b), thirds in facing.items() for c in sorted(thirds) if c > b]
    return Mesh(points, triangles, mesh.crs)

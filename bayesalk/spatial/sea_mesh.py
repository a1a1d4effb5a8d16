"""A finite-element mesh of the sea around the hauls, and the eigenvectors of its Laplacian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError
from bayesalk.spatial.elements import finite_elements, interpolation

MAX_NODES = 10_000


@storable("sea mesh")
@dataclass(frozen=True, eq=False)
class SeaMesh:
    """Triangles in km, with the Laplacian's lowest eigenpairs under a reflecting coast.

    Attributes
    ----------
    nodes : ndarray, shape (node, 2)
    triangles : ndarray, shape (triangle, 3)
    eigenvalues : ndarray, shape (function,)
        Squared angular frequencies, per square km.
    eigenvectors : ndarray, shape (node, function)
        Orthonormal as functions over the sea.
    """

    nodes: Floats
    triangles: Ints
    eigenvalues: Floats
    eigenvectors: Floats

    @classmethod
    def around(
        cls,
        km: Floats,
        is_sea: Callable[[Floats], Bools],
        spacing: float,
        margin: float,
        functions: int,
    ) -> Self:
        """Mesh the sea within `margin` of the places `km`, as far as it is connected to them."""
        from scipy import linalg

        mesh = _triangles(km, is_sea, spacing, margin)
        mass, (east, _, north) = finite_elements(mesh.p.T, mesh.t.T)
        # With the mass matrix lumped to its row sums, the problem is an ordinary symmetric one.
        weight = mass**-0.5
        stiffness = (east + north).multiply(weight).multiply(weight[:, None])
        values, vectors = linalg.eigh(
            stiffness.toarray(order="F"),
            subset_by_index=(0, min(functions, len(weight)) - 1),
            overwrite_a=True,
        )
        return cls(mesh.p.T, mesh.t.T, np.maximum(values, 0), vectors * weight[:, None])

    def interpolate(self, km: Floats) -> tuple[Floats, Floats]:
        """Return the eigenvectors at places, and how far each place lies outside the mesh.

        A place outside takes the values at a nearby point of the mesh's edge.
        """
        weights, outside = interpolation(self.nodes, self.triangles, km)
        return weights @ self.eigenvectors, outside


def _triangles(km: Floats, is_sea: Callable[[Floats], Bools], spacing: float, margin: float) -> Any:
    import skfem
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    too_fine = InputError(
        f"The mesh would have over {MAX_NODES:,} nodes. Raise field.mesh_km above {spacing:g}."
    )
    low, high = km.min(axis=0) - margin, km.max(axis=0) + margin
    if np.prod((high - low) / spacing) > 20 * MAX_NODES:
        raise too_fine
    grid = skfem.MeshTri.init_tensor(*map(np.arange, low, high + spacing, [spacing] * 2))
    corners = grid.p.T[grid.t.T]
    centres = corners.mean(axis=1)
    # Four points of each triangle must be at sea, which closes the narrowest fjords and sounds.
    points = np.concatenate([centres[:, None], (corners + centres[:, None]) / 2], axis=1)
    is_kept = is_sea(points.reshape(-1, 2)).reshape(-1, 4).all(axis=1)
    is_kept &= KDTree(km).query(centres)[0] < margin + spacing
    if not is_kept.any():
        raise InputError("No sea lies around the hauls. Check their positions, and field.sea.")
    kept = np.flatnonzero(is_kept)
    triangles = grid.t.T[kept]
    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = sparse.coo_array((np.ones(triangles.size), ends), shape=(grid.nvertices,) * 2)
    water = connected_components(links, directed=False)[1][triangles[:, 0]]
    fished = water[KDTree(centres[kept]).query(km)[1]]
    mesh = grid.restrict(kept[np.isin(water, fished)])
    if mesh.nvertices > MAX_NODES:
        raise too_fine
    return mesh

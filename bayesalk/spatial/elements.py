"""Functions that are linear on each triangle of a mesh: their values and their integrals."""

import numpy as np
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints

_CANDIDATES, _ROUNDING_KM = 6, 1e-9


def areas(corners: Floats) -> Floats:
    """Return the areas of triangles, whose corners are given as (triangle, 3, 2)."""
    return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2


def sides(corners: Floats) -> Floats:
    """Return the side opposite each corner, as a vector."""
    return np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)


def finite_elements(vertices: Floats, triangles: Ints) -> tuple[Floats, list[sparse.csr_array]]:
    r"""Return each vertex's lumped mass, and the three parts of the stiffness matrix.

    For a symmetric matrix $H$, the integral of $\nabla \phi_i^T H \nabla \phi_j$ is the sum of the
    parts times $H_{xx}$, $H_{xy}$ and $H_{yy}$ (Lindgren, Rue and Lindström 2011, appendix A).
    """
    corners, size = vertices[triangles], len(vertices)
    area, side = areas(corners), sides(corners)
    # The gradient of a corner's function is the opposite side, turned and over twice the area.
    x, y = side[..., 1, None], -side[..., 0, None]
    at = np.repeat(triangles, 3, axis=1).ravel(), np.tile(triangles, 3).ravel()
    stiffness = [
        sparse.csr_array(((products / (4 * area[:, None, None])).ravel(), at), (size, size))
        for products in (x * x.mT, x * y.mT + y * x.mT, y * y.mT)
    ]
    return np.bincount(triangles.ravel(), np.repeat(area / 3, 3), size), stiffness


def interpolation(vertices: Floats, triangles: Ints, km: Floats) -> tuple[sparse.csr_array, Floats]:
    """Return each place's weights on the vertices, and how far it lies outside the mesh.

    A place outside takes the weights of a nearby point of the mesh's edge.
    """
    import shapely
    from scipy.spatial import KDTree

    corners = vertices[triangles]
    nearest = range(1, min(_CANDIDATES, len(corners)) + 1)
    candidates = KDTree(corners.mean(axis=1)).query(km, list(nearest))[1]
    weights, gaps = _barycentric(corners[candidates], km[:, None])
    best = np.arange(len(km)), gaps.argmin(axis=1)
    holder, weights, gaps = candidates[best], weights[best], gaps[best]
    # Beside small triangles, the large one that holds a place need not be among the nearest.
    if len(missed := np.flatnonzero(gaps > _ROUNDING_KM)):
        tree = shapely.STRtree(shapely.polygons(corners))
        found, inside = tree.query(shapely.points(km[missed]), "intersects")
        at = missed[found]
        holder[at], (weights[at], gaps[at]) = inside, _barycentric(corners[inside], km[at])
    entries = weights.ravel(), triangles[holder].ravel(), 3 * np.arange(len(km) + 1)
    return sparse.csr_array(entries, (len(km), len(vertices))), gaps


def _barycentric(corners: Floats, km: Floats) -> tuple[Floats, Floats]:
    """Return weights of 0 or more on the corners, and how far their mean is from the place."""
    edges = (corners[..., 1:, :] - corners[..., :1, :]).mT
    along = np.linalg.solve(edges, (km - corners[..., 0, :])[..., None])[..., 0]
    weights = np.maximum(np.concatenate([1 - along.sum(-1, keepdims=True), along], axis=-1), 0)
    weights /= weights.sum(axis=-1, keepdims=True)
    return weights, np.linalg.norm((weights[..., None] * corners).sum(axis=-2) - km, axis=-1)

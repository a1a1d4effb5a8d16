"""The Cholesky factor of a sparse matrix that is a sum of elements (Duff and Reid 1983).

BLAS reads a C array as its transpose, so the upper triangles here are its lower ones.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from bayesalk._utils.arrays import Floats
from bayesalk.inference.blocks import Blocks, Triangles
from bayesalk.inference.elimination import EliminationTree, Front, Node, Placement
from bayesalk.inference.precision import cholesky

SMALL = 64
"""Up to this size LAPACK inverts a triangle. Beyond it, products of halves are twice as fast."""


class Multifrontal:
    """The factor of ``diag(diagonal) + sum(elements)``, over the columns that the tree has.

    A dense element is asked for by its number when it is needed, and `values` are those of the
    sparse ones. The methods work in place on rows of vectors, and leave other columns alone.
    The constructor raises `numpy.linalg.LinAlgError` unless the matrix is positive definite.
    """

    def __init__(
        self,
        tree: EliminationTree,
        element: Callable[[int], Floats],
        diagonal: Floats,
        values: Floats,
    ) -> None:
        self._tree, self.log_determinant = tree, 0.0
        self._factors: list[tuple[Floats, Floats]] = []
        parents = {
            c: (n, at) for n, node in enumerate(tree.nodes) for c, at in node.children.items()
        }
        begun: dict[int, Front] = {}
        for number, node in enumerate(tree.nodes):
            front = begun.pop(number, None) or node.front()
            pivot, coupling, update = front.blocks
            pivot.flat[:: len(pivot) + 1] += diagonal[node.own]
            for each, placement in node.elements.items():
                placement.add(front, element(each))
            np.add.at(front.flat, node.added.flat, values.take(node.added.values))
            lower, log_determinant = cholesky(pivot)
            self.log_determinant += log_determinant
            if coupling.size:
                coupling = blas.dtrsm(1.0, lower, coupling.T, side=1, lower=1, trans_a=1).T
                blas.dsyrk(-1.0, coupling.T, 1.0, update.T, lower=1, overwrite_c=1)
            self._factors.append((lower, coupling if coupling.size else coupling.copy()))
            if update.size:
                parent, placement = parents[number]
                begun[parent] = begun.get(parent) or tree.nodes[parent].front()
                placement.add(begun[parent], update)
        self.nbytes = sum(each.nbytes for pair in self._factors for each in pair)
        self._levels = []
        for at, own, boundary in tree.levels:
            lowers, couplings = zip(*(self._factors[n] for n in at), strict=True)
            self._levels.append((own, boundary, Triangles(lowers), Blocks(couplings)))

    def forward(self, rows: Floats) -> None:
        """Multiply by the inverse of the lower factor."""
        for own, boundary, lowers, couplings in self._levels:
            own.put(rows, values := lowers.solve(own.take(rows)))
            if boundary.size:
                boundary.add(rows, couplings.transposed_times(-values))

    def backward(self, rows: Floats) -> None:
        """Multiply by the inverse of the upper factor."""
        for own, boundary, lowers, couplings in reversed(self._levels):
            values = own.take(rows)
            if boundary.size:
                values -= couplings.times(boundary.take(rows))
            own.put(rows, lowers.solve(values, transposed=True))

    def covariances(self, of_entries: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield each dense element's number, and the inverse matrix at its columns.

        The inverse at the sparse entries is written to `of_entries`. The recursion is that of
        Takahashi, Fagan and Chin (1973).
        """
        # A node's front is kept until its last child has taken its part.
        parents: dict[int, tuple[Placement, Front]] = {}
        whole = self._tree.has_dense
        for number, node in reversed([*enumerate(self._tree.nodes)]):
            front = node.front()
            if len(node.boundary):
                placement, parent = parents.pop(number)
                placement.take(parent, front.blocks[2], whole)
            _invert(node, front, *self._factors[number], whole)
            parents |= {n: (placement, front) for n, placement in node.children.items()}
            of_entries[node.entries.values] = front.flat.take(node.entries.flat)
            yield from ((n, placement.take(front)) for n, placement in node.elements.items())


def _invert(node: Node, front: Front, lower: Floats, coupling: Floats, whole: bool) -> None:
    """Fill a front with the inverse, given that at its boundary. Its first block may be `whole`."""
    if not len(node.own):
        return
    (own, cross, outer), root = front.blocks, _inverse(lower)
    if whole:
        np.matmul(root.T, root, out=own)
    else:
        own.T[:] = root
        lapack.dlauum(own.T, lower=1, overwrite_c=1)
    if not len(node.boundary):
        return
    gain = blas.dtrmm(1.0, root, coupling.T, side=1, lower=1)
    blas.dsymm(-1.0, outer.T, gain, c=cross.T, lower=1, overwrite_c=1)
    if whole or len(own) < 2 * SMALL:
        blas.dgemm(-1.0, gain, cross.T, 1.0, own.T, trans_a=1, overwrite_c=1)
        return
    # In strips, little of the lower triangle is computed.
    for start in range(0, len(own), SMALL):
        own[start : start + SMALL, start:] -= cross[start : start + SMALL] @ gain[:, start:]


def _inverse(lower: Floats) -> Floats:
    """Return the inverse of a lower triangle, in Fortran's order."""
    if len(lower) <= SMALL:
        return np.asarray(lapack.dtrtri(lower, lower=1)[0])
    half, root = len(lower) // 2, np.zeros(lower.shape, order="F")
    root[:half, :half] = first = _inverse(lower[:half, :half])
    root[half:, half:] = second = _inverse(lower[half:, half:])
    mixed: Any = blas.dtrmm(-1.0, first, lower[half:, :half], side=1, lower=1)
    root[half:, :half] = blas.dtrmm(1.0, second, mixed, lower=1, overwrite_b=1)
    return root

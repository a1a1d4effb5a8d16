"""The Cholesky factor of a sparse matrix that is a sum of elements (Duff and Reid 1983).

Each element has a path in a tree, such as (age, year). A column is eliminated at the deepest node
that holds all the elements which touch it. So the coefficients of one year never meet those of
another, or in a chain only those of the next, and the cost is linear in the number of years.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.blocks import Blocks, Positions
from bayesalk.inference.precision import Dense

MOST_VALUES = 2**29
"""The size of the largest factor, which is 4 GB."""
LONG_RUN = 32
"""Where so many columns follow each other on average, they are copied as slices."""


class Entries(NamedTuple):
    """A sparse element: its `rows` and `columns`, and where its values stand in a longer vector."""

    rows: Ints
    columns: Ints
    values: Ints


def _positions(columns: Ints, within: Ints) -> Ints:
    order = np.argsort(within)
    return order[np.searchsorted(within, columns, sorter=order)]


class _Placement:
    """Where a small matrix lies within a node's matrix. A column may stand in it twice."""

    def __init__(self, columns: Ints, within: Ints) -> None:
        position, size = _positions(columns, within), len(columns)
        ends = [0, *(np.flatnonzero(np.diff(position) != 1) + 1), size]
        self._shape, self._flat, self._runs = (size, size), None, []
        if size and len(ends) - 1 <= max(size // LONG_RUN, 1):
            runs = [
                (slice(a, b), slice(position[a], position[a] + b - a)) for a, b in pairwise(ends)
            ]
            self._runs = [tuple(zip(*pair, strict=True)) for pair in product(runs, runs)]
        else:
            self._flat = (len(within) * position[:, None] + position).ravel()

    def add(self, whole: Floats, part: Floats) -> None:
        if self._flat is not None:
            np.add.at(whole.reshape(-1), self._flat, part.reshape(-1))
        for own, there in self._runs:
            whole[there] += part[own]

    def take(self, whole: Floats) -> Floats:
        if self._flat is not None:
            return whole.take(self._flat).reshape(self._shape)
        part = np.empty(self._shape)
        for own, there in self._runs:
            part[own] = whole[there]
        return part


@dataclass(frozen=True)
class _Node:
    """Columns that are eliminated together, those they are tied to, and what is summed here."""

    own: Ints
    boundary: Ints
    elements: dict[int, _Placement]
    children: dict[int, _Placement]
    entries: list[tuple[Ints, Ints]]


class EliminationTree:
    """The order of elimination, for elements with these `columns` and `paths`.

    The first elements are dense, and the last ones are the sparse `entries`.

    Attributes
    ----------
    nodes : list
        Every node comes after its children.
    levels : list
        For each depth from the leaves to the root: its nodes, their columns and their boundaries.
    """

    def __init__(
        self,
        columns: Sequence[Ints],
        paths: Sequence[tuple[int, ...]],
        entries: Sequence[Entries] = (),
    ) -> None:
        depth, dense, values = _shared_depth(columns, paths), len(columns) - len(entries), 0
        prefixes = {path[:length] for path in paths for length in range(len(path) + 1)}
        self.nodes: list[_Node] = []
        at_depth: dict[int, list[int]] = {}
        waiting: dict[tuple[int, ...], dict[int, Ints]] = {prefix: {} for prefix in prefixes}
        for prefix in sorted(prefixes, key=lambda each: (-len(each), each)):
            elements = {n: columns[n] for n, path in enumerate(paths) if path == prefix}
            children = waiting[prefix]
            every = np.concatenate([np.zeros(0, int), *elements.values(), *children.values()])
            every = every[np.sort(np.unique(every, return_index=True)[1])]
            if not len(every):
                continue
            own, boundary = every[depth[every] >= len(prefix)], every[depth[every] < len(prefix)]
            within = np.concatenate([own, boundary])
            if len(boundary):
                waiting[prefix[:-1]][len(self.nodes)] = boundary
            if (values := values + len(own) * len(within)) + len(within) ** 2 > MOST_VALUES:
                raise InputError(
                    f"The model has {len(depth):,} coefficients, and their precision would take "
                    "over 4 GB. Give the fields fewer vertices or basis functions."
                )
            of_dense = {n: own for n, own in elements.items() if n < dense}
            placed = (
                {n: _Placement(c, within) for n, c in d.items()} for d in (of_dense, children)
            )
            scattered: list[tuple[Ints, Ints]] = [
                (len(within) * _positions(e.rows, within) + _positions(e.columns, within), e.values)
                for e in (entries[n - dense] for n in elements if n >= dense)
            ]
            if len(own):
                at_depth.setdefault(len(prefix), []).append(len(self.nodes))
            self.nodes.append(_Node(own, boundary, next(placed), next(placed), scattered))
        self.levels = [
            (
                numbers,
                Positions([self.nodes[n].own for n in numbers]),
                Positions([self.nodes[n].boundary for n in numbers]),
            )
            for numbers in at_depth.values()
        ]


def _shared_depth(columns: Sequence[Ints], paths: Sequence[tuple[int, ...]]) -> Ints:
    """Return, for each column, how many first steps the paths of all its elements share."""
    size = 1 + max((each.max(initial=0) for each in columns), default=0)
    steps = max(map(len, paths), default=0)
    lowest, highest = np.full((size, steps), np.inf), np.full((size, steps), -np.inf)
    for each, path in zip(columns, paths, strict=True):
        padded = np.append(path, np.full(steps - len(path), np.nan))
        lowest[each] = np.minimum(lowest[each], padded)
        highest[each] = np.maximum(highest[each], padded)
    return np.asarray((lowest == highest).cumprod(axis=1).sum(axis=1))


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
        self._nodes, self.log_determinant = tree.nodes, 0.0
        self._factors: list[tuple[_Node, Floats, Floats]] = []
        updates: dict[int, Floats] = {}
        for number, node in enumerate(tree.nodes):
            size, width = len(node.own), len(node.own) + len(node.boundary)
            matrix = np.zeros((width, width))
            matrix.flat[: size * (width + 1) : width + 1] = diagonal[node.own]
            for each, placement in node.elements.items():
                placement.add(matrix, element(each))
            for flat, own_values in node.entries:
                matrix.reshape(-1)[flat] += values[own_values]
            for child, placement in node.children.items():
                placement.add(matrix, updates.pop(child))
            root: Floats = np.zeros((0, 0))
            if size:
                pivot = Dense(matrix[:size, :size])
                root, self.log_determinant = (
                    pivot.root,
                    self.log_determinant + pivot.log_determinant,
                )
            coupling = _triangular(root, matrix[:size, size:])
            update = coupling.T @ coupling
            updates[number] = np.subtract(matrix[size:, size:], update, out=update)
            self._factors.append((node, root, coupling))
        _, roots, couplings = zip(*self._factors, strict=True) if self._factors else ((), (), ())
        self.nbytes = sum(each.nbytes for each in (*roots, *couplings))
        self._levels = [
            (own, boundary, Blocks([roots[n] for n in at]), Blocks([couplings[n] for n in at]))
            for at, own, boundary in tree.levels
        ]

    def forward(self, rows: Floats) -> None:
        """Multiply by the inverse of the lower factor."""
        for own, boundary, roots, couplings in self._levels:
            own.put(rows, values := roots.times(own.take(rows)))
            if boundary.size:
                boundary.add(rows, couplings.transposed_times(-values))

    def backward(self, rows: Floats) -> None:
        """Multiply by the inverse of the upper factor."""
        for own, boundary, roots, couplings in reversed(self._levels):
            values = own.take(rows)
            if boundary.size:
                values -= couplings.times(boundary.take(rows))
            own.put(rows, roots.transposed_times(values))

    def covariances(self, of_entries: Floats) -> Iterator[tuple[int, Floats]]:
        """Yield each dense element's number, and the inverse matrix at its columns.

        The inverse at the sparse entries is written to `of_entries`. The recursion is that of
        Takahashi, Fagan and Chin (1973).
        """
        # A node's matrix is kept whole until its last child has taken its part.
        parents: dict[int, tuple[_Placement, Floats]] = {}
        for number, (node, root, coupling) in reversed(list(enumerate(self._factors))):
            size = len(node.own)
            whole = np.empty((size + len(node.boundary),) * 2)
            whole[:size, :size] = root.T @ root
            if len(node.boundary):
                placement, parent = parents.pop(number)
                whole[size:, size:] = outer = placement.take(parent)
                gain = _triangular(root, coupling, transposed=True)
                cross = -gain @ outer
                whole[:size, size:], whole[size:, :size] = cross, cross.T
                whole[:size, :size] -= cross @ gain.T
            parents |= {n: (placement, whole) for n, placement in node.children.items()}
            for flat, values in node.entries:
                of_entries[values] = whole.take(flat)
            yield from ((n, placement.take(whole)) for n, placement in node.elements.items())


def _triangular(lower: Floats, matrix: Floats, transposed: bool = False) -> Floats:
    """Multiply by a lower triangle or its transpose, which for a large one takes half the work."""
    if min(matrix.shape) < 100:
        return (lower.T if transposed else lower) @ matrix
    return np.asarray(blas.dtrmm(1.0, lower, matrix.T, side=1, lower=1, trans_a=not transposed)).T

"""The order in which a sparse matrix that is a sum of elements is factorised.

Each element has a path in a tree, such as (age, year). A column is eliminated at the deepest node
that holds all the elements which touch it. So the coefficients of one year never meet those of
another, or in a chain only those of the next, and the cost is linear in the number of years.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.blocks import Positions

MOST_VALUES = 2**29
"""The size of the largest factor, which is 4 GB."""
LONG_RUN = 32
"""Where so many columns follow each other on average, they are copied as slices."""

Path = tuple[int, ...]


class Entries(NamedTuple):
    """A sparse element: its `rows` and `columns`, and where its values stand in a longer vector.

    Both triangles are listed, and no entry comes twice.
    """

    rows: Ints
    columns: Ints
    values: Ints


class Front:
    """A node's symmetric matrix, of which the upper triangle counts.

    Its three `blocks` are own by own, own by boundary and boundary by boundary. They lie end to end
    in `flat`, so that LAPACK can work on each in place.
    """

    def __init__(self, own: int, boundary: int) -> None:
        self.flat: Floats = np.zeros(own * own + (own + boundary) * boundary)
        first, second = own * own, own * (own + boundary)
        self.blocks = (
            self.flat[:first].reshape(own, own),
            self.flat[first:second].reshape(own, boundary),
            self.flat[second:].reshape(boundary, boundary),
        )


class _Columns:
    """A node's columns, with its `own` ones first."""

    def __init__(self, own: Ints, boundary: Ints) -> None:
        self.own, self._every = len(own), np.concatenate([own, boundary])
        self._order = np.argsort(self._every)

    def positions(self, columns: Ints) -> Ints:
        return self._order[np.searchsorted(self._every, columns, sorter=self._order)]

    def in_front(self, rows: Ints, columns: Ints) -> Ints:
        """Return where the entries at some positions stand in `Front.flat`."""
        own, rows, columns = self.own, np.minimum(rows, columns), np.maximum(rows, columns)
        later = own * (own - 1) + rows * (len(self._every) - own)
        return np.where(columns < own, rows * own, later) + columns


class Placement:
    """Where a small dense matrix lies within a node's front. A column may stand in it twice."""

    def __init__(self, columns: Ints, within: _Columns) -> None:
        at, size, own = within.positions(columns), len(columns), within.own
        ends = [0, *(np.flatnonzero((np.diff(at) != 1) | (at[1:] == own)) + 1), size]
        self._shape, self._flat, self._runs = (size, size), None, []
        if not size or len(ends) - 1 > max(size // LONG_RUN, 2):
            self._flat = within.in_front(at[:, None], at).ravel()
            self._upper = np.flatnonzero(at[:, None] <= at)
            self._to = self._flat[self._upper]
            return
        for pair in product([slice(a, b) for a, b in pairwise(ends)], repeat=2):
            first, last = at[pair[0].start], at[pair[1].stop - 1]
            if first <= last:
                there = [at[run] - own * (at[run.start] >= own) for run in pair]
                block = int(first >= own) + int(last >= own)
                is_above = at[pair[0].stop - 1] < at[pair[1].start]
                where = tuple(slice(each[0], each[-1] + 1) for each in there)
                self._runs.append((pair, block, where, is_above))

    def add(self, front: Front, part: Floats) -> None:
        """Add a matrix. If its columns are in the front's order, its upper triangle will do."""
        if self._flat is not None:
            np.add.at(front.flat, self._to, part.take(self._upper))
        for own, block, there, _ in self._runs:
            front.blocks[block][there] += part[own]

    def take(self, front: Front, part: Floats | None = None, mirrored: bool = True) -> Floats:
        """Copy the matrix out. It is whole if it is `mirrored` and the front's blocks are whole."""
        part = np.empty(self._shape) if part is None else part
        if self._flat is not None:
            front.flat.take(self._flat, out=part.reshape(-1), mode="clip")
        for own, block, there, is_above in self._runs:
            part[own] = values = front.blocks[block][there]
            if mirrored and is_above:
                part[own[::-1]] = values.T
        return part


class Scatter(NamedTuple):
    """Where the values of a node's sparse elements stand: in its front, and in their vector."""

    flat: Ints
    values: Ints


@dataclass(frozen=True)
class Node:
    """Columns that are eliminated together, those they are tied to, and what is summed here.

    Attributes
    ----------
    elements, children : dict
        The place of each dense element, and that of each child's boundary, by their numbers.
    added : list of Scatter
        The upper triangle of each sparse element.
    entries : list of Scatter
        Both its triangles.
    """

    own: Ints
    boundary: Ints
    elements: dict[int, Placement]
    children: dict[int, Placement]
    added: list[Scatter]
    entries: list[Scatter]

    def front(self) -> Front:
        """Return a front of zeros."""
        return Front(len(self.own), len(self.boundary))


class EliminationTree:
    """The order of elimination for some `elements`: the columns of a dense one, or `Entries`.

    Attributes
    ----------
    nodes : list of Node
        Every node comes after its children.
    levels : list
        For each depth from the leaves to the root: its nodes, their columns and their boundaries.
    has_dense : bool
        Whether any element is dense.
    """

    def __init__(self, elements: Sequence[Ints | Entries], paths: Sequence[Path]) -> None:
        columns = [np.unique(e.rows if isinstance(e, Entries) else e) for e in elements]
        depth = _shared_depth(columns, paths)
        is_passed = np.zeros(len(depth), bool)
        for each, path in zip(columns, paths, strict=True):
            is_passed[each] |= depth[each] < len(path)
        # A boundary keeps this order at every node, and so does the upper triangle.
        rank = np.argsort(np.lexsort((is_passed, -depth)))
        owner = {}
        for each, path in zip(columns, paths, strict=True):
            for length in np.unique(depth[each]).tolist():
                owner.setdefault(path[:length], []).append(each[depth[each] == length])
        owned = {prefix: np.unique(np.concatenate(own)) for prefix, own in owner.items()}
        prefixes = {path[:length] for path in paths for length in range(len(path) + 1)}
        self.nodes: list[Node] = []
        at_depth: dict[int, list[int]] = {}
        waiting: dict[Path, dict[int, Ints]] = {prefix: {} for prefix in prefixes}
        values, none = 0, np.zeros(0, int)
        for prefix in sorted(prefixes, key=lambda each: (-len(each), each)):
            here, children = [n for n, path in enumerate(paths) if path == prefix], waiting[prefix]
            every = np.unique(
                np.concatenate([none, *(columns[n] for n in here), *children.values()])
            )
            if not len(every):
                continue
            for length in np.unique(depth[every][depth[every] < len(prefix)]).tolist():
                # Most of an ancestor's columns cost more to scatter than all do to copy.
                passed = owned[prefix[:length]][is_passed[owned[prefix[:length]]]]
                if (depth[every] == length).sum() > 0.7 * len(passed):
                    every = np.union1d(every, passed)
            every = every[np.argsort(rank[every])]
            own, boundary = np.split(every, [np.count_nonzero(depth[every] >= len(prefix))])
            if len(boundary):
                waiting[prefix[:-1]][len(self.nodes)] = boundary
            if (values := values + len(own) * len(every)) + len(every) ** 2 > MOST_VALUES:
                raise InputError(
                    f"The model has {len(depth):,} coefficients, and their precision would take "
                    "over 4 GB. Give the fields fewer vertices or basis functions."
                )
            if len(own):
                at_depth.setdefault(len(prefix), []).append(len(self.nodes))
            self.nodes.append(_node(own, boundary, {n: elements[n] for n in here}, children))
        self.has_dense = any(node.elements for node in self.nodes)
        self.levels = [
            (
                numbers,
                Positions([self.nodes[n].own for n in numbers]),
                Positions([self.nodes[n].boundary for n in numbers]),
            )
            for numbers in at_depth.values()
        ]


def _node(
    own: Ints, boundary: Ints, elements: dict[int, Ints | Entries], children: dict[int, Ints]
) -> Node:
    within = _Columns(own, boundary)
    placed = {n: Placement(columns, within) for n, columns in children.items()}
    node = Node(own, boundary, {}, placed, [], [])
    for number, element in elements.items():
        if not isinstance(element, Entries):
            node.elements[number] = Placement(element, within)
            continue
        rows, columns = within.positions(element.rows), within.positions(element.columns)
        node.entries.append(both := Scatter(within.in_front(rows, columns), element.values))
        node.added.append(Scatter(*(each[rows <= columns] for each in both)))
    return node


def _shared_depth(columns: Sequence[Ints], paths: Sequence[Path]) -> Ints:
    """Return, for each column, how many first steps the paths of all its elements share."""
    size = 1 + max((each.max(initial=0) for each in columns), default=0)
    steps = max(map(len, paths), default=0)
    lowest, highest = np.full((size, steps), np.inf), np.full((size, steps), -np.inf)
    for each, path in zip(columns, paths, strict=True):
        padded = np.append(path, np.full(steps - len(path), np.nan))
        lowest[each] = np.minimum(lowest[each], padded)
        highest[each] = np.maximum(highest[each], padded)
    return np.asarray((lowest == highest).cumprod(axis=1).sum(axis=1))

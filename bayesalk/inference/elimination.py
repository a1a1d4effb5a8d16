"""The order in which a sparse matrix that is a sum of elements is factorised.

Each element has a path in a tree, such as (age, year). A column is eliminated at the deepest node
that holds all the elements which touch it. So the coefficients of one year never meet those of
another, or in a chain only those of the next, and the cost is linear in the number of years.
A year on a mesh that no other year is tied to is cut up further, by nested dissection.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.blocks import Positions
from bayesalk.inference.dissection import dissection

MOST_VALUES = 2**29
"""The size of the largest factor, which is 4 GB."""
LONG_RUN = 32
"""Where so many columns follow each other on average, they are copied as slices."""

MOST_LISTED = 400
"""The places of a larger matrix's entries take too much memory to keep."""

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
        self._shape, self._at, self._within, self._runs = (size, size), at, within, []
        self._kept: tuple[Ints, Ints, Ints] | None = None
        self._is_scattered = not size or len(ends) - 1 > max(size // LONG_RUN, 2)
        if self._is_scattered:
            return
        for pair in product([slice(a, b) for a, b in pairwise(ends)], repeat=2):
            first, last = at[pair[0].start], at[pair[1].stop - 1]
            if first <= last:
                there = [at[run] - own * (at[run.start] >= own) for run in pair]
                block = int(first >= own) + int(last >= own)
                is_above = at[pair[0].stop - 1] < at[pair[1].start]
                where = tuple(slice(each[0], each[-1] + 1) for each in there)
                self._runs.append((pair, block, where, is_above))

    def _places(self) -> tuple[Ints, Ints, Ints]:
        """Return every entry's place in the front, the upper entries, and their places."""
        if self._kept:
            return self._kept
        flat = self._within.in_front(self._at[:, None], self._at).ravel()
        upper = np.flatnonzero(self._at[:, None] <= self._at)
        if len(self._at) <= MOST_LISTED:
            self._kept = flat, upper, flat[upper]
        return flat, upper, flat[upper]

    def add(self, front: Front, part: Floats) -> None:
        """Add a matrix. If its columns are in the front's order, its upper triangle will do."""
        if self._is_scattered:
            _, upper, places = self._places()
            np.add.at(front.flat, places, part.take(upper))
        for own, block, there, _ in self._runs:
            front.blocks[block][there] += part[own]

    def take(self, front: Front, part: Floats | None = None, mirrored: bool = True) -> Floats:
        """Copy the matrix out. It is whole if it is `mirrored` and the front's blocks are whole."""
        part = np.empty(self._shape) if part is None else part
        if self._is_scattered:
            front.flat.take(self._places()[0], out=part.reshape(-1), mode="clip")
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
    added, entries : Scatter
        The upper triangles of the sparse elements, and both their triangles.
    """

    own: Ints
    boundary: Ints
    elements: dict[int, Placement]
    children: dict[int, Placement]
    added: Scatter
    entries: Scatter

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
        at_path = _dissected([*map(_Element, paths, range(len(paths)), elements)])
        every = [each for own in at_path.values() for each in own]
        depth = _shared_depth(every)
        is_passed, passed = np.zeros(len(depth), bool), defaultdict(list)
        for each in every:
            columns = each.columns[depth[each.columns] < len(each.path)]
            is_passed[columns] = True
            for length in np.unique(depth[columns]).tolist():
                passed[each.path[:length]].append(columns[depth[columns] == length])
        shared = {path: np.unique(np.concatenate(own)) for path, own in passed.items()}
        # A boundary keeps this order at every node, and so does the upper triangle.
        rank = np.argsort(np.lexsort((is_passed, -depth)))
        prefixes = {path[:length] for path in at_path for length in range(len(path) + 1)}
        self.nodes: list[Node] = []
        at_depth, values = defaultdict(list), 0
        waiting: dict[Path, dict[int, Ints]] = defaultdict(dict)
        # Each node follows its last child, so few fronts are begun at any time.
        for prefix in sorted(prefixes, key=lambda each: (*each, np.inf)):
            here, children = at_path.get(prefix, []), waiting[prefix]
            touched = [np.zeros(0, int), *(each.columns for each in here), *children.values()]
            if not len(columns := np.unique(np.concatenate(touched))):
                continue
            for length, count in zip(*np.unique(depth[columns], return_counts=True), strict=True):
                # To scatter most of an ancestor's columns costs more than to copy them all.
                if length < len(prefix) and count > 0.7 * len(shared[prefix[:length]]):
                    columns = np.union1d(columns, shared[prefix[:length]])
            columns = columns[np.argsort(rank[columns])]
            own, boundary = np.split(columns, [np.count_nonzero(depth[columns] >= len(prefix))])
            if len(boundary):
                waiting[prefix[:-1]][len(self.nodes)] = boundary
            if (values := values + len(own) * len(columns)) + len(columns) ** 2 > MOST_VALUES:
                raise InputError(
                    f"The model has {len(depth):,} coefficients, and their precision would take "
                    "over 4 GB. Give the fields fewer vertices or basis functions."
                )
            if len(own):
                at_depth[len(prefix)].append(len(self.nodes))
            self.nodes.append(_node(own, boundary, here, children))
        self.has_dense = any(node.elements for node in self.nodes)
        self.levels = [
            (
                numbers,
                Positions([self.nodes[n].own for n in numbers]),
                Positions([self.nodes[n].boundary for n in numbers]),
            )
            for _, numbers in sorted(at_depth.items(), reverse=True)
        ]


@dataclass(frozen=True, eq=False)
class _Element:
    path: Path
    number: int
    pattern: Ints | Entries

    @cached_property
    def columns(self) -> Ints:
        return np.unique(self.pattern.rows if isinstance(self.pattern, Entries) else self.pattern)


def _dissected(elements: Sequence[_Element]) -> dict[Path, list[_Element]]:
    """Return the elements by path. A leaf of sparse ones is cut up, and gets a tree of its own."""
    depth, at_path = _shared_depth(elements), defaultdict(list)
    for each in elements:
        path = each.path[: depth[each.columns].max(initial=0)]
        at_path[path].append(replace(each, path=path))
    inner = {path[:length] for path in at_path for length in range(len(path))}
    for path in [path for path in at_path if path not in inner]:
        patterns: list[Any] = [each.pattern for each in at_path[path]]
        if not all(isinstance(each, Entries) for each in patterns):
            continue
        rows, columns, _ = map(np.concatenate, zip(*patterns, strict=True))
        own = np.unique(rows[depth[rows] == len(path)])
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(depth),) * 2)
        below, sets = zip(*dissection(graph[own][:, own]), strict=True)
        # Sets come before their halves, so an entry goes with the later of its two columns.
        number = np.zeros(len(depth), int)
        number[own[np.concatenate(sets)]] = np.repeat(np.arange(len(sets)), [*map(len, sets)])
        for each, entries in zip(at_path.pop(path), patterns, strict=True):
            of_entry = np.maximum(number[entries.rows], number[entries.columns])
            for k in np.unique(of_entry):
                piece = Entries(*(values[of_entry == k] for values in entries))
                at_path[path + below[k]].append(_Element(path + below[k], each.number, piece))
    return at_path


def _node(
    own: Ints, boundary: Ints, elements: Sequence[_Element], children: dict[int, Ints]
) -> Node:
    within, dense, listed = _Columns(own, boundary), {}, []
    for each in elements:
        if isinstance(each.pattern, Entries):
            listed.append(each.pattern)
        else:
            dense[each.number] = Placement(each.pattern, within)
    rows, columns, values = np.hstack([np.zeros((3, 0), int), *listed])
    rows, columns = within.positions(rows), within.positions(columns)
    entries = Scatter(within.in_front(rows, columns), values)
    placed = {n: Placement(columns, within) for n, columns in children.items()}
    return Node(
        own, boundary, dense, placed, Scatter(*(e[rows <= columns] for e in entries)), entries
    )


def _shared_depth(elements: Sequence[_Element]) -> Ints:
    """Return, for each column, how many first steps the paths of all its elements share."""
    size = 1 + max((each.columns.max(initial=0) for each in elements), default=0)
    steps = max((len(each.path) for each in elements), default=0)
    lowest, highest = np.full((size, steps), np.inf), np.full((size, steps), -np.inf)
    for each in elements:
        padded = np.append(each.path, np.full(steps - len(each.path), np.nan))
        lowest[each.columns] = np.minimum(lowest[each.columns], padded)
        highest[each.columns] = np.maximum(highest[each.columns], padded)
    return np.asarray((lowest == highest).cumprod(axis=1).sum(axis=1))

"""Nested dissection (George 1973): cutting a sparse graph in halves that no edge joins."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from bayesalk._utils.arrays import Ints

SMALLEST = 140
"""A graph with fewer vertices costs less to factorise whole than in pieces."""


def dissection(graph: sparse.csr_array) -> Iterator[tuple[tuple[int, ...], Ints]]:
    """Yield the vertices that separate two halves, and then those of each half in the same way.

    Each set comes with its path in that tree. An edge only joins two sets where one's path begins
    the other's.
    """
    size = graph.shape[0]
    kept = np.flatnonzero(np.diff(graph.indptr) < size / 2)
    if len(kept) < SMALLEST:
        yield (), np.arange(size)
        return
    order = kept[reverse_cuthill_mckee(graph[kept][:, kept], symmetric_mode=True)[::-1]]
    ordered = sparse.csr_array(graph[order][:, order] + sparse.eye_array(len(order)))
    earliest = np.minimum.reduceat(ordered.indices, ordered.indptr[:-1])
    # After a cut at k, the second half is those with no neighbour before k.
    cuts = np.arange(len(order))
    beyond = len(order) - np.searchsorted(np.sort(earliest), cuts)
    cut = np.argmax(np.minimum(cuts, beyond))
    halves = np.sort(order[:cut]), np.sort(order[earliest >= cut])
    if min(map(len, halves)) < size / 4:
        yield (), np.arange(size)
        return
    yield (), np.setdiff1d(np.arange(size), np.concatenate(halves))
    for side, half in enumerate(halves):
        yield from (((side, *path), half[own]) for path, own in dissection(graph[half][:, half]))

"""Array types, and sums by group."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]


def sum_by(group: Ints, values: Floats, groups: int, weights: Floats | None = None) -> Floats:
    """Sum `values`, times any `weights`, over the first axis within groups 0 to `groups` - 1."""
    size = len(group)
    factors = np.ones(size) if weights is None else weights
    membership = sparse.csc_array((factors, group, np.arange(size + 1)), shape=(groups, size))
    flat = values.reshape(size, int(np.prod(values.shape[1:])))
    return np.asarray(membership @ flat).reshape(groups, *values.shape[1:])


def pieces(size: int, most: int) -> list[slice]:
    """Cut so many items into pieces of at `most` some, and at least one."""
    step = max(most, 1)
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]

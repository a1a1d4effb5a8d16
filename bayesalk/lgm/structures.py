r"""How a term's coefficients depend on each other, as a sparse precision.

A structure gives a square, sparse matrix $B$ that turns the coefficients into independent standard
normal values, so that their precision is $B^T B$. A term that has one structure over its levels
and another over its basis has the Kronecker product of the two.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from itertools import product
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from bayesalk.inference.banded import Banded, Pattern
from bayesalk.lgm.priors import Beta, Prior

MOST_DENSE = 250
"""Up to this size the graph solves by a dense matrix, which every backend of PyTensor can do."""

PROCESSES: dict[str, type["Process"]] = {}
"""Every subclass of `Process`, by the names that a formula knows it by."""


class Structure(ABC):
    """The matrix B, as a weighted sum of fixed matrices.

    Attributes
    ----------
    size : int
        The number of coefficients.
    priors : dict
        The priors of the hyperparameters that `weights` reads, by name.
    """

    size: int
    priors: Mapping[str, Prior] = MappingProxyType({})

    @abstractmethod
    def matrices(self) -> Sequence[Any]:
        """Return the fixed matrices, dense or sparse."""

    def weights(self, hyper: Mapping[str, Any]) -> Sequence[Any]:
        """Return each matrix's weight, by arithmetic that suits arrays and PyTensor variables."""
        return [1.0]

    @property
    def identity(self) -> Hashable:
        """What is equal in structures that have the same matrix, so that they share its factor."""
        return id(self)

    @cached_property
    def pattern(self) -> Pattern:
        """Where B can differ from 0."""
        return Pattern(sum(abs(sparse.csr_array(each)) for each in self.matrices()))

    @cached_property
    def _entries(self) -> list[np.ndarray]:
        at = self.pattern.rows, self.pattern.columns
        return [sparse.csr_array(each, dtype=float)[at] for each in self.matrices()]

    def entries(self, hyper: Mapping[str, Any]) -> Any:
        """Return B's values in `pattern`. Hyperparameters of shape (draw, 1) give a row each."""
        return sum(w * each for w, each in zip(self.weights(hyper), self._entries, strict=True))

    def at(self, hyper: Mapping[str, Any]) -> Banded:
        """Return B for hyperparameters that are numbers, or vectors of draws."""
        own = {name: np.expand_dims(hyper[name], -1) for name in self.priors}
        return Banded(self.pattern, self.entries(own))

    def correlate(self, hyper: Mapping[str, Any], normals: Any) -> Any:
        """Solve by B along the last axis of a PyTensor variable."""
        import pytensor.tensor as pt

        from bayesalk.lgm.graph_ops import BandedSolve

        rows, entries = normals.reshape((-1, self.size)), self.entries(hyper)
        if self.size > MOST_DENSE:
            solved: Any = BandedSolve(self.pattern)(entries, rows)
        else:
            at = self.pattern.rows, self.pattern.columns
            matrix = pt.zeros((self.size, self.size), "float64")[at].set(entries)
            solved = pt.linalg.solve(matrix, rows.T, b_ndim=2).T
        return solved.reshape(normals.shape)


class Process(Structure):
    """A structure over equal steps of time. A subclass with `names` can be named in a formula.

    Row t of its matrix gives step t's innovation from that step and the earlier ones, which also
    lets a fit go on into the years after its last.

    Parameters
    ----------
    term : str
        The name of the term, with which the names of the hyperparameters should begin.
    size : int
        The number of steps.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesalk as ba
    >>> class SmoothTrend(ba.lgm.Process):
    ...     names = ("rw2",)
    ...
    ...     def matrices(self):
    ...         step = np.eye(self.size) - np.eye(self.size, k=-1)
    ...         return [step @ step]
    >>> ba.lgm.Factor("trend", "year", [2001, 2004], ba.lgm.Exponential(mean=1), "rw2").levels
    [2001, 2002, 2003, 2004]
    """

    names: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        PROCESSES.update(dict.fromkeys(vars(cls).get("names", ()), cls))

    def __init__(self, term: str, size: int) -> None:
        self.term, self.size = term, size


class Independent(Process):
    """Steps that do not depend on each other."""

    names = ("independent", "iid")

    def matrices(self) -> Sequence[Any]:
        """See `Structure.matrices`."""
        return [sparse.eye_array(self.size)]


class RandomWalk(Process):
    """Each step adds a standard normal value to the last, and the first is such a value."""

    names = ("rw", "random-walk")

    def matrices(self) -> Sequence[Any]:
        """See `Structure.matrices`."""
        return [np.eye(self.size) - np.eye(self.size, k=-1)]


class AR1(Process):
    """The stationary autoregression of variance 1, with the hyperparameter ``_correlation``."""

    names = ("ar1",)
    CORRELATION = Beta(alpha=2, beta=2)

    def __init__(self, term: str, size: int) -> None:
        super().__init__(term, size)
        self.priors = {f"{term}_correlation": self.CORRELATION}

    def matrices(self) -> Sequence[Any]:
        """See `Structure.matrices`."""
        is_later = np.arange(self.size) > 0
        return [np.diag(1.0 - is_later), np.diag(1.0 * is_later), np.eye(self.size, k=-1)]

    def weights(self, hyper: Mapping[str, Any]) -> Sequence[Any]:
        """See `Structure.weights`."""
        rho = hyper[f"{self.term}_correlation"]
        innovation = (1 - rho**2) ** 0.5
        return [1.0, 1 / innovation, -rho / innovation]


class Kronecker(Structure):
    """The structure over all pairs of an outer and an inner one's coefficients."""

    def __init__(self, outer: Structure, inner: Structure) -> None:
        self._factors, self.size = (outer, inner), outer.size * inner.size
        self.priors = {**outer.priors, **inner.priors}

    def matrices(self) -> Sequence[Any]:
        """See `Structure.matrices`."""
        return [sparse.kron(*pair) for pair in product(*(s.matrices() for s in self._factors))]

    def weights(self, hyper: Mapping[str, Any]) -> Sequence[Any]:
        """See `Structure.weights`."""
        return [a * b for a, b in product(*(each.weights(hyper) for each in self._factors))]

"""PyTensor operations that call NumPy code, so that the graph needs no second copy of it."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayesalk.inference.banded import Banded, Pattern


class _InPython(Op):
    def __str__(self) -> str:
        return type(self).__name__

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        return [grad_not_implemented(self, n, each) for n, each in enumerate(inputs)]

    if not hasattr(Op, "pullback"):
        # PyTensor 2 knows the gradient by this name.
        def L_op(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
            return self.pullback(inputs, outputs, slopes)


class Computed(_InPython):
    """A `function` of arrays, with results of some `types` and no gradient.

    It keeps its latest results, so a function of the data alone runs once in a whole sampling.
    """

    def __init__(self, function: Callable[..., Sequence[np.ndarray]], types: Sequence[Any]) -> None:
        self._function, self._types = function, types
        self._latest: tuple[Any, list[np.ndarray]] = None, []
        # PyTensor never overwrites a view of a constant, and so leaves the kept results alone.
        self.view_map = {number: [0] for number in range(len(types))}

    def of(self, inputs: Sequence[Any]) -> list[Any]:
        """Return the results for some variables."""
        return list(self(pt.constant(np.zeros(1)), *inputs, return_list=True))

    def make_node(self, *inputs: Any) -> Apply:
        """See PyTensor's `Op`."""
        return Apply(self, [*map(pt.as_tensor, inputs)], [each() for each in self._types])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        """See PyTensor's `Op`. Chains in threads may share this, so `_latest` is read once."""
        key, (known, results) = [each.tobytes() for each in inputs], self._latest
        if key != known:
            pairs = zip(self._function(*map(np.array, inputs[1:])), self._types, strict=True)
            results = [np.array(each, kind.dtype, order="C") for each, kind in pairs]
            self._latest = key, results
        for storage, result in zip(output_storage, results, strict=True):
            storage[0] = result


class BandedSolve(_InPython):
    """Solves each row of a matrix by a sparse one, given that one's entries in a `pattern`."""

    def __init__(self, pattern: Pattern, transposed: bool = False) -> None:
        self._pattern, self._transposed = pattern, transposed

    def make_node(self, *inputs: Any) -> Apply:
        """See PyTensor's `Op`."""
        entries, rows = map(pt.as_tensor, inputs)
        return Apply(self, [entries, rows], [pt.tensor(dtype="float64", shape=rows.type.shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[Any]) -> None:
        """See PyTensor's `Op`."""
        entries, rows = inputs
        output_storage[0][0] = Banded(self._pattern, entries).apply(rows, True, self._transposed)

    def pullback(self, inputs: Any, outputs: Any, slopes: Any) -> list[Any]:
        """Return the gradients by the entries and by the rows."""
        by_rows: Any = BandedSolve(self._pattern, not self._transposed)(inputs[0], slopes[0])
        left, right = (outputs[0], by_rows) if self._transposed else (by_rows, outputs[0])
        by_entries = left[:, self._pattern.rows] * right[:, self._pattern.columns]
        return [-by_entries.sum(axis=0), by_rows]


with suppress(ImportError):
    from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify

    @numba_funcify.register(_InPython)
    def _from_numba(op: Op, node: Apply, **_: Any) -> Any:
        """Call Python from Numba, which is intended here and so needs no warning."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Numba will use object mode")
            return generate_fallback_impl(op, node)

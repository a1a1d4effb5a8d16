"""What the fast path asks of a group of stages that the likelihood ties together."""

from typing import Any, Protocol

from bayesalk._utils.arrays import Floats


class Block(Protocol):
    """The likelihood of one or several stages, by their coefficients one stage after another.

    A stage's coefficients are those of the length basis, those of the haul basis, and then one
    per haul if there is a haul effect. `scales` are the prior sds of one stage's.
    """

    def log_likelihood(self, coefficients: Floats, spread: Any = None) -> tuple[float, Floats]:
        """Return the value and the gradient, averaged over a Gaussian if its `spread` is given."""

    def log_likelihoods(self, rows: Floats) -> Floats:
        """Return the value alone, at many rows of coefficients."""

    def precision(self, coefficients: Floats, scales: Floats) -> Any:
        """Return the `Precision` of the standardised coefficients, which also has `variances`."""

    def spread(self, precision: Any, scales: Floats) -> Any:
        """Prepare the quadrature over each cell's logits, under a precision."""

    def skew(self, coefficients: Floats, precision: Any, scales: Floats) -> Floats:
        """Return the gradient of the precision's log determinant by the coefficients."""

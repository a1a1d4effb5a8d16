"""The terms of length: a line in log length, and its bend."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.model.layout import Layout, log_length
from bayesalk.model.priors import Normal
from bayesalk.model.spec import SplineSpec
from bayesalk.model.terms.base import BasisTerm
from bayesalk.model.terms.spline import bend_basis


class Coefficient(BasisTerm):
    """One coefficient per stage, with a fixed normal prior."""

    readable = True

    def __init__(self, prior: Normal, meaning: str) -> None:
        self.mean, self._sd, self.description = prior.mean, prior.sd, f"{meaning} ~ {prior}"

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return np.float64(self._sd)


class Intercept(Coefficient):
    """The logit at the length where an age gives way to older ones."""

    name, level, columns = "intercept", "length", ("length",)

    def __init__(self, prior: Normal) -> None:
        super().__init__(prior, "logit at the age's centre length")

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        return np.ones((1, len(rows), 1))


class Slope(Coefficient):
    """The change of the logit with log length."""

    name, level, columns = "slope", "length", ("length",)

    def __init__(self, prior: Normal, layout: Layout) -> None:
        super().__init__(prior, "change per unit of log length")
        self._centres = log_length(layout.centre_cm)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        return (log_length(rows["length"]) - self._centres[:, None])[..., None]


class Spline(BasisTerm):
    """A bend in the line, over the lengths that an age shares with the ages it is set against."""

    name, level, columns, dimension = "spline", "length", ("length",), "knot"

    def __init__(self, spec: SplineSpec, layout: Layout) -> None:
        self._segments, self._layout = spec.segments, layout
        self.labels, self.priors = range(spec.segments + 1), {"spline_sd": spec.sd}
        self.description = f"P-spline of log length in {spec.segments} segments, where ages overlap"

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper["spline_sd"]

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `BasisTerm.basis`."""
        x, overlaps = log_length(rows["length"]), log_length(self._layout.overlap_cm)
        return np.stack([bend_basis(x, low, high, self._segments) for low, high in overlaps])

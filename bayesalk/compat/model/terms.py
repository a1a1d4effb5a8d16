"""The earlier form of a term of the key, which states a level and need not list its columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk import lgm
from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError
from bayesalk.lgm.terms.grouped import mirrored_normals


class Term(lgm.Term):
    """A `bayesalk.lgm.Term` of the ``"length"`` or of the ``"haul"``, as its `level` says."""

    level: str

    def basis(self, rows: pd.DataFrame) -> Floats:
        """Refuse, as only a term with a basis can be fitted."""
        raise InputError(f"The term {self.name} has no basis. Give it that method.")

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the coefficients."""
        return ("stage", *self.axes)

    def draw_scales(self, draws: Mapping[str, Floats]) -> Any:
        """Return `scale` at each draw, in a shape that multiplies the draws of the coefficients."""
        axes = (-1, *[1] * len(self.dims))
        return self.scale({name: draws[name].reshape(axes) for name in self.priors})

    def unseen(self, draws: Mapping[str, Floats], label: str) -> Floats:
        """Draw the effect of a level with no aged fish from the prior, as (stage, draw)."""
        return np.asarray(mirrored_normals(label, draws["intercept"].T.shape) * self.scale(draws))


class BasisTerm(Term):
    """A term that is a matrix times its coefficients."""

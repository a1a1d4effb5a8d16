"""What every term is: a basis, and a normal prior on its coefficients.

A term has its own coefficients at each stage. They are ``mean + scale * z`` with standard normal
``z``. The PyMC graph, the closed-form derivatives and prediction all read a term through the same
few members, so each term is defined only once.
"""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.model.priors import PositivePrior


class Term(ABC):
    """One term of every stage's logit."""

    name: str
    description: str
    level: str
    """Whether the term is a function of the ``"length"`` or of the ``"haul"``."""
    columns: tuple[str, ...] = ()
    """The columns that prediction needs."""
    dimension: str | None = None
    """The name of the coefficients' axis, or None for one coefficient per stage."""
    labels: Sequence[Any] = (0,)
    """One for each of a stage's coefficients."""
    readable: bool = False
    """Whether a person can interpret the coefficients, so that they belong in a summary."""
    mean: float = 0.0
    priors: Mapping[str, PositivePrior] = MappingProxyType({})
    """The hyperparameters that `scale` reads, by name."""
    multiplies: str | None = None
    """Another term that is multiplied by 1 plus this one. Such a model is not linear."""

    @abstractmethod
    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """Return the coefficients' prior sd, from numbers or from PyTensor variables."""

    def draw_scales(self, draws: Mapping[str, Floats]) -> Any:
        """Return `scale` at each draw, in a shape that multiplies the draws of the coefficients."""
        axes = (-1, 1, 1) if self.dimension else (-1, 1)
        return self.scale({name: draws[name].reshape(axes) for name in self.priors})

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions of the coefficients."""
        return ("stage", self.dimension) if self.dimension else ("stage",)

    @abstractmethod
    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """Return the term's part of the logits as (stage, row, draw).

        `draws` holds each variable of the model, with the draws along the first axis.
        """

    def unseen(self, draws: Mapping[str, Floats], label: str) -> Floats:
        """Draw the effect of a haul or level with no aged fish from the prior, as (stage, draw).

        It is seeded by its label: such effects are independent, and a prediction does not depend
        on the other rows.
        """
        size, stages = draws["intercept"].shape
        half = np.random.default_rng(zlib.crc32(label.encode())).normal(size=(stages, size))
        mirrored = np.stack([half, -half], axis=-1).reshape(stages, -1)[:, :size]
        return np.asarray(mirrored * self.scale(draws))


class BasisTerm(Term):
    """A term that is a matrix times its coefficients."""

    weighted_by: tuple[str, ...] = ()
    """The hyperparameters that `row_weights` reads."""

    @abstractmethod
    def basis(self, rows: pd.DataFrame) -> Floats:
        """Return (stage, row, coefficient). A first axis of size 1 serves every stage.

        A term of the haul must have that one basis for all stages.
        """

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """Return a factor for each row of `basis`, from numbers or from PyTensor variables."""
        return np.ones(basis.shape[1])

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        coefficients = np.atleast_3d(draws[self.name]).transpose(1, 2, 0)
        basis = self.basis(rows)
        effect = basis @ np.ascontiguousarray(coefficients)
        if self.weighted_by:
            hyper = {name: draws[name][:, None] for name in self.weighted_by}
            effect *= self.row_weights(hyper, basis).T
        return effect


def hyperpriors(terms: list[Term]) -> dict[str, PositivePrior]:
    """Return every hyperparameter's prior, by name."""
    return {name: prior for term in terms for name, prior in term.priors.items()}


def total(terms: list[Term], level: str, effect_of: Callable[[Term], Any]) -> Any:
    """Combine the effects of one level's terms, which are arrays or PyTensor variables."""
    effects = {term.name: effect_of(term) for term in terms if term.level == level}
    for term in terms:
        if term.multiplies and term.level == level:
            effects[term.multiplies] = effects[term.multiplies] * (1 + effects.pop(term.name))
    return sum(effects.values())

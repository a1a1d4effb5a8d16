"""The coefficients' Gaussian prior, as a linear map from standard normal values."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.banded import Banded
from bayesalk.inference.blocks import slices
from bayesalk.lgm.design import TermDesign
from bayesalk.lgm.structures import Structure

SMALLEST_SCALE = 1e-100


class _Structured(NamedTuple):
    """A term's place in the latent vector, and its matrices B over levels and over the basis."""

    place: slice
    shape: tuple[int, ...]
    levels: Banded | None
    basis: Banded | None


class CoefficientPrior:
    """The matrix M in ``coefficients = mean + M z``, for given hyperparameters.

    M solves by each term's structures, and then scales each coefficient. The hyperparameters are
    numbers, or vectors that go with the rows of ``z``.
    """

    def __init__(self, designs: Sequence[TermDesign], hyper: Mapping[str, Any]) -> None:
        self._designs, self._hyper = designs, hyper
        draws = max((getattr(value, "shape", ()) for value in hyper.values()), default=())
        if draws:
            hyper = {name: value[:, None, None] for name, value in hyper.items()}
        self.scale: Floats = np.empty((*draws, sum(design.positions.size for design in designs)))
        for design in designs:
            scale = np.maximum(abs(design.term.scale(hyper)), SMALLEST_SCALE)
            self.scale[..., design.place].reshape(*draws, -1, design.positions.shape[2])[...] = (
                scale
            )

    def first(self) -> Self:
        """Return the prior at the first of the vectors of hyperparameters."""
        if self.scale.ndim == 1:
            return self
        other = object.__new__(type(self))
        other._designs, other._hyper = self._designs, {k: v[0] for k, v in self._hyper.items()}
        other.scale = self.scale[0]
        return other

    @cached_property
    def _structured(self) -> list[_Structured]:
        made: dict[Hashable, Banded] = {}

        def at(structure: Structure | None) -> Banded | None:
            if structure and structure.identity not in made:
                made[structure.identity] = structure.at(self._hyper)
            return made[structure.identity] if structure else None

        return [
            _Structured(
                d.place, d.positions.shape, at(d.term.level_structure), at(d.term.structure)
            )
            for d in self._designs
            if d.term.is_correlated
        ]

    def _mixed(self, rows: Floats, inverse: bool, transposed: bool) -> Floats:
        if not self._structured:
            return rows
        lead, by_basis = rows.shape[:-1], defaultdict(list)
        for place, shape, levels, basis in self._structured:
            if levels:
                own = rows[..., place].reshape(*lead, *shape).mT
                rows[..., place] = levels.apply(own, inverse, transposed).mT.reshape(*lead, -1)
            if basis:
                by_basis[basis].append(place)
        # Terms that share a basis are solved together, which takes one factor for each draw.
        for basis, places in by_basis.items():
            own = np.concatenate([rows[..., place] for place in places], axis=-1)
            mixed = basis.apply(own.reshape(*lead, -1, basis.pattern.size), inverse, transposed)
            for place, part in zip(places, slices([p.stop - p.start for p in places]), strict=True):
                rows[..., place] = mixed.reshape(own.shape)[..., part]
        return rows

    def times(self, rows: Floats, transposed: bool = False) -> Floats:
        """Multiply by M, or by its transpose."""
        if transposed or not self._structured:
            return self._mixed(rows * self.scale, True, True)
        return self._mixed(rows * np.ones_like(self.scale), True, False) * self.scale

    def solve(self, rows: Floats, transposed: bool = False) -> Floats:
        """Multiply by the inverse of M, or of its transpose."""
        if not (transposed and self._structured):
            return self._mixed(rows / self.scale, False, False)
        return self._mixed(rows * np.ones_like(self.scale), False, True) / self.scale

    @property
    def log_determinant(self) -> float:
        """The log determinant of M."""
        return float(np.log(self.scale).sum()) - sum(
            matrix.log_determinant * (place.stop - place.start) / matrix.pattern.size
            for place, _, *matrices in self._structured
            for matrix in matrices
            if matrix
        )

    @cached_property
    def precision(self) -> tuple[Floats, Floats]:
        """The diagonal for independent coefficients, and the others' values at `prior_entries`."""
        diagonal, values = 1 / np.square(self.scale), [np.zeros(0)]
        for place, shape, levels, basis in self._structured:
            scale = self.scale[place][: shape[2]]
            across = levels.pattern.cross(levels.entries) if levels else np.ones(shape[1])
            within: Floats = 1 / np.square(scale)
            if basis:
                pattern = basis.pattern
                within = pattern.cross(basis.entries)
                within /= scale[pattern.cross_rows] * scale[pattern.cross_columns]
            values += [np.outer(across, within).ravel()] * shape[0]
            diagonal[place] = 0
        return diagonal, np.concatenate(values)

    @cached_property
    def mean_weights(self) -> Floats | float:
        """The mean over the rows of each coefficient's `Term.row_weights`."""
        if not any(design.term.weighted_by for design in self._designs):
            return 1.0
        weights = np.ones_like(self.scale)
        for design in self._designs:
            if hyper := {k: np.expand_dims(self._hyper[k], -1) for k in design.term.weighted_by}:
                own = design.term.row_weights(hyper, design.basis)
                weights[..., design.place] = own.mean(axis=-1, keepdims=True)
        return weights


def prior_entries(design: TermDesign) -> tuple[Ints, Ints, Ints]:
    """Return where a term's precision can differ from 0, and each entry's earlier level.

    The rows and columns are (predictor, pair of levels, pair of coefficients).
    """

    def pairs(structure: Structure | None, size: int) -> tuple[Ints, Ints]:
        if structure is None:
            return np.arange(size), np.arange(size)
        return structure.pattern.cross_rows, structure.pattern.cross_columns

    term, positions = design.term, design.positions
    across = pairs(term.level_structure, positions.shape[1])
    within = pairs(term.structure, positions.shape[2])
    rows, columns = (positions[:, a[:, None], b] for a, b in zip(across, within, strict=True))
    return rows, columns, np.minimum(*across)

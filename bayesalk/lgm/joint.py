"""A regression's density with its gradient by the hyperparameters too, as NUTS needs it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.blocks import slices
from bayesalk.lgm.coefficients import SMALLEST_SCALE, CoefficientPrior
from bayesalk.lgm.design import TermDesign
from bayesalk.lgm.priors import LOG_ROOT_TWO_PI
from bayesalk.lgm.stack import Stack

if TYPE_CHECKING:
    from bayesalk.inference.whitening import Density

_FORWARD = 1e-6


class RegressionJoint:
    """See `Joint`. A term has one scale for each function of its basis, whatever the level.

    The slopes by the hyperparameters are differences, which can only cost NUTS time, as it accepts
    by the exact density.
    """

    def __init__(
        self, designs: Sequence[TermDesign], stacks: Sequence[Stack], hyperprior: Any
    ) -> None:
        self._designs, self._stacks, self._hyperprior = designs, stacks, hyperprior
        self._mean = np.concatenate([np.full(d.positions.size, d.term.mean) for d in designs])
        self._kinds = slices([design.positions.shape[2] for design in designs])
        pairs = zip(designs, self._kinds, strict=True)
        self.kind = np.concatenate([np.resize(np.r_[own], d.positions.size) for d, own in pairs])
        self.first: Ints = np.unique(self.kind, return_index=True)[1]
        self._steps = _FORWARD * np.eye(len(hyperprior.start) + 1, len(hyperprior.start), -1)
        self._is_correlated = any(design.term.is_correlated for design in designs)
        # The hyperparameters that act on the density in other ways than by a scale.
        structures = (s for d in designs for s in (d.term.structure, d.term.level_structure) if s)
        self._in_structures = {name for each in structures for name in each.priors}
        self._in_rows = {name for stack in stacks for name in stack.likelihood.priors}
        self._in_rows |= {name for design in designs for name in design.term.weighted_by}

    def _likelihood(self, hyper: Mapping[str, Any], coefficients: Floats) -> tuple[float, Floats]:
        value, gradient = 0.0, np.zeros(len(coefficients))
        for stack in (each.at(hyper) for each in self._stacks):
            eta = stack.predictor(coefficients[None])
            totals, slopes = stack.likelihood.total_gradient(eta, hyper)
            value += totals[0]
            stack.add_gradient(gradient, slopes)
        return value, gradient

    def __call__(self, hyper: Floats) -> tuple[Floats, Floats, "Density"]:
        """See `Joint.__call__`."""
        values = self._hyperprior.values(nearby := hyper + self._steps)
        scales = np.empty((len(nearby), 1, len(self.first)))
        columns = {name: each[:, None, None] for name, each in values.items()}
        for design, kinds in zip(self._designs, self._kinds, strict=True):
            scales[..., kinds] = design.term.scale(columns)
        scales = np.maximum(abs(scales[:, 0]), SMALLEST_SCALE)
        slopes, scale = (scales[1:] / scales[0] - 1) / _FORWARD, scales[0].take(self.kind)
        own = {name: each[0] for name, each in values.items()}
        prior = CoefficientPrior(self._designs, own) if self._is_correlated else None
        others = self._in_rows | self._in_structures
        moves = [{k for k in others if values[k][n + 1] != own[k]} for n in range(len(hyper))]

        def density(latent: Floats) -> tuple[float, Floats, Floats]:
            deviation = prior.times(latent) if prior else scale * latent
            value, pull = self._likelihood(own, coefficients := self._mean + deviation)
            gradient = prior.times(pull, True) if prior else scale * pull
            by_hyper = slopes @ np.bincount(self.kind, latent * gradient)
            for n in (n for n, names in enumerate(moves) if names):
                at = {name: each[n + 1] for name, each in values.items()}
                if moves[n] & self._in_structures:
                    moved = CoefficientPrior(self._designs, at).times(latent)
                    by_hyper[n] = pull @ (moved - deviation) / _FORWARD
                if moves[n] & self._in_rows:
                    by_hyper[n] += (self._likelihood(at, coefficients)[0] - value) / _FORWARD
            of_prior = self._hyperprior.log_densities(nearby)
            value += of_prior[0] - latent @ latent / 2 - len(latent) * LOG_ROOT_TWO_PI
            by_hyper += (of_prior[1:] - of_prior[0]) / _FORWARD
            return float(value), by_hyper, gradient - latent

        return scales[0], slopes, density

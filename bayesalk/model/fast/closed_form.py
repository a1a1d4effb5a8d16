"""The PyMC model's density and derivatives, in closed form from its terms."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.inference.ascent import Objective
from bayesalk.inference.precision import BlockDiagonal
from bayesalk.model.definition import Definition
from bayesalk.model.fast.block import Block
from bayesalk.model.fast.joint import JointStages
from bayesalk.model.fast.likelihood import Categorical
from bayesalk.model.fast.stage import Stage
from bayesalk.model.priors import LOG_ROOT_TWO_PI
from bayesalk.model.terms import BasisTerm, hyperpriors


class ClosedForm:
    """The posterior of an unedited model, as a `bayesalk.inference.laplace.Target`.

    The hyperparameters are logarithms. The latent vector holds the standardised coefficients,
    stage by stage and within a stage term by term. A term that is not linear is left out.
    """

    def __init__(self, definition: Definition) -> None:
        self.terms = [term for term in definition.terms if not term.multiplies]
        self.priors, self._definition = hyperpriors(self.terms), definition
        self._stages = len(definition.form.stages)
        self._bases = {
            term: term.basis(definition.sample.rows(term.level))
            for term in self.terms
            if isinstance(term, BasisTerm)
        }
        weighted_by = {name for term in self._bases for name in term.weighted_by}
        self._in_bases = np.array([name in weighted_by for name in self.priors], bool)
        means = np.concatenate([np.full(len(term.labels), term.mean) for term in self.terms])
        self._mean = np.tile(means, self._stages)
        self.hyper_start = np.array([prior.log_moments[0] for prior in self.priors.values()])
        self.latent_start: Floats = np.zeros(len(self._mean))
        self.count(definition.sample.counts)

    def count(self, counts: Floats) -> None:
        """Set the number of fish by cell and age, or weights in their place."""
        self._counts = counts
        self._built: dict[bytes, list[Block]] = {}

    def _named(self, hyper: Floats) -> dict[str, Any]:
        return dict(zip(self.priors, np.exp(hyper).T, strict=True))

    def _basis(self, level: str, hyper: Floats, stages: int) -> Floats:
        parts = [np.zeros((stages, len(self._definition.sample.rows(level)), 0))]
        for term, basis in self._bases.items():
            if term.level == level:
                weighted = basis * term.row_weights(self._named(hyper), basis)[:, None]
                parts.append(np.broadcast_to(weighted, (stages, *basis.shape[1:])))
        return np.concatenate(parts, axis=2)

    def _build(self, hyper: Floats) -> list[Block]:
        definition, counts = self._definition, self._counts
        by_length, [by_haul] = (
            self._basis("length", hyper, self._stages),
            self._basis("haul", hyper, 1),
        )
        sample, has_haul_effect = definition.sample, self.terms[-1] not in self._bases
        shared = by_haul, has_haul_effect, sample.cell_haul, sample.cell_length
        binomials = definition.form.binomials(counts)
        if binomials is None or definition.misreading is not None:
            likelihood = Categorical(definition.form, counts.T.copy(), definition.misreading)
            return [JointStages(by_length, *shared, likelihood)]
        stops, at_risk = binomials
        return [
            Stage(basis, *shared, stops[:, k], at_risk[:, k]) for k, basis in enumerate(by_length)
        ]

    def blocks(self, hyper: Floats) -> list[Block]:
        """Return the groups of stages that are independent given the hyperparameters."""
        key = hyper[self._in_bases].tobytes()
        if key not in self._built:
            self._built = {key: self._build(hyper)}
        return self._built[key]

    def scales(self, hyper: Floats) -> Floats:
        """Return the prior sd of one stage's coefficients."""
        named = self._named(hyper)
        return np.concatenate([np.full(len(t.labels), t.scale(named)) for t in self.terms])

    def _log_hyperprior(self, hyper: Floats) -> float:
        return sum(p.log_density(x) for p, x in zip(self.priors.values(), hyper, strict=True))

    def _by_block(
        self, blocks: list[Block], scales: Floats, latent: Floats
    ) -> Iterator[tuple[Block, Floats]]:
        coefficients = self._mean + (scales * latent.reshape(self._stages, -1)).ravel()
        return zip(blocks, coefficients.reshape(len(blocks), -1), strict=True)

    def _objective(
        self, hyper: Floats, blocks: list[Block], spreads: Sequence[Any] | None = None
    ) -> Objective:
        scales = self.scales(hyper)
        every_scale = np.tile(scales, self._stages)
        constant = self._log_hyperprior(hyper) - len(self._mean) * LOG_ROOT_TWO_PI

        def log_density(latent: Floats) -> tuple[float, Floats]:
            value, gradients = constant - 0.5 * latent @ latent, []
            for number, (block, coefficients) in enumerate(self._by_block(blocks, scales, latent)):
                part, gradient = block.log_likelihood(coefficients, spreads and spreads[number])
                value += part
                gradients.append(gradient)
            return float(value), every_scale * np.concatenate(gradients) - latent

        return log_density

    def log_density(self, hyper: Floats) -> Objective:
        """See `Target.log_density`."""
        return self._objective(hyper, self.blocks(hyper))

    def expected_log_density(
        self, hyper: Floats, precision: BlockDiagonal, rng: np.random.Generator
    ) -> Objective:
        """See `Target.expected_log_density`. Quadrature needs no random numbers."""
        blocks, scales = self.blocks(hyper), self.scales(hyper)
        pairs = zip(blocks, precision.blocks, strict=True)
        return self._objective(hyper, blocks, [block.spread(own, scales) for block, own in pairs])

    def changes_by_block(
        self, hyper: Floats, base: Floats, precision: BlockDiagonal, offsets: Floats
    ) -> Floats:
        """See `Target.changes_by_block`."""
        blocks, latent = self.blocks(hyper), np.vstack([base, base + offsets])
        coefficients = self._mean + self.latent_scales(hyper) * latent
        parts = (np.split(each, len(blocks), axis=1) for each in (coefficients, latent))
        values = np.array(
            [
                block.log_likelihoods(rows) - np.einsum("nk,nk->n", z, z) / 2
                for block, rows, z in zip(blocks, *parts, strict=True)
            ]
        )
        return values[:, 1:] - values[:, :1]

    def _precision(self, blocks: list[Block], scales: Floats, latent: Floats) -> BlockDiagonal:
        return BlockDiagonal(
            list(np.arange(len(latent)).reshape(len(blocks), -1)),
            [block.precision(at, scales) for block, at in self._by_block(blocks, scales, latent)],
        )

    def precision(self, hyper: Floats, latent: Floats) -> BlockDiagonal:
        """See `Target.precision`."""
        return self._precision(self.blocks(hyper), self.scales(hyper), latent)

    def marginal_gradient(self, hyper: Floats, mode: Floats, precision: BlockDiagonal) -> Floats:
        """See `Target.marginal_gradient`.

        By the log scale of a coefficient z, the derivative is ``z^2 + var(z) - 1 + 2 z shift``.
        The shift carries the change of the curvature as the mode moves.
        """
        scales = self.scales(hyper)
        factors: Sequence[Any] = precision.blocks
        pairs = zip(self._by_block(self.blocks(hyper), scales, mode), factors, strict=True)
        skew = np.concatenate([block.skew(at, own, scales) for (block, at), own in pairs])
        shift = precision.solve(-0.5 * np.tile(scales, self._stages) * skew)
        variances = np.concatenate([own.variances() for own in factors])
        by_log_scale = (mode**2 + variances - 1 + 2 * mode * shift).reshape(self._stages, -1).sum(0)
        gradient = _slopes(
            lambda at: by_log_scale @ np.log(self.scales(at)) + self._log_hyperprior(at), hyper
        )

        def through_bases(values: Floats) -> float:
            at = hyper.copy()
            at[self._in_bases] = values
            blocks = self._build(at)
            value, slope = self._objective(hyper, blocks)(mode)
            volume = self._precision(blocks, scales, mode).log_determinant / 2
            return float(value + shift @ slope - volume)

        gradient[self._in_bases] += _slopes(through_bases, hyper[self._in_bases])
        return gradient

    def latent_scales(self, hyper: Floats, math: Any = np) -> Floats:
        """Return the prior sd of the coefficient behind each latent value."""
        return np.tile(self.scales(hyper), self._stages)

    def by_term(self, latent: Floats) -> dict[str, Floats]:
        """Split latent vectors into each term's (..., stage) or (..., stage, coefficient)."""
        by_stage = latent.reshape(*latent.shape[:-1], self._stages, len(self._mean) // self._stages)
        parts = np.split(by_stage, np.cumsum([len(t.labels) for t in self.terms])[:-1], axis=-1)
        return {
            term.name: part if term.dimension else part[..., 0]
            for term, part in zip(self.terms, parts, strict=True)
        }

    def variables(self, hyper: Floats, latent: Floats) -> dict[str, Floats]:
        """Turn draws, given as rows, into hyperparameters and coefficients by name."""
        named, standard = self._named(hyper), self.by_term(latent)
        coefficients = {
            t.name: t.mean + t.draw_scales(named) * standard[t.name] for t in self.terms
        }
        return {**named, **coefficients}


def _slopes(
    function: Callable[[Floats], Floats | float], point: Floats, step: float = 1e-5
) -> Floats:
    """Differentiate a smooth function, so that terms and priors need no derivatives."""
    steps = step * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in steps]) / (2 * step)

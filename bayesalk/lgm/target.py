"""The PyMC model's density and derivatives, from the terms' design matrices."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesalk._utils.arrays import Floats, pieces
from bayesalk.inference.bfgs import Objective
from bayesalk.inference.blocks import slices
from bayesalk.inference.laplace import Conditional, Target
from bayesalk.lgm.coefficients import CoefficientPrior
from bayesalk.lgm.design import RowGroup, TermDesign
from bayesalk.lgm.hessian import Hessian, Sparsity
from bayesalk.lgm.joint import RegressionJoint
from bayesalk.lgm.likelihood import Part
from bayesalk.lgm.priors import LOG_ROOT_TWO_PI, Prior
from bayesalk.lgm.stack import Stack, stacks

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WIDE_STEP, _STEP = 1e-2, 1e-4


class IndependentPriors:
    """The prior of the vector of unconstrained hyperparameters, in an unedited model."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self._priors = priors
        self.start: Floats = np.array([prior.log_moments[0] for prior in priors.values()])

    def values(self, hyper: Floats) -> dict[str, Any]:
        """Return the values by name, of a vector or of rows of vectors."""
        pairs = zip(self._priors.items(), hyper.T, strict=True)
        return {name: prior.constrain(value) for (name, prior), value in pairs}

    def log_density(self, hyper: Floats) -> float:
        """Return the log density of a vector."""
        return float(self.log_densities(hyper))

    def log_densities(self, hyper: Floats) -> Floats:
        """Return the log density of rows of vectors."""
        pairs = zip(self._priors.values(), hyper.T, strict=True)
        return sum((prior.log_density(value) for prior, value in pairs), np.zeros(hyper.shape[:-1]))


class RegressionTarget(Target):
    """A regression's posterior. The latent vector holds each term's standardised coefficients.

    The `hyperprior` is `IndependentPriors`, or its like for an edited graph.
    """

    def __init__(
        self, designs: Sequence[TermDesign], groups: Sequence[RowGroup], hyperprior: Any
    ) -> None:
        self.designs, self.groups, self.hyperprior = designs, groups, hyperprior
        self.mean = np.concatenate([np.full(d.positions.size, d.term.mean) for d in designs])
        self.hyper_start, self.latent_start = hyperprior.start, np.zeros(len(self.mean))
        self._sparsity = Sparsity(groups, designs)
        self._is_correlated = np.concatenate(
            [np.full(d.positions.size, d.term.is_correlated) for d in designs]
        )
        self._stacks = [*stacks(groups)]
        # The hyperparameters that act on the density in other ways than by a scale.
        self._in_likelihood = {name for group in groups for name in group.likelihood.priors}
        self._in_bases = {name for design in designs for name in design.term.weighted_by}
        self._latest: tuple[bytes, Any] = (b"none", None)

    def __getstate__(self) -> dict[str, Any]:
        # `copy` goes through here too.
        state = {name: value for name, value in vars(self).items() if name != "_alone"}
        return {**state, "_latest": (b"none", None)}

    @cached_property
    def _alone(self) -> list[Stack]:
        return [Stack([group]) for group in self.groups]

    def with_data(self, parts: Sequence[Part]) -> "RegressionTarget | None":
        """Return the target for other observations, unless they use rows that these do not."""
        for number, part in enumerate(parts):
            own = [group.rows for group in self.groups if group.path[0] == number]
            if not np.isin(part.rows, np.concatenate([np.zeros(0, int), *own])).all():
                return None
        other = copy(self)
        other.groups = [
            replace(group, likelihood=parts[group.path[0]].likelihood.take(group.rows))
            for group in self.groups
        ]
        parts_of_groups = slices([len(stack.groups) for stack in self._stacks])
        pairs = zip(self._stacks, parts_of_groups, strict=True)
        other._stacks = [stack.with_groups(other.groups[own]) for stack, own in pairs]
        return other

    def _at(self, hyper: Floats) -> tuple[dict[str, Any], CoefficientPrior, list[Stack]]:
        key, latest = hyper.tobytes(), self._latest
        if latest[0] != key:
            values = self.hyperprior.values(hyper)
            weighted = [stack.at(values) for stack in self._stacks]
            self._latest = latest = key, (values, CoefficientPrior(self.designs, values), weighted)
        return latest[1]

    def _objective(self, hyper: Floats, rules: Sequence[tuple[Floats, Floats]] = ()) -> Objective:
        """Average over each stack's rule: offsets as (predictor, point, row), and their weights."""
        values, prior, weighted = self._at(hyper)
        constant = self.hyperprior.log_density(hyper) - len(self.mean) * LOG_ROOT_TWO_PI

        def log_density(latent: Floats) -> tuple[float, Floats]:
            value, gradient = _likelihood(weighted, values, self.mean + prior.times(latent), rules)
            value += constant - latent @ latent / 2
            return float(value), prior.times(gradient, transposed=True) - latent

        return log_density

    def log_density(self, hyper: Floats) -> Objective:
        """See `Target.log_density`."""
        return self._objective(hyper)

    @property
    def joint(self) -> RegressionJoint:
        """What NUTS needs."""
        return RegressionJoint(self.designs, self._stacks, self.hyperprior)

    def expected_log_density(
        self, hyper: Floats, precision: Hessian, rng: np.random.Generator
    ) -> Objective:
        """See `Target.expected_log_density`. Quadrature needs no random numbers."""
        return self._objective(hyper, [_quadrature(each) for each in precision.covariances[1]])

    def changes_by_block(
        self, hyper: Floats, base: Floats, precision: Hessian, offsets: Floats
    ) -> Floats:
        """See `Target.changes_by_block`."""
        values, prior, _ = self._at(hyper)
        centre, moves = (self.mean + prior.times(base))[None], prior.times(offsets)
        member = self._sparsity.member
        slopes, squares = (member * base) @ offsets.T, member @ np.square(offsets).T / 2
        changes = np.stack([-squares - slopes, slopes - squares], axis=1)
        for stack, block in zip(self._alone, self._sparsity.block_of_group, strict=True):
            stack = stack.at(values)
            eta, total = stack.predictor(centre), stack.likelihood.total
            changes[block] -= total(eta, values)
            # A few draws at a time stay in the processor's cache.
            for some in pieces(len(moves), 2**15 // eta.size):
                move = stack.effect(moves[some])
                changes[block, 0, some] += total(eta + move, values)
                changes[block, 1, some] += total(np.subtract(eta, move, out=move), values)
        return np.nan_to_num(changes, nan=-np.inf, neginf=-np.inf).reshape(len(changes), -1)

    def precision(self, hyper: Floats, latent: Floats) -> Hessian:
        """See `Target.precision`. Far from the mode, a stand-in replaces an indefinite Hessian."""
        values, prior, weighted = self._at(hyper)
        return self._hessian(weighted, values, prior, self.mean + prior.times(latent))

    def _hessian(
        self, own: Sequence[Stack], values: Any, prior: CoefficientPrior, at: Floats
    ) -> Hessian:
        curvatures = [s.likelihood.curvature(s.predictor(at[None])[:, 0], values) for s in own]
        try:
            return Hessian(self._sparsity, own, curvatures, prior)
        except np.linalg.LinAlgError:
            return Hessian(self._sparsity, own, [*map(_concave, curvatures)], prior, exact=False)

    def marginal_gradient(self, hyper: Floats, mode: Floats, precision: Hessian) -> Floats:
        """See `Target.marginal_gradient`.

        The mode and the covariance stay fixed while a cheap function of the hyperparameters is
        differentiated. The `shift` carries the change of the curvature as the mode moves.
        """
        values, prior, weighted = self._at(hyper)
        (variances, of_rows, of_entries), deviation = precision.covariances, prior.times(mode)
        coefficients, skew = self.mean + deviation, np.zeros(len(mode))
        etas = [stack.predictor(coefficients[None])[:, 0] for stack in weighted]

        def trace(number: int, eta: Floats, at: Mapping[str, Any]) -> Floats:
            curvature = weighted[number].likelihood.curvature(eta, at)
            return np.einsum("jkn,njk->n", curvature, of_rows[number])

        for number, (stack, eta) in enumerate(zip(weighted, etas, strict=True)):
            stack.add_gradient(skew, stack.likelihood.skewness(eta, of_rows[number], values))
        shift = prior.times(precision.solve(prior.times(-skew / 2, transposed=True)))
        moves = [stack.effect(shift[None])[:, 0] for stack in weighted]

        def change(nearby: Floats) -> float:
            at = self.hyperprior.values(nearby)
            own = CoefficientPrior(self.designs, at)
            z, (diagonal, entries) = own.solve(deviation), own.precision
            total: Any = self.hyperprior.log_density(nearby) - own.log_determinant
            total -= z @ (z / 2 + own.solve(shift)) + diagonal @ variances / 2
            total -= entries @ of_entries / 2
            moved = {name for name in at if at[name] != values[name]}
            if moved & self._in_bases:
                # The design itself changes, so the determinant is computed anew.
                anew = [stack.at(at) for stack in self._stacks]
                total -= self._hessian(anew, at, prior, coefficients).log_determinant / 2
                for stack in anew:
                    eta, move = stack.predictor(np.array([coefficients, shift])).swapaxes(0, 1)
                    by_row, slopes = stack.likelihood.gradient(eta, at)
                    total += by_row.sum() + np.vdot(slopes, move - stack.offset[:, 0])
                return float(total)
            for number, stack in enumerate(weighted):
                if moved & set(stack.likelihood.priors):
                    by_row, slopes = stack.likelihood.gradient(etas[number], at)
                    total += (by_row - trace(number, etas[number], at) / 2).sum()
                    total += np.vdot(slopes, moves[number])
            return float(total)

        return _slopes(change, hyper)

    def information(self, hyper: Floats, mode: Floats, precision: Hessian) -> Floats:
        """See `Target.information`.

        For the coefficients' prior it is the average information of Gilmour, Thompson and Cullis
        (1995). The hyperprior and the likelihood add their curvatures at the mode.
        """
        values, prior, weighted = self._at(hyper)
        etas = [stack.predictor(self.mean + prior.times(mode)[None]) for stack in weighted]
        moves, curvatures = np.empty((len(hyper), len(mode))), []
        for move, step in zip(moves, _WIDE_STEP * np.eye(len(hyper)), strict=True):
            ahead = self.hyperprior.values(hyper + step)
            move[:] = _change(prior, CoefficientPrior(self.designs, ahead), mode, mode) / _WIDE_STEP
            totals = [self.hyperprior.log_density(hyper + side * step) for side in (-1, 0, 1)]
            if any(ahead[name] != values[name] for name in self._in_likelihood):
                for k, at in enumerate((self.hyperprior.values(hyper - step), values, ahead)):
                    pairs = zip(weighted, etas, strict=True)
                    totals[k] += sum(s.likelihood.log_density(eta, at).sum() for s, eta in pairs)
            curvatures.append(max(-np.diff(totals, 2)[0] / _WIDE_STEP**2, 1))
        return np.asarray(moves @ (moves - precision.solve(moves)).T / 2 + np.diag(curvatures))

    def effective_parameters(self, precision: Hessian) -> Floats:
        """See `Target.effective_parameters`."""
        learned = 1 - precision.variance_ratios
        return np.array([learned[each].sum() for each in precision.positions])

    def remainders(self, point: Conditional, mean: Floats, offsets: Floats, most: int) -> Floats:
        """See `Target.remainders`: each row's log likelihood, less the Gaussian's stand-in."""
        values, prior, weighted = self._at(point.hyper)
        centres, moves = self.mean + prior.times(np.array([point.mode, mean])), prior.times(offsets)
        precision: Any = point.precision
        runs = []
        for stack, covariances in zip(weighted, precision.covariances[1], strict=True):
            likelihood, (mode, eta) = stack.likelihood, stack.predictor(centres).swapaxes(0, 1)
            curvature, move = likelihood.curvature(mode, values), stack.effect(moves)
            nodes, weights = _quadrature(covariances * (mean is not point.mode))
            slopes = weights @ likelihood.gradient(eta[:, None] + nodes, values)[1]
            linear = np.einsum("jn,jdn->dn", slopes, move)
            square = np.einsum("jkn,jdn,kdn->dn", curvature, move, move) / 2
            run = np.einsum("jkn,njk->n", curvature, covariances).clip(0).cumsum() // most
            starts = np.unique(run, return_index=True)[1]
            by_row = [
                likelihood.log_density(eta[:, None] + side * move, values) - side * linear + square
                for side in (1, -1)
            ]
            runs.append(np.add.reduceat(np.vstack(by_row), starts, axis=1).T)
        return np.nan_to_num(np.vstack(runs), nan=-np.inf, neginf=-np.inf)

    def transport(self, precision: Hessian, mean: Floats, latent: Floats, hyper: Floats) -> Floats:
        """See `Target.transport`.

        As a prior sd changes, a coefficient that the data fix stays, and one that they do not see
        scales with it. The map is exact for independent coefficients, and to first order for any.
        Where a structure ties them, the prior's map becomes M (1 + E), and the posterior
        covariance carries the part of that change which the data leave free.
        """
        old = precision.prior
        if len(hyper) == 1:
            new = self._at(hyper[0])[1]
        else:
            new = CoefficientPrior(self.designs, self.hyperprior.values(hyper))
        left = np.clip(precision.variance_ratios, 1e-9, 1)
        weight = new.mean_weights / old.mean_weights
        # Each posterior sd grows by the factor 1 + rise.
        shrinkage = np.square(old.scale / weight / new.scale)
        rise = 1 / np.sqrt(1 + left * (shrinkage - 1)) - 1
        pull = rise * (latent + (1 + rise) * mean) / left
        if self._is_correlated.any():
            pull = np.where(self._is_correlated, _change(old, new, latent, mean, weight), pull)
        return new.solve(old.times(latent + precision.solve(pull)) / weight)

    def guess(self, precision: Hessian, hyper: Floats) -> Hessian:
        """See `Target.guess`. The data's part of the Hessian by the coefficients hardly changes."""
        return precision.standardised_by(self._at(hyper)[1])


def _change(
    old: CoefficientPrior, new: CoefficientPrior, latent: Floats, mean: Floats, weight: Any = 1.0
) -> Floats:
    """Return ``E latent + E.T mean``, where the new prior's map is the old one's times 1 + E."""
    moved = old.solve(new.times(latent) * weight) - latent
    return moved + new.times(old.solve(mean, transposed=True) * weight, transposed=True) - mean


def _likelihood(
    own: Sequence[Stack],
    hyper: Mapping[str, Any],
    coefficients: Floats,
    rules: Sequence[tuple[Floats, Floats]] = (),
) -> tuple[float, Floats]:
    """Return the log likelihood, or its average by `rules`, and its gradient."""
    value, gradient = 0.0, np.zeros(len(coefficients))
    for number, stack in enumerate(own):
        eta = stack.predictor(coefficients[None])
        if rules:
            offsets, weights = rules[number]
            totals, slopes = stack.likelihood.total_gradient(eta + offsets, hyper)
            totals, slopes = weights[None] @ totals, weights @ slopes
        else:
            totals, slopes = stack.likelihood.total_gradient(eta, hyper)
        value += totals[0]
        stack.add_gradient(gradient, slopes)
    return value, gradient


def _quadrature(covariances: Floats) -> tuple[Floats, Floats]:
    """Return Gauss-Hermite points for one predictor, and a rule of degree 3 for several."""
    size = covariances.shape[1]
    if size == 1:
        sd = np.sqrt(np.maximum(covariances[:, 0, 0], 0))
        return np.outer(_NODES, sd)[None], _WEIGHTS / _WEIGHTS.sum()
    values, axes = np.linalg.eigh(covariances)
    half = (axes * np.sqrt(size * np.maximum(values, 0))[:, None]) @ axes.mT
    points = np.ascontiguousarray(np.concatenate([half, -half], axis=2).transpose(1, 2, 0))
    return points, np.full(2 * size, 0.5 / size)


def _concave(curvature: Floats) -> Floats:
    """Leave out the directions in which a row's log likelihood curves upwards."""
    values, axes = np.linalg.eigh(np.moveaxis(curvature, -1, 0))
    return np.moveaxis((axes * np.maximum(values, 0)[:, None]) @ axes.mT, 0, -1)


def _slopes(function: Callable[[Floats], float], point: Floats) -> Floats:
    """Differentiate a smooth function, so that terms and priors need no derivatives."""
    steps = _STEP * np.eye(len(point))
    return np.array([function(point + h) - function(point - h) for h in steps]) / (2 * _STEP)

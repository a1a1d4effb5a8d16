"""Draws from a nested Laplace approximation, corrected towards the exact posterior."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.inference import importance
from bayesalk.inference.ascent import ascend
from bayesalk.inference.laplace import LOOSE, Approximation, Conditional, Target, conditional

SUPPORT_POINTS = 32
"""How many values of the hyperparameters the draws are spread over."""
MIN_EVENNESS = 0.3
"""The least effective share of the support points that is trusted."""
PROPOSALS_PER_DRAW, FEWEST_PROPOSALS = 2, 32


@dataclass(frozen=True)
class Draws:
    """Draws as rows, and how well the approximation matched the exact density.

    Attributes
    ----------
    hyper, latent : ndarray
    evenness : float
        The effective share of the support points, at most 1.
    efficiency, pareto_k : float
        Of the importance weights of the Gaussians, in the worst block of latent values.
    converged : bool
    """

    hyper: Floats
    latent: Floats
    evenness: float
    efficiency: float
    pareto_k: float
    converged: bool

    @property
    def diagnostics(self) -> dict[str, Any]:
        """All but the draws, by name."""
        return {k: v for k, v in vars(self).items() if k not in ("hyper", "latent")}


@dataclass(frozen=True)
class _Proposals:
    """Draws from one support point's Gaussian, with log importance weights by (block, draw)."""

    point: Conditional
    latent: Floats
    log_weights: Floats
    log_marginal: float

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Resample each block on its own. Together they would have far less even weights."""
        rows = np.empty((count, self.latent.shape[1]))
        for positions, weights in zip(
            self.point.precision.positions, self.log_weights, strict=True
        ):
            copies = importance.systematic_counts(
                special.softmax(importance.capped(weights)), count, rng
            )
            chosen = rng.permutation(np.repeat(np.arange(len(copies)), copies))
            rows[:, positions] = self.latent[np.ix_(chosen, positions)]
        return rows


def draw(
    target: Target,
    approximation: Approximation,
    size: int,
    rng: np.random.Generator,
    points: int,
    skew_correction: bool,
    tick: Callable[[], None] = lambda: None,
) -> Draws:
    """Draw from the posterior, with the hyperparameters' uncertainty carried along.

    Each of the support `points` has its own Gaussian, and is weighted by its marginal density. The
    skew correction has two steps. It moves each Gaussian's mean to where it is nearest to the exact
    conditional posterior in Kullback-Leibler divergence (van Niekerk and Rue 2024). It then
    resamples draws by their importance weights on the exact density, whose mean also replaces
    Laplace's marginal. Without the correction, the weights only judge the approximation.

    The corrected marginal can lie to one side of Laplace's, as it does for a large haul sd. If that
    leaves the points' weights uneven, new points are laid once more, around the corrected mean.
    """

    def around(offset: Floats) -> tuple[Draws, Floats]:
        support = list(_support(target, approximation, offset, points, rng))
        drawn = _draw_at(target, support, size, rng, skew_correction, tick)
        return drawn, drawn.hyper.mean(axis=0) - np.mean([p.hyper for p, _ in support], axis=0)

    drawn, offset = around(np.zeros_like(approximation.centre.hyper))
    if skew_correction and drawn.evenness < MIN_EVENNESS:
        drawn, _ = around(offset)
    return replace(drawn, converged=drawn.converged and approximation.converged)


def _draw_at(
    target: Target,
    points: list[tuple[Conditional, float]],
    size: int,
    rng: np.random.Generator,
    skew_correction: bool,
    tick: Callable[[], None],
) -> Draws:
    """Draw from the Gaussians of support points, each given with its proposal log density."""
    support, log_proposal = zip(*points, strict=True)
    log_weights = [point.log_marginal for point in support] - np.array(log_proposal)
    counts = importance.systematic_counts(special.softmax(log_weights), size, rng)
    shift, proposals = np.zeros_like(support[0].mode), []
    for number, (point, count) in enumerate(zip(support, counts, strict=True), 1):
        mean = point.mode
        if skew_correction:
            expected = target.expected_log_density(point.hyper, point.precision, rng)
            mean, _ = ascend(expected, point.mode + shift, point.precision, LOOSE, steps=50)
            shift += (mean - point.mode - shift) / number
        pairs = max(PROPOSALS_PER_DRAW * count, FEWEST_PROPOSALS) // 2
        proposals.append(_propose(target, point, mean, pairs, rng))
        tick()
    if skew_correction:
        log_weights = [p.log_marginal for p in proposals] - np.array(log_proposal)
        counts = importance.systematic_counts(special.softmax(log_weights), size, rng)
    latent = [
        each.resampled(count, rng) if skew_correction else each.latent[:count]
        for each, count in zip(proposals, counts, strict=True)
    ]
    order = rng.permutation(size)
    return Draws(
        np.repeat([point.hyper for point in support], counts, axis=0)[order],
        np.vstack(latent)[order],
        importance.efficiency(log_weights),
        *_judged(proposals),
        # Importance weights are right for any Gaussian, whether or not it sits at the mode.
        skew_correction or all(p.converged for p in support),
    )


def _propose(
    target: Target, point: Conditional, mean: Floats, pairs: int, rng: np.random.Generator
) -> _Proposals:
    """Draw in opposite pairs, which steadies a mean over the draws."""
    precision, half = point.precision, rng.normal(size=(pairs, len(mean)))
    steps = precision.correlate(half)
    offsets = np.stack([steps, -steps], axis=1).reshape(2 * pairs, len(mean))
    squares = np.array([np.square(half[:, each]).sum(axis=1) for each in precision.positions])
    changes = target.changes_by_block(point.hyper, mean, precision, offsets)
    log_weights = changes + np.repeat(squares, 2, axis=1) / 2
    log_density = target.log_density(point.hyper)
    gain = special.logsumexp(importance.capped(log_weights), axis=1, b=0.5 / pairs).sum()
    log_marginal = point.log_marginal + log_density(mean)[0] - log_density(point.mode)[0] + gain
    return _Proposals(point, mean + offsets, log_weights, log_marginal)


def _judged(proposals: list[_Proposals]) -> tuple[float, float]:
    """Pool the support points' weights, and return the lowest efficiency and highest Pareto k."""
    centred = [p.log_weights - np.median(p.log_weights, axis=1, keepdims=True) for p in proposals]
    # An edited graph may split into other blocks at other points.
    blocks = range(max(map(len, centred)))
    pooled = [np.concatenate([each[k] for each in centred if k < len(each)]) for k in blocks]
    used = map(importance.capped, pooled)
    return min(map(importance.efficiency, used)), max(map(importance.pareto_k, pooled))


def _support(
    target: Target,
    approximation: Approximation,
    offset: Floats,
    points: int,
    rng: np.random.Generator,
) -> Iterator[tuple[Conditional, float]]:
    """Spread points over the hyperparameters' posterior, each with its proposal log density.

    Each principal axis is scaled separately on either side of the mode, to follow skewness
    (Martins et al. 2013, section 3.2). All points are then moved by `offset`.
    """
    centre = approximation.centre
    size = len(centre.hyper)
    if not size:
        yield centre, 0.0
        return
    variances, directions = np.linalg.eigh(approximation.covariance)
    axes, reach = (directions * np.sqrt(variances)).T, 1.5
    probes = [
        conditional(target, centre.hyper + reach * axis, centre, LOOSE)
        for axis in np.vstack([axes, -axes])
    ]
    fall = np.array([centre.log_marginal - probe.log_marginal for probe in probes])
    stretch = np.clip(reach / np.sqrt(2 * np.maximum(fall, 1e-6)), 1 / 3, 3)
    mode_slopes = np.array([probe.mode - centre.mode for probe in probes]) / reach
    for normal in _balanced_normals(max(points // 2, size + 1), size, rng):
        side = np.arange(size) + size * (normal < 0)
        steps = normal * stretch[side]
        near = replace(centre, mode=centre.mode + np.abs(steps) @ mode_slopes[side])
        point = conditional(target, centre.hyper + offset + steps @ axes, near, LOOSE)
        yield point, float(-0.5 * normal @ normal - np.log(stretch[side]).sum())


def _balanced_normals(pairs: int, size: int, rng: np.random.Generator) -> Floats:
    """Return mirrored Latin hypercube points, with exactly zero mean and unit covariance."""
    strata = rng.permuted(np.tile(np.arange(pairs), (size, 1)), axis=1).T
    half = special.ndtri((strata + 0.5) / (2 * pairs)) * rng.choice([-1, 1], (pairs, size))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = np.sqrt(pairs) * left @ right
    return np.vstack([half, -half])

"""Draws from a nested Laplace approximation, corrected towards the exact posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats, Ints, pieces
from bayesalk.inference import importance
from bayesalk.inference.bfgs import maximise
from bayesalk.inference.blocks import slices
from bayesalk.inference.hyperparameters import Marginal, balanced_normals
from bayesalk.inference.laplace import LOOSE, Approximation, Conditional, Target

SUPPORT_POINTS = 24
"""At how many values of the hyperparameters the coefficients' Gaussian is computed."""
MIN_SUPPORT_EFFICIENCY = 0.3
"""The least effective share of the support points that is trusted."""
PROPOSALS_PER_DRAW, FEWEST_PROPOSALS = 2, 32
KERNEL_SHRINKAGE = 0.8
"""The correlation between a draw of the hyperparameters and its support point."""
MOST_SHIFT = 1.5
"""How many sds the draws are carried, before new points are laid instead."""
MANY_PARAMETERS, WIDE_WEIGHTS = 100, 1.5
"""Log importance weights spread as the root of the number of parameters, however good the Gaussian
is for each. So a block with more parameters is judged in runs of observations.
If its weights have an sd above `WIDE_WEIGHTS`, they still remove the worst draws, but their
mean is too noisy to correct the marginal."""
RUN_PARAMETERS = 25
"""Where each of so many is off by the limit of 0.3 sd, their weights have the sd `WIDE_WEIGHTS`."""
PAIRS_TO_JUDGE, MOST_ROUNDS, CLEARLY_SMALL = 200, 8, 0.1
"""Runs are judged by so many pairs of draws, and by more while a lost share is not small."""
KEPT_BYTES = 12 * 2**20
"""A larger factorisation is never kept for later, but is made again when it is needed."""
FARTHEST = 3.0
"""A normal draw of a hyperparameter stays within so many sds of the mode."""
VALUES_AT_ONCE = 2**22
"""Draws times coefficients in one step, which bounds the memory of its working copies."""
DRAWS_AT_ONCE = 125
"""So many draws are carried in one step, since each has a factor of its own for a field's prior."""


class Draws(NamedTuple):
    """Draws as rows, and the fields of `Run` that say how good they are."""

    hyper: Floats
    latent: Floats
    diagnostics: dict[str, Any]


@dataclass(frozen=True)
class _Proposals:
    """Draws from one support point's Gaussian, with log importance weights by (block, draw)."""

    blocks: Sequence[Ints]
    mean: Floats
    steps: Floats
    """The draws are the mean plus these rows, and then the mean less them."""
    log_weights: Floats
    correction: float
    """What those weights add to the log of Laplace's marginal."""

    def _drawn(self, chosen: Ints, positions: Ints) -> Floats:
        is_opposite, pair = np.divmod(chosen, len(self.steps))
        rows = self.steps[np.ix_(pair, positions)]
        rows *= 1 - 2 * is_opposite[:, None]
        rows += self.mean[positions]
        return rows

    def first(self, count: int) -> Floats:
        """Return the first draws, as they are."""
        return self._drawn(np.arange(count), np.arange(len(self.mean)))

    def resampled(self, count: int, rng: np.random.Generator) -> Floats:
        """Resample each block on its own. Together they would have far less even weights."""
        rows = np.empty((count, len(self.mean)))
        for positions, weights in zip(self.blocks, self.log_weights, strict=True):
            copies = importance.systematic_counts(
                special.softmax(importance.capped(weights)), count, rng
            )
            chosen = rng.permutation(np.repeat(np.arange(len(copies)), copies))
            rows[:, positions] = self._drawn(chosen, positions)
        return rows


def is_large(point: Conditional) -> bool:
    """Tell whether a point's factorisation takes too much memory to keep."""
    return getattr(point.precision, "nbytes", 0) > KEPT_BYTES


def corrected_mean(
    target: Target, point: Conditional, guess: Floats | float, rng: np.random.Generator
) -> Floats:
    """Return the mean at which a point's Gaussian is nearest to the exact conditional posterior.

    The search starts at the mode plus `guess`. See van Niekerk and Rue (2024).
    """
    expected = target.expected_log_density(point.hyper, point.precision, rng)
    return maximise(expected, point.mode + guess, point.precision, LOOSE, steps=50)[0]


def draw(
    target: Target,
    approximation: Approximation,
    size: int,
    rng: np.random.Generator,
    skew_correction: bool = True,
    tick: Callable[[], None] = lambda: None,
    integrate: bool = True,
) -> Draws:
    """Draw from the posterior, with the hyperparameters' uncertainty carried along.

    Each support point has its own Gaussian, and is weighted by its marginal density. The skew
    correction has two steps. It moves each Gaussian's mean to where it is nearest to the exact
    conditional posterior in Kullback-Leibler divergence (van Niekerk and Rue 2024). It then
    resamples draws by their importance weights on the exact density, whose mean also replaces
    Laplace's marginal. Without the correction, the weights only judge the approximation.

    The corrected marginal lies to one side of Laplace's, by about one sd for a haul effect's sd.
    The correction is nearly linear, so a regression over the points gives that shift with little
    noise. If it is large, new points are laid once more, around the corrected mean.

    Last, each draw gets hyperparameters of its own from a kernel around its point, shrunk so that
    the mean and variance stay (Liu and West 2001), and its coefficients are carried there.

    Unless `integrate`, the mode is the only support point, and its draws are carried to normal
    draws of the unconstrained hyperparameters. That suits data that fix those closely.
    """
    centre, shift = approximation.centre, np.zeros_like(approximation.centre.mode)
    marginal = Marginal(target, approximation) if integrate or not target.can_transport else None
    dimensions = len(centre.hyper) if marginal else 0

    def mean_of(point: Conditional) -> Floats:
        nonlocal shift
        if not skew_correction:
            return point.mode
        mean = corrected_mean(target, point, shift, rng)
        shift = (shift + mean - point.mode) / 2
        return mean

    def laid(normal: Floats) -> tuple[Conditional, float]:
        point, log_density = marginal.point(normal) if marginal else (centre, 0.0)
        is_kept = point is centre or not is_large(point)
        return point if is_kept else point.without_precision(), log_density

    def proposed(point: Conditional, count: int) -> _Proposals:
        pairs = max(PROPOSALS_PER_DRAW * count, FEWEST_PROPOSALS) // 2
        proposals = _propose(target, point, mean_of(point), pairs, rng)
        tick()
        return proposals

    def carried(normal: Floats, point: Conditional, each: _Proposals, own: slice) -> None:
        """Fill in a support point's share of the draws."""
        count = own.stop - own.start
        latent[rows := order[own]] = (
            each.resampled(count, rng) if skew_correction else each.first(count)
        )
        hyper[rows] = point.hyper
        if marginal and target.can_transport and hyper[rows].size:
            middle = offset + KERNEL_SHRINKAGE * normal + (1 - KERNEL_SHRINKAGE) * weights @ normals
            width = (1 - KERNEL_SHRINKAGE**2) ** 0.5
            hyper[rows] = marginal.hyper(rng.normal(middle, width, (count, dimensions)))
            _carry(target, point.restored(target), each.mean, latent, hyper, rows)

    parameters, offset = target.effective_parameters(centre.precision), np.zeros(dimensions)
    is_many, is_exact = parameters > MANY_PARAMETERS, skew_correction
    if marginal and is_many.any():
        trial = _propose(target, centre, mean_of(centre), PAIRS_TO_JUDGE // 2, rng)
        spread = importance.spread(trial.log_weights)
        del trial
        is_exact &= not (spread[is_many] > WIDE_WEIGHTS).any()
    hyper, latent = np.empty((size, len(centre.hyper))), np.empty((size, len(centre.mode)))
    order = rng.permutation(size)
    for is_last in (False, True):
        normals = balanced_normals(max(SUPPORT_POINTS // 2, dimensions + 2), dimensions, rng)
        points, log_proposal = zip(*map(laid, normals + offset), strict=True)
        log_weights = np.array([point.log_marginal for point in points]) - log_proposal
        counts = importance.systematic_counts(weights := special.softmax(log_weights), size, rng)
        proposals, tilt = [], np.zeros(dimensions)
        for normal, point, own in zip(normals, points, slices([*counts]), strict=True):
            each = proposed(point := point.restored(target), own.stop - own.start)
            if not is_exact:
                # These weights are final, so the point's factorisation need not be made again.
                carried(normal, point, each, own)
                each = replace(each, steps=each.steps[:0].copy())
            proposals.append(each)
            del point
        if is_exact:
            correction = np.array([each.correction for each in proposals]) - normals @ offset
            log_weights, tilt = log_weights + correction, correction @ normals / len(normals)
        if is_last or np.abs(tilt).max(initial=0) < (MOST_SHIFT if target.can_transport else 0.5):
            break
        offset = tilt
    if target.can_transport:
        log_weights, offset = log_weights - normals @ tilt, offset + tilt
    weights, efficiency = special.softmax(log_weights), importance.efficiency(log_weights)
    if is_exact:
        counts = importance.systematic_counts(weights, size, rng)
        for share in zip(normals, points, proposals, slices([*counts]), strict=True):
            carried(*share)
    pooled = _pooled([each.log_weights for each in proposals])
    mean = each.mean
    del proposals, each
    if not marginal and hyper.size:
        scores = rng.normal(size=hyper.shape).clip(-FARTHEST, FARTHEST)
        hyper += scores @ np.linalg.cholesky(approximation.covariance).T
        _carry(target, centre, latent.mean(axis=0), latent, hyper, order)
    judged: dict[str, Any] = {}
    if is_many.any():
        spread = np.array([*map(importance.spread, pooled)])
        judged["error_per_parameter"] = float(np.sqrt(spread @ spread / parameters.sum()))
        pooled = [*_by_run(target, centre, mean_of(centre) if marginal else mean, rng)]
    diagnostics = {
        # Importance weights are right for any Gaussian, whether or not it sits at the mode.
        "converged": approximation.converged and (is_exact or all(p.converged for p in points)),
        "support_efficiency": efficiency,
        "other_mode": bool(marginal and marginal.has_other_mode),
        # Even weights on balanced points leave no error, so only their spread counts.
        "hyper_ess": 1 / (1 / size + (1 / efficiency - 1) / len(points)) if marginal else None,
        "efficiency": min(importance.efficiency(importance.capped(each)) for each in pooled),
        "pareto_k": max(map(importance.pareto_k, pooled)),
        "lost_share": max(map(importance.lost_share, pooled)),
    }
    return Draws(hyper, latent, diagnostics | judged)


def batches(rows: Floats) -> list[slice]:
    """Cut rows into pieces of about `VALUES_AT_ONCE` values."""
    return pieces(len(rows), VALUES_AT_ONCE // rows.shape[1])


def _carry(
    target: Target, point: Conditional, mean: Floats, latent: Floats, hyper: Floats, rows: Ints
) -> None:
    """Move some rows of draws from a point's Gaussian to their own hyperparameters, in place."""
    step = min(VALUES_AT_ONCE // latent.shape[1], DRAWS_AT_ONCE)
    for some in (rows[at] for at in pieces(len(rows), step)):
        latent[some] = target.transport(point.precision, mean, latent[some], hyper[some])


def _propose(
    target: Target, point: Conditional, mean: Floats, pairs: int, rng: np.random.Generator
) -> _Proposals:
    """Draw in opposite pairs, which steadies a mean over the draws."""
    precision, steps = point.precision, rng.normal(size=(pairs, len(mean)))
    log_weights: Floats = np.empty((len(precision.positions), 2, pairs))
    for some in batches(steps):
        squares = [np.square(steps[some, each]).sum(axis=1) for each in precision.positions]
        steps[some] = precision.correlate(steps[some])
        changes = target.changes_by_block(point.hyper, mean, precision, steps[some])
        log_weights[..., some] = (
            changes.reshape(len(squares), 2, -1) + np.array(squares)[:, None] / 2
        )
    log_weights = log_weights.reshape(len(log_weights), -1)
    gain = special.logsumexp(importance.capped(log_weights), axis=1, b=0.5 / pairs).sum()
    correction = target.log_density(point.hyper)(mean)[0] + gain + point.log_volume
    correction -= point.log_marginal
    return _Proposals(precision.positions, mean, steps, log_weights, correction)


def _by_run(target: Target, point: Conditional, mean: Floats, rng: np.random.Generator) -> Floats:
    """Return log importance weights of new draws, by (run of observations, draw)."""
    # Few at a time, since each draw has a value for every observation.
    step = max(min(VALUES_AT_ONCE // len(mean), PAIRS_TO_JUDGE // 4), 1)
    drawn = []
    for _ in range(MOST_ROUNDS):
        for _ in range(PAIRS_TO_JUDGE // step):
            steps = point.precision.correlate(rng.normal(size=(step, len(mean))))
            drawn.append(target.remainders(point, mean, steps, RUN_PARAMETERS))
        if max(map(importance.lost_share, log_weights := np.hstack(drawn))) < CLEARLY_SMALL:
            break
    return log_weights


def _pooled(log_weights: list[Floats]) -> list[Floats]:
    """Pool the support points' log weights, for each block."""
    centred = [each - np.median(each, axis=1, keepdims=True) for each in log_weights]
    # An edited graph may split into other blocks at other points.
    blocks = range(max(map(len, centred)))
    return [np.concatenate([each[k] for each in centred if k < len(each)]) for k in blocks]

"""A change of coordinates that makes a latent Gaussian posterior nearly standard normal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np
from scipy import optimize

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import InputError
from bayesalk.inference.hyperparameters import Marginal
from bayesalk.inference.laplace import Approximation, Target, conditional

STIFF = 0.5
"""A direction is stiff where the data add this much precision to the prior's 1."""
MOST_DIRECTIONS = 400
"""In one block. More shorten the trajectories, but every step pays for them."""
MOST_COEFFICIENTS = 12_000
"""In one block, whose dense covariance then takes about 1 GB."""
FLOOR = 0.8
"""The map follows a log scale down by this much at most. Following an sd to 0 would make a funnel
of its own, since the directions are fixed."""
TAIL = 1.5
"""The number of sds over which the slope of a hyperparameter's tail grows by a factor e."""

Scales: TypeAlias = Callable[[Any, Any], Any]
"""From the hyperparameters, and NumPy or `pytensor.tensor`, to each latent value's scale."""
Density: TypeAlias = Callable[[Floats], tuple[float, Floats, Floats]]
"""From the latent vector to the log density, and its gradients by both vectors."""


class Joint(Protocol):
    """A density of the hyperparameters and the latent vector, whose values share few scales.

    Attributes
    ----------
    kind, first : ndarray
        Which scale each latent value has, and the first value that has each.
    """

    kind: Ints
    first: Ints

    def __call__(self, hyper: Floats) -> tuple[Floats, Floats, Density]:
        """Return the scales, the slopes of their logs by (hyperparameter, scale), and the rest."""


class Directions(NamedTuple):
    """Orthonormal rows within independent blocks of the latent vector, each with its positions."""

    blocks: list[tuple[Ints, Floats]]
    order: Ints

    @classmethod
    def of(cls, blocks: list[tuple[Ints, Floats]], size: int) -> "Directions":
        """Complete the blocks with one that has no direction."""
        rest = np.setdiff1d(np.arange(size), np.concatenate([[], *(p for p, _ in blocks)]))
        blocks = [*blocks, (rest, np.zeros((0, len(rest))))]
        return cls(blocks, np.argsort(np.concatenate([positions for positions, _ in blocks])))

    def along(self, vector: Any, math: Any = np) -> Any:
        """Return a vector's component along each direction."""
        parts = [math.dot(rows, vector[positions]) for positions, rows in self.blocks if len(rows)]
        return math.concatenate(parts) if parts else np.zeros(0)

    def combined(self, weights: Any, math: Any = np) -> Any:
        """Return the weighted sum of the directions."""
        parts, start = [], 0
        for positions, rows in self.blocks:
            own, start = weights[start : start + len(rows)], start + len(rows)
            parts.append(math.dot(own, rows) if len(rows) else np.zeros(len(positions)))
        return math.concatenate(parts)[self.order]


def _floored(change: Any, math: Any) -> tuple[Any, Any]:
    """Return a change that levels off at ``-FLOOR``, and its slope."""
    below = math.tanh(math.minimum(change, 0) / FLOOR)
    return math.maximum(change, 0) + FLOOR * below, 1 - below * below


@dataclass(frozen=True)
class Whitening:
    """An invertible map from white coordinates to the hyperparameters and the latent vector.

    The hyperparameters follow their skewed Laplace marginal, and the latent vector its mode.
    The latent values are standardised coefficients z, but the data fix a few *stiff* combinations
    of ``scale * z``. The map shrinks just those combinations, whatever the scales are. That
    removes the funnel that both the centred and the non-centred form have.

    The Jacobian is exact, so a poor approximation costs time and never accuracy.

    Attributes
    ----------
    tails : ndarray, shape (4, hyperparameter)
        The weights of 1, of the normal score x, and of a rising exponential for each tail.
    latent_slopes, pinned_slopes, growth_slopes : ndarray, shape (hyperparameter, ...)
        How the mode, its stiff combinations and their log information follow the hyperparameters.
    """

    hyper_mean: Floats
    mixing: Floats
    tails: Floats
    latent_mean: Floats
    latent_scale: Floats
    latent_slopes: Floats
    directions: Directions
    information: Floats
    pinned_slopes: Floats
    growth_slopes: Floats

    @classmethod
    def of(cls, target: Target, approximation: Approximation, scales: Scales) -> "Whitening":
        """Build the map."""
        centre = approximation.centre
        if (widest := max(map(len, centre.precision.positions))) > MOST_COEFFICIENTS:
            raise InputError(
                f"The model ties {widest:,} coefficients together, and NUTS takes "
                f"{MOST_COEFFICIENTS:,} at most. Fit it by Laplace, or give it a coarser mesh."
            )
        marginal = Marginal(target, approximation)
        size, count, scale = len(centre.mode), len(centre.hyper), scales(centre.hyper, np)
        slopes, log_slopes = np.zeros((2, count, size))
        for number, step in enumerate(np.diag(np.diag(approximation.covariance) ** 0.5 / 4)):
            ahead, behind = (conditional(target, centre.hyper + h, centre) for h in (step, -step))
            slopes[number] = (ahead.mode - behind.mode) / (2 * step[number])
            ratio = scales(ahead.hyper, np) / scales(behind.hyper, np)
            log_slopes[number] = np.log(ratio) / (2 * step[number])
        blocks: list[tuple[Ints, Floats]] = []
        information = []
        for positions in centre.precision.positions:
            root = centre.precision.correlate(np.equal.outer(positions, np.arange(size)) * 1.0)
            covariance = root[:, positions].T @ root[:, positions]
            # A value that the data do not see has no part in any direction.
            is_seen = abs(covariance - np.eye(len(positions))).max(axis=0) > 1e-12
            variances, vectors = np.linalg.eigh(covariance[np.ix_(is_seen, is_seen)])
            stiff = np.flatnonzero(variances < 1 / (1 + STIFF))[:MOST_DIRECTIONS]
            blocks.append((positions[is_seen], np.ascontiguousarray(vectors[:, stiff].T)))
            information.append(1 / variances[stiff] - 1)
        x = np.linspace(-2.5, 2.5, 21)
        curves = np.column_stack([x**0, x, -np.exp(-x / TAIL), np.exp(x / TAIL)])
        changes = marginal.changes(np.outer(x, np.ones(count))).T
        tails = [
            optimize.lsq_linear(curves, y, ([-np.inf, np.ptp(y) / 50, 0, 0], np.inf)).x
            for y in changes
        ]
        return cls(
            centre.hyper,
            marginal.mixing,
            np.reshape(tails, (count, 4)).T,
            centre.mode,
            scale,
            slopes,
            Directions.of(blocks, size),
            np.concatenate(information),
            np.hstack([(slopes + log_slopes * centre.mode)[:, p] @ rows.T for p, rows in blocks]),
            np.hstack([2 * log_slopes[:, p] @ np.square(rows).T for p, rows in blocks]),
        )

    def embedded(self, start: tuple[Floats, Floats], source: tuple[Ints, Ints]) -> "Whitening":
        """Return the map for other vectors of hyperparameters and latent values.

        `source` gives each of their elements' position here, or -1 for one that is new. A new
        element is only moved to its `start`.
        """
        hyper, latent = source

        def taken(values: Floats, positions: Ints, default: Any = 0.0) -> Floats:
            padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
            return np.ascontiguousarray(np.where(positions >= 0, padded[..., positions], default))

        place = np.full(len(self.latent_mean), -1)
        place[latent[latent >= 0]] = np.flatnonzero(latent >= 0)
        # With values missing, the directions would no longer be orthonormal.
        blocks = [(place[p], rows) for p, rows in self.directions.blocks] * int(place.min() >= 0)
        stiff = slice(None if blocks else 0)
        return replace(
            self,
            hyper_mean=taken(self.hyper_mean, hyper, start[0]),
            mixing=taken(taken(self.mixing, hyper).T, hyper).T + np.diag(hyper < 0),
            tails=taken(self.tails, hyper, np.eye(4)[:, 1:2]),
            latent_mean=taken(self.latent_mean, latent, start[1]),
            latent_scale=taken(self.latent_scale, latent, np.nan),
            latent_slopes=taken(taken(self.latent_slopes, latent).T, hyper).T,
            directions=Directions.of(blocks, len(latent)),
            information=self.information[stiff],
            pinned_slopes=taken(self.pinned_slopes.T, hyper).T[:, stiff],
            growth_slopes=taken(self.growth_slopes.T, hyper).T[:, stiff],
        )

    @property
    def size(self) -> int:
        """The number of white coordinates."""
        return len(self.hyper_mean) + len(self.latent_mean)

    @cached_property
    def _pinned(self) -> Floats:
        return self.directions.along(self.latent_mean)

    def _hyper(self, white: Any, math: Any) -> tuple[Any, Any, Any]:
        """Return each hyperparameter's change, and its first two derivatives by its score."""
        (constant, slope, lower, upper), x = self.tails, math.dot(white, self.mixing)
        lower, upper = lower * math.exp(-x / TAIL), upper * math.exp(x / TAIL)
        change = constant + slope * x - lower + upper
        return change, slope + (lower + upper) / TAIL, (upper - lower) / TAIL**2

    def _latent(self, change: Any, scale: Any, rest: Any, math: Any) -> tuple[Any, ...]:
        """Return the latent vector, the log Jacobian, and the steps on the way to them.

        Both the `change` and the log of the relative `scale` have been floored.
        """
        loose = self.latent_mean + math.dot(change, self.latent_slopes) + rest
        pinned = self._pinned + math.dot(change, self.pinned_slopes)
        kept = (1 + self.information * math.exp(math.dot(change, self.growth_slopes))) ** -0.5
        gap = self.directions.along(scale * loose, math) - pinned
        excess = self.directions.combined(gap * (1 - kept), math) / scale
        return loose - excess, math.log(kept).sum(), (loose, kept, gap, excess)

    def mapping(self, scales: Scales, math: Any = np) -> Callable[[Any], tuple[Any, Any, Any]]:
        """Return the map of one vector, which with ``math=pytensor.tensor`` is symbolic.

        It gives the hyperparameters, the latent vector, and the log Jacobian up to a constant.
        """
        count, centre = len(self.hyper_mean), scales(self.hyper_mean, np)

        def from_white(white: Any) -> tuple[Any, Any, Any]:
            change, stretch, _ = self._hyper(white[:count], math)
            hyper = self.hyper_mean + change
            scale = math.exp(_floored(math.log(scales(hyper, math) / centre), math)[0])
            change = _floored(change, math)[0]
            latent, log_jacobian, _ = self._latent(change, scale, white[count:], math)
            return hyper, latent, log_jacobian + math.log(stretch).sum()

        return from_white

    def log_density(self, joint: Joint, white: Floats) -> tuple[float, Floats]:
        """Return the log density of white coordinates, and its gradient by the chain rule."""
        count = len(self.hyper_mean)
        change, stretch, curvature = self._hyper(white[:count], np)
        scales, log_slopes, density = joint(self.hyper_mean + change)
        change, change_slope = _floored(change, np)
        log_scales, scale_slope = _floored(np.log(scales / self.latent_scale[joint.first]), np)
        scale = np.exp(log_scales).take(joint.kind)
        latent, log_jacobian, steps = self._latent(change, scale, white[count:], np)
        loose, kept, gap, excess = steps
        value, by_hyper, by_latent = density(latent)
        by_excess = -self.directions.along(by_latent / scale)
        by_gap = by_excess * (1 - kept)
        through_gap = self.directions.combined(by_gap) * scale
        by_loose = by_latent + through_gap
        by_growth = (1 - by_excess * gap * kept) * (kept**2 - 1) / 2
        by_change = self.latent_slopes @ by_loose - self.pinned_slopes @ by_gap
        by_hyper = by_hyper + change_slope * (by_change + self.growth_slopes @ by_growth)
        by_scale = np.bincount(joint.kind, by_latent * excess + through_gap * loose)
        by_hyper += log_slopes @ (scale_slope * by_scale)
        by_white = self.mixing @ (stretch * by_hyper + curvature / stretch)
        return value + log_jacobian + np.log(stretch).sum(), np.concatenate([by_white, by_loose])

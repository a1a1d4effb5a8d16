"""A change of coordinates that makes a latent Gaussian posterior nearly standard normal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.laplace import Approximation, Target, conditional

STIFF_DIRECTIONS = 60
"""More directions shorten the trajectories, but every step pays for them."""

Scales: TypeAlias = Callable[[Any, Any], Any]
"""From the hyperparameters, and NumPy or `pytensor.tensor`, to each latent value's scale."""


@dataclass(frozen=True)
class Whitening:
    """An invertible map from white coordinates to the hyperparameters and the latent vector.

    The hyperparameters follow their Laplace covariance, and the latent vector follows its mode.
    The latent values are standardised coefficients z, but the data fix a few *stiff* combinations
    of ``scale * z``. The map shrinks just those combinations, whatever the scales are. That
    removes the funnel that both the centred and the non-centred form have.

    The Jacobian is exact, so a poor approximation costs time and never accuracy.
    """

    scales: Scales
    hyper_mean: Floats
    hyper_root: Floats
    latent_mean: Floats
    latent_slopes: Floats
    directions: Floats
    information: Floats

    @classmethod
    def of(cls, target: Target, approximation: Approximation, scales: Scales) -> "Whitening":
        """Build the map."""
        centre = approximation.centre
        root = np.linalg.cholesky(approximation.covariance).T
        slopes = [
            conditional(target, centre.hyper + axis / 2, centre).mode
            - conditional(target, centre.hyper - axis / 2, centre).mode
            for axis in root
        ]
        log_density, size, step = target.log_density(centre.hyper), len(centre.mode), 1e-6

        def curvature(direction: Floats) -> Floats:
            behind, ahead = (log_density(centre.mode + h * direction)[1] for h in (-step, step))
            return (behind - ahead) / (2 * step)

        values, vectors = eigsh(
            LinearOperator((size, size), curvature, dtype=float),
            min(STIFF_DIRECTIONS, size - 1),
            which="LA",
            v0=np.ones(size),
            tol=1e-3,
        )
        return cls(
            scales,
            centre.hyper,
            root,
            centre.mode,
            np.reshape(slopes, (len(root), size)),
            # The Jacobian rests on exactly orthonormal directions.
            np.ascontiguousarray(np.linalg.qr(vectors)[0].T),
            np.maximum(values - 1, 0),
        )

    def embedded(
        self, scales: Scales, start: tuple[Floats, Floats], source: tuple[Ints, Ints]
    ) -> "Whitening":
        """Return the map for other vectors of hyperparameters and latent values.

        `source` gives each of their elements' position here, or -1 for one that is new. A new
        element is only moved to its `start`.
        """
        (hyper, latent), is_known = source, source[0] >= 0

        def taken(values: Floats, positions: Ints, otherwise: Floats | float = 0.0) -> Floats:
            padded = np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)
            return np.ascontiguousarray(np.where(positions >= 0, padded[..., positions], otherwise))

        is_whole = is_known.sum() == len(self.hyper_mean) and (latent >= 0).sum() == len(
            self.latent_mean
        )
        root, slopes = np.eye(len(hyper)), np.zeros((len(hyper), len(latent)))
        if is_whole:
            root[is_known] = taken(self.hyper_root, hyper)[hyper[is_known]]
            slopes[is_known] = taken(self.latent_slopes, latent)[hyper[is_known]]
        return replace(
            self,
            scales=scales,
            hyper_mean=taken(self.hyper_mean, hyper, start[0]),
            hyper_root=root,
            latent_mean=taken(self.latent_mean, latent, start[1]),
            latent_slopes=slopes,
            # With values missing, the directions would no longer be orthonormal.
            directions=taken(self.directions, latent) * is_whole,
            information=self.information * is_whole,
        )

    @property
    def size(self) -> int:
        """The number of white coordinates."""
        return len(self.hyper_mean) + len(self.latent_mean)

    def mapping(self, math: Any = np) -> Callable[[Any], tuple[Any, Any, Any]]:
        """Return the map of one vector, which with ``math=pytensor.tensor`` is symbolic.

        It gives the hyperparameters, the latent vector, and the log Jacobian up to a constant.
        """
        directions, mean, size = self.directions, self.latent_mean, len(self.hyper_mean)
        at_centre = self.scales(self.hyper_mean, np)
        log_scale_slopes = np.zeros((size, len(mean)))
        for row, step in zip(log_scale_slopes, 1e-5 * self.hyper_root, strict=True):
            row[:] = np.log(self.scales(self.hyper_mean + step, np) / at_centre) / 1e-5
        pinned_slopes = (self.latent_slopes + log_scale_slopes * mean) @ directions.T
        growth_slopes = 2 * log_scale_slopes @ np.square(directions).T

        def from_white(white: Any) -> tuple[Any, Any, Any]:
            first, rest = white[:size], white[size:]
            hyper = self.hyper_mean + math.dot(first, self.hyper_root)
            scale = self.scales(hyper, math) / at_centre
            loose = mean + math.dot(first, self.latent_slopes) + rest
            pinned = directions @ mean + math.dot(first, pinned_slopes)
            growth = math.exp(math.dot(first, growth_slopes))
            log_kept = -0.5 * math.log1p(self.information * growth)
            excess = (math.dot(directions, scale * loose) - pinned) * (1 - math.exp(log_kept))
            return hyper, loose - math.dot(excess, directions) / scale, log_kept.sum()

        return from_white

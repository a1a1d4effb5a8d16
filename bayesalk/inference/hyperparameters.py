"""A smooth approximation of the hyperparameters' marginal posterior, and points spread over it."""

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.inference.laplace import LOOSE, Approximation, Conditional, Target, conditional

NEAR, FAR, END = 1.5, 3.0, 6.0
"""In sds from the mode: where the marginal is probed on each side, and where its grid ends."""
NEARLY_NORMAL = 0.03
"""A side whose first probe is within this share of the normal's needs no second one."""


class Marginal:
    """The marginal as a product of densities along axes through its mode.

    Along each axis, the signed root of twice the fall in log density is probed on both sides and
    interpolated. That follows skewness and long tails (Martins et al. 2013, section 3.2). The axes
    come from the symmetric root of the correlation matrix, so that each stays near one
    hyperparameter, which is where the skewness lies.
    """

    def __init__(self, target: Target, approximation: Approximation) -> None:
        self._target, self.centre = target, approximation.centre
        sd = np.sqrt(np.diag(approximation.covariance))
        values, vectors = np.linalg.eigh(approximation.covariance / np.outer(sd, sd))
        self.axes = (vectors * np.sqrt(values)) @ vectors.T * sd
        self._knots: list[tuple[Floats, Floats]] = []
        self._quantiles: list[tuple[Floats, Floats]] = []
        for axis in self.axes:
            behind, ahead = (self._profile(side * axis) for side in (-1, 1))
            steps, roots = (np.r_[np.negative(behind[k][:0:-1]), ahead[k]] for k in (0, 1))
            self._knots.append((steps, roots))
            grid = np.linspace(-END, END, 601)
            at, density = np.interp(grid, roots, steps), np.exp(-(grid**2) / 2)
            mass = np.r_[0, np.cumsum(np.diff(at) * (density[1:] + density[:-1]))]
            self._quantiles.append((mass / mass[-1], at))

    def _profile(self, axis: Floats) -> tuple[list[float], list[float]]:
        """Return steps along a half axis, and the root at each."""
        centre, steps, roots, step = self.centre, [0.0], [0.0], NEAR
        for _ in range(2):
            point = conditional(self._target, centre.hyper + step * axis, centre, LOOSE)
            root = np.sqrt(2 * max(centre.log_marginal - point.log_marginal, 0))
            slope = np.clip((root - roots[-1]) / (step - steps[-1]), 1 / 6, 6)
            roots.append(roots[-1] + slope * (step - steps[-1]))
            steps.append(step)
            if abs(slope - 1) < NEARLY_NORMAL or roots[-1] > FAR - 0.5:
                break
            step += min((FAR - roots[-1]) / slope, 2 * NEAR)
        beyond = max(END - roots[-1], 1)
        return [*steps, steps[-1] + beyond / slope], [*roots, roots[-1] + beyond]

    def steps(self, normals: Floats) -> Floats:
        """Turn rows of independent standard normals into steps along the `axes`."""
        steps = np.empty_like(normals)
        for k, (levels, at) in enumerate(self._quantiles):
            steps[..., k] = np.interp(special.ndtr(normals[..., k]), levels, at)
        return steps

    def hyper(self, normals: Floats) -> Floats:
        """Turn rows of independent standard normals into hyperparameters."""
        return self.centre.hyper + self.steps(normals) @ self.axes

    def point(self, normal: Floats) -> tuple[Conditional, float]:
        """Return the Gaussian at ``hyper(normal)``, and this density's log there."""
        if not len(normal):
            return self.centre, 0.0
        pairs = zip(self.steps(normal), self._knots, strict=True)
        log_density = -sum(np.interp(step, *knots) ** 2 for step, knots in pairs) / 2
        point = conditional(self._target, self.hyper(normal), self.centre, LOOSE)
        return point, log_density


def balanced_normals(pairs: int, size: int, rng: np.random.Generator) -> Floats:
    """Return mirrored Latin hypercube points, with exactly zero mean and unit covariance."""
    if not size:
        return np.zeros((1, 0))
    strata = rng.permuted(np.tile(np.arange(pairs), (size, 1)), axis=1).T
    half = special.ndtri((strata + 0.5) / (2 * pairs)) * rng.choice([-1, 1], (pairs, size))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = np.sqrt(pairs) * left @ right
    return np.vstack([half, -half])

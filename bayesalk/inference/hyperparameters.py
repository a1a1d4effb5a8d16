"""A smooth approximation of the hyperparameters' marginal posterior, and points spread over it."""

import numpy as np
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.inference.laplace import LOOSE, Approximation, Conditional, Target, conditional

NEAR, FAR, END = 1.5, 3.0, 6.0
"""In sds from the mode: where the marginal is probed on each side, and where its grid ends."""
NEARLY_NORMAL = 0.03
"""A side whose first probe is within this share of the normal's needs no second one."""
NARROW_SD = 0.06
"""The skew of a log sd's posterior falls with its width. Below this, it is `NEARLY_NORMAL`."""
RISE = 1.0
"""A rise of the log density between two probes that is beyond the error of their search."""
OUTER, WIDE_SD = 4.5, 0.5
"""Where a second mode is sought, in sds above the first, if the sd is so wide on the log scale."""


class Marginal:
    """The hyperparameters' posterior, as a skewed density for each and a Gaussian copula.

    Each hyperparameter's profile is probed on both sides of the mode, and the signed root of twice
    its fall in log density is interpolated (as in Martins et al. 2013, section 3.2). That follows
    the long tail of an sd that the data cannot tell from 0.

    Attributes
    ----------
    mixing : ndarray
        The symmetric root of the correlation matrix at the mode.
    has_other_mode : bool
        Whether a probe found the density rising again, away from the mode.
    """

    def __init__(self, target: Target, approximation: Approximation) -> None:
        self._target, self.centre = target, approximation.centre
        covariance, self.has_other_mode = approximation.covariance, False
        sd = np.sqrt(np.diag(covariance))
        values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        self.mixing = (vectors * np.sqrt(values)) @ vectors.T
        self._roots, self._grids = np.linspace(-END, END, 601), []
        for own, axis in zip(sd, covariance / sd[:, None], strict=True):
            others = covariance - np.outer(axis, axis)
            normal = [0.0, END], [0.0, END]
            behind, ahead = (
                self._profile(side * axis, others) if own > NARROW_SD else normal
                for side in (-1, 1)
            )
            # An sd that is too small to show in the data has a mode at that of its prior. It has
            # the prior's shape there, even if the data ask for a far greater value.
            if own > WIDE_SD and ahead[1][1] < NEAR * (1 + NEARLY_NORMAL):
                outer = conditional(
                    target, self.centre.hyper + OUTER * axis, self.centre, LOOSE
                ).log_marginal
                self.has_other_mode |= bool(self.centre.log_marginal - outer < ahead[1][1] ** 2 / 2)
            steps, roots = (np.r_[np.negative(behind[k][:0:-1]), ahead[k]] for k in (0, 1))
            at, density = own * np.interp(self._roots, roots, steps), np.exp(-(self._roots**2) / 2)
            mass = np.r_[0, np.cumsum(np.diff(at) * (density[1:] + density[:-1]))]
            self._grids.append((mass / mass[-1], at))

    def _profile(self, axis: Floats, others: Floats) -> tuple[list[float], list[float]]:
        """Return steps in sds along a half axis, and the root at each.

        The other hyperparameters follow the axis, and then take one Newton step with their
        conditional covariance `others`, since the ridge bends in a long tail.
        """
        centre, steps, roots, step = self.centre, [0.0], [0.0], NEAR
        last = centre.log_marginal
        for is_far in (False, True, True):
            point = conditional(self._target, centre.hyper + step * axis, centre, LOOSE)
            self.has_other_mode |= bool(point.log_marginal > last + RISE)
            fall: float = max(centre.log_marginal - (last := point.log_marginal), 0)
            if is_far and len(axis) > 1:
                gradient = self._target.marginal_gradient(point.hyper, point.mode, point.precision)
                fall -= min(float(gradient @ others @ gradient) / 2, fall / 2)
            del point
            slope = np.clip((np.sqrt(2 * fall) - roots[-1]) / (step - steps[-1]), 1 / 6, 6)
            roots.append(roots[-1] + slope * (step - steps[-1]))
            steps.append(step)
            if abs(slope - 1) < NEARLY_NORMAL or roots[-1] > FAR - 0.5:
                break
            step += min((FAR - roots[-1]) / slope, step)
        # Beyond the probes, a tail that is longer than the normal's is taken as exponential.
        beyond = np.linspace(roots[-1], max(END, roots[-1] + 1), 8)[1:]
        stretch = (beyond + roots[-1]) / (roots[-1] + roots[-2]) if slope < 1 and is_far else 1
        return [*steps, *steps[-1] + stretch * (beyond - roots[-1]) / slope], [*roots, *beyond]

    def changes(self, scores: Floats) -> Floats:
        """Return each hyperparameter's distance from the mode, at rows of its normal scores."""
        changes = np.empty_like(scores)
        for k, (levels, at) in enumerate(self._grids):
            changes[..., k] = np.interp(special.ndtr(scores[..., k]), levels, at)
        return changes

    def hyper(self, normals: Floats) -> Floats:
        """Turn rows of independent standard normals into hyperparameters."""
        return self.centre.hyper + self.changes(normals @ self.mixing)

    def point(self, normal: Floats) -> tuple[Conditional, float]:
        """Return the coefficients' Gaussian at ``hyper(normal)``, and this density's log there."""
        if not len(normal):
            return self.centre, 0.0
        scores = normal @ self.mixing
        pairs = zip(self.changes(scores), self._grids, strict=True)
        roots = np.array([np.interp(change, at, self._roots) for change, (_, at) in pairs])
        point = conditional(self._target, self.hyper(normal), self.centre, LOOSE)
        return point, float(scores @ scores - roots @ roots - normal @ normal) / 2


def balanced_normals(pairs: int, size: int, rng: np.random.Generator) -> Floats:
    """Return mirrored Latin hypercube points, with exactly zero mean and unit covariance."""
    if not size:
        return np.zeros((1, 0))
    strata = rng.permuted(np.tile(np.arange(pairs), (size, 1)), axis=1).T
    half = special.ndtri((strata + 0.5) / (2 * pairs)) * rng.choice([-1, 1], (pairs, size))
    left, _, right = np.linalg.svd(half, full_matrices=False)
    half = np.sqrt(pairs) * left @ right
    return np.vstack([half, -half])

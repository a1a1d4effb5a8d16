"""The hyperparameters' support points, where Laplace's marginal is known to be off."""

import numpy as np
import pytest

from bayesalk.inference import draws, laplace
from bayesalk.inference.precision import BlockDiagonal, Dense

SIZE, ERROR = 40, 0.1


class MisjudgedCurvature(laplace.Target):
    """All are standard normal, but a wrong curvature puts Laplace's hyperparameter mode at 2."""

    hyper_start, latent_start = np.zeros(1), np.zeros(SIZE)

    def log_density(self, hyper):
        return lambda latent: (-(hyper @ hyper + latent @ latent) / 2, -latent)

    def precision(self, hyper, latent):
        block = Dense(np.exp(-ERROR * hyper)[:, None])
        return BlockDiagonal(np.arange(SIZE)[:, None], [block] * SIZE)

    def marginal_gradient(self, hyper, mode, precision):
        return SIZE * ERROR / 2 - hyper

    def changes_by_block(self, hyper, base, precision, offsets):
        return (base**2 - (base + np.vstack([offsets, -offsets])) ** 2).T / 2


@pytest.mark.parametrize("seed", range(3))
def test_the_points_follow_the_corrected_marginal(seed):
    target = MisjudgedCurvature()
    approximation = laplace.approximate(target)
    assert approximation.centre.hyper == pytest.approx(2, abs=0.01)
    drawn = draws.draw(target, approximation, 1000, np.random.default_rng(seed))
    assert drawn.diagnostics["support_efficiency"] > 0.7
    assert drawn.hyper.mean() == pytest.approx(0, abs=0.2)
    assert drawn.hyper.std() == pytest.approx(1, abs=0.15)

"""Holding the closed form to the PyMC graph, and Laplace to NUTS."""

import numpy as np
import pytensor
import pytest
from pytensor.compile.mode import Mode

from bayesalk.inference import laplace
from bayesalk.inference.graph_target import GraphTarget
from bayesalk.inference.whitening import Whitening
from bayesalk.lgm.edits import Graph


def targets(definition, fast=None, graph=None):
    fast, graph = fast or definition.target(), graph or Graph(definition.build_graph(), definition)
    # Interpreted as it stands, since compiling or rewriting it would take longer than the test.
    with pytensor.config.change_flags(mode=Mode("vm_nogc", "merge"), cxx=""):
        return fast, GraphTarget(graph, fast.hyper_start, fast.latent_start)


def assert_same_as_graph(definition, fast=None, graph=None, tolerance=1e-9):
    """Compare the density, its gradient and its Hessian, and check the marginal's gradient."""
    (fast, graph), rng = targets(definition, fast, graph), np.random.default_rng(0)
    hyper = fast.hyper_start + rng.normal(0, 0.4, len(fast.hyper_start))
    point = laplace.conditional(fast, hyper, tolerance=1e-16 if tolerance < 1e-8 else 1e-12)
    latent = point.mode + rng.normal(0, 0.002, len(point.mode))
    (value, gradient), expected = (each.log_density(hyper)(latent) for each in (fast, graph))
    assert value == pytest.approx(expected[0], rel=1e-9)
    np.testing.assert_allclose(gradient, expected[1], atol=1e-8)

    ours, theirs = (each.precision(hyper, latent) for each in (fast, graph))
    unit = np.eye(len(latent))
    covariance, root = ours.solve(unit), ours.correlate(unit)
    np.testing.assert_allclose(covariance, [*map(theirs.solve, unit)], atol=tolerance)
    np.testing.assert_allclose(root.T @ root, covariance, atol=1e-9)
    assert ours.log_determinant == pytest.approx(theirs.log_determinant)

    if hasattr(fast.hyperprior, "log_densities"):
        # What NUTS samples when it skips the graph.
        joint = fast.joint

        def scales(hyper, _):
            return joint(hyper)[0][joint.kind]

        whitening = Whitening.of(fast, laplace.approximate(fast), scales)
        from_white = whitening.mapping(scales)

        def exact(white):
            own_hyper, own_latent, log_jacobian = from_white(white)
            return graph.log_density(own_hyper)(own_latent)[0] + log_jacobian

        white, step = rng.normal(size=(2, whitening.size))
        value, gradient = whitening.log_density(joint, white)
        assert value == pytest.approx(exact(white), rel=1e-9)
        slope = (exact(white + 1e-6 * step) - exact(white - 1e-6 * step)) / 2e-6
        assert gradient @ step == pytest.approx(slope, abs=0.01)

    offsets = ours.correlate(rng.normal(size=(3, len(latent))))
    np.testing.assert_allclose(
        fast.changes_by_block(hyper, latent, ours, offsets).sum(axis=0),
        graph.changes_by_block(hyper, latent, theirs, offsets).sum(axis=0),
        # These only weight draws, and the binomial's logarithms are taken in single precision.
        atol=1e-7 * sum(len(group.rows) for group in fast.groups),
    )

    ahead, behind = (
        np.array([laplace.conditional(fast, at, point, 1e-14).log_marginal for at in hyper + steps])
        for steps in np.multiply.outer([1e-3, -1e-3], np.eye(len(hyper)))
    )
    slopes = fast.marginal_gradient(hyper, point.mode, point.precision)
    np.testing.assert_allclose(slopes, (ahead - behind) / 2e-3, atol=1e-4)


def assert_close_to_nuts(by_laplace, by_nuts, names, shift=0.25, spread=0.15):
    """Compare means, in posterior sds, and the sds themselves."""
    near, exact = (fit.idata["posterior"] for fit in (by_laplace, by_nuts))
    over = ["chain", "draw"]
    for name in names:
        sd = exact[name].std(over)
        assert float(abs((near[name].mean(over) - exact[name].mean(over)) / sd).max()) < shift, name
        np.testing.assert_allclose(near[name].std(over), sd, rtol=spread, err_msg=name)

"""The Laplace routine on a Gaussian model, where it is exact and the ages' structure is absent."""

import arviz as az
import numpy as np
import pytest
from scipy import sparse, stats

from bayesalk.inference import importance, laplace
from bayesalk.inference.draws import draw
from bayesalk.inference.elimination import EliminationTree, Entries
from bayesalk.inference.multifrontal import Multifrontal
from bayesalk.inference.precision import BlockDiagonal, Dense
from bayesalk.inference.whitening import Whitening


class Regression(laplace.Target):
    """y ~ N(exp(hyper) X z, 1), with z and hyper standard normal."""

    hyper_start, latent_start = np.zeros(1), np.zeros(8)

    def __init__(self):
        rng = np.random.default_rng(0)
        self.x = rng.normal(size=(30, 8))
        self.y = self.x @ rng.normal(0, 0.5, 8) + rng.normal(size=30)

    def log_density(self, hyper):
        design = np.exp(hyper) * self.x

        def at(z):
            residual = self.y - design @ z
            return stats.norm.logpdf([*residual, *z, *hyper]).sum(), design.T @ residual - z

        return at

    def precision(self, hyper, latent):
        matrix = np.eye(8) + np.exp(2 * hyper) * self.x.T @ self.x
        return BlockDiagonal([np.arange(8)], [Dense(matrix)])

    def changes_by_block(self, hyper, base, precision, offsets):
        z = np.vstack([base, base + offsets, base - offsets])
        values = (
            -(np.square(self.y - np.exp(hyper) * z @ self.x.T).sum(1) + np.square(z).sum(1)) / 2
        )
        return (values[1:] - values[0])[None]

    def exact(self, hyper):
        covariance = np.eye(30) + np.exp(2 * hyper) * self.x @ self.x.T
        return stats.multivariate_normal(cov=covariance).logpdf(self.y) + stats.norm.logpdf(hyper)

    def marginal_gradient(self, hyper, mode, precision):
        return np.array([self.exact(hyper[0] + 1e-5) - self.exact(hyper[0] - 1e-5)]) / 2e-5


@pytest.mark.parametrize("hyper", [-2.0, 0.0, 1.5])
def test_the_marginal_is_exact(hyper):
    model = Regression()
    point = laplace.conditional(model, np.array([hyper]))
    assert point.converged
    assert point.log_marginal == pytest.approx(model.exact(hyper), abs=1e-6)


def test_draws_carry_the_uncertainty_of_the_hyperparameter():
    model, grid = Regression(), np.linspace(-4, 3, 300)
    weight = np.exp([model.exact(h) for h in grid])
    weight /= weight.sum()
    points = [laplace.conditional(model, np.array([h])) for h in grid]
    modes = np.array([point.mode for point in points])
    variances = np.array(
        [np.square(point.precision.blocks[0].root).sum(axis=0) for point in points]
    )
    mean = weight @ modes
    sd = np.sqrt(weight @ (variances + modes**2) - mean**2)
    hyper_sd = np.sqrt(weight @ grid**2 - (weight @ grid) ** 2)

    drawn = draw(model, laplace.approximate(model), 20_000, np.random.default_rng(0), False)
    assert drawn.diagnostics["converged"]
    assert drawn.hyper.mean() == pytest.approx(weight @ grid, abs=0.05 * hyper_sd)
    assert drawn.hyper.std() == pytest.approx(hyper_sd, rel=0.06)
    assert (np.abs(drawn.latent.mean(axis=0) - mean) < 0.05 * sd).all()
    np.testing.assert_allclose(drawn.latent.std(axis=0), sd, rtol=0.06)
    # Each Gaussian is exact, so its importance weights are even.
    assert drawn.diagnostics["efficiency"] > 0.99
    assert len(np.unique(drawn.hyper)) == 20_000
    for level in (0.025, 0.975):
        exact = np.interp(level, weight.cumsum() - weight / 2, grid)
        assert np.quantile(drawn.hyper, level) == pytest.approx(exact, abs=0.1 * hyper_sd)


@pytest.mark.parametrize("shape", [0.2, 0.9])
def test_pareto_k_finds_the_shape_of_a_tail(shape):
    weights = stats.genpareto(shape).ppf((np.arange(40_000) + 0.5) / 40_000)
    assert importance.pareto_k(np.log(weights)) == pytest.approx(shape, abs=0.03)


def test_pareto_k_is_that_of_arviz():
    log_weights = np.random.default_rng(0).normal(0, 1.5, 2000)
    if az.__version__.startswith("0."):
        expected = az.psislw(log_weights)[1]
    else:
        from arviz_stats.base import array_stats

        expected = array_stats.psislw(-log_weights)[1]
    assert importance.pareto_k(log_weights) == pytest.approx(float(expected), abs=0.01)


def test_the_multifrontal_factor_behaves_as_the_dense_one():
    rng = np.random.default_rng(0)
    columns = [np.array(each) for each in ([0, 1, 7, 8], [2, 8, 7, 2], [3, 4, 8], [5, 4, 6])]
    elements = [root @ root.T for root in (rng.normal(size=(len(c), len(c))) for c in columns)]
    diagonal = rng.uniform(1, 2, 9)
    whole = np.diag(diagonal)
    for each, element in zip(columns, elements, strict=True):
        np.add.at(whole, np.ix_(each, each), element)
    tree = EliminationTree(columns, [(0, 0), (0, 1), (1, 0), (1, 1)])
    factor = Multifrontal(tree, elements.__getitem__, diagonal, np.zeros(0))
    inverse, rows = np.linalg.inv(whole), np.eye(9)
    assert [node.own.tolist() for node in tree.nodes] == [[0, 1], [2], [7], [3], [5, 6], [4], [8]]
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    factor.forward(rows)
    factor.backward(rows)
    np.testing.assert_allclose(rows, inverse, atol=1e-12)
    for number, covariance in factor.covariances(np.zeros(0)):
        np.testing.assert_allclose(covariance, inverse[np.ix_(*[columns[number]] * 2)], atol=1e-12)


@pytest.mark.parametrize("side", [5, 26])
def test_a_dissected_factor_behaves_as_the_dense_one(side):
    """Two years of a lattice, each tied to a lasting one and to one column that they share."""
    rng, size = np.random.default_rng(0), side**2
    line = sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(side, side))
    lattice = sparse.kron(line, line).toarray()
    whole, entries, values = np.diag(diagonal := np.full(3 * size + 1, 30.0)), [], []
    for year in (1, 2):
        at = np.r_[rng.permutation(size) + year * size, :size, 3 * size]
        own = np.pad(np.tile(lattice, (2, 2)), (0, 1), constant_values=0.1)
        own *= (noise := rng.uniform(-0.5, 0.5, own.shape)) + noise.T
        whole[np.ix_(at, at)] += own
        rows, columns = own.nonzero()
        entries.append(Entries(at[rows], at[columns], len(values) + np.arange(len(rows))))
        values += [*own[rows, columns]]
    tree = EliminationTree(entries, [(0,), (1,)])
    assert (len(tree.nodes) > 10) == (side > 5)
    factor, inverse = Multifrontal(tree, None, diagonal, np.array(values)), np.linalg.inv(whole)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    solved = (vectors := rng.normal(size=(3, len(whole)))).copy()
    factor.forward(solved)
    factor.backward(solved)
    np.testing.assert_allclose(solved, vectors @ inverse, atol=1e-12)
    found = np.empty(len(values))
    assert not [*factor.covariances(found)]
    for each in entries:
        np.testing.assert_allclose(found[each.values], inverse[each.rows, each.columns], atol=1e-12)


def test_the_whitening_reports_its_true_jacobian():
    model, rng = Regression(), np.random.default_rng(0)
    powers = rng.normal(size=8)

    def scales(hyper, math):
        return (1 + hyper**2) ** powers

    from_white = Whitening.of(model, laplace.approximate(model), scales).mapping(scales)

    def surplus(white):
        ahead, behind = (
            np.array([np.hstack(from_white(row)[:2]) for row in white + h * np.eye(9)])
            for h in (1e-6, -1e-6)
        )
        return np.linalg.slogdet((ahead - behind) / 2e-6)[1] - from_white(white)[2]

    assert np.ptp([surplus(white) for white in rng.normal(0, 2, (5, 9))]) < 1e-6

"""Factorised precision matrices of the latent coefficients."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from bayesalk._utils.arrays import Floats, Ints


class Precision(Protocol):
    """A positive definite matrix H, the negative Hessian of a log density."""

    log_determinant: float
    exact: bool
    """False for a stand-in where the Hessian is indefinite, which only serves a search."""

    def solve(self, vector: Floats) -> Floats:
        """Return ``inverse(H) @ vector``."""

    def correlate(self, normals: Floats) -> Floats:
        """Turn rows of independent standard normals into rows with covariance ``inverse(H)``."""


class BlockPrecision(Precision, Protocol):
    """A precision whose independent blocks are known, by the positions of their coefficients."""

    @property
    def positions(self) -> Sequence[Ints]:
        """The positions of each block."""


def cholesky(matrix: Floats) -> tuple[Floats, float]:
    """Return the lower factor and the log determinant of a matrix, from its upper triangle."""
    if not matrix.size:
        return np.zeros((0, 0)), 0.0
    lower, failed = lapack.dpotrf(matrix.T, lower=True, clean=True)
    log_determinant = np.nan if failed else 2 * float(np.log(lower.diagonal()).sum())
    if not np.isfinite(log_determinant):
        raise np.linalg.LinAlgError("The precision is not positive definite.")
    return lower, log_determinant


class Dense:
    """A full matrix. Raises `numpy.linalg.LinAlgError` unless it is positive definite."""

    exact = True

    def __init__(self, matrix: Floats) -> None:
        lower, self.log_determinant = cholesky(matrix)
        #: The matrix R with ``R.T @ R == inverse(H)``.
        self.root: Floats = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`."""
        return (self.root @ vector) @ self.root

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        return normals @ self.root


class BlockDiagonal:
    """Independent blocks, each with the positions of its coefficients."""

    def __init__(self, positions: Sequence[Ints], blocks: Sequence[Precision]) -> None:
        self.positions, self.blocks = positions, blocks
        self.log_determinant = sum(block.log_determinant for block in blocks)
        self.exact = all(block.exact for block in blocks)

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`."""
        result = np.empty_like(vector)
        for position, block in zip(self.positions, self.blocks, strict=True):
            result[position] = block.solve(vector[position])
        return result

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        result = np.empty_like(normals)
        for position, block in zip(self.positions, self.blocks, strict=True):
            result[:, position] = block.correlate(normals[:, position])
        return result

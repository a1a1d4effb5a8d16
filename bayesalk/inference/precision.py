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


class Dense:
    """A full matrix. Raises `numpy.linalg.LinAlgError` unless it is positive definite."""

    exact = True

    def __init__(self, matrix: Floats) -> None:
        lower, failed = lapack.dpotrf(matrix, lower=True, clean=True)
        self.log_determinant = np.nan if failed else 2 * float(np.log(np.diag(lower)).sum())
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The precision is not positive definite.")
        #: The matrix R with ``R.T @ R == inverse(H)``.
        self.root: Floats = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`."""
        return (self.root @ vector) @ self.root

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        return normals @ self.root


class Arrow:
    """The matrix ``[[A, B.T], [B, diag(diagonal)]]``, with the diagonal part eliminated.

    That makes hundreds of haul effects nearly free.

    Parameters
    ----------
    schur : ndarray
        ``A - B.T @ inverse(diag(diagonal)) @ B``.
    gain : ndarray
        The rows of ``inverse(diag(diagonal)) @ B`` that are not zero.
    rows : ndarray
        Which rows those are.
    diagonal : ndarray
    """

    exact = True

    def __init__(self, schur: Floats, gain: Floats, rows: Ints, diagonal: Floats) -> None:
        self.schur, self.gain, self.rows, self.diagonal = Dense(schur), gain, rows, diagonal
        self.size = len(schur)
        self.log_determinant = self.schur.log_determinant + float(np.log(diagonal).sum())

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`."""
        head, tail = vector[: self.size], vector[self.size :]
        head = self.schur.solve(head - tail[self.rows] @ self.gain)
        tail = tail / self.diagonal
        tail[self.rows] -= self.gain @ head
        return np.concatenate([head, tail])

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        head = self.schur.correlate(normals[:, : self.size])
        tail = normals[:, self.size :] / np.sqrt(self.diagonal)
        tail[:, self.rows] -= head @ self.gain.T
        return np.hstack([head, tail])

    def variances(self) -> Floats:
        """Return the diagonal of the inverse."""
        root, tail = self.schur.root, 1 / self.diagonal
        tail[self.rows] += np.square(self.gain @ root.T).sum(axis=1)
        return np.concatenate([np.square(root).sum(axis=0), tail])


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

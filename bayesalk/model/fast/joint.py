"""All stages as one block, for a likelihood that ties them together.

The subscripts are h for haul, l for length, c for cell, j and k for stage, and p and q for the
coefficients of a basis.
"""

from functools import cached_property

import numpy as np

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk.inference.precision import Dense
from bayesalk.model.fast.likelihood import Categorical

_STEP = 1e-5


class JointStages:
    """A `Block` of every stage. The bases are (stage, length, p) and (haul, q)."""

    def __init__(
        self,
        length_basis: Floats,
        haul_basis: Floats,
        has_haul_effect: bool,
        cell_haul: Ints,
        cell_length: Ints,
        likelihood: Categorical,
    ) -> None:
        self.by_length, self.by_haul, self.likelihood = length_basis, haul_basis, likelihood
        self.haul, self.length, self.has_haul_effect = cell_haul, cell_length, has_haul_effect
        self.stages, _, self.split = length_basis.shape
        self.dense = self.split + haul_basis.shape[1]

    def logits(self, coefficients: Floats) -> Floats:
        """Return the logits as (stage, cell)."""
        by_stage = coefficients.reshape(self.stages, -1)
        of_length = np.einsum("klp,kp->kl", self.by_length, by_stage[:, : self.split])
        of_haul = by_stage[:, self.split : self.dense] @ self.by_haul.T
        if self.has_haul_effect:
            of_haul += by_stage[:, self.dense :]
        return of_length[:, self.length] + of_haul[:, self.haul]

    def to_coefficients(self, by_cell: Floats) -> Floats:
        """Carry a gradient from the logits to the coefficients."""
        lengths, hauls = self.by_length.shape[1], len(self.by_haul)
        by_length = np.array([np.bincount(self.length, row, lengths) for row in by_cell])
        by_haul = np.array([np.bincount(self.haul, row, hauls) for row in by_cell])
        parts = [np.einsum("kl,klp->kp", by_length, self.by_length), by_haul @ self.by_haul]
        return np.hstack(parts + [by_haul] * self.has_haul_effect).ravel()

    def log_likelihood(
        self, coefficients: Floats, spread: Floats | None = None
    ) -> tuple[float, Floats]:
        """See `Block.log_likelihood`."""
        logits = self.logits(coefficients)[:, None]
        value, gradient = self.likelihood(logits if spread is None else logits + spread)
        return value, self.to_coefficients(gradient)

    def log_likelihoods(self, rows: Floats) -> Floats:
        """See `Block.log_likelihoods`."""
        return np.array([self.likelihood.value(self.logits(row)) for row in rows])

    def precision(self, coefficients: Floats, scales: Floats) -> "JointPrecision":
        """See `Block.precision`. Far from the mode, a stand-in replaces an indefinite Hessian."""
        logits = self.logits(coefficients)
        try:
            return JointPrecision(self, self.likelihood.curvature(logits), scales, exact=True)
        except np.linalg.LinAlgError:
            stand_in = self.likelihood.curvature(logits, exact=False)
            return JointPrecision(self, stand_in, scales, exact=False)

    def spread(self, precision: "JointPrecision", scales: Floats) -> Floats:
        """See `Block.spread`: the offsets of a rule of degree 3, as (stage, point, cell)."""
        values, axes = np.linalg.eigh(precision.logit_covariances())
        half = (axes * np.sqrt(self.stages * np.maximum(values, 0))[:, None]) @ axes.swapaxes(1, 2)
        return np.ascontiguousarray(np.concatenate([half, -half], axis=2).transpose(1, 2, 0))

    def skew(self, coefficients: Floats, precision: "JointPrecision", scales: Floats) -> Floats:
        """See `Block.skew`. The third derivatives are differences of the curvature."""
        logits, covariances = self.logits(coefficients), precision.logit_covariances()
        by_logit = []
        for step in _STEP * np.eye(self.stages)[..., None]:
            ahead, behind = (self.likelihood.curvature(logits + h) for h in (step, -step))
            by_logit.append(np.einsum("jkc,cjk->c", ahead - behind, covariances) / (2 * _STEP))
        return self.to_coefficients(np.array(by_logit))


class JointPrecision:
    """The precision of `JointStages`, with each haul's effects eliminated.

    What remains is dense in every stage's length coefficients a, followed by every stage's haul
    coefficients b. Given those, a haul's effects have covariance `kept`, and their mean moves by
    ``-sd * (gain_a @ a + gain_t @ t)``, where t is the haul basis times b.
    """

    def __init__(self, block: JointStages, curvature: Floats, scales: Floats, exact: bool) -> None:
        self._block, self.exact = block, exact
        stages, split, dense, hauls = block.stages, block.split, block.dense, len(block.by_haul)
        self._sd = sd = float(scales[dense]) if block.has_haul_effect else 0.0
        by_length = block.by_length * scales[:split]
        self._by_haul = by_haul = block.by_haul * scales[split:dense]
        self._at_cells = by_length.swapaxes(0, 1)[block.length]
        self._size_a = size_a = stages * split

        weights = np.ascontiguousarray(curvature.transpose(2, 0, 1))
        of_haul = sum_by(block.haul, weights, hauls)
        of_length = sum_by(block.length, weights, by_length.shape[1])
        cross = sum_by(block.haul, weights[..., None] * self._at_cells[:, None], hauls)
        cross = cross.reshape(hauls, stages, size_a)
        lower = np.linalg.cholesky(np.eye(stages) + sd**2 * of_haul)
        self._root = np.linalg.inv(lower)
        self._kept = self._root.swapaxes(1, 2) @ self._root
        self._gain_a, self._gain_t = self._kept @ cross, self._kept @ of_haul

        aa = np.einsum("jlp,ljk,klq->jpkq", by_length, of_length, by_length, optimize=True)
        aa = aa.reshape(size_a, size_a) - sd**2 * np.tensordot(cross, self._gain_a, ([0, 1],) * 2)
        ba = np.vstack([by_haul.T @ self._gain_a[:, j] for j in range(stages)])
        half = {
            (j, k): by_haul.T * self._gain_t[:, j, k] @ by_haul
            for j in range(stages)
            for k in range(j + 1)
        }
        bb = np.block([[half[max(j, k), min(j, k)] for k in range(stages)] for j in range(stages)])
        schur = np.block([[aa, ba.T], [ba, bb]])
        schur.flat[:: len(schur) + 1] += 1
        self._schur = Dense(schur)
        of_effects = 2 * np.log(np.diagonal(lower, axis1=1, axis2=2)).sum()
        self.log_determinant = self._schur.log_determinant + float(of_effects)

    def _parts(self, rows: Floats) -> tuple[Floats, Floats]:
        """Split rows of vectors into their dense part, and their effects as (haul, stage, row)."""
        block = self._block
        by_stage = rows.reshape(len(rows), block.stages, rows.shape[1] // block.stages)
        a, b, effects = np.split(by_stage, [block.split, block.dense], axis=2)
        flat = [part.reshape(len(rows), block.stages * part.shape[2]) for part in (a, b)]
        return np.hstack(flat), effects.T

    def _joined(self, head: Floats, effects: Floats) -> Floats:
        """Undo `_parts`."""
        rows, stages = len(head), self._block.stages
        a, b = np.split(head, [self._size_a], axis=1)
        parts = [part.reshape(rows, stages, part.shape[1] // stages) for part in (a, b)]
        whole = np.concatenate([*parts, effects.T], axis=2)
        return whole.reshape(rows, stages * whole.shape[2])

    def _pull(self, head: Floats) -> Floats:
        """Return how far rows of dense coefficients move the effects, as (haul, stage, row)."""
        a, b = np.split(head.T, [self._size_a])
        t = self._by_haul @ b.reshape(self._block.stages, self._by_haul.shape[1], len(head))
        return -self._sd * (self._gain_a @ a + self._gain_t @ t.swapaxes(0, 1))

    def solve(self, vector: Floats) -> Floats:
        """See `Precision.solve`."""
        [head], effects = self._parts(vector[None])
        if not self._block.has_haul_effect:
            return self._joined(self._schur.solve(head)[None], effects)[0]
        on_a = np.tensordot(effects[..., 0], self._gain_a, axes=2)
        on_b = (self._gain_t @ effects)[..., 0].T @ self._by_haul
        head = self._schur.solve(head - self._sd * np.append(on_a, on_b))[None]
        return self._joined(head, self._kept @ effects + self._pull(head))[0]

    def correlate(self, normals: Floats) -> Floats:
        """See `Precision.correlate`."""
        head, effects = self._parts(normals)
        head = self._schur.correlate(head)
        if self._block.has_haul_effect:
            effects = self._root.swapaxes(1, 2) @ effects + self._pull(head)
        return self._joined(head, effects)

    @cached_property
    def _at_hauls(self) -> Floats:
        """The covariance of a followed by t, at each haul."""
        size_a, stages, (hauls, size_b) = self._size_a, self._block.stages, self._by_haul.shape
        whole = self._schur.root.T @ self._schur.root
        result = np.empty((hauls, size_a + stages, size_a + stages))
        result[:, :size_a, :size_a] = whole[:size_a, :size_a]
        for j in range(stages):
            of_t = self._by_haul @ whole[size_a + j * size_b : size_a + (j + 1) * size_b]
            result[:, size_a + j, :size_a] = result[:, :size_a, size_a + j] = of_t[:, :size_a]
            with_b = of_t[:, size_a:].reshape(hauls, stages, size_b)
            result[:, size_a + j, size_a:] = np.einsum("hkq,hq->hk", with_b, self._by_haul)
        return result

    def variances(self) -> Floats:
        """Return the diagonal of the inverse."""
        gain = self._sd * np.dstack([self._gain_a, self._gain_t])
        effects = (gain @ self._at_hauls * gain).sum(axis=2) + np.einsum("hkk->hk", self._kept)
        used = effects[: len(effects) * self._block.has_haul_effect, :, None]
        return self._joined(np.square(self._schur.root).sum(axis=0)[None], used)[0]

    def logit_covariances(self) -> Floats:
        """Return the covariance of each cell's logits, as (cell, stage, stage)."""
        block, size_a, at_cells = self._block, self._size_a, self._at_cells
        stages, split = block.stages, block.split
        # A haul's whole part of the logits, t plus its effects, as a function of a and t.
        loading = np.dstack([-(self._sd**2) * self._gain_a, self._kept])
        spread = loading @ self._at_hauls
        of_haul = spread @ loading.swapaxes(1, 2) + self._sd**2 * self._kept
        with_a = spread[:, :, :size_a].reshape(-1, stages, stages, split)
        cross = np.einsum("cjkp,ckp->cjk", with_a[block.haul], at_cells)
        aa = self._at_hauls[0, :size_a, :size_a].reshape(stages, split, stages, split)
        first, length = np.unique(block.length, return_index=True, return_inverse=True)[1:]
        of_length = np.einsum("ljp,jpkq,lkq->ljk", at_cells[first], aa, at_cells[first])
        return of_length[length] + of_haul[block.haul] + cross + cross.swapaxes(1, 2)

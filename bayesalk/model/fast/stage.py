"""One stage of the continuation ratio: a logistic regression on length, place and haul."""

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.precision import Arrow
from bayesalk.model.forms import MAX_LOGIT, odds

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_WEIGHTS /= _WEIGHTS.sum()


class Stage:
    """Whether a fish of at least this age has just this age, by cell of haul and length.

    It is a `Block` of one stage. No design matrix is formed: weights are summed by haul and by
    length first, which shrinks every product from the number of fish to the number of hauls.
    """

    def __init__(
        self,
        length_basis: Floats,
        haul_basis: Floats,
        has_haul_effect: bool,
        cell_haul: Ints,
        cell_length: Ints,
        stops: Floats,
        at_risk: Floats,
    ) -> None:
        used = at_risk > 0
        self.stops, self.at_risk, self.length = stops[used], at_risk[used], cell_length[used]
        self.sampled, self.haul = np.unique(cell_haul[used], return_inverse=True)
        self.by_length, self.by_haul = length_basis, haul_basis[self.sampled]
        self.effects = len(haul_basis) if has_haul_effect else 0
        self.split = length_basis.shape[1]
        self.dense = self.split + haul_basis.shape[1]

    def logits(self, coefficients: Floats) -> Floats:
        """Return each cell's logit."""
        of_length, of_haul = self._parts(coefficients)
        return of_length[self.length] + of_haul[self.haul]

    def _parts(self, coefficients: Floats) -> tuple[Floats, Floats]:
        of_haul = self.by_haul @ coefficients[self.split : self.dense]
        if self.effects:
            of_haul += coefficients[self.dense :][self.sampled]
        return self.by_length @ coefficients[: self.split], of_haul

    def to_coefficients(self, by_cell: Floats) -> Floats:
        """Carry a gradient from the cells' logits to the coefficients."""
        by_length = np.bincount(self.length, by_cell, len(self.by_length))
        by_haul = np.bincount(self.haul, by_cell, len(self.by_haul))
        effects = np.zeros(self.effects)
        if self.effects:
            effects[self.sampled] = by_haul
        return np.concatenate([by_length @ self.by_length, by_haul @ self.by_haul, effects])

    def log_likelihood(
        self, coefficients: Floats, spread: Floats | None = None
    ) -> tuple[float, Floats]:
        """See `Block.log_likelihood`."""
        logit = np.minimum(self.logits(coefficients), MAX_LOGIT)
        if spread is None:
            total = 1 + np.exp(logit)
            passes, normaliser = 1 / total, np.log(total)
        else:
            total = 1 + np.exp(logit) * spread
            passes, normaliser = _WEIGHTS @ (1 / total), _WEIGHTS @ np.log(total)
        value = float(self.stops @ logit - self.at_risk @ normaliser)
        return value, self.to_coefficients(self.stops - self.at_risk * (1 - passes))

    def log_likelihoods(self, rows: Floats) -> Floats:
        """See `Block.log_likelihoods`. The odds are a product, which saves most exponentials."""
        of_length, of_haul = self._parts(rows.T)
        total = odds(of_length)[self.length]
        total *= odds(of_haul)[self.haul]
        total += 1
        return rows @ self.to_coefficients(self.stops) - self.at_risk @ np.log(total, out=total)

    def spread(self, precision: Arrow, scales: Floats) -> Floats:
        """See `Block.spread`: the factor on the odds at each Gauss-Hermite node."""
        return odds(np.outer(_NODES, np.sqrt(self._logit_variances(precision, scales))))

    def skew(self, coefficients: Floats, precision: Arrow, scales: Floats) -> Floats:
        """See `Block.skew`."""
        p = 1 / (1 + odds(-self.logits(coefficients)))
        third = self.at_risk * p * (1 - p) * (1 - 2 * p)
        return self.to_coefficients(third * self._logit_variances(precision, scales))

    def _haul_sd(self, scales: Floats) -> Floats:
        return scales[self.dense :][self.sampled] if self.effects else np.zeros(len(self.sampled))

    def precision(self, coefficients: Floats, scales: Floats) -> Arrow:
        """See `Block.precision`."""
        p = 1 / (1 + odds(-self.logits(coefficients)))
        split, dense, haul_sd = self.split, self.dense, self._haul_sd(scales)
        by_length, by_haul = self.by_length * scales[:split], self.by_haul * scales[split:dense]
        table = np.zeros((len(by_haul), len(by_length)))
        table[self.haul, self.length] = self.at_risk * p * (1 - p)
        haul_weight, length_in_haul = table.sum(axis=1)[:, None], table @ by_length
        # The share of a haul's information that its own effect does not absorb.
        kept = 1 / (1 + haul_sd[:, None] ** 2 * haul_weight)
        absorbed, rooted = (
            np.sqrt(kept) * haul_sd[:, None] * length_in_haul,
            by_haul * np.sqrt(kept * haul_weight),
        )
        schur = np.empty((dense, dense))
        schur[:split, :split] = by_length.T * table.sum(axis=0) @ by_length - absorbed.T @ absorbed
        schur[split:, :split] = by_haul.T @ (kept * length_in_haul)
        schur[:split, split:] = schur[split:, :split].T
        schur[split:, split:] = rooted.T @ rooted
        schur.flat[:: dense + 1] += 1
        if not self.effects:
            return Arrow(schur, np.zeros((0, dense)), self.sampled[:0], np.ones(0))
        gain = np.hstack([length_in_haul, haul_weight * by_haul]) * (kept * haul_sd[:, None])
        diagonal = np.ones(self.effects)
        diagonal[self.sampled] = 1 / kept[:, 0]
        return Arrow(schur, gain, self.sampled, diagonal)

    def _logit_variances(self, precision: Arrow, scales: Floats) -> Floats:
        """Return the variance of each cell's logit under a precision."""
        split, dense, haul_sd = self.split, self.dense, self._haul_sd(scales)
        of_haul, own = np.zeros((len(self.sampled), dense)), np.zeros(len(self.sampled))
        of_haul[:, split:] = self.by_haul * scales[split:dense]
        if self.effects:
            of_haul -= haul_sd[:, None] * precision.gain
            own = haul_sd**2 / precision.diagonal[self.sampled]
        root = precision.schur.root
        of_haul, length_root = of_haul @ root.T, root[:, :split] * scales[:split]
        length_variance = (self.by_length @ (length_root.T @ length_root) * self.by_length).sum(1)
        haul_variance = own + np.einsum("hk,hk->h", of_haul, of_haul)
        covariance = (of_haul @ length_root @ self.by_length.T)[self.haul, self.length]
        return length_variance[self.length] + haul_variance[self.haul] + 2 * covariance

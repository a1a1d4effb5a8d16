"""The derivatives by the logits of the likelihoods that tie the stages together.

Logits are (stage, ..., cell), and counts are (age, cell).
"""

from dataclasses import dataclass

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk.model.forms import Form, Multinomial, odds

_TINY = 1e-300


@dataclass(frozen=True)
class Categorical:
    """Counts of ages as read, under a continuation-ratio or multinomial key.

    With a matrix of `misreading` the true ages are missing data. The gradient is then that of the
    expected true counts, and the curvature follows Louis (1982).
    """

    form: Form
    counts: Floats
    misreading: Floats | None

    def _key(self, logits: Floats) -> tuple[Floats, Floats]:
        """Return the probabilities of the true ages, and of the ages as read."""
        true = np.array(self.form.key(list(odds(logits)), np.zeros(0)))
        read = true if self.misreading is None else np.tensordot(self.misreading.T, true, axes=1)
        return true, np.maximum(read, _TINY)

    def _true_counts(self, counts: Floats, true: Floats, read: Floats) -> Floats:
        if self.misreading is None:
            return counts
        return true * np.tensordot(self.misreading, counts / read, axes=1)

    def _expected(self, counts: Floats, true: Floats, logits: Floats) -> tuple[Floats, Floats]:
        """Return each stage's number of trials, and its chance of success."""
        if isinstance(self.form, Multinomial):
            return counts.sum(axis=0), true[:-1]
        return counts[::-1].cumsum(axis=0)[:0:-1], 1 / (1 + odds(-logits))

    def value(self, logits: Floats) -> float:
        """Return the log likelihood."""
        return float(np.vdot(self.counts, np.log(self._key(logits)[1])))

    def __call__(self, logits: Floats) -> tuple[float, Floats]:
        """Return the log likelihood and its gradient, as means over the logits' middle axis."""
        true, read = self._key(logits)
        counts = self._true_counts(self.counts[:, None], true, read)
        trials, chance = self._expected(counts, true, logits)
        value = (self.counts * np.log(read).mean(axis=1)).sum()
        return float(value), (counts[:-1] - trials * chance).mean(axis=1)

    def curvature(self, logits: Floats, exact: bool = True) -> Floats:
        """Return the negative Hessian as (stage, stage, cell).

        Unless `exact`, it is the one that known true ages would give, which is never indefinite.
        """
        true, read = self._key(logits)
        counts = self._true_counts(self.counts, true, read)
        trials, chance = self._expected(counts, true, logits)
        stages = len(logits)
        unit = np.eye(stages + 1, stages)[..., None]
        if isinstance(self.form, Multinomial):
            curvature, scores = trials * chance * (unit[:-1] - chance[:, None]), unit - chance
        else:
            curvature = trials * chance * (1 - chance) * unit[:-1]
            scores = unit - np.tri(stages + 1, stages)[..., None] * chance
        if self.misreading is None or not exact:
            return curvature
        mean_scores = np.tensordot(self.misreading.T, true[:, None] * scores, 1) / read[:, None]
        for weights, each in ((-counts, scores), (self.counts, mean_scores)):
            curvature += np.einsum("ajc,akc->jkc", weights[:, None] * each, each)
        return curvature

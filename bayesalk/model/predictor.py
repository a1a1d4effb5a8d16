"""From draws of the coefficients to probabilities of each age."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.model.forms import Form

_VALUES_PER_CHUNK = 2**15


@dataclass(frozen=True)
class Predictor:
    """The key at any pair of some lengths and some hauls.

    A logit is a part by length plus a part by haul, so its odds are a product. Holding the two
    factors, each as (stage, row, draw), saves an exponential per fish and draw. With a matrix of
    `misreading`, the key is that of the age as read.
    """

    form: Form
    lengths: Floats
    length_odds: Floats
    haul_odds: Floats
    misreading: Floats | None = None

    def probabilities(self, haul: Ints, length: Ints) -> Floats:
        """Return the key for pairs of positions, as (age, pair, draw)."""
        factors = zip(self.length_odds, self.haul_odds, strict=True)
        stage_odds = [of_length[length] * of_haul[haul] for of_length, of_haul in factors]
        key = np.array(self.form.key(stage_odds, self.lengths[length, None]))
        return key if self.misreading is None else np.tensordot(self.misreading.T, key, axes=1)

    def chunks(self, haul: Ints, length: Ints) -> Iterator[tuple[slice, Floats]]:
        """Yield `probabilities` for a few pairs at a time, which stay in the processor's cache."""
        step = max(_VALUES_PER_CHUNK // self.length_odds.shape[2], 1)
        for start in range(0, len(haul), step):
            pairs = slice(start, start + step)
            yield pairs, self.probabilities(haul[pairs], length[pairs])

    def mean(self, haul: Ints, length: Ints) -> Floats:
        """Return the mean key over the draws, as (pair, age)."""
        mean = np.empty((len(haul), self.form.ages.size))
        for pairs, key in self.chunks(haul, length):
            mean[pairs] = key.mean(axis=2).T
        return mean

    def at_age(self, at_length: Floats) -> Floats:
        """Turn numbers by (haul, length) into numbers by (draw, haul, age)."""
        _, hauls, size = self.haul_odds.shape
        numbers = np.zeros((size, hauls, self.form.ages.size))
        for haul, row in enumerate(at_length):
            length = np.flatnonzero(row)
            key = self.probabilities(np.full(len(length), haul), length)
            numbers[:, haul] = (row[length] @ key).T
        return numbers

"""Mean length, mean weight and maturity at age: ratios of two indices of the same replicates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Floats
from bayesalk.index import intervals
from bayesalk.index.intervals import ratio
from bayesalk.index.weights import HaulWeights


@dataclass(frozen=True)
class Mean:
    """A mean over the fish in the sea, by (area, age). It is NaN where none was caught.

    Attributes
    ----------
    errors : ndarray, shape (replicate, area, age)
        Each replicate less the estimate.
    freedom : ndarray
        Satterthwaite's degrees of freedom.
    """

    estimate: Floats
    errors: Floats
    freedom: Floats
    is_share: bool

    @classmethod
    def of(
        cls, design: HaulWeights, cpue: Floats, full: Floats, fixed_key: Floats, is_share: bool
    ) -> "Mean":
        """Divide the first half of some columns, a total at age, by the second, the numbers."""
        total, numbers = np.split(design.by_area(design.weight, cpue), 2, axis=-1)
        mean = ratio(total, numbers)
        mean = np.clip(mean, 0, 1) if is_share else mean

        def residual(both: Floats, mean: Floats = mean) -> Floats:
            first, second = np.split(both, 2, axis=-1)
            return first - mean * second

        # A replicate can lose all the fish of an age, and then their ratio has no meaning.
        errors = ratio(residual(full), np.maximum(np.split(full, 2, axis=-1)[1], numbers / 2))
        of_key = residual(full - fixed_key).var(axis=0) if len(full) else 0 * mean
        freedom = [
            intervals.satterthwaite(*design.variance_parts(residual(cpue, own)), of_key)[area]
            for area, own in enumerate(mean)
        ]
        return cls(np.where(numbers > 0, mean, np.nan), errors, np.array(freedom), is_share)

    def table(self, ages: list[str], area: int = 0) -> pd.DataFrame:
        """Return an area's means, with Student's t interval on the log or the logit scale."""
        mean, errors, freedom = self.estimate[area], self.errors[:, area], self.freedom[area]
        se = (errors.std(axis=0, ddof=1) if len(errors) else np.nan) + 0 * mean
        if self.is_share:
            quantile = special.stdtrit(np.clip(freedom, 1, 1e9), 1 - intervals.TAIL)
            reach = quantile * ratio(se, mean * (1 - mean)) + 0 * se
            lower, upper = special.expit(special.logit(mean) + np.array([-reach, reach]))
        else:
            lower, upper = intervals.log_t(mean, se, freedom)
        columns = {"estimate": mean, "se": se, "lower": lower, "upper": upper}
        return pd.DataFrame({"age": ages, **columns})

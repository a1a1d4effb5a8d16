"""The population model, for NumPy arrays with leading axes or for PyTensor variables."""

from typing import Any

import numpy as np


def survivors_of_catch(
    catch: Any, mortality: Any, last: Any, plus_odds: Any, shape: tuple[int, int], math: Any = np
) -> Any:
    """Run every cohort backward (Subbey et al. 2012, equation 4), which keeps it positive.

    The equation is ``N[y + 1, a + 1] = (N[y, a] - C[y, a]) exp(-M[y, a])``. The plus group takes in
    both the oldest true age and itself. `catch` is counted at the start of the year: a catch taken
    at the fraction ``t`` of the year is first multiplied by ``exp(t M)``.

    Parameters
    ----------
    catch, mortality : (..., year, age)
    last : (..., age - 1)
        ``N - C`` in the last year, at every true age.
    plus_odds : (..., year)
        ``N - C`` of the plus group over that of the oldest true age.
    shape : (int, int)
        The numbers of years and ages.

    Returns
    -------
    (..., year, age)
        ``N - C``.
    """
    years, ages = shape
    kept = math.exp(-mortality)
    per_oldest = kept[..., -2] + plus_odds * kept[..., -1]
    # The plus group follows N[y] = C[y] + growth[y] N[y + 1], which sums in closed form.
    log_growth = math.log(plus_odds / per_oldest)
    grown = math.exp(math.cumsum(log_growth, axis=-1))
    later = math.dot(catch[..., -1] * grown / math.exp(log_growth), np.tri(years, k=-1))
    final = last[..., -1:] * per_oldest[..., -1:] * grown[..., -1:]
    oldest = (later + final) / grown / per_oldest
    columns = [plus_odds * oldest, oldest]
    for age in reversed(range(ages - 2)):
        next_year = (columns[-1] + catch[..., age + 1])[..., 1:] / kept[..., :-1, age]
        columns.append(math.concatenate([next_year, last[..., age : age + 1]], axis=-1))
    return math.stack(columns[::-1], axis=-1)


def log_sigmoid_catchability(level: Any, slope: Any, offset: Any, age: Any, math: Any = np) -> Any:
    """Return the log of equation 7, with `age` centred and `level` the value at age 0 of that."""
    return level + math.log1p(math.exp(-offset)) - math.log1p(math.exp(-offset - slope * age))

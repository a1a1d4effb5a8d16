"""The multivariate allocation of Bethel (1989) and Chromy (1987), in whole hauls.

Each variance is a sum over the areas of convex functions of their hauls and otoliths. Between
whole numbers those functions are taken as straight, which makes the problem a linear programme.
Its solution is whole in all but a few areas, and branching on those finishes it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from bayesalk._utils.arrays import Floats

HAUL_STEP, OTOLITH_STEP = 0.01, 0.05
"""The pieces are one unit long, or this share of their start if that is more."""
REACH, MOST_BRANCHES = 4, 150
"""Whole numbers are sought within so many hauls of the programme's, by so many programmes."""
TIE_BREAK, TOLERANCE = 1e-4, 1e-6


class Solution(NamedTuple):
    """The number of each unit, and the cost or the worst variance that was minimised."""

    numbers: Floats
    value: float


@dataclass(frozen=True)
class Problem:
    """An allocation of units: first the hauls of each of `areas`, then any otoliths.

    Attributes
    ----------
    variance : callable
        Gives one unit's part of each variance at some numbers of it, as (number, variable).
    limits : ndarray, shape (variable,)
        The least cost keeps each variance within its limit. With a `budget`, the greatest ratio
        of a variance to its limit is minimised instead.
    cost, low, high : ndarray, shape (unit,)
    per_haul : ndarray, shape (2, species, area)
        The fewest and the most otoliths per haul. It has no species if no unit is an otolith.
    is_exact : bool
        Whether the whole budget must be spent.
    """

    variance: Callable[[int, Floats], Floats]
    limits: Floats
    cost: Floats
    low: Floats
    high: Floats
    per_haul: Floats
    budget: float | None = None
    is_exact: bool = False

    @property
    def areas(self) -> int:
        """The number of areas."""
        return int(self.per_haul.shape[-1])

    def _corners(self, unit: int) -> Floats:
        low, high = self.low[unit], self.high[unit]
        step = HAUL_STEP if unit < self.areas else OTOLITH_STEP
        points = np.geomspace(low, high, int(np.log(high / low) / np.log1p(step)) + 2)
        return np.unique(points.round())

    def fractional(self) -> Solution | None:
        """Return the optimum where hauls may be divided, or None if nothing is feasible."""
        corners = [self._corners(unit) for unit in range(len(self.cost))]
        parts = [self.variance(unit, own) / self.limits for unit, own in enumerate(corners)]
        # A column is the share of one piece that is taken. The last is the worst ratio.
        steps = linalg.block_diag(*map(np.diff, corners), np.zeros((0, 1)))
        gains = np.vstack([*(np.diff(own, axis=0) for own in parts), -np.ones(len(self.limits))]).T
        fewest, most = (self.per_haul[..., None] * np.eye(self.areas)).reshape(2, -1, self.areas)
        excess = np.block([[fewest, -np.eye(len(most))], [-most, np.eye(len(most))]])
        rows, bounds = [gains, excess @ steps], [-sum(own[0] for own in parts), -excess @ self.low]
        ranges, scale = np.tile([0.0, 1.0], (steps.shape[1], 1)), self.cost.max()
        objective = spent = self.cost @ steps / scale
        if self.budget is not None:
            left = (self.budget - self.cost @ self.low) / scale
            for sign in (1, -1)[: 1 + self.is_exact]:
                rows, bounds = [*rows, sign * spent], [*bounds, sign * left]
            # What the worst variance cannot use goes to the others.
            objective = np.append(gains[:, :-1].mean(axis=0), 1 / TIE_BREAK)
            ranges[-1, 1] = np.inf
        found = optimize.linprog(objective, np.vstack(rows), np.hstack(bounds), bounds=ranges)
        if not found.success:
            return None
        numbers = self.low + steps @ found.x
        if self.budget is None:
            return Solution(numbers, float(self.cost @ numbers))
        others = np.mean(gains[:, :-1] @ found.x[:-1] - bounds[0])
        return Solution(numbers, float(found.x[-1] + TIE_BREAK * others))

    def integer(self, start: Solution) -> Floats:
        """Return the best whole numbers near the `fractional` optimum, by branch and bound."""
        is_haul = np.arange(len(self.cost)) < self.areas
        reach = np.where(is_haul, REACH, start.numbers / 2)
        low, high = np.floor(start.numbers - reach), np.ceil(start.numbers + reach)
        waiting = [replace(self, low=np.maximum(low, self.low), high=np.minimum(high, self.high))]
        best, tried = Solution(start.numbers, np.inf), 0
        while waiting and (tried < MOST_BRANCHES or np.isinf(best.value)):
            branch, tried = waiting.pop(), tried + 1
            found = branch.fractional()
            if found is None or found.value >= best.value * (1 - TOLERANCE):
                continue
            off = np.abs(found.numbers - found.numbers.round()) * is_haul
            if off.max() < TOLERANCE:
                best = found
                continue
            at, number = np.arange(len(off)) == off.argmax(), found.numbers[off.argmax()]
            halves = [
                replace(branch, low=np.where(at, np.ceil(number), branch.low)),
                replace(branch, high=np.where(at, np.floor(number), branch.high)),
            ]
            waiting += halves if number % 1 < 0.5 else halves[::-1]
        # Otoliths are rounded the way that keeps the targets or the budget.
        if self.budget is None:
            return np.ceil(best.numbers - TOLERANCE)
        return np.floor(best.numbers + TOLERANCE)

"""The age groups of a key or an index."""

from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Ints
from bayesalk._utils.storage import storable
from bayesalk.errors import InputError, require_choice

OLDEST_AGE = 98
"""Databases use 99 for an otolith that could not be read."""

FISH_PER_END_GROUP = 10
"""An end group that is chosen from the sample holds at least this many fish, if it can."""


@storable("ages")
class Ages(NamedTuple):
    """Age groups in years, from the youngest to the plus group."""

    youngest: int
    plus: int

    @classmethod
    def of(cls, ages: tuple[int, int]) -> "Ages":
        """Check a user's ``(youngest, plus)``."""
        pair = tuple(ages) if isinstance(ages, tuple | list) else ()
        whole = len(pair) == 2 and all(isinstance(age, Integral) for age in pair)
        if not whole or not 0 <= pair[0] < pair[1] <= OLDEST_AGE:
            raise InputError(
                f"ages is {ages!r}. Give the youngest age and a greater plus group, "
                f"as whole numbers from 0 to {OLDEST_AGE}, such as (1, 6)."
            )
        return cls(int(pair[0]), int(pair[1]))

    @classmethod
    def supported_by(cls, read_ages: ArrayLike) -> "Ages":
        """Run from the youngest age read to the oldest plus group with enough fish."""
        ordered = np.sort(np.asarray(read_ages, dtype=int))
        youngest = int(ordered[0])
        plus = int(ordered[-min(FISH_PER_END_GROUP, (len(ordered) + 1) // 2)])
        return cls(youngest, max(plus, youngest + 1))

    @property
    def labels(self) -> list[str]:
        """The groups' names, such as ``["1", "2", "3+"]``."""
        return [*map(str, range(self.youngest, self.plus)), f"{self.plus}+"]

    @property
    def size(self) -> int:
        """The number of groups."""
        return self.plus - self.youngest + 1

    def group(self, read_ages: ArrayLike) -> Ints:
        """Return each age's position among the groups. Ages outside fold into the end groups."""
        return np.clip(np.asarray(read_ages, dtype=int), self.youngest, self.plus) - self.youngest

    def old(self, first: int | None) -> int:
        """Check the first age of an old group. By default that group is the plus group."""
        if first is None:
            return self.plus
        if not isinstance(first, Integral) or not self.youngest <= int(first) <= self.plus:
            raise InputError(
                f"The old group starts at {first!r}, but the ages are {self}. Give one of those."
            )
        return int(first)

    def __str__(self) -> str:
        return f"{self.youngest} to {self.plus}+"


def label_of(age: int | str, labels: list[str]) -> str:
    """Return the label of a user's age, in which 6 may stand for 6+."""
    label = f"{age}+" if f"{age}+" in labels and str(age) not in labels else str(age)
    require_choice("age", label, labels)
    return label

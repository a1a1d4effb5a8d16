"""A survey's aged fish, counted in cells of one haul and one length class."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, warn

POOLED_SHARE = 0.25


def fish_with_known_group(survey: Survey, ages: Ages) -> pd.DataFrame:
    """Return the aged fish, less any whose age is only a bound below the plus group."""
    fish = survey.fish
    unknown = fish["or_older"] & (fish["age"] < ages.plus)
    if unknown.any():
        bound = fish.loc[unknown, "age"].min()
        if unknown.all():
            raise InputError(f"{survey.title}: no age is exact. Set the plus group to {bound}.")
        warn(
            f"{survey.title}: {counted(int(unknown.sum()), 'fish')} left out, as the age is only "
            f"a lower bound, below the plus group {ages.plus}+. That makes the key too young: "
            f"set the plus group to {bound} to use them."
        )
    return fish[~unknown].reset_index(drop=True)


@dataclass(frozen=True)
class Otoliths:
    """Counts of aged fish. A bootstrap replicate is another array like `counts`.

    Attributes
    ----------
    names : ndarray of str, shape (cell,)
        The name of each cell's haul.
    haul : ndarray, shape (cell,)
        The position in the survey's hauls, or -1 for a haul that is not part of the index.
    stratum, length : ndarray, shape (cell,)
        Positions in the design's strata and in the survey's lengths. A cell in no stratum has -1.
    counts : ndarray, shape (cell, age)
    """

    names: np.ndarray
    haul: Ints
    stratum: Ints
    length: Ints
    counts: Floats

    @cached_property
    def is_pooled(self) -> Bools:
        """Whether a cell belongs to no real haul, but to much of an area's sample under one name.

        Old surveys report their otoliths so. One weight for them all would cancel in the key.
        """
        fish = pd.Series(self.counts.sum(axis=1))
        of_name, of_area = (
            fish.groupby(by).transform("sum") for by in ([self.stratum, self.names], self.stratum)
        )
        return (self.haul < 0) & (of_name > POOLED_SHARE * of_area).to_numpy()

    @classmethod
    def of(cls, survey: Survey, ages: Ages) -> "Otoliths":
        """Count a survey's aged fish."""
        fish = fish_with_known_group(survey, ages)
        by_cell = fish.groupby(["haul", "stratum", "length"], dropna=False)
        cells = by_cell.size().reset_index()
        counts = np.zeros((len(cells), ages.size))
        np.add.at(counts, (by_cell.ngroup().to_numpy(), ages.group(fish["age"])), 1)
        return cls(
            cells["haul"].to_numpy(object),
            survey.hauls.index.get_indexer(cells["haul"]),
            pd.Index(survey.design.km2).get_indexer(cells["stratum"]),
            np.searchsorted(survey.lengths, cells["length"].to_numpy()),
            counts,
        )

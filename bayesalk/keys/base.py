"""What the index asks of a key, whatever its kind."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk._utils.notes import Note
from bayesalk.biology.sex import SexedCatch
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError
from bayesalk.keys.otoliths import Otoliths

FLATTERS_CONSISTENCY = Note(
    "The key has a cohort effect, which carries a year class from age to age. That flatters the "
    "cohort consistency of the index, which is then no independent check.",
    "cohort key",
)
"""The note of a key that has one. Whatever shows cohort consistency repeats it."""


class SurveyKey(ABC):
    """A key that has been laid over one survey's catch.

    Attributes
    ----------
    name : str
    model : str
        The model of a key that has one, in words.
    by_haul : bool
        Whether the key depends on which haul an otolith came from.
    is_slow : bool
        Whether rebuilding it is worth sharing among processes.
    draws : ndarray, shape (draw, haul, age), or None
        Catch per unit effort at age under each posterior draw, for a key that has a posterior.
    shared_fit : str or None
        For a key that several surveys share, a digest of its fit. The `draws` of surveys with the
        same digest line up.
    haul, length, numbers : ndarray, shape (pair,)
        The pairs of haul and length with any catch, and that catch per unit of effort.
    sexed : SexedCatch or None
        For a key that reads sex, which has each pair once for each sex.
    notes : list of str
    failed_checks : list of str
        A sentence for each check that the key's fit has failed.
    """

    name: str
    by_haul: bool
    model = ""
    is_slow = False
    draws: Floats | None = None
    sexed: SexedCatch | None = None
    shared_fit: str | None = None

    def __init__(self, survey: Survey, ages: Ages) -> None:
        self.survey, self.ages = survey, ages
        self.notes: list[str] = []
        self.failed_checks: list[str] = []
        self.haul, self.length = np.nonzero(survey.cpue)
        self.numbers = survey.cpue[self.haul, self.length]

    @property
    @abstractmethod
    def otoliths(self) -> Otoliths:
        """The aged fish that the key is built from."""

    @property
    def ages_read(self) -> pd.Series:
        """The age of each of those fish, before it is folded into a group."""
        return self.survey.fish["age"]

    @abstractmethod
    def rebuilt(self, counts: Floats) -> Floats:
        """Build the key from otolith counts (cell, age, replicate), as (pair, age, replicate)."""

    @abstractmethod
    def borrowed(self) -> Floats:
        """Return the part of the key, as (pair, age), that rests on other lengths or places."""

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> "SurveyKey":
        """Stand in for the `Key` that it came from, so that it is laid over its survey once."""
        if survey is not self.survey or ages not in (None, self.ages):
            raise InputError(
                f"This key has been laid over {self.survey.title}. Give the key itself."
            )
        return self

    def for_rebuilding(self) -> "SurveyKey":
        """Return the key without its posterior draws, which are too large to send to workers."""
        return self

    @cached_property
    def offset(self) -> Floats:
        """What to add to `rebuilt_cpue` so that the survey's own otoliths give `cpue`.

        It is 0 but for a model, which is refitted to its mode while its index is a mean.
        """
        return self.cpue - self.rebuilt_cpue(self.as_sampled)[0]

    def split_by_sex(self) -> SexedCatch:
        """List each pair once for each sex, as a key that reads sex must before it is used."""
        self.sexed = sexed = SexedCatch.of(self.survey)
        self.haul, self.length = self.haul[sexed.pair], self.length[sexed.pair]
        self.numbers = sexed.numbers
        self.notes.append("The key is by sex. Unsexed catch is divided by the sex ratio at length.")
        self.notes += sexed.fit.definition.notes if sexed.fit else []
        failed = sexed.fit.check().failed if sexed.fit else ()
        self.failed_checks += [f"The model of sex: {each.message}" for each in failed]
        return sexed

    def _at_age(self, key: Floats) -> Floats:
        return sum_by(self.haul, key, len(self.survey.cpue), self.numbers)

    @cached_property
    def mean_key(self) -> Floats:
        """The key that gives `cpue`, as (pair, age)."""
        return self.rebuilt(self.as_sampled)[..., 0]

    def posterior_key(self) -> Iterator[tuple[slice, Floats]]:
        """Yield the key of each of `draws` for a few pairs at a time, as (age, pair, draw)."""
        yield from ()

    def valued_draws(self, values: Floats) -> Floats | None:
        """Return `draws` for fish that count by `values` (pair, value, age), value after value."""
        if self.draws is None:
            return None
        totals = np.zeros((self.ages.size, len(self.cpue), values.shape[1], len(self.draws)))
        amounts = (values * self.numbers[:, None, None]).T
        for pairs, key in self.posterior_key():
            hauls, position = np.unique(self.haul[pairs], return_inverse=True)
            of_haul = (position == np.arange(len(hauls))[:, None])[:, None]
            totals[:, hauls] += (of_haul * amounts[:, None, :, pairs]) @ key[:, None]
        return totals.transpose(3, 1, 2, 0).reshape(*self.draws.shape[:2], -1)

    @property
    def as_sampled(self) -> Floats:
        """The survey's own otolith counts, as one replicate."""
        return self.otoliths.counts[..., None]

    @cached_property
    def cpue(self) -> Floats:
        """Catch per unit effort by (haul, age) (Jourdain et al. 2020, equation 2)."""
        draws = self.rebuilt_cpue(self.as_sampled) if self.draws is None else self.draws
        self.require_finite(draws)
        return draws.mean(axis=0)

    def require_finite(self, catch_at_age: Floats) -> None:
        """Refuse a result of this key that holds NaN or infinity."""
        if np.isfinite(catch_at_age).all():
            return
        survey = self.survey
        if len(hauls := survey.hauls.index[~np.isfinite(survey.cpue).all(axis=1)]):
            raise InputError(
                f"{survey.title}: the catch per unit effort of haul {hauls[0]} is not a finite "
                "number. Correct that haul's catch and effort."
            )
        raise InputError(
            f"{survey.title}: the {self.name} key gives catches at age that are not finite "
            "numbers, as a fit does that failed or was interrupted. Make the key again."
        )

    def rebuilt_cpue(self, counts: Floats) -> Floats:
        """Return catch per unit effort by (replicate, haul, age), with the key rebuilt."""
        return self._at_age(self.rebuilt(counts)).transpose(2, 0, 1)

    @cached_property
    def borrowed_cpue(self) -> Floats:
        """The part of `cpue` that rests on borrowed ages."""
        return self._at_age(self.borrowed())


@runtime_checkable
class Key(Protocol):
    """Anything that can be laid over a survey: `AreaKey`, `HaulKey` or a model's fit."""

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> SurveyKey:
        """Lay the key over a survey's catch."""


def haul_strata(survey: Survey) -> np.ndarray:
    """Return each haul's position among the design's strata."""
    return np.asarray(pd.Index(survey.design.km2).get_indexer(survey.hauls["stratum"]))

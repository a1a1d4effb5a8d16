"""Catch at age in which each fish counts by a value, such as its weight or its chance to be male.

For haul h and age a, it is the sum over lengths l of catch(h, l) key(a | h, l) value(h, l, a).
"""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk.biology.fits import Biology
from bayesalk.biology.sex import DRAWS, SEXES, catch_cells
from bayesalk.index.intervals import ratio
from bayesalk.keys.base import SurveyKey
from bayesalk.keys.otoliths import Otoliths

Value = tuple[tuple[str, ...], str | None]
"""The factors of a fish's value, among length, weight and maturity, and the sex that counts."""


class ValuedKey(SurveyKey):
    """A key whose columns are the ages under one value after another.

    Attributes
    ----------
    values : ndarray, shape (cell, value, age)
        The posterior mean of each value.
    errors : ndarray, shape (draw, haul, column)
        What each draw of the models of weight, maturity and sex adds to `cpue`.
    """

    def __init__(self, key: SurveyKey, values: Floats, errors: Floats) -> None:
        super().__init__(key.survey, key.ages)
        self._key, self.values = key, values
        self.errors = errors.reshape(*errors.shape[:2], -1)
        self.name, self.by_haul, self.is_slow = key.name, key.by_haul, key.is_slow
        self.haul, self.length, self.numbers = key.haul, key.length, key.numbers
        self.draws = key.valued_draws(values)

    @classmethod
    def of(cls, key: SurveyKey, biology: Biology, values: Sequence[Value]) -> "ValuedKey":
        """Lay some values over a key."""
        return cls(key, *_evaluated(key, biology, values))

    @classmethod
    def for_mean(
        cls, key: SurveyKey, biology: Biology, name: str, sexes: Sequence[str | None]
    ) -> "ValuedKey":
        """Give each sex the total of a length, weight or maturity, and then its numbers."""
        return cls.of(key, biology, [(own, sex) for sex in sexes for own in [(name,), ()]])

    @classmethod
    def by_sex(cls, key: SurveyKey, biology: Biology, factors: tuple[str, ...]) -> "ValuedKey":
        """Divide each haul's total at age between the sexes, in proportion to their own values."""
        values, errors = _evaluated(key, biology, [(factors, sex) for sex in (None, *SEXES)])
        cpue = sum_by(key.haul, values * key.mean_key[:, None], len(key.cpue), key.numbers)
        scale = ratio(cpue[:, :1], cpue[:, 1:].sum(axis=1, keepdims=True), 1)
        return cls(key, values[:, 1:] * scale[key.haul], errors[:, :, 1:] * scale)

    @property
    def otoliths(self) -> Otoliths:
        """See `SurveyKey.otoliths`."""
        return self._key.otoliths

    def rebuilt(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt`."""
        valued = self._key.rebuilt(counts)[:, None] * self.values[..., None]
        return valued.reshape(len(valued), self.values.shape[1] * self.ages.size, counts.shape[2])

    def borrowed(self) -> Floats:
        """See `SurveyKey.borrowed`."""
        return np.hstack(list(self._key.borrowed() * self.values.swapaxes(0, 1)))

    def for_rebuilding(self) -> "ValuedKey":
        """See `SurveyKey.for_rebuilding`."""
        _ = self.cpue, self.offset
        light = copy(self)
        vars(light).update(_key=self._key.for_rebuilding(), draws=None, errors=None)
        return light

    def error_draws(self, size: int) -> Floats:
        """Return `size` of the `errors`, evenly spaced or else repeated."""
        return self.errors[np.arange(size) * max(DRAWS, size) // max(size, 1) % DRAWS]

    @cached_property
    def one_fish(self) -> Floats:
        """What a fish of each age counts for. An age that was not caught takes its neighbours'."""
        totals = self.cpue.sum(axis=0).reshape(-1, self.ages.size).sum(axis=0)
        mean = pd.Series(ratio(totals, self._key.cpue.sum(axis=0), np.nan))
        return mean.interpolate().bfill().fillna(1).to_numpy()

    @cached_property
    def at_length(self) -> Floats:
        """The catch of all ages together, as (value, haul, length)."""
        total = np.zeros((*self.survey.cpue.shape, self.values.shape[1]))
        of_cell = np.einsum("c,ca,cva->cv", self.numbers, self._key.mean_key, self.values)
        np.add.at(total, (self.haul, self.length), of_cell)
        return total.transpose(2, 0, 1)


def _evaluated(key: SurveyKey, biology: Biology, wanted: Sequence[Value]) -> tuple[Floats, Floats]:
    """Return the mean values by (cell, value, age), and the errors by (draw, haul, value, age)."""
    rows, hauls = catch_cells(key.survey, key.haul, key.length), len(key.cpue)
    values = np.zeros((len(rows), len(wanted), key.ages.size))
    errors = np.zeros((DRAWS, hauls, *values.shape[1:]))
    for v, value in enumerate(wanted):
        for age, own in enumerate(_draws(key, biology, rows, *value)):
            draws = own if key.sexed is None else own * key.sexed.relative
            values[:, v, age] = mean = draws.mean(axis=1)
            numbers = key.numbers * key.mean_key[:, age]
            drawn, usual = (sum_by(key.haul, each, hauls, numbers) for each in (draws, mean))
            errors[:, :, v, age] = drawn.T - usual
    return values, errors


def _draws(
    key: SurveyKey, biology: Biology, rows: pd.DataFrame, factors: tuple[str, ...], sex: str | None
) -> Iterator[Floats]:
    """Yield a value as (cell, draw), for one age after another."""
    if sex is None and any(map(biology.needs_sex, factors)):
        parts = [_draws(key, biology, rows, f, own) for f in (factors, ()) for own in SEXES]
        return ((f + m) / (females + males) for f, m, females, males in zip(*parts, strict=True))
    parts = [biology.at_each_age(name, rows, sex) for name in factors]
    if sex or not parts:
        parts.append(_of_sex(key, biology, rows, sex))
    return (reduce(np.multiply, each) for each in zip(*parts, strict=True))


def _of_sex(
    key: SurveyKey, biology: Biology, rows: pd.DataFrame, sex: str | None
) -> Iterator[Floats]:
    """Yield the factor that turns a cell's fish of each age into those of one sex.

    Where the key does not read sex, Bayes's rule makes it a key by sex:
    P(age | length, sex) = P(age | length) P(sex | length, age) / P(sex | length).
    """
    if sex is None or key.sexed is not None:
        counts = np.ones(len(rows)) if sex is None or key.sexed is None else key.sexed.sex == sex
        yield from [counts[:, None].astype(float)] * key.ages.size
        return
    chances = [p if sex == "F" else 1 - p for p in biology.at_each_age("sex", rows, None)]
    at_length = np.asarray(sum(key.mean_key[:, [age]] * p for age, p in enumerate(chances)))
    known, unsexed = (key.survey.cpue_by_sex[s][key.haul, key.length] for s in (sex, "U"))
    raised = (unsexed[:, None] + ratio(known[:, None], at_length)) / key.numbers[:, None]
    yield from (chance * raised for chance in chances)

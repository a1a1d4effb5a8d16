"""The terms by which the surveys of a shared key differ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.survey import period
from bayesalk.errors import counted
from bayesalk.keys.model.definition import log_length
from bayesalk.keys.model.sample import AgeSample
from bayesalk.lgm import Grouped, Term
from bayesalk.lgm.priors import Prior
from bayesalk.lgm.regression import count_draws
from bayesalk.lgm.terms.base import distinct
from bayesalk.lgm.terms.grouped import mirrored_normals

USUAL_SPREAD = 0.15
"""A usual sd of log length within an age."""


class BySurvey(Grouped):
    """An independent copy of a term for each year, or for each year and quarter."""

    def __init__(self, term: Term, surveys: pd.DataFrame) -> None:
        self._by_quarter = "quarter" in surveys
        super().__init__(term, "year", self.row_levels(surveys)[0].tolist())
        if self._by_quarter:
            self.group, self.columns = "survey", (*self.columns, "quarter")
        self.description = f"{term.description}, for each of {counted(len(surveys), 'survey')}"

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """See `Grouped.row_levels`."""
        if not self._by_quarter:
            return rows["year"].to_numpy(object)[None]
        return np.array([[*map(period, rows["year"], rows["quarter"])]], object)


class ByCohort(Grouped):
    """An independent copy of a term for each year class, which is the same at all its ages."""

    def __init__(self, term: Term, years: Ints, stage_ages: Ints) -> None:
        super().__init__(term, "year", np.subtract.outer(years, stage_ages).ravel().tolist())
        self._ages, self.shared, self.group = stage_ages, True, "year_class"
        self.description = f"{term.description}, for each of {len(self.levels)} year classes"

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """See `Grouped.row_levels`."""
        return (rows["year"].to_numpy(int) - self._ages[:, None]).astype(object)


class ByQuarter(Grouped):
    """A length curve for each quarter, each with the centre and the knots of its own fish."""

    def __init__(self, terms: Mapping[int, Term]) -> None:
        super().__init__(next(iter(terms.values())), "quarter", list(terms))
        self._terms = terms

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        quarter = rows[["quarter"]].to_numpy()
        return np.sum([term.design(rows) * (quarter == q) for q, term in self._terms.items()], 0)


class SlopeChange(Term):
    """A slope whose basis is that of the shared slope, which may differ by quarter."""

    def __init__(self, name: str, slope: Term, sd: Prior) -> None:
        self.name, self._slope, self.columns = name, slope, slope.columns
        self.priors, self.description = {f"{name}_sd": sd}, "change of the slope"

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return self._slope.basis(rows)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper[f"{self.name}_sd"]


class SlopeField(Term):
    """A change of the shared slope that varies in space as a `field` does."""

    def __init__(self, field: Term, slope: Term) -> None:
        self._field, self._slope, self.columns = field, slope, (*field.columns, *slope.columns)
        for member in ("name", "labels", "dimension", "priors"):
            setattr(self, member, getattr(field, member))
        self.description = f"change of the slope, as a {field.description}"

    @property
    def original(self) -> Term:
        """See `Term.original`."""
        return self._field

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        places, position = distinct(rows, self._field.columns)
        return self._field.design(places)[:, position] * self._slope.design(rows)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self._field.scale(hyper)


class Growth(Term):
    """A change in the log length of fish of all ages alike.

    It moves each stage's curve along the lengths, so the logit gains the change times the curve's
    steepness. That is fixed beforehand from the `sample`, which keeps the logit linear. Its sd is
    such that it moves the logits as far as a survey's shifts of single ages do. A few years could
    hardly tell two sds apart.
    """

    name, columns, shared, readable = "year_growth", ("quarter",), True, True
    description = "change in the log length of all ages"

    def __init__(self, sample: AgeSample, sd: Prior) -> None:
        self.priors = {"year_sd": sd}
        fish = sample.fish[["year", "quarter"]].assign(
            x=log_length(sample.fish["length"]), age=sample.fish_age
        )
        self._steepness = {
            q: _steepness(own, sample.ages.size) for q, own in fish.groupby("quarter")
        }
        self._usual = max(float(np.sqrt(np.mean(np.square([*self._steepness.values()])))), 1)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return np.stack([self._steepness[q] for q in rows["quarter"]], axis=1)[..., None]

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper["year_sd"] / self._usual


def _steepness(fish: pd.DataFrame, ages: int) -> Floats:
    """Return the slope of the linear discriminant between each age and the next, within years.

    That is the gap between their mean log lengths, over the variance within an age. It is 0 for
    two ages that no year has both of.
    """
    groups = fish.groupby(["year", "age"])["x"]
    count, mean, variance = (
        each.unstack().reindex(columns=range(ages)).fillna(0).to_numpy()
        for each in (groups.size(), groups.mean(), groups.var())
    )
    freedom = np.maximum(count - 1, 0)
    # One more degree of freedom at a usual spread steadies the variance of an age with few fish.
    within = ((freedom * variance).sum(axis=0) + USUAL_SPREAD**2) / (freedom.sum(axis=0) + 1)
    weight = count[:, 1:] * count[:, :-1] / np.maximum(count[:, 1:] + count[:, :-1], 1)
    gap = (weight * np.diff(mean)).sum(axis=0) / np.maximum(weight.sum(axis=0), 0.5)
    return np.asarray(np.maximum(gap, 0) / ((within[1:] + within[:-1]) / 2))


class CohortEffect(Term):
    """The log strength of each year class.

    A stage sets an age against older fish, which at the lengths that matter are mostly one year
    older. So its logit gains the strength of its own year class, and loses that of the one before.
    """

    name, columns, dimension, shared, readable = "cohort_effect", ("year",), "cohort", True, True

    def __init__(self, years: Ints, stage_ages: Ints, sd: Prior) -> None:
        self._ages, self.priors = stage_ages, {"cohort_sd": sd}
        self.labels = self._cohorts(years)
        self.description = (
            f"log strength of the year class, less that of the one before, for "
            f"{self.labels[0]} to {self.labels[-1]}"
        )

    def _cohorts(self, years: Ints) -> list[int]:
        born = years[:, None] - self._ages
        return np.union1d(born, born - 1).tolist()

    def _contrasts(self, rows: pd.DataFrame, cohorts: Sequence[int]) -> Floats:
        born = (rows["year"].to_numpy(int) - self._ages[:, None])[..., None]
        return (born == cohorts).astype(float) - (born - 1 == cohorts)

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return self._contrasts(rows, self.labels)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return hyper["cohort_sd"]

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`. A year class that was not fitted is drawn from the prior."""
        effect = super().effect(draws, rows)
        for cohort in sorted(set(self._cohorts(rows["year"].to_numpy(int))) - set(self.labels)):
            normals = mirrored_normals(f"{self.name} {cohort}", (count_draws(draws),))
            effect += self._contrasts(rows, [cohort]) * normals * self.scale(draws)
        return effect


class TooYoung(Term):
    """Rules out the ages that a quarter does not have, such as age 0 before the spawning."""

    name, columns, shared, mean = "too_young", ("quarter",), True, -150.0

    def __init__(self, youngest: Mapping[int, int], stage_ages: Sequence[int]) -> None:
        self._youngest, self._ages = youngest, np.array(stage_ages)
        self.description = ", ".join(f"Q{q} starts at age {age}" for q, age in youngest.items())

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        first = rows["quarter"].map(self._youngest).to_numpy(int)
        return (self._ages[:, None] < first)[..., None].astype(float)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return np.float64(0.01)

"""What each area adds to the relative variance of an index, at any number of hauls and otoliths."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from bayesalk._utils.arrays import Floats, sum_by
from bayesalk.effort.hauls import share_of_variance
from bayesalk.index.intervals import ratio
from bayesalk.index.weights import HaulWeights
from bayesalk.series.catch_at_age import AgedCatch

ENOUGH_YEARS = 3
"""With so many pilots, the greatest variance can be set aside."""


@dataclass(frozen=True)
class Variances:
    """The parts of one species' variance, over its index squared. What is unknown is NaN.

    Attributes
    ----------
    within, between, key : ndarray, shape (area, age)
        The variance within and between the rectangles if an area had one haul, and that of the key
        if it had one otolith.
    rectangles, hauls, otoliths, fish : ndarray, shape (area,)
        The numbers that were fished, aged and caught.
    """

    within: Floats
    between: Floats
    key: Floats
    rectangles: Floats
    hauls: Floats
    otoliths: Floats
    fish: Floats

    @classmethod
    def of(cls, catch: AgedCatch, areas: list[str]) -> "Variances":
        """Estimate them from one survey."""
        survey, cpue = catch.survey, catch.cpue
        design = HaulWeights.of(survey)
        size, area = len(design.strata), design.stratum_of_substratum
        rectangles, group = np.bincount(area)[:, None], design.collapsed
        # A lone haul takes the variance of its collapsed group, or is measured from zero.
        count = np.bincount(group)[:, None]
        centre = sum_by(group, cpue, len(count)) * (count > 1) / count
        squares = sum_by(group, np.square(cpue - centre[group]), len(count))
        of_haul = (squares / np.maximum(count - 1, 1))[group] * np.square(design.weight)[:, None]
        visits = np.bincount(design.substratum)[design.substratum, None]
        within = rectangles * sum_by(design.stratum, of_haul * visits, size)
        # The spread of the rectangles' means holds the variance within them, too.
        totals = sum_by(design.substratum, cpue, len(area), design.weight)
        weight = np.bincount(design.substratum, design.weight)[:, None]
        means = ratio(sum_by(area, totals, size), sum_by(area, weight, size))
        spread = sum_by(area, np.square(totals - weight * means[area]), size)
        between = spread * rectangles / np.maximum(rectangles - 1, 1)
        between = rectangles * (between - sum_by(design.stratum, of_haul, size)) * (rectangles > 1)

        read = survey.fish["stratum"].value_counts().reindex(design.strata, fill_value=0)
        otoliths = read.to_numpy(float)[:, None]
        errors = (np.eye(size)[:, design.stratum] * design.weight) @ catch.errors
        # Areas may share otoliths, so those that have any share the variance of the whole key.
        own = errors.var(axis=0) * (otoliths > 0)
        key = otoliths * ratio(own, own.sum(axis=0)) * errors.sum(axis=1).var(axis=0, ddof=1)
        caught = np.bincount(design.stratum, survey.cpue.sum(axis=1) * survey.hauls["effort"])
        squared = np.square(design.weight @ cpue)
        values = [
            *(ratio(each, squared, np.nan) for each in (within, between, key)),
            rectangles[:, 0],
            np.bincount(design.stratum),
            otoliths[:, 0],
            np.maximum(caught, otoliths[:, 0]),
        ]
        at = [design.strata.index(name) if name in design.strata else size for name in areas]
        return cls(*(np.concatenate([own, own[:1] * np.nan]).astype(float)[at] for own in values))

    @classmethod
    def pooled(cls, years: Sequence["Variances"], is_robust: bool) -> "Variances":
        """Average the years in which an area was fished and an age was caught.

        If that `is_robust`, the greatest year of each area and age counts as the next greatest.
        Setting one aside in every area would leave too little, so the parts are then scaled to
        the mean of the years' whole variances, of which only the greatest is lowered.
        """
        stacks = [np.array([getattr(year, own.name) for year in years]) for own in fields(cls)]
        stacks[1] = stacks[0] + stacks[1]
        within, both, key = (_mean(own, is_robust) for own in stacks[:3])
        rectangles, *counts = (_mean(own) for own in stacks[3:])
        mean = cls(within, np.maximum(both - within, 0), key, rectangles.round().clip(1), *counts)
        if not is_robust:
            return mean
        by_year = [replace(year, rectangles=mean.rectangles).by_area(*counts[:2]) for year in years]
        parts = mean.by_area(*counts[:2])
        is_known = ~np.isnan(by_year)
        whole = np.where(is_known, by_year, parts).sum(axis=1)
        level = _mean(np.where(is_known.any(axis=1), whole, np.nan), is_robust)
        scale = ratio(level, parts.sum(axis=0)).clip(1)
        return replace(mean, within=within * scale, between=mean.between * scale, key=key * scale)

    def of_hauls(self, area: int, hauls: Floats) -> Floats:
        """Return an area's variance by (number, age), with hauls spread over its rectangles."""
        count = self.rectangles[area]
        within = np.maximum(share_of_variance(hauls / count) / count, 1 / hauls)
        unvisited = np.maximum(1 / hauls - 1 / count, 0)
        return np.outer(within, self.within[area]) + np.outer(unvisited, self.between[area])

    def of_key(self, area: int, otoliths: Floats) -> Floats:
        """Return an area's part of the key's variance by (number, age)."""
        return np.outer(ratio(np.ones(1), otoliths), self.key[area])

    def by_area(self, hauls: Floats, otoliths: Floats) -> Floats:
        """Return the variance of a plan by (area, age)."""
        plan = enumerate(zip(hauls.clip(1)[:, None], otoliths[:, None], strict=True))
        return np.vstack([self.of_hauls(k, n) + self.of_key(k, m) for k, (n, m) in plan])


def _mean(by_year: Floats, is_robust: bool = False) -> Floats:
    """Average over what is known, or give 0. A robust mean is once Winsorised."""
    known = (~np.isnan(by_year)).sum(axis=0)
    if is_robust and len(by_year) >= ENOUGH_YEARS:
        second = np.sort(np.nan_to_num(by_year, nan=-np.inf), axis=0)[-2]
        by_year = np.where(known >= ENOUGH_YEARS, np.minimum(by_year, second), by_year)
    return ratio(np.nansum(by_year, axis=0), known)

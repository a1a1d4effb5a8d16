"""The weight of each haul in the index, and the strata within which hauls are resampled."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bayesalk._utils.arrays import Bools, Floats, Ints, sum_by
from bayesalk.data.survey import Survey
from bayesalk.data.weights import design_weights
from bayesalk.spatial.geography import distances_km


@dataclass(frozen=True)
class HaulWeights:
    """The design's means as weights on hauls (Jourdain et al. 2020, equations 3 to 5).

    Attributes
    ----------
    weight : ndarray, shape (haul,)
        The weight in the index of all areas.
    stratum, substratum : ndarray, shape (haul,)
        Positions among `strata`, and among the fished substrata.
    strata : list of str
        The strata with hauls.
    share : ndarray, shape (stratum,)
        Each one's share in the index. It is 0 if all its fished substrata have weight 0.
    fished : float
        The share of the design's area that those strata make up.
    position : ndarray, shape (haul, 2)
        Latitude and longitude in degrees.
    km2 : float
        The area over which the index is a mean.
    """

    weight: Floats
    stratum: Ints
    substratum: Ints
    strata: list[str]
    share: Floats
    fished: float
    position: Floats
    km2: float = np.nan

    @classmethod
    def of(
        cls, survey: Survey, among: Bools | None = None, hauls: pd.DataFrame | None = None
    ) -> "HaulWeights":
        """Weight a survey's hauls by its design, or those marked in `among`, or other `hauls`."""
        hauls = survey.hauls if hauls is None else hauls
        hauls = hauls if among is None else hauls[among]
        return cls(**design_weights(survey, hauls), position=hauls[["lat", "lon"]].to_numpy())

    def within(self, inside: Bools) -> "HaulWeights":
        """Return the weights of a mean over some hauls alone, such as those of a region."""
        weight = self.weight * inside / self.weight[inside].sum()
        return replace(
            self,
            weight=weight,
            substratum=np.unique(2 * self.substratum + inside, return_inverse=True)[1],
            share=np.bincount(self.stratum, weight).astype(float),
            km2=self.km2 * float(self.weight[inside].sum() / self.weight.sum()),
        )

    @property
    def areas(self) -> list[str]:
        """``"all"``, and then each stratum that has an index."""
        return [
            "all",
            *(name for name, share in zip(self.strata, self.share, strict=True) if share),
        ]

    @cached_property
    def membership(self) -> Floats:
        """The factors, as (area, haul), that turn weights in the total into weights by area."""
        has_index = np.flatnonzero(self.share)
        within = (self.stratum == has_index[:, None]) / self.share[has_index, None]
        return np.vstack([np.ones(len(self.weight)), within])

    def by_area(self, weight: Floats, cpue: Floats) -> Floats:
        """Contract weights (..., haul) and catch (..., haul, age) to indices (..., area, age)."""
        return self.membership @ (weight[..., None] * cpue)

    @property
    def stratum_of_substratum(self) -> Ints:
        """Each fished substratum's position among `strata`."""
        return self.stratum[np.unique(self.substratum, return_index=True)[1]]

    @property
    def lone(self) -> Ints:
        """The hauls that have weight and are alone in their substratum."""
        is_lone = np.bincount(self.substratum)[self.substratum] == 1
        return np.flatnonzero(is_lone & (self.weight > 0))

    def nearest(self, hauls: Ints) -> Ints:
        """Return the nearest other haul with weight, in the same stratum if there is one."""
        km = np.nan_to_num(distances_km(self.position[hauls], self.position), nan=1e5)
        km += 1e6 * (self.stratum[hauls, None] != self.stratum)
        km[:, self.weight == 0] = np.inf
        km[np.arange(len(hauls)), hauls] = np.inf
        return np.asarray(km.argmin(axis=1))

    @cached_property
    def collapsed(self) -> Ints:
        """Number the substrata, with a lone haul's joined to that of its nearest haul.

        This is for the variance only, and errs on the high side (Cochran 1977, section 5A.12).
        A haul that is alone in its whole stratum stays alone, to keep the strata apart.
        """
        lone, size = self.lone, self.substratum.max() + 1
        nearest = self.nearest(lone)
        joins = self.stratum[nearest] == self.stratum[lone]
        pairs = self.substratum[lone[joins]], self.substratum[nearest[joins]]
        links = sparse.coo_array((np.ones(joins.sum()), pairs), shape=(size, size))
        return np.asarray(connected_components(links, directed=False)[1][self.substratum])

    @property
    def group_membership(self) -> Floats:
        """`membership` by (area, collapsed substratum)."""
        return self.membership[:, np.unique(self.collapsed, return_index=True)[1]]

    def group_variances(self, cpue: Floats) -> Floats:
        """Return the unbiased variance of the index of all areas by (collapsed substratum, age).

        A haul that stays alone is measured from zero, so its relative standard error is 1.
        """
        group = self.collapsed
        size, totals = np.bincount(group), self.weight[:, None] * cpue
        means = sum_by(group, totals, len(size)) * ((size > 1) / size)[:, None]
        squares = sum_by(group, np.square(totals - means[group]), len(size))
        return squares * (size / np.maximum(size - 1, 1))[:, None]

    def variance_parts(self, cpue: Floats) -> tuple[Floats, Ints]:
        """Return `group_variances` by (collapsed substratum, area, age), and their freedom."""
        parts = self.group_membership.T[..., None] ** 2 * self.group_variances(cpue)[:, None]
        return parts, np.maximum(np.bincount(self.collapsed) - 1, 1)

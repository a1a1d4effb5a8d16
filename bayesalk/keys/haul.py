"""The key of each haul's own otoliths (Jourdain et al. 2020, "Haul-based ALK")."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats, Ints, sum_by
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted
from bayesalk.keys.area import AreaKey, SurveyAreaKey
from bayesalk.keys.base import SurveyKey, haul_strata
from bayesalk.keys.otoliths import Otoliths
from bayesalk.spatial.geography import NAUTICAL_MILE_KM, distances_km


@dataclass(frozen=True)
class HaulKey:
    """The age-length key that is each haul's own.

    A length with no aged fish in the haul takes, in this order: that length in the nearest haul of
    the same area within `radius_nm`; the haul's own counts one class below and above; the area key.

    Parameters
    ----------
    radius_nm : float, default 60
        How far away a haul may lend its ages, in nautical miles.
    pooled_cm : float, optional
        Pool the lengths into classes of this width, counted from the survey's shortest, and skip
        the step to the next class. ``HaulKey(pooled_cm=5, radius_nm=float("inf"))`` is the key of
        the authors' early drafts.
    fallback : AreaKey
        The key of the last step.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> result = ba.abundance_index(survey, ba.HaulKey(pooled_cm=5), replicates=0)
    >>> len(result.summary())
    6
    """

    radius_nm: float = 60.0
    pooled_cm: float | None = None
    fallback: AreaKey = field(default_factory=AreaKey)

    def __post_init__(self) -> None:
        if not self.radius_nm >= 0:
            raise InputError(f"radius_nm is {self.radius_nm}. Give 0 or more nautical miles.")
        if self.pooled_cm is not None and not self.pooled_cm >= 0.1:
            raise InputError(f"pooled_cm is {self.pooled_cm}. Give 0.1 or more, or None.")

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> "SurveyHaulKey":
        """Lay the key over a survey's catch."""
        return SurveyHaulKey(self, self.fallback.apply(survey, ages))


class SurveyHaulKey(SurveyKey):
    """The haul key over one survey.

    Otoliths are summed into *sources*, each one haul and one class. Every pair of haul and length
    has its sources ranked once, and takes the first that a replicate has left with any otolith.
    """

    name, by_haul = "haul", True

    def __init__(self, options: HaulKey, fallback: SurveyAreaKey) -> None:
        survey = fallback.survey
        super().__init__(survey, fallback.ages)
        self._fallback, self.notes = fallback, list(fallback.notes)
        group: Ints = np.arange(len(survey.lengths))
        if options.pooled_cm:
            group = ((survey.lengths - survey.lengths[0]) / options.pooled_cm + 1e-9).astype(int)

        # The last source stays empty. It stands for "none", as do the margins of the grid.
        cells = self.otoliths
        is_source = np.zeros((len(survey.cpue), group[-1] + 3), bool)
        in_index: Bools = cells.haul >= 0
        if outside := int(cells.counts[~in_index].sum()):
            self.notes.append(
                f"The haul key uses {counted(outside, 'aged fish')} only in its last step, the "
                "area key, as they come from no haul of the index."
            )
        cell_column: Ints = group[cells.length] + 1
        is_source[cells.haul[in_index], cell_column[in_index]] = True
        self._none = int(is_source.sum())
        source: Ints = np.full(is_source.shape, self._none)
        source[is_source] = np.arange(self._none)
        self._cell_source = np.where(in_index, source[cells.haul, cell_column], self._none)

        column: Ints = group[self.length] + 1
        self._own = source[self.haul, column]
        beside = source[self.haul[:, None], np.column_stack([column - 1, column + 1])]
        self._beside = np.full_like(beside, self._none) if options.pooled_cm else beside
        lenders, in_reach = _lenders(survey, options.radius_nm)
        ranked = np.where(
            in_reach[self.haul], source[lenders[self.haul], column[:, None]], self._none
        )
        ranked = np.take_along_axis(ranked, np.argsort(ranked == self._none, 1, kind="stable"), 1)
        self._ranked = ranked[:, : (ranked != self._none).sum(axis=1).max(initial=1)]

    @property
    def otoliths(self) -> Otoliths:
        """See `SurveyKey.otoliths`."""
        return self._fallback.otoliths

    @property
    def ages_read(self) -> pd.Series:
        """See `SurveyKey.ages_read`."""
        return self._fallback.ages_read

    def rebuilt(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt`."""
        sources = sum_by(self._cell_source, counts, self._none + 1)
        sources[self._none] = 0
        has_ages = sources.sum(axis=1) > 0
        key, is_empty = sources[self._ranked[:, 0]], ~has_ages[self._ranked[:, 0]]

        def fill(pairs: Ints, ages: Floats) -> None:
            key[pairs] += is_empty[pairs, None] * ages
            is_empty[pairs] &= ages.sum(axis=1) == 0

        for lender in self._ranked.T[1:]:
            pair, replicate = np.nonzero(is_empty & has_ages[lender])
            key[pair, :, replicate] = sources[lender[pair], :, replicate]
            is_empty[pair, replicate] = False
        pairs = np.flatnonzero(is_empty.any(axis=1))
        fill(pairs, sources[self._beside[pairs]].sum(axis=1))
        fill(pairs, self._fallback.rows(counts)[self._fallback.row[pairs]])
        key /= key.sum(axis=1, keepdims=True)
        return key

    def borrowed(self) -> Floats:
        """See `SurveyKey.borrowed`: every length that was not aged in its own haul."""
        return self.rebuilt(self.as_sampled)[..., 0] * (self._own == self._none)[:, None]


def _lenders(survey: Survey, radius_nm: float) -> tuple[Ints, Bools]:
    """Rank the hauls that may lend to each haul, itself first, and mark those within reach."""
    position, stratum = survey.hauls[["lat", "lon"]].to_numpy(), haul_strata(survey)
    km = distances_km(position, position)
    km[(stratum[:, None] != stratum) | ~(km <= radius_nm * NAUTICAL_MILE_KM)] = np.inf
    np.fill_diagonal(km, -1)
    order = np.argsort(km, axis=1, kind="stable")[:, : np.isfinite(km).sum(axis=1).max()]
    return order, np.isfinite(np.take_along_axis(km, order, axis=1))

"""ICES's key: one table of ages at length per area (Jourdain et al. 2020, "Area-based ALK")."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints, sum_by
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, require_choice, warn
from bayesalk.keys.base import SurveyKey, haul_strata
from bayesalk.keys.otoliths import Otoliths

ENOUGH_OTOLITHS = 25
"""ICES's automated procedure borrows for an age until an area has this many otoliths of it."""


@dataclass(frozen=True)
class AreaKey:
    """The age-length key that is constant within each area.

    A length with aged fish keeps them. An empty length at or below the species' minimum gets the
    youngest age, one at or above its maximum gets the plus group, and any other gets the nearest
    sampled length (ICES 2013, NS-IBTS indices calculation procedure). The maximum does not apply
    with a higher plus group than the design's.

    Fish from outside the design are not used. Those whose place is unknown enter only a pooled key,
    and the key is pooled if there are no others.

    Parameters
    ----------
    borrowing : {"neighbours", "automated", "pooled"}, optional
        ``"neighbours"``: only an area with no ages borrows, from its neighbours.
        ``"automated"``: first, each age with under 25 otoliths takes those of further areas, in
        ICES's order. ``"pooled"``: one key for all areas. The default is ``"pooled"`` where the
        design says so for the species (saithe and mackerel), and otherwise ``"neighbours"``.

    References
    ----------
    Jourdain, N. O. A. S., Breivik, O., Fuglebakk, E., Aanes, S. and Vølstad, J. H. (2020).
    Evaluation of sampling strategies for age determination of cod (Gadus morhua) sampled at the
    North Sea International Bottom Trawl Survey. ICES Journal of Marine Science 77, 859-869.

    ICES (2013). NS-IBTS indices calculation procedure. DATRAS procedure document.

    Examples
    --------
    >>> import bayesalk as ba
    >>> survey = ba.simulate_survey(ba.Scenario(patchiness=0.3)).survey
    >>> result = ba.abundance_index(survey, ba.AreaKey("pooled"), replicates=0)
    >>> len(result.summary())
    6
    """

    borrowing: Literal["neighbours", "automated", "pooled"] | None = None

    def __post_init__(self) -> None:
        if self.borrowing is not None:
            require_choice("borrowing", self.borrowing, ["neighbours", "automated", "pooled"])

    def apply(self, survey: Survey, ages: tuple[int, int] | None = None) -> "SurveyAreaKey":
        """Lay the key over a survey's catch."""
        default = "pooled" if survey.settings.pooled_key else "neighbours"
        return SurveyAreaKey(survey, survey.age_groups(ages), self.borrowing or default)


class SurveyAreaKey(SurveyKey):
    """The area key over one survey."""

    name, by_haul = "area", False

    def __init__(self, survey: Survey, ages: Ages, borrowing: str) -> None:
        super().__init__(survey, ages)
        self._fish, self._borrowing = self._usable(survey.fish, borrowing)
        # A last stratum holds whatever lies in none of the design's.
        self._strata, lengths = len(survey.design.km2) + 1, survey.lengths
        stratum = haul_strata(survey)[self.haul] % self._strata
        distinct, self.row = np.unique(stratum * len(lengths) + self.length, return_inverse=True)
        self._rows = np.divmod(distinct, len(lengths))
        self._cpue_by_row = sparse.csr_array(
            (survey.cpue[self.haul, self.length], (self.haul, self.row)),
            shape=(len(survey.cpue), len(distinct)),
        )
        low, high = survey.settings.length_limits.get(survey.quarter or 0, (-np.inf, np.inf))
        if ages.plus > (survey.settings.plus_group or ages.plus):
            # Above the maximum, a fish is only known to be in the design's own plus group.
            high = np.inf
        ends = ages.group([survey.design.youngest_age.get(survey.quarter or 0, 0), ages.plus])
        self._end_group = np.select([lengths <= low, lengths >= high], list(ends), -1)
        design, names = survey.design, list(survey.design.km2)

        def positions(strata: tuple[str, ...], own: str) -> list[int]:
            others = dict.fromkeys(design.joined(stratum) for stratum in strata)
            return [names.index(other) for other in others if other != own]

        self._neighbours = [positions(design.strata[n].neighbours, n) for n in names] + [[]]
        self._order = [positions(design.strata[n].borrowing_order, n) for n in names] + [[]]
        if self._borrowing == "pooled":
            self.notes.append("One key is pooled over all areas.")

    def _usable(self, fish: pd.DataFrame, borrowing: str) -> tuple[pd.DataFrame, str]:
        """Return the fish that make the key, and the borrowing that they allow."""
        is_inside = fish["stratum"].notna()
        is_unplaced, title = ~is_inside & fish["lat"].isna(), self.survey.title
        if not (is_inside | is_unplaced).any():
            raise InputError(
                f"{title}: every aged fish is from outside the design. Use the model key."
            )
        if borrowing == "pooled" or not is_inside.any():
            return fish[is_inside | is_unplaced], "pooled"
        if is_unplaced.sum() > is_inside.sum():
            warn(
                f"{title}: the key leaves out {counted(int(is_unplaced.sum()), 'aged fish')} whose "
                "area is unknown, which is most of them. To use them, set borrowing to 'pooled'."
            )
        return fish[is_inside], borrowing

    @property
    def ages_read(self) -> pd.Series:
        """See `SurveyKey.ages_read`."""
        return self._fish["age"]

    @cached_property
    def otoliths(self) -> Otoliths:
        """See `SurveyKey.otoliths`."""
        return Otoliths.of(self.survey.with_fish(self._fish), self.ages)

    def _own(self, counts: Floats) -> Floats:
        """Return each area's own counts, as (stratum, length, age, replicate)."""
        strata, lengths = self._strata, len(self.survey.lengths)
        cell = self.otoliths.stratum % strata * lengths + self.otoliths.length
        return sum_by(cell, counts, strata * lengths).reshape(strata, lengths, *counts.shape[1:])

    def _with_loans(self, own: Floats) -> Floats:
        if self._borrowing == "pooled":
            return np.broadcast_to(own.sum(axis=0), own.shape)
        table = own.copy()
        for area, order, neighbours in zip(table, self._order, self._neighbours, strict=True):
            for lender in order if self._borrowing == "automated" else ():
                area += (area.sum(axis=0) < ENOUGH_OTOLITHS) * own[lender]
            for lenders in (neighbours, slice(None)):
                if (is_empty := area.sum(axis=(0, 1)) == 0).any():
                    area += is_empty * own[lenders].sum(axis=0)
        return table

    def rebuilt(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt`."""
        return self.rows(counts)[self.row]

    def rebuilt_cpue(self, counts: Floats) -> Floats:
        """See `SurveyKey.rebuilt_cpue`. The hauls of an area share its rows, which saves work."""
        rows = self.rows(counts)
        cpue = self._cpue_by_row @ rows.reshape(len(rows), counts[0].size)
        return np.asarray(cpue).reshape(-1, *counts.shape[1:]).transpose(2, 0, 1)

    def rows(self, counts: Floats) -> Floats:
        """Return the key for each area and length with catch, as (row, age, replicate).

        A replicate that has lost every otolith keeps the survey's.
        """
        own = self._own(counts)
        if (is_lost := own.sum(axis=(0, 1, 2)) == 0).any():
            own += is_lost * self._own(self.as_sampled)
        stratum, length = self._rows
        rows = nearest_counts(self._with_loans(own), stratum, length, self._end_group[length])
        return rows / rows.sum(axis=1, keepdims=True)

    def borrowed(self) -> Floats:
        """See `SurveyKey.borrowed`: all but the ages read at that length in that area."""
        own = self._own(self.as_sampled)
        table = self._with_loans(own)
        own = table if self._borrowing == "pooled" else own
        own_share = own / np.maximum(table.sum(axis=2, keepdims=True), 1)
        return (self.rows(self.as_sampled) - own_share[self._rows])[self.row, :, 0]


def nearest_counts(table: Floats, stratum: Ints, length: Ints, end_group: Ints) -> Floats:
    """Take rows from counts by (stratum, length, age, replicate), and fill those that are empty.

    An empty row gets the age `end_group`, or where that is -1 the counts of the nearest sampled
    length, which at a tie are summed over both.
    """
    size, sampled = table.shape[1], table.sum(axis=2) > 0
    position = np.arange(size)[:, None]
    below = np.maximum.accumulate(np.where(sampled, position, -2 * size), axis=1)
    above = np.minimum.accumulate(np.where(sampled, position, 3 * size)[:, ::-1], axis=1)[:, ::-1]
    rows, is_empty = table[stratum, length], ~sampled[stratum, length]
    row, replicate = np.nonzero(is_empty & (end_group >= 0)[:, None])
    rows[row, end_group[row], replicate] = 1
    row, replicate = np.nonzero(is_empty & (end_group < 0)[:, None])
    sources = np.array([side[stratum[row], length[row], replicate] for side in (below, above)])
    gaps = np.abs(sources - length[row])
    lent = table[stratum[row], sources.clip(0, size - 1), :, replicate]
    rows[row, :, replicate] = (lent * (gaps == gaps.min(axis=0))[..., None]).sum(axis=0)
    return rows

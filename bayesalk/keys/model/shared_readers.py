"""Who read the otoliths, which a key over several surveys can tell apart from the place."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.survey import period
from bayesalk.keys.model.spec import ReadersSpec
from bayesalk.lgm import Grouped, Intercept, Term
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.regression import count_draws
from bayesalk.spatial.box import Box

NOT_GIVEN = "not given"
"""The reader of the aged fish that name none, where others do."""
NEIGHBOURS = 20
"""A haul whose reader is not known takes the readers of so many hauls nearby."""


def readers_of(fish: pd.DataFrame, column: str) -> pd.Series:
    """Return the name of each aged fish's reader."""
    return as_names(fish[column]).replace("", NOT_GIVEN)


class ByReader(Grouped):
    """An independent copy of a term for each reader, or for each reader in each survey.

    A row may have a tuple of readers, of which the draws take one each in turn. Its key is then
    the mixture of theirs. An empty name stands for the mean of all.
    """

    def __init__(self, term: Term, column: str, fish: pd.DataFrame, by_survey: bool) -> None:
        self.column, self._by_survey = column, by_survey
        super().__init__(term, column, self.row_levels(fish)[0].tolist(), missing="mean")
        if by_survey:
            self.group, self.columns = f"{column}_survey", (*self.columns, "year", "quarter")
        self.description = f"{term.description}, for each {column}{' in each survey' * by_survey}"

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """See `Grouped.row_levels`."""
        names = rows[self.column].tolist()
        if self._by_survey:
            periods = map(period, rows["year"], rows["quarter"])
            names = [name and f"{name} {when}" for name, when in zip(names, periods, strict=True)]
        return np.array([names], object)

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        given = rows[self.column].tolist()
        if not any(isinstance(each, tuple) for each in given):
            return super().effect(draws, rows)
        names = np.array(
            [each if isinstance(each, tuple) else [each] * NEIGHBOURS for each in given]
        )
        turn = np.arange(count_draws(draws)) % NEIGHBOURS
        effect = np.zeros((draws[self.name].shape[1], len(rows), len(turn)))
        for name in np.unique(names).tolist():
            is_used = (names == name).any(axis=1)
            own = super().effect(draws, rows[is_used].assign(**{self.column: name}))
            effect[:, is_used] += own * (names[is_used] == name)[:, turn]
        return effect


def reader_terms(spec: ReadersSpec, fish: pd.DataFrame) -> Iterator[ByReader]:
    """Yield each reader's lasting shift, and its further one in each survey, with one sd."""
    column = spec.column
    shift = Intercept(f"{column}_effect", spec.sd, "shift", f"{column}_sd")
    shift.readable = True
    yield ByReader(shift, column, fish, by_survey=False)
    shift = Intercept(f"{column}_year_effect", spec.sd, "shift", f"{column}_sd")
    yield ByReader(shift, column, fish, by_survey=True)


def with_readers(rows: pd.DataFrame, column: str, cells: pd.DataFrame, box: Box) -> pd.DataFrame:
    """Name the reader of each row, from the `cells` of aged fish where the row names none.

    A haul with aged fish keeps its own reader. Any other gets a tuple of those nearby. The mean of
    all readers would not do, since the field was fitted beside the readers who work in each place.
    """
    known = cells.drop_duplicates(["haul", column])
    readers, names = known[column].to_numpy(object), np.full(len(rows), "", object)
    if column in rows:
        names[:] = as_names(rows[column])
        names[names == ""] = NOT_GIVEN if NOT_GIVEN in readers else ""
    if (is_open := names == "").any():
        places = rows[is_open].reindex(columns=["haul", "lat", "lon"])
        own = known.drop_duplicates("haul", keep=False).set_index("haul")[column]
        nearby = (tuple(each) for each in readers[_nearest(places, known, box)])
        filled = [own.get(haul, near) for haul, near in zip(places["haul"], nearby, strict=True)]
        names[is_open] = pd.Series(filled, dtype=object)
    return rows.assign(**{column: names})


def _nearest(places: pd.DataFrame, known: pd.DataFrame, box: Box) -> Ints:
    """Return the `known` hauls near each place. One without a position gets some from all over."""
    nearest = np.tile(np.arange(NEIGHBOURS) * len(known) // NEIGHBOURS, (len(places), 1))
    if (is_placed := places[["lat", "lon"]].notna().all(axis=1).to_numpy()).any():
        ranks = 1 + np.arange(NEIGHBOURS) % len(known)
        nearest[is_placed] = KDTree(box.km(known)).query(box.km(places[is_placed]), ranks)[1]
    return nearest

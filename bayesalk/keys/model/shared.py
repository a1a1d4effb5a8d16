"""One key over several surveys.

To the logit of `definition`, whose terms all surveys share, the survey t of year y adds

    year_effect_a(t) + year_slope_a(t) (x - c_a) + year_growth(t) k_a + year_field_a(t, s)
    + cohort_effect(y - a) - cohort_effect(y - a - 1) + cohort_field(y - a, s)

and with several surveys there are fish enough to learn, at a place s and for a reader r,

    slope_field_a(s) (x - c_a) + reader_effect_a(r) + reader_year_a(r, t)

Fish grow between the quarters, so each quarter has a length curve of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools
from bayesalk._utils.settings import Settings
from bayesalk._utils.storage import storable
from bayesalk.data.ages import Ages
from bayesalk.data.survey import period
from bayesalk.errors import InputError
from bayesalk.keys.model.definition import KeyDefinition, Layout
from bayesalk.keys.model.sample import AgeSample, checked_frame
from bayesalk.keys.model.shared_readers import reader_terms, readers_of, with_readers
from bayesalk.keys.model.spec import Spec
from bayesalk.keys.model.year_terms import (
    ByCohort,
    ByQuarter,
    BySurvey,
    CohortEffect,
    Growth,
    SlopeChange,
    SlopeField,
    TooYoung,
)
from bayesalk.lgm import Grouped, Intercept, Term
from bayesalk.lgm.covariates import require_spelling
from bayesalk.spatial.mesh import Mesh
from bayesalk.spatial.sea_mesh import SeaMesh


@storable("shared key scope")
class Scope(Settings):
    """What a shared key covers.

    Attributes
    ----------
    species : str or None
        None for a table of fish.
    surveys : tuple of (int, int)
        The year and quarter of each survey, with or without ages. No quarter is quarter 0.
    youngest : dict
        The youngest age of each quarter.
    """

    species: str | None
    surveys: tuple[tuple[int, int], ...]
    youngest: dict[int, int]

    @property
    def columns(self) -> list[str]:
        """The columns that tell the surveys apart."""
        return ["year", "quarter"][: 1 + (len(self.youngest) > 1)]

    def quarter_of(self, quarter: int | None) -> int:
        """Return which of the key's quarters a survey's is. A key that has none serves any."""
        if 0 in self.youngest:
            return 0
        if quarter is None and len(self.youngest) == 1:
            return next(iter(self.youngest))
        if quarter not in self.youngest:
            raise InputError(
                f"The key was fitted to quarter {' and '.join(map(str, self.youngest))}, and fish "
                f"grow between the quarters, so it cannot serve quarter {quarter}. Fit it to "
                "surveys of that quarter too."
            )
        return int(quarter)

    def placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Check the year and quarter of some rows, and put both before each haul's name.

        Haul 7 becomes ``2015:1:7``, unless its name starts so, as those from DATRAS do.
        """
        # A survey with no catch has the column, and no row.
        is_given = "quarter" in rows and (rows.empty or rows["quarter"].notna().any())
        has_quarter = is_given and 0 not in self.youngest
        rows = checked_frame(rows, ["year", "quarter"] if has_quarter else self.columns, ())
        for quarter in rows["quarter"].unique() if has_quarter else ():
            self.quarter_of(int(quarter))
        quarter = rows["quarter"] if has_quarter else self.quarter_of(None)
        rows = rows.assign(quarter=quarter).astype({"year": int, "quarter": int})
        starts = (f"{y}:{q}:" if q else f"{y}:" for y, q in rows[["year", "quarter"]].to_numpy())
        names = [
            start + name if name and not name.startswith(start) else name
            for start, name in zip(starts, rows["haul"], strict=True)
        ]
        return rows.assign(haul=np.array(names, object))

    def __str__(self) -> str:
        first, last = self.surveys[0][0], self.surveys[-1][0]
        years = str(first) if first == last else f"{first}-{last}"
        quarters = " and ".join(f"Q{quarter}" for quarter in self.youngest if quarter)
        return " ".join(filter(None, [self.species, years, quarters]))


@storable("shared key definition")
class SharedDefinition(KeyDefinition):
    """A key over the surveys of a `scope`, for fish that `Scope.placed` has checked.

    Attributes
    ----------
    scope : Scope
    layouts : dict
        The `Layout` of each quarter's length curve, if there are several quarters.
    departures : list of str
        The names of the terms by which one year differs from another.
    """

    def __init__(
        self,
        spec: Spec,
        fish: pd.DataFrame,
        ages: Ages,
        scope: Scope,
        places: pd.DataFrame | Layout,
        mesh: Mesh | SeaMesh | None = None,
        terms: Sequence[Term] = (),
        priors: Mapping[str, Any] | None = None,
        layouts: Mapping[int, Layout] | None = None,
    ) -> None:
        self.scope, self.layouts = scope, dict(layouts or {})
        if unaged := sorted(set(scope.youngest) - set(fish["quarter"])):
            raise InputError(
                f"No fish was aged in quarter {unaged[0]} of any year, so the lengths at age in "
                "that quarter cannot be learned. Leave its surveys out."
            )
        self.readers = _reader_columns(spec, fish, terms)
        fish = fish.assign(**{column: readers_of(fish, column) for column in self.readers})
        super().__init__(spec, fish, ages, None, places, mesh, terms, priors)

    def stored(self) -> dict[str, Any]:
        """See `storable`."""
        arguments = {name: each for name, each in super().stored().items() if name != "origin"}
        return arguments | {"scope": self.scope, "layouts": self.layouts}

    @property
    def subject(self) -> str:
        """See `KeyDefinition.subject`."""
        return str(self.scope)

    def _counted(self, fish: pd.DataFrame, ages: Ages) -> AgeSample:
        first = fish["quarter"].map(self.scope.youngest).to_numpy(int)
        return AgeSample.of(fish, ages, self.covariates, first)

    def _columns_read(self) -> list[str]:
        return [*super()._columns_read(), "year", "quarter", *self.readers]

    def _length_curve(self, layout: Layout) -> list[Term]:
        if len(self.scope.youngest) == 1:
            return super()._length_curve(layout)
        fish, curves = self.sample.fish, {}
        for quarter in self.scope.youngest:
            if quarter not in self.layouts:
                own = (fish["quarter"] == quarter).to_numpy()
                length, age = fish["length"].to_numpy(float)[own], self.sample.fish_age[own]
                self.layouts[quarter] = layout.replace(**self._extents(length, age))
            curves[quarter] = super()._length_curve(self.layouts[quarter])
        by_term = zip(*curves.values(), strict=True)
        return [ByQuarter(dict(zip(curves, terms, strict=True))) for terms in by_term]

    def _terms(self) -> Iterator[Term]:
        scope, years, shared = self.scope, self.spec.years, [*super()._terms()]
        slope = self._length_curve(self.layout)[1]
        ages, own = [int(stage) for stage in self.link.stages], [*self._departures(slope)]
        by_year = [
            t for t in shared if t.priors and "year" in t.columns and t not in self.own_terms
        ]
        self.departures = [term.name for term in (*by_year, *own)]
        if years and years.slope_field and self.formula.lasting_field:
            own.append(SlopeField(self._further_field("slope_field", years.slope_field), slope))
        if years and years.readers and self.readers:
            of_readers = [*reader_terms(years.readers, self.sample.fish)]
            self.departures += [term.name for term in of_readers if "year" in term.columns]
            own += of_readers
        if years and years.field and len(scope.youngest) > 1:
            field = self._further_field("quarter_field", years.field, "year_field_sd")
            own.append(Grouped(field, "quarter", list(scope.youngest)))
        if max(scope.youngest.values()) > ages[0]:
            own.append(TooYoung(scope.youngest, ages))
        before_hauls = len(shared) - bool(self.spec.haul)
        yield from (*shared[:before_hauls], *own, *shared[before_hauls:])

    def _departures(self, slope: Term) -> Iterator[Term]:
        years, cohorts, scope = self.spec.years, self.spec.cohorts, self.scope
        surveys = pd.DataFrame(scope.surveys, columns=["year", "quarter"])[scope.columns]
        if years and "years()" in self.formula:
            shift = Intercept("year_effect", years.sd, "shift", "year_sd")
            shift.readable = True
            yield BySurvey(shift, surveys)
            if years.slope_sd:
                yield BySurvey(SlopeChange("year_slope", slope, years.slope_sd), surveys)
            if years.growth:
                yield BySurvey(Growth(self.sample, years.sd), surveys)
            if years.field:
                yield BySurvey(self._further_field("year_field", years.field), surveys)
        if cohorts:
            when = surveys["year"].to_numpy(), np.array(self.link.stages, int)
            yield CohortEffect(*when, cohorts.sd)
            if cohorts.field:
                yield ByCohort(self._further_field("cohort_field", cohorts.field), *when)

    def placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """See `Scope.placed` and `with_readers`."""
        rows = self.scope.placed(rows)
        for column in self.readers:
            rows = with_readers(rows, column, self.sample.cells, self.layout)
        return rows

    def with_fish(self, fish: pd.DataFrame, places: pd.DataFrame) -> "SharedDefinition":
        """See `KeyDefinition.with_fish`. A survey that loses all its fish stays in the key."""
        own = self.mesh, self.own_terms, self.own_priors
        return SharedDefinition(self.spec, fish, self.sample.ages, self.scope, places, *own)

    def is_of(self, rows: pd.DataFrame, year: int, quarter: int | None) -> Bools:
        """Return which of the fish or cells belong to a survey."""
        own = (rows["year"] == year) & (rows["quarter"] == self.scope.quarter_of(quarter))
        return np.asarray(own)

    @property
    def aged(self) -> pd.Series:
        """The number of aged fish in each survey, by its period."""
        counts = self.sample.fish.groupby(["year", "quarter"]).size()
        return pd.Series({period(*each): counts.get(each, 0) for each in self.scope.surveys})


def _reader_columns(spec: Spec, fish: pd.DataFrame, terms: Sequence[Term]) -> tuple[str, ...]:
    """Return the readers' column, if it tells fish apart and the user has no term for it."""
    if not (spec.years and spec.years.readers):
        return ()
    column = spec.years.readers.column
    taken = {*spec.covariate_columns, *(c for term in terms for c in getattr(term, "columns", ()))}
    require_spelling(fish, {column} - taken)
    if column in taken or column not in fish:
        return ()
    if list(fish.columns).count(column) > 1:
        raise InputError(f"The table has the column {column!r} twice. Keep one.")
    return (column,) if readers_of(fish, column).nunique() > 1 else ()

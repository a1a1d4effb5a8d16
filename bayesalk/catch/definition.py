r"""The equations of the catch model.

Each response, such as the catch at one age, has a model of its own. Its formula gives the linear
predictor of each part. For haul $i$ in year $t$ at position $s$, that of the named models is

$$\eta_i = \beta_t + \omega(s) + (t - \bar t) \zeta(s) + \epsilon_t(s)
+ f(\text{depth}_i) + q_i,$$

with a free effect $\beta_t$, a lasting field $\omega$, a field of local trends $\zeta$, a yearly
field $\epsilon_t$, and the catchability $q_i$.

A delta family has one part for presence and one for the size of a positive catch (Berg, Nielsen and
Kristensen 2014), and any other has a single part. The expected catch is the product of the parts'
means. Under the Poisson link, a delta family's two predictors share one likelihood, and so make one
part.
"""

import re
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.storage import storable
from bayesalk.catch.families.base import FAMILIES, CatchFamily, Presence
from bayesalk.catch.families.poisson_link import PoissonLink
from bayesalk.catch.spec import AUTO, CatchSpec
from bayesalk.errors import InputError, require_choice
from bayesalk.lgm.formula import Builder, Field, Formula, Item, Offset, Random, Smooth, Trend
from bayesalk.lgm.priors import Normal, with_changes
from bayesalk.lgm.regression import Regression
from bayesalk.lgm.structures import PROCESSES, Independent
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.prefixed import Prefixed
from bayesalk.spatial.box import Box
from bayesalk.spatial.mesh import Mesh, as_mesh

SIZES = (100, 150, 200, 300, 400)
"""The numbers of vertices from which a mesh is chosen, unless one is given."""
PLACE = ("year", "lat", "lon")


def counts_as_caught(catch: pd.Series, hauls: pd.DataFrame, absent_below: float) -> Bools:
    """Mark the catches that exceed a share of the mean of their year, or of their own survey."""
    names = ["year", "quarter", "survey"] if "quarter" in hauls else ["year"]
    by_survey = catch.groupby([hauls[name] for name in names if name in hauls], dropna=False)
    return np.asarray(catch > absent_below * by_survey.transform("mean"))


def variable_name(response: str, columns: Iterable[str]) -> str:
    """Return a response's name in a form that PyMC and NetCDF accept, and no other column has."""

    def plain(name: str) -> str:
        return re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_") or "catch"

    if (name := plain(response)) == response or [*map(plain, columns)].count(name) == 1:
        return name
    return f"{name}_{zlib.crc32(response.encode()):08x}"


@storable("catch layout")
@dataclass(frozen=True, eq=False)
class Layout:
    """All that defines the parts: the hauls, the specification as it applies to them, and space.

    Attributes
    ----------
    terms, priors
        A user's own, as `CatchModel` takes them.
    """

    hauls: pd.DataFrame
    spec: CatchSpec
    box: Box
    mesh: Mesh | None = None
    terms: Sequence[Term] = ()
    priors: Mapping[str, Any] = field(default_factory=dict)

    def with_spec(self, spec: CatchSpec, mesh: Mesh | None = None) -> Self:
        """Return the layout of a specification, with a `mesh` or else any mesh that it needs.

        One that is yet to be chosen is this layout's own, or else the coarsest.
        """
        for name in (k for term in self.terms for k in term.columns if k not in self.hauls):
            raise InputError(f"One of terms reads {name!r}, which the hauls lack. Add that column.")
        size = None if spec.mesh == AUTO else spec.mesh
        is_asked = bool(mesh or size or spec.anisotropy)
        formulas = spec.formulas(on_mesh=is_asked or bool(spec.mesh))
        sizes = [item.k for each in formulas for item in each.items if isinstance(item, Field)]
        if any(sizes) or not sizes:
            if is_asked:
                raise InputError("mesh and anisotropy need a field() that has no k. Add one.")
            return replace(self, spec=spec, mesh=None)
        mesh = mesh or as_mesh(size or self.mesh or SIZES[0], self.hauls)
        return replace(self, spec=spec, mesh=mesh)

    @cached_property
    def formulas(self) -> list[Formula]:
        """The formula of each part. Only under the Poisson link is an offset of presence."""
        first, last = self.spec.formulas(max(2 * max(self.box.extent_km), 10), bool(self.mesh))
        items = tuple(item for item in first.items if self.spec.link or item not in first.offsets)
        return [*[replace(first, items=items)] * FAMILIES[self.spec.family].is_delta, last]

    @property
    def is_widened(self) -> bool:
        """Whether the index is robust by default. That of a formula like sdmTMB's is as it says."""
        fields = (item for item in self.formulas[-1].items if isinstance(item, Field))
        return not (self.spec.formula and self.mesh and any(str(f.time) == "year" for f in fields))

    @cached_property
    def years(self) -> list[int]:
        """The years that have hauls."""
        return sorted(set(self.hauls["year"].tolist()))

    @cached_property
    def index_years(self) -> list[int]:
        """The `years`, and those between if a process bridges them and no free effect bars it."""
        items = [item for formula in self.formulas for item in formula.items]
        own = [term for term in self.terms if term.group == "year"]
        is_bridged = any(term.level_structure for term in own) or any(
            isinstance(item, Field | Trend)
            and str(item.time) == "year"
            and PROCESSES[item.process] is not Independent
            for item in items
        )
        is_barred = not all(term.priors for term in own) or any(
            "year" in x.columns and (x.is_factor or x is getattr(item, "by", None))
            for item in items
            if not isinstance(item, Field | Trend | Random)
            for x in item.expressions
        )
        first, last = self.years[0], self.years[-1]
        return [*range(first, last + 1)] if is_bridged and not is_barred else self.years

    def _read_by(self, but: Any) -> list[str]:
        items = (item for each in self.formulas for item in each.items if not isinstance(item, but))
        names = [name for item in items for name in item.columns]
        for term in self.terms:
            is_skipped = but is not Offset and bool(term.priors)
            names += [name for name in term.columns if not (is_skipped and name == term.group)]
        return [name for name in dict.fromkeys(names) if name not in PLACE]

    @cached_property
    def columns(self) -> list[str]:
        """What a prediction reads, besides the year and the position."""
        return self._read_by(but=Offset)

    @cached_property
    def factors(self) -> list[str]:
        """The `columns` whose values are levels."""
        names = {term.group for term in self.terms}
        for item in (item for formula in self.formulas for item in formula.items):
            is_grouped = isinstance(item, Random | Smooth)
            levels = (x for x in item.expressions if x not in item.numbers and x.is_column)
            names |= {x.columns[0] for x in levels if x.is_factor or is_grouped}
        return [k for k in self.columns if k in names or self.hauls[k].dtype.kind not in "biuf"]

    @cached_property
    def covariates(self) -> list[str]:
        """The `columns` that a prediction must be given. It can average over the others."""
        names = self.spec.covariates.keys() | {*self._read_by(but=Offset | Random)}
        names |= {*self.columns} - {*self.factors}
        return [k for k in self.columns if k in names and k not in self.spec.catchability]

    def offset_at(self, rows: pd.DataFrame) -> Floats:
        """Return the sum of the formula's offsets at some hauls."""
        offsets = (item.x.fitted(self.hauls) for item in self.formulas[-1].offsets)
        return sum((x.numbers(rows) for x in offsets), np.zeros(len(rows)))

    def parts(self, response: str) -> list["CatchPart"]:
        """Return a response's parts."""
        hauls, family = self.hauls, FAMILIES[self.spec.family]
        is_caught = counts_as_caught(hauls[response], hauls, self.spec.absent_below)
        catch, name = hauls[response].to_numpy() * is_caught, variable_name(response, hauls)
        unit, first, last = hauls[response].mean(), self.formulas[0], self.formulas[-1]
        offset = self.offset_at(hauls)
        if not family.is_delta:
            whole = family(name, catch, unit)
            return [
                CatchPart(self, whole, offset, Predictor(name, last, hauls, whole.level(offset)))
            ]
        sizes = family(f"{name}_positive", catch[is_caught], unit)
        presence = Predictor(f"{name}_presence", first, hauls, 0.0)
        positive = Predictor(sizes.name, last, hauls[is_caught], sizes.level(offset[is_caught]))
        if not self.spec.link:
            return [
                CatchPart(self, Presence(presence.name, is_caught), 0 * offset, presence),
                CatchPart(self, sizes, offset, positive),
            ]
        # A usual haul meets about one group of fish, which then weighs as much as a usual catch.
        groups = presence._replace(level=0.0 - float(offset.mean()))
        weight = positive._replace(level=sizes.level(0 * offset[is_caught]))
        return [CatchPart(self, PoissonLink(name, catch, family, unit), offset, groups, weight)]

    def all_parts(self, responses: Iterable[str]) -> list["CatchPart"]:
        """Return the parts of some responses, and refuse a prior that none of them has."""
        parts = [part for response in responses for part in self.parts(response)]
        known = [k for part in parts for name in part.priors for k in part.names_for(name)]
        for name in self.priors:
            require_choice("hyperparameter", name, dict.fromkeys(sorted(known, key=len)))
        return parts


class Predictor(NamedTuple):
    """A linear predictor: its `formula`, the `rows` that inform it, and its usual `level`."""

    name: str
    formula: Formula
    rows: pd.DataFrame
    level: float


class CatchPart(Regression):
    """A likelihood with its linear predictors. The names of its variables begin with its own.

    Attributes
    ----------
    hauls : DataFrame
        All the hauls. Its `data` may be only those with a catch.
    haul_offset : ndarray
        The offset of each of all the hauls. It enters the first predictor.
    """

    likelihood: CatchFamily
    graph_results = ("index",)

    def __init__(
        self, layout: Layout, family: CatchFamily, offset: Floats, *predictors: Predictor
    ) -> None:
        name, hauls, rows = family.name, layout.hauls, predictors[0].rows
        self.name, self.title, self.hauls, self.layout = name, name, hauls, layout
        self.haul_offset, self._names = offset, [each.name for each in predictors]
        terms, is_linked = [], len(predictors) > 1
        for number, predictor in enumerate(predictors):
            for term in self._terms(predictor):
                term.predictor = number if is_linked else None
                terms.append(term)
        columns = dict.fromkeys(["year", *(column for term in terms for column in term.columns)])
        super().__init__(
            rows[[*columns]],
            terms,
            family,
            offset=np.eye(len(predictors), 1) * offset[hauls.index.get_indexer(rows.index)],
            predictors={"part": ["presence", "positive"]} if is_linked else None,
            dimension=f"{name}_haul",
        )
        given = {k: key for k in self.priors for key in self.names_for(k) if key in layout.priors}
        self.priors = with_changes(self.priors, {k: layout.priors[key] for k, key in given.items()})

    def _terms(self, predictor: Predictor) -> list[Term]:
        layout, formula = self.layout, predictor.formula
        builder = Builder(
            formula,
            self.hauls,
            prefix=predictor.name,
            fitted=predictor.rows,
            level=Normal(mean=round(predictor.level, 2), sd=layout.spec.year_sd),
            box=layout.box,
            mesh=layout.mesh,
            anisotropy=layout.spec.anisotropy,
            extends_mesh=not layout.spec.formula,
            stretch_name=f"{self.name}_field_stretch" if layout.spec.link else "",
            # A spline's slope at its ends is all but unknown, and an index would follow it.
            level_outside=(Smooth,) if layout.spec.formula else (Item,),
            at_mean=tuple(layout.spec.effects),
        )
        items = (item for item in formula.items if item not in formula.offsets)
        # The part's name with "_haul" is that of its rows' dimension.
        items = (replace(x, name="haul_effect") if x.stem == "haul" else x for x in items)
        terms = [term for item in items for term in builder.terms(item)]
        return [*terms, *(Prefixed(term, predictor.name) for term in layout.terms)]

    @property
    def graph_rows(self) -> pd.DataFrame:
        """See `Regression.graph_rows`."""
        return self.hauls.loc[self.data.index]

    @property
    def graph_table(self) -> pd.DataFrame:
        """See `Definition.graph_table`. It has all the hauls, and the columns of the offset."""
        readers: Any = (*self.terms, *self.layout.formulas[-1].offsets)
        return self.hauls[[*dict.fromkeys(name for each in readers for name in each.columns)]]

    def row_values(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """See `Regression.row_values`."""
        if isinstance(self.likelihood, Presence):
            return {}
        return {"offset": np.eye(self.predictors, 1) * self.layout.offset_at(rows)}

    def years_seen(self, term: Term) -> Ints:
        """Return the years of the rows that inform a term. Only a catch tells of a catch's size."""
        rows = self.fitted_data.index
        if term.predictor:
            rows = rows.intersection(self.data.index[self.observed > 0])
        return np.asarray(self.data["year"].loc[rows].unique())

    def names_for(self, hyperparameter: str) -> list[str]:
        """Return how ``priors=`` can name it: in all parts, in this one of every response, here."""
        is_delta = FAMILIES[self.layout.spec.family].is_delta
        for name in self._names:
            if is_delta and (own := hyperparameter.removeprefix(f"{name}_")) != hyperparameter:
                return [own, f"{name.rsplit('_', 1)[-1]}_{own}", hyperparameter]
        return [hyperparameter.removeprefix(f"{self.name}_"), hyperparameter]

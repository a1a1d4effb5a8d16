"""The equations of the key.

For each stage a, a fish of length l in haul h at position s has the linear predictor

    intercept_a + slope_a (x - c_a) + spline_a(x) + field_a(s) + covariates_a + haul_effect_a(h)

with x = log(l + 0.5 cm). By default that is the logit of P(age = a | age >= a), as in Berg and
Kristensen (2012). `links` has the other choices.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.storage import storable
from bayesalk.compat.terms import with_columns_of_level
from bayesalk.data.ages import Ages
from bayesalk.data.survey import period
from bayesalk.errors import InputError
from bayesalk.keys.model.likelihood import AgeLikelihood
from bayesalk.keys.model.links import link_of
from bayesalk.keys.model.sample import AgeSample, checked_frame
from bayesalk.keys.model.sex_terms import sex_terms
from bayesalk.keys.model.spec import (
    HAUL,
    LINE,
    OWN_COLUMNS,
    FurtherFieldSpec,
    HaulSpec,
    Spec,
)
from bayesalk.lgm import (
    Covariate,
    Factor,
    Intercept,
    Line,
    Normal,
    Regression,
    Spline,
    Term,
    matern_field,
)
from bayesalk.lgm.formula import Builder, Field, Item, Own, Smooth
from bayesalk.lgm.likelihood import bounded_exp
from bayesalk.lgm.regression import chunks, count_draws
from bayesalk.lgm.terms.base import UNSEEN, checked_terms, distinct
from bayesalk.lgm.terms.spde import ON_THE_EDGE_KM
from bayesalk.spatial.box import Box
from bayesalk.spatial.elements import interpolation
from bayesalk.spatial.mesh import Mesh
from bayesalk.spatial.sea_mesh import SeaMesh

SAME_PLACE_DEGREES = 0.05
_VALUES_IN_CACHE = 2**15


def log_length(length: ArrayLike) -> Floats:
    """Return the log of a length class, given its lower bound in cm.

    Half a centimetre is added: the middle of the usual class, which also lets a class start at 0.
    """
    return np.log(np.asarray(length, float) + 0.5)


LINES: dict[str, Callable[[Floats], Floats]] = {
    LINE: log_length,
    "log(length)": np.log,
    "length": np.asarray,
}
"""The lines in length that have each stage's centre, and the specification's prior of a slope."""
COVARIATE_SD, LENGTH_EFFECT_SD = 0.5, 10
"""See `Builder.sd` and `Builder.effect_sd`. Length moves a logit far more than a covariate does."""


@storable("key origin")
class Origin(NamedTuple):
    """The survey that the fish came from."""

    species: str
    year: int
    quarter: int | None

    def __str__(self) -> str:
        return f"{self.species} {period(self.year, self.quarter)}"


@storable("key layout")
class Layout(Box):
    """What the bases take from the data: the field's box, and `Link.extents` by stage."""

    centre_cm: tuple[float, ...]
    overlap_cm: tuple[tuple[float, float], ...]


class Aged(NamedTuple):
    """What one pass of some fish through every draw of the key gives.

    Attributes
    ----------
    totals : ndarray, shape (draw, group, age)
    mean_key : ndarray, shape (row, age)
    young_and_long : ndarray, shape (draw,)
        The part of the youngest age that comes from the rows that were marked as long.
    """

    totals: Floats
    mean_key: Floats
    young_and_long: Floats


class HaulEffect(Factor):
    """An independent effect per haul. A haul with no name, or a namesake elsewhere, is new."""

    def __init__(self, spec: HaulSpec, hauls: pd.DataFrame) -> None:
        super().__init__("haul_effect", "haul", hauls["haul"], spec.sd)
        self.readable, self.columns = False, ("haul", "lat", "lon")
        self.multiplies = "field" if spec.multiplies_field else None
        self._places = hauls.set_index("haul").loc[self.levels, ["lat", "lon"]].to_numpy(float)

    def level_positions(self, rows: pd.DataFrame) -> Ints:
        """See `Term.level_positions`."""
        position = pd.Index(self.levels).get_indexer(rows["haul"])
        gap = np.abs(self._places[position] - rows[["lat", "lon"]].to_numpy(float))
        return np.where((position < 0) | (gap > SAME_PLACE_DEGREES).any(1), UNSEEN, position)[None]

    def seed_text(self, level: Any) -> str:
        """See `Grouped.seed_text`."""
        return str(level)


@storable("key definition")
class KeyDefinition(Regression):
    """A key for checked fish, with a field that covers `places` or has that layout.

    Attributes
    ----------
    spec, formula, sample, link, layout, mesh, origin
    own_terms, own_priors
        What the user gave from Python, beside the specification.
    covariates : list of str
        The columns that terms read besides the haul, its position and the length.
    misreading : ndarray or None
        The chances by (true age, age as read), if the model has ageing error.
    readers : tuple of str
        The covariate, if any, that says who read the otoliths. `placed` fills it in.
    """

    readers: tuple[str, ...] = ()
    graph_results = ("key", "index")
    likelihood: AgeLikelihood

    def __init__(
        self,
        spec: Spec,
        fish: pd.DataFrame,
        ages: Ages,
        origin: Origin | None,
        places: pd.DataFrame | Layout,
        mesh: Mesh | SeaMesh | None = None,
        terms: Sequence[Term] = (),
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.spec, self.origin, self.formula = spec, origin, spec.as_formula
        self.title = self.subject or "The key"
        self.own_terms = [_checked(term, spec, fish) for term in checked_terms(terms)]
        self.covariates = [c for c in dict.fromkeys(self._columns_read()) if c not in OWN_COLUMNS]
        sample = self._counted(fish, ages)
        self.link = link_of(spec, sample)
        if isinstance(places, Layout):
            self.layout = places
        else:
            extents = self._extents(fish["length"].to_numpy(float), sample.fish_age)
            self.layout = Layout.around(places, **extents)
            mesh = mesh or (spec.field.mesh(self.layout, places) if spec.field else None)
        self.sample, self.mesh = self.link.observed(sample), mesh
        self.misreading = spec.misreading.table(ages).to_numpy() if spec.misreading else None
        super().__init__(
            self.sample.cells,
            list(self._terms()),
            self.likelihood_of(self.sample.counts),
            predictors={"stage": self.link.stages},
            priors=priors,
            dimension="fish",
        )
        self.own_priors = {name: self.priors[name] for name in priors or ()}
        self.coordinates = {**self.coordinates, "age": ages.labels}
        self.dims = {**self.dims, "age_share": ("age",)}

    def stored(self) -> dict[str, Any]:
        """See `storable`. The layout and the mesh are kept, and not made again."""
        data = {"fish": self.sample.fish, "ages": self.sample.ages, "origin": self.origin}
        own = {"terms": self.own_terms, "priors": self.own_priors}
        return {"spec": self.spec, **data, "places": self.layout, "mesh": self.mesh, **own}

    @property
    def subject(self) -> str:
        """The surveys that the fish came from, in words, if they are known."""
        return str(self.origin or "")

    def _columns_read(self) -> list[str]:
        return [*self.spec.covariate_columns, *(c for term in self.own_terms for c in term.columns)]

    def _counted(self, fish: pd.DataFrame, ages: Ages) -> AgeSample:
        return AgeSample.of(fish, ages, self.covariates)

    def _extents(self, length: Floats, age: Ints) -> dict[str, Any]:
        extents = self.link.extents(length, age)
        return {"centre_cm": [e[0] for e in extents], "overlap_cm": [e[1:] for e in extents]}

    @property
    def _line(self) -> Item | None:
        """The item that gives each stage its slope in length."""
        lines = (item for item in self.formula.items if str(item) in LINES)
        return self.formula.spline_of("length") or next(lines, None)

    def _length_curve(self, layout: Layout) -> list[Term]:
        """Return the intercept, the slope and any spline."""
        spec, transform = self.spec, LINES.get(str(self._line), log_length)
        # Over the centre length, a line in cm changes as one in log length does over 1.
        unit = round(np.mean(layout.centre_cm)) + 1 if str(self._line) == "length" else 1
        centred = Covariate("length", transform(np.array(layout.centre_cm)), unit, transform)
        per = f"{unit} cm" if unit > 1 else "unit of log length"
        terms: list[Term] = [
            Intercept("intercept", spec.line.intercept, "logit at the age's centre length"),
            Line("slope", centred, spec.line.slope, f"change per {per}"),
        ]
        if spec.spline:
            # A spline beyond the lengths that ages share could make long fish young.
            x, limits = Covariate("length", transform=log_length), log_length(layout.overlap_cm)
            segments, sd = spec.spline.segments, spec.spline.sd
            terms.append(Spline("spline", x, limits, segments, sd, centred=False, dimension="knot"))
        return terms

    def _terms(self) -> Iterator[Term]:
        """Yield the formula's terms: the length curve first, and any haul effect last."""
        spec, layout, sample, line = self.spec, self.layout, self.sample, self._line
        items = [item for item in self.formula.items if item not in (line, HAUL)]
        if line:
            yield from self._length_curve(layout)["1" not in self.formula :]
            items = [item for item in items if str(item) != "1"]
        builder = Builder(
            self.formula,
            sample.fish,
            level=spec.line.intercept if line else Normal(mean=0, sd=2 * LENGTH_EFFECT_SD),
            sd=COVARIATE_SD,
            field=spec.field,
            box=layout,
            mesh=self.mesh,
            at_mean=spec.covariate_columns,
        )
        for item in (each for each in items if not isinstance(each, Own)):
            if isinstance(item, Field) and isinstance(self.mesh, Mesh) and not spec.formula:
                yield from builder.terms(replace(item, k=None))
            elif "length" in item.columns:
                yield from replace(builder, effect_sd=LENGTH_EFFECT_SD).terms(item)
            elif isinstance(item, Smooth) and set(item.columns) <= set(sample.hauls):
                yield from replace(builder, table=sample.hauls).terms(item)
            else:
                yield from builder.terms(item)
        if sex := spec.sex:
            length = Covariate("length", log_length(layout.centre_cm), transform=log_length)
            own = sex.field if self.formula.lasting_field else None
            field = self._further_field("sex_field", own) if own else None
            yield from sex_terms(sex, sample.fish, length, field)
        yield from self.own_terms
        if spec.haul:
            yield HaulEffect(spec.haul, sample.hauls)

    def _further_field(self, name: str, spec: FurtherFieldSpec, sd_name: str = "") -> Term:
        """Return a field that has the range of the lasting one."""
        assert self.spec.field
        whole = self.spec.field.replace(basis="hsgp", sea=None, **spec.model_dump())
        field = matern_field(name, whole, self.layout, range_name="field_range_km")
        field.priors = {sd_name or f"{name}_sd": whole.sd, field.range_name: whole.range_km}
        return field

    def covers(self, places: pd.DataFrame) -> Bools:
        """Mark the places at which the fields can be predicted without a warning."""
        field, mesh = self.spec.field, self.mesh
        if not field:
            return np.ones(len(places), bool)
        if isinstance(mesh, SeaMesh):
            return np.asarray(mesh.interpolate(self.layout.km(places))[1] < field.mesh_km)
        is_near = self.layout.km_outside(places) < field.margin_km / 3
        if mesh:
            is_near &= (
                interpolation(mesh.vertices, mesh.triangles, mesh.km(places))[1] < ON_THE_EDGE_KM
            )
        return is_near

    def placed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return rows to predict at, with their hauls named as the key names them."""
        return rows

    def with_fish(self, fish: pd.DataFrame, places: pd.DataFrame) -> "KeyDefinition":
        """Return the same key for some of its fish, with a field that covers `places`."""
        own = self.mesh, self.own_terms, self.own_priors
        return KeyDefinition(self.spec, fish, self.sample.ages, self.origin, places, *own)

    def likelihood_of(self, counts: Floats) -> AgeLikelihood:
        """Return the likelihood of fish by (cell, age), or of weights in their place."""
        return AgeLikelihood(self.link, self.sample, counts, self.misreading)

    @property
    def observations(self) -> pd.DataFrame:
        """See `Definition.observations`: the aged fish."""
        return self.sample.fish

    @property
    def graph_rows(self) -> pd.DataFrame:
        """See `Regression.graph_rows`: the aged fish."""
        return self.sample.fish

    @property
    def graph_table(self) -> pd.DataFrame:
        """See `Definition.graph_table`. The link may read the length, though no term does."""
        return self.sample.fish[[*dict.fromkeys(["length", *super().graph_table])]]

    def rows_from(self, table: pd.DataFrame) -> pd.DataFrame:
        """See `Regression.rows_from`. A haul with no name is a new one."""
        table = checked_frame(table, [name for name in ("length", "lat", "lon") if name in table])
        return table.replace({"haul": {"": "a new haul"}})

    def row_values(self, rows: pd.DataFrame) -> dict[str, Floats]:
        """See `Regression.row_values`."""
        return {"length": rows["length"].to_numpy(float)}

    def observed_distribution(
        self, eta: Any, data: Mapping[str, Any], hyper: Mapping[str, Any]
    ) -> Any:
        """See `Regression.observed_distribution`. It adds ``key``, which is of the true ages."""
        import pymc as pm

        key = self.link.key_in_graph(eta, data["length"])
        return self.likelihood.as_read(pm.Deterministic("key", key, dims=("fish", "age")))

    def likelihood_for(self, weights: Floats) -> AgeLikelihood:
        """See `Definition.likelihood_for`."""
        counts = np.zeros(self.sample.counts.shape)
        np.add.at(counts, (self.sample.fish_cell, self.sample.fish_age), weights)
        return self.likelihood_of(counts)

    def key(
        self, draws: Mapping[str, Floats], rows: pd.DataFrame, as_read: bool = False
    ) -> Iterator[tuple[slice, Floats]]:
        """Yield the key for a few rows at a time, as (age, row, draw).

        A logit is a part that reads the length plus a part that does not. Each has far fewer
        distinct rows than both together, so the odds are computed as a product of the two.
        """
        if any("haul" in item.columns and item != HAUL for item in self.formula.items):
            # To those terms, a haul with no name would be the mean of all, and not a new one.
            rows = rows.assign(haul=rows["haul"].replace("", "a new haul"))
        step = max(_VALUES_IN_CACHE // count_draws(draws), 1)
        for chunk in chunks(len(rows), draws):
            factors, lengths = [], rows["length"].to_numpy(float)[chunk, None]
            for by_length in (True, False):
                terms = [term for term in self.terms if ("length" in term.columns) == by_length]
                own, position = distinct(rows[chunk], [c for term in terms for c in term.columns])
                factors.append((bounded_exp(self.linear_predictor(draws, own, terms)), position))
            for start in range(0, len(lengths), step):
                part = slice(start, start + step)
                first, second = (odds[:, position[part]] for odds, position in factors)
                key = np.array(self.link.key(list(first * second), lengths[part]))
                if as_read and self.misreading is not None:
                    key = np.tensordot(self.misreading.T, key, axes=1)
                yield slice(chunk.start + start, chunk.start + start + key.shape[1]), key

    def mean_key(
        self, draws: Mapping[str, Floats], rows: pd.DataFrame, as_read: bool = False
    ) -> Floats:
        """Return the mean key over the draws, as (row, age)."""
        means = (key.mean(axis=2).T for _, key in self.key(draws, rows, as_read))
        return np.vstack([np.zeros((0, self.sample.ages.size)), *means])

    def key_draws(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """Return the key as (age, row, draw)."""
        whole = np.empty((self.sample.ages.size, len(rows), count_draws(draws)))
        for part, key in self.key(draws, rows):
            whole[:, part] = key
        return whole

    def at_age(
        self,
        draws: Mapping[str, Floats],
        rows: pd.DataFrame,
        numbers: Floats,
        group: Ints,
        size: int,
        is_long: Bools | bool = False,
    ) -> Aged:
        """Put each row's `numbers` through the key. The rows of a `group` should lie together."""
        ages, count = self.sample.ages.size, count_draws(draws)
        totals, mean = np.zeros((size, ages, count)), np.empty((len(rows), ages))
        long, young_and_long = numbers * is_long, np.zeros(count)
        for part, key in self.key(draws, rows):
            first, end = group[part].min(), group[part].max() + 1
            weights = (group[part] == np.arange(first, end)[:, None]) * numbers[part]
            totals[first:end] += (weights @ key).swapaxes(0, 1)
            mean[part] = (key @ np.full(count, 1 / count)).T
            young_and_long += long[part] @ key[0]
        return Aged(np.ascontiguousarray(totals.transpose(2, 0, 1)), mean, young_and_long)

    def derived(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return ``age_share``, the expected share of each age among the aged fish."""
        shares = self.sample.counts.sum(axis=1) / len(self.sample.fish)
        everyone = np.zeros(len(shares), int)
        return {"age_share": self.at_age(draws, self.data, shares, everyone, 1).totals[:, 0]}

    def log_likelihood(self, draws: Mapping[str, Floats]) -> Floats:
        """See `Definition.log_likelihood`."""
        result = np.empty((count_draws(draws), len(self.observed)))
        for fish, key in self.key(draws, self.sample.fish, as_read=True):
            of_own_age = key[self.observed[fish], np.arange(key.shape[1])]
            result[:, fish] = np.log(np.maximum(of_own_age, np.finfo(float).tiny)).T
        return result

    def simulate(self, draws: Mapping[str, Floats], rng: np.random.Generator) -> Ints:
        """See `Definition.simulate`."""
        result = np.empty((count_draws(draws), len(self.observed)), np.int16)
        for fish, key in self.key(draws, self.sample.fish, as_read=True):
            result[:, fish] = (key[:-1].cumsum(axis=0) < rng.random(key.shape[1:])).sum(axis=0).T
        return result


def _checked(term: Term, spec: Spec, fish: pd.DataFrame) -> Term:
    """Refuse a user's term that reads what the fish do not have."""
    term = with_columns_of_level(term, spec.covariate_columns)
    if unusable := [name for name in term.columns if name not in fish or name == "age"]:
        raise InputError(
            f"The term {term.name} reads {unusable[0]!r}, which is not a covariate of the aged "
            "fish. Add that column, for a survey by with_covariates."
        )
    return term

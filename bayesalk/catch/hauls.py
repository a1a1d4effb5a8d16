"""What a catch model is fitted to: a checked table of hauls, from surveys or from a user."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.storage import storable
from bayesalk.catch.catchability import crossed_with_year, is_at, is_per_haul
from bayesalk.catch.coverage import lattice
from bayesalk.catch.definition import PLACE, Layout
from bayesalk.catch.families import FAMILIES
from bayesalk.catch.means import Samples
from bayesalk.catch.spec import CatchEffect, CatchSpec
from bayesalk.catch.tables import numbers, with_place, with_year
from bayesalk.errors import InputError, counted, warn
from bayesalk.io.outliers import named_strays, repeated_hauls, stray_hauls
from bayesalk.io.sheets import read_table
from bayesalk.io.text import folded
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.fit import FOR_LEAVING_OUT
from bayesalk.lgm.formula import Formula, Offset
from bayesalk.lgm.model import SLOW_ROWS
from bayesalk.series.ages import series_title
from bayesalk.series.catch_at_age import AgedCatch

EXPOSURE = "haul_exposure"
"""The column that holds the exponential of any offset."""
TREND_YEARS = 3
"""In fewer years, the data cannot tell a local trend from the yearly field."""
_LABELS = ("haul", "stratum", "substratum", *FOR_LEAVING_OUT)


@storable("catch origin")
class Origin(NamedTuple):
    """The surveys behind a table of hauls. `ages` has the label of each response."""

    species: str
    quarter: int | None
    unit: str
    key: str
    ages: dict[str, str]
    sex: str | None = None


@storable("hauls")
@dataclass(frozen=True, eq=False)
class Hauls:
    """The data of a catch model.

    Attributes
    ----------
    table : DataFrame
        A row per haul, with its ``haul``, ``year``, ``lat``, ``lon``, ``stratum``, ``substratum``,
        responses and other columns. Its ``design_weight`` is its weight in its year's design-based
        index, and its ``grid_weight`` is that in the design over all years together.
        With an offset, the responses are those of the whole haul, and `EXPOSURE` is their divisor.
    design_based : DataFrame
        The design-based ``index``, ``se``, ``lower`` and ``upper`` by ``year`` and ``response``,
        and by ``quarter`` if a design has several.
    key_errors : ndarray, shape (replicate, haul, response)
    is_key_refitted : bool
        Whether those go through the fit. In a file of an earlier format, they scale the index.
    """

    table: pd.DataFrame
    responses: list[str]
    design_based: pd.DataFrame
    key_errors: np.ndarray
    origin: Origin | None = None
    notes: list[str] = field(default_factory=list)
    failed_checks: dict[str, list[str]] = field(default_factory=dict)
    samples: Samples | None = None
    is_key_refitted: bool = True

    @property
    def years(self) -> list[int]:
        """The years that have hauls."""
        return sorted(set(self.table["year"].tolist()))

    @property
    def is_large(self) -> bool:
        """Whether work on all the responses takes long enough to show its progress."""
        return len(self.table) * len(self.responses) > SLOW_ROWS

    @property
    def is_per_effort(self) -> bool:
        """Whether the catches are known to be divided by the effort, as `catch_at_age`'s are."""
        if self.origin:
            return EXPOSURE not in self.table
        return {"species", "quarter", "effort"} <= set(self.table)

    def behind(self, layout: Layout, at: Mapping[str, str]) -> "Hauls":
        """Return the hauls beside which an index stands, with their catch per unit of effort.

        An index that is `at` a quarter, or at a level with year effects of its own, has the hauls
        of that. Where the year effects are shared, a year without such hauls has the others, which
        count for nothing in the design. Rows keep their labels, by which `key_errors` is indexed.
        """
        table, errors, origin, design = self.table, self.key_errors, self.origin, self.design_based
        if EXPOSURE in table:
            errors = errors / table[[EXPOSURE]].to_numpy("float32")
            rates = per_effort(table, self.responses)
            table = table.drop(columns=EXPOSURE).assign(**rates.to_dict("series"))
        has_own_years = is_at(table, at, crossed_with_year(layout))
        is_own = has_own_years & is_at(table, at, ["quarter"])
        if not is_own.all():
            weight = table["design_weight"] * is_own
            total = weight.groupby(table["year"]).transform("sum")
            table = table.assign(design_weight=weight / total.where(total > 0, 1))
            table = table[is_own | (has_own_years & ~table["year"].isin(table["year"][is_own]))]
        if "quarter" in design and has_own_years[is_at(self.table, at, ["quarter"])].all():
            design = _over_quarters(design[is_at(design, at, ["quarter"])])
        elif not is_own.all() or "quarter" in design:
            design = mean_by_substratum(table[is_own[table.index]], self.responses)
        if origin:
            origin = origin._replace(quarter=origin.quarter or self.quarter_at(at))
        samples = self.samples
        if samples and (self.table.get("survey") is not None or "quarter" in self.design_based):
            totals = partial(_of_one_survey_a_year, samples.totals, origin and origin.quarter)
            samples = replace(samples, totals=totals, _done={})
        changes = {"design_based": design, "key_errors": errors, "origin": origin}
        return replace(self, table=table, samples=samples, **changes)

    def quarter_at(self, at: Mapping[str, str]) -> int | None:
        """Return the quarter of an index that is `at` one, or at a survey which keeps to one."""
        if "quarter" not in self.table or at.keys().isdisjoint(["quarter", "survey"]):
            return None
        own = self.table["quarter"][is_at(self.table, at, ["quarter", "survey"])]
        names = {at["quarter"]} if "quarter" in at else {*as_names(own)}
        name = names.pop().upper().removeprefix("Q") if len(names) == 1 else ""
        return int(name) if name in ("1", "2", "3", "4") else None

    @property
    def title(self) -> str:
        """A short name, such as ``cod Q1``."""
        if self.origin is None:
            return "the hauls"
        return series_title(*self.origin[:2]) + f", sex {self.origin.sex}" * bool(self.origin.sex)

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Give a result by ``response`` the ``age`` instead, if the hauls come from surveys."""
        if not self.origin:
            return table
        return table.assign(response=table["response"].map(self.origin.ages)).rename(
            columns={"response": "age"}
        )


def _over_quarters(design: pd.DataFrame) -> pd.DataFrame:
    """Average the design-based indices of each year. A mean of several has no interval."""
    own = design.assign(se=design["se"] ** 2).groupby(["year", "response"], sort=False)
    mean, size = own[["index", "se", "lower", "upper"]].mean(), own.size()
    mean.loc[size > 1, ["lower", "upper"]] = np.nan
    return mean.assign(se=np.sqrt(mean["se"] / size)).reset_index()


def _of_one_survey_a_year(
    totals: Callable[[str], list[AgedCatch]], quarter: int | None, name: str
) -> list[AgedCatch]:
    own = [each for each in totals(name) if quarter in (None, each.survey.quarter)]
    if len({each.survey.year for each in own}) < len(own):
        raise InputError(
            "A mean at age is of one survey a year, and this index has several. Give it a quarter "
            "by at=, or use index_series on one programme."
        )
    return own


def from_table(
    source: pd.DataFrame | str | PathLike[str],
    response: str | Sequence[str] | None,
    spec: CatchSpec,
) -> tuple[Hauls, CatchSpec]:
    """Return the hauls of a user's table, and the specification as it applies to them."""
    if response is None:
        raise InputError(
            "Name the table's columns of catch, such as response=['age1', 'age2'], or one on the "
            "left side of a formula."
        )
    responses = response_names(response)
    given = read_table(source, "hauls", PLACE, ["species", "quarter", *responses])
    for name in responses:
        numbers(given, name, "hauls", may_lack=True)
    table, spec, notes = checked(given, responses, spec)
    # A formula may pool the quarters, and a warning then tells if their mix changes.
    for column in ["species", *["quarter"] * (not spec.formula)]:
        if column in given and column not in spec.columns and given[column].nunique() > 1:
            raise InputError(
                f"The hauls have more than one {column}, and a catch model is for one series. "
                f"Select the rows of one {column}, add C({column}) to a formula, or drop that "
                "column to pool them."
            )
    for note in _odd_rows(table, responses):
        warn(note)
        notes.append(note)
    if isinstance(of_keys := given.attrs.get("notes"), list):
        notes += [note if isinstance(note, str) else str(note) for note in of_keys]
    if not (has_substrata := (table["substratum"] != "").all()):
        table["substratum"] = lattice(table).astype(str)
    share = pd.Series(1.0, table.index)
    if "weight" in table and has_substrata and "weight" not in responses:
        # Only a weight that belongs to the substratum is a share of the sea, and no catch in kg.
        weight = pd.to_numeric(table["weight"], errors="coerce")
        if (weight >= 0).all() and weight.groupby(table["substratum"]).nunique().eq(1).all():
            share = weight
            notes.append("The column weight is taken as each substratum's share of the sea.")
    table, errors = with_weights(table, share), np.zeros((0, len(table), len(responses)), "float32")
    return Hauls(table, responses, mean_by_substratum(table, responses), errors, notes=notes), spec


def with_weights(table: pd.DataFrame, share: pd.Series) -> pd.DataFrame:
    """Add the hauls' ``grid_weight`` and ``design_weight``, given each substratum's `share`."""
    grid_weight = share / table.groupby("substratum")["year"].transform("size")
    return table.assign(grid_weight=grid_weight, design_weight=design_weights(table, share))


def design_weights(table: pd.DataFrame, share: pd.Series) -> Floats:
    """Divide each substratum's `share` among its hauls, so that every year's weights sum to 1.

    The quarters of a year count alike.
    """
    year, quarter = table["year"], as_names(table.get("quarter", table["year"]))
    weight = share / year.groupby([year, quarter, table["substratum"]]).transform("size")
    weight /= weight.groupby([year, quarter]).transform("sum")
    return np.asarray(weight / weight.groupby(year).transform("sum"))


def per_effort(table: pd.DataFrame, responses: list[str]) -> pd.DataFrame:
    """Return the catches as they would be at an offset of 0."""
    return table[responses].div(table.get(EXPOSURE, 1), axis=0)


def weighted_totals(
    table: pd.DataFrame, weight: pd.Series | Floats, responses: list[str]
) -> pd.DataFrame:
    """Return the weighted sum of the catches per unit of effort, by year and response."""
    return per_effort(table, responses).mul(weight, axis=0).groupby(table["year"]).sum()


def mean_by_substratum(table: pd.DataFrame, responses: list[str]) -> pd.DataFrame:
    """Return a `Hauls.design_based` that has no errors."""
    index = weighted_totals(table, table["design_weight"], responses).stack()
    means = index.rename_axis(["year", "response"]).reset_index(name="index")
    return means.assign(se=np.nan, lower=np.nan, upper=np.nan)


def response_names(response: str | Sequence[str]) -> list[str]:
    """Check the names of the columns of catch."""
    names = list(response) if pd.api.types.is_list_like(response) else [response]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"response is {response!r}. Give the names of the columns of catch.")
    if len(set(names)) < len(names):
        raise InputError(f"response is {names}. Name each column once.")
    return list(map(str, names))


def _odd_rows(table: pd.DataFrame, responses: list[str]) -> Iterator[str]:
    """Yield a sentence about hauls that lie far from the rest, and about any that come twice."""
    if len(far := stray_hauls(table.set_index("haul"))):
        yield (
            f"A position is far from the others: {named_strays(far)}. It stretches the fields and "
            "the default grid, which distorts the index. Mend the position, or remove the row."
        )
    # Two empty hauls at a fixed station look alike, so only their names can tell.
    is_twice = repeated_hauls(table, ["year", *responses]) & table[responses].any(axis=1)
    if (is_twice := is_twice | repeated_hauls(table, ["year", "haul"])).any():
        yield (
            f"The table repeats {counted(int(is_twice.sum()), 'haul')} in year, position and name "
            f"or catch, the first being haul {table['haul'][is_twice].iloc[0]}. Each row counts as "
            "a haul of its own, so the intervals are too narrow. Give each haul one row."
        )


def checked(
    given: pd.DataFrame, responses: list[str], spec: CatchSpec
) -> tuple[pd.DataFrame, CatchSpec, list[str]]:
    """Check and type the hauls. Return them with the specification as it applies, and notes."""
    own = {*PLACE, "design_weight", "grid_weight", EXPOSURE, *_LABELS, *spec.columns}
    if taken := sorted(own & set(responses)):
        raise InputError(f"{taken[0]!r} cannot be a response, as the model reads it. Rename it.")
    wanted = {folded(name): name for name in (*_LABELS, "weight", *spec.columns)}
    wanted = {key: name for key, name in wanted.items() if key not in map(folded, responses)}
    table = read_table(given, "hauls", optional=[*wanted.values(), *spec.columns])
    table = with_year(with_place(table, "hauls"), "hauls").rename(columns=str)
    is_count = FAMILIES[spec.family].is_count
    for name in responses:
        table[name] = numbers(table, name, "hauls", least=0, whole=is_count)
        if not table[name].any():
            raise InputError(
                f"{name} is 0 in every haul, so it cannot be modelled. Leave it out, by ages= or "
                "response=."
            )
    spec, notes = applied_to(spec, table)
    for name, effect in spec.effects.items():
        if effect.effect == "factor":
            table[name] = as_names(table[name]).to_numpy()
        else:
            least = 0 if effect.transform == "sqrt" else -np.inf
            table[name] = numbers(table, name, "hauls", least, may_lack=True)
    items = dict.fromkeys(item for formula in spec.formulas() for item in formula.items)
    Formula(tuple(items)).require_limits()
    table = Formula(tuple(items)).checked(table, "hauls") if spec.formula else table
    for name, values in table.items():
        if name in _LABELS or not pd.api.types.is_numeric_dtype(values):
            table[name] = as_names(values).to_numpy()
        elif not isinstance(values.dtype, np.dtype) or values.dtype == bool:
            table[name] = values.to_numpy(float, na_value=np.nan)
    table = table.drop(columns=EXPOSURE, errors="ignore")
    if offsets := [
        item.x.fitted(table) for item in spec.formulas()[1].items if isinstance(item, Offset)
    ]:
        table[EXPOSURE] = np.exp(np.clip(sum(x.numbers(table) for x in offsets), -80, 80))
    for name in spec.effects:
        if missing := int((table[name].isna() | (table[name] == "")).sum()):
            notes.append(f"For {counted(missing, 'haul')} with no {name}, the average is used.")
    lacking: dict[str, Any] = {name: "" for name in ("stratum", "substratum") if name not in table}
    lacking |= {} if "haul" in table else {"haul": [str(name) for name in given.index]}
    table = table.assign(**lacking).reset_index(drop=True)
    table.attrs = {}
    return table, spec, notes


def applied_to(spec: CatchSpec, table: pd.DataFrame) -> tuple[CatchSpec, list[str]]:
    """Settle which column each effect reads, and drop the optional ones that have none."""
    settled: dict[str, dict[str, CatchEffect]] = {"covariates": {}, "catchability": {}}
    notes = []
    for kind, chosen in settled.items():
        for column, effect in getattr(spec, kind).items():
            options = [name for name in (column, effect.otherwise) if name in table]
            usable = [name for name in options if len(set(table[name].dropna()) - {""}) > 1]
            is_factor = effect.effect == "factor"
            if is_factor and effect.optional and usable and is_per_haul(table[usable[0]]):
                name, usable, options = usable[0], usable[1:], []
                notes.append(
                    f"Each {name} has too few hauls to tell its effect from their noise, so the "
                    f"model leaves {name} out. Check that column."
                )
                warn(notes[-1])
            if usable and (usable[0] == column or usable[0] not in spec.effects):
                chosen[usable[0]] = effect.replace(otherwise=None, optional=False)
            elif not effect.optional:
                raise InputError(
                    f"{spec.name}, key {kind}.{column}: the hauls need a column {column!r} that "
                    "varies. Add it, or drop the term."
                )
            elif options and not usable and table[options[0]].dropna().astype(bool).any():
                notes.append(f"{options[0]} does not vary, so it has no effect in the model.")
    spec = spec.model_copy(update=settled)
    if spec.yearly_field and spec.yearly_field.trend and table["year"].nunique() < TREND_YEARS:
        spec = spec.replace(yearly_field={"trend": False})
    return spec, notes

"""What a catch model is fitted to: a checked table of hauls, from surveys or from a user."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.storage import storable
from bayesalk.catch.catchability import is_per_haul
from bayesalk.catch.coverage import lattice
from bayesalk.catch.definition import PLACE
from bayesalk.catch.families import FAMILIES
from bayesalk.catch.means import Samples
from bayesalk.catch.spec import CatchEffect, CatchSpec
from bayesalk.catch.tables import numbers, with_place, with_year
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted, holding_warnings, warn
from bayesalk.index.pooled import pooled_interval
from bayesalk.index.quantity import unit_of
from bayesalk.index.weights import HaulWeights
from bayesalk.io.outliers import named_strays, repeated_hauls, stray_hauls
from bayesalk.io.sheets import read_table
from bayesalk.io.text import folded
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.fit import FOR_LEAVING_OUT
from bayesalk.lgm.formula import Formula, Offset
from bayesalk.series.ages import series_title
from bayesalk.series.catch_at_age import AgedCatch, notes_of, table_of

UNAGED = "each_age"
"""The response that stands in for the ages until the keys have been fitted."""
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
    design_based : DataFrame
        The design-based ``index``, ``se``, ``lower`` and ``upper`` by ``year`` and ``response``.
    key_errors : ndarray, shape (replicate, haul, response)
    """

    table: pd.DataFrame
    responses: list[str]
    design_based: pd.DataFrame
    key_errors: np.ndarray
    origin: Origin | None = None
    notes: list[str] = field(default_factory=list)
    failed_checks: dict[str, list[str]] = field(default_factory=dict)
    samples: Samples | None = None

    @property
    def years(self) -> list[int]:
        """The years that have hauls."""
        return sorted(set(self.table["year"].tolist()))

    @property
    def is_per_effort(self) -> bool:
        """Whether the catches are known to be divided by the effort, as `catch_at_age`'s are."""
        return bool(self.origin) or {"species", "quarter", "effort"} <= set(self.table)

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


def before_ageing(surveys: Sequence[Survey], spec: CatchSpec) -> tuple[pd.DataFrame, CatchSpec]:
    """Return the surveys' hauls without their catch, and the specification as it applies."""
    if any(isinstance(item, Offset) for item in spec.formulas()[1].items):
        raise InputError(
            "The surveys' catch is already per unit of effort, so an offset would count the effort "
            "twice. Drop it, or give a table of hauls with the raw catch."
        )
    if FAMILIES[spec.family].is_count:
        raise InputError(f"{spec.family} is for counts, and a catch at age is none. Give another.")
    tables = (
        each.hauls.rename_axis("haul").reset_index().assign(year=each.year, quarter=each.quarter)
        for each in sorted(surveys, key=lambda each: each.year)
    )
    table = pd.concat(tables, ignore_index=True).dropna(subset=["lat", "lon"])
    with holding_warnings():
        return _checked(table.assign(**{UNAGED: 1.0}), [UNAGED], spec)[:2]


def from_surveys(
    catches: Sequence[AgedCatch], response: str | Sequence[str] | None, spec: CatchSpec
) -> Hauls:
    """Return the hauls of aged surveys."""
    catches = sorted(catches, key=lambda each: each.survey.year)
    first, whole = catches[0], table_of(catches)
    responses = _responses(first.columns if response is None else response)
    for name in responses:
        numbers(whole[first.columns], name, "hauls", may_lack=True)
    chosen = [first.columns.index(name) for name in responses]
    designs = [HaulWeights.of(each.survey) for each in catches]
    whole["design_weight"] = np.concatenate([design.weight for design in designs])
    whole["grid_weight"] = HaulWeights.of(first.survey, hauls=whole).weight
    is_placed, notes = whole[["lat", "lon"]].notna().all(axis=1).to_numpy(), []
    if not is_placed.all():
        notes.append(
            f"Left out {counted(int((~is_placed).sum()), 'haul')} with no position, the first "
            f"being {whole['haul'][~is_placed].iloc[0]}."
        )
    others = [name for name in first.columns if name not in responses]
    table, _, filled = _checked(whole[is_placed].drop(columns=others), responses, spec)
    design_based = pd.concat(map(_design_based, catches, designs), ignore_index=True)
    errors = np.concatenate([each.errors[..., chosen] for each in catches], axis=1, dtype="float32")
    survey, labels = first.survey, dict(zip(first.columns, first.ages.labels, strict=True))
    unit = unit_of(first.quantity, survey.effort_unit)
    return Hauls(
        table,
        responses,
        design_based[design_based["response"].isin(responses)].reset_index(drop=True),
        errors[:, is_placed],
        Origin(
            survey.species,
            survey.quarter,
            unit,
            first.key,
            {k: labels[k] for k in responses},
            first.sex,
        ),
        [*notes, *filled, *notes_of(catches)],
        {each.survey.title: [*each.failed_checks] for each in catches if each.failed_checks},
    )


def _design_based(catch: AgedCatch, design: HaulWeights) -> pd.DataFrame:
    """Return one survey's index, with the pooled interval and the key's error."""
    table = pd.DataFrame({"year": catch.survey.year, "response": catch.columns})
    table["index"], of_key = design.weight @ catch.cpue, (design.weight @ catch.errors).var(axis=0)
    if np.count_nonzero(design.weight) < 2:
        return table.assign(se=np.nan, lower=np.nan, upper=np.nan)
    key_sd = np.tile(np.sqrt(of_key), (len(design.areas), 1))
    effort = catch.survey.hauls["effort"].to_numpy()
    lower, upper = pooled_interval(design, catch.cpue, effort, key_sd, 0 * key_sd, catch.one_fish)
    se = np.sqrt(design.group_variances(catch.cpue).sum(axis=0) + of_key)
    return table.assign(se=se, lower=lower[0], upper=upper[0])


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
    responses = _responses(response)
    given = read_table(source, "hauls", PLACE, ["species", "quarter", *responses])
    for name in responses:
        numbers(given, name, "hauls", may_lack=True)
    table, spec, notes = _checked(given, responses, spec)
    for column in ("species", "quarter"):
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
    table["grid_weight"] = share / table.groupby("substratum")["year"].transform("size")
    table["design_weight"] = design_weights(table, share)
    index = weighted_totals(table, table["design_weight"], responses).stack()
    design_based = index.rename_axis(["year", "response"]).reset_index(name="index")
    design_based = design_based.assign(se=np.nan, lower=np.nan, upper=np.nan)
    errors = np.zeros((0, len(table), len(responses)), "float32")
    return Hauls(table, responses, design_based, errors, notes=notes), spec


def design_weights(table: pd.DataFrame, share: pd.Series) -> Floats:
    """Divide each substratum's `share` among its hauls, so that every year's weights sum to 1."""
    weight = share / table.groupby(["year", "substratum"])["year"].transform("size")
    return np.asarray(weight / weight.groupby(table["year"]).transform("sum"))


def weighted_totals(
    table: pd.DataFrame, weight: pd.Series | Floats, responses: list[str]
) -> pd.DataFrame:
    """Return the weighted sum of the catches, by year and response."""
    return table[responses].mul(weight, axis=0).groupby(table["year"]).sum()


def _responses(response: str | Sequence[str]) -> list[str]:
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


def _checked(
    given: pd.DataFrame, responses: list[str], spec: CatchSpec
) -> tuple[pd.DataFrame, CatchSpec, list[str]]:
    """Check and type the hauls. Return them with the specification as it applies, and notes."""
    own = {*PLACE, "design_weight", "grid_weight", *_LABELS, *spec.columns}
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
    return spec.model_copy(update=settled), notes

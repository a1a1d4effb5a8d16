"""The one result behind every index, however it was made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.checks import Check, Checks, check
from bayesalk._utils.display import Displayed, failure, from_reading
from bayesalk._utils.notes import Note, of_kind
from bayesalk._utils.output import figure
from bayesalk.errors import InputError, warn
from bayesalk.index.consistency import consistency
from bayesalk.index.estimates import SUMMARY, Estimates, among
from bayesalk.index.intervals import percentile, ratio
from bayesalk.keys.base import FLATTERS_CONSISTENCY

if TYPE_CHECKING:
    import xarray as xr

SERIES = ("species", "quarter", "region", "sex")
ROUNDING = 1e-14
MOST_MC_ERROR = 0.05
"""At twice this, another seed could well change an index's weight in an assessment by half."""


class Index(Displayed):
    """An index by year, age, region and sex, whether design-based or model-based.

    `IndexResult`, `IndexParts`, `IndexSeries` and `CatchIndex` are all of this class. A few of
    their calls keep an earlier shape, and `Index.of` gives any of them the shapes below.

    Tables start with ``species``, ``year`` and ``quarter``, and then any ``region`` and ``sex``.
    For a table of hauls, the ``age`` of a response ``age3`` is ``"3"``, and that of any other is
    its name. An index from `length_index` has ``length`` wherever the others have ``age``.

    Examples
    --------
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(2, ba.Scenario(patchiness=0.3)).surveys
    >>> index = ba.Index.of(ba.index_series(surveys, "area", replicates=200))
    >>> index.draws.sizes
    Frozen({'draw': 200, 'year': 2, 'age': 6})
    >>> index.part(ages=(2, 4)).covariance(log=True).shape  # three ages in two years
    (6, 6)
    """

    def __init__(self, estimates: Estimates) -> None:
        self.estimates = estimates

    @staticmethod
    def of(result: object) -> "Index":
        """Return any index, with every call in the common shape."""
        if not isinstance(result, Index):
            raise InputError(
                f"Got a {type(result).__name__}. Give an index, from abundance_index, "
                "index_series or CatchFit.index."
            )
        return Index(result.estimates)

    @staticmethod
    def at_age(result: object) -> "Index":
        """Return `of`, for a use that an index by length does not serve."""
        if (index := Index.of(result)).estimates.group != "age":
            raise InputError("This needs an index at age, and not by length. Use index_series.")
        return index

    @property
    def unit(self) -> str:
        """The unit of the index, such as ``kg per hour``. A table of hauls has none."""
        return ", ".join(self.estimates.table["unit"].unique())

    @property
    def method(self) -> str:
        """Lines that say what the numbers are and how they were made."""
        methods = self.estimates.table["method"].unique()
        if len(methods) == 1:
            return str(methods[0])
        return "\n".join(dict.fromkeys(method.splitlines()[-1] for method in methods))

    @property
    def is_model_based(self) -> bool:
        """Whether the index comes from a catch model."""
        return self.estimates.design_based is not None

    @property
    def divisions(self) -> list[str]:
        """Those of ``region`` and ``sex`` that the index is given by."""
        return [name for name in ("region", "sex") if name in self.estimates.table]

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """What a reader should know. Each is a string with a ``kind`` and a ``survey``."""
        return self.estimates.notes

    @cached_property
    def failed_checks(self) -> dict[str, tuple[str, ...]]:
        """The checks that the fits behind the index have failed, by survey or by model."""
        failed: dict[str, tuple[str, ...]] = {}
        for note in of_kind(self.estimates.notes, "failed check"):
            failed[note.survey] = (*failed.get(note.survey, ()), note)
        return failed

    def summary(self, by_area: bool = False) -> pd.DataFrame:
        """Return the ``index`` with its ``se``, and its 95% limits ``lower`` and ``upper``.

        The last three are NaN if there are no replicates. `by_area` adds rows for each stratum.
        If a model has filled in a year or a region that has no haul, a last column
        ``interpolated`` marks those rows.
        """
        is_marked = np.any(self.estimates.table.get("interpolated", False))
        return self.estimates.columns(SUMMARY + ["interpolated"] * bool(is_marked), by_area)

    def errors(self, by_area: bool = False) -> pd.DataFrame:
        """Return how large the error of each row of `summary` is.

        Returns
        -------
        DataFrame
            - ``rse``: the standard error over the index, or 0 for an index of 0.
            - ``log_se``: the standard error of the log index, which an export gives an assessment.
            - ``mc_error``: the Monte Carlo error of ``log_se``, as a share of it.
            - ``key_share``: the share of the variance that the key's error makes.
        """
        table = self.estimates.columns(["se", "index", "log_se", "mc_error", "key_share"], by_area)
        table["se"] = ratio(table["se"].to_numpy(), table.pop("index").to_numpy())
        return table.rename(columns={"se": "rse"})

    def _require_draws(self) -> None:
        rows = self.estimates.rows()
        if len(without := rows.loc[rows["se"].isna(), "survey"]):
            raise InputError(f"{without.iloc[0]} has no replicates. Make it with replicates=1000.")

    @property
    def draws(self) -> "xr.DataArray":
        """The replicates or posterior draws by ``draw``, ``year``, any `divisions`, and ``age``.

        An index of several species or quarters has those dimensions too. A gap is NaN.
        """
        import xarray as xr

        self._require_draws()
        rows = self.estimates.rows()
        several = [name for name in SERIES[:2] if rows[name].nunique(dropna=False) > 1]
        names = ["year", *several, *self.divisions, self.estimates.group]
        codes, coords = zip(*(pd.factorize(rows[n], False, False) for n in names), strict=True)
        values = np.full((len(self.estimates.draws), *map(len, coords)), np.nan)
        values[:, *codes] = self.estimates.draws[:, rows.index]
        labels = {name: own.tolist() for name, own in zip(names, coords, strict=True)}
        return xr.DataArray(values, labels, ("draw", *names), name="index").sortby("year")

    def covariance(self, log: bool = False) -> pd.DataFrame:
        """Return the covariance between all rows of `summary`, with their labels on both axes.

        With `log`, it is that of the log index, whose diagonal has the squares of ``log_se``.
        """
        self._require_draws()
        rows = self.estimates.rows()
        labels = pd.MultiIndex.from_frame(rows[self.estimates.labels].drop(columns="area"))
        return pd.DataFrame(self.estimates.covariance(rows, log), labels, labels)

    def _by_survey(self) -> Iterator[tuple[dict[str, Any], pd.DataFrame, Floats]]:
        """Yield the labels, the rows and the draws of each set of ages.

        An age that was not caught counts as 0, since what a model gives it is the prior's.
        """
        names = self.estimates.labels[:-2]
        for _, rows in self.estimates.rows().groupby(names, sort=False, dropna=False):
            draws = np.where(rows["is_caught"], self.estimates.draws[:, rows.index], 0)
            rows[["index", "se"]] = rows[["index", "se"]].mul(rows["is_caught"], axis=0)
            yield rows[names].iloc[0].to_dict(), rows, draws[:0] if rows["se"].hasnans else draws

    def total(self) -> pd.DataFrame:
        """Return the sum over ages as ``total``, with its ``se``, ``lower`` and ``upper``.

        The error allows for the covariance between ages. A design-based total of all ages has the
        index's kind of interval, and any other has percentiles of the draws.
        """
        totals = []
        for labels, rows, draws in self._by_survey():
            total, se, lower, upper = rows["index"].sum(), np.nan, np.nan, np.nan
            if len(draws):
                se = np.sqrt(np.maximum(self.estimates.covariance(rows).sum(), 0))
                lower, upper = rows.reindex(columns=["total_lower", "total_upper"]).iloc[0]
                if np.isnan(lower):
                    lower, upper = map(float, percentile(draws.sum(axis=1).clip(0), total))
            totals.append({**labels, "total": total, "se": se, "lower": lower, "upper": upper})
        return pd.DataFrame(totals).astype({"lower": float, "upper": float})

    def composition(self) -> pd.DataFrame:
        """Return the ``proportion`` at age, with its ``se`` and a 95% percentile interval.

        The ``sample_size`` is the number of fish which, drawn at random, would give proportions
        as precise: the sum of p(1 - p) over the sum of their variances (Stewart and Hamel 2014).
        It carries the error of both hauls and key, which `sample_sizes` tells apart. A year with
        no catch has NaN.
        """
        tables = []
        for labels, rows, draws in self._by_survey():
            index, group = rows["index"].to_numpy(), self.estimates.group
            columns = shares(index, draws, np.eye(len(rows)))
            own = {group: rows[group].to_numpy(), "proportion": columns.pop("estimate"), **columns}
            tables.append(pd.DataFrame({**labels, **own, "sample_size": sample_size(index, draws)}))
        return pd.concat(tables, ignore_index=True)

    def sample_sizes(self) -> pd.DataFrame:
        """Return each year's input sample size, and what the hauls and the key each cost of it.

        Returns
        -------
        DataFrame
            - ``sample_size``: as in `composition`.
            - ``hauls_alone``: what it would be with an exact key, as more otoliths would approach.
            - ``key_alone``: what it would be with the key's error alone. It is infinite with none.
            - ``key_share``: the key's share of the two variances.

            The reciprocals of the two add up to about that of the whole. The last three are NaN
            for a series that an earlier bayesalk kept.
        """
        self._require_draws()
        table, own = [], self.estimates
        for labels, rows, draws in self._by_survey():
            index, fixed = rows["index"].to_numpy(), np.nan * draws
            if own.fixed_key is not None:
                fixed = own.fixed_key[:, rows.index] * rows["is_caught"].to_numpy(float)
            sizes = [sample_size(index, each) for each in (draws, fixed, index + (draws - fixed))]
            share = ratio(np.reciprocal(sizes[2]), np.reciprocal(sizes[1:]).sum(), np.nan)
            names = "sample_size", "hauls_alone", "key_alone", "key_share"
            table.append(labels | dict(zip(names, [*sizes, float(share)], strict=True)))
        return pd.DataFrame(table)

    def age_at_length(self) -> pd.DataFrame:
        """Return the ``count`` of aged fish by ``length`` and ``age``, not raised to the catch.

        It needs a `length_index` that was made with ``ages=``. Unsexed fish have the ``sex`` U.
        """
        is_by_length = self.estimates.group == "length"
        if not is_by_length or "age" not in (table := self.estimates.means("age_at_length")):
            raise InputError("This index has no ages at length. Make a length_index with ages=.")
        return table

    def mean_length(self) -> pd.DataFrame:
        """Return the mean length at age in cm, of the fish in the sea and not of the aged sample.

        Each length class counts by its catch, at its middle. The ``estimate`` has an ``se``, and
        the 95% limits ``lower`` and ``upper``, which carry the hauls and the key. An age that was
        not caught has NaN.
        """
        return self.estimates.means("mean_length")

    def mean_weight(self) -> pd.DataFrame:
        """Return the mean weight at age in kg, as `mean_length`, with `WeightModel`'s error too."""
        return self.estimates.means("mean_weight")

    def maturity(self) -> pd.DataFrame:
        """Return the share mature at age, as `mean_length`, with `MaturityModel`'s error too."""
        return self.estimates.means("maturity")

    def part(
        self,
        region: str | None = None,
        sex: str | None = None,
        *,
        species: str | None = None,
        quarter: int | None = None,
        years: Sequence[int] | None = None,
        ages: Sequence[int] | None = None,
        lengths: tuple[float | None, float | None] | None = None,
    ) -> "Index":
        """Return some of the index. `years` and `ages` are the first and the last to keep.

        The other ages are left out, and not added to those that stay. For an index by length,
        `lengths` are two edges in cm, either of which may be None: ``(35, None)`` is from 35 cm.
        """
        given = {"region": region, "sex": sex, "species": species, "quarter": quarter}
        wanted: dict[str, list[Any]] = {k: [v] for k, v in given.items() if v is not None}
        table = self.estimates.table
        if ages is not None:
            Index.at_age(self)
        if lengths is not None:
            wanted["length"] = _between(lengths, table)
        for name, span in {"year": years, "age": ages}.items():
            if span is not None:
                wanted[name] = within(span, table[name].unique().tolist(), f"{name}s")
        if among(table, wanted).empty:
            asked = {name: own[0] if len(own) == 1 else own for name, own in wanted.items()}
            raise InputError(f"The index has no part {asked}. Choose one from its summary.")
        return Index(self.estimates.where(wanted))

    def split(self, *by: str) -> dict[str, "Index"]:
        """Return the index of each ``species``, ``quarter``, ``region`` and ``sex``, by its name.

        `by` may choose among those, and add ``year``. A name is such as ``cod Q1 north``.
        """
        names = [name for name in self.estimates.labels if name in (by or SERIES)]
        parts = {}
        for labels in self.estimates.table[names].drop_duplicates().to_dict("records") or [{}]:
            words = (
                f"Q{label:.0f}" if name == "quarter" else str(label)
                for name, label in labels.items()
                if pd.notna(label) and label != ""
            )
            wanted = {str(name): [label] for name, label in labels.items()}
            parts[" ".join(words)] = Index(self.estimates.where(wanted))
        return parts

    def design_based(self) -> pd.DataFrame:
        """Return the design-based index of the same catches and regions, laid out as `summary`.

        Beside a model of surveys it has the pooled interval, computed without a bootstrap. For a
        table of hauls it is the mean over the fished substrata, and has no interval.
        """
        own = self.estimates
        table = own.table if own.design_based is None else own.design_based
        return replace(own, table=table).columns(SUMMARY)

    def consistency(self, other: "Index | None" = None) -> pd.DataFrame:
        """Return how well the log index tracks year classes, or agrees with another survey.

        Parameters
        ----------
        other : Index, optional
            Without it, each age is set against the next age a year later (internal consistency).
            With it, each age is set against the other's in the same year (external consistency),
            and in the same region and sex if both have those.

        Returns
        -------
        DataFrame
            By any `divisions`, ``age`` and ``estimator``: the number of ``years``, the
            ``correlation``, and the ``variance`` of the difference. Internal consistency leaves
            the plus group out. A key with a cohort effect flatters it, and a warning then says
            so. The same goes for two surveys that share such a key.
        """
        both = [Index.at_age(each) for each in (self, other) if each is not None]
        if all(of_kind(each.notes, "cohort key") for each in both):
            warn(FLATTERS_CONSISTENCY)
        estimators = {"model": Index.summary} if self.is_model_based else {}
        tables = []
        for part in both[0].split("region", "sex").values():
            labels = part.summary()[self.divisions].iloc[0].to_dict()
            pair = [part, *(o.part(**{k: labels.get(k) for k in o.divisions}) for o in both[1:])]
            own = [
                consistency(*map(table_of, pair)).assign(estimator=name, **labels)
                for name, table_of in (estimators | {"design": Index.design_based}).items()
            ]
            tables.append(pd.concat(own).sort_index(kind="stable"))
        columns = [*self.divisions, "age", "estimator", "years", "correlation", "variance"]
        return pd.concat(tables, ignore_index=True)[columns]

    def check(self) -> Checks:
        """Check the fits behind the index, the area that it covers, and its Monte Carlo error."""
        notes, findings = self.estimates.notes, []
        passed = {
            "fit": ("failed check", "No fit behind the index has failed a check."),
            "skewness": ("skewed", "No estimate rests on a few extreme draws."),
            "coverage": ("coverage", "No survey left much of its design unfished."),
        }
        for name, (kind, fact) in passed.items():
            failed = [Check(name, False, _with_survey(n)) for n in notes if n.kind == kind]
            findings += failed or [Check(name, True, fact)]
        rows = self.estimates.rows()
        if pd.notna(worst := rows.loc[rows["is_caught"], "mc_error"].max()):
            fact = f"The Monte Carlo error of log_se is at most {worst:.1%} of it."
            remedy = f"Take more {'draws' if self.is_model_based else 'replicates'}."
            findings.append(check("Monte Carlo error", worst <= MOST_MC_ERROR, fact, remedy))
        return Checks(tuple(findings))

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        index = Index.of(self)
        is_one = index.estimates.table["survey"].nunique() == 1 and not self.is_model_based
        if is_one:
            index = Index(
                replace(self.estimates, notes=tuple(Note(n, survey="") for n in index.notes))
            )
        yield from index.method.splitlines()
        yield from (failure(note, note.survey) for note in of_kind(index.notes, "failed check"))
        if is_one:
            yield shown(index.summary())
        else:
            parts = index.split("species", "quarter")
            for name, part in parts.items():
                yield from [f"{name}: {part.unit}"] * (len(parts) > 1)
                yield by_year(part)
        yield from (
            _with_survey(n) for n in index.notes if n.kind not in ("failed check", "reading")
        )
        yield from map(from_reading, dict.fromkeys(of_kind(index.notes, "reading")))


def _with_survey(note: Note) -> str:
    return f"{note.survey}: {note}" if note.survey else note


def within(span: Sequence[int], labels: list[Any], name: str) -> list[Any]:
    """Return the labels of years or ages from the first of `span` to its last."""
    ends = list(span) if pd.api.types.is_list_like(span) else []
    is_whole = bool(ends) and all(isinstance(end, Integral) for end in ends)
    if not is_whole or ends[0] > ends[-1] or (len(ends) > 2 and (np.diff(ends) != 1).any()):
        raise InputError(f"{name} is {span!r}. Give the first and the last to keep, as a pair.")
    numbers = pd.to_numeric(pd.Series(labels).astype(str).str.rstrip("+"), errors="coerce")
    if not numbers.min() <= ends[0] <= ends[-1] <= numbers.max():
        raise InputError(
            f"{name} is {span!r}, but the index has the {name} {', '.join(map(str, labels))}. "
            "Choose among those."
        )
    return [label for label, n in zip(labels, numbers, strict=True) if ends[0] <= n <= ends[-1]]


def _between(edges: tuple[float | None, float | None], table: pd.DataFrame) -> list[str]:
    """Return the labels of the length groups between two edges."""
    if "length" not in table:
        raise InputError("This index is not by length. Make one with length_index.")
    known = sorted(edge for edge in {*table["from_cm"], *table["to_cm"]} if np.isfinite(edge))
    pair = list(edges) if pd.api.types.is_list_like(edges) else []
    if len(pair) != 2 or any(edge not in (None, *known) for edge in pair):
        raise InputError(
            f"lengths is {edges!r}. Give two of the edges {', '.join(f'{e:g}' for e in known)}, "
            "or None for an open end."
        )
    low, high = -np.inf if pair[0] is None else pair[0], np.inf if pair[1] is None else pair[1]
    return [*table.loc[(table["from_cm"] >= low) & (table["to_cm"] <= high), "length"].unique()]


def sample_size(index: Floats, draws: Floats) -> float:
    """Return the sum of p(1 - p) over that of the proportions' variances, which may be 0."""
    if np.isnan(draws).any():
        return np.nan
    own = shares(index, draws, np.eye(len(index)))
    spread, variance = own["estimate"] @ (1 - own["estimate"]), np.square(own["se"]).sum()
    if not spread > ROUNDING:
        return np.nan
    return np.inf if variance < ROUNDING * spread else float(spread / variance)


def shares(index: Floats, draws: Floats, values: Floats) -> dict[str, Floats]:
    """Summarise the mean over fish of `values` (age, quantity), from `draws` as (draw, age)."""
    estimate = ratio(index, index.sum(keepdims=True), np.nan) @ values
    if not len(draws):
        return {"estimate": estimate} | dict.fromkeys(SUMMARY[1:], np.nan * estimate)
    # A replicate with no catch has no composition, and so takes the survey's own.
    draws = np.where((draws > 0).any(axis=1, keepdims=True), np.maximum(draws, 0), index)
    means = ratio(draws, draws.sum(axis=1, keepdims=True), np.nan) @ values
    lower, upper = percentile(means, estimate)
    return {"estimate": estimate, "se": means.std(axis=0, ddof=1), "lower": lower, "upper": upper}


def shown(summary: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of one survey's `Index.summary` that tell its rows apart."""
    alike = ["species", "year", "quarter", *["area"] * (summary["area"].nunique() == 1)]
    return summary.drop(columns=alike, errors="ignore").dropna(axis="columns", how="all")


def by_year(index: Index) -> pd.DataFrame:
    """Lay one series out for printing: a row for each year, and below it any intervals."""
    names, lines = ["year", *index.divisions], []
    table = index.summary().set_index(index.estimates.group)
    for labels, rows in table.groupby(names, sort=False):
        lines.append(
            {**dict(zip(names, map(str, labels), strict=True)), **rows["index"].map(figure)}
        )
        if np.any(rows.get("interpolated", False)):
            lines[-1][""] = "interpolated"
        if not rows["se"].hasnans:
            lower, upper = (rows[name].map(lambda x: figure(x, digits=3)) for name in SUMMARY[2:])
            lines.append({**dict.fromkeys(names, ""), **("(" + lower + ", " + upper + ")")})
    return pd.DataFrame(lines).fillna("")

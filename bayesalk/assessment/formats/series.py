"""The one table from which each assessment program's file is written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.metadata import version
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import failure
from bayesalk.assessment.fleet import season_of
from bayesalk.errors import InputError, listed, warn
from bayesalk.index.base import Index, sample_size
from bayesalk.index.quantity import NOUNS
from bayesalk.io.lowestoft import one_line

LEAST_CV = 1e-6
"""A relative standard error up to this is rounding error."""


class Composition(NamedTuple):
    """A year's proportions as (sex, group), which sum to 1, and their input sample size."""

    proportions: Floats
    sample_size: float


@dataclass(frozen=True)
class Series:
    """One fleet's index over the years, with any sexes, as it is to be written.

    Attributes
    ----------
    whole : Index
        The `index` before any ages or years were left out.
    stated_timing, stated_quantity
        What the user said of the time of year, and of what a table of hauls holds.
    others : list of Series
        Further indices of this fleet, which give its compositions.
    """

    name: str
    index: Index
    whole: Index
    stated_timing: float | None = None
    stated_quantity: str | None = None
    others: list["Series"] = field(default_factory=list)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The index's rows by year. A model's number for what was not caught is its prior's."""
        rows = self.index.estimates.rows().sort_values("year", kind="stable")
        return rows.assign(**rows[["index", "se"]].mul(rows["is_caught"], axis=0))

    @property
    def group(self) -> str:
        """``age`` or ``length``."""
        return self.index.estimates.group

    @cached_property
    def groups(self) -> list[str]:
        """The labels of the ages or lengths, which every year must share."""
        by_year = self.rows.groupby("year")[self.group].unique()
        if len({tuple(own) for own in by_year}) > 1:
            raise InputError(f"{self.name}: the age groups differ between years. Give ages.")
        return list(by_year.iloc[0])

    @property
    def ages(self) -> list[int]:
        """The ages as numbers, or none for an index by length or of a plain response."""
        labels = [label.removesuffix("+") for label in self.groups]
        if self.group != "age" or not all(label.isdecimal() for label in labels):
            return []
        ages = [*map(int, labels)]
        if (np.diff(ages) != 1).any():
            raise InputError(f"{self.name} has the ages {listed(ages)}. Give consecutive ones.")
        return ages

    @property
    def sexes(self) -> list[str]:
        """The sexes that the index is given by, females first."""
        return sorted(self.rows["sex"].dropna().unique()) if "sex" in self.rows else []

    @cached_property
    def known_quantity(self) -> str | None:
        """``numbers``, ``biomass`` or ``ssb``, or None for a table of which nothing is said."""
        if self.rows["unit"].nunique() > 1:
            raise InputError(f"{self.name}: the years are in {self.index.unit}. Use one unit.")
        nouns = {noun: name for name, noun in NOUNS.items()}
        return nouns.get(self.index.unit.partition(" per ")[0], self.stated_quantity)

    @property
    def quantity(self) -> str:
        """`known_quantity`, for a format that must be told."""
        if self.known_quantity is None:
            raise InputError(
                f"{self.name} is from a table of hauls, whose unit is not known. Give the "
                "quantity, as 'numbers' or 'biomass'."
            )
        return self.known_quantity

    @cached_property
    def season(self) -> tuple[float, float]:
        """When the survey starts and ends, in fractions of the year."""
        if self.stated_timing is not None:
            return self.stated_timing, self.stated_timing
        return season_of(self.name, self.rows)

    @property
    def timing(self) -> float:
        """The middle of the `season`."""
        return sum(self.season) / 2

    @cached_property
    def all_totals(self) -> pd.DataFrame:
        """By year, the ``total`` of all sexes and groups, and the sd ``log_se`` of its log."""
        own, by_year = self.index.estimates, self.rows.groupby("year")
        total = by_year["index"].sum()
        variance = [
            np.nan if rows["se"].hasnans else own.covariance(rows).sum() for _, rows in by_year
        ]
        squared_cv = (variance / total.where(total > 0) ** 2).clip(lower=0)
        log_se = np.sqrt(np.log1p(squared_cv))
        if self.index.is_model_based and len(self.rows) == len(total):
            # A model's single response has the sd of its own log draws, which is steadier.
            log_se = by_year["log_se"].first().where(total > 0)
        return pd.DataFrame({"total": total, "log_se": log_se})

    def _require_errors(self) -> None:
        if self.rows["se"].hasnans:
            raise InputError(f"{self.name} has no errors to write. Make it with replicates=1000.")

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Those of `all_totals` that a lognormal likelihood can take."""
        self._require_errors()
        table = self.all_totals
        is_usable = table["log_se"] > LEAST_CV
        if not is_usable.any():
            raise InputError(f"{self.name} has no year with a catch and an error. Leave it out.")
        if not is_usable.all():
            warn(
                f"{self.name}, {listed(table.index[~is_usable])}: the index or its variance is 0, "
                "which a lognormal error cannot hold, so it is written as missing."
            )
        return table[is_usable]

    def compositions(self, by_sex: bool, joining: Floats | None = None) -> dict[int, Composition]:
        """Return each year's composition, of the bins that `joining` (group, bin) may make.

        Its sample size is that of the very proportions that are written. A year has none if all
        its fish are in one bin.
        """
        self._require_errors()
        joining = np.eye(len(self.groups)) if joining is None else joining
        sexes = np.eye(len(self.sexes)) if by_sex and self.sexes else np.ones((1, 1))
        found, lacking = {}, []
        for year, rows in self.rows.groupby("year"):
            sex = (rows["sex"] == "M").to_numpy(int) if len(sexes) > 1 else np.zeros(len(rows), int)
            group = pd.Index(self.groups).get_indexer(rows[self.group])
            cells = (sexes[sex][:, :, None] * joining[group][:, None]).reshape(len(rows), -1)
            cells *= rows["is_caught"].to_numpy(float)[:, None]
            index = rows["index"].to_numpy() @ cells
            size = sample_size(index, self.index.estimates.draws[:, rows.index] @ cells)
            if np.isfinite(size):
                shares = (index / index.sum()).reshape(len(sexes), -1)
                found[int(rows["year"].iloc[0])] = Composition(shares, size)
            elif index.any():
                lacking.append(year)
        if lacking:
            warn(
                f"{self.name}, {listed(lacking)}: the proportions at {self.group} have no sampling "
                "error, and so no sample size. They are written as missing."
            )
        return found

    def by(self, group: str) -> "Series | None":
        """Return the index that gives this fleet's composition at ``age`` or ``length``."""
        for each in (*self.others, self):
            if each.group == group and len(each.groups) > 1:
                return each
        return None

    @property
    def left_out(self) -> list[str]:
        """The ages that the export leaves out."""
        return [g for g in self.whole.summary()[self.group].unique() if g not in self.groups]

    def failures(self) -> Iterator[str]:
        """Word each check that a fit behind the fleet has failed."""
        for each in (self, *self.others):
            for title, messages in each.index.failed_checks.items():
                yield from (failure(message, title) for message in messages)

    def about(self) -> Iterator[str]:
        """Say what the numbers are, how they were made, and which checks they failed."""
        for each in (self, *self.others):
            unit, years = each.index.unit or "the table's unit", each.rows["year"].unique()
            sexes = f", sex {listed(each.sexes)}" * bool(each.sexes)
            noun = each.group if each.ages or each.group == "length" else "response"
            yield f"{noun.capitalize()} {listed(each.groups)}{sexes}, in {unit}"
            yield from each.index.method.splitlines()
            for model in each.rows.get("model", pd.Series()).dropna().unique():
                yield from model.splitlines()
            gone = sorted(set(each.whole.summary()["year"]) - set(years))
            for name, labels in {"ages": each.left_out, "years": gone}.items():
                yield from [f"The {name} {listed(labels)} are left out."] * bool(labels)
            yield from (failure(own.message) for own in each.index.check().failed)


def record(fleets: Sequence[Series], remarks: Sequence[str] = (), mark: str = "") -> str:
    """Return lines on the version, the format and each fleet. Each starts with any `mark`."""
    lines = [f"Written by bayesalk {version('bayesalk')}, export format 1.", *remarks]
    lines += [f"{fleet.name}: {line}" for fleet in fleets for line in fleet.about()]
    return "".join(f"{mark}{one_line(line)}\n" for line in lines)

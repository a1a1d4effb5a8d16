"""The pilots of an allocation, pooled over their years, and the precision that they give a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import from_reading
from bayesalk._utils.parallel import Cluster
from bayesalk.data.survey import Survey
from bayesalk.effort.change import Change
from bayesalk.effort.choice import matching_ages
from bayesalk.effort.hauls import allocation
from bayesalk.effort.variances import Variances
from bayesalk.errors import (
    InputError,
    listed,
    require_choice,
    require_count,
    require_number,
    warn,
)
from bayesalk.index.intervals import ratio
from bayesalk.index.quantity import Quantity
from bayesalk.series.catch_at_age import aged_catches
from bayesalk.series.recipe import KeyRecipe, by_species

KEY_REPLICATES = 200

AtAges = Sequence[int | str] | None


@dataclass(frozen=True)
class AreaPlan:
    """Hauls by area and otoliths by (species, area), with their prices."""

    hauls: Floats
    otoliths: Floats
    haul_cost: Floats
    otolith_cost: float

    @property
    def costs(self) -> Floats:
        """The cost of each area."""
        return self.haul_cost * self.hauls + self.otolith_cost * self.otoliths.sum(axis=0)

    def as_today(self, pilots: "PooledPilots", hauls: int | None) -> "AreaPlan":
        """Return the pilots' proportions with so many hauls, or else at this plan's cost."""
        today = replace(self, hauls=pilots.hauls, otoliths=pilots.rates * pilots.hauls)
        total = hauls or round(today.hauls.sum() * self.costs.sum() / today.costs.sum())
        counts = allocation(today.hauls, max(total, len(today.hauls)), 1).astype(float)
        return replace(self, hauls=counts, otoliths=pilots.rates * counts)


@dataclass(frozen=True)
class PooledPilots:
    """Each species' pooled variances. `variables` has the species and age of each, end to end."""

    survey: Survey
    areas: list[str]
    variances: dict[str, Variances]
    variables: pd.DataFrame
    years: dict[str, list[int]]
    notes: list[str]
    failed_checks: dict[str, tuple[str, ...]]

    @classmethod
    def of(
        cls,
        surveys: list[Survey],
        recipe: KeyRecipe,
        change: Change,
        cluster: Cluster,
        is_robust: bool,
    ) -> "PooledPilots":
        """Age the catch of the open sea, and pool its variances over the years."""
        last = max(surveys, key=lambda survey: survey.year)
        for survey in surveys:
            if (survey.quarter, survey.design.km2) != (last.quarter, last.design.km2):
                raise InputError(
                    f"{survey.title} and {last.title} differ in their quarter or areas, and a plan "
                    "is for one survey. Read them with one quarter and one design."
                )
        notes: list[str] = [from_reading(m) for survey in surveys for m in survey.warnings]
        if change.closed:
            notes += [*change.check(surveys), f"The plan is for the open sea, with {change}."]
            surveys = [survey.subset(change.kept(survey)) for survey in surveys]
        fished = {name for survey in surveys for name in survey.hauls["stratum"]}
        areas = [name for name in last.design.km2 if name in fished]
        if unseen := [name for name in last.design.km2 if name not in fished]:
            notes.append(f"No pilot has a haul in area {listed(unseen)}, so the plan has none.")
        variances, rows, years = {}, [], {}
        failed: dict[str, tuple[str, ...]] = {}
        for species, own in by_species(surveys).items():
            catches = aged_catches(own, recipe, KEY_REPLICATES, cluster, Quantity())
            by_year = [Variances.of(each, areas) for each in catches]
            variances[species] = pooled = Variances.pooled(by_year, is_robust)
            if unseen := [a for a, n in zip(areas, pooled.hauls, strict=True) if not n]:
                notes.append(
                    f"No pilot of {species} fished area {listed(unseen)}: it adds no error."
                )
            is_caught = np.any([each.cpue.any(axis=0) for each in catches], axis=0)
            rows += [
                (species, *each) for each in zip(catches[0].ages.labels, is_caught, strict=True)
            ]
            years[species] = sorted(survey.year for survey in own)
            failed |= {c.survey.title: c.failed_checks for c in catches if c.failed_checks}
        variables = pd.DataFrame(rows, columns=["species", "age", "is_caught"])
        return cls(last, areas, variances, variables, years, [*dict.fromkeys(notes)], failed)

    @property
    def hauls(self) -> Floats:
        """The mean hauls of each area, over the pilots that fished it."""
        each = np.array([own.hauls for own in self.variances.values()])
        years = [[len(own)] for own in self.years.values()] * (each > 0)
        return np.asarray(np.average(each, axis=0, weights=years))

    @property
    def rates(self) -> Floats:
        """The otoliths per haul, by (species, area)."""
        return np.array([ratio(own.otoliths, own.hauls) for own in self.variances.values()])

    def by_area(self, name: str, given: Any, default: Floats | None) -> Floats:
        """Check a number for all areas, or a dict. With a `default`, they are numbers of hauls."""
        given = given if isinstance(given, Mapping) else dict.fromkeys(self.areas, given)
        given = {str(area): value for area, value in given.items()}
        for area, value in given.items():
            require_choice(f"area in {name}", area, self.areas)
            if default is None:
                require_number(name, value, above=True)
            else:
                require_count(name, value, 1)
        values = np.array([given.get(area, np.nan) for area in self.areas], float)
        if default is None and (lacking := [area for area in self.areas if area not in given]):
            raise InputError(f"{name} lacks area {listed(lacking)}. Give a cost for each area.")
        return values if default is None else np.where(np.isnan(values), default, values)

    def _rows(self, species: Any, ages: AtAges) -> pd.Index:
        require_choice("species", species, list(self.variances))
        own = self.variables[self.variables["species"] == species]
        rows = own[own["age"].isin(matching_ages(ages, list(own["age"])))]
        for age in rows.loc[~rows["is_caught"], "age"]:
            message = f"No pilot caught {species} of age {age}"
            if ages is not None:
                raise InputError(f"{message}. Choose other ages.")
            warn(f"{message}, so the plan does not serve it.")
        return rows.index[rows["is_caught"]]

    def targets(self, at_ages: Any, target_rse: Any) -> pd.Series:
        """Return the target of each of `variables` that matters. Without any, all are alike."""
        ages = dict.fromkeys(self.variances, None if isinstance(at_ages, Mapping) else at_ages)
        for species in at_ages if isinstance(at_ages, Mapping) else ():
            require_choice("species", species, list(self.variances))
            ages[species] = at_ages[species]
        if not isinstance(target_rse, Mapping):
            target_rse = dict.fromkeys(self.variances, target_rse or 0.1)
        targets = pd.Series(np.nan, self.variables.index)
        for name in sorted(target_rse, key=lambda name: isinstance(name, tuple)):
            species, *age = name if isinstance(name, tuple) else (name,)
            targets[self._rows(species, age or ages.get(species))] = target_rse[name]
        if targets.isna().all():
            raise InputError("No age that was caught has a target. Give target_rse for some.")
        return targets.dropna()

    def rse(self, plan: AreaPlan) -> Floats:
        """Return a plan's relative standard error for each of `variables`."""
        pairs = zip(self.variances.values(), plan.otoliths, strict=True)
        parts = [own.by_area(plan.hauls, otoliths).sum(axis=0) for own, otoliths in pairs]
        return np.where(self.variables["is_caught"], np.sqrt(np.concatenate(parts)), np.nan)

    def compared(self, plan: AreaPlan, today: AreaPlan) -> pd.DataFrame:
        """Tabulate two plans' errors."""
        return self.variables[["species", "age"]].assign(
            rse=self.rse(plan), rse_today=self.rse(today)
        )

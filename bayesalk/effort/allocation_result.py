"""A plan of hauls and otoliths by area, beside today's."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed, failures
from bayesalk._utils.parallel import Cluster
from bayesalk.data.ages import Ages
from bayesalk.data.survey import Survey
from bayesalk.effort.change import Change
from bayesalk.effort.pooled_pilots import AreaPlan, PooledPilots
from bayesalk.errors import (
    InputError,
    listed,
    require_choice,
    warn,
)
from bayesalk.series.recipe import KeyRecipe, as_surveys, by_species


@dataclass(frozen=True, eq=False, repr=False)
class Allocation(Displayed):
    """Hauls and otoliths by area. Get one from `allocate`.

    It is set beside today's plan, which has the pilots' proportions at the same cost.

    Attributes
    ----------
    notes : tuple of str
    failed_checks : dict
        The checks that a pilot's key has failed, by survey.
    """

    notes: tuple[str, ...]
    failed_checks: dict[str, tuple[str, ...]]
    _pilots: PooledPilots
    _plan: AreaPlan
    _today: AreaPlan
    _precision: pd.DataFrame
    _unit: str
    _recipe: KeyRecipe
    change: Change

    @property
    def survey(self) -> Survey:
        """The last pilot."""
        return self._pilots.survey

    @property
    def cost(self) -> float:
        """The cost of the plan, which is its number of hauls if no costs were given."""
        return float(self._plan.costs.sum())

    def summary(self) -> pd.DataFrame:
        """Return a row for each ``area``.

        Returns
        -------
        DataFrame
            Its fished ``rectangles``, and the plan's ``hauls``, ``otoliths`` and ``cost``, with
            ``hauls_today`` and ``otoliths_today`` at the same total cost. Several species have a
            column each too, such as ``otoliths_cod``.
        """
        pilots, plan, today = self._pilots, self._plan, self._today
        read = plan.otoliths.round()
        columns = {
            "rectangles": np.max([own.rectangles for own in pilots.variances.values()], axis=0),
            "hauls": plan.hauls,
            "otoliths": read.sum(axis=0),
            "hauls_today": today.hauls,
            "otoliths_today": today.otoliths.round().sum(axis=0),
        }
        if len(read) > 1:
            columns |= {f"otoliths_{k}": own for k, own in zip(pilots.variances, read, strict=True)}
        table = pd.DataFrame(columns, pd.Index(pilots.areas, name="area")).astype(int)
        return table.assign(cost=plan.costs).reset_index()

    def errors(self) -> pd.DataFrame:
        """Return the relative standard errors that the pilots predict, by ``species`` and ``age``.

        The plan was fitted to those pilots, so they flatter it. `evaluate` does not.

        Returns
        -------
        DataFrame
            The plan's ``rse``, ``rse_today`` and any ``target``. An age ``binds`` if it decides the
            plan. Its ``saving`` is the fall in cost, or in hauls, if its error may be a tenth
            greater while the others keep their limits.
        """
        return self._precision.reset_index(drop=True)

    def evaluate(self, surveys: Survey | Sequence[Survey]) -> pd.DataFrame:
        """Judge the plan and today's on the real hauls of other years.

        Parameters
        ----------
        surveys : Survey or list of Survey
            Of any of the plan's species. A year that was a pilot gets a warning.

        Returns
        -------
        DataFrame
            ``rse`` and ``rse_today`` by ``species`` and ``age``, as root mean squares over the
            years. No large haul is set aside.
        """
        own, tables = self._pilots, []
        for species, years in by_species(as_surveys(surveys)).items():
            require_choice("species", species, list(own.variances))
            if used := sorted({survey.year for survey in years} & {*own.years[species]}):
                warn(f"The plan was made from {species} in {listed(used)}, which flatters it.")
            if (years[0].quarter, years[0].design.km2) != (
                own.survey.quarter,
                own.survey.design.km2,
            ):
                raise InputError(
                    f"{years[0].title} differs from the pilots in its quarter or areas. Read it "
                    "with their quarter and design."
                )
            labels = own.variables.loc[own.variables["species"] == species, "age"].str.rstrip("+")
            recipe = replace(self._recipe, ages=Ages.of(tuple(labels.iloc[[0, -1]].astype(int))))
            later = PooledPilots.of(years, recipe, self.change, Cluster(), is_robust=False)
            if extra := [area for area in later.areas if area not in own.areas]:
                raise InputError(
                    f"The plan has no haul in area {listed(extra)}, which these surveys fished. "
                    "Leave it out of them with Survey.subset."
                )
            at, row = [*map(own.areas.index, later.areas)], [[*own.variances].index(species)]
            plans = (
                replace(plan, hauls=plan.hauls[at], otoliths=plan.otoliths[row][:, at])
                for plan in (self._plan, self._today)
            )
            tables.append(later.compared(*plans))
        return self._precision[["species", "age"]].merge(pd.concat(tables))

    @property
    def title(self) -> str:
        """A short name, such as ``Plan for cod, haddock``."""
        return f"Plan for {listed(self._pilots.variances)}"

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        table, totals = self.errors(), self.summary()[["hauls", "otoliths"]].sum()
        cost = f", at a cost of {self.cost:,.0f}" * (self.cost != int(totals["hauls"]))
        yield f"{self.title}: {totals['hauls']:,} hauls and {totals['otoliths']:,} otoliths{cost}"
        yield from failures(self.failed_checks)
        yield self.summary()
        yield table
        yield (
            f"On the pilots, the worst relative standard error is {table['rse'].max():.1%}, "
            f"against {table['rse_today'].max():.1%} for today's proportions at the same cost. "
            "Only other years can confirm a gain."
        )
        for row in table[table["binds"]].itertuples():
            yield (
                f"Age {row.age} of {row.species} binds. Allowing it a tenth more error would save "
                f"{row.saving:,.0f} {self._unit}."
            )
        yield from self.notes

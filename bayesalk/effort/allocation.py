"""Sharing hauls and otoliths among areas, for several species and ages at once."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from bayesalk._utils.arrays import Floats
from bayesalk._utils.display import Alert
from bayesalk._utils.parallel import Cluster
from bayesalk.data.survey import Survey
from bayesalk.effort.allocation_result import Allocation
from bayesalk.effort.change import Change
from bayesalk.effort.choice import check_goal
from bayesalk.effort.hauls import FEWEST_PER_AREA
from bayesalk.effort.optimum import Problem, Solution
from bayesalk.effort.pooled_pilots import AreaPlan, AtAges, PooledPilots
from bayesalk.effort.study import MOST_HAULS
from bayesalk.effort.variances import ENOUGH_YEARS
from bayesalk.errors import (
    InputError,
    counted,
    require_count,
)
from bayesalk.index.intervals import ratio
from bayesalk.keys.base import Key
from bayesalk.series.recipe import KeyRecipe, as_surveys

RELAXED = 1.1
"""A saving is that from a target which is so many times as high."""
TIGHT = 0.995
"""A variance binds if it is above this share of its limit, which allows for the straight pieces."""


def allocate(
    surveys: Survey | Sequence[Survey],
    key: Key | KeyRecipe | str = "area",
    *,
    hauls: int | None = None,
    budget: float | None = None,
    target_rse: float | Mapping[Any, float] | None = None,
    haul_cost: float | Mapping[str, float] | None = None,
    otolith_cost: float = 0,
    at_ages: AtAges | Mapping[str, AtAges] = None,
    min_hauls: int | Mapping[str, int] = FEWEST_PER_AREA,
    max_hauls: int | Mapping[str, int] | None = None,
    closed: Any = None,
    ages: tuple[int, int] | None = None,
    seed: int = 0,
    scheduler: Any = None,
    workers: int | None = None,
) -> Allocation:
    """Share hauls and otoliths among the areas, for several species and ages at once.

    The plan has the least cost that meets targets for the design-based index's relative standard
    error, or else the least worst such error (Bethel 1989; Chromy 1987). For one species and age
    it is Neyman's. Hauls are spread evenly over an area's rectangles. Give one of `hauls`, `budget`
    and `target_rse`, or none to spend what the pilots cost.

    Parameters
    ----------
    surveys : Survey or list of Survey
        The pilots: any species and years, of one quarter and design. With three years or more, the
        greatest variance of each area and age counts as the next greatest.
    key : "area", "haul", "model", or a key, default "area"
    hauls : int, optional
        The number of hauls to share, whatever they cost.
    budget : float, optional
    target_rse : float or dict, optional
        A fraction for all, or one by species or by (species, age). What a dict omits has none.
    haul_cost : float or dict, optional
        For all areas, or for each. Without it, costs are counted in hauls.
    otolith_cost : float, default 0
        Above 0, and without `hauls`, each species' otoliths are chosen too: from one per haul, or
        the pilots' rate if less, to all the fish. Otherwise an area keeps its pilots' rate.
    at_ages : list, or dict by species, optional
        The ages that matter. By default, all.
    min_hauls, max_hauls : int or dict by area, optional
        By default 2, and 20 times the pilots' hauls.
    closed : optional
        As for `change_study`. The plan is for the rest of the sea.
    ages, seed, scheduler, workers : optional
        As for `index_series`.

    Returns
    -------
    Allocation

    References
    ----------
    Bethel, J. (1989). Sample allocation in multivariate surveys. Survey Methodology 15, 47-57.

    Chromy, J. R. (1987). Design optimization with multiple objectives. Proceedings of the Survey
    Research Methods Section, American Statistical Association, 194-199.

    Examples
    --------
    >>> import bayesalk as ba
    >>> surveys = ba.simulate_surveys(3, ba.Scenario(patchiness=0.3)).surveys
    >>> int(ba.allocate(surveys, hauls=300).summary()["hauls"].sum())
    300
    """
    check_aim(hauls, budget, target_rse, haul_cost, otolith_cost)
    recipe = key if isinstance(key, KeyRecipe) else KeyRecipe.of(key, None, ages, seed)
    change, cluster = Change.of(closed), Cluster(scheduler, workers)
    pilots = PooledPilots.of(as_surveys(surveys), recipe, change, cluster, is_robust=True)
    today = pilots.hauls
    price = pilots.by_area("haul_cost", 1 if haul_cost is None else haul_cost, None)
    low = pilots.by_area("min_hauls", min_hauls, np.full(len(today), FEWEST_PER_AREA))
    most = np.maximum(np.ceil(MOST_HAULS * today), low)
    high = pilots.by_area("max_hauls", {} if max_hauls is None else max_hauls, most)
    for area in np.array(pilots.areas)[low > high]:
        raise InputError(f"Area {area} has min_hauls above max_hauls. Change one of them.")
    targets = pilots.targets(at_ages, target_rse)
    units = _Units(pilots, targets.index.to_numpy(), bool(otolith_cost) and hauls is None)
    problem = units.problem(np.square(targets.to_numpy()), price, otolith_cost, low, high)
    if hauls is not None:
        problem = replace(problem, cost=np.ones(len(today)), budget=hauls, is_exact=True)
    elif target_rse is None:
        spent = float((price + otolith_cost * pilots.rates.sum(axis=0)) @ today)
        problem = replace(problem, budget=spent if budget is None else budget)
    start = problem.fractional() or units.refuse(problem)
    plan = AreaPlan(*units.split(problem.integer(start)), price, otolith_cost)
    usual = plan.as_today(pilots, hauls)
    table = pilots.compared(plan, usual).loc[targets.index]
    if target_rse is not None:
        table["target"] = targets
    table["binds"], table["saving"] = units.savings(problem, start)
    notes = [
        Alert(
            f"The pilots hold {counted(len(years), 'year')} of {species}, so one large haul can "
            f"decide the plan. Give {ENOUGH_YEARS} years or more."
        )
        for species, years in pilots.years.items()
        if len(years) < ENOUGH_YEARS
    ]
    unit = "hauls" if hauls is not None or haul_cost is None else "in cost"
    return Allocation(
        (*notes, *pilots.notes),
        pilots.failed_checks,
        pilots,
        plan,
        usual,
        table,
        unit,
        recipe,
        change,
    )


def check_aim(hauls: Any, budget: Any, target_rse: Any, haul_cost: Any, otolith_cost: Any) -> None:
    """Refuse a bad aim or cost. The command line calls this before it reads anything."""
    if sum(each is not None for each in (hauls, budget, target_rse)) > 1:
        raise InputError("Give only one of hauls, budget and target_rse.")
    if hauls is not None:
        require_count("hauls", hauls, FEWEST_PER_AREA)
    for target in target_rse.values() if isinstance(target_rse, Mapping) else [target_rse]:
        check_goal(0, otolith_cost, target, budget)
    if haul_cost is None and (budget is not None or otolith_cost):
        raise InputError("A budget or an otolith_cost needs haul_cost. Give that too.")


@dataclass(frozen=True)
class _Units:
    """The pilots as a `Problem`, for the `wanted` variables. Otoliths are chosen, or follow."""

    pilots: PooledPilots
    wanted: np.ndarray
    chooses_otoliths: bool

    def variance(self, unit: int, numbers: Floats) -> Floats:
        kind, area = divmod(unit, len(self.pilots.areas))
        parts = []
        for at, own in enumerate(self.pilots.variances.values(), 1):
            if self.chooses_otoliths:
                otoliths = numbers * (kind == at)
            else:
                otoliths = numbers * ratio(own.otoliths, own.hauls)[area]
            parts.append(own.of_hauls(area, numbers) * (kind == 0) + own.of_key(area, otoliths))
        return np.asarray(np.hstack(parts)[:, self.wanted])

    def problem(
        self, limits: Floats, price: Floats, otolith_cost: float, low: Floats, high: Floats
    ) -> Problem:
        if not self.chooses_otoliths:
            price = price + otolith_cost * self.pilots.rates.sum(axis=0)
            return Problem(self.variance, limits, price, low, high, np.zeros((2, 0, len(low))))
        caught = np.array([ratio(own.fish, own.hauls) for own in self.pilots.variances.values()])
        # Where the pilots aged none, one stands in that costs nothing, and `split` drops it.
        is_aged, fish = self.pilots.rates > 0, np.maximum(caught, 1 / low)
        cost, least = np.append(price, otolith_cost * is_aged), np.append(low, np.ones(fish.size))
        most = np.append(high, np.where(is_aged, np.ceil(fish * high), 1))
        # A key cannot be built from a handful of otoliths, however little an area matters.
        per_haul = np.array([np.minimum(self.pilots.rates, 1), fish])
        return Problem(self.variance, limits, cost, least, most, per_haul)

    def split(self, numbers: Floats) -> tuple[Floats, Floats]:
        rows, rates = numbers.reshape(-1, len(self.pilots.areas)), self.pilots.rates
        return rows[0], rows[1:] * (rates > 0) if self.chooses_otoliths else rates * rows[0]

    def _at(self, numbers: Floats) -> Floats:
        return np.sum([self.variance(*each)[0] for each in enumerate(numbers[:, None])], axis=0)

    def refuse(self, problem: Problem) -> NoReturn:
        """Say why no plan is feasible."""
        least, most = problem.cost @ problem.low, problem.cost @ problem.high
        if problem.is_exact:
            raise InputError(
                f"hauls is {problem.budget}, but the bounds on the areas allow from {least:.0f} to "
                f"{most:.0f}. Change it, or min_hauls or max_hauls."
            )
        if problem.budget is not None:
            raise InputError(
                f"The budget is {problem.budget:,.10g}, but the fewest hauls cost at least "
                f"{np.ceil(least):,.0f}. Raise it, or lower min_hauls."
            )
        best = self._at(problem.high)
        worst = int((best / problem.limits).argmax())
        species, age, _ = self.pilots.variables.loc[self.wanted[worst]]
        raise InputError(
            f"No plan within the bounds meets the target for {species} of age {age}, whose rse is "
            f"at best {np.sqrt(best[worst]):.1%}. Raise its target, or max_hauls."
        )

    def savings(self, problem: Problem, start: Solution) -> tuple[np.ndarray, Floats]:
        """Return which variances bind, and what a higher limit saves with the others held."""
        shares = self._at(start.numbers) / problem.limits
        level = 1.0 if problem.budget is None else shares.max() / TIGHT**0.25
        binds, savings = (shares > TIGHT * level) & (shares > 0), np.zeros(len(shares))

        def cost(factors: Floats | float) -> float:
            limits = problem.limits * level * np.square(factors)
            found = replace(problem, limits=limits, budget=None).fractional()
            return found.value if found else np.nan

        whole = cost(1.0) if binds.any() else 0
        for at in np.flatnonzero(binds):
            savings[at] = whole - cost(np.where(np.arange(len(binds)) == at, RELAXED, 1))
        return binds, savings.clip(0)

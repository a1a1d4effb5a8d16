"""Choosing among plans by their cost and precision."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayesalk._utils.display import Displayed, failures
from bayesalk.data.ages import label_of
from bayesalk.errors import InputError, require_number, warn


@dataclass(frozen=True, eq=False, repr=False)
class Recommendation(Displayed):
    """A chosen plan. Get one from `EffortStudy.recommend`.

    Attributes
    ----------
    plan : Series
        Its row of `frontier`.
    met : bool
        False if no plan meets the target or the budget. Then `plan` is the one that comes nearest.
    frontier : DataFrame
        As `EffortStudy.frontier` returns it.
    notes : tuple of str
        The choice in words, and what to keep in mind.
    failed_checks, title
        As for the study.
    """

    plan: pd.Series
    met: bool
    frontier: pd.DataFrame
    notes: tuple[str, ...]
    failed_checks: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    title: str = ""

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield self.notes[0]
        yield from failures(self.failed_checks)
        yield from self.notes[1:]
        yield "The plans that no cheaper one matches:"
        yield self.frontier[self.frontier["efficient"]].drop(columns="efficient")


def check_goal(
    haul_cost: float, otolith_cost: float, target_rse: float | None, budget: float | None
) -> None:
    """Refuse a bad cost or goal. The command line calls this before its long work."""
    require_number("haul_cost", haul_cost)
    require_number("otolith_cost", otolith_cost)
    if target_rse is not None and budget is not None:
        raise InputError("Give either target_rse or budget, not both.")
    if budget is not None:
        require_number("budget", budget)
    if target_rse is not None:
        require_number("target_rse", target_rse, above=True)
        if target_rse > 1:
            raise InputError(f"target_rse is {target_rse}. Give a fraction, such as 0.2 for 20%.")


def matching_ages(ages: Sequence[int | str] | None, labels: list[str]) -> list[str]:
    """Return the labels of a user's ages, in which 6 may stand for 6+."""
    labels = list(dict.fromkeys(labels))
    wanted = labels if ages is None else [str(age) for age in np.atleast_1d(np.array(ages, object))]
    return [label_of(age, labels) for age in wanted or [""]]


def frontier(
    rows: pd.DataFrame, haul_cost: float, otolith_cost: float, ages: Sequence[int | str] | None
) -> pd.DataFrame:
    """See `EffortStudy.frontier`."""
    check_goal(haul_cost, otolith_cost, None, None)
    if rows["species"].nunique() > 1:
        raise InputError("Costs are weighed for one species at a time. Give surveys of one.")
    wanted = matching_ages(ages, list(rows["age"]))
    plan, caught = ["hauls", "scheme"], rows[rows["index"] > 0]
    if absent := [age for age in wanted if age not in set(caught["age"])]:
        raise InputError(f"No pilot caught a fish of age {absent[0]}. Choose other ages.")
    caught = caught[caught["age"].isin(wanted)]
    by_age = caught.assign(
        square=caught["rse"] ** 2,
        error=(caught["rse"] * caught["se_mc"] / caught["index"]) ** 2,
        bias=caught["bias"] / caught["index"],
    ).groupby([*plan, "age"], sort=False)
    rse = np.sqrt(by_age["square"].mean())
    error = (np.sqrt(by_age["error"].sum()) / by_age.size() / rse.where(rse > 0)).fillna(0)
    precision = pd.DataFrame({"rse": rse, "rse_mc": error}).reset_index("age")
    worst = precision.sort_values("rse", kind="stable").groupby(plan).last()
    bias = by_age["bias"].mean().groupby(plan).agg(lambda each: max(each, key=abs))
    otoliths = rows.groupby(plan)[["otoliths_asked"]].mean().round().astype(int)
    table = otoliths.join(worst.rename(columns={"age": "worst_age"})).join(bias).reset_index()
    table.insert(3, "cost", haul_cost * table["hauls"] + otolith_cost * table["otoliths_asked"])
    table = table.sort_values(["cost", "rse"], ignore_index=True)
    return table.assign(efficient=table["rse"] < table["rse"].cummin().shift(fill_value=np.inf))


def recommend(
    plans: pd.DataFrame, target_rse: float | None, budget: float | None, caveats: list[str]
) -> Recommendation:
    """See `EffortStudy.recommend`."""
    check_goal(0, 0, target_rse, budget)
    best = plans[plans["efficient"]]
    if target_rse is not None:
        will_do = best[best["rse"] <= target_rse]
        plan = will_do.iloc[0] if len(will_do) else best.iloc[-1]
        goal, kind, nearest = f"reaches an rse of {target_rse:.1%}", "cheapest", "most precise"
    elif budget is not None:
        will_do = best[best["cost"] <= budget]
        plan = will_do.iloc[-1] if len(will_do) else best.iloc[0]
        goal, kind, nearest = f"costs at most {budget:,.10g}", "most precise", "cheapest"
    else:
        raise InputError("Give a target_rse, such as 0.2, or a budget.")
    opening = f"The {kind} plan that {goal}"
    if will_do.empty:
        opening = f"No plan in this study {goal}. The {nearest}"
    notes = [
        f"{opening} has {plan['hauls']} hauls, with otoliths {plan['scheme']}. It costs "
        f"{plan['cost']:,.10g}, and its rse is {plan['rse']:.1%} at age {plan['worst_age']}.",
        *caveats,
    ]
    if will_do.empty:
        warn(notes[0])
    if target_rse is not None and abs(plan["rse"] - target_rse) < 2 * plan["rse_mc"]:
        notes.append(
            f"The target lies within two Monte Carlo errors ({plan['rse_mc']:.1%} each) of that "
            "rse, so use more replicates before relying on the choice."
        )
    if abs(plan["bias"]) > plan["rse"] / 2:
        notes.append(f"Its bias of {plan['bias']:+.1%} is large beside that rse.")
    return Recommendation(plan, not will_do.empty, plans, tuple(notes))

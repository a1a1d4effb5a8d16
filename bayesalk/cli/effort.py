"""The command that weighs sampling plans."""

from dataclasses import dataclass, replace

import bayesalk as ba
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, option
from bayesalk.cli.options import CSV, SEED, Key, Plans, Surveys, Work
from bayesalk.errors import InputError

HAULS = "The numbers of hauls to try.", "50,100"
PLACEMENT = "Where hauls go: evenly over the rectangles, or at random within the areas.", "NAME"
REPLICATES = "The number of replicates of each plan: at least 40.", "N"


@dataclass(frozen=True)
class Goal(Group):
    """What a plan costs, and what the best one must do."""

    panel = "Recommendation"

    haul_cost: float | None = option("The cost of a haul.", "COST")
    otolith_cost: float | None = option("The cost of an otolith.", "COST")
    target_rse: float | None = option(
        "Find the cheapest plan with this relative standard error.", "0.2"
    )
    budget: float | None = option("Find the most precise plan within this cost.", "COST")
    at_ages: str | None = option("The ages that matter. By default, all.", "2,3")

    def check(self) -> None:
        """Refuse a goal that cannot be weighed."""
        from bayesalk.effort.choice import check_goal

        check_goal(self.haul_cost or 0, self.otolith_cost or 0, self.target_rse, self.budget)
        if self.given() and None in (self.haul_cost, self.otolith_cost):
            raise InputError("A recommendation needs --haul-cost and --otolith-cost. Give both.")

    def advice(self, study: "ba.EffortStudy") -> str:
        """Word the best plan, or with no target or budget the cost of each."""
        from bayesalk._utils.display import as_text

        if self.haul_cost is None or self.otolith_cost is None:
            return ""
        costs, ages = (self.haul_cost, self.otolith_cost), parse.words(self.at_ages) or None
        if aim := self.given("target_rse", "budget"):
            return repr(study.recommend(*costs, **aim, ages=ages))
        return as_text(["Cost and precision", study.frontier(*costs, ages)])


def effort(
    out: Console,
    data: Surveys,
    plans: Plans,
    goal: Goal,
    key: Key,
    work: Work,
    hauls: str | None = option(*HAULS),
    placement: str | None = option(*PLACEMENT),
    fixed_hauls: bool = option(
        "Only thin the otoliths, and give the noise that this adds.", default=False
    ),
    bootstrap: str = option(
        "The bootstrap: rescaled, or stratified as in Jourdain et al. (2020).", "NAME", "rescaled"
    ),
    replicates: int = option(*REPLICATES, 500),
    refit: bool = option("A model key is always refitted.", default=False, hidden=True),
    seed: int = SEED,
    csv: str | None = CSV,
) -> None:
    """Predict the index's precision with other numbers of otoliths and hauls."""
    from bayesalk._utils.display import as_text
    from bayesalk.effort.choice import matching_ages
    from bayesalk.effort.study import EffortOptions
    from bayesalk.keys.model.inputs import shared_ages

    recipe, cluster = key.recipe(seed, refit), work.cluster()
    if hauls is None and not plans.given("widths", "per_group", "quota", "every"):
        plans = replace(plans, widths="1,2,3,4,5")
    numbers = parse.whole_numbers("hauls", hauls) or None
    options = EffortOptions.of(
        plans.schemes(), numbers, placement, fixed_hauls, bootstrap, replicates, seed, plans.thin
    )
    if fixed_hauls:
        goal.refuse("with --fixed-hauls", "haul_cost", "target_rse", "budget")
        plans.refuse("with --fixed-hauls", "old_age")
    goal.check()
    surveys = data.read(out)
    if key.fit is None:
        if recipe.is_shared:
            groups = [shared_ages(surveys, recipe.ages)[0]]
        else:
            pilots = zip(surveys, recipe.for_each(surveys, across_quarters=True), strict=True)
            groups = [survey.age_groups(own.ages) for survey, own in pilots]
        for each in groups:
            each.old(plans.old_age)
        labels = [label for each in groups for label in each.labels]
        matching_ages(parse.words(goal.at_ages) or None, labels)
    study = options.run(surveys, recipe, cluster)
    out.notes("Note", study.notes)
    parts = [repr(replace(study, notes=()))]
    if len(options.hauls) > 1:
        laws = study.power_law(plans.threshold).drop(columns="species").round({"enough_hauls": 0})
        parts.append(as_text(["rse = coefficient * hauls ^ exponent", laws.convert_dtypes()]))
    if not fixed_hauls:
        effects = study.design_effects(plans.old_age).drop(columns="species")
        parts.append(as_text(["Design effects of the surveys as they were fished", effects]))
    advice = goal.advice(study)
    out.deliver("\n\n".join(filter(None, [*parts, advice])), [study.summary()], csv)
    if advice and csv == "-":
        out.say("Advice", advice)

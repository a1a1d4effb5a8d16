"""The command that weighs sampling plans."""

from dataclasses import replace
from typing import Annotated

import typer

import bayesalk as ba
from bayesalk.cli import options as o
from bayesalk.cli.console import console, require_output
from bayesalk.cli.keys import key_recipe
from bayesalk.errors import InputError, require_number


def _goal(text: str, metavar: str) -> typer.models.OptionInfo:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Recommendation")


def effort(
    files: o.Files,
    widths: o.Widths = None,
    per_group: o.PerGroup = None,
    quota: o.Quota = None,
    hauls: o.Hauls = None,
    placement: o.Placement = None,
    fixed_hauls: Annotated[
        bool,
        typer.Option(
            "--fixed-hauls",
            help="Only thin the otoliths, and give the noise that this adds.",
            rich_help_panel="Plans",
        ),
    ] = False,
    thin: o.Thin = "all",
    every: o.Every = None,
    threshold: o.Threshold = 1e-4,
    old_age: o.OldAge = None,
    haul_cost: Annotated[float | None, _goal("The cost of a haul.", "COST")] = None,
    otolith_cost: Annotated[float | None, _goal("The cost of an otolith.", "COST")] = None,
    target_rse: Annotated[
        float | None, _goal("Find the cheapest plan with this relative standard error.", "0.2")
    ] = None,
    budget: Annotated[
        float | None, _goal("Find the most precise plan within this cost.", "COST")
    ] = None,
    at_ages: Annotated[str | None, _goal("The ages that matter. By default, all.", "2,3")] = None,
    species: o.Species = None,
    year: o.Year = None,
    quarter: o.Quarter = None,
    design: o.Design = None,
    tables: o.Tables = None,
    limit: o.Limit = None,
    ages: o.Ages = None,
    key: o.Key = "model",
    model: o.Model = None,
    method: o.Method = None,
    fit: o.Fit = None,
    at_mean: o.AtMean = None,
    borrowing: o.Borrowing = None,
    pooled_cm: o.PooledCm = None,
    radius_nm: o.RadiusNm = None,
    bootstrap: Annotated[
        str,
        typer.Option(
            help="The bootstrap: rescaled, or stratified as in Jourdain et al. (2020).",
            metavar="NAME",
            rich_help_panel="Uncertainty",
        ),
    ] = "rescaled",
    replicates: o.PlanReplicates = 500,
    refit: Annotated[bool, typer.Option("--refit", hidden=True)] = False,
    seed: o.Seed = 0,
    csv: o.Csv = None,
    scheduler: o.Scheduler = None,
    workers: o.Workers = None,
) -> None:
    """Predict the index's precision with other numbers of otoliths and hauls."""
    with console() as out:
        from bayesalk._utils.display import as_text
        from bayesalk._utils.parallel import Cluster
        from bayesalk.effort.choice import check_goal, matching_ages
        from bayesalk.effort.study import EffortOptions
        from bayesalk.keys.model.inputs import shared_ages

        recipe = key_recipe(
            key, ages, seed, model=model, method=method, fit=fit, at_mean=at_mean,
            borrowing=borrowing, pooled_cm=pooled_cm, radius_nm=radius_nm,
        )  # fmt: skip
        # A model key is always refitted here, so index's --refit is accepted with it.
        if key != "model":
            o.refuse_unused(f"with the {key} key", refit=refit)
        if (widths, per_group, quota, hauls, every) == (None, None, None, None, None):
            widths = "1,2,3,4,5"
        numbers = None if hauls is None else o.parse_numbers("hauls", hauls)
        schemes = o.parse_schemes(widths, per_group, quota, every)
        plans = EffortOptions.of(
            schemes, numbers, placement, fixed_hauls, bootstrap, replicates, seed, thin
        )
        goal = {"target_rse": target_rse, "budget": budget}
        check_goal(haul_cost or 0, otolith_cost or 0, **goal)
        require_number("threshold", threshold, above=True)
        costs = None if haul_cost is None or otolith_cost is None else (haul_cost, otolith_cost)
        if fixed_hauls:
            o.refuse_unused("with --fixed-hauls", haul_cost=haul_cost, old_age=old_age, **goal)
        if not costs and {haul_cost, otolith_cost, target_rse, budget, at_ages} != {None}:
            raise InputError("A recommendation needs --haul-cost and --otolith-cost. Give both.")
        require_output(csv, [*files, fit, model, design, tables])
        cluster = Cluster(scheduler, workers)
        surveys = ba.read_surveys(files, species, year, quarter, **o.reading(design, tables, limit))
        wanted = None if at_ages is None else [age.strip() for age in at_ages.split(",")]
        if not recipe.is_shared:
            pilots = zip(surveys, recipe.for_each(surveys, across_quarters=True), strict=True)
            groups = [survey.age_groups(own.ages) for survey, own in pilots if fit is None]
        else:
            groups = [] if fit else [shared_ages(surveys, recipe.ages)[0]]
        for each in groups:
            each.old(old_age)
        if groups:
            matching_ages(wanted, [label for each in groups for label in each.labels])
        for survey in surveys:
            out.notes(survey.title, survey.messages)
        study = plans.run(surveys, recipe, cluster)
        out.notes("Note", study.notes)
        parts = [repr(replace(study, notes=()))]
        if len(plans.hauls) > 1:
            laws = study.power_law(threshold).drop(columns="species").round({"enough_hauls": 0})
            parts.append(as_text(["rse = coefficient * hauls ^ exponent", laws.convert_dtypes()]))
        if not fixed_hauls:
            effects = study.design_effects(old_age).drop(columns="species")
            parts.append(as_text(["Design effects of the surveys as they were fished", effects]))
        advice = ""
        if costs and goal == {"target_rse": None, "budget": None}:
            advice = as_text(["Cost and precision", study.frontier(*costs, wanted)])
        elif costs:
            advice = repr(
                study.recommend(*costs, target_rse=target_rse, budget=budget, ages=wanted)
            )
        out.deliver("\n\n".join(filter(None, [*parts, advice])), [study.summary()], csv)
        if advice and csv == "-":
            out.say("Advice", advice)

"""The commands that plan a survey which has to change."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bayesalk as ba
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import file, option
from bayesalk.cli.effort import Goal
from bayesalk.cli.options import CSV, SEED, Key, Surveys, Work
from bayesalk.errors import InputError, require_choice

CLOSED = option(
    "What closes: ICES rectangles with commas between, or a file of polygons or rectangles.",
    "41F2,41F3|FILE",
    reads=file,
)
FIGURE = option("Draw the result, as PNG, PDF or SVG.", "PATH", writes=file)
BOUND = "N|AREA=N"


@dataclass(frozen=True)
class PlanKey(Key):
    """The age-length key, which is by default the quickest."""

    key: str = option("The kind of age-length key: area, haul or model.", "KIND", "area")


def allocate(
    out: Console,
    data: Surveys,
    goal: Goal,
    key: PlanKey,
    work: Work,
    hauls: int | None = option("Share this many hauls. By default, what the pilots cost.", "N"),
    min_hauls: list[str] | None = option("The fewest hauls of an area. By default, 2.", BOUND),
    max_hauls: list[str] | None = option("The most hauls of an area.", BOUND),
    closed: str | None = CLOSED,
    judge_from: int | None = option("Keep this year and later ones to judge the plan on.", "Y"),
    seed: int = SEED,
    csv: str | None = CSV,
    figure: str | None = FIGURE,
) -> None:
    """Share hauls and otoliths among the areas, for several species and ages at once."""
    from bayesalk._utils.display import as_text
    from bayesalk.effort.allocation import check_aim
    from bayesalk.effort.change import Change

    aim = goal.given("budget", "target_rse", "haul_cost", "otolith_cost")
    check_aim(hauls, goal.budget, goal.target_rse, goal.haul_cost, goal.otolith_cost or 0)
    recipe, regions, draw = key.recipe(seed), Change.of(_closed(closed)).closed, _drawing(figure)
    work.cluster()
    surveys = data.read_all(out)
    later = [each for each in surveys if judge_from is not None and each.year >= judge_from]
    if judge_from is not None and len(later) in (0, len(surveys)):
        raise InputError(f"--judge-from is {judge_from}. Give a year with surveys on both sides.")
    pilots = [each for each in surveys if each not in later]
    areas = sorted({area for each in pilots for area in each.hauls["stratum"]})
    plan = ba.allocate(
        pilots,
        recipe,
        hauls=hauls,
        at_ages=parse.words(goal.at_ages) or None,
        min_hauls=_bounds("min-hauls", min_hauls, areas),
        max_hauls=_bounds("max-hauls", max_hauls, areas),
        closed=regions,
        **aim,
        **work.given(),
    )
    judged = [as_text([f"Judged on {judge_from} and later", plan.evaluate(later)])] if later else []
    out.deliver("\n\n".join([repr(plan), *judged]), [plan.summary()], csv)
    if csv == "-":
        out.notes("Note", [*judged, *plan.notes])
    draw("allocation_map", plan)


def change(
    out: Console,
    data: Surveys,
    key: PlanKey,
    work: Work,
    closed: str | None = CLOSED,
    without: list[str] | None = option("Lose the hauls with these values.", "country=SCO,NOR"),
    hauls: int | None = option("Thin each year to at most this many hauls.", "N"),
    since: int | None = option("The first year that is changed. By default, all are.", "Y"),
    catch_model: str = option(
        "The catch model: delta-gamma, delta-lognormal, tweedie, a file, or none.",
        "NAME|FILE",
        "delta-gamma",
        reads=file,
    ),
    replicates: int = option("The number of random thinnings of each year.", "N", 10),
    seed: int = SEED,
    csv: str | None = CSV,
    figure: str | None = FIGURE,
) -> None:
    """Find the indices' bias and precision when areas close, a ship is lost or hauls are cut."""
    from bayesalk.effort.change import Change
    from bayesalk.effort.change_study import check_study

    lost = {name: parse.words(text) for name, text in parse.settings("without", without).items()}
    asked = Change.of(_closed(closed), lost, hauls, since)
    check_study(asked, replicates, seed)
    recipe, draw = key.recipe(seed), _drawing(figure)
    model = None if catch_model == "none" else ba.load_catch_spec(catch_model)
    work.cluster()
    options = {"model": model, "replicates": replicates, "seed": seed, **work.given()}
    study = ba.change_study(data.read_all(out), recipe, **vars(asked), **options)
    out.deliver(study, [study.summary()], csv)
    if csv == "-":
        out.notes("Note", study.notes)
    draw("change_effects", study)


def _closed(text: str | None) -> str | list[str] | None:
    return parse.words(text) if text and "," in text and not Path(text).exists() else text


def _bounds(flag: str, texts: list[str] | None, areas: list[str]) -> dict[str, Any]:
    """Turn texts such as ``5`` for all areas, and ``7=10`` for one, into numbers by area."""
    bounds: dict[str, Any] = {}
    for text in sorted(texts or (), key=lambda text: "=" in text):
        area, _, word = text.rpartition("=")
        bounds |= dict.fromkeys([area.strip()] if area else areas, parse.number(flag, text, word))
    return bounds


def _drawing(path: str | None) -> Callable[[str, Any], None]:
    """Check a figure's path now, and return what draws one of `plots` there."""
    if path is None:
        return lambda *_: None
    kind = Path(path).suffix.lower().removeprefix(".")
    require_choice("ending of --figure", kind, ["png", "pdf", "svg"])

    def draw(name: str, result: Any) -> None:
        from matplotlib.figure import Figure

        from bayesalk._utils.output import replacing

        getattr(ba.plots, name)(result, figure=(figure := Figure(layout="constrained")))
        with replacing(path) as scratch:
            figure.savefig(scratch, format=kind, dpi=150)

    return draw

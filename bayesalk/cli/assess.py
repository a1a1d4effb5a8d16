"""The commands that assess a stock, and carry survey effort through to it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import bayesalk as ba
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import Group, argument, only, option
from bayesalk.cli.effort import HAULS, PLACEMENT, REPLICATES
from bayesalk.cli.options import CSV, METHOD, OLD_AGE, SEED, Key, Plans, Surveys, Work, fleet_paths
from bayesalk.errors import require_count


def _stock_paths(folder: str) -> list[str | Path]:
    from bayesalk.io.stock_files import find

    paths, index, _ = find(folder)
    errors = fleet_paths(paths["survey"]) if "survey" in paths else []
    return [*paths.values(), *filter(None, [index]), *errors]


@dataclass(frozen=True)
class Stock(Group):
    """The stock, and the settings of its model."""

    panel = "Stock"

    folder: str = argument(
        "A folder of Lowestoft files, or their index file.", "FOLDER", reads=_stock_paths
    )
    years: str | None = option(
        "The years to fit. By default, all from the first survey on.", "1983:2014"
    )
    catch_timing: float | None = option(
        "When in the year the catch is taken. By default 0.5.", "FRACTION"
    )
    catch_sd: float = option(
        "The sd of the error in the log catch. With 0, the catch is exact.", "SD", 0.1
    )
    natural_mortality: float | None = option("Natural mortality, in place of nm.dat.", "M")
    estimate_mortality: bool = option("Estimate a factor on natural mortality.", default=False)
    plus_sd: float = option(
        "How far fishing on the plus group may differ from that on the age below.", "SD", 0.3
    )

    def model(self, survey: str | None = None, **more: Any) -> "ba.StockModel":
        """Read the stock, with any `survey` file in place of its own, and make its model."""
        years, fleets = parse.span("years", self.years), ba.read_fleets(survey) if survey else None
        stock = ba.read_stock(self.folder, years, fleets, catch_timing=self.catch_timing)
        settings = self.given("catch_sd", "natural_mortality", "estimate_mortality", "plus_sd")
        return ba.StockModel(stock, **settings, **more)


def assess(
    out: Console,
    stock: Stock,
    survey: str | None = option(
        "A survey file, as from 'index --sam', in place of the folder's.", "PATH", reads=fleet_paths
    ),
    old_age: int | None = OLD_AGE,
    f_ages: str | None = option("The ages of the mean fishing mortality.", "2:4"),
    method: str | None = METHOD,
    retrospective: int = option("Also refit without up to this many of the last years.", "N", 0),
    seed: int = SEED,
    csv: str | None = CSV,
) -> None:
    """Fit the catch-at-age model, for planning surveys. It is no official assessment."""
    require_count("retrospective", retrospective, 0)
    model = stock.model(survey, old_age=old_age, f_ages=parse.span("f-ages", f_ages))
    out.notes("Note", model.notes)
    runs = model.retrospective(retrospective) if retrospective else None
    fit = model.fit(method or "laplace", seed=seed)
    out.deliver(f"{fit}\n\n{runs}" if runs else fit, [fit.summary()], csv)
    if runs and csv == "-":
        out.say("Retrospective", repr(runs))


def assess_effort(
    out: Console,
    stock: Stock,
    plans: Plans,
    work: Work,
    data: Surveys = only("files", "species", "quarter", "design", "tables", "limit"),
    key: Key = only("ages", "key", "model", "formula"),
    hauls: str = option(*HAULS, "50,100,200,300,500"),
    placement: str = option(*PLACEMENT, "areas"),
    replicates: int = option(*REPLICATES, 100),
    seed: int = SEED,
    csv: str | None = CSV,
) -> None:
    """Predict the precision of spawning stock biomass under other survey plans."""
    from bayesalk._utils.display import as_text
    from bayesalk.effort.study import EffortOptions

    recipe, cluster, numbers = key.recipe(seed), work.cluster(), parse.whole_numbers("hauls", hauls)
    options = EffortOptions.of(
        plans.schemes(), numbers, placement, False, "rescaled", replicates, seed, plans.thin
    )
    model, surveys = stock.model(old_age=plans.old_age), data.read(out)
    if span := parse.span("years", stock.years):
        surveys = [each for each in surveys if span[0] <= each.year <= span[1]] or surveys
    study = options.run(surveys, recipe, cluster)
    out.notes("Note", study.notes)
    result = ba.assessment_effort(model, study, **vars(work))
    shown = result.to_text(plans.threshold)
    if len(options.hauls) > 1:
        title = "Effective sample sizes, and the hauls that the old group needs"
        shown += "\n\n" + as_text([title, result.sample_sizes(plans.threshold).convert_dtypes()])
    out.deliver(shown, [result.summary()], csv)

"""The commands that fetch, check and simulate data."""

from typing import Any

import bayesalk as ba
from bayesalk._utils.overwrite import SIMULATED
from bayesalk.cli import parse
from bayesalk.cli.console import Console
from bayesalk.cli.declare import argument, file, option
from bayesalk.cli.options import CSV, LIMIT, OUTPUT, SEED, Surveys, limits


def download(
    out: Console,
    survey: str = argument("DATRAS's acronym, such as NS-IBTS.", "SURVEY"),
    years: str = option("A year, or a range: 2015:2017.", "Y:Y", ..., flags=("--years", "--year")),
    quarters: str | None = option(
        "The quarters. By default, all.", "1,3", flags=("--quarters", "--quarter")
    ),
    output: str | None = option(
        "Where to save. By default, your cache folder.", "FOLDER", flags=OUTPUT
    ),
    service: str = option("ICES's service: api, or the slower xml.", "NAME", "api"),
    refresh: bool = option("Fetch again what is already saved.", default=False),
    timeout: float = option("Give up a try after this many seconds with no reply.", "S", 120),
    retries: int = option("How often to try again after a failure.", "N", 3),
    url: str | None = option("A mirror of ICES's services.", "URL"),
    limit: list[str] | None = LIMIT,
) -> None:
    """Download Exchange data from ICES, and print the paths of the files."""
    mirror: dict[str, Any] = {"url": url} if url else {}
    paths = ba.download(
        survey,
        parse.whole_numbers("years", years),
        parse.whole_numbers("quarters", quarters) or None,
        folder=output,
        service=service,
        refresh=refresh,
        timeout=timeout,
        retries=retries,
        limits=limits(limit),
        **mirror,
    )
    out.result("\n".join(map(str, paths)))


def check(out: Console, data: Surveys, csv: str | None = CSV) -> None:
    """Tell what files hold, and each problem with its count, first line and effect."""
    report = ba.check_files(data.files, data.species, data.year, data.quarter, **data.reading)
    out.deliver(report, [report.problems], csv)


def simulate(
    out: Console,
    output: str = argument("The Exchange file to write.", "PATH", writes=file, content=SIMULATED),
    seed: int = SEED,
) -> None:
    """Write a simulated North Sea survey as an Exchange file, and print its true index."""
    simulation = ba.simulate_survey(seed=seed)
    simulation.write_exchange(output)
    truth = simulation.truth.reset_index().to_string(index=False, float_format="{:.4g}".format)
    out.result(f"Simulated {simulation.survey.title}, true catch per hour\n{truth}")

"""The ``bayesalk`` command. Heavy libraries are imported only once a command runs.

Each command checks its options, calls the Python interface, and prints.
"""

import gc
from typing import Annotated

import typer

import bayesalk as ba
from bayesalk.cli import assess, data, effort, export, index, models, plan
from bayesalk.cli.declare import command

OBJECTS_PER_COLLECTION = 100_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"bayesalk {ba.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Indices of abundance at age from trawl surveys, with a spatial Bayesian age-length key."""


for _command in (
    index.index,
    index.report,
    export.lengths,
    effort.effort,
    plan.change,
    plan.allocate,
    assess.assess,
    assess.assess_effort,
    models.fit,
    models.compare,
    models.models,
    models.rank,
    data.download,
    data.check,
    data.simulate,
):
    app.command()(command(_command))


def main() -> None:
    """Run the command line."""
    # Libraries make a million lasting objects, which Python would search for cycles again and
    # again while they are imported, and once more on leaving.
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        app(prog_name="bayesalk")
    finally:
        gc.freeze()

"""The ``bayesalk`` command. Heavy libraries are imported only once a command runs.

Each command checks its options, calls the Python interface, and prints.
"""

from typing import Annotated

import typer

import bayesalk as ba
from bayesalk.cli import assess, data, effort, export, index, models, plan
from bayesalk.cli.declare import command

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
    app(prog_name="bayesalk")

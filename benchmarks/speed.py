"""Time and peak memory on cod in 2015 Q1, in GAM fits measured in the same run."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from common import Cost, command, gam_seconds, parser, python, show

from bayesalk.alk.spec import named_specs

Rows = Iterator[tuple[str, float, Callable[[], Cost]]]


def reading(args: Namespace) -> str:
    return f"survey = ba.read_survey({args.files}, 'cod', 2015, 1)"


def job(args: Namespace) -> list[object]:
    return [*args.files, "--species", "cod", "--year", 2015, "--quarter", 1]


def index(args: Namespace, scratch: Path) -> Rows:
    read, fit = reading(args), "fit = ba.ALKModel(survey).fit()"
    yield "`bayesalk --help`", 0.3, partial(command, "--help", runs=3)
    yield "Read one year's download", 0.5, partial(python, "", read)
    yield "Laplace fit, with draws and checks", 0.5, partial(python, read, fit)
    yield "The whole `index` command", 4, partial(command, "index", *job(args), runs=3)
    for name, key, aim in [
        ("area key", "'area'", 1),
        ("haul key", "'haul'", 2),
        ("model key refitted", "fit, refit=True", 8),
    ]:
        statement = f"ba.abundance_index(survey, {key}, replicates=500)"
        yield f"500 replicates, {name}", aim, partial(python, f"{read}; {fit}", statement)
    yield "`report`", 20, partial(command, "report", *job(args), "-o", scratch / "report.html")
    if args.series:
        yield "22 cod surveys, one command", 30, partial(command, "index", args.series)


def nuts(args: Namespace, scratch: Path) -> Rows:
    for name, options, aim, cache in [
        ("NUTS, default settings", "", 100, "first"),
        ("NUTS, 4 chains of 550 after 150", "draws=550, tune=150", 40, "second"),
        ("The same, with PyTensor's cache filled", "draws=550, tune=150", 40, "second"),
    ]:
        flags = {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={scratch / cache}"}
        statement = (
            f"fit = ba.ALKModel(survey).fit('nuts', progress=False, {options}); "
            "print(*(finding.message for finding in fit.check().findings[:3]))"
        )
        yield name, aim, partial(python, reading(args), statement, 1, flags)


def models(args: Namespace, scratch: Path) -> Rows:
    for spec in filter(lambda spec: spec.is_linear and not spec.years, named_specs()):
        statement = f"ba.ALKModel(survey, {spec.name!r}).fit()"
        yield f"Laplace fit of `{spec.name}`", 10, partial(python, reading(args), statement, 1)


def planning(args: Namespace, scratch: Path) -> Rows:
    for key, aim in {"haul": 15, "model": 60}.items():
        work = partial(command, "effort", *job(args), "--widths", "1,2,3,4,5", "--key", key)
        yield f"`effort`, five widths, {key} key", aim, work
    if args.stock:
        work = partial(command, "assess", args.stock, "--years", "1983:2014")
        yield "`assess`, 32 years", 40, work
    if args.stock and args.series:
        work = partial(command, "assess-effort", args.stock, args.series, "--quarter", 1)
        yield "`assess-effort`, 5 efforts by 100 replicates, model key", 400, work


def main() -> None:
    parts = {part.__name__: part for part in (index, nuts, models, planning)}
    arguments = parser(__doc__)
    arguments.add_argument("--series", help="a download of cod in 2004 to 2014")
    arguments.add_argument("--stock", help="the Lowestoft files of North Sea cod")
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    args = arguments.parse_args()
    for part in args.parts:
        with tempfile.TemporaryDirectory() as scratch:
            before = gam_seconds(args.files)
            costs = [(name, aim, work()) for name, aim, work in parts[part](args, Path(scratch))]
            after = gam_seconds(args.files)
        rows = [
            (
                name,
                cost.seconds,
                2 * cost.seconds / (before + after),
                str(aim),
                round(cost.megabytes),
            )
            for name, aim, cost in costs
        ]
        print(f"One GAM fit: {before:.2f} s before, {after:.2f} s after.")
        print(*(cost.printed for _, _, cost in costs if part == "nuts"), sep="\n")
        show(pd.DataFrame(rows, columns=["work", "seconds", "GAM fits", "aim", "MB"]), 2)


if __name__ == "__main__":
    main()

"""Time and peak memory on North Sea cod, against peers in R that are timed in the same run."""

import compileall
import os
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from catch_skill import AGES, haul_table, run_index_peer
from common import Cost, command, gam_seconds, parser, python, show

import bayesalk as ba
from bayesalk.keys.model.spec import named_specs

Rows = Iterator[tuple[str, Callable[[], Cost]]]

EDITS = {
    "a scalar": "pm.Potential('tied', -((slope - pm.Normal('centre', -12, 5)) ** 2).sum() / 50)",
    "an array": "pm.Normal('seen', pm.Normal('other', slope, 3), 1, observed=[-12.0] * 5)",
    "a large array": "pm.Normal('seen', pm.Normal('other', shape=50), 1, observed=[1.0] * 50)",
}


def reading(args: Namespace, quarter: int = 1) -> str:
    return f"survey = ba.read_survey({args.files}, 'cod', 2015, {quarter})"


def job(args: Namespace) -> list[object]:
    return [*args.files, "--species", "cod", "--year", 2015, "--quarter", 1]


def without_cache(scratch: Path) -> dict[str, str]:
    """Return an environment in which nothing has been compiled yet."""
    empty = tempfile.mkdtemp(dir=scratch)
    return {**os.environ, "PYTENSOR_FLAGS": f"base_compiledir={empty}", "NUMBA_CACHE_DIR": empty}


def index(args: Namespace, scratch: Path) -> Rows:
    read, fit = reading(args), "fit = ba.ALKModel(survey).fit()"
    yield "`bayesalk --help`", partial(command, "--help", runs=3)
    yield "Read one year's download", partial(python, "", read)
    yield "Laplace fit, with draws and checks", partial(python, read, fit)
    yield "The whole `index` command", partial(command, "index", *job(args), runs=3)
    for name, key in [
        ("area key", "'area'"),
        ("haul key", "'haul'"),
        ("model key refitted", "fit, refit=True"),
    ]:
        statement = f"ba.abundance_index(survey, {key}, replicates=500)"
        yield f"500 replicates, {name}", partial(python, f"{read}; {fit}", statement)
    yield "`report`", partial(command, "report", *job(args), "-o", scratch / "report.html")
    if args.series:
        yield "22 cod surveys, one command", partial(command, "index", args.series)


def nuts(args: Namespace, scratch: Path) -> Rows:
    sample = (
        "fit = ba.ALKModel(survey).fit('nuts', progress=False); "
        "print(*(finding.message for finding in fit.check().findings[:3]))"
    )
    first, warmed = reading(args), f"{reading(args)}; {sample}; {reading(args, 3)}"
    for name, setup in [("NUTS, in a new process", first), ("NUTS, on the next survey", warmed)]:
        yield name, partial(python, setup, sample, 1, without_cache(scratch))


def shared(args: Namespace, scratch: Path) -> Rows:
    if not (args.series and args.later):
        return
    read = f"ba.read_surveys({[args.series, *args.files, *args.later]}, 'cod', quarter=1)[-10:]"
    copy = "[dataclasses.replace(survey, year=survey.year - 10) for survey in ten]"
    setup = f"import dataclasses; ten = {read}; twenty = {copy} + ten"
    for years in ("ten", "twenty"):
        statement = f"ba.ALKModel({years}, ages=(1, 6)).fit(progress=False)"
        yield f"A shared key over {years} years", partial(python, setup, statement, 1)


def edits(args: Namespace, scratch: Path) -> Rows:
    for name, edit in EDITS.items():
        setup = (
            f"{reading(args)}\nimport pymc as pm\nmodel = ba.ALKModel(survey)\n"
            f"with model.pymc_model as graph:\n    slope = graph['slope']\n    {edit}"
        )
        work = partial(python, setup, "model.fit()", 1, without_cache(scratch))
        yield f"Laplace on a graph with {name} added", work


def models(args: Namespace, scratch: Path) -> Rows:
    for spec in filter(lambda spec: spec.is_linear and not spec.years, named_specs()):
        statement = f"ba.ALKModel(survey, {spec.name!r}).fit()"
        yield f"Laplace fit of `{spec.name}`", partial(python, reading(args), statement, 1)


def catch(args: Namespace, scratch: Path) -> Rows:
    if not args.series:
        return
    path = scratch / "hauls.csv"
    haul_table(ba.read_surveys([args.series, *args.files, *args.later], "cod", quarter=1)).to_csv(
        path, index=False
    )
    read = f"import pandas as pd; table = pd.read_csv({str(path)!r})"
    fit = f"fit = ba.CatchModel(table, response={AGES}).fit()"
    yield "`gam_index.R stationary bam`", lambda: Cost(run_index_peer(path, scratch / "out"), 0, "")
    yield "Catch model, fit and index", partial(python, read, f"{fit}; fit.index().summary()", 1)
    yield (
        "Its five-year retrospective",
        partial(python, f"{read}; {fit}", "fit.retrospective(5)", 1),
    )


def planning(args: Namespace, scratch: Path) -> Rows:
    for key in ("haul", "model"):
        work = partial(command, "effort", *job(args), "--widths", "1,2,3,4,5", "--key", key)
        yield f"`effort`, five widths, {key} key", work
    if args.stock:
        yield "`assess`, 32 years", partial(command, "assess", args.stock, "--years", "1983:2014")
    if args.stock and args.series:
        work = partial(command, "assess-effort", args.stock, args.series, "--quarter", 1)
        yield "`assess-effort`, 5 efforts by 100 replicates, model key", work


def main() -> None:
    parts = {part.__name__: part for part in (index, nuts, shared, edits, models, catch, planning)}
    arguments = parser(__doc__)
    arguments.add_argument("--series", help="a download of cod in 2004 to 2014")
    arguments.add_argument("--later", nargs="*", default=[], help="downloads of 2016 and 2017")
    arguments.add_argument("--stock", help="the Lowestoft files of North Sea cod")
    arguments.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    args = arguments.parse_args()
    # An installed package has its bytecode, which a checkout may not have.
    compileall.compile_dir(Path(ba.__file__).parent, quiet=1)
    for part in args.parts:
        with tempfile.TemporaryDirectory() as scratch:
            before = gam_seconds(args.files)
            costs = {name: work() for name, work in parts[part](args, Path(scratch))}
            after = gam_seconds(args.files)
        rows = [
            (name, cost.seconds, 2 * cost.seconds / (before + after), round(cost.megabytes))
            for name, cost in costs.items()
        ]
        print(f"One GAM fit: {before:.2f} s before, {after:.2f} s after.")
        print(*(cost.printed for cost in costs.values() if part == "nuts"), sep="\n")
        show(pd.DataFrame(rows, columns=["work", "seconds", "GAM fits", "MB"]), 2)


if __name__ == "__main__":
    main()

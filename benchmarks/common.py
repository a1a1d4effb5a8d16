"""What the benchmarks share: arguments, tables, measuring, and the peer's time."""

import argparse
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import psutil

import bayesalk as ba

PEER = Path(__file__).with_name("gam_alk.R")

#: Species, year, quarter and ages of the samples on which models are compared.
SAMPLES = [
    ("cod", 2015, 1, (1, 6)),
    ("cod", 2016, 3, (0, 6)),
    ("saithe", 2017, 3, (2, 7)),
    ("haddock", 2015, 1, (1, 6)),
    ("whiting", 2016, 1, (1, 6)),
]


def parser(description: str | None, files: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if files:
        arguments.add_argument("files", nargs="+", help="NS-IBTS Exchange downloads from DATRAS")
    return arguments


def show(table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table as Markdown."""
    cells = table.map(lambda x: f"{x:.{digits}f}" if isinstance(x, float) else str(x))
    for row in [map(str, table.columns), ["---"] * table.shape[1], *cells.to_numpy()]:
        print(f"| {' | '.join(row)} |")
    print(flush=True)


class Cost(NamedTuple):
    """The time, and the peak memory of a process together with all its workers."""

    seconds: float
    megabytes: float
    printed: str


def _cost(arguments: list[str], environment: dict[str, str] | None = None) -> Cost:
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        started, peak = time.perf_counter(), 0
        child = subprocess.Popen(
            [sys.executable, *arguments], stdout=out, stderr=err, env=environment
        )
        while child.poll() is None:
            with suppress(psutil.Error):
                parent = psutil.Process(child.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(subprocess.TimeoutExpired):
                child.wait(0.1)
        seconds = time.perf_counter() - started
        out.seek(0)
        err.seek(0)
        if child.returncode:
            raise RuntimeError(f"{arguments} failed:\n{err.read()}")
        return Cost(seconds, peak / 2**20, out.read())


def command(*arguments: object, runs: int = 1) -> Cost:
    """Run the command line, start-up included, and return the run of median time."""
    return sorted(_cost(["-m", "bayesalk", *map(str, arguments)]) for _ in range(runs))[runs // 2]


def python(
    setup: str, statement: str, runs: int = 3, environment: dict[str, str] | None = None
) -> Cost:
    """Time a statement in a new process: by default the median of three runs, as the peer does."""
    script = (
        f"import statistics, timeit, bayesalk as ba\n{setup}\n"
        f"times = timeit.repeat({statement!r}, 'import gc; gc.enable()', repeat={runs}, number=1, "
        "globals=globals())\nprint(statistics.median(times))"
    )
    cost = _cost(["-c", script], environment)
    *printed, seconds = cost.printed.splitlines()
    return Cost(float(seconds), cost.megabytes, " ".join(printed))


def run_peer(fish: pd.DataFrame, ages: tuple[int, int], task: str = "time") -> float:
    """Run the GAM in R, which needs mgcv, and return the number that it prints."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fish.csv")
        fish.to_csv(path, index=False)
        command = ["Rscript", str(PEER), str(path), *map(str, ages), task]
        return float(subprocess.run(command, capture_output=True, check=True).stdout)


def gam_seconds(files: list[str]) -> float:
    """Return the unit of time: the seconds of one GAM fit to cod in 2015 Q1."""
    return run_peer(ba.read_survey(files, "cod", 2015, 1).fish, (1, 6))

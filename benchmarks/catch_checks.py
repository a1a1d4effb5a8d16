"""The catch model against a known truth and NUTS, and how its time grows."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from catch_skill import AGES, by_peer, haul_table
from common import command, parser, show

import bayesalk as ba
from bayesalk.simulate.series import FAMILIES


def cpu_seconds(function) -> float:
    started = time.process_time()
    function()
    return time.process_time() - started


def log_draws(index) -> np.ndarray:
    return np.log(index.draws.to_numpy()[:, :, 0, 0])


def coverage(seeds: int = 12) -> None:
    """How often the interval for the change from one year to the next holds the truth."""
    rows = []
    for family in FAMILIES:
        covered: dict[bool | None, list[bool]] = {True: [], None: []}
        for seed in range(seeds):
            sea = ba.simulate_series(10, 200, 1, family=family, seed=seed)
            fit = ba.CatchModel(sea.hauls, response="age1").fit(draws=100, workers=1)
            truth = np.diff(np.log(sea.truth["age1"]))
            for robust, own in covered.items():
                changes = np.diff(log_draws(fit.index(sea.grid, robust=robust)))
                lower, upper = np.quantile(changes, [0.025, 0.975], axis=0)
                own += list((lower < truth) & (truth < upper))
        rows.append((family, len(covered[True]), *map(np.mean, covered.values())))
    show(pd.DataFrame(rows, columns=["catches", "changes", "widened", "default"]))


def growth() -> None:
    """The time for ten times the hauls, the years or the cells."""

    def fitted(years: int, hauls: int):
        sea = ba.simulate_series(years, hauls, 1)
        model = ba.CatchModel(sea.hauls, response="age1", mesh=100)
        return partial(model.fit, integrate=False, workers=1), sea.grid

    (small, grid), rows = fitted(5, 200), []
    fit, base = small(), cpu_seconds(fitted(5, 200)[0])
    for name, size in {"hauls": (5, 2000), "years": (50, 200)}.items():
        rows.append((name, cpu_seconds(fitted(*size)[0]) / base))
    copies = [grid.assign(lat=grid["lat"] + 1e-4 * n) for n in range(50)]
    few, many = (cpu_seconds(partial(fit.index, pd.concat(copies[:k]))) for k in (5, 50))
    show(pd.DataFrame([*rows, ("cells", many / few)], columns=["ten times the", "time"]), 1)


def cod_files(folder: Path) -> list[Path]:
    names = ["2004-2014_cod", 2015, 2016, 2017]
    return [folder / f"data/datras/NS-IBTS_{name}.zip" for name in names]


def nuts(folder: Path) -> None:
    """Laplace's log index of two-year-old cod in the third quarter, against NUTS's."""
    model = ba.CatchModel(
        haul_table(ba.read_surveys(cod_files(folder), "cod", quarter=3)), response="age2"
    )
    fits = model.fit(), model.fit("nuts", draws=500)
    near, exact = (log_draws(fit.index(robust=False)) for fit in fits)
    shift, spread = (near.mean(0) - exact.mean(0)) / exact.std(0), near.std(0) / exact.std(0)
    show(pd.DataFrame({"year": model.hauls.years, "shift in sd": shift, "sd ratio": spread}), 2)


def mesh(folder: Path) -> None:
    """How far twice the vertices move the default model's index of cod in the first quarter."""
    table = haul_table(ba.read_surveys(cod_files(folder), "cod", quarter=1))
    show(ba.CatchModel(table, response=AGES).fit().sensitivity(families=[]).summary(), 2)


def speed(folder: Path) -> None:
    """CPU time against the peer's, that of a retrospective, and the command's memory."""
    table, started = (
        haul_table(ba.read_surveys(cod_files(folder), "cod", quarter=1)),
        time.process_time(),
    )
    fit = ba.CatchModel(table, response=AGES, workers=1).fit()
    fit.index().summary()
    seconds = time.process_time() - started
    options = "--species", "cod", "--quarter", 1, "--estimator", "model", "--csv", "-"
    figures = {
        "fit and index, over the peer": seconds / by_peer(table)[1],
        "retrospective, over fit and index": cpu_seconds(fit.retrospective) / seconds,
        "MB of the command": command("index", *cod_files(folder), *options).megabytes,
    }
    show(pd.DataFrame([figures]), 2)


if __name__ == "__main__":
    studies = {
        "coverage": coverage,
        "growth": growth,
        "nuts": nuts,
        "mesh": mesh,
        "speed": speed,
    }
    arguments = parser(__doc__, files=False)
    arguments.add_argument("folder", type=Path, help="laid out as docs/validation.md says")
    arguments.add_argument("--only", nargs="+", choices=studies, default=list(studies))
    args = arguments.parse_args()
    for study in (studies[name] for name in args.only):
        study(*[args.folder] * (study not in (coverage, growth)))

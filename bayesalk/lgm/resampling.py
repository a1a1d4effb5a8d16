"""What refits to some of the data say about any fit: retrospectives, leaving out, and scores.

Each is a function of `Fit.refit`. The methods of `Fit` with the same names describe them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesalk._utils.arrays import Bools, Floats, Ints, pieces
from bayesalk._utils.display import Displayed
from bayesalk.errors import InputError, counted, require_choice, require_count

if TYPE_CHECKING:
    from bayesalk.lgm.fit import Fit

Task = tuple[Bools, Callable[[Any], Any]]
"""The observations that a refit keeps, and what is computed from it."""

BATCHES, SLOW_ROWS = 24, 300_000
"""Refits go to workers in so many batches, if they have more than so many rows in all."""
MOST_LEVELS = 200


def over_refits(fit: "Fit", tasks: Sequence[Task], progress: bool = True) -> list[Any]:
    """Return the value of each task."""
    batches = [tasks[some] for some in pieces(len(tasks), -(-len(tasks) // BATCHES))]
    is_slow = len(tasks) * sum(len(part.observed) for part in fit.definition.parts) > SLOW_ROWS
    label = f"Refitting {fit.definition.title}" * progress
    values = fit.cluster.map(partial(_run, fit.for_refits()), batches, is_slow, label)
    return [value for batch in values for value in batch]


def _run(fit: "Fit", tasks: Sequence[Task]) -> list[Any]:
    return [compute(fit.refit(kept)) for kept, compute in tasks]


@dataclass(frozen=True, eq=False, repr=False)
class IndexRetrospective(Displayed):
    """Estimates that end in earlier years. Get one from `Fit.retrospective`.

    Attributes
    ----------
    runs : DataFrame
        The ``index`` by ``peel``, ``year``, any region, and age, where the peel is the number of
        years removed, and its relative ``change`` from peel 0.
    """

    runs: pd.DataFrame

    @property
    def rho(self) -> pd.Series:
        """Mohn's (1999) rho by any region and age: the mean ``change`` of each peel's last year."""
        runs = self.runs[self.runs["peel"] > 0]
        ends = runs[runs["year"] == runs.groupby("peel")["year"].transform("max")]
        return ends.groupby([*runs.columns[2:-2]], sort=False)["change"].mean().rename("rho")

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Mohn's rho over {self.runs['peel'].max()} peels"
        yield self.rho.reset_index()


def _log_ratio(fit: "Fit", first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    gap = np.log(first / second.reindex(first.index))
    return gap - gap.mean() if fit.is_relative else gap


def _without(fit: "Fit", kept: Mapping[Any, Bools], name: str, grid: Any, at: Any) -> pd.DataFrame:
    """Stack the estimates from each set of `kept` observations, beside those from all."""
    others = {label: among for label, among in kept.items() if not among.all()}
    sets, estimate = (
        (np.ones(len(fit.observations), bool), *others.values()),
        fit.estimator(grid, at),
    )
    full, *runs = over_refits(fit, [(among, estimate) for among in sets])
    tables, levels = {}, [*range(full.columns.nlevels)]
    for label, index in (dict.fromkeys(kept, full) | dict(zip(others, runs, strict=True))).items():
        columns = {"index": index, "change": np.expm1(_log_ratio(fit, index, full))}
        tables[label] = pd.DataFrame({key: each.stack(levels) for key, each in columns.items()})
    names = [name, "year", *full.columns.names[:-1], "response"]
    runs = fit.by_response(pd.concat(tables, names=names).reset_index())
    runs.attrs["title"] = fit.definition.title
    return runs


def years_of(rows: pd.DataFrame) -> np.ndarray:
    """Return each row's year, or ``all`` if the rows have none."""
    return np.asarray(rows["year"] if "year" in rows else np.full(len(rows), "all"))


def retrospective(fit: "Fit", peels: int, grid: Any, at: Any) -> IndexRetrospective:
    """See `Fit.retrospective`."""
    require_count("peels", peels, 1)
    fit.require_refit()
    years = np.unique(year := years_of(fit.observations))
    if peels > len(years) - 2:
        raise InputError(
            f"{counted(peels, 'peel')} of {counted(len(years), 'year')} would leave fewer than "
            "two. Give fewer peels, or more years."
        )
    kept = {peel: year <= years[-1 - peel] for peel in range(peels + 1)}
    return IndexRetrospective(_without(fit, kept, "peel", grid, at))


def leave_out(fit: "Fit", by: str | None, grid: Any, at: Any) -> pd.DataFrame:
    """See `Fit.leave_out`."""
    fit.require_refit()
    rows = fit.observations
    if not (by := by or next(iter(fit.factors), None)):
        raise InputError("The hauls have no ship, country or gear that varies. Add one.")
    require_choice("column", by, [*map(str, rows)])
    levels = sorted(set(rows[by].dropna()) - {""})
    if not 1 < len(levels) <= MOST_LEVELS:
        raise InputError(
            f"The column {by!r} has {counted(len(levels), 'value')}. Leave out by one that has "
            f"from 2 to {MOST_LEVELS}."
        )
    kept = {level: ~rows[by].isin([level]).to_numpy() for level in levels}
    return _without(fit, kept, "left_out", grid, at)


def hauls_of(rows: pd.DataFrame) -> Ints:
    """Number each row's haul. Without that column, each row is a haul of its own."""
    if "haul" not in rows:
        return np.arange(len(rows))
    return rows.groupby([years_of(rows), "haul"], dropna=False).ngroup().to_numpy()


def deal(rows: pd.DataFrame, folds: int, order: Floats | Ints) -> Ints:
    """Return each row's fold, given a random `order` of the hauls.

    The hauls are dealt in turn within each year, so that every fold leaves every year some.
    """
    haul = hauls_of(rows)
    if not haul.any():
        raise InputError("Leaving out hauls needs two or more. Fit the model to more hauls.")
    year = years_of(rows)[np.unique(haul, return_index=True)[1]]
    return np.asarray(np.argsort(np.lexsort((order[: len(year)], year)))[haul] % folds)


def held_out(fit: "Fit", fold: Ints, method: str, progress: bool = False) -> Floats:
    """Return what a `method` of the refit without its fold gives for each observation."""
    tests = [fold == number for number in np.unique(fold)]
    values = over_refits(fit, [(~test, methodcaller(method, test)) for test in tests], progress)
    return np.concatenate(values)[np.argsort(np.argsort(fold, kind="stable"))]


def total_se(totals: ArrayLike, sizes: ArrayLike = 1) -> float:
    """Return the standard error of a sum of hauls' scores, each of so many observations."""
    own, counts = np.broadcast_arrays(np.asarray(totals, float), np.asarray(sizes))
    excess = own - counts * own.sum() / counts.sum()
    return float(np.sqrt(excess @ excess * len(own) / max(len(own) - 1, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class HaulLOO(Displayed):
    """A model's log score on hauls that it has not seen. Get one from `Fit.loo`.

    Attributes
    ----------
    pointwise : DataFrame
        By haul, the number of ``fish`` or ``rows``, and the sum ``elpd`` of their log densities.
    folds : int
        Into how many groups the hauls were dealt.
    """

    pointwise: pd.DataFrame
    folds: int

    @property
    def elpd(self) -> float:
        """The sum over all hauls. Of two models of the same data, the higher is better."""
        return float(self.pointwise["elpd"].sum())

    @property
    def log_loss(self) -> float:
        """The mean negative log density of an observation, as in `rank_keys`."""
        return -self.elpd / float(self.pointwise.iloc[:, 0].sum())

    @property
    def se(self) -> float:
        """The standard error of `elpd` for so many observations, from the spread between hauls."""
        return total_se(self.pointwise["elpd"], self.pointwise.iloc[:, 0])

    def _blocks(self) -> Iterator[str]:
        hauls, unit = len(self.pointwise), self.pointwise.columns[0].removesuffix("s")
        how = "one at a time" if self.folds >= hauls else f"in {self.folds} folds"
        yield f"Prediction of {counted(hauls, 'haul')}, left out {how}"
        yield f"elpd {self.elpd:.1f} (se {self.se:.1f}), log loss per {unit} {self.log_loss:.3f}"


def haul_folds(rows: pd.DataFrame, folds: int, seed: Any = 0) -> Ints:
    """Deal the hauls to folds at random."""
    return deal(rows, folds, np.random.default_rng(seed).permutation(hauls_of(rows).max() + 1))


def loo(fit: "Fit", folds: int | None, progress: bool, seed: int = 0) -> HaulLOO:
    """See `Fit.loo`."""
    haul = hauls_of(rows := fit.observations)
    folds = max(int(haul.max()) + 1, 2) if folds is None else folds
    require_count("folds", folds, 2)
    scores = held_out(fit, haul_folds(rows, folds, seed), "log_predictive", progress)
    names = pd.Series(rows.get("haul", rows.index)).groupby(haul).first().rename("haul")
    columns = {fit.unit: np.bincount(haul), "elpd": np.bincount(haul, scores)}
    return HaulLOO(pd.DataFrame(columns, pd.Index(names)), folds)


def split_half(fit: "Fit", splits: int, seed: int) -> pd.DataFrame:
    """See `Fit.split_half`."""
    require_count("splits", splits, 2)
    require_count("seed", seed, 0)
    folds = [haul_folds(fit.observations, 2, [seed, 5, split]) for split in range(splits)]
    halves = over_refits(fit, [(fold == k, fit.estimator()) for fold in folds for k in (0, 1)])
    pairs = zip(halves[::2], halves[1::2], strict=True)
    errors = pd.DataFrame([np.square(_log_ratio(fit, *pair)).mean() / 2 for pair in pairs])
    table = pd.DataFrame({"model_error": errors.mean(), "se": errors.sem()})
    return fit.by_response(table.rename_axis("response").reset_index())

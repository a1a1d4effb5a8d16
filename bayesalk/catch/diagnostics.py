"""Residuals, and what refits to some of the hauls say about an index.

A refit holds the hyperparameters at the full fit's and takes the Gaussian at the coefficients'
mode, so it costs a small part of a fit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.display import Displayed
from bayesalk.catch.definition import CatchPart, Layout, counts_as_caught
from bayesalk.catch.grid import Grid
from bayesalk.catch.hauls import design_weights, weighted_totals
from bayesalk.catch.prediction import Drawn, totals
from bayesalk.errors import InputError, warn
from bayesalk.inference import laplace
from bayesalk.inference.draws import corrected_mean
from bayesalk.lgm.regression import Regression, count_draws

PAIRS = 50
"""A refit has so many pairs of opposite draws."""
REFIT_TOLERANCE = 1e-3


def gaussian_draws(definition: Regression, hyper: Floats) -> dict[str, Floats]:
    """Draw from the coefficients' Gaussian at given unconstrained hyperparameters."""
    point = laplace.conditional(definition.target(), hyper, tolerance=REFIT_TOLERANCE)
    if not point.converged:
        warn(f"A refit of {definition.observed_name} did not converge, and is inexact.")
    # The same numbers in every refit, so that they cancel in a comparison.
    steps = point.precision.correlate(
        np.random.default_rng(0).normal(size=(PAIRS, len(point.mode)))
    )
    values = definition.hyperprior.values(np.tile(hyper, (2 * PAIRS, 1)))
    mean = corrected_mean(definition.target(), point, 0, np.random.default_rng(0))
    return definition.variables(values, mean + np.vstack([steps, -steps]))


def held_hyperparameters(part: CatchPart, draws: Mapping[str, Floats]) -> Floats:
    """Return the posterior mean of a part's unconstrained hyperparameters."""
    return np.array([prior.unconstrain(draws[name]).mean() for name, prior in part.priors.items()])


def _rows_of(part: CatchPart, rows: Ints) -> Regression:
    data, likelihood = part.data.iloc[rows], part.likelihood.take(rows)
    return Regression(data, part.terms, likelihood, offset=part.offset[:, rows])


def _refitted(part: CatchPart, hyper: Floats, among: Bools) -> Drawn:
    draws = gaussian_draws(_rows_of(part, np.flatnonzero(among)), hyper)
    return Drawn(part.weighted(among.astype(float)), draws)


@dataclass(frozen=True)
class Refitter:
    """Gives the index of some of the hauls. `hyper` holds each part's by response."""

    layout: Layout
    hyper: Mapping[str, Sequence[Floats]]
    grid: Grid

    def __call__(self, task: tuple[Bools, Floats | None]) -> pd.DataFrame:
        """Return the index by year and response, from the hauls and any weights by (year, cell)."""
        (among, weights), hauls = task, self.layout.hauls
        years = sorted(set(hauls["year"][among].tolist()))
        weights = None if weights is None else weights[:, None]
        index = pd.DataFrame(np.nan, pd.Index(years, name="year"), list(self.hyper))
        for name, hyper in self.hyper.items():
            if hauls[name][among].any():
                pairs = zip(self.layout.parts(name), hyper, strict=True)
                parts = [_refitted(part, own, among[part.data.index]) for part, own in pairs]
                index[name] = totals(parts, self.grid, years, weights).mean(axis=0)[:, 0]
        return index


def compared(runs: Mapping[object, pd.DataFrame], full: pd.DataFrame, name: str) -> pd.DataFrame:
    """Stack refits, each with its ``change`` from the full fit once their levels are matched.

    An assessment estimates the level for itself, so only a change of shape reaches it.
    """
    tables = {}
    for label, index in runs.items():
        gap = np.log(index / full.loc[index.index])
        columns = {"index": index, "change": np.expm1(gap - gap.mean())}
        tables[label] = pd.DataFrame({key: each.stack() for key, each in columns.items()})
    return pd.concat(tables, names=[name, "year", "response"]).reset_index()


@dataclass(frozen=True, eq=False, repr=False)
class IndexRetrospective(Displayed):
    """Indices that end in earlier years. Get one from `CatchFit.retrospective`.

    Attributes
    ----------
    runs : DataFrame
        The ``index`` by ``peel``, ``year`` and age, where the peel is the number of years removed.
        Its relative ``change`` from peel 0 is taken after matching their geometric means.
    """

    runs: pd.DataFrame

    @property
    def rho(self) -> pd.Series:
        """Mohn's (1999) rho by age: the mean ``change`` of each peel's last year."""
        runs = self.runs[self.runs["peel"] > 0]
        ends = runs[runs["year"] == runs.groupby("peel")["year"].transform("max")]
        return ends.groupby(runs.columns[2], sort=False)["change"].mean().rename("rho")

    def _blocks(self) -> Iterator[str | pd.DataFrame]:
        yield f"Mohn's rho over {self.runs['peel'].max()} peels"
        yield self.rho.reset_index()


def halves(hauls: pd.DataFrame, rng: np.random.Generator) -> list[Bools]:
    """Mark one haul for each half, from every substratum and year that has two or more."""
    groups = hauls.iloc[rng.permutation(len(hauls))].groupby(["year", "substratum"])
    place, size = groups.cumcount(), groups["year"].transform("size")
    return [((place == half) & (size > 1)).reindex(hauls.index).to_numpy() for half in (0, 1)]


def fished_weights(half: pd.DataFrame, cells: pd.DataFrame) -> Floats:
    """Return weights by (year, cell) that sum to 1 over the substrata that each year has."""
    fished = [cells["substratum"].isin(own) for _, own in half.groupby("year")["substratum"]]
    weights = np.array(fished) * cells["weight"].to_numpy()
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def half_by_design(half: pd.DataFrame, cells: pd.DataFrame, responses: list[str]) -> pd.DataFrame:
    """Return the design-based index of a half, with the same weights as `fished_weights`."""
    share = half["substratum"].map(cells.groupby("substratum")["weight"].sum())
    return weighted_totals(half, design_weights(half, share), responses)


def split_half_errors(
    by_model: Sequence[pd.DataFrame], by_design: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Return the error variances of the log indices by response, from those of two halves.

    The other half's design-based index is unbiased and independent, so the model's error counts
    its bias. A year in which a half has no catch has no logarithm, and is left out.
    """
    is_known = (by_design[0] > 0) & (by_design[1] > 0)

    def distance(first: pd.DataFrame, second: pd.DataFrame) -> pd.Series:
        return np.log((first / second).where(is_known)).var()

    design = distance(*by_design) / 2
    model = (distance(by_model[0], by_design[1]) + distance(by_model[1], by_design[0])) / 2 - design
    return pd.DataFrame({"design_error": design, "model_error": model})


def split_half_table(
    by_model: Sequence[pd.DataFrame], by_design: Sequence[pd.DataFrame]
) -> pd.DataFrame:
    """Average `split_half_errors` over splits, whose two halves follow each other in the lists."""
    splits = []
    for first in range(0, len(by_model), 2):
        errors = split_half_errors(by_model[first : first + 2], by_design[first : first + 2])
        splits.append(pd.concat([errors, errors.mean().to_frame("all").T]))
    mean = pd.concat(splits).groupby(level=0, sort=False).mean()
    ratio = mean["model_error"] / mean["design_error"]
    gaps = pd.DataFrame([each["model_error"] - ratio * each["design_error"] for each in splits])
    table = mean.assign(ratio=ratio, se=gaps.sem() / mean["design_error"])
    return table.rename_axis("response").reset_index()


def score_table(scores: Floats, responses: Sequence[str], models: Sequence[str]) -> pd.DataFrame:
    """Summarise log scores given as (response, model, haul)."""
    best = scores[np.arange(len(scores)), scores.mean(axis=2).argmax(axis=1)]
    gaps = scores - best[:, None]
    rows = pd.MultiIndex.from_product([responses, models], names=["response", "model"])
    return rows.to_frame(index=False).assign(
        log_score=scores.mean(axis=2).ravel(),
        difference=gaps.mean(axis=2).ravel(),
        se=gaps.std(axis=2, ddof=1).ravel() / np.sqrt(gaps.shape[2]),
    )


def quantile_residuals(parts: Sequence[Drawn], size: int, rng: np.random.Generator) -> Floats:
    """Return one response's randomised quantile residuals (Dunn and Smyth 1996).

    They are taken at one posterior draw, at which they are standard normal if the model is right
    (Waagepetersen 2006). At the posterior mean, the fields would have absorbed part of them.
    """
    levels = []
    for part, draws in parts:
        pick = rng.integers(count_draws(draws))
        one = {name: values[pick : pick + 1] for name, values in draws.items()}
        eta = part.linear_predictor(one, part.data)[..., 0] + part.offset
        levels.append((eta, {name: one[name][0] for name in part.likelihood.priors}))
    first, (eta, hyper) = parts[0].part, levels[0]
    level = first.likelihood.cdf(eta, hyper)
    if len(parts) > 1:
        absent = special.expit(-eta[0][first.observed > 0])
        level[first.observed > 0] = absent + (1 - absent) * parts[1].part.likelihood.cdf(*levels[1])
    level *= np.where(first.observed > 0, 1, rng.random(size))
    return np.asarray(special.ndtri(np.clip(level, 1e-15, 1 - 1e-15)))


def held_out_scores(task: tuple[Layout, str, Sequence[Floats] | None, Ints]) -> Floats:
    """Return each haul's log predictive density of one response, with its fold left out."""
    layout, response, hyper, fold = task
    hauls = layout.hauls
    is_caught = counts_as_caught(hauls[response], hauls["year"], layout.spec.absent_below)
    if len(set(fold[is_caught])) < 2:
        raise InputError(f"{response} was caught too seldom to cross-validate. Leave it out.")
    scores = np.zeros(len(hauls))
    for number, part in enumerate(layout.parts(response)):
        own = hyper[number] if hyper else laplace.approximate(part.target()).centre.hyper
        at = part.data.index.to_numpy()
        for left_out in np.unique(fold[at]):
            test, train = (np.flatnonzero((fold[at] == left_out) == side) for side in (True, False))
            rest = _rows_of(part, train)
            draws = gaussian_draws(rest, own)
            eta = part.linear_predictor(draws, part.data.iloc[test]).mT + part.offset[:, None, test]
            density = part.likelihood.take(test).log_density(eta, part.hyperprior.values(own))
            scores[at[test]] += special.logsumexp(density, axis=0, b=1 / len(density))
    return scores

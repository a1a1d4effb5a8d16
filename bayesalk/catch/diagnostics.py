"""Residuals of a catch model, and how its index and its rivals fare on some of the hauls."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Bools, Floats, Ints
from bayesalk._utils.checks import Check, check
from bayesalk._utils.parallel import Cluster
from bayesalk.catch.definition import Layout, counts_as_caught
from bayesalk.catch.hauls import design_weights, weighted_totals
from bayesalk.catch.prediction import Drawn
from bayesalk.errors import InputError, counted, warn
from bayesalk.inference.nuts import Options
from bayesalk.lgm import Fit, Parts
from bayesalk.lgm.checks import FAR_OUT
from bayesalk.lgm.posterior import Posterior, fit_part
from bayesalk.lgm.regression import count_draws
from bayesalk.lgm.resampling import IndexRetrospective as IndexRetrospective
from bayesalk.lgm.resampling import held_out, total_se

MAX_FAR_OUT_SHARE = 0.25
"""The share of a year's catch that may lie far out. An index seldom has a larger relative error."""
SUSPECT, JUDGING_DRAWS = 3, 100
"""A haul whose residual is so large at one draw is judged at so many."""
RIVAL = Options(200, method="laplace", integrate=False)
"""How a rival is fitted, to find the hyperparameters that its refits hold."""


def halves(hauls: pd.DataFrame, rng: np.random.Generator) -> list[Bools]:
    """Mark one haul for each half, from every substratum and year that has two or more."""
    groups = hauls.iloc[rng.permutation(len(hauls))].groupby(["year", "substratum"])
    place, size = groups.cumcount(), groups["year"].transform("size")
    return [((place == half) & (size > 1)).reindex(hauls.index).to_numpy() for half in (0, 1)]


def fished_weights(half: pd.DataFrame, cells: pd.DataFrame) -> Floats:
    """Return weights by (year, 1, cell) that sum to 1 over the substrata that each year has."""
    fished = [cells["substratum"].isin(own) for _, own in half.groupby("year")["substratum"]]
    weights = np.array(fished) * cells["weight"].to_numpy()
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))[:, None]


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
        se=np.apply_along_axis(total_se, 2, gaps).ravel() / gaps.shape[2],
    )


def quantile_residuals(
    parts: Sequence[Drawn], hauls: pd.Index, rng: np.random.Generator, size: int = 1
) -> Floats:
    """Return one response's randomised quantile residuals (Dunn and Smyth 1996), as (draw, haul).

    Each row is taken at one posterior draw, at which it is standard normal if the model is right
    (Waagepetersen 2006). At the posterior mean, the fields would have absorbed part of it.
    """
    found = []
    for part, draws in parts:
        picks, rows = rng.integers(count_draws(draws), size=size), part.data.index.isin(hauls)
        some = {name: values[picks] for name, values in draws.items()}
        eta = part.linear_predictor(some, part.data[rows]) + part.offset[:, rows, None]
        family = part.likelihood.take(np.flatnonzero(rows))
        at = ({name: some[name][n] for name in family.priors} for n in range(size))
        found.append((eta, np.array([family.cdf(eta[..., n], own) for n, own in enumerate(at)])))
    (eta, level), first = found[0], parts[0].part
    is_caught = first.observed[first.data.index.isin(hauls)] > 0
    if len(parts) > 1:
        absent = special.expit(-eta[0, is_caught].T)
        level[:, is_caught] = absent + (1 - absent) * found[1][1]
    level *= np.where(is_caught, 1, rng.random(level.shape))
    return np.asarray(special.ndtri(np.clip(level, 1e-15, 1 - 1e-15)))


def far_out(hauls: pd.DataFrame, response: str, parts: Sequence[Drawn]) -> Iterator[Check]:
    """Name the hauls whose catch the family all but rules out, if there are any.

    A haul is judged by its median residual over many draws, so that no one draw decides.
    """
    rng = np.random.default_rng(0)
    try:
        [residuals] = quantile_residuals(parts, hauls.index, rng)
    except NotImplementedError:
        # PyMC has no distribution function for this family, so it has no residuals.
        return
    if (is_large := np.abs(residuals) > SUSPECT).any():
        drawn = quantile_residuals(parts, hauls.index[is_large], rng, JUDGING_DRAWS)
        residuals[is_large] = np.median(drawn, axis=0)
    if (is_far := np.abs(residuals) > FAR_OUT).any():
        catch, worst = hauls[response], hauls.iloc[np.abs(residuals).argmax()]
        share = (catch * is_far).groupby(hauls["year"]).sum() / catch.groupby(hauls["year"]).sum()
        yield check(
            "residuals",
            not share.max() > MAX_FAR_OUT_SHARE,
            f"{response}: the quantile residual lies beyond {FAR_OUT} for "
            f"{counted(int(is_far.sum()), 'haul')}, and is {np.abs(residuals).max():.1f} for "
            f"{worst['haul']} of {worst['year']}. Such hauls have {share.max():.0%} of the catch "
            f"of {share.idxmax()}, and less in any other year.",
            "So that year's index rests on catches that the family does not expect: check them, "
            "or see by fit.sensitivity() how far other families move it.",
            map(str, hauls["haul"][is_far]),
        )


def held_out_scores(task: tuple[Layout, str, Sequence[Posterior] | None, Ints]) -> Floats:
    """Return each haul's log predictive density of one response, with its fold left out."""
    layout, response, posteriors, fold = task
    hauls = layout.hauls
    is_caught = counts_as_caught(hauls[response], hauls, layout.spec.absent_below)
    if len(set(fold[is_caught])) < 2:
        raise InputError(f"{response} was caught too seldom to cross-validate. Leave it out.")
    parts = layout.parts(response)
    posteriors = posteriors or [fit_part(part, RIVAL) for part in parts]
    if not all(each.run.converged for each in posteriors):
        warn(f"The fit of {layout.spec.name} to {response} did not converge: doubt its score.")
    by_name = {part.name: each for part, each in zip(parts, posteriors, strict=True)}
    fit = Fit(Parts(parts, hauls), Posterior.joined(by_name, 0))
    fit.cluster = Cluster(workers=1)
    return held_out(fit, fold, "log_predictive")

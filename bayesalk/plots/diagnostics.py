"""Figures that judge a fit."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice
from bayesalk.keys.model.fit import ALKFit
from bayesalk.plots import style
from bayesalk.plots.chart import chart
from bayesalk.validation.comparison import Comparison


def laplace_against_nuts(
    comparison: Comparison, of: str = "index", *, ax: Axes | None = None
) -> Axes:
    """Draw each method's mean and 95% interval, in sds of NUTS from the mean of NUTS.

    Parameters
    ----------
    comparison : Comparison
    of : {"index", "key", "hyperparameters"}, default "index"
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_choice("of", of, ["index", "key", "hyperparameters"])
    table, column = getattr(comparison, of), "hyperparameter" if of == "hyperparameters" else "age"
    title = f"{comparison.survey.title}: the {of} by each method, with 95% intervals"
    across = "Age (years)" if column == "age" else ""
    ax = style.axes(ax, title, across, "Distance from the NUTS mean (NUTS sds)")
    exact, methods = (
        table[table["method"] == "nuts"].set_index(column),
        table.groupby("method", sort=False),
    )
    ax.axhspan(-0.3, 0.3, color=style.FAINT, alpha=0.3, lw=0, label="Within 0.3 sd")
    for k, (method, rows) in enumerate(methods):
        limits = rows.set_index(column)[["lower", "mean", "upper"]].sub(exact["mean"], axis=0)
        limits = limits.div(exact["sd"].where(exact["sd"] > 0), axis=0)
        for x, (name, (lower, mean, upper)) in enumerate(limits.iterrows()):
            colour, at = (
                style.colour(name) if column == "age" else style.INK,
                x + 0.2 * (k - (len(methods) - 1) / 2),
            )
            ax.plot([at, at], [lower, upper], color=colour)
            ax.plot(at, mean, style.marker(k), color=colour)
        name = "NUTS" if method == "nuts" else method.capitalize()
        ax.plot([], [], style.marker(k), color=style.INK, label=name)
    ax.set_xticks(range(len(exact)), [style.plain(name) for name in exact.index])
    style.mark_failed(ax, comparison.failed_checks)
    style.legend(ax)
    return ax


def residuals(
    fit: ALKFit,
    by: str = "length",
    *,
    survey: Survey | None = None,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """Draw randomised quantile residuals. A positive one is a fish older than predicted.

    Parameters
    ----------
    fit : ALKFit
    by : {"length", "age", "haul"}, default "length"
        By age is by the most probable age. By haul is a map of the hauls' means.
    survey : Survey, optional
        Needed for the map.
    seed : int, default 0
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    means, fish = fit.residuals(by, seed), fit.residuals(seed=seed)
    if by == "haul":
        if survey is None:
            raise InputError("A map of residuals needs the survey. Give survey=.")
        ax, frame = chart(survey, f"{survey.title}: residuals by haul", ax)
        lon, norm = frame.longitudes(means["lon"]), Normalize(-3, 3)
        dots = ax.scatter(
            lon, means["lat"], 25, means["z"], cmap="RdBu_r", norm=norm, ec="grey", lw=0.3, zorder=4
        )
        bar = ax.inset_axes((1.04, 0.1, 0.04, 0.8))
        ax.figure.colorbar(dots, cax=bar, label="Mean residual (standard errors)", extend="both")
        return ax
    across = "Length (cm)" if by == "length" else "Most probable age (years)"
    title = f"{fit.definition.title}: residuals by {by}, and means ± 2 se"
    ax = style.axes(ax, title, across, "Quantile residual")
    # A stream of its own, since the residuals are randomised with the same seed.
    jitter = np.random.default_rng([seed, 1]).uniform(-0.3, 0.3, len(fish))
    x = fish["length"] if by == "length" else fish["likeliest_age"].cat.codes
    for age, own in fish.groupby("likeliest_age", observed=True):
        at = (x + jitter)[own.index]
        ax.plot(at, own["residual"], ".", color=style.colour(age), ms=3, alpha=0.5, label=age)
    step = max(np.ptp(x) // 20, 1) if by == "length" else 1
    groups = fish.assign(x=x).groupby(x // step)[["x", "residual"]]
    middle, error = groups.mean(), 2 / np.sqrt(groups.size())
    ax.errorbar(middle["x"], middle["residual"], error, fmt="o", color="black", ms=3, lw=1)
    ax.axhline(0, color=style.INK, lw=0.6)
    if by == "age":
        ax.set_xticks(range(fit.ages.size), fit.ages.labels)
    else:
        style.legend(ax, "Most\nprobable\nage", markerscale=3)
    return ax


def calibration(fit: ALKFit, *, ax: Axes | None = None) -> Axes:
    """Draw how often fish had an age, against its probability in `ALKFit.calibration`.

    Parameters
    ----------
    fit : ALKFit
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = fit.calibration()
    fish = "held-out hauls" if table.attrs["held_out"] else "the fitted fish"
    title = f"{fit.definition.title}: calibration\non {fish}, ± 2 se"
    ax = style.axes(ax, title, "Predicted probability", "Observed frequency", (4.4, 4.2))
    ax.plot([0, 1], [0, 1], color=style.FAINT)
    ax.errorbar(
        table["predicted"], table["observed"], 2 * table["se"], fmt="o", color=style.INK, ms=4
    )
    ax.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03), aspect=1)
    return ax

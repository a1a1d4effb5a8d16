"""Figures that judge a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from bayesalk.catch.fit import CatchFit
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, require_choice
from bayesalk.keys.model.fit import ALKFit
from bayesalk.lgm.fit import At
from bayesalk.plots import panels, style
from bayesalk.plots.chart import chart
from bayesalk.validation.comparison import Comparison
from bayesalk.validation.rivals import ModelComparison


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
    if (table := getattr(comparison, of)).empty:
        raise InputError(f"The model has no {of}. Draw of='index'.")
    columns = [*table.filter(["age", "response", "year", "hyperparameter"])]
    columns = [name for name in columns if table[name].nunique() > 1] or columns[:1]
    table = table.assign(label=[" ".join(row) for row in table[columns].astype(str).to_numpy()])
    exact = table[table["method"] == "nuts"].set_index("label")
    what = comparison.quantity if of == "index" else of
    title = f"{comparison.title}: the {what} by each method, with 95% intervals"
    across = {"age": "Age (years)", "year": "Year", "age year": "Age and year"}
    size = min(max(6.8, 2 + 0.2 * len(exact)), 24), 4 + 2 * (of == "hyperparameters")
    up = "Distance from the NUTS mean (NUTS sds)"
    ax = style.axes(ax, title, across.get(" ".join(columns), ""), up, size)
    ax.axhspan(-0.3, 0.3, color=style.FAINT, alpha=0.3, lw=0, label="Within 0.3 sd")
    colours, methods = style.colours(table.get("age", [])), table.groupby("method", sort=False)
    for k, (method, rows) in enumerate(methods):
        limits = rows.set_index("label")[["lower", "mean", "upper"]].sub(exact["mean"], axis=0)
        limits = limits.div(exact["sd"].where(exact["sd"] > 0), axis=0)
        for x, (lower, mean, upper) in enumerate(limits.to_numpy()):
            colour = colours.get(rows.iloc[x].get("age"), style.INK)
            at = x + 0.2 * (k - (len(methods) - 1) / 2)
            ax.plot([at, at], [lower, upper], color=colour)
            ax.plot(at, mean, style.marker(k), color=colour)
        name = "NUTS" if method == "nuts" else method.capitalize()
        ax.plot([], [], style.marker(k), color=style.INK, label=name)
    is_crowded = sum(map(len, exact.index)) > 40
    ax.set_xticks(range(len(exact)), [*map(style.plain, exact.index)], rotation=90 * is_crowded)
    style.mark_failed(ax, comparison.failed_checks)
    style.legend(ax)
    return ax


def rival_indices(
    comparison: ModelComparison,
    over: Any = None,
    *,
    at: At = None,
    age: panels.Age = None,
    ax: panels.Canvas = None,
) -> Axes:
    """Overlay the indices of rival models with their 95% intervals, the best score first.

    Parameters
    ----------
    comparison : ModelComparison
    over, at : optional
        As for `ModelComparison.indices`: a key's survey, or a catch model's grid.
    age : int or str, optional
        Draw this age or response alone.
    ax : Axes or Figure, optional

    Returns
    -------
    Axes
    """
    table, fits = comparison.indices(over, at=at), comparison.fits
    first, is_by_year = next(iter(fits.values())), table["year"].nunique() > 1
    up = "Index" if isinstance(first, ALKFit | CatchFit) else "Mean"
    title = f"{first.definition.title}: each model's {up.lower()}, with 95% intervals"
    made = panels.by_age(table, title, "Year" if is_by_year else "", up, age, ax)
    looks: dict[Any, Any] = {
        name: {"color": style.colour(k + 1), "marker": style.marker(k), "ms": 4, "lw": 1}
        for k, name in enumerate(fits)
    }
    for panel in made:
        for k, (name, rows) in enumerate(panel.rows.groupby("model", sort=False)):
            rows = style.by_year(rows) if is_by_year else rows
            x = rows.index + 0.4 * ((k + 0.5) / len(fits) - 0.5) if is_by_year else [k]
            panel.ax.plot(x, rows["index"], **looks[name])
            panel.ax.vlines(x, rows["lower"], rows["upper"], looks[name]["color"], lw=1)
        panel.ax.set_ylim(bottom=min(0, panel.rows["lower"].min()))
        if is_by_year:
            style.whole_years(panel.ax)
        else:
            panel.ax.set(xticks=[], xlim=(-1, len(fits)))
    entries = [panels.entry(k, own["color"], marker=own["marker"]) for k, own in looks.items()]
    return panels.finish(made, entries, failed=comparison.failed_checks)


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

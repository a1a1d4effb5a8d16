"""Figures of what a catch model has learned, and of other versions of an index."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from bayesalk.catch.effects import FIELD
from bayesalk.catch.fit import CatchFit
from bayesalk.errors import InputError
from bayesalk.index.comparison import IndexComparison
from bayesalk.plots import style
from bayesalk.plots.chart import dots_on_maps
from bayesalk.plots.panels import Age, Panel, by_age, entry, finish, require

SCALE = "Effect on the linear predictor"


def catch_effect(
    fit: CatchFit, effect: str, *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw one of a catch model's `effects` in each part, with 95% intervals.

    Parameters
    ----------
    fit : CatchFit
    effect : str
        Such as ``"depth"`` or ``"ship"``. ``"field"`` maps the lasting field at the hauls.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    require(fit, CatchFit, "CatchModel.fit")
    table, title = fit.effects(effect), f"Effect of {effect} for {fit.hauls.title}"
    if effect == FIELD:
        title = f"Lasting field of {fit.hauls.title}"
        panels = by_age(table.rename(columns={"part": "region"}), title, "", "", age, ax)
        most = max(table["estimate"].abs().quantile(0.99), 1e-6)
        dots_on_maps(panels, "estimate", Normalize(-most, most), SCALE)
        return panels[0].ax
    along, parts = table["along"].iloc[0], table["part"].unique().tolist()
    title += ", with 95% intervals"
    if not along:
        colours = {name: style.colour(k) for k, name in enumerate(parts, 1)}
        panels = by_age(table, title, effect, SCALE, age, ax)
        _levels(panels, colours)
        return finish(panels, [entry(*each) for each in colours.items()])
    by = "level" if table["level"].nunique() > 1 else "part"
    if by == "level":
        table = table.rename(columns={"part": "region"})
    colours = {name: style.colour(k) for k, name in enumerate(table[by].unique(), 1)}
    across = style.column_label(along, bool(fit.hauls.origin))
    for panel in (panels := by_age(table, title, across, SCALE, age, ax)):
        panel.ax.axhline(0, color=style.FAINT, lw=1)
        for name, own in panel.rows.groupby(by, sort=False):
            x, colour = own["value"], colours[name]
            panel.ax.fill_between(x, own["lower"], own["upper"], color=colour, alpha=0.2, lw=0)
            panel.ax.plot(x, own["estimate"], ".-" if len(x) < 20 else "-", color=colour, lw=1.2)
        if along == "year":
            style.whole_years(panel.ax)
    return finish(panels, [entry(*each) for each in colours.items()])


def _levels(panels: Sequence[Panel], colours: dict[str, str]) -> None:
    names = pd.Index(pd.concat([panel.rows["level"] for panel in panels]).unique())
    for panel in panels:
        panel.ax.axhline(0, color=style.FAINT, lw=1)
        for number, (part, own) in enumerate(panel.rows.groupby("part", sort=False)):
            x = names.get_indexer(own["level"]) + 0.25 * (number - (len(colours) - 1) / 2)
            panel.ax.vlines(x, own["lower"], own["upper"], color=colours[str(part)], alpha=0.5)
            panel.ax.plot(x, own["estimate"], "o", color=colours[str(part)], ms=3)
        style.named_ticks(panel.ax, [*names])


def anisotropy(fit: CatchFit, *, age: Age = None, ax: Axes | Figure | None = None) -> Axes:
    """Draw the fields' range in each direction, from `CatchFit.anisotropy`.

    Parameters
    ----------
    fit : CatchFit
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    require(fit, CatchFit, "CatchModel.fit")
    table, title = fit.anisotropy(), f"Range of the fields of {fit.hauls.title} by direction"
    colours = {name: style.colour(k) for k, name in enumerate(table["part"].unique(), 1)}
    reach = 1.1 * table["longest_km"].max()
    for panel in (panels := by_age(table, title, "East (km)", "North (km)", age, ax)):
        for row in panel.rows.to_dict("records"):
            sizes, colour = (2 * row["longest_km"], 2 * row["shortest_km"]), colours[row["part"]]
            ellipse = Ellipse((0, 0), *sizes, angle=90 - row["bearing"], fill=False, color=colour)
            panel.ax.add_patch(ellipse)
        panel.ax.plot(0, 0, "+", color=style.INK)
        panel.ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect=1)
    return finish(panels, [entry(*each) for each in colours.items()])


def index_comparison(
    comparison: IndexComparison, *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw an index with its 95% interval, and its other versions over it.

    Parameters
    ----------
    comparison : IndexComparison
        From `CatchFit.sensitivity` or `compare_indices`.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    require(comparison, IndexComparison, "CatchFit.sensitivity or compare_indices")
    runs, shifts = comparison.runs, comparison.summary()
    if several := [*runs.filter(["species", "quarter"])]:
        raise InputError(f"Draw one {several[0]} at a time, by ba.Index.of(index).part(...).")
    first, *others = runs["run"].unique()
    colours = {first: style.INK} | {name: style.colour(k) for k, name in enumerate(others, 1)}
    unit = runs.attrs.get("unit", "Index")
    for panel in (panels := by_age(runs, comparison.title, "Year", unit, age, ax)):
        for name, rows in panel.rows.groupby("run", sort=False):
            own = rows.set_index("year").sort_index()
            if name == first:
                panel.ax.vlines(own.index, own["lower"], own["upper"], color=style.FAINT, lw=3)
            panel.ax.plot(own["index"], ".-", color=colours[name], lw=1, ms=4)
        style.log_scale(panel.ax)
        style.whole_years(panel.ax)
    is_one, trend = len(shifts) == len(others), shifts.groupby("run")["trend"].max()
    labels = {
        name: f"{name}: {'up to ' * (not is_one)}{trend[name]:.2f}"
        for name in others
        if np.isfinite(trend.get(name, np.nan))
    }
    entries = [entry(labels.get(name, name), colour) for name, colour in colours.items()]
    return finish(panels, entries, "Change in the trend,\nin standard errors")

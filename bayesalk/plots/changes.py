"""Figures of a survey that has to change."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bayesalk.effort.allocation_result import Allocation
from bayesalk.effort.change_result import ChangeStudy
from bayesalk.errors import InputError
from bayesalk.plots import style
from bayesalk.plots.chart import chart, outline_of, outlines_of
from bayesalk.plots.panels import axes_grid, entry
from bayesalk.series.ages import series_title

EFFECTS = {"bias": "Bias (%)", "rmse": "Relative error (%)", "coverage": "Coverage (%)"}
LOOKS: dict[str, dict[str, Any]] = {
    "design": {"ls": "-", "marker": "o"},
    "model": {"ls": ":", "marker": "s", "mfc": "white"},
}


def allocation_map(plan: Allocation, *, figure: Figure | None = None) -> Axes:
    """Map a plan beside today's at the same cost. Each area is labelled with its hauls.

    Parameters
    ----------
    plan : Allocation
        An area with neither rectangles nor a polygon is shown by the last pilot's hauls.
    figure : Figure, optional

    Returns
    -------
    Axes
        The first panel.
    """
    if not isinstance(plan, Allocation):
        raise InputError(f"Got a {type(plan).__name__}. Give a plan from ba.allocate.")
    survey, table, rse = plan.survey, plan.summary().set_index("area"), plan.errors()
    density = table[["hauls_today", "hauls"]].div(table.index.map(survey.design.km2), axis=0) * 1e4
    colours = ScalarMappable(Normalize(0, density.max(axis=None)), "YlGnBu")
    outlines, hauls = outlines_of(survey.design), survey.hauls
    closed = [*map(outline_of, plan.change.closed.parts.values())] if plan.change.closed else []
    panels = axes_grid(figure, 2, 2, (4.2, 4))
    for ax, name, suffix in zip(panels, ("Today", "Plan"), ("_today", ""), strict=True):
        counts, worst = table[f"hauls{suffix}"], rse[f"rse{suffix}"].max()
        labels = {str(area): f"{area}: {count}" for area, count in counts.items()}
        title = f"{name}: {counts.sum()} hauls\nWorst relative standard error {worst:.1%}"
        _, frame = chart(survey, title, ax, labels)
        for area, value in density[f"hauls{suffix}"].items():
            colour, own = colours.to_rgba(value), hauls[hauls["stratum"] == area]
            if area in outlines:
                _fill(ax, outlines[str(area)], fc=colour, lw=0, zorder=1)
            elif len(own := own.dropna(subset=["lat", "lon"])):
                x, y = frame.longitudes(own["lon"]), own["lat"]
                ax.plot(x, y, ".", color=colour, mec=style.FAINT, mew=0.3, ms=8, zorder=4)
                text = style.plain(labels[str(area)])
                ax.text(float(x.mean()), y.mean(), text, size="small", ha="center", zorder=6)
        for outline in closed:
            _fill(ax, outline, fc="white", ec=style.ALERT, hatch="////", lw=0.6, zorder=2)
    panels[1].set_ylabel("")
    panels[0].figure.colorbar(colours, ax=panels, label="Hauls per 10,000 km²", shrink=0.7)
    title = f"{series_title(plan.title, survey.quarter)}. Each label is an area and its hauls."
    style.headline(panels[0], title + " Hatched areas are closed." * bool(closed))
    style.mark_failed(panels[0], plan.failed_checks, whole_figure=True)
    return panels[0]


def _fill(ax: Axes, outline: shapely.Geometry, **look: Any) -> None:
    parts = map(shapely.geometry.polygon.orient, shapely.get_parts(outline))
    rings = shapely.get_rings(list(parts))
    path = Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
    ax.add_artist(PathPatch(path, **look)).set_in_layout(False)


def change_effects(
    studies: ChangeStudy | Mapping[str, ChangeStudy], *, figure: Figure | None = None
) -> Axes:
    """Draw each scenario's bias, error and coverage by age, in a row for each species.

    The bias has bars of two standard errors. A grey line shows today's value.

    Parameters
    ----------
    studies : ChangeStudy, or a dict of them by name
    figure : Figure, optional

    Returns
    -------
    Axes
        The first panel.
    """
    named = {str(studies.change): studies} if isinstance(studies, ChangeStudy) else studies
    if not isinstance(named, Mapping) or {*map(type, named.values())} != {ChangeStudy}:
        raise InputError("Give a study from ba.change_study, or a dict of them by name.")
    table = pd.concat(each.summary().assign(scenario=name) for name, each in named.items())
    series = table.groupby(["species", "quarter"], sort=False, dropna=False)
    panels = axes_grid(figure, 3 * len(series), 3, (2.9, 2.5))
    colours = {name: style.colour(number) for number, name in enumerate(named, 1)}
    for row, ((species, quarter), rows) in enumerate(series):
        ages = sorted(rows["age"].unique(), key=lambda age: style.age_number(age) or 0)
        lines = rows.groupby(["scenario", "estimator"], sort=False)
        title = series_title(str(species), None if pd.isna(quarter) else quarter)
        for ax, (column, label) in zip(panels[3 * row :], EFFECTS.items(), strict=False):
            style.axes(ax, title, "Age (years)", label).set_xticks(range(len(ages)), ages)
            if column != "rmse":
                ax.axhline(95 * (column == "coverage"), color=style.FAINT, lw=1)
            for number, ((name, estimator), own) in enumerate(lines):
                at, look = own["age"].map(ages.index), {"ms": 3, "lw": 1, **LOOKS[str(estimator)]}
                if column == "rmse":
                    ax.plot(at, 100 * own["cv_today"], color=style.FAINT, zorder=1, **look)
                at = at + 0.5 * ((number + 0.5) / len(lines) - 0.5) * (column == "bias")
                bars = 200 * own["bias_se"] if column == "bias" else None
                ax.errorbar(at, 100 * own[column], bars, color=colours[name], **look)
        panels[3 * row + 1].set_ylim(0)
    handles = [entry(textwrap.fill(str(name), 60), colour) for name, colour in colours.items()]
    handles += [entry("today", style.FAINT)]
    handles += [entry(f"{name}-based", **LOOKS[name]) for name in table["estimator"].unique()]
    place: dict[str, Any] = {"loc": "outside upper center", "ncols": 4, "frameon": False}
    panels[0].figure.legend(handles=handles, fontsize="small", **place)
    failed = (name for study in named.values() for name in study.failed_checks)
    style.mark_failed(panels[0], failed, whole_figure=True)
    return panels[0]

"""Figures of a catch model and its index."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import special
from scipy.spatial import KDTree

from bayesalk.catch.diagnostics import IndexRetrospective
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.index import CatchIndex
from bayesalk.data.ages import label_of
from bayesalk.errors import InputError, require_choice
from bayesalk.plots import style
from bayesalk.plots.chart import Frame, coast

CELLS, DRAWS, MAP_RANGE = 48, 200, 1000
Age = int | str | None


def _require(given: object, kind: type, source: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"Got a {type(given).__name__}. Give the result of {source}.")


def _panels(
    table: pd.DataFrame, titles: tuple[str, str, str], age: Age, on: Axes | Figure | None
) -> Iterator[tuple[Axes, pd.DataFrame, str]]:
    """Yield axes, rows and a colour for each age or response, or for the one that is asked for."""
    column = "age" if "age" in table else "response"
    every = list(table[column].unique())
    labels = every if age is None else [label_of(age, every)]
    if isinstance(on, Axes):
        if len(labels) > 1:
            raise InputError(
                f"One axes holds one {column}. Give age as one of: {', '.join(every)}."
            )
        made = [style.axes(on, f"{titles[0]}, {column} {labels[0]}", *titles[1:])]
    else:
        made = style.panels(labels, *titles, on)
    for ax, label in zip(made, labels, strict=True):
        if column == "response" and ax is not on:
            ax.set_title(style.plain(label), loc="left", fontsize="medium")
        colour = style.colour(label if column == "age" else every.index(label) + 1)
        yield ax, table[table[column] == label], colour


def _by_year(rows: pd.DataFrame) -> pd.DataFrame:
    """Index rows by every year of their span, so that a line breaks where one is missing."""
    return rows.set_index("year").reindex(range(rows["year"].min(), rows["year"].max() + 1))


def _finish(made: Sequence[Axes], legend: str | None = None, log: bool = True) -> Axes:
    for ax in made:
        style.whole_years(ax)
        if log:
            style.log_scale(ax)
    if legend is not None:
        handles, labels = made[0].get_legend_handles_labels()
        place: Any = {"loc": "outside right upper", "frameon": False, "fontsize": "small"}
        if len(made) == 1:
            style.legend(made[0], legend or None)
        else:
            made[0].figure.legend(handles, labels, title=legend or None, **place)
    return made[0]


def model_and_design(
    index: CatchIndex, *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw the model-based index beside the design-based one, with their 95% intervals.

    On a grid of your own, the design-based index is scaled to the model's geometric mean.

    Parameters
    ----------
    index : CatchIndex
    age : int or str, optional
        Draw this age or response alone. By default each has a panel.
    ax : Axes or Figure, optional
        The axes for one age, or an empty figure for the panels.

    Returns
    -------
    Axes
        The first panel.
    """
    _require(index, CatchIndex, "CatchFit.index")
    origin, limits = index.hauls.origin, ["index", "lower", "upper"]
    both = pd.concat([index.whole(), index.design_based()], keys=["model", "design"])
    unit = style.unit_label(origin.unit) if origin and index.grid.is_mean else "Index"
    title, made = f"Index of {index.hauls.title}, with 95% intervals", []
    for panel, rows, colour in _panels(both, (title, "Year", unit), age, ax):
        model, design = (_by_year(rows.loc[[name]])[limits] for name in ("model", "design"))
        design = design.where(design > 0)
        if not index.grid.is_mean:
            design *= np.exp(np.log(model["index"] / design["index"]).mean())
        years, name = model.index, "Design-based" + ", scaled" * (not index.grid.is_mean)
        panel.vlines(years - 0.15, model["lower"], model["upper"], color=colour, alpha=0.4, lw=3)
        panel.plot(years - 0.15, model["index"], "o-", color=colour, ms=3, lw=1, label="Model")
        panel.vlines(years + 0.15, design["lower"], design["upper"], color=style.FAINT, lw=1)
        panel.plot(years + 0.15, design["index"], "x", color=style.INK, ms=4, label=name)
        made.append(panel)
    if index.failed_checks:
        doubt = "In doubt, as a check failed. Print the index to see which."
        made[0].figure.supxlabel(doubt, x=0.01, ha="left", color=style.ALERT, size="small")
    return _finish(made, "")


def index_refits(
    refits: IndexRetrospective | pd.DataFrame, *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw how far each refit moves the index, once the levels are matched.

    Parameters
    ----------
    refits : IndexRetrospective or DataFrame
        From `CatchFit.retrospective` or `CatchFit.leave_out`.
    age, ax : optional
        As for `model_and_design`.

    Returns
    -------
    Axes
    """
    runs = refits.runs if isinstance(refits, IndexRetrospective) else refits
    if not isinstance(runs, pd.DataFrame) or "change" not in runs:
        raise InputError("Give the result of CatchFit.retrospective or CatchFit.leave_out.")
    by, made = runs.columns[0], []
    name = "Years removed" if by == "peel" else "Left out"
    title = "Refits without the last years" if by == "peel" else "Refits without some of the hauls"
    for panel, rows, _ in _panels(runs, (title, "Year", "Change in the index (%)"), age, ax):
        for number, (label, own) in enumerate(rows.groupby(by, sort=False)):
            change, colour = 100 * _by_year(own)["change"], style.colour(number)
            panel.plot(change, ".-", color=colour, lw=1, ms=3, label=style.plain(label))
        made.append(panel)
    return _finish(made, name, log=False)


def centre_of_gravity(
    fit: CatchFit,
    along: str = "lat",
    grid: pd.DataFrame | None = None,
    *,
    age: Age = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw the fish's mean latitude or longitude over the years, with 95% intervals.

    Parameters
    ----------
    fit : CatchFit
    along : {"lat", "lon"}, default "lat"
    grid : DataFrame, optional
        As for `CatchFit.index`.
    age, ax : optional
        As for `model_and_design`.

    Returns
    -------
    Axes
    """
    _require(fit, CatchFit, "CatchModel.fit")
    names, made = {"lat": "Latitude (°N)", "lon": "Longitude (°E)"}, []
    require_choice("along", along, names)
    titles = f"Centre of gravity of {fit.hauls.title}", "Year", names[along]
    for panel, rows, colour in _panels(fit.centre_of_gravity(grid), titles, age, ax):
        own = _by_year(rows)
        panel.vlines(
            own.index, own[f"{along}_lower"], own[f"{along}_upper"], color=colour, alpha=0.4
        )
        panel.plot(own[along], "o-", color=colour, ms=3, lw=1)
        made.append(panel)
    return _finish(made, log=False)


def catch_residuals(
    fit: CatchFit, by: str = "quantile", *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw a catch model's randomised quantile residuals.

    Parameters
    ----------
    fit : CatchFit
    by : {"quantile", "year", "fitted"}, default "quantile"
        Set them against normal quantiles, or give their median and central 90% in each year or
        in each tenth of the fitted catch. The grey lines are what a right model gives.
    age, ax : optional
        As for `model_and_design`.

    Returns
    -------
    Axes
    """
    _require(fit, CatchFit, "CatchModel.fit")
    names, made = (
        {"quantile": "Normal quantile", "year": "Year", "fitted": "Decile of the fitted catch"},
        [],
    )
    require_choice("by", by, names)
    title = f"Residuals of {fit.hauls.title}" + ": median and central 90%" * (by != "quantile")
    titles = title, names[by], "Quantile residual"
    for panel, rows, colour in _panels(fit.residuals(), titles, age, ax):
        if by == "quantile":
            normal = special.ndtri((np.arange(len(rows)) + 0.5) / len(rows))
            panel.axline((0, 0), slope=1, color=style.FAINT, lw=1)
            panel.plot(normal, np.sort(rows["residual"]), ".", color=colour, ms=3)
        else:
            group = rows["year"] if by == "year" else np.ceil(10 * rows["fitted"].rank(pct=True))
            levels = rows["residual"].groupby(group).quantile(np.array([0.05, 0.5, 0.95])).unstack()
            for level in special.ndtri([0.05, 0.5, 0.95]):
                panel.axhline(level, color=style.FAINT, lw=1)
            panel.vlines(levels.index, levels[0.05], levels[0.95], color=colour, alpha=0.5)
            panel.plot(levels[0.5], "o", color=colour, ms=3)
        made.append(panel)
    return _finish(made, log=False)


def density_map(
    fit: CatchFit, age: int | str, year: int | None = None, *, ax: Axes | Figure | None = None
) -> Axes:
    """Map the expected catch at one age near the hauls, in a panel for each year.

    Each place takes its depth, and any other covariate, from the nearest haul.

    Parameters
    ----------
    fit : CatchFit
    age : int or str
        An age, or for a table of hauls a response.
    year : int, optional
        Map this year alone.
    ax : Axes or Figure, optional
        The axes for one year, or an empty figure for the panels.

    Returns
    -------
    Axes
    """
    _require(fit, CatchFit, "CatchModel.fit")
    hauls, origin = fit.hauls, fit.hauls.origin
    responses = (
        {v: k for k, v in origin.ages.items()} if origin else {k: k for k in hauls.responses}
    )
    label = label_of(age, list(responses))
    years = hauls.years if year is None else [year]
    if year is not None or (isinstance(ax, Axes) and len(years) > 1):
        require_choice("year", str(year), list(map(str, hauls.years)))
    frame = Frame.of_places(hauls.table)
    lon, lat = np.meshgrid(np.linspace(*frame[:2], CELLS), np.linspace(*frame[2:], CELLS))
    cells, shown = _cells(fit, pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel()}))
    density = fit.density(cells, responses[label]).set_index("year")[responses[label]]
    top = density.quantile(0.999)
    norm = LogNorm(min(max(density.min(), top / MAP_RANGE), top / 2), top)
    title = f"Expected catch of {hauls.title}, {'age ' * bool(origin)}{label}"
    made = [ax] if isinstance(ax, Axes) else _map_panels(len(years), title, frame, ax)
    for panel, own in zip(made, years, strict=True):
        coast(frame, f"{title}, {own}" if panel is ax else str(own), panel)
        values = np.full(lon.size, np.nan)
        values[shown] = density.loc[int(own)]
        mesh = panel.pcolormesh(lon, lat, values.reshape(lon.shape), norm=norm, rasterized=True)
        if len(made) > 1:
            panel.set(xlabel="", ylabel="")
            panel.tick_params(labelsize="x-small")
    unit = style.plain(style.unit_label(origin.unit) if origin else label)
    plain = ticker.StrMethodFormatter("{x:,.10g}")
    made[0].figure.colorbar(mesh, ax=made, label=unit, shrink=0.6, format=plain, extend="min")
    return made[0]


def _cells(fit: CatchFit, places: pd.DataFrame) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the places that are near a haul, with its covariates, and mark which those are."""
    box, covariates = fit.layout.box, fit.layout.covariates
    hauls = fit.hauls.table.dropna(subset=covariates)
    km, nearest = KDTree(box.km(hauls)).query(box.km(places))
    shown = km < max(max(box.extent_km) / 12, km.min() + 1)
    own = hauls[covariates].iloc[nearest].reset_index(drop=True)
    return places.join(own).assign(weight=1.0)[shown], shown


def _map_panels(count: int, title: str, frame: Frame, figure: Figure | None) -> list[Axes]:
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    rows, width = -(-count // 5), 2.1 if count > 1 else 5
    columns = -(-count // rows)
    figure.set_size_inches(1.2 + width * columns, 0.5 + (0.4 + 0.85 * width * frame.shape) * rows)
    figure.suptitle(style.plain(title), x=0.01, ha="left", fontsize="medium")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]

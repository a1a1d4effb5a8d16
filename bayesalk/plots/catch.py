"""Figures of a catch model."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import special
from scipy.spatial import KDTree

from bayesalk.catch.catchability import is_catchability
from bayesalk.catch.diagnostics import IndexRetrospective
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, GridSource
from bayesalk.data.ages import label_of
from bayesalk.errors import InputError, require_choice
from bayesalk.plots import style
from bayesalk.plots.chart import Frame, coast
from bayesalk.plots.panels import Age, axes_grid, by_age, entry, finish

CELLS, DRAWS, MAP_RANGE = 48, 200, 1000


def _require(given: object, kind: type, source: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"Got a {type(given).__name__}. Give the result of {source}.")


def index_refits(
    refits: IndexRetrospective | pd.DataFrame, *, age: Age = None, ax: Axes | Figure | None = None
) -> Axes:
    """Draw how far each refit moves the index, once the levels are matched.

    Parameters
    ----------
    refits : IndexRetrospective or DataFrame
        From `CatchFit.retrospective` or `CatchFit.leave_out`.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    runs = refits.runs if isinstance(refits, IndexRetrospective) else refits
    if not isinstance(runs, pd.DataFrame) or "change" not in runs:
        raise InputError("Give the result of CatchFit.retrospective or CatchFit.leave_out.")
    by = runs.columns[0]
    name = "Years removed" if by == "peel" else "Left out"
    without = "the last years" if by == "peel" else "some of the hauls"
    title = f"Refits of {runs.attrs.get('title', 'the index')} without {without}"
    colours = {label: style.colour(number) for number, label in enumerate(runs[by].unique())}
    for panel in (panels := by_age(runs, title, "Year", "Change in the index (%)", age, ax)):
        for label, own in panel.rows.groupby(by, sort=False):
            change = 100 * style.by_year(own)["change"]
            panel.ax.plot(change, ".-", color=colours[label], lw=1, ms=3)
        style.whole_years(panel.ax)
    return finish(panels, [entry(*each) for each in colours.items()], name)


def centre_of_gravity(
    fit: CatchFit,
    along: str = "lat",
    grid: GridSource | None = None,
    *,
    at: At = None,
    age: Age = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw the fish's mean latitude or longitude over the years, with 95% intervals.

    Parameters
    ----------
    fit : CatchFit
    along : {"lat", "lon"}, default "lat"
    grid, at : optional
        As for `CatchFit.index`.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    _require(fit, CatchFit, "CatchModel.fit")
    names = {"lat": "Latitude (°N)", "lon": "Longitude (°E)"}
    require_choice("along", along, names)
    title = f"Centre of gravity of {fit.hauls.title}, with 95% intervals"
    panels = by_age(fit.centre_of_gravity(grid, at=at), title, "Year", names[along], age, ax)
    for panel in panels:
        own, colour = style.by_year(panel.rows), panel.colour
        limits = own[f"{along}_lower"], own[f"{along}_upper"]
        panel.ax.vlines(own.index, *limits, color=colour, alpha=0.4)
        panel.ax.plot(own[along], "o-", color=colour, ms=3, lw=1)
        style.whole_years(panel.ax)
    return finish(panels)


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
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    _require(fit, CatchFit, "CatchModel.fit")
    names = {"quantile": "Normal quantile", "year": "Year", "fitted": "Decile of the fitted catch"}
    require_choice("by", by, names)
    title = f"Residuals of {fit.hauls.title}" + ": median and central 90%" * (by != "quantile")
    panels = by_age(fit.residuals(), title, names[by], "Quantile residual", age, ax)
    for panel, rows, _, _, colour, _ in panels:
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
        style.whole_years(panel)
    return finish(panels)


def density_map(
    fit: CatchFit,
    age: int | str,
    year: int | None = None,
    *,
    at: At = None,
    ax: Axes | Figure | None = None,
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
    at : dict, optional
        As for `CatchFit.index`. It must give any gear or other catchability of the formula.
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
    cells, shown = _cells(fit, pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel()}), at)
    density = fit.density(cells, responses[label], at=at).set_index("year")[responses[label]]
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


def _cells(fit: CatchFit, places: pd.DataFrame, at: At) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the places that are near a haul, with its covariates, and mark which those are."""
    box, own = fit.layout.box, (name for name in fit.layout.covariates if name not in (at or ()))
    covariates = [name for name in own if not is_catchability(name)]
    hauls = fit.hauls.table.dropna(subset=covariates)
    km, nearest = KDTree(box.km(hauls)).query(box.km(places))
    shown = km < max(max(box.extent_km) / 12, km.min() + 1)
    values = hauls[covariates].iloc[nearest].reset_index(drop=True)
    return places.join(values).assign(weight=1.0)[shown], shown


def _map_panels(count: int, title: str, frame: Frame, figure: Figure | None) -> list[Axes]:
    rows, width = -(-count // 5), 2.1 if count > 1 else 5
    made = axes_grid(figure, count, -(-count // rows), (width, 0.3 + 0.85 * width * frame.shape))
    style.headline(made[0], title)
    return made

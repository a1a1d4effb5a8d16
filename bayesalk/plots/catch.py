"""Figures of a catch model."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from scipy import special
from scipy.spatial import KDTree

from bayesalk.catch.catchability import is_catchability
from bayesalk.catch.diagnostics import IndexRetrospective
from bayesalk.catch.fit import CatchFit
from bayesalk.catch.grid import At, GridSource
from bayesalk.data.ages import label_of
from bayesalk.errors import InputError, require_choice
from bayesalk.io.regions import RegionSource
from bayesalk.lgm.covariates import as_names
from bayesalk.plots import style
from bayesalk.plots.chart import Frame, coast, degrees_on_ticks, dots_on_maps
from bayesalk.plots.panels import Age, axes_grid, by_age, entry, finish, require
from bayesalk.spatial.box import Box

CELLS, SQUARES, MAP_RANGE = 48, 25, 1000


def index_refits(
    refits: IndexRetrospective | pd.DataFrame,
    show: str = "change",
    *,
    age: Age = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw each refit's index, or how far it moves. A retrospective also shows Mohn's rho.

    Parameters
    ----------
    refits : IndexRetrospective or DataFrame
        From `CatchFit.retrospective` or `CatchFit.leave_out`.
    show : {"change", "index"}, default "change"
        The change is taken once the levels are matched.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    runs = refits.runs if isinstance(refits, IndexRetrospective) else refits
    if not isinstance(runs, pd.DataFrame) or "change" not in runs:
        raise InputError("Give the result of CatchFit.retrospective or CatchFit.leave_out.")
    axis = {"change": "Change in the index (%)", "index": runs.attrs.get("unit", "Index")}
    require_choice("show", show, axis)
    by = runs.columns[0]
    name = "Years removed" if by == "peel" else "Left out"
    without = "the last years" if by == "peel" else "some of the hauls"
    title = f"Refits of {runs.attrs.get('title', 'the index')} without {without}"
    colours = {label: style.colour(number) for number, label in enumerate(runs[by].unique())}
    for panel in (panels := by_age(runs, title, "Year", axis[show], age, ax)):
        for label, own in panel.rows.groupby(by, sort=False):
            values = style.by_year(own)[show] * (100 if show == "change" else 1)
            panel.ax.plot(values, ".-", color=colours[label], lw=1, ms=3)
            if by == "peel":
                panel.ax.plot(values[-1:], "o", color=colours[label], ms=5)
        if show == "index":
            style.log_scale(panel.ax)
        if by == "peel" and sum(each.ax is panel.ax for each in panels) == 1:
            for rho in IndexRetrospective(panel.rows).rho.dropna():
                panel.ax.set_title(f"rho {rho:+.3f}", loc="right", fontsize="small")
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
    require(fit, CatchFit, "CatchModel.fit")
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
    fit: CatchFit,
    by: str = "quantile",
    *,
    regions: RegionSource | None = None,
    grid: GridSource | None = None,
    at: At = None,
    age: Age = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw a catch model's randomised quantile residuals.

    Parameters
    ----------
    fit : CatchFit
    by : str, default "quantile"
        ``"quantile"`` sets them against normal quantiles. ``"year"``, ``"fitted"`` or a column of
        the hauls, such as ``"ship"`` or ``"depth"``, gives their median and central 90% at each
        level or in each tenth of the values. The grey lines are what a right model gives.
        ``"place"`` maps their sum over the hauls of a square, divided by the root of their number.
    regions, grid, at : optional
        As for `CatchFit.residuals`.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    require(fit, CatchFit, "CatchModel.fit")
    names = {"quantile": "Normal quantile", "year": "Year", "fitted": "Decile of the fitted catch"}
    require_choice("by", by, [*names, "place", *fit.hauls.table.columns.drop("year")])
    columns = [] if by in (*names, "place") else [by]
    table = fit.residuals(columns=columns, regions=regions, grid=grid, at=at)
    title = f"Residuals of {fit.hauls.title}"
    if by == "place":
        return _residual_maps(table, title, age, ax)
    levels: list[str] = []
    if columns and (by in fit.layout.factors or table[by].dtype.kind not in "iuf"):
        levels = sorted(set(as_names(table[by])) - {""})
        table["at"] = as_names(table[by]).map({name: k for k, name in enumerate(levels)})
    title += ": median and central 90%" * (by != "quantile")
    across = names.get(by, style.column_label(by, bool(fit.hauls.origin)))
    panels = by_age(table, title, across, "Quantile residual", age, ax)
    for panel, rows, _, _, colour, _ in panels:
        if by == "quantile":
            normal = special.ndtri((np.arange(len(rows)) + 0.5) / len(rows))
            panel.axline((0, 0), slope=1, color=style.FAINT, lw=1)
            panel.plot(normal, np.sort(rows["residual"]), ".", color=colour, ms=3)
        else:
            _spread_by(rows["residual"], rows["at"] if levels else _binned(rows[by]), panel, colour)
        if levels:
            style.named_ticks(panel, levels)
        elif by in names:
            style.whole_years(panel)
    return finish(panels)


def _binned(values: pd.Series) -> pd.Series:
    """Return a year as it is, a fitted catch's decile, or the median of any other number's."""
    if values.name == "year" or (values.nunique() <= 10 and values.name != "fitted"):
        return values
    decile = pd.Series(np.ceil(10 * values.rank(pct=True)))
    return decile if values.name == "fitted" else values.groupby(decile).transform("median")


def _spread_by(residuals: pd.Series, group: pd.Series, ax: Axes, colour: str) -> None:
    shares, groups = (0.05, 0.5, 0.95), residuals.groupby(group)
    lower, median, upper = (groups.quantile(share) for share in shares)
    for level in special.ndtri(shares):
        ax.axhline(level, color=style.FAINT, lw=1)
    ax.vlines(median.index, lower, upper, color=colour, alpha=0.5)
    ax.plot(median, "o", color=colour, ms=3)


def _residual_maps(table: pd.DataFrame, title: str, age: Age, ax: Axes | Figure | None) -> Axes:
    """Pool the years in squares, since single hauls would hide each other."""
    box = Box.around(table)
    km = box.km(table)
    table["east"], table["north"] = (km // max(2 * max(box.extent_km) / SQUARES, 1e-3)).T
    table["lon"] = Frame.of_places(table).longitudes(table["lon"])
    labels = [*table.filter(["region", "age", "response"])]
    squares = table.groupby([*labels, "east", "north"], sort=False)
    pooled = squares[["lat", "lon"]].mean()
    pooled["residual"] = squares["residual"].sum() / np.sqrt(squares.size())
    panels = by_age(pooled.reset_index(), f"{title}, pooled over the years", "", "", age, ax)
    dots_on_maps(panels, "residual", Normalize(-3, 3), "Pooled residual")
    return panels[0].ax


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
    require(fit, CatchFit, "CatchModel.fit")
    hauls, origin = fit.hauls, fit.hauls.origin
    responses = (
        {v: k for k, v in origin.ages.items()} if origin else {k: k for k in hauls.responses}
    )
    label = label_of(age, list(responses))
    frame = Frame.of_places(hauls.table)
    lon, lat = np.meshgrid(np.linspace(*frame[:2], CELLS), np.linspace(*frame[2:], CELLS))
    cells, shown = _cells(fit, pd.DataFrame({"lat": lat.ravel(), "lon": lon.ravel()}), at)
    density = fit.density(cells, responses[label], at=at).set_index("year")[responses[label]]
    years = density.index.unique().tolist()
    if year is not None or (isinstance(ax, Axes) and len(years) > 1):
        require_choice("year", str(year), list(map(str, years)))
        years = [year]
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
            degrees_on_ticks(panel)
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

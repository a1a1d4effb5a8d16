"""Figures of the index."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesalk.data.ages import label_of
from bayesalk.errors import InputError, require_count
from bayesalk.index.result import IndexParts, IndexResult
from bayesalk.keys.base import FLATTERS_CONSISTENCY
from bayesalk.plots import style
from bayesalk.series.result import IndexSeries


def index_at_age(
    results: IndexResult | IndexParts | Mapping[str, IndexResult],
    *,
    log: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the index at age with its 95% intervals.

    Parameters
    ----------
    results : IndexResult, IndexParts or dict
        A dict by name sets keys or bootstraps side by side.
    log : bool, default True
        Use a log scale, on which an index of 0 is written out, with a triangle at its upper limit.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    if isinstance(results, IndexParts):
        results = {", ".join(each.part.labels.values()): each for each in results.parts}
    named = {"": results} if isinstance(results, IndexResult) else dict(results)
    if not named or not all(isinstance(each, IndexResult) for each in named.values()):
        raise InputError("Give the result of abundance_index, or a dict of those by name.")
    if len(units := {result.unit for result in named.values()}) > 1:
        raise InputError(f"The results are in {' and '.join(sorted(units))}. Draw each on its own.")
    first, tables = next(iter(named.values())), [result.summary() for result in named.values()]
    ages = sorted(
        {age for table in tables for age in table["age"]}, key=lambda a: int(a.rstrip("+"))
    )
    titles = ", ".join(dict.fromkeys(result.survey.title for result in named.values()))
    title = f"{titles}: index at age" + ", with 95% intervals" * bool(tables[0]["se"].notna().any())
    ax = style.axes(ax, title, "Age (years)", style.unit_label(first.unit))
    positive = pd.concat(tables).query("index > 0")
    log = log and not positive.empty
    for k, (name, table) in enumerate(zip(named, tables, strict=True)):
        marker, shift = style.MARKERS[k % len(style.MARKERS)], 0.7 * ((k + 0.5) / len(named) - 0.5)
        for age, index, lower, upper in table[["age", "index", "lower", "upper"]].to_numpy():
            x, colour = ages.index(age) + shift, style.colour(age)
            if log and index == 0:
                ax.text(x, 0.02, "0", color=colour, ha="center", transform=ax.get_xaxis_transform())
                ax.plot(x, upper, "v", color=colour, mfc="none", ms=5)
                continue
            ax.plot([x, x], [lower, upper], color=colour)
            ax.plot(x, index, marker, color=colour, ms=5)
        ax.plot([], [], marker, color=style.INK, ms=5, label=style.plain(name))
    ax.set_xticks(range(len(ages)), ages)
    ax.set_xlim(-0.5, len(ages) - 0.5)
    if log:
        _log_limits(ax, pd.concat(tables))
    style.mark_failed(ax, (name or r.survey.title for name, r in named.items() if r.failed_checks))
    if len(named) > 1:
        style.legend(ax)
    return ax


def _log_limits(ax: Axes, rows: pd.DataFrame) -> None:
    """Let a limit that is far below every index run off the figure."""
    values = rows[["index", "lower", "upper"]].where(lambda table: table > 0)
    if values.isna().all(axis=None):
        return
    lowest = np.fmax(values.min(axis=None), values[["index", "upper"]].min(axis=None) / 30)
    ax.set_yscale("log")
    ax.set_ylim(lowest / 1.3, values.max(axis=None) * 1.3)
    style.log_scale(ax)


def _one_series(
    series: IndexSeries, species: str | None, quarter: int | None
) -> tuple[pd.DataFrame, str]:
    if not isinstance(series, IndexSeries):
        raise InputError(f"Got a {type(series).__name__}. Give the result of index_series.")
    rows = whole = series.summary()
    for column, wanted in {"species": species, "quarter": quarter}.items():
        rows = rows if wanted is None else rows[rows[column] == wanted]
        if rows[column].nunique(dropna=False) != 1:
            choices = ", ".join(map(str, whole[column].unique()))
            raise InputError(f"Give {column} as one of: {choices}.")
    name, season = rows[["species", "quarter"]].iloc[0]
    for column in (column for column in ("region", "sex") if column in rows):
        if rows[column].nunique() > 1:
            raise InputError(f"The series is by {column}. Draw one, by series.part({column}=...).")
        name += f", {rows[column].iloc[0]}"
    return rows, f"{name}, Q{season:.0f}" if pd.notna(season) else name


def _unit(series: IndexSeries, rows: pd.DataFrame) -> str:
    return next(r.unit for r in series.records if r.survey[0] == rows["species"].iloc[0])


def _failed(series: IndexSeries, rows: pd.DataFrame) -> list[str]:
    shown = {(s, y, None if pd.isna(q) else q) for s, y, q in rows.iloc[:, :3].to_numpy(object)}
    return [r.title for r in series.records if r.failed_checks and r.survey in shown]


def index_by_year(
    series: IndexSeries,
    *,
    species: str | None = None,
    quarter: int | None = None,
    age: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the index over the years with 95% intervals, in a panel for each age.

    The scale is logarithmic. For an index of 0, a triangle marks the upper limit.

    Parameters
    ----------
    series : IndexSeries
    species, quarter : optional
        Needed if the series has several.
    age : int or str, optional
        Draw this age alone.
    ax : Axes, optional
        Draw on these axes, with a line for each age, in place of panels.

    Returns
    -------
    Axes
        The first panel. Its ``figure`` holds the others.
    """
    return draw_years(series, species, quarter, age, ax)


def draw_years(
    series: IndexSeries,
    species: str | None,
    quarter: int | None,
    age: int | str | None,
    on: Axes | Figure | None,
) -> Axes:
    """Draw `index_by_year` on given axes, or as panels on a given or a new figure."""
    rows, name = _one_series(series, species, quarter)
    title = f"{name}: index at age" + ", with 95% intervals" * bool(rows["se"].notna().any())
    unit, failed = style.unit_label(_unit(series, rows)), _failed(series, rows)
    years, ages = range(rows["year"].min(), rows["year"].max() + 1), list(rows["age"].unique())
    ages = ages if age is None else [label_of(age, ages)]
    if isinstance(on, Axes):
        groups = {style.axes(on, title, "Year", unit): ages}
        style.mark_failed(on, failed)
    else:
        panels = style.panels(ages, title, "Year", unit, on)
        groups = {panel: [label] for panel, label in zip(panels, ages, strict=True)}
        style.mark_panels_failed(panels[0], failed)
    for ax, labels in groups.items():
        for label in labels:
            own, colour = rows[rows["age"] == label].set_index("year"), style.colour(label)
            caught = own[own["index"] > 0].reindex(years)
            ax.plot(caught["index"], "o-", color=colour, ms=3, lw=1, label=label)
            ax.vlines(years, caught["lower"], caught["upper"], color=colour, alpha=0.4, lw=2)
            ax.plot(own.loc[own["index"] == 0, "upper"], "v", color=colour, mfc="none", ms=5)
        style.whole_years(ax)
        _log_limits(ax, rows[rows["age"].isin(labels)])
    if isinstance(on, Axes):
        style.legend(on, "Age")
    return next(iter(groups))


def cohort_consistency(
    series: IndexSeries,
    age: int,
    *,
    species: str | None = None,
    quarter: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Set each year class's index at one age against its index a year later.

    Parameters
    ----------
    series : IndexSeries
    age : int
        The first of the two ages. Both must lie below the plus group.
    species, quarter : optional
        Needed if the series has several.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_count("age", age, 0)
    rows, name = _one_series(series, species, quarter)
    by_class = [
        rows[(rows["age"] == str(each)) & (rows["index"] > 0)]
        .set_index("year")["index"]
        .rename(lambda year, each=each: year - each)
        for each in (age, age + 1)
    ]
    pairs = pd.concat(by_class, axis=1, join="inner", keys=["x", "y"])
    if pairs.empty:
        raise InputError(
            f"{name}: no year class has an index at ages {age} and {age + 1}. Choose another age."
        )
    title, unit = f"{name}: year classes", _unit(series, rows)
    if len(pairs) > 2:
        title += f", log correlation {np.log(pairs).corr().iloc[0, 1]:.2f}"
    ax = style.axes(ax, title, f"Age {age} ({unit})", f"Age {age + 1} ({unit})", (5, 4))
    ax.plot(pairs["x"], pairs["y"], "o", color=style.colour(age))
    # Neighbours have their labels on opposite sides.
    for number, (year_class, point) in enumerate(pairs.sort_values("x").iterrows()):
        offset = (-9, 5) if number % 2 else (-9, -11)
        ax.annotate(
            str(year_class), tuple(point), offset, textcoords="offset points", size="x-small"
        )
    ax.margins(0.12)
    surveys = set(rows[["species", "year"]].itertuples(index=False, name=None))
    if any(FLATTERS_CONSISTENCY in r.notes for r in series.records if r.survey[:2] in surveys):
        caution = "The key's cohort effect flatters this consistency."
        ax.text(0.02, 0.98, caution, transform=ax.transAxes, va="top", size="small")
    style.mark_failed(ax, _failed(series, rows))
    style.log_scale(ax, "x")
    style.log_scale(ax, "y")
    return ax


def variance_split(result: IndexResult, *, ax: Axes | None = None) -> Axes:
    """Draw how much of each age's variance comes from the hauls, and how much from the key.

    Parameters
    ----------
    result : IndexResult
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    table = result.precision()
    title = f"{result.survey.title}: sources of variance, {result.key} key"
    ax = style.axes(ax, title, "Age (years)", "Share of the variance (%)")
    varies = table["haul_variance"] + table["key_variance"] > 0
    key, colours = 100 * table["key_share"], [style.colour(age) for age in table["age"]]
    ax.bar(table["age"], key, color=colours)
    ax.bar(table["age"], (100 - key) * varies, bottom=key, color=colours, alpha=0.25)
    handles = [
        Patch(color=style.INK, alpha=0.25, label="Hauls"),
        Patch(color=style.INK, label="Key"),
    ]
    style.legend(ax, handles=handles)
    ax.set_ylim(0, 100)
    style.mark_failed(ax, [result.survey.title] * bool(result.failed_checks))
    return ax

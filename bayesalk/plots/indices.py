"""Figures of an index. Each takes any index: of one survey, of a series or of a catch model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bayesalk._utils.notes import of_kind
from bayesalk.errors import InputError, require_count
from bayesalk.index.base import SERIES, Index
from bayesalk.plots import style
from bayesalk.plots.panels import Age, by_age, entry, finish

LIMITS = ["index", "lower", "upper"]


def _name(index: Index) -> str:
    """Name what all of an index is of, such as ``cod 2016 Q1``."""
    table = index.summary()
    same = [name for name in table.filter([*SERIES, "year"]) if table[name].nunique() == 1]
    return (next(iter(index.split(*same))) if same else "") or "The hauls"


def unit_label(index: Index) -> str:
    """Return the title of an axis of the index. A table of hauls does not name its unit."""
    of_table = (
        "Mean catch" if index.estimates.is_in_design_unit else "Catch times the grid's weight"
    )
    return style.unit_label(index.unit) or of_table


def _title(index: Index, what: str) -> str:
    has_intervals = bool(index.summary()["se"].notna().any())
    return f"{_name(index)}: {what}" + ", with 95% intervals" * has_intervals


def _one_series(result: Index, species: str | None = None, quarter: int | None = None) -> Index:
    index = Index.at_age(result)
    for column, wanted in {"species": species, "quarter": quarter}.items():
        choices = index.summary()[column].unique().tolist()
        if len(choices) > 1 if wanted is None else wanted not in choices:
            raise InputError(f"Give {column} as one of: {', '.join(map(str, choices))}.")
        index = index.part(**{column: wanted})  # type: ignore[arg-type]
    return index


def _side_by_side(index: Index, *names: str) -> dict[str, Index]:
    """Split an index by those of the labels that vary in it."""
    table = index.summary()
    varying = [name for name in table.filter(names) if table[name].nunique(dropna=False) > 1]
    return index.split(*varying) if varying else {"": index}


def _log_limits(ax: Axes, rows: pd.DataFrame) -> None:
    """Give axes a log scale, and let a limit that is far below every index run off them."""
    values = rows[LIMITS].where(lambda table: table > 0)
    if values[["index", "upper"]].notna().any(axis=None):
        lowest = np.fmax(values.min(axis=None), values[["index", "upper"]].min(axis=None) / 30)
        ax.set_yscale("log")
        ax.set_ylim(lowest / 1.3, values.max(axis=None) * 1.3)
        style.log_scale(ax)


def index_at_age(
    results: Index | Mapping[str, Index], *, log: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw the index at age with its 95% intervals.

    Parameters
    ----------
    results : Index or dict
        Several years, regions or sexes stand side by side. So do the indices in a dict, by name.
    log : bool, default True
        Use a log scale, on which an index of 0 is written out, with a triangle at its upper limit.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    given = results if isinstance(results, Mapping) and results else {"": results}
    whole = {name: Index.at_age(each) for name, each in given.items()}
    named = {
        f"{name} {label}".strip(): part
        for name, index in whole.items()
        for label, part in _side_by_side(index, *SERIES, "year").items()
    }
    if len(units := {unit_label(each) for each in named.values()}) > 1:
        raise InputError(f"The results are in {' and '.join(sorted(units))}. Draw each on its own.")
    rows = pd.concat(each.summary() for each in named.values())
    colours = style.colours(rows["age"])
    ages = sorted(colours, key=lambda age: style.age_number(age) or 0)
    title = ", ".join(dict.fromkeys(map(_name, whole.values()))) + ": index at age"
    title += ", with 95% intervals" * bool(rows["se"].notna().any())
    ax = style.axes(ax, title, style.age_axis(ages), units.pop())
    log = log and bool((rows["index"] > 0).any())
    for k, part in enumerate(named.values()):
        shift = 0.7 * ((k + 0.5) / len(named) - 0.5)
        for age, index, lower, upper in part.summary()[["age", *LIMITS]].to_numpy():
            x, colour = ages.index(age) + shift, colours[age]
            if log and index == 0:
                ax.text(x, 0.02, "0", color=colour, ha="center", transform=ax.get_xaxis_transform())
                ax.plot(x, upper, "v", color=colour, mfc="none", ms=5)
            else:
                ax.plot([x, x], [lower, upper], color=colour)
                ax.plot(x, index, style.marker(k), color=colour, ms=5)
    ax.set_xticks(range(len(ages)), map(style.plain, ages))
    ax.set_xlim(-0.5, len(ages) - 0.5)
    if log:
        _log_limits(ax, rows)
    style.mark_failed(ax, (name or of for name, each in whole.items() for of in each.failed_checks))
    if len(named) > 1:
        style.legend(
            ax, handles=[entry(n, marker=style.marker(k), ls="") for k, n in enumerate(named)]
        )
    return ax


def index_by_year(
    series: Index,
    *,
    species: str | None = None,
    quarter: int | None = None,
    age: Age = None,
    ax: Axes | Figure | None = None,
) -> Axes:
    """Draw the index over the years with 95% intervals, in a panel for each age, region and sex.

    The scale is logarithmic. For an index of 0, a triangle marks the upper limit. An interpolated
    index has an open marker.

    Parameters
    ----------
    series : Index
    species, quarter : optional
        Needed if the index has several.
    age : int or str, optional
        Draw this age or response alone.
    ax : Axes or Figure, optional
        Axes that are to hold all the lines, or an empty figure for the panels.

    Returns
    -------
    Axes
        The first panel. Its ``figure`` holds the others.
    """
    return _over_years(_one_series(series, species, quarter), None, age, ax)


def model_and_design(index: Index, *, age: Age = None, ax: Axes | Figure | None = None) -> Axes:
    """Draw a model-based index beside the design-based one of the same region and sex.

    On a grid of your own, the design-based index is scaled to the model's geometric mean.

    Parameters
    ----------
    index : Index
        One that is itself design-based is drawn alone.
    age, ax : optional
        As for `index_by_year`.

    Returns
    -------
    Axes
    """
    own = _one_series(index)
    return _over_years(own, own.design_based() if own.is_model_based else None, age, ax)


def _over_years(
    index: Index, design: pd.DataFrame | None, age: Age, on: Axes | Figure | None
) -> Axes:
    table, shift, entries = index.summary(), 0.15 * (design is not None), []
    if design is not None:
        labels = ["year", *index.divisions, "age"]
        table = table.merge(design[[*labels, *LIMITS]], "left", labels, suffixes=("", "_design"))
        name = "Design-based" + ", scaled" * (not index.estimates.is_in_design_unit)
        entries = [entry("Model", marker="o"), entry(name, marker="x", ls="")]
    if "interpolated" in table:
        entries.append(entry("Interpolated", marker="o", mfc="white", ls=""))
    panels = by_age(table, _title(index, "index"), "Year", unit_label(index), age, on)
    shown: dict[Axes, list[pd.DataFrame]] = {}
    for ax, rows, label, _, colour, marker in panels:
        own = style.by_year(rows)
        caught, at = own[LIMITS].where(own["index"] > 0), own.index - shift
        ax.plot(at, caught["index"], marker=marker, color=colour, ms=3, lw=1, label=label)
        ax.vlines(at, caught["lower"], caught["upper"], color=colour, alpha=0.4, lw=2)
        if (is_zero := own["index"] == 0).any():
            ax.plot(at[is_zero], own["upper"][is_zero], "v", color=colour, mfc="none", ms=5)
        if "interpolated" in own:
            filled_in = caught["index"].where(own["interpolated"].eq(True))
            ax.plot(at, filled_in, marker=marker, color=colour, mfc="white", ms=5, ls="", zorder=3)
        shown.setdefault(ax, []).append(own[LIMITS])
        if design is not None:
            other = own[[f"{name}_design" for name in LIMITS]].set_axis(LIMITS, axis=1)
            other, at = other.where(other["index"] > 0), own.index + shift
            if not index.estimates.is_in_design_unit:
                other *= np.exp(np.log(caught["index"] / other["index"]).mean())
            ax.plot(at, other["index"], "x", color=style.INK, ms=4)
            ax.vlines(at, other["lower"], other["upper"], color=style.FAINT, lw=1)
            shown[ax].append(other)
    for ax, tables in shown.items():
        style.whole_years(ax)
        _log_limits(ax, pd.concat(tables))
    return finish(panels, entries, failed=index.failed_checks)


def year_classes(index: Index, age: int) -> pd.DataFrame:
    """Return one series' positive index at an age as ``x``, and a year later as ``y``."""
    rows = index.summary().query("index > 0")
    rows = rows[~rows["interpolated"]] if "interpolated" in rows else rows
    by_class = [
        rows[rows["age"] == str(each)].pipe(lambda t, a=each: t["index"].set_axis(t["year"] - a))
        for each in (age, age + 1)
    ]
    return pd.concat(by_class, axis=1, join="inner", keys=["x", "y"])


def cohort_consistency(
    series: Index,
    age: int,
    *,
    species: str | None = None,
    quarter: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Set each year class's index at one age against its index a year later.

    Parameters
    ----------
    series : Index
        Each region and sex has a marker of its own.
    age : int
        The first of the two ages. Both must lie below the plus group.
    species, quarter : optional
        Needed if the index has several.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    require_count("age", age, 0)
    index = _one_series(series, species, quarter)
    parts = {k: year_classes(v, age) for k, v in _side_by_side(index, *SERIES).items()}
    if all(pairs.empty for pairs in parts.values()):
        raise InputError(
            f"{_name(index)}: no year class has an index at ages {age} and {age + 1}. Choose "
            "another age."
        )
    fits = [
        f", log correlation {np.log(pairs).corr().iloc[0, 1]:.2f}" if len(pairs) > 2 else ""
        for pairs in parts.values()
    ]
    title = f"{_name(index)}: year classes" + fits[0] * (len(parts) == 1)
    axes = (f"Age {each}" + f" ({index.unit})" * bool(index.unit) for each in (age, age + 1))
    ax = style.axes(ax, title, next(axes), next(axes), (5 if len(parts) == 1 else 7, 4))
    for k, (name, pairs) in enumerate(parts.items()):
        look: Any = {"color": style.colour(age), "label": style.plain(name + fits[k])}
        ax.plot(pairs["x"], pairs["y"], style.marker(k), mfc="none" if k % 2 else None, **look)
        # Neighbours have their labels on opposite sides.
        for number, (born, point) in enumerate(pairs.sort_values("x").iterrows()):
            offset = (-9, 5) if number % 2 else (-9, -11)
            ax.annotate(str(born), tuple(point), offset, textcoords="offset points", size="x-small")
    ax.margins(0.12)
    if len(parts) > 1:
        style.legend(ax)
    if of_kind(index.notes, "cohort key"):
        caution = "The key's cohort effect flatters this consistency."
        ax.text(0.02, 0.98, caution, transform=ax.transAxes, va="top", size="small")
    style.mark_failed(ax, index.failed_checks)
    style.log_scale(ax, "x")
    style.log_scale(ax, "y")
    return ax


def variance_split(result: Index, *, ax: Axes | None = None) -> Axes:
    """Draw how much of each age's variance comes from the hauls, and how much from the key.

    Parameters
    ----------
    result : Index
        Each region and sex has bars of its own. The shares of several years are averaged.
    ax : Axes, optional

    Returns
    -------
    Axes
    """
    index = Index.at_age(result)
    errors, parts = index.errors(), _side_by_side(index, *SERIES)
    if errors["key_share"].isna().all():
        raise InputError("This index has no record of the key's error. Make it with replicates.")
    colours, width = style.colours(errors["age"]), 0.8 / len(parts)
    title = f"{_name(index)}: sources of variance"
    title += ", averaged over the years" * (errors["year"].nunique() > 1)
    ax = style.axes(ax, title, style.age_axis(colours), "Share of the variance (%)")
    handles = [
        Patch(color=style.INK, alpha=a, label=n) for n, a in {"Hauls": 0.25, "Key": 1}.items()
    ]
    for k, (name, part) in enumerate(parts.items()):
        key = 100 * part.errors().query("rse > 0").groupby("age")["key_share"].mean()
        key, at = key.reindex(list(colours)), np.arange(len(colours)) - 0.4 + width * (k + 0.5)
        look: Any = {"color": list(colours.values()), "hatch": style.HATCHES[k % 6], "ec": "white"}
        ax.bar(at, key, width, **look)
        ax.bar(at, 100 - key, width, key, alpha=0.25, **look)
        patch = Patch(fc=style.FAINT, ec="white", hatch=look["hatch"], label=style.plain(name))
        handles += [patch] * bool(name)
    ax.set_xticks(range(len(colours)), map(style.plain, colours))
    ax.set_ylim(0, 100)
    style.legend(ax, handles=handles)
    style.mark_failed(ax, index.failed_checks)
    return ax

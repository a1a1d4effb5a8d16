"""Figures with a panel for each age, and for each region and sex."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayesalk.data.ages import label_of
from bayesalk.errors import InputError
from bayesalk.plots import style

Age = int | str | None
Canvas = Axes | Figure | None
MOST_PANELS = 64


class Panel(NamedTuple):
    """The rows of one `age` in one `part`, such as a region, and where and how to draw them."""

    ax: Axes
    rows: pd.DataFrame
    age: str
    part: str
    colour: str
    marker: str


def require(given: object, kind: type, source: str) -> None:
    """Refuse to draw anything but the result of a `source`."""
    if not isinstance(given, kind):
        raise InputError(f"Got a {type(given).__name__}. Give the result of {source}.")


def axes_grid(
    on: Figure | None, count: int, columns: int, inches: tuple[float, float]
) -> list[Axes]:
    """Fill a figure, or a new one, with axes of about so many `inches` each."""
    if on is None:
        from matplotlib import pyplot

        on = pyplot.figure(layout="constrained")
    rows = -(-count // columns)
    on.set_size_inches(max(1.2 + inches[0] * columns, 6.8), 0.9 + inches[1] * rows)
    return [on.add_subplot(rows, columns, k + 1) for k in range(count)]


def by_age(table: pd.DataFrame, title: str, x: str, y: str, age: Age, on: Canvas) -> list[Panel]:
    """Divide a table by any region and sex, and by age or response. Given axes hold them all."""
    table = table.rename(columns={"response": "age"})
    colours = style.colours(table["age"])
    if age is not None:
        label = age if age in colours else str(age).removeprefix("age")
        table = table[table["age"] == label_of(label, list(colours))]
    varying = [name for name in table.filter(["region", "sex"]) if table[name].nunique() > 1]
    groups = table.groupby([*varying, "age"], sort=False)
    names = [(", ".join(part), label, rows) for (*part, label), rows in groups]
    parts = list(dict.fromkeys(part for part, _, _ in names))
    titles = [", ".join(filter(None, [style.age_name(label), part])) for part, label, _ in names]
    if isinstance(on, Axes):
        made = [style.axes(on, title + f"\n{titles[0]}" * (len(names) == 1), x, y)] * len(names)
    else:
        made = _labelled(on, titles, len(names) // len(parts), title, x, y)
    return [
        Panel(ax, rows, label, part, colours[label], style.marker(parts.index(part)))
        for ax, (part, label, rows) in zip(made, names, strict=True)
    ]


def _labelled(on: Figure | None, names: list[str], ages: int, *titles: str) -> list[Axes]:
    if (count := len(names)) > MOST_PANELS:
        raise InputError(
            f"The figure would have {count} panels, and the limit is {MOST_PANELS}. Give age=, or "
            "draw one region, by ba.Index.of(index).part(region=...)."
        )
    columns = ages if 1 < ages <= 4 else min(count, 3 if ages in (5, 6, 9) else 4)
    made = axes_grid(on, count, columns, (2.6, 2.1 if count > 1 else 3))
    style.headline(made[0], titles[0])
    made[0].figure.supylabel(style.plain(titles[2]), fontsize="medium")
    for k, (ax, name) in enumerate(zip(made, names, strict=True)):
        style.axes(ax, name, titles[1] if k >= count - columns else "", "")
        ax.tick_params(labelsize="small")
        if k:
            ax.sharex(made[0])
    return made


def entry(label: object, colour: str = style.INK, **look: Any) -> Line2D:
    """Return an entry for a legend."""
    look = {"ms": 4, "lw": 1} | look
    return Line2D([], [], color=colour, label=style.plain(label), **look)


def finish(
    panels: Sequence[Panel],
    entries: Iterable[Line2D] = (),
    heading: str | None = None,
    failed: Iterable[str] = (),
) -> Axes:
    """Add a legend that also tells apart what shares axes, name any `failed` fits, and return."""
    first, handles = panels[0].ax, list(entries)
    if len(panels) > 1 and panels[1].ax is first:
        ages = {each.age: entry(style.age_name(each.age), each.colour) for each in panels}
        parts = {each.part: entry(each.part, marker=each.marker) for each in panels}
        handles[:0] = [own for each in (ages, parts) if len(each) > 1 for own in each.values()]
    is_alone = panels[-1].ax is first
    if handles and is_alone:
        style.legend(first, heading, handles=handles)
    elif handles:
        place: dict[str, Any] = {"loc": "outside right center", "frameon": False}
        first.figure.legend(handles=handles, title=heading, fontsize="small", **place)
    style.mark_failed(first, failed, whole_figure=not is_alone)
    return first

"""What the figures share."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesalk.errors import printable

# Okabe and Ito's colours without their yellow, then some of Tol's. Both suit colour-blind readers.
_COLOURS = [
    "#999999", "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7", "#332288",
    "#999933", "#882255", "#44AA99", "#661100", "#000000", "#DDCC77", "#AA4499",
    "#117733", "#EE8866",
]  # fmt: skip
_UNITS = {
    "depth": "m", "duration": "hours", "time_of_day": "hours UTC", "lat": "°N", "lon": "°E",
}  # fmt: skip
HATCHES = ["", "//", "..", "xx", "--", "\\\\"]
DASHES = ["-", "--", ":", "-."]
INK, FAINT, ALERT = "#333333", "#bbbbbb", "#b34700"


def colour(age: int | str) -> str:
    """Return the colour of an age, or of a label such as ``6+``."""
    return _COLOURS[int(str(age).rstrip("+")) % len(_COLOURS)]


def colours(labels: Iterable[str]) -> dict[str, str]:
    """Return the colour of each age, or by its place that of a response that is no age."""
    numbers = {label: age_number(label) for label in labels}
    return {k: colour(n if v is None else v) for n, (k, v) in enumerate(numbers.items(), 1)}


def marker(number: int) -> str:
    """Return one of nine markers, in turn."""
    return "osD^vP<>X"[number % 9]


def age_number(label: str) -> int | None:
    """Return 6 for ``6+``, and None for a response that is no age."""
    return int(label.rstrip("+")) if label.rstrip("+").isdecimal() else None


def age_name(label: str) -> str:
    """Return ``Age 6+``, or the name of a response that is no age."""
    return label if age_number(label) is None else f"Age {label}"


def age_axis(labels: Iterable[str]) -> str:
    """Return the title of an axis of ages or responses."""
    return "Response" if None in map(age_number, labels) else "Age (years)"


def plain(text: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def unit_label(unit: str) -> str:
    """Start an index's unit with a capital, unless it starts with a symbol such as kg."""
    return f"F{unit[1:]}" if unit.startswith("fish") else unit


def column_label(name: str, is_survey: bool) -> str:
    """Add its unit to a column of a survey's hauls. A plain table's units are not known."""
    return f"{name} ({_UNITS[name]})" if is_survey and name in _UNITS else name


def axes(ax: Axes | None, title: str, x: str, y: str, size: tuple[float, float] = (6.8, 4)) -> Axes:
    """Return the axes that were given, or new ones, with their titles."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="compressed")[1]
    ax.set_title(plain(title), loc="left", fontsize="medium")
    ax.set(xlabel=plain(x), ylabel=plain(y))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def headline(ax: Axes, title: str) -> None:
    """Give a title to the whole figure that a panel is on."""
    ax.figure.suptitle(plain(title), x=0.01, ha="left", fontsize="medium")


def mark_failed(ax: Axes, names: Iterable[str], whole_figure: bool = False) -> None:
    """Say under axes, or their whole figure, which of the fits behind them have failed a check."""
    if not (listed := ", ".join(dict.fromkeys(names))):
        return
    text = plain(textwrap.fill(f"In doubt, as a check failed: {listed}", 80))
    if whole_figure:
        ax.figure.supxlabel(text, x=0.01, ha="left", color=ALERT, size="small")
    else:
        place: dict[str, Any] = {"xycoords": ("axes fraction", ax.xaxis.label), "va": "top"}
        ax.annotate(text, (0, -0.3), color=ALERT, size="small", **place)


def legend(ax: Axes, title: str | None = None, **options: Any) -> None:
    """Put the legend beside the axes, where it hides nothing."""
    place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "frameon": False, **options}
    ax.legend(title=title, fontsize="small", title_fontsize="small", **place)


def log_scale(ax: Axes, which: str = "y") -> None:
    """Give an axis a log scale with plain numbers. Call it once the data are drawn."""
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = [1] if high > 300 * low else [1, 2, 5] if high > 6 * low else [1, 1.5, 2, 3, 4, 5, 7]
    axis.set_major_locator(ticker.LogLocator(subs=steps))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def whole_years(ax: Axes) -> None:
    """Tick the horizontal axis at whole numbers."""
    ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:.0f}"))


def named_ticks(ax: Axes, names: list[str]) -> None:
    """Name the places 0, 1, 2 and so on of the horizontal axis, or forty of them."""
    step = -(-len(names) // 40)
    ax.set_xticks(range(0, len(names), step), [plain(name) for name in names[::step]])
    ax.tick_params("x", rotation=90 * (sum(map(len, names)) > 20), labelsize="x-small")


def by_year(rows: pd.DataFrame) -> pd.DataFrame:
    """Index rows by every year of the survey's rhythm, so that a line breaks at a missing one."""
    first, last = rows["year"].min(), rows["year"].max()
    step = math.gcd(*(rows["year"] - first)) or 1
    return rows.set_index("year").reindex(range(first, last + 1, step))

"""An HTML page that stands alone: it loads nothing, runs no script, and prints well."""

import base64
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from html import escape
from os import PathLike
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from bayesalk._utils.display import Alert, as_html
from bayesalk._utils.output import replacing
from bayesalk.errors import InputError, printable

Sections = Mapping[str, Iterable[str]]
"""Pieces of HTML by their heading."""

_DPI = 140
_PAGE = """<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
        max-width: 68em; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }}
h2 {{ border-bottom: 1px solid #ccc; margin-top: 2em }}
table {{ border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums;
         display: block; overflow-x: auto; overflow-wrap: normal }}
th, td {{ padding: .2em .7em; text-align: left; vertical-align: top;
          border-bottom: 1px solid #eee }}
caption {{ text-align: left; min-width: 24em; padding: .2em .7em }}
td small {{ display: block; color: #555; white-space: nowrap }}
img {{ width: calc(var(--inches) * 4.9em); max-width: 100%; vertical-align: top;
       margin: .5em 1em .5em 0 }}
img.wide {{ width: calc(var(--inches) * 6.5em); margin-right: 0 }}
ul {{ margin: .3em 0 }}
h3 {{ margin: 1em 0 0 }}
pre {{ background: #f6f6f6; padding: .7em; white-space: pre-wrap }}
@page {{ margin: 15mm }}
@media print {{
  body {{ font-size: 9pt; margin: 0; padding: 0; max-width: none }}
  h2, h3, p:has(+ table), p:has(+ img) {{ break-after: avoid }}
  table {{ display: table; overflow: visible; overflow-wrap: break-word; max-width: 100% }}
  th, td {{ padding: .15em .45em }}
  table.by-age {{ font-size: min(1em, 9em / var(--columns)) }}
  td small {{ white-space: normal }}
  tr, img, pre, ul, table.by-age {{ break-inside: avoid }}
  img {{ width: calc(var(--inches) * 4.1em) }}
  img.wide {{ width: calc(var(--inches) * 5.6em) }}
  details {{ display: none }}
}}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""

# The folders of an absolute path may hold spaces. Those of a relative one end in a file's name.
_FOLDERS = re.compile(
    r"""(?<![^\s'"(=])"""
    r"(?:(?:[A-Za-z]:|~)?[/\\]+(?:[^/\\:,\s][^/\\:,\n]*[/\\])*(?=[^/\\\s])"
    r"|(?:[\w.~-]+[/\\])+(?=[^/\\:,\n]+\.[A-Za-z]\w{1,6}\b))"
)


def without_folders(text: str) -> str:
    """Cut each path in a text down to its last name, since a page is passed on to others."""
    return _FOLDERS.sub("", text)


def shown(block: str | pd.DataFrame) -> str:
    """Return a sentence or a table as HTML that names no folder."""
    if isinstance(block, str):
        return as_html((Alert if isinstance(block, Alert) else str)(without_folders(block)))
    return as_html(block.map(lambda cell: without_folders(cell) if isinstance(cell, str) else cell))


def tagged(tag: str, text: object) -> str:
    """Return an element that holds a text."""
    return f"<{tag}>{escape(printable(without_folders(str(text))))}</{tag}>"


def folded(heading: str, table: pd.DataFrame) -> str:
    """Return a table that a reader can unfold, and that is not printed."""
    return f"<details>{tagged('summary', heading)}{shown(table)}</details>"


def drawn(description: str, plot: Callable[..., object], *arguments: Any, **options: Any) -> str:
    """Return a plot as an element that holds its own picture. A map has the option `tall`."""
    figure = Figure((6.4, 5.6 if options.pop("tall", False) else 4), layout="compressed")
    plot(*arguments, **options, ax=figure.subplots())
    return _image(figure, description, "")


def panels(description: str, plot: Callable[..., object], *arguments: Any, **options: Any) -> str:
    """Return a plot of several panels, as `drawn` does."""
    plot(*arguments, **options, ax=(figure := Figure(layout="constrained")))
    return _image(figure, description, "wide")


def _image(figure: Figure, description: str, kind: str) -> str:
    """Crop a figure to what is drawn. Its width follows, so all lettering has one size."""
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=_DPI, bbox_inches="tight", metadata={"Software": None})
    # A PNG file has its width in pixels at this place.
    inches = int.from_bytes(data.getvalue()[16:20]) / _DPI
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    look = f'class="{kind}" style="--inches: {inches:.2f}"'
    return f'<img {look} alt="{escape(description)}" src="{source}">'


def write_page(path: str | PathLike[str], title: str, sections: Sections) -> None:
    """Write sections of HTML under their headings, whole or not at all. Empty ones are skipped."""
    bodies = {heading: "\n".join(_or_reason(parts)) for heading, parts in sections.items()}
    body = "\n".join(f"{tagged('h2', heading)}\n{own}" for heading, own in bodies.items() if own)
    page = _PAGE.format(title=escape(printable(title)), body=body)
    with replacing(path) as scratch:
        scratch.write_bytes(page.encode(errors="replace"))


def _or_reason(parts: Iterable[str]) -> Iterator[str]:
    """End a section for which the data are too few with a sentence that says so."""
    try:
        yield from parts
    except InputError as error:
        yield shown(f"Not done. {error}")

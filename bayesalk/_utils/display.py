"""How results show themselves: as text in a terminal, and as tables in Jupyter."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

from bayesalk._utils.output import figure
from bayesalk.errors import printable

_ALERT_STYLE = "border-left: 4px solid #d55e00; padding-left: .7em"


class Alert(str):
    """A sentence that puts a result in doubt, and so stands out on a page."""


def failure(message: str, of: str = "") -> Alert:
    """Word a failed check, optionally with the name `of` the survey or fit that failed it."""
    return Alert(f"FAILED CHECK{f' ({of})' if of else ''}: {message}")


def failures(failed_checks: Mapping[str, Iterable[str]]) -> list[Alert]:
    """Word the failed checks of several surveys or fits, which are given by name."""
    return [failure(message, name) for name, own in failed_checks.items() for message in own]


def from_reading(message: str) -> Alert:
    """Word a warning that was given while the data were read."""
    return Alert(f"Warning from reading: {message}")


class Displayed(ABC):
    """An object that is shown as a title, followed by sentences and tables."""

    @abstractmethod
    def _blocks(self) -> Iterable[str | pd.DataFrame]:
        """Yield the title, and then what follows it. A table's index is not shown."""

    def __repr__(self) -> str:
        return as_text(self._blocks())

    def _repr_html_(self) -> str:
        title, *rest = map(as_html, self._blocks())
        return f'<div><div style="font-weight: bold">{title}</div>{"".join(rest)}</div>'


def as_text(blocks: Iterable[str | pd.DataFrame]) -> str:
    """Lay sentences and tables out for a terminal."""
    return printable(
        "\n".join(
            block if isinstance(block, str) else block.to_string(index=False, float_format=figure)
            for block in blocks
        )
    )


def as_html(block: str | pd.DataFrame) -> str:
    """Return a sentence or a table as HTML, in which every text is escaped."""
    if isinstance(block, str):
        # Jupyter would read what stands between two dollar signs as mathematics.
        style = f' style="{_ALERT_STYLE}"' if isinstance(block, Alert) else ""
        return f'<p class="tex2jax_ignore mathjax_ignore"{style}>{escape(block)}</p>'
    classes = "tex2jax_ignore mathjax_ignore"
    return str(
        block.to_html(index=False, float_format=figure, border=0, classes=classes, justify="left")
    )

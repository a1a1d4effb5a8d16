"""Progress bars, shown only where someone is watching: in a terminal or a notebook."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")
Advance = Callable[..., None]

NOTEBOOK_SECONDS = 1.0
"""A notebook's bar changes at most once in so long."""
WIDTH = 24


@contextmanager
def progress_bar(description: str, total: int, show: bool = True) -> Iterator[Advance]:
    """Yield a function that advances the bar by one step, or by the number given."""
    if not show:
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.progress import Progress

    if (console := Console(stderr=True)).is_jupyter:
        yield from _in_notebook(description, total)
        return
    hidden = not console.is_terminal
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda steps=1: bar.advance(task, steps)


def tracked(items: Collection[T], description: str, show: bool) -> Iterator[T]:
    """Yield the items, with a step of a bar for each."""
    with progress_bar(description, len(items), show) as advance:
        for item in items:
            yield item
            advance()


def _in_notebook(description: str, total: int) -> Iterator[Advance]:
    """Show a line of text that is cleared at the end. Rich's bar would need ipywidgets."""
    from IPython.display import display

    done, shown = 0, time.monotonic()
    line = display({"text/plain": f"{description} ..."}, raw=True, display_id=True)

    def advance(steps: int = 1) -> None:
        nonlocal done, shown
        done += steps
        if time.monotonic() - shown > NOTEBOOK_SECONDS:
            share, shown = min(done / total, 1), time.monotonic()
            bar = ("━" * round(WIDTH * share)).ljust(WIDTH, "·")
            line.update({"text/plain": f"{description} {bar} {share:.0%}"}, raw=True)

    try:
        yield advance
    finally:
        line.update({"text/plain": ""}, raw=True)

"""What a command says, and where: results on standard output, all else on standard error."""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from typing import TYPE_CHECKING, TextIO

import typer

from bayesalk.errors import BayesalkWarning, InputError, printable

if TYPE_CHECKING:
    import pandas as pd

FAILED, BAD_INPUT = 1, 2


class Console:
    """The two streams of one command, and the `status` with which it will end."""

    def __init__(self, results: TextIO) -> None:
        self._results = results
        self._warned: list[str] = []
        self._has_printed, self.status = False, 0

    def say(self, label: str, message: str) -> None:
        """Write one line to standard error."""
        print(f"{label}: {printable(message)}", file=sys.stderr)

    def warn(self, message: str) -> None:
        """Give a warning, once."""
        if message not in self._warned:
            self._warned.append(message)
            self.say("Warning", message)

    def notes(self, title: str, notes: Iterable[str]) -> None:
        """Give the notes on a survey that have not been given as warnings."""
        for note in notes:
            if f"{title}: {note}" not in self._warned and note not in self._warned:
                self.say(title, note)

    def failures(self, errors: Mapping[str, Exception], tasks: int) -> None:
        """Report each task of a batch that has failed, or raise the error of the only one."""
        if len(errors) == tasks == 1:
            raise next(iter(errors.values()))
        for title, error in errors.items():
            cause = str(error) if isinstance(error, InputError) else repr(error)
            self.say("Error", cause if cause.startswith(title) else f"{title}: {cause}")
        if errors:
            is_input = all(isinstance(error, InputError) for error in errors.values())
            self.status = BAD_INPUT if is_input else FAILED

    def result(self, text: str) -> None:
        """Write to standard output."""
        try:
            print(printable(text), file=self._results, flush=True)
        except BrokenPipeError:
            raise
        except OSError as error:
            # Python would try the unwritten rest again as it exits.
            with suppress(OSError):
                self._results.close()
            raise InputError(
                f"The result could not be written ({error.strerror}). Send it elsewhere."
            ) from None

    def blocks(self, blocks: Iterable["str | pd.DataFrame"]) -> None:
        """Print sentences and tables, with an empty line after any that came before."""
        from bayesalk._utils.display import as_text

        self.result("\n" * self._has_printed + as_text(blocks))
        self._has_printed = True

    def deliver(self, shown: object, tables: Sequence["pd.DataFrame"], path: str | None) -> None:
        """Print a result, unless its CSV goes to standard output, and write any CSV."""
        if path != "-":
            self.result(str(shown))
        if path:
            self.csv(tables, path)

    def csv(self, tables: Sequence["pd.DataFrame"], path: str) -> None:
        """Write tables as one CSV, to a file or for ``-`` to standard output."""
        import pandas as pd

        from bayesalk._utils.output import csv_text, replacing

        text = csv_text(pd.concat(tables, ignore_index=True))
        if path == "-":
            self.result(text.removesuffix("\n"))
        else:
            with replacing(path) as scratch:
                scratch.write_bytes(text.encode())


@contextmanager
def console() -> Iterator[Console]:
    """Run a command. Bad input ends it with one message and status 2."""
    streams = Console(sys.stdout)
    show_other: Callable[..., None] = warnings.showwarning

    def show(
        message: Warning | str, category: type[Warning], *where: object, **more: object
    ) -> None:
        if issubclass(category, BayesalkWarning):
            streams.warn(str(message))
        else:
            show_other(message, category, *where, **more)

    # The samplers draw their progress bars on standard output, which is kept for results.
    with warnings.catch_warnings(), redirect_stdout(sys.stderr):
        warnings.simplefilter("always", BayesalkWarning)
        warnings.showwarning = show
        try:
            yield streams
        except InputError as error:
            streams.say("Error", str(error))
            streams.status = BAD_INPUT
    if streams.status:
        raise typer.Exit(streams.status)

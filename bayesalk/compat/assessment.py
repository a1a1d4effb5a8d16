"""What `StockFit` had as a dataclass."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(init=False, eq=False, repr=False)
class TakesRun:
    """A fit that takes the argument ``run``, as ``dataclasses.replace(fit, run=...)`` gives it."""

    definition: Any
    posterior: Any
    run: Any

    def __init__(self, definition: Any, posterior: Any, run: Any = None) -> None:
        self.definition = definition
        self.posterior = posterior if run is None else replace(posterior, run=run)

"""Released import paths of modules that have moved."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# Each path, and every path below it, gives the very module that is named beside it.
MOVED = {
    "bayesalk.alk": "bayesalk.keys.model",
    "bayesalk.biology.screening": "bayesalk.data.screening",
    "bayesalk.catch.consistency": "bayesalk.index.consistency",
    "bayesalk.index.parts": "bayesalk.index.result",
    "bayesalk.alk.held_out": "bayesalk.lgm.resampling",
    "bayesalk.model": "bayesalk.compat.model",
}


def moved_to(path: str) -> str | None:
    """Return where the module of a released path is now, or None if it has not moved."""
    old = max((each for each in MOVED if f"{path}.".startswith(f"{each}.")), key=len, default=None)
    return old and MOVED[old] + path.removeprefix(old)


class MovedModules:
    """A finder and loader for `sys.meta_path`, which answers only for the paths in `MOVED`."""

    def find_spec(self, path: str, *_: object) -> ModuleSpec | None:
        """Claim a path that has moved."""
        new = moved_to(path)
        return ModuleSpec(path, self) if new and find_spec(new) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Let Python make a placeholder."""

    def exec_module(self, module: ModuleType) -> None:
        """Put today's module in the placeholder's stead, so that no class exists twice."""
        sys.modules[module.__name__] = import_module(str(moved_to(module.__name__)))

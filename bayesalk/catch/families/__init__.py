"""The distributions of a catch, one to a file. A file that is added here is found by itself."""

from importlib import import_module
from pkgutil import iter_modules

from bayesalk.catch.families.base import FAMILIES, CatchFamily

for _module in iter_modules(__path__):
    import_module(f"{__name__}.{_module.name}")

__all__ = ["FAMILIES", "CatchFamily"]

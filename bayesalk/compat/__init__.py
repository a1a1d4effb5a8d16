"""What only keeps a released name or file format alive. Today's code uses none of these names.

A class's old members stand here in a module named after its package, and `keeps` gives them to the
class. Old import paths are in `paths`, and old file formats in `formats`.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)


@dataclass(frozen=True)
class Renamed:
    """A released method or attribute that only has another name now, which may be dotted."""

    today: str

    def member_of(self, cls: type) -> Any:
        """Return a method with the arguments of today's, or else a property."""
        get, doc = attrgetter(self.today), f"The earlier name of `{self.today}`."
        target = inspect.getattr_static(cls, self.today, None)
        if isinstance(target, classmethod | staticmethod):
            return target
        if not inspect.isfunction(target):
            return property(get, doc=doc)

        @functools.wraps(target, updated=())
        def method(holder: Any, /, *args: Any, **kwargs: Any) -> Any:
            return get(holder)(*args, **kwargs)

        method.__doc__ = doc
        return method


def keeps(released: type) -> Callable[[Class], Class]:
    """Decorate a class with the public members of `released`, of which some may be `Renamed`.

    The class may be a dataclass, a named tuple or a pydantic model. Type checkers do not see the
    old names, so new code cannot come to rest on them.
    """

    def decorate(cls: Class) -> Class:
        for name, member in vars(released).items():
            if not name.startswith("_"):
                setattr(cls, name, member.member_of(cls) if isinstance(member, Renamed) else member)
        return cls

    return decorate


def also_takes(**renamed: str) -> Callable[[Class], Class]:
    """Let a constructor take released keywords, each in place of today's that is named with it."""

    def decorate(cls: Any) -> Any:
        today, signature = cls.__init__, inspect.signature(cls.__init__)

        @functools.wraps(today)
        def init(self: Any, /, *args: Any, **kwargs: Any) -> None:
            old = {renamed[name]: kwargs.pop(name) for name in renamed if name in kwargs}
            today(self, *args, **kwargs | old)

        added = [
            inspect.Parameter(k, inspect.Parameter.KEYWORD_ONLY, default=None) for k in renamed
        ]
        every = [*signature.parameters.values(), *added]
        vars(init)["__signature__"], cls.__init__ = signature.replace(parameters=every), init
        return cls

    return decorate

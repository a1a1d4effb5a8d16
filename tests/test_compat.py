"""Released members and import paths stay alive beside today's."""

import inspect
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

import pydantic
import pytest

from bayesalk.compat import Renamed, keeps
from bayesalk.compat.paths import MOVED


class Released:
    times = Renamed("scaled")
    amount = Renamed("size")

    def doubled(self):
        return self.scaled(2)


def scaled(self, by=3):
    return by * self.size


@keeps(Released)
@dataclass(frozen=True)
class Frozen:
    size: int
    scaled = scaled


@keeps(Released)
class Pair(NamedTuple):
    size: int
    scaled = scaled


@keeps(Released)
class Settings(pydantic.BaseModel):
    size: int
    scaled = scaled


@pytest.mark.parametrize("cls", [Frozen, Pair, Settings])
def test_old_members_answer_as_the_new_ones_do(cls):
    holder = cls(size=5)
    assert (holder.amount, holder.times(), holder.times(by=4), holder.doubled()) == (5, 15, 20, 10)
    assert str(inspect.signature(holder.times)) == "(by=3)"
    assert {"amount", "times", "doubled"} <= set(dir(holder))


def test_an_old_method_follows_a_subclass():
    class Other(Frozen):
        def scaled(self, by=3):
            return -by

    assert Other(5).times() == -3


@pytest.mark.parametrize(
    ("old", "new"), [*MOVED.items(), ("bayesalk.alk.fit", "bayesalk.keys.model.fit")]
)
def test_an_old_path_gives_the_very_module(old, new):
    assert import_module(old) is import_module(new)
    assert import_module(old).__spec__.name == new


def test_a_path_that_never_was_is_not_found():
    with pytest.raises(ModuleNotFoundError, match=r"bayesalk\.alk\.nothing"):
        import_module("bayesalk.alk.nothing")

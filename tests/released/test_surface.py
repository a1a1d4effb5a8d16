"""Every released name, member, argument, command and flag is still there."""

import pytest
from released import surface
from released.record import expected

import bayesalk as ba

PARTS = ["exported", "names", "members", "tuples", "abstract", "commands"]
RELEASE = {part: expected(f"surface-{part}") for part in PARTS}


def test_names_and_their_arguments():
    assert list(surface.broken_names(RELEASE)) == []


def test_members_and_their_arguments():
    assert list(surface.broken_members(RELEASE)) == []


def test_commands_and_flags():
    assert list(surface.broken_commands(RELEASE, surface.commands())) == []


def test_a_lost_name_is_noticed(monkeypatch):
    monkeypatch.delattr("bayesalk.model.terms.BasisTerm")
    monkeypatch.setattr(ba, "__all__", [name for name in ba.__all__ if name != "compare"])
    assert set(surface.broken_names(RELEASE)) == {
        "model.terms.BasisTerm is gone",
        "compare has left bayesalk.__all__",
    }


def test_a_lost_member_or_argument_of_a_method_is_noticed(monkeypatch):
    checks = type(surface.objects()["ALKFit.check()"])
    monkeypatch.delattr(next(cls for cls in checks.__mro__ if "failed" in vars(cls)), "failed")
    monkeypatch.setattr(ba.ALKFit, "predict", lambda self, frame: None)
    monkeypatch.setattr(ba.ALKFit, "fish", lambda self: None)
    assert {
        "ALKFit.check().failed is gone",
        "ALKFit.predict: as_read is gone",
        "ALKFit.fish has changed between a method and an attribute",
    } <= set(surface.broken_members(RELEASE))


@pytest.mark.parametrize(
    ("now", "found"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, []),
        (lambda a=0, b=None, d=3: 0, []),
        (lambda a, b=1: 0, ["f: d is gone"]),
        (lambda a, b=1, **options: 0, ["f: d is gone"]),
        (lambda a, c=2, b=1, *, d=3: 0, ["f: b has moved"]),
        (lambda a, *, b=1, d=3: 0, ["f: b has moved"]),
        (lambda a, /, b=1, *, d=3: 0, ["f: a can no longer be given by name"]),
        (lambda a, b=2, *, d=3: 0, ["f: b has lost its default 1"]),
        (lambda a, b, *, d=3: 0, ["f: b has lost its default 1"]),
        (lambda a, b=1, *, d=3, e: 0, ["f: e is new and required"]),
    ],
)
def test_which_changes_of_arguments_are_breaks(now, found):
    then = surface.parameters(lambda a, b=1, *, d=3: 0)
    assert list(surface.broken_calls("f", then, surface.parameters(now))) == found


def test_a_lost_command_flag_or_default_is_noticed():
    today = surface.commands()
    del today["rank"]
    today["index"] = [each for each in today["index"] if "--by-area" not in each["flags"]]
    next(each for each in today["fit"] if "--seed" in each["flags"])["default"] = 1
    next(each for each in today["check"] if "--year" in each["flags"])["required"] = True
    assert set(surface.broken_commands(RELEASE, today)) == {
        "bayesalk rank is gone",
        "bayesalk index: --by-area is gone",
        "bayesalk fit: --seed has lost its default 0",
        "bayesalk check: --year is now required",
    }

"""Files in each format since the release open whole, with the numbers that they had."""

import json
from importlib import import_module

import pytest
from formats.readers import EXPECTED, FILES, STORED
from released.record import differences, plain

from bayesalk._utils.storage import STORABLE
from bayesalk.lgm import storage
from bayesalk.series import record


@pytest.mark.parametrize("name", FILES)
def test_a_stored_file_holds_what_it_held(name):
    path = STORED / name
    then = json.loads((EXPECTED / f"{path.stem}.json").read_text())
    assert differences(then, plain(FILES[name](path))) == []


def test_the_formats_that_are_written_now_have_stored_files():
    fits = (f"{kind}-{storage.FORMAT}.nc" for kind in ("key", "stock", "catch"))
    assert {*fits, f"series-{record.FORMAT}"} <= set(FILES)


def test_every_storable_class_is_in_a_stored_file():
    """So a renamed argument fails a test. The priors' arguments are public, and pinned as such."""
    import_module("bayesalk.loading")
    content = b"".join(path.read_bytes() for path in STORED.rglob("*.*"))
    names = [name for name in STORABLE if not name.endswith(" prior")]
    assert [name for name in names if f'{{"{name}": {{'.encode() not in content] == []

import pytest
from support import allow_warnings, expect_warnings

from bayesalk.errors import warn


@expect_warnings("one haul", allow=["never given"])
def test_an_expected_warning_passes(tmp_path):
    warn("cod 2015 Q1: area 2 has one haul.")
    assert tmp_path.is_dir()


def test_any_other_warning_fails():
    with pytest.raises(AssertionError, match="Unexpected"), allow_warnings("one haul"):
        warn("Nothing was caught.")


def test_a_missing_warning_fails():
    with pytest.raises(AssertionError, match="No warning matched"), expect_warnings("one haul"):
        pass

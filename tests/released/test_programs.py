"""Programs written against the release give what they gave."""

import pytest
from released.programs import PROGRAMS
from released.record import differences, expected, plain

# Results of the release that were wrong and have been corrected, by program.
CORRECTED = {
    # The release took the whole catch on 1 January, which left out natural deaths.
    "assess_a_stock": ["ssb"],
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_what_it_gave(name, tmp_path):
    then = {key: each for key, each in expected(name).items() if key not in CORRECTED.get(name, ())}
    assert differences(then, plain(PROGRAMS[name](tmp_path))) == []

"""The results of this release were dataclasses, whose public fields `replace` can set."""

from dataclasses import replace

import pytest
from released.second import given

pytestmark = pytest.mark.filterwarnings("ignore::bayesalk.errors.BayesalkWarning")


def test_the_fields_of_an_index_can_be_replaced():
    parts, notes = given.index_parts(), ("Checked.",)
    first, last = parts.parts[0], parts.parts[-1]
    assert replace(first, part=last.part).part == last.part != first.part
    fewer = replace(parts, parts=parts.parts[:1], notes=notes)
    assert fewer.notes == notes
    assert fewer.summary()["index"].tolist() == first.summary()["index"].tolist()
    index = given.stored("catch-surveys").index()
    other = replace(index, method="Mine", notes=notes, failed_checks={})
    assert (other.method, other.notes, other.failed_checks) == ("Mine", notes, {})

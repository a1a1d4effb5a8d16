"""The marginal likelihood of real data, held to what sdmTMB computed."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "name", ["cod-depth-10", "cod-poisson-link", "cod-gengamma", "dogfish-random-walk"]
)
def test_the_objective_at_sdmtmbs_estimates_is_its_own(shared, name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    official = import_module("official")
    assert official.objective(shared, name) == pytest.approx(official.SDMTMB[name][2], abs=0.05)

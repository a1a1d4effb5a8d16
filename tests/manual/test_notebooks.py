from pathlib import Path

import nbformat
import pytest
from execute import executed, local_paths, outputs

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
pytestmark = [pytest.mark.manual, pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def test_a_notebook_runs_without_real_data_and_says_so(path, monkeypatch):
    monkeypatch.delenv("BAYESALK_SHARED", raising=False)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("BAYESALK_QUICK", "1")
    notebook = executed(path)
    assert any("SIMULATED" in output.get("text", "") for output in outputs(notebook))
    assert figures(notebook) == figures(nbformat.read(path, as_version=4)) > 0


def test_a_notebook_is_kept_with_real_results_and_no_local_path(path):
    notebook = nbformat.read(path, as_version=4)
    assert any("Real data" in output.get("text", "") for output in outputs(notebook))
    assert not local_paths(notebook)
    assert path.stat().st_size < 500_000

"""The catch models of several species in one command."""

from dataclasses import replace

import pytest
from support import SMALL_DESIGN
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.catch.batch import CatchJob
from bayesalk.cli import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "plain.toml").write_text('family = "tweedie"')
    surveys = {
        name: [
            replace(
                ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y + n).survey, species=name
            )
            for y in (2001, 2002)
        ]
        for n, name in enumerate(["cod", "haddock"])
    }
    monkeypatch.setattr(
        "bayesalk.cli.options.Surveys.read_each",
        lambda data: [(s.title, s) for name in data.species.split(",") for s in surveys[name]],
    )
    words = "index x.csv --key area --ages 1:3 --estimator model --catch-model plain.toml --csv -"
    return lambda more: CliRunner().invoke(
        app, f"{words} --workers 1 --replicates 40 {more}".split()
    )


def test_a_batch_outlives_a_failed_species_and_resumes(run, tmp_path, monkeypatch):
    fits, fitted, failing = CatchJob.fits, [], {"haddock"}

    def watched(job, surveys, cluster):
        fitted.append(surveys[0].species)
        if fitted[-1] in failing:
            raise MemoryError
        return fits(job, surveys, cluster)

    monkeypatch.setattr(CatchJob, "fits", watched)
    first = run("--species cod,haddock --keep kept")
    assert (first.exit_code, "haddock: MemoryError" in first.stderr) == (1, True), first.stderr
    assert first.stdout == run("--species cod").stdout
    failing.clear()
    fitted.clear()
    resumed = run("--species cod,haddock --keep kept")
    assert (resumed.exit_code, fitted) == (0, ["haddock"])
    assert resumed.stdout == run("--species cod,haddock").stdout
    assert isinstance(ba.load_fit(min((tmp_path / "kept").iterdir())), ba.CatchFit)
    assert run("--species cod --keep kept --seed 1").stdout != first.stdout

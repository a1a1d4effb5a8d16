"""Whatever is made from a failed fit or from doubtful data says so."""

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import expect_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

FAILURE, READING = "Few or no fish were read at age", "The hauls mix two gears."
ALSO = ["No fish was read at age", "two or three hauls", "Length separates", "too far from normal"]


@pytest.fixture(scope="module")
@expect_warnings(FAILURE, allow=ALSO)
def failed(survey):
    """No fish is as old as the last age of this fit."""
    return ba.ALKModel(survey, "length", (1, int(survey.fish["age"].max()) + 1)).fit(draws=25)


@pytest.fixture(scope="module")
def doubtful(survey):
    return replace(survey, warnings=(READING,))


def assert_says_both(text):
    assert text.index("FAILED CHECK") < text.index(FAILURE) < 600
    assert READING in text


def is_marked(plot, *arguments):
    ax = plot(*arguments, ax=Figure().subplots())
    return any("In doubt" in text.get_text() for text in ax.texts)


@expect_warnings(FAILURE, allow=ALSO)
def test_an_index_and_its_report(doubtful, failed, tmp_path):
    result = ba.write_report(doubtful, failed, tmp_path / "report.html", replicates=40)
    assert result.failed_checks == tuple(each.message for each in failed.check().failed)
    assert_says_both(repr(result))
    assert_says_both((tmp_path / "report.html").read_text().partition("<body>")[2])
    assert is_marked(ba.plots.index_at_age, result)
    assert not is_marked(ba.plots.index_at_age, ba.abundance_index(doubtful, "area"))


@expect_warnings(FAILURE, allow=ALSO)
def test_a_series_also_when_it_was_kept_in_either_format(doubtful, failed, tmp_path):
    series = ba.index_series(doubtful, failed, replicates=40, keep=tmp_path)
    assert_says_both(repr(ba.load_series(tmp_path)))
    [path] = tmp_path.iterdir()
    [kept] = series.records
    names = ["request", "title", "effort_unit", "method", "notes", "area_notes"]
    content = {name: getattr(kept, name) for name in names}
    content |= {"table": kept.summary().to_dict("list"), "covariance": kept.covariance.tolist()}
    checksum = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
    whole = {"bayesalk_format": 1, "sha256": checksum, "record": content}
    path.write_text(json.dumps(whole))
    assert ba.load_series(tmp_path).failed_checks == series.failed_checks != {}


@expect_warnings(FAILURE, allow=ALSO)
def test_an_effort_study_and_its_recommendation(doubtful, failed):
    study = ba.effort_study(doubtful, failed, schemes=[], replicates=40, workers=1)
    assert_says_both(repr(study))
    advice = study.recommend(1, 1, budget=1e9)
    assert FAILURE in repr(advice)
    assert is_marked(ba.plots.frontier, advice)


class AsIfByNuts:
    """Stands in for a NUTS fit, which would take a minute to make."""

    __class__ = ba.ALKFit

    def __init__(self, fit):
        self.fit, self.run = fit, fit.run.replace(method="nuts")

    def __getattr__(self, name):
        return getattr(self.fit, name)


@expect_warnings(f"nuts fit: {FAILURE}", f"laplace fit: {FAILURE}", allow=ALSO)
def test_a_comparison(doubtful, failed):
    comparison = ba.compare(doubtful, failed, AsIfByNuts(failed))
    assert_says_both(repr(comparison))
    assert "NUTS is the reference" in repr(comparison)
    assert is_marked(ba.plots.laplace_against_nuts, comparison)


def test_the_command_line_with_a_saved_fit(exchange_file, failed, tmp_path):
    failed.save(tmp_path / "fit.nc")
    command = ["index", str(exchange_file), "--fit", str(tmp_path / "fit.nc"), "--replicates", "0"]
    assert f"FAILED CHECK: {FAILURE}" in CliRunner().invoke(app, command).stdout
    assert FAILURE in CliRunner().invoke(app, [*command, "--csv", "-"]).stderr


@dataclass
class Altered:
    """A key of the user's own, which lays another over the survey and changes attributes of it."""

    key: object
    changes: dict

    def apply(self, survey, ages=None):
        applied = self.key.apply(survey, ages)
        vars(applied).update(self.changes)
        return applied


@pytest.mark.parametrize("replicates", [0, 40])
def test_a_result_that_is_not_finite_is_refused(survey, fit, replicates):
    draws = fit.apply(survey).draws.copy()
    draws[-3:] = np.nan
    with pytest.raises(ba.InputError, match="not finite numbers"):
        ba.abundance_index(survey, Altered(fit, {"draws": draws}), replicates=replicates)
    cpue = survey.cpue.copy()
    cpue[2, 20] = np.nan
    with pytest.raises(ba.InputError, match=f"haul {survey.hauls.index[2]} is not a finite"):
        ba.abundance_index(replace(survey, cpue=cpue), "area", replicates=replicates)


def test_the_name_of_a_key_changes_no_number_and_no_note(survey, fit):
    for key, name in [(fit, "haul"), (ba.HaulKey(), "model")]:
        own, renamed = (
            ba.abundance_index(survey, each, replicates=40)
            for each in (key, Altered(key, {"name": name}))
        )
        assert own.summary().equals(renamed.summary())
        assert own.notes == renamed.notes

"""Names of 5361e6d that 2250f75 had lost."""

import shutil
from dataclasses import replace

import pytest
from released.programs import stock_fit
from released.record import INPUTS

import bayesalk as ba


@pytest.mark.filterwarnings("ignore::bayesalk.errors.BayesalkWarning")
def test_a_stock_s_fit_takes_a_run():
    fit = stock_fit()
    other = replace(fit, run=fit.run.replace(seed=7))
    assert (fit.run.seed, other.run.seed) == (0, 7)
    assert other.summary().equals(fit.summary())


def test_a_warning_from_reading_has_its_subject(tmp_path):
    assert ba.BayesalkWarning("weak").subject is None
    folder = shutil.copytree(INPUTS / "tables", tmp_path / "tables")
    with (folder / "lengths.csv").open("a") as file:
        file.write("999,150,1\n")
    with pytest.warns(ba.BayesalkWarning) as caught:
        survey = ba.read_survey(folder)
    [subject] = [each.message.subject for each in caught if "no such haul" in str(each.message)]
    assert subject in survey.log
    assert (subject.number, subject.record) == (1, "row")

"""A folder that release 0.1 kept, and digests that last."""

import shutil
from pathlib import Path

import pytest
from support import FEW_HAULS, allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk.series.digests import short_digest, unused_settings

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(RELEASED / "stored" / "series", tmp_path / "kept"))


def read(year):
    [path] = (RELEASED / "inputs").glob(f"**/*{year}.zip")
    return ba.read_survey(path, "cod", year, 1, design=RELEASED / "inputs" / "design.toml")


@allow_warnings(FEW_HAULS)
def test_it_resumes_and_the_old_files_stay(folder):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    series = ba.index_series([*map(read, range(2009, 2014))], "area", replicates=200, keep=folder)
    assert not series.mismatches
    assert {name: (folder / f"{name}.old").read_bytes() for name in before} == before
    assert "It was made anew" in series.notes["cod 2009 Q1"][-1]
    assert [record.format > 1 for record in ba.load_series(folder).records] == [True] * 5


@allow_warnings(FEW_HAULS)
def test_a_new_year_beside_old_ones_has_the_same_design(folder):
    ba.index_series(read(2010), "area", replicates=200, interval="log-t", keep=folder)
    assert not ba.load_series(folder).mismatches


def test_a_change_is_reported_and_other_choices_are_refused(folder):
    survey = read(2009)
    with pytest.raises(ba.InputError, match="made with another key"):
        ba.index_series(survey, "haul", keep=folder)
    with expect_warnings("They differ by up to", allow=FEW_HAULS):
        ba.index_series(survey.with_fish(survey.fish[::2]), "area", replicates=40, keep=folder)


def test_a_setting_that_is_added_with_a_default_leaves_the_digest():
    class Later(ba.Design):
        added: int = 1

    def digest(design):
        return short_digest(design.model_dump(exclude=unused_settings(design)))

    design = ba.load_design("ns-ibts").replace(standard_species=None)
    # The digest that release 0.1 gave this design.
    assert digest(design) == digest(Later(**dict(design))) == "b7f578b66189"
    assert digest(Later(**dict(design), added=2)) != digest(design)


@pytest.mark.parametrize(
    ("name", "released"),
    [("spatial", "f814bc444a35"), ("covariates", "8ef7b2e75ee3"), ("ageing-error", "5f8cb6e9e9b3")],
)
def test_a_named_key_has_the_digest_that_it_had(name, released):
    spec = ba.load_spec(name)
    text = repr((spec.model_dump_json(exclude=unused_settings(spec)), None))
    assert short_digest((text, ())) == released

"""All that commit 2250f75 offers is still there, and gives what it gave."""

import json

import pytest
from released import surface
from released.record import differences, plain
from released.second.files import FILES
from released.second.given import EXPECTED
from released.second.offered import OBJECTS
from released.second.programs import PROGRAMS, table_results

import bayesalk as ba

# Small fits of small surveys give warnings, and which ones is not pinned.
pytestmark = pytest.mark.filterwarnings("ignore::bayesalk.errors.BayesalkWarning")

# Results of the release that were wrong and have been corrected, by program, each with its reason.
CORRECTED = {
    # The default basis was too coarse for a yearly field, and flattened the regions' trends.
    "model_a_table_of_hauls": ["delta-gamma"],
}


def expected(name):
    return json.loads((EXPECTED / f"{name}.json").read_text())


PARTS = ["exported", "names", "members", "tuples", "abstract", "commands"]
RELEASE = {part: expected(f"surface-{part}") for part in PARTS}


def broken_members(labels):
    own = {part: {k: v for k, v in RELEASE[part].items() if k in labels} for part in PARTS[2:4]}
    return list(surface.broken_members(RELEASE | own))


def test_names_and_their_arguments():
    assert list(surface.broken_names(RELEASE)) == []


def test_commands_and_flags():
    assert list(surface.broken_commands(RELEASE, surface.commands())) == []


@pytest.mark.parametrize("label", OBJECTS)
def test_members(label, monkeypatch):
    holder = OBJECTS[label]()
    monkeypatch.setattr(surface, "objects", lambda: {label: holder})
    assert broken_members([label]) == []


@pytest.mark.slow
def test_what_the_first_release_s_objects_have_gained():
    assert broken_members(RELEASE["members"].keys() - OBJECTS.keys()) == []


@pytest.mark.parametrize("name", FILES)
def test_a_stored_file_holds_what_it_held(name):
    assert differences(expected(name), plain(FILES[name](name))) == []


@pytest.mark.parametrize("name", PROGRAMS)
def test_a_program_gives_what_it_gave(name, tmp_path):
    then = {key: each for key, each in expected(name).items() if key not in CORRECTED.get(name, ())}
    assert differences(then, plain(PROGRAMS[name](tmp_path))) == []


def test_the_default_catch_model_keeps_its_names_and_without_a_mesh_its_numbers():
    then, spec = expected("model_a_table_of_hauls")["delta-gamma"], ba.load_catch_spec()
    assert differences(then, plain(table_results(spec.replace(mesh=None)))) == []
    names = {key: then[key] for key in ("hyperparameters", "variables")}
    assert differences(names, plain(table_results(spec))) == []

"""Every vintage of DATRAS gives the same survey, and no damage gives a traceback."""

import contextlib
import io
import zipfile
from functools import cache

import numpy as np
import pytest
from forms import (
    SIGNS_OF_DAMAGE,
    VINTAGES,
    as_xml,
    assert_same_measurements,
    records_of,
    saved,
    typed,
    zipped,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    SMALL_DESIGN,
    allow_warnings,
    assert_same_survey,
    ca,
    exchange_text,
    hh,
    hl,
    read_text,
    survey_of,
)

import bayesalk as ba

TEXT = exchange_text(hh(1, "44E9"), hh(2), hl(1, 30, 2.5), hl(2, 31, 4), ca(1), ca(2, 31, 3, 2))
FEW_RECTANGLES = SMALL_DESIGN.replace(index_area=["41E9", "42E9", "44E8", "41F2"])


@cache
def simulated(seed):
    return ba.simulate_survey(ba.Scenario(sexed_share=0.5), design=FEW_RECTANGLES, seed=seed)


@pytest.mark.parametrize("vintage", VINTAGES)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_a_simulated_survey_reads_back_in_any_row_order(tmp_path_factory, vintage, seed):
    folder, simulation = tmp_path_factory.mktemp("form"), simulated(seed)
    simulation.write_exchange(folder / "clean.csv")
    records = records_of((folder / "clean.csv").read_text())
    shuffled = {name: table.sample(frac=1, random_state=seed) for name, table in records.items()}
    files = saved(VINTAGES[vintage](shuffled), folder)
    survey = ba.read_survey(files, design=FEW_RECTANGLES)
    assert_same_survey(survey, simulation.survey)
    assert_same_measurements(survey, simulation.survey)
    both = ba.read_survey([*files, folder / "clean.csv"], design=FEW_RECTANGLES)
    assert_same_survey(both, simulation.survey)


@pytest.mark.parametrize("vintage", [name for name in VINTAGES if name != "DataFrames"])
def test_damage_anywhere_gives_a_sound_survey_or_an_input_error(tmp_path, vintage):
    sources, rng = VINTAGES[vintage](records_of(TEXT)), np.random.default_rng(0)
    for _ in range(20):
        which = rng.integers(len(sources))
        at = rng.integers(len(sources[which]))
        rest = rng.bytes(rng.integers(3)) + sources[which][at + 2 :] if rng.random() < 0.7 else b""
        damaged = [*sources[:which], sources[which][:at] + rest, *sources[which + 1 :]]
        with contextlib.suppress(ba.InputError), allow_warnings(*SIGNS_OF_DAMAGE):
            assert (ba.read_survey(saved(damaged, tmp_path)).cpue >= 0).all()


def test_a_file_cut_inside_its_last_number_is_warned_of():
    with pytest.warns(ba.BayesalkWarning, match="may be cut short"):
        read_text(exchange_text(hh(1), hl(1), ca(1, count=12))[:-2])


def test_catch_rows_that_are_lost_are_noticed_by_their_aged_fish():
    with pytest.warns(ba.BayesalkWarning, match="line 3: For 1 haul, fish were aged but no catch"):
        survey_of(hh(1), hh(2), hl(1), ca(1), ca(2))


def test_codes_that_pandas_took_for_numbers_in_one_table_only():
    ship = {"Ship": "74E9", "StNo": "007"}
    text = exchange_text(hh(1, "44E9", **ship), hh(2, StNo="A1"), hl(1, **ship), ca(1, **ship))
    frames = [typed(table) for table in records_of(text).values()]
    assert frames[1]["Ship"][0] == 7.4e10
    assert_same_survey(ba.read_survey(frames), read_text(text))


def test_a_header_and_rows_of_other_widths():
    first, rest = TEXT.split("\n", 1)
    with pytest.warns(ba.BayesalkWarning, match="header has 19 names, but its rows have 17"):
        assert_same_survey(read_text(f"{first},More,Still\n{rest}"), read_text(TEXT))
    assert_same_survey(read_text(TEXT.replace(",R\n", ",R,\n")), read_text(TEXT))
    with pytest.raises(ba.InputError, match="line 2 has 18 values, where 17"):
        read_text(TEXT.replace(",R\n", ",R,1\n"))


def test_an_empty_xml_reply_is_a_table_with_no_rows(tmp_path):
    records = records_of(TEXT)
    records["CA"] = records["CA"][:0]
    assert ba.read_survey(saved(VINTAGES["xml"](records), tmp_path)).fish.empty


def test_xml_with_entities_and_web_pages_are_refused():
    entities = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "x"><!ENTITY c "&b;&b;">]>'
    for text in (
        entities + as_xml("HH", records_of(TEXT)["HH"]).split("\n", 1)[1],
        "<html>Error</html>",
    ):
        with pytest.raises(ba.InputError, match="no reply of the DATRAS service"):
            read_text(text)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (zipped(TEXT + " " * 2_000_000), {"megabytes": 1}),
        (zipped(TEXT + (" " * 999 + "\n") * 11_000), {"compression": 200}),
        (TEXT, {"rows": 5}),
        (exchange_text(hh(1), hl(1), ca(1, count=900)), {"rows": 100}),
        (exchange_text(hh(1), hl(1), hl(1, 140), ca(1)), {"length_classes": 100}),
    ],
    ids=["megabytes", "compression", "lines", "fish", "length classes"],
)
def test_limits_refuse_and_can_be_raised(content, limit):
    [(name, value)] = limit.items()
    with pytest.raises(ba.InputError, match=f"past the limit.*--limit {name}=N"):
        read_text(content, limits=ba.Limits(**limit))
    assert read_text(content, limits=ba.Limits(**{name: 100 * value})).cpue.any()


def test_the_oldest_age_can_be_raised():
    rows = hh(1), hl(1), ca(1), ca(1, age=120)
    assert survey_of(*rows).left_out["count"].tolist() == [1]
    assert survey_of(*rows, limits=ba.Limits(oldest_age=150)).fish["age"].max() == 120


def test_a_member_of_an_archive_is_never_written_out(tmp_path):
    (tmp_path / "inner").mkdir()
    path = tmp_path / "inner" / "survey.zip"
    path.write_bytes(zipped(TEXT, "../outside.csv"))
    assert_same_survey(ba.read_survey(path), read_text(TEXT))
    assert sorted(file.name for file in tmp_path.rglob("*")) == ["inner", "survey.zip"]


def test_an_archive_that_understates_its_size_is_refused():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("survey.csv", TEXT)
        archive.infolist()[0].file_size = 10
    with pytest.raises(ba.InputError, match="cannot be unpacked"):
        read_text(packed.getvalue())

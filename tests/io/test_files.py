"""Files as people save them, and files that cannot be used."""

import contextlib
import zipfile

import pytest
from forms import SIGNS_OF_DAMAGE
from hypothesis import given
from hypothesis import strategies as st
from support import allow_warnings, assert_same_survey, ca, exchange_text, hh, hl, read_text

import bayesalk as ba

ROWS = [hh(1, "44E9"), hh(2, "41F2"), hl(1, 30, 2.5), hl(2, 31, 4), ca(1), ca(2, 31, 3, 2)]
TEXT = exchange_text(*ROWS)
BLOCKS = ["RecordType" + block for block in TEXT.split("RecordType")[1:]]

FORMS = {
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "windows": ("Tokt på Nordsjøen\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "tabs": TEXT.replace(",", "\t"),
    "lower case": TEXT.lower(),
    "padding": TEXT.replace(",", " , "),
    "quotes": "".join('"' + line.replace(",", '","') + '"\n' for line in TEXT.splitlines()),
    "empty rows": TEXT.replace("\n", "\n\n,,,\n"),
    "other block order": "".join(reversed(BLOCKS)),
    "spreadsheet rectangle": TEXT.replace("44E9", "4.40E+10"),
    "new names": TEXT.replace("RecordType", "RecordHeader").replace("HLNoAtLngt", "NumberAtLength"),
}


@pytest.fixture(scope="module")
def clean():
    return read_text(TEXT)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_survey(clean, form):
    assert_same_survey(read_text(FORMS[form]), clean)


def test_zipped_separate_and_repeated_files(tmp_path):
    parts = [tmp_path / f"{number}.csv" for number in range(3)]
    for path, block in zip(parts, BLOCKS, strict=True):
        path.write_text(block)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("Exchange Data.csv", TEXT)
        archive.writestr("Disclaimer.txt", "Use with care.")
    for files in (parts, tmp_path / "all.zip", [*parts, tmp_path / "all.zip"]):
        assert_same_survey(ba.read_survey(files), read_text(TEXT))
    parts[1].write_text(BLOCKS[1].replace("2.5", "3.5"))
    with pytest.raises(ba.InputError, match="with other values"):
        ba.read_survey([*parts, tmp_path / "all.zip"])


@given(st.permutations(ROWS))
def test_the_order_of_rows_changes_nothing(clean, rows):
    assert_same_survey(read_text(exchange_text(*rows)), clean)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "not a DATRAS Exchange file"),
        (b"\x89PNG\r\n\x1a\n\x00\xff", "not a DATRAS Exchange file"),
        ("", "not a DATRAS Exchange file"),
        (b"PK\x03\x04 and no more", "cut short"),
        (BLOCKS[0] + BLOCKS[1], "no CA records"),
        (TEXT[:-8], "line 9 has 15 values"),
        (TEXT.replace("HaulDur", "Duration"), "line 1: the HH header lacks HaulDur"),
        (TEXT.replace("2.5\n", "two\n"), "line 5: HLNoAtLngt is 'two'"),
        (TEXT.replace("\n", "\n\n", 1).replace("2.5\n", "two\n"), "line 6: HLNoAtLngt"),
        (TEXT.replace("57.75", "5775"), "line 2: the position is not on the globe"),
        (TEXT.replace("NS-IBTS", "BITS", 1), "BITS, NS-IBTS are mixed"),
    ],
)
def test_a_bad_file_gets_a_message_with_the_place(text, message):
    with pytest.raises(ba.InputError, match=message):
        read_text(text)


@given(
    st.lists(st.tuples(st.integers(0, len(TEXT)), st.binary(max_size=3)), min_size=4, max_size=4)
)
def test_damage_gives_a_sound_survey_or_an_input_error(damages):
    for position, junk in damages:
        start = TEXT.encode()[:position]
        for content in (start, start + junk + TEXT.encode()[position + 2 :]):
            with contextlib.suppress(ba.InputError), allow_warnings(*SIGNS_OF_DAMAGE):
                assert (read_text(content).cpue >= 0).all()


def test_choosing_among_surveys(tmp_path):
    periods = [{"Year": 2015}, {"Year": 2015, "Quarter": 2}, {"Year": 2016, "Quarter": 3}]
    path = tmp_path / "several.csv"
    path.write_text(exchange_text(*(row(1, **when) for when in periods for row in (hh, hl, ca))))
    with pytest.warns(ba.BayesalkWarning, match="2015 Q2 not done"):
        assert [s.title for s in ba.read_surveys(path)] == ["cod 2015 Q1", "cod 2016 Q3"]
    assert ba.read_survey(path, quarter=2).title == "cod 2015 Q2"
    with pytest.raises(ba.InputError, match="Choose from: 2015 Q1, 2015 Q2, 2016 Q3"):
        ba.read_survey(path, year=2014)
    with pytest.warns(ba.BayesalkWarning), pytest.raises(ba.InputError, match="2 surveys match"):
        ba.read_survey(path)
    with pytest.raises(ba.InputError, match="Did you mean 'haddock'"):
        ba.read_survey(path, "hadock")
    with pytest.raises(ba.InputError, match="species with aged fish are: cod"):
        ba.read_survey(path, "haddock")


def test_two_vintages_of_one_survey_are_refused(tmp_path):
    (tmp_path / "old.csv").write_text(TEXT)
    (tmp_path / "new.csv").write_text(TEXT.replace("NOR", "NO"))
    with pytest.raises(ba.InputError, match="would count twice"):
        ba.read_survey([tmp_path / "old.csv", tmp_path / "new.csv"])


def test_a_file_read_in_pieces_is_the_same_down_to_its_line_numbers(
    exchange_file, survey, monkeypatch
):
    monkeypatch.setattr("bayesalk.io.datras.blocks.PIECE_BYTES", 5000)
    assert_same_survey(ba.read_survey(exchange_file, design=survey.design), survey)
    lines = exchange_file.read_text().splitlines()
    lines[-2] = lines[-2].replace(",2000,", ",20,")
    with pytest.raises(ba.InputError, match=f"line {len(lines) - 1}: has no Year"):
        read_text("\n".join([*lines, ""]))

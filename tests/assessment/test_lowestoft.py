from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk.io.lowestoft import read_table, write_table

CASES = Path(__file__).parents[1] / "data" / "lowestoft-cases"
SURVEY = """Two fleets
102
First fleet
2001 2002
1 1 0 0.25
1 2
10 50 -1
2 8 6
# A comment
Second
2002\t2002\t
1\t1\t0.5\t0.75
0\t1
1\t3.5\t0\t
"""
MATURE = np.linspace(0, 1, 6)


def lowestoft(rows, code=1):
    lines = (" ".join(map(repr, row)) for row in np.atleast_2d(rows).tolist())
    return "\n".join(["A title", "1 2", "2000 2014", "1 6", str(code), *lines, ""])


@pytest.mark.parametrize(
    ("code", "rows", "expected"),
    [
        (1, "1 2\n3 -4", [[1, 2], [3, np.nan]]),
        (1, "1\t2\t \n\n# late\n3.0E0 4 # revised", [[1, 2], [3, 4]]),
        (1, "1,5 2\n3 4,25", [[1.5, 2], [3, 4.25]]),
        (1, "1,2\n3,4", [[1, 2], [3, 4]]),
        (2, "1 2", [[1, 2], [1, 2]]),
        (2, "1 2\n1 2\n1.0 2", [[1, 2], [1, 2]]),
        (3, "7\n7", [[7, 7], [7, 7]]),
        (3, "7", [[7, 7], [7, 7]]),
        (5, "1\n2", [[1, 1], [2, 2]]),
    ],
)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_each_layout(tmp_path, code, rows, expected, encoding, newline):
    text = f"Torsk på sørkysten\n1 2\n2001 2002\n3 4\n{code}\n{rows}\n"
    (tmp_path / "cn.dat").write_text(text, encoding, newline=newline)
    table = read_table(tmp_path / "cn.dat").values
    np.testing.assert_array_equal(table.loc[[2001, 2002], [3, 4]], expected)


def test_fleets_are_divided_by_their_effort(tmp_path):
    (tmp_path / "survey.dat").write_text(SURVEY)
    first, second = ba.read_fleets(tmp_path / "survey.dat")
    np.testing.assert_array_equal(first.index, [[5, np.nan], [4, 3]])
    assert (first.name, second.name, second.timing) == ("First fleet", "Second", (0.5, 0.75))
    assert second.index.loc[2002].to_dict() == {0: 3.5, 1: 0}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("mo", lowestoft(MATURE[:5], 2), r"mo\.dat, line 6: a short row"),
        ("mo", lowestoft(MATURE, 2).replace("2000", "2003"), r"mo\.dat, line 3: years 2003"),
        ("mo", lowestoft(MATURE, 2).replace("1 6", "0 5"), r"mo\.dat, line 4: ages 0 to 5"),
        ("mo", lowestoft(100 * MATURE, 2), r"mo\.dat, line 6: .* is above 1"),
        ("cn", lowestoft(-np.ones((15, 6))), r"cn\.dat, line 6: .* in 2000 is missing"),
        ("mo", lowestoft([MATURE, MATURE / 2], 2), r"mo\.dat, line 7: differs from the first"),
        ("mo", lowestoft(MATURE, 2) + "Another\n1 2", r"mo\.dat, line 8: numbers after"),
        ("cn", lowestoft(np.ones((14, 6))), r"cn\.dat, line 19: the file ends before 2014"),
        ("sw", None, r"sw\.dat: no such file"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_fault_is_refused_with_its_file_and_line(tmp_path, name, text, message):
    ba.simulate_stock().stock.write(tmp_path)
    (tmp_path / f"{name}.dat").unlink()
    if text:
        (tmp_path / f"{name}.dat").write_text(text)
    with pytest.raises(ba.InputError, match=message):
        ba.read_stock(tmp_path)


def test_a_stock_reads_back_unchanged(tmp_path):
    stock = ba.simulate_stock().stock
    stock.write(tmp_path)
    for name in ("cn", "sw", "mo", "nm"):
        pd.testing.assert_frame_equal(
            ba.read_stock(tmp_path).table(name), stock.table(name), check_exact=True
        )


@pytest.mark.parametrize("header", ["# a\nTitle\n1 2", "Title\n# a\n1 2", "# a\n# b\n1 2"])
def test_comments_in_the_header(tmp_path, header):
    (tmp_path / "cn.dat").write_text(f"{header}\n2001 2001\n3 4\n1\n5 6\n")
    assert read_table(tmp_path / "cn.dat").values.loc[2001].tolist() == [5, 6]


def test_commas_that_may_mark_thousands_are_refused(tmp_path):
    (tmp_path / "cn.dat").write_text("Title\n1 2\n2001 2001\n3 4\n1\n10,076\t447\n")
    with pytest.raises(ba.InputError, match="line 6: a comma may mark thousands"):
        read_table(tmp_path / "cn.dat")


def test_a_survey_file_that_lacks_a_fleet_is_warned_of(tmp_path):
    (tmp_path / "survey.dat").write_text(SURVEY.partition("#")[0])
    with pytest.warns(ba.BayesalkWarning, match="102 promises more than the 1 fleet"):
        ba.read_fleets(tmp_path / "survey.dat")


def test_rows_beyond_the_stated_years_are_left_out_with_a_warning(tmp_path):
    (tmp_path / "cn.dat").write_text("Title\n1 2\n2001 2001\n3 4\n1\n5 6\n7 8\n")
    with pytest.warns(ba.BayesalkWarning, match="line 7: 1 row beyond the stated years"):
        assert read_table(tmp_path / "cn.dat").values.to_numpy().tolist() == [[5, 6]]
    (tmp_path / "survey.dat").write_text(SURVEY.replace("2001 2002", "2001 2001"))
    with pytest.warns(ba.BayesalkWarning, match="line 8: 1 row beyond the stated years"):
        first, second = ba.read_fleets(tmp_path / "survey.dat")
    assert (list(first.index.index), second.name) == ([2001], "Second")


def test_a_fleet_as_survey_index_writes_it():
    [fleet] = ba.read_fleets(CASES / "fleet-without-title.dat")
    assert (fleet.name, fleet.timing, fleet.plus_group) == ("Q1 index", (0.125, 0.125), False)
    assert list(fleet.index.index) == list(range(2015, 2021))
    assert fleet.index.loc[2015].to_dict() == {1: 100, 2: 50, 3: 20}


@pytest.mark.parametrize("header", ["", "Title\n102\n"])
@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["", ""], ["Fleet 1", "Fleet 2"]),
        (["2024 Q1", "3rd quarter"], ["2024 Q1", "3rd quarter"]),
        (["Sole ; Last age is plus group", "B"], ["Sole ; Last age is plus group", "B"]),
    ],
)
def test_files_of_survey_index_may_be_joined_and_have_any_name(tmp_path, header, names, expected):
    body = (CASES / "fleet-without-title.dat").read_text().partition("\n")[2]
    (tmp_path / "survey.dat").write_text(header + "".join(f"{name} \n{body}" for name in names))
    fleets = ba.read_fleets(tmp_path / "survey.dat")
    assert [fleet.name for fleet in fleets] == expected
    assert [fleet.plus_group for fleet in fleets] == ["plus" in name for name in names]
    assert [fleet.index.loc[2020, 3] for fleet in fleets] == [25, 25]


def test_a_table_is_written_with_na_for_what_is_missing(tmp_path):
    weights = pd.DataFrame({"1": [0.25, 0.5], "2+": [np.nan, 3]}, [2001, 2003])
    write_table(weights, tmp_path / "sw.dat", "sw", "in\nkg")
    assert (tmp_path / "sw.dat").read_text().splitlines() == [
        "weight in the stock, in kg", "1 4", "2001 2003", "1 2", "1", "0.25 NA", "NA NA", "0.5 3.0",
    ]  # fmt: skip
    with pytest.raises(ba.InputError, match="years as rows"):
        write_table(weights.T, tmp_path / "sw.dat", "sw")
    with pytest.raises(ba.InputError, match="negative or infinite"):
        write_table(-weights, tmp_path / "sw.dat", "sw")

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import SMALL_DESIGN, weak_survey

import bayesalk as ba
from bayesalk.io.lowestoft import read_table

DATA = Path(__file__).parents[1] / "data"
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
        ("cn", lowestoft(np.ones((16, 6))), r"cn\.dat, line 21: one row more"),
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


@weak_survey
def test_an_exported_series_reads_back_unchanged(tmp_path):
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (2001, 2003)]
    ba.write_fleets(ba.index_series(surveys, "area", replicates=50), tmp_path / "survey.dat")
    [fleet] = ba.read_fleets(tmp_path / "survey.dat")
    result = ba.abundance_index(surveys[1], "area", replicates=50)
    np.testing.assert_array_equal(fleet.index.loc[2003], result.summary()["index"])
    np.testing.assert_array_equal(fleet.covariance[2], result.covariance(log=True))
    errors = pd.read_csv(tmp_path / "survey-se.csv").query("year == 2003")
    np.testing.assert_allclose(errors["se"], result.summary()["se"])
    # SAM skips two lines, knows a name by its first letter, and takes a negative value as missing.
    lines = (tmp_path / "survey.dat").read_text().splitlines()
    assert lines[1:6] == ["101", "cod Q1", "2001 2003", "1 1 0.0 0.25", "1 6"]
    assert lines[7].split() == ["1"] + ["-1.0"] * 6


def test_an_export_of_format_1_opens_unless_it_was_edited(tmp_path):
    shutil.copytree(DATA / "fleets-format-1", tmp_path, dirs_exist_ok=True)
    path = tmp_path / "survey.dat"
    [fleet] = ba.read_fleets(path)
    assert fleet.plus_group
    assert fleet.index.to_numpy().tolist() == [[4.5, 2.0]]
    assert fleet.covariance.tolist() == [[[0.04, 0.01], [0.01, 0.09]]]
    path.write_text(path.read_text().replace("4.5", "5.4"))
    with pytest.raises(ba.InputError, match="do not match"):
        ba.read_fleets(path)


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

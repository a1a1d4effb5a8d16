"""The one reader of tables gives the same table, however it was saved."""

import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk.io import lowestoft
from bayesalk.io.sheets import read_table, row_name

GRID = pd.DataFrame(
    {
        "lat": [55.25, 56.5, 57.125],
        "lon": [-9.0, 1.5, 2.25],
        "weight": [3040, 980, 1200500],
        "area": ["Sør", "Vest", np.nan],
        "rectangle": ["44E9", "43E8", "41E7"],
    }
)
NEEDED = ["lat", "lon", "weight"]
EUROPEAN = "lat;lon;weight;area;rectangle\n55,25;-9;{};Sør;44E9\n56,5;1,5;980;Vest;43E8\n"
EUROPEAN += "57,125;2,25;{};;41E7\n"
FORMS = {
    "commas": GRID.to_csv(index=False).encode(),
    "tabs and a title": ("Grid, 2015\n\n" + GRID.to_csv(index=False, sep="\t")).encode("utf-16"),
    "other case": GRID.rename(columns={"lat": " LAT", "weight": "Weight "}).to_csv(index=False),
    "Windows-1252": GRID.to_csv(index=False, sep=";", decimal=",").encode("cp1252"),
    "quoted decimal commas": GRID.to_csv(index=False, decimal=","),
    "points between thousands": EUROPEAN.format("3.040", "1.200.500"),
    "spaces between thousands": EUROPEAN.format("3\u202f040", "1\xa0200 500"),
    "commas between thousands": GRID.assign(weight=["3,040", "980", "1,200,500"]).to_csv(),
}


def read(tmp_path, content, *names, **options):
    (path := tmp_path / "grid.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return read_table(path, "grid", names or NEEDED, **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(tmp_path, form):
    table = read(tmp_path, FORMS[form]).reset_index(drop=True)
    pd.testing.assert_frame_equal(table, GRID, check_dtype=False)


def test_the_sheet_with_the_wanted_columns_is_read(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": ["A grid"]}).to_excel(book, sheet_name="Notes")
        GRID.to_excel(book, sheet_name="Cells", index=False, startrow=2)
    table = read_table(tmp_path / "book.xlsx", "grid", NEEDED)
    pd.testing.assert_frame_equal(table.reset_index(drop=True), GRID, check_dtype=False)
    assert row_name(table, 0, "grid").endswith("book.xlsx (Cells), line 4")


def test_a_point_beside_decimal_commas_separates_thousands(tmp_path):
    assert read(tmp_path, "lat;lon;weight\n55,5;1;3.040\n")["weight"].tolist() == [3040]
    with pytest.raises(ba.InputError, match=r"line 2: weight is '3.040'.*decimal comma"):
        read(tmp_path, "lat;lon;weight\n55,5;1.5;3.040\n")
    with pytest.warns(ba.BayesalkWarning, match="3.040 is read as 3.04, though no other number"):
        read(tmp_path, "lat;lon;weight\n55;1;3.040\n")


@pytest.mark.parametrize(
    ("row", "values"),
    [("3.040 1.212,5", [3040, 1212.5]), ("3.040;12,5", [3040, 12.5]), ("3.040, 12", [3.04, 12])],
)
@pytest.mark.parametrize("ages", ["1 2", "1,2 # ages"])
def test_a_stock_table_follows_that_rule(tmp_path, ages, row, values):
    (tmp_path / "cn.dat").write_text(f"Catch\n1 2\n2015 2015\n{ages}\n1\n{row}\n")
    assert lowestoft.read_table(tmp_path / "cn.dat").values.loc[2015].tolist() == values


def test_a_catch_model_finds_its_response_in_any_case():
    rng = np.random.default_rng(0)
    hauls = pd.DataFrame(rng.uniform(55, 57, (40, 3)), columns=["Lat", "LON", "CPUE "])
    model = ba.CatchModel(hauls.assign(Year=[2015, 2016] * 20), response="cpue")
    assert model.hauls.table["cpue"].tolist() == hauls["CPUE "].tolist()


def test_a_word_among_numbers_leaves_the_others_readable(tmp_path):
    table = read(tmp_path, "lat;lon;weight\n55,5;1;3.040,5\n56;1;many\n")
    assert table["weight"].tolist() == ["3040.5", "many"]


def test_a_dataframe_keeps_its_values_and_gets_the_wanted_names():
    given = GRID.rename(columns={"lat": "Lat", "area": "Sub Area"}).assign(**{"<20": 1, ">20": 2})
    table = read_table(given, "grid", ["lat", "<20"], ["sub_area", "year"])
    assert list(table) == ["lat", "lon", "weight", "sub_area", "rectangle", "<20", ">20"]
    assert row_name(table, 1, "grid") == "Row 1 of the grid"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (GRID.assign(LAT=0), "has the column lat twice, as 'lat' and 'LAT'"),
        (GRID.rename(columns={"weight": "wieght"}), "no column 'weight'. Did you mean 'wieght'"),
        (GRID[:0], "is empty"),
        (pd.concat([GRID] * 50), "over 10 rows"),
    ],
)
def test_a_file_and_a_dataframe_are_refused_alike(tmp_path, table, message):
    table.to_csv(tmp_path / "grid.csv", index=False)
    for source in (table, tmp_path / "grid.csv"):
        with pytest.raises(ba.InputError, match=message):
            read_table(source, "grid", NEEDED, most_rows=10)

"""Surveys outside DATRAS, and designs of the user's own."""

import contextlib
import json
import shutil

import numpy as np
import pandas as pd
import pytest
from forms import SIGNS_OF_DAMAGE, as_r, assert_same_measurements, workbook
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    SMALL_DESIGN,
    allow_warnings,
    assert_same_survey,
    ca,
    expect_warnings,
    hh,
    hl,
    index_of,
    survey_of,
)

import bayesalk as ba


def small_tables():
    """Strata of 100 and 300 km2 have 7.5 and 2 fish per mile, so the index is 3.375."""
    hauls = [("Å1", 1, 2.0), ("Å2", 1, 1.0), ("7", 2, 0.5), ("8", 2, 1.0), ("9", None, 1.0)]
    return {
        "hauls": pd.DataFrame(hauls, columns=["haul", "stratum", "effort"]).assign(
            year=2020,
            lat=70.5,
            lon=[-9, -8.5, -8, -7, -6],
            depth=200.5,
            ship="Sjøen",
            time_of_day=6.25,
            distance=1850.5,
            speed=3.1,
            wing_spread=np.nan,
            door_spread=55.5,
            catch_weight=[0.5, 0.75, 0.25, 0, 9],
        ),
        "lengths": pd.DataFrame(
            [("Å1", 10, 10), ("Å2", 15, 10), ("7", 20, 2), ("9", 10, 500)],
            columns=["haul", "length", "count"],
        ).assign(sex=["F", "M", None, None]),
        "ages": pd.DataFrame(
            {"haul": "Å1", "length": range(10, 25), "age": [1] * 7 + [2] * 8}
        ).assign(sex="F", weight=0.055, mature=[False] * 9 + [True] * 6),
        "strata": pd.DataFrame({"stratum": [1, 2], "area_km2": [100, 300]}),
    }


def written(tables, folder, write=lambda table: table.to_csv(index=False).encode(), suffix="csv"):
    for name, table in tables.items():
        (folder / f"{name}.{suffix}").write_bytes(write(table))
    return folder


def test_an_index_worked_by_hand():
    survey = ba.read_survey(small_tables(), tables={"effort_unit": "nautical mile"})
    # Of the 15 cm class, the lengths 15 and 16 are of age 1.
    np.testing.assert_allclose(index_of(survey, "area"), [(2.5 + 5 * 0.4) / 4, 3.375 - 4.5 / 4])
    assert survey.left_out[["count", "first"]].to_numpy().tolist() == [
        [1, "DataFrame hauls, row 5"]
    ]
    assert (survey.quarter, survey.hauls["depth"].mean()) == (None, 200.5)
    assert "fish per nautical mile" in repr(ba.abundance_index(survey, "area", replicates=0))


FORMS = {
    "utf-16 tabs": lambda t: t.to_csv(index=False, sep="\t").encode("utf-16"),
    "windows": lambda t: (
        "Tokt, vår;;\r\n\r\n" + t.to_csv(index=False, sep=";", decimal=",")
    ).encode("cp1252"),
    "shouting and padded": lambda t: (
        t.rename(columns=lambda c: c if c == "depth" else c.upper())
        .to_csv(index=False)
        .replace(",", " , ")
        .replace("\n", "\n\n")
        .encode("utf-8-sig")
    ),
    "R's write.table": as_r,
    "R's write.table with tabs": lambda t: as_r(t, "\t"),
    "R's write.csv, twice": lambda t: b'"",' + as_r(t.reset_index(names="X"), ","),
    "R's name for a byte-order mark": lambda t: ("ï.." + t.to_csv(index=False)).encode(),
    "quotes": lambda t: t.to_csv(index=False, quoting=1).encode(),
    "parquet": lambda t: t.to_parquet(),
    "excel": lambda t: workbook({"Sheet1": t}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_folder_gives_the_same_survey(tmp_path, form):
    suffix = {"parquet": "parquet", "excel": "xlsx"}.get(form, "csv")
    folder = written(small_tables(), tmp_path, FORMS[form], suffix)
    assert_same_survey(ba.read_survey(folder), ba.read_survey(small_tables()))
    assert_same_measurements(ba.read_survey(folder), ba.read_survey(small_tables()))


def test_one_workbook_with_the_users_own_names_and_units(tmp_path):
    tables = {
        name: table.rename(columns={"haul": "Serial no"}) for name, table in small_tables().items()
    }
    tables["hauls"] = (
        tables["hauls"]
        .assign(effort=tables["hauls"]["effort"] * 60)
        .rename(columns={"effort": "tow"})
    )
    for name in ("lengths", "ages"):
        tables[name]["length"] *= 10
    (tmp_path / "survey.xlsx").write_bytes(workbook(tables))
    with pytest.raises(ba.InputError, match=r"\(hauls\): has no column 'haul'"):
        ba.read_survey(tmp_path)
    (tmp_path / "tables.toml").write_text(
        'effort_unit = "minute"\nlength_unit = "mm"\n[columns]\nhaul = "serial_no"\neffort = "tow"'
    )
    assert_same_survey(ba.read_survey(tmp_path), ba.read_survey(small_tables()))


@settings(max_examples=4)
@given(st.integers(0, 1000))
def test_a_simulated_survey_reads_back_in_any_row_order(seed):
    survey = ba.simulate_survey(design=SMALL_DESIGN, seed=seed).survey
    hauls, (haul, length) = survey.hauls.reset_index(), np.nonzero(survey.cpue)
    count = survey.cpue[haul, length] * hauls["effort"][haul].to_numpy()
    tables = {
        "hauls": hauls.assign(year=2000, quarter=1).drop(columns=["stratum", "substratum"]),
        "lengths": hauls[["haul"]].iloc[haul].assign(length=survey.lengths[length], count=count),
        "ages": survey.fish[["haul", "length", "age"]],
    }
    shuffled = {name: table.sample(frac=1, random_state=seed) for name, table in tables.items()}
    assert_same_survey(ba.read_survey(shuffled, "cod", design=SMALL_DESIGN), survey)


def test_classes_that_are_no_whole_number_of_centimetres():
    tables = small_tables()
    tables["hauls"].pop("catch_weight")
    tables["lengths"] = pd.DataFrame({"haul": ["Å1"], "length": 12.5, "count": 10, "width": 2.5})
    survey = ba.read_survey(tables)
    catch = pd.Series(2 * survey.cpue.sum(axis=0), survey.lengths)
    assert catch[catch > 0].to_dict() == pytest.approx({12: 2, 13: 4, 14: 4})


def test_several_years_and_species_with_haul_numbers_that_recur():
    def twice(table, **other):
        return pd.concat([table.assign(year=2020), table.assign(year=2021, **other)])

    tables = small_tables()
    tables["hauls"] = twice(tables["hauls"], effort=lambda table: 2 * table["effort"])
    with pytest.raises(ba.InputError, match="give every table a year"):
        ba.read_survey(tables)
    for name in ("lengths", "ages"):
        tables[name] = pd.concat(
            twice(tables[name]).assign(species=s) for s in ("Gadus morhua", "Cusk")
        )
    assert [index_of(s, "area").sum() for s in ba.read_surveys(tables, "cod")] == pytest.approx(
        [3.375, 3.375 / 2]
    )
    with pytest.raises(ba.InputError, match="name one of the species cod, cusk"):
        ba.read_surveys(tables)


@pytest.mark.parametrize(
    ("table", "change", "message"),
    [
        ("hauls", {"lat": 7050}, "hauls, row 1: lat is '7050'"),
        ("lengths", {"count": [1, 2, "many", 4]}, "lengths, row 3: count is 'many'"),
        ("ages", {"age": 1.5}, "age is '1.5'. Make it a whole number"),
        ("strata", {"stratum": 1}, "row 2: this stratum has two areas"),
        ("hauls", {"effort": 0}, "no usable haul.*effort is missing or zero"),
    ],
)
def test_bad_values_are_refused_by_place(table, change, message):
    tables = small_tables()
    with pytest.raises(ba.InputError, match=message):
        ba.read_survey(tables | {table: tables[table].assign(**change)})


@pytest.mark.parametrize(
    ("table", "name", "value", "message", "use"),
    [
        ("ages", "weight", "heavy", "ages, row 1: weight is 'heavy'", {"quantity": "biomass"}),
        ("ages", "weight", -2, "weight is '-2'. Make it a number of 0", {"quantity": "biomass"}),
        ("ages", "mature", 2, "mature is '2'. Make it a number from 0 to 1", {"quantity": "ssb"}),
        ("ages", "sex", 2, "row 1: the code of sex is not known", {"by_sex": True}),
        ("hauls", "door_spread", "wide", "spread is 'wide'", {"per": "km2", "spread": "door"}),
        ("hauls", "distance", -3, "distance is '-3'", {"per": "km2", "spread": 20}),
        ("hauls", "time_of_day", "night", "time_of_day is 'night'", None),
    ],
)
def test_a_bad_measurement_stays_a_covariate_and_is_refused_where_it_is_needed(
    table, name, value, message, use
):
    tables = small_tables()
    tables[table][name] = value
    with expect_warnings(message):
        survey = ba.read_survey(tables)
    assert index_of(survey, "area").sum() == pytest.approx(3.375)
    assert set(survey.fish[name]) == {value}
    assert ba.check_files(tables).problems["problem"].str.contains(message).sum() == 1
    with pytest.raises(ba.InputError, match=message):
        ba.read_survey(tables, tables={"columns": {name: name}})
    if use:
        with pytest.raises(ba.InputError, match=message):
            index_of(survey, "area", **use, weight=(1e-5, 3) if name == "mature" else None)


def test_a_weighed_catch_that_cannot_be_the_hauls_is_not_used():
    tables = small_tables()
    tables["hauls"]["catch_weight"] = "much"
    tables["lengths"] = tables["lengths"].assign(haul="7", catch_weight=[1, 2, 2, 2])
    tables["ages"]["haul"] = "7"
    with expect_warnings("catch_weight is 'much'", "catch_weight differs within the haul"):
        assert ba.read_survey(tables).hauls["weighed_catch"].isna().all()


def test_a_measurement_also_keeps_the_users_spelling():
    tables = small_tables()
    tables["ages"] = tables["ages"].rename(columns={"sex": "Sex"}).assign(Sex="female", WEIGHT=55)
    with expect_warnings("has the column weight twice.*'weight' is used"):
        fish = ba.read_survey(tables).fish[["sex", "Sex", "weight", "WEIGHT"]]
    assert fish.drop_duplicates().to_numpy().tolist() == [["F", "female", 0.055, 55]]


@pytest.mark.parametrize(
    ("name", "codes"), [("maturity", (0, 1)), ("maturity", (1, 2)), ("mature", ("no", "Yes"))]
)
def test_a_maturity_of_1_is_immature_only_among_stages(name, codes):
    tables = small_tables()
    tables["ages"] = tables["ages"].drop(columns="mature")
    tables["ages"][name] = np.repeat(codes, [1, 14])
    assert ba.read_survey(tables).fish["mature"].tolist() == [0] + [1] * 14


def test_one_ship_in_two_spellings():
    tables = small_tables()
    tables["hauls"]["ship"] = ["Håkon", "Ha\N{COMBINING RING ABOVE}kon", "Dana", "DANA", "Dana"]
    with expect_warnings("For 3 hauls, the ship's name differs"):
        assert ba.read_survey(tables).hauls["ship"].nunique() == 3


def test_misspelt_names_are_warned_of():
    tables = small_tables()
    tables["ages"].loc[2, "haul"] = "A1"
    with expect_warnings("ages, row 3: For 1 row, the table hauls has no"):
        ba.read_survey(tables)
    tables = small_tables()
    with pytest.warns(ba.BayesalkWarning, match="For 2 hauls, the stratum is not in the table"):
        ba.read_survey(tables | {"strata": tables["strata"][:1]})


@allow_warnings(*SIGNS_OF_DAMAGE, "Meanwhile it is not used", "a weight, but no numbers")
def test_damage_anywhere_gives_a_sound_survey_or_an_input_error(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(60):
        path = rng.choice(sorted(written(small_tables(), tmp_path).iterdir()))
        content = path.read_bytes()
        at = rng.integers(len(content))
        path.write_bytes(content[:at] + (rng.bytes(1) + content[at + 1 :]) * (rng.random() < 0.7))
        with contextlib.suppress(ba.InputError):
            assert (ba.read_survey(tmp_path).cpue >= 0).all()


def polygons(path, **boxes):
    def feature(name, west, south, east, north):
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"Name": name}, "geometry": geometry}

    features = [feature(name, *box) for name, box in boxes.items()]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


def test_strata_from_polygons_with_gears_and_validity_codes(tmp_path):
    polygons(tmp_path / "strata.geojson", west=(0, 56, 2, 57), east=(2, 56, 8, 57))
    (tmp_path / "own.toml").write_text(
        'polygons = "strata.geojson"\ngears = ["gov"]\nhaul_validity = ["V", "A", "N"]'
    )
    rows = [hh(1, "41F0"), hh(2, "41F3", HaulVal="A"), hh(3, "41F5", HaulVal="N", HaulDur=0)]
    rows += [hh(4, "41F3", Gear="ABD"), hh(5, "45F0"), hl(1, count=8), hl(2, count=4), ca(1), ca(2)]
    survey = survey_of(*rows, design=tmp_path / "own.toml")
    with expect_warnings("No fish was found at age 3"):
        assert index_of(survey, "area").sum() == pytest.approx(8 / 4 + 2 * 3 / 4)
    on_a_sphere = 6371**2 * np.radians(2) * (np.sin(np.radians(57)) - np.sin(np.radians(56)))
    assert survey.design.km2["west"] == pytest.approx(on_a_sphere, rel=0.01)
    with expect_warnings("For 1 haul, the gear is GOV, not ABD.*mixed", "HaulVal is N.*too high"):
        assert len(survey_of(*rows, design=tmp_path / "strata.geojson").hauls) == 2


def test_bad_polygons(tmp_path):
    for boxes, message in [
        ({"a": (0, 56, 2, 57), "b": (0, 56, 2, 57)}, "such as a, cover b"),
        ({"a": (4e5, 6e6, 5e5, 7e6)}, "feature 1: the coordinates are not degrees"),
    ]:
        with pytest.raises(ba.InputError, match=message):
            ba.load_design(polygons(tmp_path / "strata.geojson", **boxes))


def test_a_roundfish_area_is_not_taken_for_the_users_stratum_of_that_number():
    design = ba.Design(name="own", strata={"1": {"km2": 1, "substrata": ["41F2"]}})
    survey = survey_of(hh(1), hl(1), ca(1), ca(-9, AreaType=2, AreaCode=1), design=design)
    assert survey.fish["stratum"].count() == 1


def test_settings_beside_the_tables_are_never_passed_over(tmp_path):
    (folder := tmp_path / "survey").mkdir()
    (written(small_tables(), folder) / "tables.toml").write_text('effort_unit = "minutes"')
    assert ba.read_survey(sorted(folder.glob("*.csv"))).effort_unit == "hour"
    with pytest.raises(ba.InputError, match="Unpack the archive"):
        ba.read_survey(shutil.make_archive(tmp_path / "packed", "zip", folder))


def test_padded_names_of_strata_match_the_design():
    tables = small_tables()
    tables["hauls"]["stratum"] = ["01", "01", "10", "10", ""]
    design = ba.Design(name="mine", strata={"01": {"km2": 100}, "10": {"km2": 300}})
    assert index_of(ba.read_survey(tables, design=design), "area").sum() == pytest.approx(3.375)


def test_a_mapping_must_match_and_leaves_other_tables_their_own_column():
    tables = small_tables()
    with pytest.raises(ba.InputError, match="no table has the column 'art'"):
        ba.read_survey(tables, tables={"columns": {"species": "art"}})
    tables["lengths"] = tables["lengths"].rename(columns={"count": "n"})
    tables["ages"]["count"] = 2
    assert len(ba.read_survey(tables, tables={"columns": {"count": "n"}}).fish) == 30


def test_a_covariate_of_minus_nine_is_missing():
    tables = small_tables()
    tables["hauls"].loc[0, "depth"] = -9
    assert ba.read_survey(tables).hauls["depth"].isna().sum() == 1


def test_an_empty_sheet_is_no_table(tmp_path):
    folder = written(
        small_tables(), tmp_path, lambda t: workbook({"A": t, "B": pd.DataFrame()}), "xlsx"
    )
    assert_same_survey(ba.read_survey(folder), ba.read_survey(small_tables()))

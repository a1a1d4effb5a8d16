"""The codec of stored objects, and the checksum of their files."""

import json
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesalk as ba
from bayesalk._utils.notes import Note
from bayesalk._utils.storage import STORABLE, read_json, storable, write_json
from bayesalk.compat.formats.series import kept_index

ODD = ["Dana\0", "a/b", "Полярный", "\udcff", "", "=1+1", "line\r\nbreak"]
TABLE = pd.DataFrame(
    {
        "ship": pd.Series(ODD, dtype=object),
        "text": pd.Series([*ODD[:3], None, *ODD[4:]], dtype="str"),
        "<20cm/h": [0.1, np.nan, np.inf, -0.0, 1e-320, 1 / 3, 2],
        3: np.arange(7, dtype=np.int16),
        "mixed": [1, "1", None, 2.5, True, pd.NA, (1, 2)],
        "gear": pd.Categorical(list("abcabca"), list("cbad"), ordered=True),
        "quarter": pd.array([1, None, 3, 1, 1, 1, 1], "Int64"),
        "shot": pd.date_range("2020-01-01", periods=7).insert(0, pd.NaT)[:7],
        "zoned": pd.date_range("2020-01-01", periods=7, tz="Europe/Oslo"),
        "towed": pd.to_timedelta(range(7), "min"),
        "day": pd.date_range("2020-01-01", periods=7).date,
    }
)


@dataclass
class Net:
    mesh_mm: float
    panels: tuple


@pytest.fixture
def again(tmp_path):
    def write_and_read(value):
        write_json(tmp_path / "file.json", 4, value)
        return read_json(tmp_path / "file.json", "kept index", 4, kept_index)

    return write_and_read


@pytest.mark.parametrize(
    "table", [TABLE, TABLE[:0], TABLE[[]], TABLE[[3, 3]][::2], TABLE.set_index([3, "gear"])]
)
def test_a_table_comes_back_with_its_types_and_text(again, table):
    pd.testing.assert_frame_equal(again(table), table, check_exact=True, check_freq=False)


def test_other_values_come_back_as_they_were(again):
    value = {(1, "a"): [None, (True, 2.5)], 3: {"tuple": ODD}, "array": np.float32(0.5)}
    assert again(value) == value
    note = again(Note("Few fish.", "failed check", "cod 2000"))
    assert (note, note.kind, note.survey) == ("Few fish.", "failed check", "cod 2000")
    labelled = xr.DataArray(np.eye(2), {"age": ["1", "2+"], "year": 2000}, ("draw", "age"), "x")
    xr.testing.assert_identical(again(labelled), labelled)
    pd.testing.assert_series_equal(again(TABLE["gear"]), TABLE["gear"])


def test_cells_that_no_model_reads_come_back_as_text(again):
    table = pd.DataFrame({"band": pd.cut([5, 15], [0, 10, 20]), "blob": [b"a", Net(20, ())]})
    assert again(table).to_numpy().tolist() == table.map(str).to_numpy().tolist()


def test_only_a_storable_class_is_written_or_built(again, tmp_path):
    with pytest.raises(ba.InputError, match="cannot hold a Net"):
        again(Net(20, ()))
    try:
        storable("net")(Net)
        assert again(Net(20, ("top",))) == Net(20, ("top",))
    finally:
        del STORABLE["net"]
    with pytest.raises(ba.InputError, match="holds a net, which needs a newer"):
        read_json(tmp_path / "file.json", "kept index", 4, kept_index)


def test_every_flipped_bit_is_refused(again, tmp_path):
    again({"index": np.array([1.5, 20.0])})
    content, path = (tmp_path / "file.json").read_bytes(), tmp_path / "flipped.json"
    assert json.loads(content)["bayesalk_version"] == ba.__version__
    for bit in range(8 * len(content)):
        flipped = bytearray(content)
        flipped[bit // 8] ^= 1 << bit % 8
        path.write_bytes(flipped)
        with pytest.raises(ba.InputError, match="or a damaged one"):
            read_json(path, "kept index", 4, kept_index)

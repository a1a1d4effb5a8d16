import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app

CASES = Path(__file__).parents[1] / "data" / "lowestoft-cases"
PREFIXED = CASES / "lowestoft-prefixed-names"


def assert_is_the_hake(stock):
    assert (stock.years, tuple(stock.ages)) == ((2015, 2020), (1, 3))
    assert stock.table("cn").loc[2020].tolist() == [345, 235, 115]
    for name, row in {"mo": [0, 0.5, 1], "sw": [0.2, 0.5, 1], "nm": [0.2] * 3}.items():
        assert stock.table(name).to_numpy().tolist() == [row] * 6
    assert stock.fleets[0].index.loc[2015].tolist() == [100, 50, 20]


def copy_as(folder, name_of):
    for name in ("cn", "sw", "mo", "nm", "survey"):
        shutil.copy(PREFIXED / f"hake_{name}.dat", folder / name_of(name))


@pytest.mark.parametrize(
    "path", [CASES / "lowestoft-repeated-rows", PREFIXED, PREFIXED / "hake_index.txt"]
)
def test_repeated_rows_prefixed_names_and_an_index_file(path):
    assert_is_the_hake(ba.read_stock(path))


@pytest.mark.parametrize("pattern", ["hake_{}.dat", "{}-2024.txt", "HKE8C{}.DAT", "hake.{}"])
def test_names_may_share_a_prefix_or_a_suffix(tmp_path, pattern):
    copy_as(tmp_path, pattern.format)
    (tmp_path / "pf_old.dat").write_text("Not a file of this stock")
    assert_is_the_hake(ba.read_stock(tmp_path))


def test_two_stocks_in_one_folder_are_refused(tmp_path):
    copy_as(tmp_path, "hake_{}.dat".format)
    copy_as(tmp_path, "ling_{}.dat".format)
    with pytest.raises(ba.InputError, match=r"several stocks, with hake_cn\.dat and ling_cn"):
        ba.read_stock(tmp_path)


def test_the_files_of_an_index_are_known_by_their_codes_under_any_name(tmp_path):
    copy_as(tmp_path, lambda name: f"file-{name[::-1]}.txt")
    shutil.copy(CASES / "fleet-without-title.dat", tmp_path / "file-yevrus.txt")
    names = [file.name.upper() for file in tmp_path.iterdir()]
    (tmp_path / "hake.idx").write_text("\n".join(["Hake", "1", " ", *names, "****"]))
    assert_is_the_hake(ba.read_stock(tmp_path))
    (tmp_path / "file-mn.txt").unlink()
    with pytest.warns(ba.BayesalkWarning, match="lists FILE-MN.TXT, which is not there"):
        assert "nm" not in ba.read_stock(tmp_path).table_names


def write_as_flcore(folder, tables):
    """Lay a stock out as FLCore's writeVPA does, with the paths of another machine."""
    for name, (code, row) in tables.items():
        header = f"hake slot (units : NA )\n1\t{code}\t\n2015\t2020\t\n1\t3\t\n1 \n"
        (folder / f"hake-{name}.txt").write_text(header + f"{row}\n" * 6)
    listed = [f"C:\\work\\hake-{name}.txt" for name in tables]
    (folder / "hake-INDEX.txt").write_text("\n".join(["hake ", "1", *listed, ""]))
    shutil.copy(CASES / "fleet-without-title.dat", folder / "survey.dat")


FLCORE = {
    "LATON": (1, "9 9 9"), "LANUM": (2, "45 35 15"), "WELAND": (3, "2 2 2"),
    "WEST": (4, "0.2 0.5 1"), "NATMOR": (5, "0.2 0.2 0.2"), "MATPROP": (6, "0 0.5 1"),
    "FPROP": (7, "0 0 0"), "MPROP": (8, "0 0 0"), "F": (12, "NA NA NA"), "N": (13, "NA NA NA"),
    "DISNUM": (22, "300 200 1e+02"), "CANUM": (25, "345 235 115"), "WECA": (26, "1 1 1"),
}  # fmt: skip


def test_of_flcores_files_the_whole_catch_is_read_and_not_the_landings(tmp_path):
    write_as_flcore(tmp_path, FLCORE)
    stock = ba.read_stock(tmp_path)
    assert_is_the_hake(stock)
    assert (stock.table("cw") == 1).all(axis=None)


def test_an_empty_table_and_discards_that_are_not_added_are_warned_of(tmp_path):
    write_as_flcore(tmp_path, FLCORE | {"FPROP": (7, "NA NA NA")})
    with pytest.warns(ba.BayesalkWarning, match="FPROP.txt: holds no values"):
        assert "pf" not in ba.read_stock(tmp_path).table_names
    (tmp_path / "hake-CANUM.txt").unlink()
    write_as_flcore(tmp_path, {name: each for name, each in FLCORE.items() if name != "CANUM"})
    with pytest.warns(ba.BayesalkWarning, match="discards in hake-DISNUM.txt are not added"):
        assert ba.read_stock(tmp_path).table("cn").loc[2015].tolist() == [45, 35, 15]


def test_the_command_does_not_overwrite_a_file_of_the_stock(tmp_path):
    shutil.copytree(PREFIXED, tmp_path, dirs_exist_ok=True)
    catch = tmp_path / "hake_cn.dat"
    assert CliRunner().invoke(app, ["assess", str(tmp_path), "--csv", str(catch)]).exit_code == 2
    assert catch.read_bytes() == (PREFIXED / catch.name).read_bytes()


def test_a_stock_that_cannot_be_written_whole_replaces_no_file(tmp_path):
    ba.simulate_stock(seed=1).stock.write(tmp_path)
    earlier = (tmp_path / "cn.dat").read_bytes()
    (tmp_path / "survey.dat").unlink()
    (tmp_path / "survey.dat").mkdir()
    with pytest.raises(ba.InputError, match="not an ordinary file"):
        ba.simulate_stock(seed=2).stock.write(tmp_path)
    assert (tmp_path / "cn.dat").read_bytes() == earlier

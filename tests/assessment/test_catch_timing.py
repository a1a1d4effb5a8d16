import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk.io.lowestoft import write_table


@pytest.fixture(scope="module")
def fished_all_year(tmp_path_factory):
    """The simulated stock with its catch from Baranov's equation, and the truth."""
    folder = tmp_path_factory.mktemp("stock")
    truth = ba.simulate_stock(catch_sd=0, survey_sd=0.001)
    truth.stock.write(folder)
    fishing = -np.log1p(-truth.stock.table("cn") / truth.numbers)
    total = fishing + truth.stock.table("nm")
    catch = truth.numbers * fishing / total * -np.expm1(-total)
    write_table(catch, folder / "cn.dat", "cn")
    return folder, truth.ssb


def ssb_of(stock):
    return ba.StockModel(stock, catch_sd=0, plus_sd=0).fit(draws=50).summary()["ssb"].to_numpy()


def test_a_stock_that_is_fished_all_year_has_the_right_level(fished_all_year):
    folder, truth = fished_all_year
    # Pope's approximation is itself about 1% too high at M = 0.2 and F = 0.8.
    np.testing.assert_allclose(ssb_of(ba.read_stock(folder)), truth, rtol=0.02)
    assert (ssb_of(ba.read_stock(folder, catch_timing=0)) < 0.92 * truth).all()


def test_the_time_of_the_catch_is_kept_with_the_stock(tmp_path):
    ba.simulate_stock().stock.write(tmp_path)
    assert ba.read_stock(tmp_path).catch_timing == 0
    ba.read_stock(tmp_path, catch_timing=0.25).write(tmp_path)
    assert ba.read_stock(tmp_path).catch_timing == 0.25
    with pytest.raises(ba.InputError, match="catch_timing is 6"):
        ba.read_stock(tmp_path, catch_timing=6)


def test_north_sea_cod_has_the_level_of_sam(shared):
    sam = pd.read_csv(shared / "expected/sam-cod-ssb.csv", index_col="year")["ssb_tonnes"]
    model = ba.StockModel(ba.read_stock(shared / "data/north-sea-cod", (1983, 2014)))
    ratio = model.fit(draws=50).summary().set_index("year")["ssb"] / sam
    assert ratio.median() == pytest.approx(1, abs=0.05)

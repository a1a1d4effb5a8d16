"""Ranking keys by cross-validation."""

import numpy as np
import pandas as pd
import pytest
from support import (
    LINE_SPEC,
    SMALL_SAMPLE,
    YOUNG_AND_LONG,
    expect_warnings,
    tiny,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.validation.cross_validation import _blocks

pytestmark = pytest.mark.usefixtures("small_sample")


def test_the_scores_of_the_area_key_worked_by_hand():
    """Each haul is predicted by the other's shares: (1/2, 1/2) and (3/4, 1/4)."""
    fish = pd.DataFrame({"haul": list("aaaabb"), "age": [1, 1, 1, 2, 1, 2]})
    fish = fish.assign(lat=56, lon=3, length=30, stratum="one")
    table = ba.rank_keys(fish, ["area", "haul"], folds=2, ages=(1, 2))
    np.testing.assert_allclose(table["log_loss"], -np.log([0.5] * 4 + [0.75, 0.25]).mean())
    np.testing.assert_allclose(table["brier"], np.mean([0.5] * 4 + [2 / 16, 18 / 16]))


@expect_warnings(YOUNG_AND_LONG, allow=SMALL_SAMPLE)
def test_a_model_is_refitted_in_each_fold_and_differences_have_a_standard_error():
    fish = tiny_fish().assign(fold=lambda table: table["haul"] % 3)
    keys = {"flat": LINE_SPEC.replace(line={"slope": {"mean": 0, "sd": 0.01}}), "line": LINE_SPEC}
    losses = pd.DataFrame(0.0, fish.index, list(keys))
    for name, spec in keys.items():
        for fold, held in fish.groupby("fold"):
            key = ba.ALKModel(fish[fish["fold"] != fold], spec, (1, 3)).fit().predict(held)
            losses.loc[held.index, name] = -np.log(key.to_numpy()[range(100), held["age"] - 1])
    table = ba.rank_keys(fish, keys, folds="fold")
    assert list(table.index) == ["line", "flat"]
    np.testing.assert_allclose(table["log_loss"], losses.mean()[table.index])
    by_haul = (losses["flat"] - losses["line"]).groupby(fish["haul"]).mean()
    assert table.loc["flat", "log_loss_diff_se"] == pytest.approx(by_haul.sem())

    loo = ba.rank_keys(fish, keys, by="fish")
    # With no effect of place or haul, it matters little what is held out.
    np.testing.assert_allclose(loo["log_loss"], table["log_loss"], rtol=0.05)


def test_a_spatial_key_wins_in_a_sea_that_varies(survey):
    keys = [
        "area",
        "haul",
        tiny("length"),
        ba.load_spec("field").replace(field={"basis_functions": 20}),
    ]
    table = ba.rank_keys(survey, keys, folds=3, draws=25)
    assert list(table.index) == ["field", "length", "area", "haul"]
    assert len(ba.rank_keys(survey, keys[::2], by="block", folds=3, draws=25)) == 2


def test_blocks_are_compact_and_of_equal_size():
    km = np.indices((20, 4)).reshape(2, -1).T
    np.testing.assert_array_equal(_blocks(km, 5), km[:, 0] // 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keys": ["spatail"]}, "Did you mean 'spatial'"),
        ({"keys": ["area"]}, "need a 'stratum'"),
        ({"keys": ["area"], "by": "fish"}, "needs a posterior"),
        ({"keys": [LINE_SPEC, "spatial"]}, "same name"),
        ({"folds": 13}, "12 hauls have ages"),
        ({"folds": "age"}, "each whole haul"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ba.InputError, match=message):
        ba.rank_keys(tiny_fish(), **options)

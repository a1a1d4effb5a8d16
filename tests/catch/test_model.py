import numpy as np
import pandas as pd
import pytest
from catches import FAR_OUT, PLAIN, SMALL
from support import allow_warnings, expect_warnings
from typer.testing import CliRunner

import bayesalk as ba
from bayesalk.cli import app


@pytest.mark.parametrize("name", ["catch_fit", "survey_fit"])
def test_a_saved_fit_gives_the_same(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    loaded = ba.load_fit(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    pd.testing.assert_frame_equal(loaded.index().summary(True), fit.index().summary(True))
    pd.testing.assert_frame_equal(loaded.residuals(), fit.residuals())


def test_the_numbers_depend_on_neither_the_workers_nor_the_other_responses(series, catch_fit):
    alone = ba.CatchModel(series.hauls, SMALL, response="age2").fit(integrate=False, workers=2)
    both = catch_fit.index().summary().query("response == 'age2'").reset_index(drop=True)
    pd.testing.assert_frame_equal(alone.index().summary(), both)


@pytest.mark.slow
def test_normal_hyperparameters_agree_with_integrated_ones_and_with_nuts(series):
    spec = PLAIN.replace(family="tweedie", catchability={"ship": {"effect": "factor"}})
    model = ba.CatchModel(series.hauls[:256], spec, response="age1")
    # The simulated catches have a longer tail than the Tweedie's, and each fit must say so.
    with expect_warnings(FAR_OUT, allow=["effective sample size", "R-hat"]):
        exact = np.log(model.fit("nuts", draws=500, chains=2).index(robust=False).draws)
    for integrate in (False, True):
        with expect_warnings(FAR_OUT):
            near = np.log(model.fit(integrate=integrate).index(robust=False).draws)
        assert abs((near.mean("draw") - exact.mean("draw")) / exact.std("draw")).max() < 0.2
        np.testing.assert_allclose(near.std("draw"), exact.std("draw"), rtol=0.15)


@allow_warnings(FAR_OUT)
def test_an_edit_is_followed_in_its_own_part_and_one_that_ties_parts_is_refused(series):
    import pymc as pm

    model = ba.CatchModel(series.hauls, PLAIN, response=["age1", "age2"])
    before = model.fit(draws=50)
    assert set(before.draws) == {v.name for v in (*model.pymc_model.unobserved_RVs,)}
    assert not model.is_edited
    with model.pymc_model as graph:
        pm.Potential("pull", pm.logp(pm.Normal.dist(3, 0.01), graph["age1_positive_shape"]))
    after = model.fit(draws=50)
    assert after.hyperparameters["age1_positive_shape"].mean() > 2.5
    assert after.hyperparameters["age2_positive_shape"].equals(
        before.hyperparameters["age2_positive_shape"]
    )
    assert "added the potential pull" in " ".join(after.index().notes)
    model.pymc_model = pm.do(model.rebuild_graph(), {"age2_positive_shape": 2.0})
    assert (model.fit(draws=50).hyperparameters["age2_positive_shape"] == 2).all()
    with model.rebuild_graph() as graph:
        pm.Potential("tie", -((graph["age1_positive_shape"] - graph["age2_positive_shape"]) ** 2))
    with pytest.raises(ba.InputError, match="ties age1_positive to age2_positive"):
        model.fit()


@allow_warnings(FAR_OUT)
def test_arviz_gets_every_part(series):
    idata = ba.CatchModel(series.hauls, PLAIN, response="age1").fit(draws=25).idata
    assert idata["posterior"]["age1_presence_year"].dims == ("chain", "draw", "year")
    sizes = {k: idata["log_likelihood"][k].shape[-1] for k in ("age1_presence", "age1_positive")}
    assert sizes == {"age1_presence": 640, "age1_positive": (series.hauls["age1"] > 0).sum()}


def test_a_model_says_which_columns_it_uses(series):
    def printed(hauls):
        return repr(ba.CatchModel(hauls, response="age1"))

    assert "place: depth. Catchability: ship." in printed(series.hauls.assign(country="A"))
    others = series.hauls.rename(columns={"ship": "country", "depth": "d"})
    assert "place: none. Catchability: country." in printed(others)
    assert "1 haul with no depth" in printed(series.hauls.assign(depth=series.hauls["depth"][1:]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"age1": -1}, "Row 0 of the hauls: age1 is -1. Give a number of 0 or more"),
        ({"age1": np.nan}, "age1 is missing"),
        ({"age1": "many"}, "age1 is 'many'"),
        ({"age1": 0}, "age1 is 0 in every haul"),
        ({"lat": 6e6}, "lat is 6000000.0. Give a number from -90 to 90"),
        ({"year": 2001.5}, "whole number"),
        ({"depth": -np.arange(640)}, "Row 1 of the hauls: depth is -1"),
        ({"quarter": np.arange(640) % 2}, "more than one quarter"),
    ],
)
def test_bad_hauls(series, changes, message):
    with pytest.raises(ba.InputError, match=message):
        ba.CatchModel(series.hauls.assign(**changes), response="age1")


def test_bad_arguments(series, catch_fit):
    hauls, grid = series.hauls, series.grid
    for message, call in {
        "Name the table's columns": lambda: ba.CatchModel(hauls),
        "Did you mean 'age1'": lambda: ba.CatchModel(hauls, response="agee1"),
        "Did you mean 'tweedie'": lambda: ba.CatchModel(hauls, "tweedy", response="age1"),
        "apply to surveys": lambda: ba.CatchModel(hauls, key="area", response="age1"),
        "no column 'depth'": lambda: catch_fit.index(grid.drop(columns="depth")),
        "weight is -1": lambda: catch_fit.index(grid.assign(weight=-1)),
        "no rows for 2005": lambda: catch_fit.index(hauls.query("year < 2005").assign(weight=1)),
        "outside the fitted region": lambda: catch_fit.index(grid.assign(lat=20)),
        "1999 was not in the fit": lambda: catch_fit.predict(grid.assign(year=1999)),
        "fewer peels": lambda: catch_fit.retrospective(4),
    }.items():
        with pytest.raises(ba.InputError, match=message):
            call()


@allow_warnings(FAR_OUT)
def test_the_command_gives_pythons_numbers(simulations, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for number, each in enumerate(simulations[:2]):
        each.write_exchange(f"{number}.csv")
    (tmp_path / "plain.toml").write_text('family = "tweedie"')
    (tmp_path / "grid.csv").write_text("lat;lon;weight\n56,5;1;2\n57;0;3\n")
    (tmp_path / "bad.csv").write_text("lat,lon,weight\n56,1,2\n57,0,much\n")
    words = ["index", "0.csv", "1.csv", "--key=area", "--ages=1:3", "--catch-model=plain.toml"]

    def run(more):
        return CliRunner().invoke(app, [*words, *more.split()], catch_exceptions=False)

    result = run("--estimator model --grid grid.csv --csv out.csv --sam cod.dat --seed 3")
    assert result.exit_code == 0, result.stderr
    grid = pd.DataFrame({"lat": [56.5, 57], "lon": [1, 0], "weight": [2, 3]})
    model = ba.CatchModel(
        ba.read_surveys(words[1:3]), "plain.toml", key="area", ages=(1, 3), seed=3
    )
    expected = model.fit(seed=3).index(grid).summary()
    np.testing.assert_allclose(pd.read_csv("out.csv")["upper"], expected["upper"], rtol=1e-4)
    assert ba.read_fleets("cod.dat")[0].index.shape == (2, 3)
    assert "design_based" in run("--estimator model").stdout
    for more, message in {
        "": "--catch-model has no effect without --estimator model",
        "--estimator model --refit": "--refit has no effect",
        "--estimator model --grid bad.csv": "bad.csv, line 3: weight is 'much'",
    }.items():
        result = run(more)
        assert (result.exit_code, message in result.stderr) == (2, True), result.stderr

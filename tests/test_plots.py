"""Each figure shows the numbers of its table, and a poor survey still draws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from support import FEW_HAULS, SMALL_DESIGN, allow_warnings, expect_warnings

import bayesalk as ba
from bayesalk import plots


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    assert plot(*arguments, **options, ax=ax) is ax
    ax.figure.draw_without_rendering()
    assert all([ax.get_title("left"), ax.get_xlabel(), ax.get_ylabel()])
    return ax


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label() == label]
    return found


def test_the_key_at_a_haul_is_the_prediction_there(survey, fit):
    haul = survey.hauls.index[3]
    rows = survey.hauls.loc[[haul] * len(survey.lengths)].rename_axis("haul").reset_index()
    expected = fit.predict(rows.assign(length=survey.lengths))["3"]
    curve = line(drawn(plots.key_at_haul, survey, fit, haul), "3")
    np.testing.assert_allclose(curve.get_ydata(), expected, atol=1e-9)


@expect_warnings("Age 2 stands for 2 and younger")
def test_an_age_has_its_numbers_and_one_colour_in_every_figure(survey, fit):
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (1, 2, 3)]
    series = ba.index_series(surveys, "area", ages=(2, 5), replicates=40)
    table = series.summary().pivot(index="year", columns="age", values="index")
    by_year = line(drawn(plots.index_by_year, series), "3")
    np.testing.assert_array_equal(by_year.get_ydata(), table["3"])
    assert by_year.get_color() == line(drawn(plots.key_at_haul, survey, fit), "3").get_color()
    points = drawn(plots.cohort_consistency, series, 3).lines[0].get_xydata()
    np.testing.assert_array_equal(points.T, [table["3"].iloc[:-1], table["4"].iloc[1:]])
    result = ba.abundance_index(survey, fit)
    bars = [bar.get_ydata() for bar in drawn(plots.index_at_age, result).lines[:12:2]]
    np.testing.assert_array_equal(bars, result.summary()[["lower", "upper"]])


@pytest.mark.parametrize("by", ["age", "length"])
def test_the_jitter_of_residuals_is_unrelated_to_them(fit, by):
    dots = [each for each in drawn(plots.residuals, fit, by).lines if each.get_marker() == "."]
    x, y = np.concatenate([each.get_xydata() for each in dots]).T
    assert abs(np.corrcoef(x - np.rint(x), y)[0, 1]) < 3 / np.sqrt(len(x))


def test_arviz_is_given_ages_and_not_their_positions(fit):
    read = fit.fish["age"].clip(1, 6)
    np.testing.assert_array_equal(fit.idata["observed_data"]["age_read"], read)
    for group in ("posterior_predictive", "prior_predictive"):
        assert np.unique(fit.idata[group]["age_read"]).tolist() == [1, 2, 3, 4, 5, 6]


def test_the_figures_of_effort(survey):
    study = ba.effort_study(survey, "area", schemes=[5], hauls=[40, 80], replicates=40)
    expected = study.summary().query("age == '1'")[["hauls", "rse"]] * [1, 100]
    shown = drawn(plots.precision, study, "hauls").lines[0].get_xydata()
    np.testing.assert_allclose(shown, expected)
    assert drawn(plots.precision, study).get_xlabel() == "Otoliths read"
    advice = study.recommend(100, 1, budget=1e5)
    chosen = drawn(plots.frontier, advice).lines[-1].get_xydata()
    np.testing.assert_allclose(chosen, [[advice.plan["cost"], 100 * advice.plan["rse"]]])


def test_the_map_of_a_plan_names_its_species_and_quarter(survey):
    today = plots.allocation_map(ba.allocate(survey, hauls=99), figure=Figure())
    assert today.figure.get_suptitle().startswith("Plan for cod Q1. ")
    assert "relative standard error" in today.get_title("left")


def test_each_age_has_a_panel(survey):
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (1, 2, 3)]
    series = ba.index_series(surveys, "area", replicates=40)
    study = ba.effort_study(survey, "area", schemes=[2, 5], hauls=[40, 80], replicates=40)
    by_year, precision = plots.index_by_year(series).figure, plots.precision(study).figure
    pyplot.close("all")
    for figure in (by_year, precision):
        titles = [ax.get_title("left") for ax in figure.axes]
        assert titles == [f"Age {age}" for age in survey.age_groups().labels]
    limits = np.array(by_year.axes[2].collections[0].get_segments())[..., 1]
    np.testing.assert_array_equal(limits, series.summary().query("age == '3'")[["lower", "upper"]])
    expected = study.summary(as_taken=True).query("age == '3' and hauls == 80")
    _, most_hauls = precision.axes[2].containers
    np.testing.assert_allclose(
        most_hauls.lines[0].get_xydata()[:, 1], 100 * expected.sort_values("otoliths")["rse"]
    )


@allow_warnings(FEW_HAULS, "no region")
def test_the_figures_of_an_index_take_any_index_by_region():
    surveys = [ba.simulate_survey(design=SMALL_DESIGN, year=y, seed=y).survey for y in (1, 2, 3)]
    regions = {name: SMALL_DESIGN.strata[name].substrata for name in "24"}
    common = {"key": "area", "ages": (1, 3)}
    fit = ba.CatchModel(surveys, formula="0 + C(year)", **common).fit(draws=25)
    one = ba.abundance_index(surveys[0], replicates=40, regions=regions, **common)
    series = ba.index_series(surveys, replicates=40, regions=regions, **common)
    for result in (one, series, fit.index(regions=regions)):
        index, first = ba.Index.of(result), plots.model_and_design(result, ax=Figure())
        assert first.figure.get_suptitle().startswith("cod ")
        assert "Q1" in first.figure.get_suptitle()
        assert first.figure.get_supylabel() == "Fish per hour"
        [panel] = [ax for ax in first.figure.axes if ax.get_title("left") == "Age 2, 4"]
        tables = [index.summary(), index.design_based()][: 1 + index.is_model_based]
        for shown, table in zip(panel.lines, tables, strict=True):
            expected = table.query("age == '2' and region == '4'")["index"]
            np.testing.assert_array_equal(shown.get_ydata(), expected)
        assert drawn(plots.index_at_age, result).has_data()
        heights = [bar.get_height() for bar in drawn(plots.variance_split, result).containers[2]]
        shares = index.part("4").errors().groupby("age")["key_share"].mean()
        np.testing.assert_allclose(heights, 100 * shares)
    design = ba.Index.of(series).summary()["index"]
    np.testing.assert_allclose(index.design_based()["index"], design, rtol=1e-6)


def test_a_mesh_shows_its_triangles_and_the_hauls_outside(survey):
    mesh = ba.Mesh.around(survey.hauls, vertices=50)
    far = pd.DataFrame({"lat": [45.0], "lon": [-8.0]})
    ax = drawn(plots.mesh, mesh, pd.concat([survey.hauls, far]))
    inside = line(ax, f"{len(survey.hauls)} hauls").get_xydata()
    np.testing.assert_allclose(inside, survey.hauls[["lon", "lat"]])
    np.testing.assert_allclose(line(ax, "1 haul outside").get_xydata(), [[-8, 45]])
    corners = ax.lines[0].get_ydata()
    np.testing.assert_allclose(
        np.unique(corners[np.isfinite(corners)]), np.unique(mesh.degrees(mesh.vertices)[0])
    )


@allow_warnings("")
def test_a_key_on_a_mesh_is_mapped_within_it(survey):
    fit = ba.ALKModel(survey, formula="age ~ length + field()", mesh=30).fit(draws=25)
    for plot, *more in [(plots.field_map,), (plots.age_map, 30)]:
        values = drawn(plot, survey, fit, 2, *more).collections[-1].get_array()
        assert 0 < values.count() < values.size


def test_a_lone_stratum_has_no_label(survey):
    assert [text.get_text() for text in drawn(plots.catch_map, survey).texts] == ["2", "3", "4"]
    design = ba.Design(name="one", strata={"survey": SMALL_DESIGN.strata["4"].model_dump()})
    assert not drawn(plots.catch_map, replace(survey, design=design)).texts


def test_the_figures_of_a_stock():
    model = ba.StockModel(ba.simulate_stock().stock, catch_sd=0)
    fit = model.fit(draws=50)
    median = line(drawn(plots.ssb, fit, model.retrospective(2)), "Median")
    np.testing.assert_array_equal(median.get_ydata(), fit.summary()["ssb"])
    circles = drawn(plots.survey_residuals, fit).collections
    assert sum(len(each.get_offsets()) for each in circles) == len(fit.residuals())


@pytest.mark.parametrize(
    ("sea", "rectangles"),
    [(ba.Sea(cpue=(0, 20), mean_length=(19, 36)), 12), (ba.Sea(), 2)],
    ids=["a single age", "a handful of hauls"],
)
@allow_warnings(
    "Few or no fish were read",
    "The prior dominates",
    "No fish was read",
    "The ages come from",
    "Length separates",
    FEW_HAULS,
)
def test_a_poor_survey_still_draws(sea, rectangles):
    design = SMALL_DESIGN.replace(index_area=SMALL_DESIGN.strata["4"].substrata[:rectangles])
    survey = ba.simulate_survey(sea, design=design).survey
    fit = ba.ALKModel(survey).fit(draws=25)
    result = ba.abundance_index(survey, fit, replicates=40)
    for plot, *arguments in [
        *((plots.key_at_haul, survey, key) for key in (fit, "area", "haul")),
        *((plots.residuals, fit, by) for by in ("length", "age")),
        (plots.catch_map, survey, fit, 6),
        (plots.age_map, survey, fit, 2, 30),
        (plots.field_map, survey, fit, 2),
        (plots.index_at_age, result),
        (plots.variance_split, result),
        (plots.calibration, fit),
    ]:
        assert drawn(plot, *arguments).has_data()

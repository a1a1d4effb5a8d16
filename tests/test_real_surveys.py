"""Real surveys against what others have computed from them."""

import numpy as np
import pandas as pd
import pytest
from support import expect_warnings

import bayesalk as ba

FEW_HAULS = "the variance comes from two or three hauls"


def download(shared, year):
    return shared / "data" / "datras" / f"NS-IBTS_{year}.zip"


@expect_warnings(FEW_HAULS)
def test_the_published_cod_indices_and_standard_errors(shared):
    """Jourdain et al. (2020). Two surveys differ from theirs for a reason that is not known."""
    tolerance = {(2015, 1): 0.035, (2017, 3): 0.015}
    errors = []
    published = pd.read_csv(shared / "expected" / "published-cod-index.csv")
    for (year, quarter), rows in published.groupby(["year", "quarter"]):
        survey = ba.read_survey(download(shared, year), "cod", year, quarter, design="jourdain2020")
        for (key, bootstrap), expected in rows.groupby(["key", "bootstrap"]):
            ours = ba.abundance_index(survey, key, bootstrap=bootstrap, replicates=500).summary()
            rtol = tolerance.get((year, quarter), 5e-5)
            np.testing.assert_allclose(ours["index"], expected["index"], rtol=rtol)
            errors += list(np.abs(ours["se"] / expected["se"].to_numpy() - 1))
    assert np.median(errors) < 0.10
    assert np.quantile(errors, 0.9) < 0.25


@pytest.mark.parametrize("aphia", [126436, 126437, 126438, 126444, 126441])
@expect_warnings("2015 Q2 not done", allow=["No fish was (found|read) at", "read as younger"])
def test_totals_by_area_are_those_of_ices(shared, aphia):
    ices = pd.read_csv(shared / "expected" / "ices-cpue-per-area.csv").query(f"AphiaID == {aphia}")
    design = ba.load_design("ns-ibts").replace(weighting="off")
    for survey in ba.read_surveys(
        [download(shared, 2015), download(shared, 2016)], aphia, design=design
    ):
        table = ba.abundance_index(survey, "area", replicates=0).summary(by_area=True)
        expected = ices[(ices["Year"] == survey.year) & (ices["Quarter"] == survey.quarter)]
        assert len(expected) >= 9
        ours = table.groupby("area")["index"].sum()[expected["Area"].astype(str)]
        np.testing.assert_allclose(ours, expected["total_from_lengths"], rtol=1e-3, atol=1e-6)


@expect_warnings(FEW_HAULS)
def test_the_model_key_on_cod_in_2015(shared):
    survey = ba.read_survey(download(shared, 2015), "cod", 2015, 1)
    fit = ba.ALKModel(survey).fit()
    assert fit.check()
    table = ba.abundance_index(survey, fit).summary()
    # An independent implementation of this model without the haul effect.
    np.testing.assert_allclose(table["index"], [3.19, 10.61, 4.89, 1.85, 0.66, 0.53], rtol=0.02)
    assert table["se"][1] == pytest.approx(1.74, rel=0.08)
    hauls, greatest = survey.hauls.reset_index(), 0
    for length in range(60, 120, 5):
        young = fit.predict_draws(hauls.assign(length=length)).sel(age="1")
        greatest = np.maximum(greatest, young.max("row"))
    assert (greatest < 0.01).mean() >= 0.95


@pytest.mark.parametrize(("species", "errors"), [("cod", []), ("flounder", ["a fish of 347 cm"])])
def test_the_baltic_needs_no_settings(shared, species, errors):
    with expect_warnings(*errors):
        surveys = ba.read_surveys(shared / "data" / "datras" / "BITS_2009.zip", species)
    assert [(s.quarter, s.design.name) for s in surveys] == [(1, "bits"), (4, "bits")]
    hauls = surveys[0].hauls
    # 287 valid hauls and 17 stations without oxygen.
    assert (len(hauls), (hauls["country"] == "POL").sum()) == (304, 33)
    assert (hauls["weighed_catch"] == 0).sum() >= 17
    # No haul of the small trawl has a spread. Those filled in are near the widths of the preset.
    spread = surveys[0].swept_area("door")["spread"].groupby(hauls["gear"]).median()
    assert spread.to_dict() == pytest.approx({"TVL": 81.3, "TVS": 61.1}, rel=0.1)


def test_the_barents_shapefile_gives_each_haul_its_stratum(shared):
    folder = shared / "data" / "barents-haddock"
    design = ba.load_design(folder / "strata-shapefile" / "strata.shp")
    ours = pd.concat(survey.hauls["stratum"] for survey in ba.read_surveys(folder, design=design))
    theirs = pd.read_csv(folder / "hauls.csv", dtype=str).set_index("haul")["stratum"].dropna()
    assert ours.to_dict() == theirs.to_dict()
    km2 = pd.read_csv(folder / "strata.csv", dtype={"stratum": str}).set_index("stratum")[
        "area_km2"
    ]
    km2["24"] -= km2["26"]
    assert design.km2 == pytest.approx(km2.to_dict(), rel=0.02)


def test_the_weighed_catch_is_that_of_the_measured_fish(shared):
    """A cube law through the sampled weights, applied to each haul's lengths."""
    for survey in ba.read_surveys(download(shared, 2016), "cod"):
        fish, middle = survey.specimens, survey.class_width / 2
        condition = (fish["weight"] / (fish["length"] + middle) ** 3).mean()
        hauls = survey.hauls.assign(kg=survey.cpue @ (condition * (survey.lengths + middle) ** 3))
        by_country = (hauls["weighed_catch"] / hauls["kg"]).groupby(hauls["country"]).median()
        assert by_country.dropna().between(0.85, 1.15).all()


@expect_warnings("leaves out 2 aged fish with no northern")
def test_a_covariate_of_the_index_hauls_alone_does_not_stop_the_key(shared):
    survey = ba.read_survey(shared / "data/datras/NS-IBTS_2016.zip", "cod", 2016, 1)
    spec = ba.load_spec().replace(covariates={"northern": {"effect": "factor"}})
    for hauls, fish in ((survey.hauls, 2044), (survey.all_hauls, 2046)):
        northern = hauls[[]].assign(northern=(hauls["lat"] > 57).astype(str))
        assert f"{fish:,} fish" in repr(ba.ALKModel(survey.with_covariates(northern), spec))

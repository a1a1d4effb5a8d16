"""The Laplace fit against quadrature and the simulator's truth, and on thin samples."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import (
    LINE_SPEC,
    SMALL_SAMPLE,
    TINY_SPEC,
    YOUNG_AND_LONG,
    allow_warnings,
    expect_warnings,
    index_of,
    tiny_fish,
)

import bayesalk as ba
from bayesalk.inference import laplace

pytestmark = pytest.mark.usefixtures("small_sample")


def closed_form(fish, spec):
    return ba.ALKModel(fish, spec).definition.target()


def test_the_laplace_marginal_agrees_with_quadrature():
    """Three hauls at one length: given the intercept, each haul's effect is a single integral."""
    young, aged = np.array([25, 48, 62]), 90
    ages = [[1] * n + [2] * (aged - n) for n in young]
    fish = pd.DataFrame(
        {
            "haul": np.repeat([0, 1, 2], aged),
            "lat": 56,
            "lon": 3,
            "length": 30,
            "age": np.ravel(ages),
        }
    )
    target = closed_form(fish, LINE_SPEC.replace(haul=TINY_SPEC.haul))
    intercept, z = np.linspace(-8, 8, 801), np.linspace(-7, 7, 801)
    for sd in (0.1, 0.5, 1.5):
        logit = intercept[:, None] + sd * z
        hauls = [
            special.logsumexp(
                n * logit - aged * np.logaddexp(0, logit) + stats.norm.logpdf(z),
                axis=1,
                b=z[1] - z[0],
            )
            for n in young
        ]
        evidence = special.logsumexp(sum(hauls) + stats.norm.logpdf(intercept, 0, 4), b=0.02)
        exact = evidence + stats.expon.logpdf(sd, scale=0.5) + np.log(sd)
        # Laplace's error is of order 1 / n in each of the three effects.
        assert laplace.conditional(target, np.log([sd])).log_marginal == pytest.approx(
            exact, abs=3 / aged
        )


@expect_warnings("Few or no fish", "use skew_correction=True", allow=SMALL_SAMPLE)
def test_the_skew_correction_finds_the_exact_mean_and_plain_laplace_knows_its_error():
    """Three young fish among 200 of one length leave a skewed posterior in one dimension."""
    fish = pd.DataFrame({"haul": 1, "lat": 56, "lon": 3, "length": 30, "age": [1] * 3 + [2] * 197})
    logit = np.linspace(-15, 2, 5000)
    weight = special.softmax(3 * logit - 200 * np.logaddexp(0, logit) - logit**2 / 32)
    p = special.expit(logit)
    mean = weight @ p
    sd = np.sqrt(weight @ (p - mean) ** 2)
    model = ba.ALKModel(fish, LINE_SPEC, (1, 2))
    corrected, plain = (model.fit(draws=5000, skew_correction=flag) for flag in (True, False))
    error = [(fit.predict(fish[:1])["1"].item() - mean) / sd for fit in (corrected, plain)]
    assert abs(error[0]) < 0.03
    assert error[1] > 0.2
    young = corrected.predict_draws(fish[:1]).sel(age="1")
    assert float(young.std()) == pytest.approx(sd, rel=0.05)
    assert float(stats.skew(young, axis=None)) == pytest.approx(
        weight @ ((p - mean) / sd) ** 3, abs=0.2
    )
    assert "approximation" in {finding.check for finding in plain.check().failed}
    assert "approximation" not in {finding.check for finding in corrected.check().failed}


def test_the_fit_recovers_the_true_key(simulation, survey, fit):
    haul, length = np.nonzero(survey.cpue)
    rows = survey.hauls.reset_index().iloc[haul].assign(length=survey.lengths[length])
    truth = simulation.true_key[haul, length]
    draws = fit.predict_draws(rows).to_numpy().reshape(-1, *truth.shape)
    np.testing.assert_allclose(draws.sum(axis=2), 1)
    np.testing.assert_allclose(draws.mean(axis=0), fit.predict(rows))
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    covered = ((lower < truth) & (truth < upper))[(truth > 0.05) & (truth < 0.95)]
    assert covered.mean() > 0.9

    def error(key):
        return np.sqrt(np.square(key - truth).mean())

    of_length_alone = ba.ALKModel(survey, LINE_SPEC.replace(spline=fit.spec.spline)).fit()
    assert error(draws.mean(axis=0)) < 0.8 * error(of_length_alone.predict(rows).to_numpy())


def test_the_fit_recovers_the_hyperparameters():
    """Ages are drawn from the model itself, with an exact Matérn field."""
    rng, hauls, truth = (
        np.random.default_rng(0),
        150,
        {"field_sd": 1.2, "field_range_km": 350, "haul_sd": 0.7},
    )
    fish = tiny_fish(hauls, per_haul=30)
    km = fish.groupby("haul")[["lat", "lon"]].first().to_numpy() * [111.3, 60.6]
    scaled = np.sqrt(8) / truth["field_range_km"] * np.linalg.norm(km[:, None] - km, axis=2) + 1e-9
    covariance = truth["field_sd"] ** 2 * scaled * special.k1(scaled) + truth[
        "haul_sd"
    ] ** 2 * np.eye(hauls)
    effects = rng.multivariate_normal(np.zeros(hauls), covariance, 2)[:, fish["haul"]]
    logits = -8 * (np.log(fish["length"].to_numpy() + 0.5) - np.log([[25], [35]])) + effects
    stops = rng.random(logits.shape) < special.expit(logits)
    fit = ba.ALKModel(fish.assign(age=np.select(stops, [1, 2], 3))).fit()
    logs = np.log(fit.hyperparameters)
    for name, value in truth.items():
        assert abs(logs[name].mean() - np.log(value)) < 3 * logs[name].std()
    # Intervals that cover by being as wide as the priors would not do. The range's has sd 0.7.
    assert (logs[list(truth)].std() < [0.4, 0.55, 0.4]).all()


def test_prediction_at_new_hauls_averages_over_their_effect(survey, fit):
    known = survey.fish.groupby("haul").first().reset_index().assign(length=60)
    new = known.assign(haul=known["haul"] + " again")
    np.testing.assert_allclose(fit.predict(new), fit.predict(known.drop(columns="haul")), atol=0.02)
    np.testing.assert_allclose(fit.predict(new[3:4]), fit.predict(new)[3:4])

    def logit_variance(rows):
        young = fit.predict_draws(rows.assign(length=28)).sel(age="1").to_numpy()
        return special.logit(young).var(axis=(0, 1)).mean()

    assert logit_variance(new) > logit_variance(known)
    assert fit.predict(known[:0]).shape == (0, 6)


def test_rows_with_no_haul_are_different_hauls():
    fit = ba.ALKModel(FISH, LINE_SPEC.replace(haul=TINY_SPEC.haul)).fit()
    rows = pd.DataFrame({"length": [25.0] * 2})

    def gap(rows):
        first, second = special.logit(fit.predict_draws(rows).sel(age="1").to_numpy()).T
        return (first - second).var()

    expected = 2 * np.square(fit.hyperparameters["haul_sd"]).mean()
    for unnamed in (rows, rows.assign(haul=None), rows.assign(haul=["", np.nan])):
        assert gap(unnamed) == pytest.approx(expected, rel=0.3)
    assert gap(rows.assign(haul="new")) == 0


def test_prediction_outside_the_region(fit):
    with pytest.warns(ba.BayesalkWarning, match="outside the fitted region"):
        fit.predict(pd.DataFrame({"lat": [60.8], "lon": 0, "length": 30}))
    with pytest.raises(ba.InputError, match="field is not defined"):
        fit.predict(pd.DataFrame({"lat": [3.0], "lon": 57, "length": 30}))


FISH = tiny_fish()
THIN = {
    "fish": (FISH[FISH["age"] != 2], (0, 5)),
    "separation": (FISH.assign(length=FISH["length"] + 100 * (FISH["age"] > 1)), None),
    "hauls": (FISH[FISH["haul"] == 0], None),
}


@pytest.mark.parametrize("check", THIN)
def test_thin_samples_fit_with_a_warning(check):
    fish, ages = THIN[check]
    with pytest.warns(ba.BayesalkWarning) as caught:
        fit = ba.ALKModel(fish, ages=ages).fit()
    [finding] = [finding for finding in fit.check().failed if finding.check == check]
    assert any(finding.message in str(warning.message) for warning in caught)
    assert fit.run.converged
    read = np.bincount(fit.ages.group(fish["age"]), minlength=fit.ages.size)
    np.testing.assert_allclose(fit.predict(fish).sum(), read, atol=3)


@pytest.mark.parametrize("rows", [1, 2, 5])
@allow_warnings(*SMALL_SAMPLE, "Few or no fish", "Length separates", "too far from normal")
def test_a_handful_of_fish(rows):
    key = ba.ALKModel(FISH[:rows], ages=(1, 4)).fit().predict(FISH[:25])
    np.testing.assert_allclose(key.sum(axis=1), 1)


@expect_warnings("did not converge", allow=[*SMALL_SAMPLE, "over the hyperparameters"])
def test_a_fit_that_did_not_converge_says_so(survey, monkeypatch):
    monkeypatch.setattr(laplace, "MAX_OUTER_STEPS", 1)
    with pytest.warns(ba.BayesalkWarning, match="did not converge"):
        fit = ba.ALKModel(survey).fit()
    assert "did not converge" in ba.abundance_index(survey, fit, replicates=0).failed_checks[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"field": {"basis_functions": 2, "range_km": {"median": 60}}},
            "raise field.basis_functions",
        ),
        (
            {"field": {"margin_km": 5, "range_km": {"median": 3000, "log_sd": 0.1}}},
            "raise field.margin_km",
        ),
        (
            {"haul": {"sd": {"prior": "lognormal", "median": 0.3, "log_sd": 0.01}}},
            "dominates.*haul_sd",
        ),
    ],
)
def test_checks_find_a_poor_specification(changes, message):
    with pytest.warns(ba.BayesalkWarning, match=message):
        ba.ALKModel(FISH, TINY_SPEC.replace(**changes)).fit()


def test_the_check_for_young_fish_at_great_lengths(fit):
    assert fit.check().summary().set_index("check").loc["young and long", "passed"]
    flat = LINE_SPEC.replace(line={"slope": {"mean": 0, "sd": 0.01}})
    with pytest.warns(ba.BayesalkWarning, match="lets long fish be young"):
        ba.ALKModel(fit.fish, flat).fit()


def test_stray_young_fish_fail_the_check_only_where_they_inflate_the_index(survey, fit):
    fish = fit.fish.copy()
    longest = fish["length"].nlargest(2).index
    fish.loc[longest, "age"] = fish["age"].min()
    strays = ba.ALKModel(fish, ages=fit.ages).fit()
    assert index_of(survey, strays)[0] == pytest.approx(index_of(survey, fit)[0], rel=0.03)
    # The same key on a catch with hardly any young fish.
    old_catch = replace(survey, cpue=survey.cpue * np.where(survey.lengths < 40, 0.01, 1))
    [failed] = strays.apply(old_catch).failed_checks
    assert f"check the 2 fish of that age at up to {fish['length'].max():g} cm" in failed


@allow_warnings(*SMALL_SAMPLE, "too far from normal")
def test_a_gap_between_ages_fails_the_index_only_if_catch_lies_there(survey):
    fish = survey.fish.query("(age == 1 and length <= 24) or (age > 1 and length >= 32)")
    fit = ba.ALKModel(fish, LINE_SPEC, (1, 3)).fit()
    assert "narrow gap" in repr(fit.check())
    gap = "No fish between 24 and 32 cm was aged, where age 1 gives way"
    assert gap in " ".join(fit.apply(survey).failed_checks)
    elsewhere = replace(survey, cpue=survey.cpue * (np.abs(survey.lengths - 28) >= 4))
    assert gap not in " ".join(fit.apply(elsewhere).failed_checks)


def test_leaving_out_a_haul_agrees_with_refitting_everything():
    spec = LINE_SPEC.replace(haul={"sd": {"prior": "lognormal", "median": 0.8, "log_sd": 0.05}})
    fit = ba.ALKModel(FISH, spec).fit()
    expected = ba.rank_keys(FISH, [spec], folds=12, draws=100)["log_loss"].item()
    in_sample = -np.log(fit.predict(FISH).to_numpy()[FISH.index, FISH["age"] - 1]).mean()
    assert fit.loo().log_loss == pytest.approx(expected, abs=0.003)
    assert in_sample < expected - 0.03


def test_calibration_is_judged_on_hauls_that_the_key_has_not_seen():
    rng, fish = np.random.default_rng(0), tiny_fish(300, per_haul=6)
    logit = -6 * np.log(fish["length"] / 30) + rng.normal(0, 1.2, 300)[fish["haul"]]
    fish["age"] = 2 - (rng.random(len(fish)) < special.expit(logit))
    fit = ba.ALKModel(fish, LINE_SPEC.replace(haul=TINY_SPEC.haul)).fit()
    held_out, fitted = (
        ((table["observed"] - table["predicted"]) / table["se"]).abs().max()
        for table in (fit.calibration(), fit.calibration(held_out=False))
    )
    assert held_out < 2.5 < fitted


@pytest.mark.parametrize(
    ("fish", "message"),
    [
        (FISH.rename(columns={"length": "lenght"}), "no column 'length'. Did you mean 'lenght'"),
        (FISH.assign(Length=1), "has the column length twice"),
        (FISH.assign(age=FISH["age"].mask(FISH.index == 7)), "Row 7: age is nan"),
        (FISH.assign(age=-9), "Row 0: age is -9"),
        (FISH.assign(haul=1), "more than one position"),
        (FISH[:0], "is empty"),
        ("fish.csv", "no such file"),
    ],
)
def test_bad_tables(fish, message):
    with pytest.raises(ba.InputError, match=message):
        ba.ALKModel(fish)


@expect_warnings(YOUNG_AND_LONG, allow=SMALL_SAMPLE)
def test_checks_of_fit_pass_a_good_key_and_fail_a_bad_one(survey, fit):
    bad = ba.ALKModel(survey, LINE_SPEC.replace(line={"slope": {"mean": -3, "sd": 0.01}})).fit()
    assert stats.kstest(fit.residuals()["residual"], "norm").pvalue > 1e-3
    assert fit.residuals("length")["z"].std() < 1.25 < bad.residuals("length")["z"].std()
    assert fit.residuals("age")["z"].abs().max() < 3.5
    assert len(fit.residuals("haul")) == survey.fish["haul"].nunique()
    good_z, bad_z = (
        ((table["observed"] - table["predicted"]) / table["se"]).abs().max()
        for table in (fit.calibration(), bad.calibration())
    )
    assert good_z < 4 < bad_z
    counts = fit.predictive_counts()
    assert counts["observed"].sum() == len(survey.fish) == pytest.approx(counts["mean"].sum())
    assert counts["observed"].between(counts["lower"], counts["upper"]).mean() > 0.95


def test_a_haul_is_known_also_when_its_number_has_become_a_float():
    fit = ba.ALKModel(FISH, TINY_SPEC).fit(draws=10)
    assert fit.predict(FISH.astype({"haul": float})).equals(fit.predict(FISH))


@pytest.mark.parametrize(
    ("classes", "word"), [(lambda cm: cm + 0.4, "finer"), (lambda cm: cm // 5 * 5, "wider")]
)
def test_a_key_is_refused_for_other_length_classes_than_its_own(survey, classes, word):
    fish = survey.fish.assign(length=classes(survey.fish["length"]))
    with pytest.raises(ba.InputError, match=f"fitted to {word} ones"):
        ba.abundance_index(survey, ba.ALKModel(fish, LINE_SPEC).fit())

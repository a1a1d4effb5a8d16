"""The key that several years share: its skill, its intervals, its cost, and what it saves.

Give the NS-IBTS downloads of 2008 to 2017. Cod and haddock of quarter 1 are used.
"""

import time
import warnings
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba
from bayesalk.index.weights import HaulWeights
from bayesalk.inference import laplace
from bayesalk.inference.bfgs import maximise
from bayesalk.inference.precision import Dense
from bayesalk.lgm.posterior import Posterior

YEARS, AGES, FOLDS = range(2008, 2018), (1, 6), 5
STRONG_CLASS, POOR_YEAR = 2002, 2007
WELL_SAMPLED = 50
"""An age is well sampled in a survey that has this many aged fish of it."""


def log_loss(fit, fish):
    key = fit.predict(fish).to_numpy()
    return -np.log(np.maximum(key[np.arange(len(fish)), fit.ages.group(fish["age"])], 1e-6))


def in_full(model, like):
    return model.fit(draws=50, progress=False)


def at_mode(model, like, draws=100):
    """Fit ten times faster: the plain Gaussian at the hyperparameters' mode.

    The search for that mode starts from the one of the fit `like`.
    """
    definition, target = model.definition, model.definition.target()
    start = [prior.unconstrain(like.run.mode[name]) for name, prior in definition.priors.items()]
    best = laplace.conditional(target, np.array(start), tolerance=1e-3)

    def marginal(hyper):
        nonlocal best
        point = laplace.conditional(target, hyper.copy(), best, 1e-3)
        best = max(best, point, key=lambda each: each.log_marginal)
        return point.log_marginal, target.marginal_gradient(hyper, point.mode, point.precision)

    maximise(marginal, best.hyper, Dense(10 * np.eye(len(start))), 0.05, 30, reach=1)
    normals = np.random.default_rng(0).normal(size=(draws // 2, len(best.mode)))
    half = best.precision.correlate(normals)
    hyper = definition.hyperprior.values(np.tile(best.hyper, (draws, 1)))
    variables = definition.variables(hyper, best.mode + np.vstack([half, -half]))
    return ba.ALKFit(definition, Posterior(like.run, variables))


def held_out(surveys, like, fitted, fifths, folds, seed=2):
    """Fit to the otoliths of so many fifths of each year's hauls, and predict the others.

    The last fifth is held out at every size, so its log loss compares the sizes.
    """
    shared, rng, rows = ba.ALKModel(surveys, ages=AGES), np.random.default_rng(seed), []
    yearly = {survey.year: ba.ALKModel(survey, ages=AGES) for survey in surveys}
    fish = shared.definition.sample.fish
    fold = fish.groupby("year")["haul"].transform(
        lambda haul: rng.permutation(haul.nunique())[haul.factorize()[0]] % FOLDS
    )
    for first, size in product(range(folds), fifths):
        fifth = ((fold - first) % FOLDS).to_numpy(int)
        is_kept, parts = fifth < size, []
        together = log_loss(fitted(shared.subset(is_kept), like), fish[~is_kept])
        for year, own in fish.groupby("year"):
            fit = fitted(yearly[year].subset(is_kept[own.index]), like)
            parts.append(log_loss(fit, own[~is_kept[own.index]]))
        alone, is_last = np.concatenate(parts), fifth[~is_kept] == FOLDS - 1
        means = [each.mean() for each in (alone, together, alone[is_last], together[is_last])]
        rows.append((first, 20 * size, *means, means[1] / means[0]))
    names = ["yearly", "shared", "yearly, last fifth", "shared, last fifth", "ratio"]
    return pd.DataFrame(rows, columns=["fold", "% of hauls", *names])


def hidden_years(surveys, fit):
    """Hide each year's otoliths in turn, and set the key's interval against the index with them."""
    model, rows = ba.ALKModel(surveys, ages=AGES), []
    for survey in surveys:
        without = at_mode(model.subset((fit.fish["year"] != survey.year).to_numpy()), fit, 400)
        weight = HaulWeights.of(survey).weight
        draws, index = weight @ without.apply(survey).draws, weight @ fit.apply(survey).cpue
        lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
        columns = {
            "inside": (lower <= index) & (index <= upper),
            "log error": np.log(draws.mean(axis=0) / index),
            "key rse": draws.std(axis=0) / draws.mean(axis=0),
        }
        rows.append(pd.DataFrame({"year": survey.year, "age": fit.ages.labels, **columns}))
    return pd.concat(rows, ignore_index=True)


def unusual_years(seed, like, hauls=100):
    """Index eight simulated years with one year class ten times the usual, and one poor year.

    In that year, fish of every age are 12% shorter. Other years differ by an sd of 2% in length,
    and other year classes by a log sd of 0.3.
    """
    rng, usual = np.random.default_rng([seed, 16]), ba.Scenario()
    strength = dict(zip(range(1994, 2008), np.exp(rng.normal(0, 0.3, 14)), strict=True))
    strength[STRONG_CLASS], years, rows = 10, {}, []
    for year in range(2001, 2009):
        growth = 0.88 if year == POOR_YEAR else np.exp(rng.normal(0, 0.02))
        sea = usual.replace(
            cpue=[each * strength[year - age] for age, each in enumerate(usual.cpue, 1)],
            mean_length=[each * growth for each in usual.mean_length],
            hauls=hauls,
            group_cm=3,
            seed=seed,
        )
        years[year] = ba.simulate_survey(sea, year=year, seed=10_000 * seed + year)
    fit = at_mode(ba.ALKModel([each.survey for each in years.values()]), like, 200)
    for year, simulation in years.items():
        if year != POOR_YEAR and not 0 < year - STRONG_CLASS < 5:
            continue
        survey, truth = simulation.survey, simulation.truth.to_numpy()
        result, age = ba.abundance_index(survey, fit, replicates=200), np.arange(1, 7)
        table, weight = result.summary(), HaulWeights.of(survey).weight
        with_true_key = np.einsum("h,hl,hla->a", weight, survey.cpue, simulation.true_key)
        case = np.where(year - age == STRONG_CLASS, "strong year class", "other")
        columns = {
            "case": "poor growth" if year == POOR_YEAR else case,
            "year": year,
            "age": age,
            "otoliths": np.bincount(fit.ages.group(survey.fish["age"]), minlength=6),
            "error": table["index"] / with_true_key - 1,
            "covered": (table["lower"] <= truth) & (truth <= table["upper"]),
        }
        rows.append(pd.DataFrame(columns))
    return pd.concat(rows, ignore_index=True)


def timed(data):
    """Return a default fit, and its seconds of CPU time."""
    started = time.process_time()
    return ba.ALKModel(data, ages=AGES).fit(progress=False), time.process_time() - started


def twenty_years(surveys):
    """Put a copy of the ten years before them."""
    return [*(replace(survey, year=survey.year - 10) for survey in surveys), *surveys]


def precision(surveys, key, schemes, replicates=100, **options):
    """Return each scheme's otoliths a year, and the root mean square rse at each age."""
    study = ba.effort_study(surveys, key, schemes=schemes, replicates=replicates, **options)
    rows = study.summary(as_taken=True).assign(square=lambda rows: rows["rse"] ** 2)
    rse = rows.pivot_table("square", "scheme", "age", sort=False) ** 0.5
    return rse.join(rows.groupby("scheme")["otoliths"].mean()).reset_index(), study


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--simulations", type=int, default=12)
    options = arguments.parse_args()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    for species in ("cod", "haddock"):
        surveys = [s for s in ba.read_surveys(options.files, species, quarter=1) if s.year in YEARS]
        fit, ten = timed(surveys)
        yearly, twenty = sum(timed(s)[1] for s in surveys), timed(twenty_years(surveys))[1]
        print(f"{species}: ten years {ten:.0f} s, yearly {yearly:.0f} s, twenty {twenty:.0f} s\n")
        print(ba.key_retrospective(surveys, fit), "\n")
        show(held_out(surveys, fit, in_full, (1, 4), 1))
        table = held_out(surveys, fit, at_mode, (1, 2, 4), 2).drop(columns="fold")
        show(table.groupby("% of hauls").mean().reset_index())
        show(hidden_years(surveys, fit).drop(columns="year").groupby("age").mean().reset_index())
        schemes = [5, ba.Scheme(1, 1, "area")]
        show(precision(surveys, "model", schemes)[0])
        show(precision(surveys, fit, [*schemes, ba.Scheme(1, None, every=2)])[0])
    rows = pd.concat(unusual_years(seed, fit) for seed in range(options.simulations))
    table = rows.groupby(["case", "age"])[["otoliths", "error", "covered"]].mean()
    show(table[table["otoliths"] >= WELL_SAMPLED].reset_index())


if __name__ == "__main__":
    main()

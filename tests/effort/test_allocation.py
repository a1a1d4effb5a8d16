from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support import SMALL_DESIGN, expect_warnings

import bayesalk as ba
from bayesalk._utils.parallel import IN_PROCESS
from bayesalk.effort.hauls import HaulPlan
from bayesalk.effort.variances import Variances
from bayesalk.index.quantity import Quantity
from bayesalk.index.weights import HaulWeights
from bayesalk.series.catch_at_age import aged_catches
from bayesalk.series.recipe import KeyRecipe

KM2 = pd.Series({"A": 1000.0, "B": 3000.0, "C": 6000.0})
AREA = np.repeat(KM2.index, 12)
COSTS = {"A": 1.0, "B": 1.7, "C": 2.9}
MEANS = {"cod": [[90, 10], [20, 20], [8, 30]], "haddock": [[10, 20], [70, 60], [9, 5]]}


def pilot(species, year=2001):
    """A survey whose two lengths give away the age, so that the key has no error."""
    rng = np.random.default_rng([year, len(species)])
    counts = 1 + rng.poisson(np.repeat(MEANS[species], 12, axis=0) * rng.gamma(2, 0.5, (36, 2)))
    hauls = pd.DataFrame({"haul": range(36), "stratum": AREA, "year": year, "effort": 1.0})
    fish = pd.DataFrame(product(range(36), [20, 40]), columns=["haul", "length"])
    tables = {
        "hauls": hauls.assign(lat=np.linspace(55, 58, 36), lon=rng.uniform(1, 4, 36)),
        "lengths": fish.assign(count=counts.ravel()),
        "ages": fish.assign(age=fish["length"] // 20),
        "strata": KM2.rename_axis("stratum").reset_index(name="area_km2"),
    }
    return replace(ba.read_survey(tables), species=species)


def squared_spreads(*surveys):
    """The textbook's W^2 S^2 over the squared mean, by (area, variable)."""
    catch = pd.DataFrame(np.hstack([each.cpue[:, each.cpue.any(axis=0)] for each in surveys]))
    areas, share = catch.groupby(surveys[0].hauls["stratum"].to_numpy()), KM2 / KM2.sum()
    return (areas.var().mul(share**2, axis=0) / (share @ areas.mean()) ** 2).to_numpy()


@pytest.fixture(scope="module")
def pilots():
    return [pilot("cod"), pilot("haddock")]


@pytest.fixture(scope="module")
def patchy():
    # Every rectangle has two hauls, so that no variance rests on a rule for lone ones.
    return ba.simulate_surveys(
        2, ba.Scenario(patchiness=0.3, lone_share=0), design=SMALL_DESIGN
    ).surveys


def test_one_species_and_age_gives_neymans_allocation(pilots):
    spread, price = np.sqrt(squared_spreads(pilots[0])[:, 0]), np.array([*COSTS.values()])
    plan = ba.allocate(pilots[0], hauls=150, at_ages=[1])
    np.testing.assert_allclose(plan.summary()["hauls"], 150 * spread / spread.sum(), atol=1)
    assert plan.errors()["rse"].item() == pytest.approx(spread.sum() / 150**0.5, rel=1e-3)
    assert plan.summary()["hauls_today"].tolist() == [50, 50, 50]
    with_costs = ba.allocate(pilots[0], budget=300, haul_cost=COSTS, at_ages=[1]).summary()
    expected = 300 * spread / np.sqrt(price) / (spread @ np.sqrt(price))
    np.testing.assert_allclose(with_costs["hauls"], expected, atol=2)


def test_several_species_and_ages_give_the_optimum_of_every_possible_plan(pilots):
    parts, price = squared_spreads(*pilots), np.array([*COSTS.values()])
    plans = np.array([*product(range(2, 60), range(2, 21), range(25, 60))])
    rse, cost = np.sqrt(1 / plans @ parts), plans @ price
    given = {"haul_cost": COSTS, "min_hauls": {"C": 25}, "max_hauls": {"B": 20}}
    for_budget = ba.allocate(pilots, budget=150, **given)
    assert for_budget.errors()["rse"].max() == pytest.approx(rse[cost <= 150].max(axis=1).min())
    assert for_budget.cost <= 150
    targets = {"cod": 0.11, "haddock": 0.15, ("cod", 2): 0.1}
    cheapest = ba.allocate(pilots, target_rse=targets, **given)
    assert cheapest.cost == pytest.approx(cost[(rse <= [0.11, 0.1, 0.15, 0.15]).all(axis=1)].min())


def test_what_binds_and_what_it_saves_are_a_general_solvers(pilots):
    parts, price = squared_spreads(*pilots), np.array([*COSTS.values()])

    def least(targets):
        limit = {"type": "ineq", "fun": lambda log: 1 - np.exp(-log) @ parts / targets**2}
        return (
            optimize.minimize(
                lambda log: price @ np.exp(log) / 500, [5, 5, 5], constraints=limit, tol=1e-10
            ).fun
            * 500
        )

    plan, targets = ba.allocate(pilots, target_rse=0.06, haul_cost=COSTS), np.full(4, 0.06)
    savings = least(targets) - np.array([least(targets * (1 + own / 10)) for own in np.eye(4)])
    # The solver may divide hauls.
    assert least(targets) <= plan.cost < least(targets) + price.max()
    np.testing.assert_allclose(plan.errors()["saving"], savings, atol=0.1)
    assert plan.errors()["binds"].tolist() == (savings > 0.01).tolist()
    assert 0 < repr(plan).count(" binds. ") == np.count_nonzero(savings > 0.01) < 4


def variances_of(survey):
    [catch] = aged_catches(survey, KeyRecipe.of("area", None, None, 0), 200, IN_PROCESS, Quantity())
    return catch.cpue, Variances.pooled([Variances.of(catch, [*"234"])], is_robust=False)


def test_hauls_and_otoliths_together_are_a_general_solvers(patchy):
    own, price = variances_of(patchy[0])[1], np.repeat([100, 3], 3)
    limit = {
        "type": "ineq",
        "fun": lambda log: 1 - own.by_area(*np.exp(log).reshape(2, 3)).sum(axis=0)[1:4] / 0.12**2,
    }
    caught = {"type": "ineq", "fun": lambda log: np.log(own.fish / own.hauls) + log[:3] - log[3:]}
    one_each = {"type": "ineq", "fun": lambda log: log[3:] - log[:3]}
    least = optimize.minimize(
        lambda log: np.log(price @ np.exp(log)), [3] * 6, constraints=[limit, caught, one_each]
    )
    given = {"target_rse": 0.12, "haul_cost": 100, "otolith_cost": 3, "at_ages": [2, 3, 4]}
    plan = ba.allocate(patchy[0], **given)
    assert plan.cost == pytest.approx(np.exp(least.fun), rel=0.01)
    assert plan.errors()["rse"].max() <= 0.12
    free = ba.allocate(patchy[0], **given | {"otolith_cost": 1e-3}).summary()
    assert (free["otoliths"] <= np.ceil(free["hauls"] * own.fish / own.hauls)).all()


@pytest.mark.parametrize("hauls", [[8, 10, 5], [38, 33, 50]])
def test_a_plans_variance_is_that_of_resampled_hauls(patchy, hauls):
    (cpue, own), design = variances_of(patchy[0]), HaulWeights.of(patchy[0])
    plan, rng = HaulPlan(design, np.array(hauls), "rectangles", False), np.random.default_rng(0)
    drawn = (plan.draw(5000, rng).weight + plan.missed(5000, rng).weight) @ cpue
    rse = np.sqrt(own.by_area(np.array(hauls), np.full(3, np.inf)).sum(axis=0))
    np.testing.assert_allclose(rse, drawn.std(axis=0) / (design.weight @ cpue), rtol=0.04)


def test_one_large_haul_does_not_move_the_ships():
    years = [pilot("cod", year) for year in range(2001, 2007)]
    cpue = years[0].cpue.copy()
    cpue[0] *= 300
    spoilt = replace(years[0], cpue=cpue)
    usual, pooled, alone = (
        ba.allocate(each, hauls=100, at_ages=[1]).summary()["hauls"]
        for each in (years, [spoilt, *years[1:]], spoilt)
    )
    np.testing.assert_allclose(pooled, usual, atol=6)
    assert alone[0] > usual[0] + 40


def test_a_plan_is_judged_on_other_years(pilots):
    plan, later = ba.allocate(pilots, hauls=90), [pilot("haddock", year) for year in (2002, 2003)]
    parts, judged = np.mean([*map(squared_spreads, later)], axis=0), plan.evaluate(later)
    np.testing.assert_allclose(judged["rse"] ** 2, 1 / plan.summary()["hauls"] @ parts)
    np.testing.assert_allclose(judged["rse_today"] ** 2, parts.sum(axis=0) / 30)
    with expect_warnings("made from cod in 2001, which flatters it"):
        plan.evaluate(pilots[0])


def test_closed_rectangles_get_no_hauls_and_are_mapped(patchy):
    closed = SMALL_DESIGN.strata["4"].substrata[:5]
    whole, rest = (ba.allocate(patchy, hauls=99, closed=each) for each in (None, closed))
    assert (whole.summary()["rectangles"] - rest.summary()["rectangles"]).tolist() == [0, 0, 5]
    panel = ba.plots.allocation_map(rest).figure.axes[1]
    labels = [f"{row.area}: {row.hauls}" for row in rest.summary().itertuples()]
    assert [text.get_text() for text in panel.texts] == labels


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"hauls": 5}, "allow from 6 to 720"),
        ({"hauls": 50, "budget": 3}, "only one of"),
        ({"budget": 100}, "needs haul_cost"),
        ({"budget": 5, "haul_cost": 2}, "fewest hauls cost at least 12"),
        ({"target_rse": 0.001}, "No plan within the bounds meets the target for"),
        ({"target_rse": 20}, "Give a fraction"),
        ({"target_rse": {"code": 0.2}}, "Did you mean 'cod'"),
        ({"haul_cost": {"A": 1}}, "lacks area B, C"),
        ({"min_hauls": {"D": 3}}, "Unknown area in min_hauls"),
        ({"min_hauls": 9, "max_hauls": 8}, "min_hauls above max_hauls"),
    ],
)
def test_bad_aims_are_refused(pilots, given, message):
    with pytest.raises(ba.InputError, match=message):
        ba.allocate(pilots[0], **given)

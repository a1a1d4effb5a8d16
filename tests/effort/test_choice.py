import numpy as np
import pandas as pd
import pytest

import bayesalk as ba
from bayesalk.effort.power_law import power_laws


@pytest.fixture(scope="module")
def study(survey):
    return ba.effort_study(survey, "area", schemes=[3, 10], hauls=[40, 80, 160], replicates=100)


@pytest.fixture(scope="module")
def plans(study):
    """Each plan's cost at 500 a haul and 10 an otolith, and its worse rse of ages 2 and 6+."""
    rows = study.summary(as_taken=True).query("age in ['2', '6+']")
    rows = rows.assign(cost=500 * rows["hauls"] + 10 * rows["otoliths_asked"].round())
    return rows.groupby(["hauls", "scheme"])[["cost", "rse"]].max()


def test_the_choice_is_the_best_of_all_plans(study, plans):
    target, budget = plans["rse"].median() + 1e-9, plans["cost"].median()
    cheapest = study.recommend(500, 10, target_rse=target, ages=[2, 6])
    assert cheapest.met
    assert cheapest.plan["cost"] == plans.loc[plans["rse"] <= target, "cost"].min()
    precise = study.recommend(500, 10, budget=budget, ages=[2, 6]).plan
    assert precise["rse"] == pytest.approx(plans.loc[plans["cost"] <= budget, "rse"].min())


def test_an_efficient_plan_is_one_that_no_cheaper_one_matches(study):
    table = study.frontier(500, 10)
    for plan in table.itertuples():
        is_matched = ((table["cost"] < plan.cost) & (table["rse"] <= plan.rse)).any()
        assert plan.efficient != is_matched


def test_a_target_out_of_reach_gets_the_best_that_can_be_had(study, plans):
    with pytest.warns(ba.BayesalkWarning, match="No plan in this study reaches"):
        advice = study.recommend(500, 10, target_rse=0.001, ages=[2, 6])
    assert not advice.met
    assert advice.plan["rse"] == pytest.approx(plans["rse"].min())


def test_the_power_law_and_the_hauls_beyond_which_little_is_gained():
    hauls = np.array([25, 100, 400])
    rows = pd.DataFrame({"age": "1", "hauls": hauls, "rse": 2 / np.sqrt(hauls)})
    # The slope is hauls ** -1.5, which passes the threshold between 464 and 465.
    law = power_laws(rows, ["age"], 1e-4).loc[0, "coefficient":]
    assert law.tolist() == pytest.approx([2, -0.5, 465])


@pytest.mark.parametrize(
    ("costs", "goal", "message"),
    [
        ((-1, 1), {"budget": 5}, "haul_cost"),
        ((1, -1), {"budget": 5}, "otolith_cost"),
        ((1, 1), {}, "target_rse"),
        ((1, 1), {"target_rse": 20}, "0.2 for 20%"),
        ((1, 1), {"budget": 5, "ages": [9]}, "age"),
    ],
)
def test_a_bad_goal_is_refused_by_name(study, costs, goal, message):
    with pytest.raises(ba.InputError, match=message):
        study.recommend(*costs, **goal)

"""The standard error that pilots predict for a plan, against surveys really drawn under it."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from common import parser, show
from joblib import Parallel, delayed

import bayesalk as ba

SEA = ba.Sea(lone_share=0)
PLANS = [(None, "rectangles"), (100, "rectangles"), (100, "areas"), (600, "rectangles")]
WIDTH_CM = 5


def predicted(seed: int, keys: list[str], replicates: int) -> pd.DataFrame:
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    pilot, tables = ba.simulate_survey(SEA, seed=seed).survey, []
    for name in keys:
        key = ba.ALKModel(pilot).fit(draws=50) if name == "model" else name
        study = partial(ba.effort_study, pilot, key, schemes=[WIDTH_CM], seed=seed, workers=1)
        for plan, (hauls, placement) in enumerate(PLANS):
            table = study(hauls=hauls, placement=placement, replicates=replicates).summary()
            tables.append(table[["key", "age", "se"]].assign(plan=plan))
    return pd.concat(tables)


def drawn(seed: int, keys: list[str]) -> pd.DataFrame:
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    tables = []
    for plan, (hauls, placement) in enumerate(PLANS):
        sea = SEA.replace(hauls=hauls, placement=placement, group_cm=WIDTH_CM)
        survey = ba.simulate_survey(sea, seed=10**6 + seed).survey
        if placement == "areas":
            # An area's mean is then the plain mean of its hauls.
            survey = replace(survey, _hauls=survey.hauls.assign(substratum=survey.hauls["stratum"]))
        for name in keys:
            key = ba.ALKModel(survey).fit(draws=25) if name == "model" else name
            table = ba.abundance_index(survey, key, replicates=0).summary()
            tables.append(table[["age", "index"]].assign(key=name, plan=plan))
    return pd.concat(tables)


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("--keys", nargs="+", default=["area", "haul"])
    arguments.add_argument("--pilots", type=int, default=100)
    arguments.add_argument("--surveys", type=int, default=600)
    arguments.add_argument("--replicates", type=int, default=50)
    args = arguments.parse_args()
    pool, by = Parallel(-1), ["key", "plan", "age"]
    pilots = pool(delayed(predicted)(s, args.keys, args.replicates) for s in range(args.pilots))
    surveys = pool(delayed(drawn)(seed, args.keys) for seed in range(args.surveys))
    rms = pd.concat(pilots).groupby(by)["se"].agg(lambda se: np.sqrt(np.square(se).mean()))
    table = (rms / pd.concat(surveys).groupby(by)["index"].std()).unstack().reset_index()
    table["plan"] = [f"{PLANS[k][0] or 'two per rectangle'}, {PLANS[k][1]}" for k in table["plan"]]
    print(f"Predicted over true standard error by age, at one otolith per {WIDTH_CM} cm")
    show(table, 2)


if __name__ == "__main__":
    main()

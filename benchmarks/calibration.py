"""Simulation-based calibration of Laplace and NUTS (Talts et al. 2018).

Each small survey has its ages drawn from the model at a draw from the prior. If a method is right,
the truth's rank among the posterior draws is uniform.
"""

import warnings

import numpy as np
import pandas as pd
from common import parser, show
from joblib import Parallel, delayed
from scipy import stats

import bayesalk as ba
from bayesalk.keys.model.definition import KeyDefinition

SPEC = ba.load_spec().replace(spline={"segments": 3}, field={"basis_functions": 12})
HAULS, PER_HAUL, AGES = 20, 15, (1, 3)


def template() -> ba.ALKModel:
    """Return a model whose hauls, lengths and bases every survey shares."""
    rng, haul = np.random.default_rng(0), np.repeat(np.arange(HAULS), PER_HAUL)
    age = rng.integers(1, 4, len(haul))
    fish = {
        "haul": haul,
        "lat": rng.uniform(55, 59, HAULS)[haul],
        "lon": rng.uniform(0, 6, HAULS)[haul],
        "length": np.floor(20 * age**0.6 * rng.lognormal(0, 0.2, len(haul))),
        "age": age,
    }
    return ba.ALKModel(pd.DataFrame(fish), SPEC, AGES)


def quantities(definition: KeyDefinition, draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    at_age = definition.derived(draws)["age_share"]
    return {
        **{name: draws[name] for name in definition.priors},
        "slope, age 1": draws["slope"][:, 0],
        "fish of age 1": at_age[:, 0],
        "fish of age 2": at_age[:, 1],
    }


def ranks(seed: int, method: str) -> dict[str, float]:
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    model, rng = template(), np.random.default_rng([seed, 9])
    fixed = model.definition
    truth = fixed.prior_draws(1, rng)
    fish = fixed.sample.fish.assign(age=AGES[0] + fixed.simulate(truth, rng)[0])
    # The bases stay those of the template, or the prior would depend on the drawn ages.
    model.definition = KeyDefinition(SPEC, fish, model.ages, None, fixed.layout)
    options = {"chains": 1, "draws": 600} if method == "nuts" else {}
    fit = model.fit(method, seed=seed, progress=False, **options)
    drawn = quantities(fixed, fit.posterior.variables)
    return {name: (drawn[name] < value).mean() for name, value in quantities(fixed, truth).items()}


def main() -> None:
    arguments = parser(__doc__, files=False)
    arguments.add_argument("--method", default="laplace", choices=["laplace", "nuts"])
    arguments.add_argument("--surveys", type=int, default=500)
    args = arguments.parse_args()
    table = pd.DataFrame(Parallel(-1)(delayed(ranks)(s, args.method) for s in range(args.surveys)))
    summary = {
        "mean rank": table.mean(),
        "in 50% interval": table.apply(lambda rank: rank.between(0.25, 0.75).mean()),
        "in 95% interval": table.apply(lambda rank: rank.between(0.025, 0.975).mean()),
        "p of uniformity": table.apply(lambda rank: stats.kstest(rank, "uniform").pvalue),
    }
    show(pd.DataFrame(summary).reset_index(names="quantity"), 2)


if __name__ == "__main__":
    main()

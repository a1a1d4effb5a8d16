"""Set the input sample size against how much two halves of a real survey differ.

Each rectangle's hauls are dealt to two halves, with their otoliths, and each half gets its own key.
A half has twice the variance of the whole, so the squared differences between the halves'
proportions should sum to 4 sum(p (1 - p)) / n, with the whole survey's sample size n. The table
has that sum over its prediction, as the mean over surveys and splits.
"""

import warnings

import numpy as np
import pandas as pd
from common import parser, show

import bayesalk as ba

AGES, BINS = (1, 6), range(10, 80, 5)


def halves(survey: ba.Survey, rng: np.random.Generator) -> list[ba.Survey]:
    hauls = survey.all_hauls
    shuffled = hauls.iloc[rng.permutation(len(hauls))]
    groups = shuffled.groupby(["in_index", "substratum"], dropna=False)
    turn = groups.cumcount() + rng.integers(2, size=groups.ngroups)[groups.ngroup()]
    return [survey.subset((turn[hauls.index] % 2 == half).to_numpy()) for half in (0, 1)]


def index_of(survey: ba.Survey, kind: str, replicates: int) -> ba.Index:
    if kind == "lengths":
        return ba.length_index(survey, BINS, replicates=replicates)
    key = ba.ALKModel(survey, ages=AGES).fit(progress=False) if kind == "model" else kind
    return ba.abundance_index(survey, key, ages=AGES, replicates=replicates)


def trial(survey: ba.Survey, kind: str, splits: int) -> dict[str, object]:
    whole, rng = index_of(survey, kind, 500), np.random.default_rng(survey.year)
    share, sizes = whole.composition()["proportion"], whole.sample_sizes().iloc[0]
    squares = []
    for _ in range(splits):
        one, other = (index_of(half, kind, 0).composition() for half in halves(survey, rng))
        squares.append(np.square(one["proportion"] - other["proportion"]).sum())
    predicted = 4 * share @ (1 - share) / sizes["sample_size"]
    own = {"species": survey.species, "kind": kind, "otoliths": len(survey.fish)}
    return own | {**sizes["sample_size":], "ratio": np.mean(squares) / predicted}


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--species", nargs="+", default=["cod", "haddock"])
    arguments.add_argument("--kinds", nargs="+", default=["area", "model", "lengths"])
    arguments.add_argument("--splits", type=int, default=20)
    given = arguments.parse_args()
    warnings.simplefilter("ignore", ba.BayesalkWarning)
    trials = pd.DataFrame(
        trial(survey, kind, given.splits)
        for species in given.species
        for survey in ba.read_surveys(given.files, species, quarter=1)
        for kind in given.kinds
    ).groupby(["species", "kind"])
    medians = trials[["otoliths", "sample_size", "hauls_alone", "key_share"]].median()
    show(medians.join(trials["ratio"].agg(["size", "mean", "min", "max"])).reset_index(), 2)

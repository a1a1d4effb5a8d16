"""Weights that cannot belong to their lengths, and maturity on which countries disagree."""

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.data.survey import Survey
from bayesalk.errors import InputError, counted

FISH_NEEDED = 10
FOLD = 2.0
"""A weight is implausible if it is off by more than this factor."""
MATURITY_GAP = 0.25


def power_law(fish: pd.DataFrame) -> tuple[float, float]:
    """Return a and b of weight = a length^b, unmoved by weights in the wrong unit.

    It starts from the median condition at b = 3, and then refits by least squares on the log scale
    to the fish within twofold of the line. Those fish then weigh what it predicts on average.
    """
    weighed = fish[fish["weight"] > 0]
    x, y = np.log(weighed[["middle", "weight"]].to_numpy(float)).T
    power, level = 3.0, np.quantile(y - 3 * x, 0.5, method="lower")
    for _ in range(10):
        near = np.abs(y - level - power * x) < np.log(FOLD)
        if near.sum() >= FISH_NEEDED and x[near].std() > 0.05:
            power = np.polyfit(x[near], y[near], 1)[0]
        level = np.log(np.exp(y - power * x)[near].mean())
    return float(np.exp(level)), float(power)


def implausible_weights(fish: pd.DataFrame) -> pd.DataFrame:
    """Return the fish that are over twofold off the weight at either end of their length class."""
    a, b = power_law(fish)
    least, most = (a * (fish["length"] + end) ** b for end in (0, fish["width"]))
    is_odd = (fish["weight"] <= least / FOLD) | (fish["weight"] > most * FOLD)
    return fish.assign(expected=a * fish["middle"] ** b)[is_odd]


def sentence_on_weights(odd: pd.DataFrame) -> str:
    """Count the `implausible_weights`, and name the worst."""
    ratio = odd["weight"] / odd["expected"]
    worst = odd.loc[np.maximum(ratio, 1 / ratio).idxmax()]
    return (
        f"For {counted(len(odd), 'fish')}, the weight is more than twofold off what the length "
        f"allows. The worst, in haul {worst['haul']}, has {worst['weight']:.3g} kg at "
        f"{worst['length']:g} cm, where {worst['expected']:.3g} kg is usual."
    )


def weighed_fish(survey: Survey) -> pd.DataFrame:
    """Return a survey's weighed fish, or none if they are too few to judge by."""
    fish = survey.specimens.assign(width=survey.class_width)
    fish["middle"] = fish["length"] + survey.class_width / 2
    try:
        survey.require_read("weight")
    except InputError:
        return fish[:0]
    fish = fish[fish["weight"] > 0] if "weight" in fish else fish[:0]
    return fish if len(fish) >= FISH_NEEDED else fish[:0]


def implausible_hauls(survey: Survey, fish: pd.DataFrame) -> pd.DataFrame:
    """Return the hauls whose biomass by `power_law` is over twofold off their weighed catch."""
    a, b = power_law(fish)
    weighed = survey.hauls.reindex(columns=["weighed_catch"])["weighed_catch"]
    from_lengths = survey.cpue @ class_mean_weight(a, b, survey.lengths, survey.class_width)
    table = pd.DataFrame({"from_lengths": from_lengths, "weighed_catch": weighed})[weighed > 0]
    table["ratio"] = table["from_lengths"] / table["weighed_catch"]
    return table[~table["ratio"].between(1 / FOLD, FOLD)].rename_axis("haul").reset_index()


def maturity_by_country(fish: pd.DataFrame) -> str:
    """Return a sentence if countries stage the shortest fifth of the fish unalike, or else none.

    It is asked only where some stages are single digits, which many national scales use too.
    """
    staged = fish.reindex(columns=["country", "length", "mature", "maturity"]).dropna()
    has_digits = staged["maturity"].isin(list("123456789")).any()
    if not has_digits or not pd.api.types.is_numeric_dtype(staged["mature"]):
        return ""
    limit = staged["length"].quantile(0.2, interpolation="lower")
    small = staged[staged["length"] <= limit].groupby("country")["mature"].agg(["mean", "size"])
    shares = small["mean"][small["size"] >= 2 * FISH_NEEDED].sort_values()
    if not shares.max() - shares.min() > MATURITY_GAP:
        return ""
    return (
        f"The countries disagree on maturity. Of the fish up to {limit:g} cm, the share that is "
        f"mature is {', '.join(f'{share:.0%} for {name}' for name, share in shares.items())}. If "
        "their stages mean different things, give them under maturity in the design, as in "
        f'{{ "{shares.idxmax()}:2" = false }}.'
    )


def class_mean_weight(a: float, b: float, lower: Floats, width: float) -> Floats:
    """Return the mean of a length^b over length classes, within which fish are spread evenly."""
    return np.asarray(a * ((lower + width) ** (b + 1) - lower ** (b + 1)) / ((b + 1) * width))

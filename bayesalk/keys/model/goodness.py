"""How well a key describes the fish that it was fitted to."""

import numpy as np
import pandas as pd
from scipy import special

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.keys.model.sample import AgeSample


def quantile_residuals(key: Floats, age: Ints, rng: np.random.Generator) -> Floats:
    """Return randomised quantile residuals (Dunn and Smyth 1996), for a key by (fish, age)."""
    fish = np.arange(len(age))
    level = key.cumsum(axis=1)[fish, age] - rng.random(len(age)) * key[fish, age]
    return np.asarray(special.ndtri(np.clip(level, 1e-12, 1 - 1e-12)))


def residual_summary(residuals: pd.DataFrame, by: str) -> pd.DataFrame:
    """Summarise residuals by one column. ``z`` is the mean in standard errors."""
    groups = residuals.groupby(by, observed=True)
    table = groups["residual"].agg(fish="size", mean="mean", sd="std")
    table["z"] = table["mean"] * np.sqrt(table["fish"])
    return groups[["lat", "lon"]].first().join(table) if by == "haul" else table


def calibration(key: Floats, age: Ints, bins: int) -> pd.DataFrame:
    """Bin every predicted probability, and count how often the fish had that age."""
    happened = np.eye(key.shape[1])[age]
    pairs = pd.DataFrame(
        {
            "predicted": key.ravel(),
            "observed": happened.ravel(),
            "variance": (key * (1 - key)).ravel(),
        }
    )
    edges = np.linspace(0, 1, bins + 1)
    lower_edge = edges[np.minimum((key.ravel() * bins).astype(int), bins - 1)]
    groups = pairs.groupby(pd.Index(lower_edge, name="bin"))
    table = groups[["predicted", "observed"]].mean()
    return table.assign(se=np.sqrt(groups["variance"].sum()) / groups.size(), count=groups.size())


def counts_by_haul(sample: AgeSample, simulated: Ints) -> pd.DataFrame:
    """Set the fish read at each haul and age beside draws of them, given as (draw, fish)."""
    labels, hauls = sample.ages.labels, sample.hauls["haul"]
    first_cell, cells = (
        pd.Index(hauls).get_indexer(sample.fish["haul"]) * len(labels),
        len(hauls) * len(labels),
    )
    observed = np.bincount(first_cell + sample.fish_age, minlength=cells)
    drawn = np.array([np.bincount(first_cell + ages, minlength=cells) for ages in simulated])
    lower, upper = np.quantile(drawn, [0.025, 0.975], axis=0, method="inverted_cdf")
    return pd.DataFrame(
        {
            "observed": observed,
            "mean": drawn.mean(axis=0),
            "lower": lower,
            "upper": upper,
            "p_value": (drawn > observed).mean(axis=0) + (drawn == observed).mean(axis=0) / 2,
        },
        pd.MultiIndex.from_product([hauls, labels], names=["haul", "age"]),
    )

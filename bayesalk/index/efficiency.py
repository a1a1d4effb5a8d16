"""Design effects: a survey's variance over that of a simple random sample of the same size."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.data.ages import Ages
from bayesalk.index.weights import HaulWeights


class Quantity(NamedTuple):
    """An estimate, with the variance of one `unit` drawn at random."""

    quantity: str
    estimate: float
    se: float
    unit: str
    sample: int
    unit_variance: float


def of_catch(design: HaulWeights, cpue: Floats, ages: Ages, old_age: int) -> Iterator[Quantity]:
    """Yield the total and the old group (Cochran 1977, section 5A.11)."""
    weight = design.weight / design.weight.sum()
    for name, first in [("total", 0), (f"age {old_age}+", old_age - ages.youngest)]:
        catch = cpue[:, first:].sum(axis=1)
        variance = float(design.variance_parts(catch[:, None])[0][:, 0].sum())
        # The hauls spread less about their own mean than about the sea's, by that mean's variance.
        spread = weight @ np.square(catch - weight @ catch) * design.weight.sum() ** 2 + variance
        mean = float(design.weight @ catch)
        yield Quantity(name, mean, variance**0.5, "haul", len(weight), float(spread))


def of_composition(shares: pd.DataFrame, mean_age: pd.Series, fish: int) -> Iterator[Quantity]:
    """Yield the proportions at age and the mean age (Pennington, Burmeister and Hjellvik 2002)."""
    for age, (share, se) in shares[["proportion", "se"]].iterrows():
        yield Quantity(f"proportion at age {age}", share, se, "fish", fish, share * (1 - share))
    share, steps = shares["proportion"].to_numpy(), np.arange(len(shares))
    spread = share @ np.square(steps - share @ steps)
    yield Quantity("mean age", mean_age["estimate"], mean_age["se"], "fish", fish, spread)


def table(quantities: list[Quantity]) -> pd.DataFrame:
    """Add the design effect and the effective sample size."""
    rows = pd.DataFrame(quantities)
    varies = (rows["se"] > 1e-9 * rows["estimate"]) & (rows["unit_variance"] > 0)
    effective = rows.pop("unit_variance") / rows["se"].where(varies) ** 2
    return rows.assign(design_effect=rows["sample"] / effective, effective_sample=effective)

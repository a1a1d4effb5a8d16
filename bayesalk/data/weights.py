"""The weight that a survey's design gives each haul."""

from typing import Any

import numpy as np
import pandas as pd

from bayesalk.data.survey import Survey
from bayesalk.errors import InputError


def design_weights(survey: Survey, hauls: pd.DataFrame) -> dict[str, Any]:
    """Return the attributes of `HaulWeights` (Jourdain et al. 2020, equations 3 to 5)."""
    design = survey.design
    strata = sorted(hauls["stratum"].unique(), key=list(design.km2).index)
    stratum = pd.Index(strata).get_indexer(hauls["stratum"])
    substratum, names = pd.factorize(hauls["substratum"], sort=True)
    is_weighted = survey.settings.weighted and design.weighting != "off"
    depth = np.array([design.weights.get(name, 1.0) if is_weighted else 1.0 for name in names])
    of_substratum = 1 / np.bincount(substratum)[substratum]
    weight = depth[substratum] * of_substratum
    total = np.bincount(stratum, weight)
    if not total.any():
        raise InputError(
            f"{survey.title}: every fished rectangle has weight 0. "
            "Use a design with weighting = 'off'."
        )
    divisor = np.bincount(stratum, of_substratum) if design.weighting == "papers" else total
    if design.index_area:
        size, fished = divisor, len(names) / len(set(design.index_area))
        # Each rectangle has an even part of its stratum, as it has in the index of a stratum.
        parts = pd.Series(design.stratum_of)
        km2 = (parts.map(design.km2) / parts.map(parts.value_counts()))[names].sum()
    else:
        size = np.array([design.km2[name] for name in strata]) * (divisor > 0)
        fished, km2 = size.sum() / sum(design.km2.values()), size.sum()
    share = size / size.sum()
    weight *= (share / np.where(divisor > 0, divisor, 1))[stratum]
    groups = {"stratum": stratum, "substratum": substratum, "strata": strata, "share": share}
    return {"weight": weight, **groups, "fished": float(fished), "km2": float(km2)}

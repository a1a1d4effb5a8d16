"""The fall of a relative standard error with the number of hauls."""

import numpy as np
import pandas as pd

from bayesalk.errors import InputError, require_number


def power_laws(rows: pd.DataFrame, by: list[str], threshold: float) -> pd.DataFrame:
    """Fit ``rse = coefficient * hauls ** exponent`` within groups (Subbey et al. 2012, eq. 15).

    ``enough_hauls`` is where one more haul lowers the rse by less than `threshold`. It is NaN
    where the rse does not fall, and so is the whole law where the rse is 0.
    """
    require_number("threshold", threshold, above=True)
    if rows["hauls"].nunique() < 2:
        raise InputError("A power law needs several numbers of hauls. Give hauls=[50, 100, 200].")

    def law(group: pd.DataFrame) -> pd.Series:
        exponent = coefficient = enough = np.nan
        if (group["rse"] > 0).all():
            exponent, intercept = np.polyfit(np.log(group["hauls"]), np.log(group["rse"]), 1)
            coefficient = np.exp(intercept)
        if exponent < 0:
            enough = np.ceil((threshold / -(coefficient * exponent)) ** (1 / (exponent - 1)))
        return pd.Series({"coefficient": coefficient, "exponent": exponent, "enough_hauls": enough})

    groups = rows.groupby(by, sort=False, dropna=False)[["hauls", "rse"]]
    return groups.apply(law).reset_index()

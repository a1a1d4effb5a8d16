"""Internal and external consistency of indices at age (Berg and Kristensen 2012)."""

import numpy as np
import pandas as pd

from bayesalk.errors import InputError

FEWEST_YEARS = 3


def _log_index(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the log index by year and age label. It is missing if 0 or interpolated."""
    if not rows["age"].str.fullmatch(r"\d+\+?").all():
        raise InputError("Consistency needs ages. Name the responses age1, age2 and so on.")
    if rows.duplicated(["year", "age"]).any():
        raise InputError("An index holds several series. Give one species and quarter.")
    is_observed = rows["index"] > 0
    is_observed &= ~rows["interpolated"] if "interpolated" in rows else True
    rows = rows.assign(log=np.log(rows["index"].where(is_observed)))
    return rows.pivot(index="year", columns="age", values="log")[rows["age"].unique()]


def consistency(summary: pd.DataFrame, other: pd.DataFrame | None = None) -> pd.DataFrame:
    """Set each age against the next age a year later, or against the same age in `other`."""
    first = _log_index(summary)
    if other is None:
        older = {str(int(age) - 1): first[age] for age in first if not str(age).endswith("+")}
        second = pd.DataFrame(older, first.index).set_axis(first.index - 1)
    else:
        second = _log_index(other)
    rows = []
    for age in first.columns.intersection(second.columns, sort=False):
        pair = pd.DataFrame({"x": first[age], "y": second[age]}).dropna()
        values = np.nan, np.nan
        if len(pair) >= FEWEST_YEARS and (pair.std() > 0).all():
            values = pair["x"].corr(pair["y"]), (pair["y"] - pair["x"]).var()
        rows.append((age, len(pair), *values))
    return pd.DataFrame(rows, columns=["age", "years", "correlation", "variance"])

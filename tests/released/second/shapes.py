"""The shapes of results, as data."""

import pandas as pd
import xarray as xr
from released.programs import MEAN_TOLERANCE
from released.record import Names, Near

LABELS = ["species", "year", "quarter", "region", "sex", "area", "age", "response", "estimator"]
LABELS += ["model", "left_out", "peel", *(f"other_{name}" for name in LABELS)]


def shape(result):
    """Describe a result's type, axes and labels, and none of its numbers."""
    if isinstance(result, xr.DataArray):
        labels = {k: v.to_numpy() for k, v in result.coords.items() if k in LABELS}
        return {"dims": result.dims, "shape": result.shape, "labels": labels}
    if isinstance(result, pd.Series):
        return {"series": list(map(str, result.index))}
    if isinstance(result, pd.DataFrame):
        named = [name for name in result.index.names if name]
        return {
            "columns": Names(result),
            "rows": len(result),
            "index": named and [named, list(map(str, result.index))],
            "labels": {k: " ".join(map(repr, result[k].tolist())) for k in LABELS if k in result},
        }
    return type(result).__name__


def shapes(holder, *calls):
    """Describe what each of some calls gives, such as ``summary(True)``."""
    return {call: shape(eval(f"holder.{call}", {"holder": holder})) for call in calls}


def near(table, column="index", sds=2 * MEAN_TOLERANCE):
    """Hold estimates within a share of their se: by default twice a mean's, as they are skewed."""
    return Near(table[column], sds * table["se"] + 1e-9)


def posterior_means(draws, *names, sds=2 * MEAN_TOLERANCE):
    """Hold the means of resampled draws, of which a quarter may count, as `MEAN_TOLERANCE` does."""
    over = ["chain", "draw"]
    return {name: Near(draws[name].mean(over), sds * draws[name].std(over)) for name in names}

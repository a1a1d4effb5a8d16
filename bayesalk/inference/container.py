"""The container of the installed ArviZ."""

from collections.abc import Mapping
from typing import Any

import xarray as xr


def arviz_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return an ``InferenceData`` under ArviZ 0, and an ``xarray.DataTree`` under ArviZ 1."""
    import arviz as az

    if az.__version__.startswith("0."):
        return az.InferenceData(**groups)
    return xr.DataTree.from_dict(dict(groups))

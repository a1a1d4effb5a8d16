"""Digests of the settings behind a kept index, which last from one version to the next."""

import hashlib
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

# Release 0.1 wrote these settings of a design or a key into its digests even at their default.
_ALWAYS_WRITTEN = {
    *("substrata", "outline", "neighbours", "borrowing_order", "plus_group", "length_limits"),
    *("class_width", "weighted", "day_only", "pooled_key", "format", "quarters", "youngest_age"),
    *("haul_validity", "gears", "ages_from", "weighting", "join", "index_area", "weights"),
    *("species", "matrix", "sd", "power", "prior", "basis", "mesh_km", "sea", "multiplies_field"),
    *("missing", "slope", "segments", "description", "form", "l_star_cm", "spline", "field"),
    *("haul", "covariates", "misreading"),
}


def short_digest(value: object) -> str:
    """Return a short digest of a value's text."""
    return hashlib.sha256(repr(value).encode()).hexdigest()[:12]


def unused_settings(settings: object) -> dict[Any, Any]:
    """Return, as pydantic's ``exclude``, the settings that were added later and are not used.

    Without them, adding a setting with a default does not change a digest.
    """
    if isinstance(settings, Mapping):
        return {key: own for key, each in settings.items() if (own := unused_settings(each))}
    if not isinstance(settings, BaseModel):
        return {}
    at_default = {
        name: True
        for name, field in type(settings).model_fields.items()
        if name not in _ALWAYS_WRITTEN
        and getattr(settings, name) == field.get_default(call_default_factory=True)
    }
    return unused_settings(dict(settings)) | at_default

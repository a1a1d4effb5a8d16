"""Figures. Each function draws on the matplotlib axes `ax`, or on new ones, and returns them.

A figure with a panel for each age returns its first panel. An age has the same colour in
every figure.
"""

from bayesalk.plots.catch import catch_residuals, centre_of_gravity, density_map, index_refits
from bayesalk.plots.changes import allocation_map, change_effects
from bayesalk.plots.diagnostics import calibration, laplace_against_nuts, residuals, rival_indices
from bayesalk.plots.effects import anisotropy, catch_effect, index_comparison
from bayesalk.plots.indices import (
    cohort_consistency,
    index_at_age,
    index_by_year,
    model_and_design,
    variance_split,
)
from bayesalk.plots.keys import key_at_haul
from bayesalk.plots.maps import age_map, catch_map, field_map, mesh
from bayesalk.plots.planning import frontier, precision, ssb, ssb_precision, survey_residuals

__all__ = [
    "age_map",
    "allocation_map",
    "anisotropy",
    "calibration",
    "catch_effect",
    "catch_map",
    "catch_residuals",
    "centre_of_gravity",
    "change_effects",
    "cohort_consistency",
    "density_map",
    "field_map",
    "frontier",
    "index_at_age",
    "index_by_year",
    "index_comparison",
    "index_refits",
    "key_at_haul",
    "laplace_against_nuts",
    "mesh",
    "model_and_design",
    "precision",
    "residuals",
    "rival_indices",
    "ssb",
    "ssb_precision",
    "survey_residuals",
    "variance_split",
]

"""The terms of the logits, and how a specification becomes a list of them."""

import pandas as pd

from bayesalk.model.layout import Layout
from bayesalk.model.spec import Spec
from bayesalk.model.terms.base import BasisTerm, Term, hyperpriors, total
from bayesalk.model.terms.covariates import covariate_terms
from bayesalk.model.terms.field import BoxField, SeaField
from bayesalk.model.terms.haul import HaulEffect
from bayesalk.model.terms.length import Intercept, Slope, Spline
from bayesalk.spatial.mesh import SeaMesh

__all__ = ["BasisTerm", "Term", "build_terms", "hyperpriors", "total"]


def build_terms(
    spec: Spec, layout: Layout, hauls: pd.DataFrame, mesh: SeaMesh | None
) -> list[Term]:
    """Return the terms of length, then the bases of the haul, and last the haul's own effect."""
    terms: list[Term] = [Intercept(spec.line.intercept), Slope(spec.line.slope, layout)]
    if spec.spline:
        terms.append(Spline(spec.spline, layout))
    if spec.field:
        terms.append(SeaField(spec.field, layout, mesh) if mesh else BoxField(spec.field, layout))
    for column, covariate in spec.covariates.items():
        terms += covariate_terms(column, covariate, hauls)
    if spec.haul:
        terms.append(HaulEffect(spec.haul, hauls))
    return terms

"""What a catch model has learned: each effect on its own, and the ranges by direction."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.catch.definition import CatchPart
from bayesalk.catch.families.base import FAMILIES, Presence
from bayesalk.catch.prediction import Drawn
from bayesalk.lgm.covariates import as_names
from bayesalk.lgm.regression import chunks
from bayesalk.lgm.terms.base import Term, distinct
from bayesalk.lgm.terms.spde import MeshField

POINTS, FEW = 60, 3
"""A curve has so many points. Of a second number that it depends on, it takes a few values."""
FIELD = "field"


def _part_name(part: CatchPart, term: Term) -> str:
    if not FAMILIES[part.layout.spec.family].is_delta:
        return "catch"
    return (
        "presence" if isinstance(part.likelihood, Presence) or term.predictor == 0 else "positive"
    )


def by_effect(parts: Sequence[Drawn]) -> dict[tuple[str, str], tuple[Drawn, list[Term]]]:
    """Group terms by the columns that they read, and by part. Of the fields, take the lasting."""
    groups: dict[tuple[str, str], list[Term]] = defaultdict(list)
    owners = {}
    for drawn in parts:
        for term in drawn.part.terms:
            columns = sorted({*term.columns})
            if columns == ["lat", "lon"]:
                columns = [FIELD]
            if columns and not {"lat", "lon"} < {*columns}:
                groups[key := (":".join(columns), _part_name(drawn.part, term))].append(term)
                owners[key] = drawn
    return {key: (owners[key], terms) for key, terms in groups.items()}


def _centred(drawn: Drawn, terms: Sequence[Term], rows: pd.DataFrame) -> pd.DataFrame:
    """Summarise the sum of some terms at `rows`, less its mean over the hauls."""
    part, draws = drawn

    def effects(at: pd.DataFrame) -> Iterator[tuple[slice, Floats]]:
        for some in chunks(len(at), draws):
            yield some, part.linear_predictor(draws, at[some], terms).sum(axis=0)

    fished, position = distinct(part.hauls, terms[0].columns)
    share = np.bincount(position) / len(position)
    mean = sum(share[some] @ own for some, own in effects(fished))
    pieces = (own - mean for _, own in effects(rows))
    values = np.hstack([[own.mean(1), *np.quantile(own, [0.025, 0.975], 1)] for own in pieces])
    return pd.DataFrame(values.T, columns=["estimate", "lower", "upper"])


def _spread(values: pd.Series, count: int) -> np.ndarray:
    """Return up to so many of the values, evenly spread from the least to the greatest."""
    own = np.unique(values)
    if len(own) <= count:
        return own
    return np.unique(own[np.abs(own[:, None] - np.linspace(own[0], own[-1], count)).argmin(axis=0)])


def effect_table(drawn: Drawn, terms: Sequence[Term]) -> pd.DataFrame:
    """Return an effect at each level of its factors, along the fished values of its number."""
    hauls, columns = drawn.part.hauls, sorted({*terms[0].columns})
    known = hauls[columns].mask(hauls[columns] == "").dropna()
    if columns == ["lat", "lon"]:
        rows = known.drop_duplicates().reset_index(drop=True)
        return rows.join(_centred(drawn, terms, rows))
    factors = [name for name in columns if name in drawn.part.layout.factors]
    numbers = sorted({*columns} - {*factors}, key=lambda name: (-known[name].nunique(), name))
    if numbers:
        [x, *others] = numbers
        groups = known.groupby(factors) if factors else [((), known)]
        curves = (
            own[own[x].isin(_spread(own[x], POINTS))].drop_duplicates(x).sort_values(x)
            for _, own in groups
        )
        rows = pd.concat(curves)[[*factors, x]]
        for name in others:
            rows = rows.merge(pd.Series(_spread(known[name], FEW), name=name), how="cross")
    else:
        rows = known.drop_duplicates().sort_values(factors)
    rows = rows.reset_index(drop=True)
    names = [as_names(rows[name]) for name in (*factors, *numbers[1:])]
    level = [":".join(own) for own in zip(*names, strict=True)] or ""
    along, value = (numbers[0], rows[numbers[0]]) if numbers else ("", np.nan)
    table = pd.DataFrame({"level": level, "along": along, "value": value}, rows.index)
    return table.join(_centred(drawn, terms, rows))


def anisotropy(parts: Sequence[Drawn]) -> Iterator[dict[str, object]]:
    """Yield the longest and the shortest range of each anisotropic field, and their direction.

    The range along an eigenvector of H is in proportion to the root of its eigenvalue.
    """
    for part, draws in parts:
        fields = {
            term.original.range_name: term
            for term in part.terms
            if isinstance(term.original, MeshField) and part.layout.spec.anisotropy
        }
        for name, term in fields.items():
            kappa, *weights = term.original.structure.weights(draws)  # type: ignore[union-attr]
            mean, east, northeast = (each * kappa for each in weights)
            ratio = mean + np.hypot(east, northeast)
            east, northeast, range_km = map(np.median, (east, northeast, draws[name]))
            stretch = np.hypot(1, shear := np.hypot(east, northeast)) + shear
            yield {
                "part": _part_name(part, term),
                "longest_km": range_km * np.sqrt(stretch),
                "shortest_km": range_km / np.sqrt(stretch),
                "bearing": 90 - np.degrees(np.arctan2(northeast, east)) / 2,
                "ratio": stretch,
                **dict(zip(("lower", "upper"), np.quantile(ratio, [0.025, 0.975]), strict=True)),
            }

"""`Term.correlation_root`, by which a term correlated its levels before it had a structure."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np


class ReleasedTerm:
    """The released members of `lgm.Term`."""

    def correlation_root(self, hyper: Mapping[str, Any]) -> Any:
        """Return the matrix that correlates the levels' standard normals, or None."""
        if not (structure := vars(self).get("level_structure")):
            return None
        pairs = zip(structure.weights(hyper), structure.matrices(), strict=True)
        matrix = sum(weight * (np.eye(structure.size) @ each) for weight, each in pairs)
        return _inverse(matrix)


def with_columns_of_level(term: Any, covariates: Sequence[str]) -> Any:
    """Give a key's term of release 0.1, which states a level, the columns of that level."""
    if level := getattr(term, "level", None):
        term, of_haul = copy(term), ("haul", "lat", "lon", *covariates)
        term.columns = (*term.columns, *(of_haul if level == "haul" else ("length",)))
    return term


def _inverse(matrix: Any) -> Any:
    if isinstance(matrix, np.ndarray):
        return np.linalg.inv(matrix)
    import pytensor.tensor as pt

    return pt.linalg.inv(matrix)


def follow_correlation_root(cls: Any) -> None:
    """Give a subclass of `Term` that has its own `correlation_root` the structure that it means."""
    if "correlation_root" not in vars(cls):
        return
    from bayesalk.lgm.structures import Structure

    class FromRoot(Structure):
        def __init__(self, term: Any) -> None:
            self.root, self.size, self.priors = term.correlation_root, len(term.levels), term.priors

        def matrices(self) -> Sequence[Any]:
            return [np.ones((self.size, self.size))]

        def entries(self, hyper: Mapping[str, Any]) -> Any:
            matrix = _inverse(self.root({name: value[..., None] for name, value in hyper.items()}))
            return matrix.reshape(*matrix.shape[:-2], -1)

        def correlate(self, hyper: Mapping[str, Any], normals: Any) -> Any:
            return normals @ self.root(hyper).T

    def structure(term: Any) -> Structure | None:
        is_correlated = term.correlation_root(dict.fromkeys(term.priors, 0.5)) is not None
        return FromRoot(term) if is_correlated else None

    def keep(term: Any, given: Structure | None) -> None:
        vars(term)["level_structure"] = given

    cls.level_structure = property(structure, keep)

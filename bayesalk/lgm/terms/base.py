"""What every term is: a basis times a structure.

The basis maps rows to coefficients, and the structure is the precision of their normal prior. With
standard normal ``z`` the coefficients are ``mean + scale * z``, where a `Structure` first solves
``z`` by its matrix. The PyMC graph, the fit and prediction all read a term through these members.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.compat import keeps
from bayesalk.compat.terms import ReleasedTerm, follow_correlation_root
from bayesalk.errors import InputError
from bayesalk.lgm.priors import Prior
from bayesalk.lgm.structures import Structure

UNSEEN, AT_MEAN = -2, -1
"""In place of a level's position: a level that was not fitted, and the mean of all levels."""


@keeps(ReleasedTerm)
class Term(ABC):
    """One term of the linear predictors. Subclass it with a `basis` and a `scale`.

    Attributes
    ----------
    name : str
        The name of the coefficients in the PyMC model and in the fit.
    columns : tuple of str
        The columns of the data that `basis` reads. It is given no others.
    labels : sequence
        One label for each column of the basis.
    dimension : str, optional
        The name of that axis in the fit.
    priors : dict
        The priors of the hyperparameters that `scale` reads, by name.
    mean : float
        The coefficients' prior mean.
    description : str
        What a printed model says of the term.
    readable : bool
        Whether a person can interpret the coefficients, so that they belong in a summary.
    shared : bool
        Whether all linear predictors have the same coefficients, and not each its own.
    predictor : int, optional
        The position of the only linear predictor that it enters. By default it enters them all.
    weighted_by : tuple of str
        The hyperparameters that `row_weights` reads.
    structure, level_structure : Structure, optional
        How the coefficients depend on each other, along the basis and between a `Grouped` term's
        levels. By default they are independent. `priors` must include the structures' own.
    multiplies : str, optional
        Another term that is multiplied by 1 plus this one. Only NUTS can fit such a model.
    """

    name: str
    columns: tuple[str, ...] = ()
    labels: Sequence[Any] = (0,)
    dimension: str | None = None
    priors: Mapping[str, Prior] = MappingProxyType({})
    mean: float = 0.0
    description: str = ""
    readable: bool = False
    shared: bool = False
    predictor: int | None = None
    weighted_by: tuple[str, ...] = ()
    structure: Structure | None = None
    level_structure: Structure | None = None
    multiplies: str | None = None
    #: The axis of a `Grouped` term's copies, and its labels.
    group: str | None = None
    levels: Sequence[Any] = (0,)
    missing = "warn"

    def __init_subclass__(cls) -> None:
        follow_correlation_root(cls)

    @abstractmethod
    def basis(self, rows: pd.DataFrame) -> Any:
        """Return (row, coefficient), or (predictor, row, coefficient) if the predictors differ.

        The first may be a SciPy sparse array. A row's basis must not depend on the other rows,
        since prediction is given other ones.
        """

    @abstractmethod
    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """Return the prior sd of all coefficients or of each, from arrays or PyTensor variables."""

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """Return a factor for each row of `basis`, from arrays or PyTensor variables."""
        return np.ones(basis.shape[-2])

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's level, as (predictor or 1, row)."""
        return rows[self.group].to_numpy(object)[None]

    def level_positions(self, rows: pd.DataFrame) -> Ints:
        """Return each row's position among `levels`, as (predictor or 1, row)."""
        return np.zeros((1, len(rows)), int)

    @property
    def original(self) -> "Term":
        """The term of which a `Grouped` or `Varying` one is made, or else the term itself."""
        return self

    @property
    def is_correlated(self) -> bool:
        """Whether the prior ties any of the coefficients together."""
        return bool(self.structure or self.level_structure)

    @property
    def has_one_set(self) -> bool:
        """Whether it has one set of coefficients, however many linear predictors there are."""
        return self.shared or self.predictor is not None

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """The labels along each axis of one predictor's coefficients."""
        own = self.dimension or (f"{self.name}_dim" if len(self.labels) > 1 else None)
        return {k: v for k, v in ((self.group, self.levels), (own, self.labels)) if k}

    def design(self, rows: pd.DataFrame) -> Any:
        """Return `basis` as (predictor or 1, row, coefficient), or as a list of one CSR array."""
        if sparse.issparse(basis := self.basis(rows)):
            return [sparse.csr_array(basis, dtype=float)]
        basis = np.asarray(basis, float)
        return basis[None] if basis.ndim == 2 else basis

    def coefficient_draws(self, draws: Mapping[str, Floats]) -> Floats:
        """Return a view of the coefficients as (predictor or 1, level, coefficient, draw)."""
        values = draws[self.name]
        whole = values.reshape(len(values), -1, len(self.levels), len(self.labels))
        return np.moveaxis(whole, 0, -1)

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """Return the term's part of the linear predictors, as (predictor or 1, row, draw)."""
        basis, values = self.design(rows), np.ascontiguousarray(self.coefficient_draws(draws)[:, 0])
        if isinstance(basis, list):
            return np.stack([basis[0] @ each for each in values])
        return self.weighted(basis @ values, draws, basis)

    def weighted(self, effect: Floats, draws: Mapping[str, Floats], basis: Floats) -> Floats:
        """Multiply an `effect` by each draw's `row_weights`."""
        hyper = {name: draws[name][:, None] for name in self.weighted_by}
        return effect * self.row_weights(hyper, basis).T if hyper else effect


def checked_terms(terms: Sequence[Term]) -> list[Term]:
    """Refuse a user's ``terms=`` that holds anything else."""
    listed = list(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else [terms]
    if other := [type(each).__name__ for each in listed if not isinstance(each, Term)]:
        raise InputError(f"terms holds a {other[0]}. Give objects of bayesalk.lgm.Term.")
    return listed


def distinct(rows: pd.DataFrame, columns: Sequence[str]) -> tuple[pd.DataFrame, Ints]:
    """Return the distinct rows of some columns as they first come, and each row's among them.

    They keep their labels, so that a term's error names the caller's row.
    """
    position = np.zeros(len(rows), int)
    for column in (columns := list(dict.fromkeys(columns))):
        codes, values = pd.factorize(rows[column], use_na_sentinel=False)
        position = pd.factorize(position * len(values) + codes)[0]
    first = np.unique(position, return_index=True)[1]
    return rows[columns].iloc[first], position

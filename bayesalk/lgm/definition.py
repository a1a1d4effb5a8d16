"""What the fit driver asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.inference.laplace import Target
from bayesalk.lgm.graph_data import GraphData
from bayesalk.lgm.likelihood import Likelihood
from bayesalk.lgm.priors import Prior
from bayesalk.lgm.target import IndependentPriors

if TYPE_CHECKING:
    import pymc as pm


class Definition(ABC):
    """A model with its data, before any fit. It holds no PyMC object.

    Its free variables are the hyperparameters, and then arrays of standard normal values. In that
    order they make up the two vectors of the `target`, and the variables of the PyMC graph.

    Attributes
    ----------
    title : str
        What a warning calls the model.
    priors : dict
        Each hyperparameter's prior.
    shapes : dict
        The shape of each standard normal array.
    coordinates, dims : dict
        The labels along each dimension, and the dimensions of each variable.
    observed_name : str
        The name of the observed variable, whose values are `observed`.
    weights : ndarray or None
        In a refit, the weight of each observation. One of 0 was left out.
    graph_results : tuple of str
        The deterministics that the graph may have and a fit does not keep, as it can compute them.
    """

    title = "The model"
    is_linear = True
    priors: Mapping[str, Prior]
    shapes: Mapping[str, tuple[int, ...]]
    coordinates: Mapping[str, Sequence[Any]]
    dims: Mapping[str, tuple[str, ...]]
    observed_name: str
    observed: np.ndarray
    likelihood: Likelihood
    weights: Floats | None = None
    graph_results: tuple[str, ...] = ()

    @abstractmethod
    def target(self) -> Target:
        """Return the posterior density, with its derivatives in closed form."""

    @abstractmethod
    def add_to_graph(self) -> None:
        """Add the variables to the current PyMC model."""

    @abstractmethod
    def log_likelihood(self, draws: Mapping[str, Floats]) -> Floats:
        """Return the log density of each observation, as (draw, observation)."""

    @abstractmethod
    def simulate(self, draws: Mapping[str, Floats], rng: np.random.Generator) -> np.ndarray:
        """Draw the observations anew, as (draw, observation)."""

    def build_graph(self) -> "pm.Model":
        """Write the model in PyMC."""
        return graph_of([self], self.coordinates)

    @property
    def graph_table(self) -> pd.DataFrame:
        """The columns that are `pymc.Data`, with a row for each of `observations` or more."""
        return self.observations[[]]

    @cached_property
    def graph_data(self) -> GraphData:
        """The `graph_table` as variables."""
        table, dims = self.graph_table, self.dims[self.observed_name]
        other = "data_row" if "row" in self.coordinates else "row"
        dimension = dims[0] if dims and len(table) == len(self.observed) else other
        return GraphData(table, dimension, self.graph_names)

    @property
    def graph_parts(self) -> list[Self]:
        """The `parts`, each with the `graph_data` that it has in the whole model's graph."""
        return [self]

    @property
    def graph_names(self) -> set[str]:
        """The names of all variables and dimensions, but for those of `graph_data`."""
        return {*self.priors, *self.shapes, *self.dims, *self.coordinates, *self.graph_results}

    @property
    def parts(self) -> list[Self]:
        """The parts that can be fitted apart. See `Parts` for a model with more than itself."""
        return [self]

    @property
    def observations(self) -> pd.DataFrame:
        """What is known of each observation, a row each."""
        return pd.DataFrame({self.observed_name: self.observed})

    @property
    def fitted_data(self) -> pd.DataFrame:
        """The `observations` that count: all of them, unless a refit left some out."""
        return self.observations if self.weights is None else self.observations[self.weights > 0]

    def positions(self) -> list[Ints]:
        """Return where each part's observations stand among `observations`."""
        return [np.arange(len(self.observed))]

    def likelihood_for(self, weights: Floats) -> Likelihood:
        """Return the likelihood in which each of `observations` counts as often as its weight."""
        return self.likelihood.weighted(weights)

    def weighted(self, weights: Floats) -> Self:
        """Return the definition that a refit predicts with."""
        other = copy(self)
        other.weights = weights
        return other

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return int(sum(np.prod(shape, dtype=int) for shape in self.shapes.values()))

    @cached_property
    def hyperprior(self) -> IndependentPriors:
        """The priors, over the vector of hyperparameters."""
        return IndependentPriors(self.priors)

    @property
    def parameters(self) -> list[str]:
        """The variables that prediction reads."""
        return [*self.priors, *self.shapes]

    @property
    def hidden(self) -> set[str]:
        """The variables that a person would not want in a summary."""
        return set(self.shapes)

    def split(self, latent: Floats) -> dict[str, Floats]:
        """Split latent vectors into the standard normal arrays."""
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(latent, ends[:-1], axis=-1), strict=True)
        return {name: part.reshape(*latent.shape[:-1], *shape) for (name, shape), part in parts}

    def variables(self, hyper: Mapping[str, Floats], latent: Floats) -> dict[str, Floats]:
        """Return `parameters` by name, from draws of the hyperparameters and rows of latents."""
        return {**hyper, **self.split(latent)}

    def standardised(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return the standard normal arrays behind draws of `parameters`."""
        return {name: draws[name] for name in self.shapes}

    def derived(self, draws: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return further quantities that belong in a summary."""
        return {}

    def scales(self, hyper: Mapping[str, Any]) -> dict[str, Any]:
        """Return the factor on each standard normal array that has one, also from PyTensor."""
        return {}

    def prior_draws(self, size: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Draw `parameters` from the prior."""
        hyper = {name: prior.sample(size, rng) for name, prior in self.priors.items()}
        return self.variables(hyper, rng.normal(size=(size, self.size)))


def graph_of(
    parts: Sequence[Definition],
    coordinates: Mapping[str, Sequence[Any]],
    numbered: Collection[str] = (),
) -> "pm.Model":
    """Write some definitions in one PyMC model.

    The `numbered` dimensions get no labels, so that their length can follow that of new data.
    """
    import pymc as pm

    # Every parameter is valid by construction, so PyMC need not check them at each step.
    with pm.Model(check_bounds=False, model=None) as model:
        for name, labels in coordinates.items():
            model.add_coord(name, None if name in numbered else labels, length=len(labels))
        for part in parts:
            part.add_to_graph()
    return model

"""A model of several parts that share no variable, and so can be fitted apart."""

from collections import Counter
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayesalk.errors import InputError
from bayesalk.lgm.definition import Definition, graph_of
from bayesalk.lgm.graph_data import GraphData

if TYPE_CHECKING:
    import pymc as pm


class Parts:
    """Several definitions as one model, such as the presence and the size of a catch.

    Parameters
    ----------
    parts : sequence of Definition
        Each has its own names for its likelihood, terms and hyperparameters.
    observations : DataFrame, optional
        The units that were sampled, if the parts share them. The index of each part's data then
        says which units it has. By default each part's observations follow those of the last.
    title : str, optional
        What a progress bar calls the model.
    """

    weights: Any = None

    def __init__(
        self,
        parts: Sequence[Definition],
        observations: pd.DataFrame | None = None,
        title: str = Definition.title,
    ) -> None:
        self.parts, self._shared, self.title = list(parts), observations, title
        if not self.parts or not all(isinstance(part, Definition) for part in self.parts):
            raise InputError("Give a Regression, or a list with one for each part of the model.")
        names = Counter(name for part in parts for name in (part.observed_name, *part.parameters))
        if shared := [name for name, count in names.items() if count > 1]:
            raise InputError(
                f"Two parts use the name {shared[0]}. Rename one, or make them one Regression with "
                "several predictors if they are to share it."
            )
        self.coordinates: dict[str, Sequence[Any]] = {}
        for name, labels in (each for part in parts for each in part.coordinates.items()):
            if list(self.coordinates.setdefault(name, labels)) != list(labels):
                raise InputError(f"Two parts label the dimension {name} differently. Rename one.")
        self.priors = {name: prior for part in parts for name, prior in part.priors.items()}
        self.dims = {name: dims for part in parts for name, dims in part.dims.items()}
        self.is_linear = all(part.is_linear for part in parts)

    @property
    def observations(self) -> pd.DataFrame:
        """See `Definition.observations`."""
        if self._shared is not None:
            return self._shared
        own = (part.observations.assign(part=part.observed_name) for part in self.parts)
        return pd.concat(own, ignore_index=True)

    def positions(self) -> list[Any]:
        """See `Definition.positions`."""
        if self._shared is not None:
            return [self._shared.index.get_indexer(part.observations.index) for part in self.parts]
        by_part = self.observations.groupby("part").indices
        return [by_part[part.observed_name] for part in self.parts]

    def weighted(self, weights: Any) -> Self:
        """See `Definition.weighted`."""
        other = copy(self)
        pairs = zip(self.parts, self.positions(), strict=True)
        other.parts = [part.weighted(weights[own]) for part, own in pairs]
        other.weights = weights
        return other

    @cached_property
    def graph_parts(self) -> list[Definition]:
        """See `Definition.graph_parts`.

        Parts that read the shared observations share their data too, along the dimension ``row``.
        Otherwise each part's name comes before those of its columns.
        """
        shared, tables = self._shared, [part.graph_table for part in self.parts]
        taken, common = set().union(*(part.graph_names for part in self.parts)), None
        if shared is not None and all(t.equals(shared.reindex(columns=t.columns)) for t in tables):
            columns = dict.fromkeys(column for table in tables for column in table)
            common = GraphData(shared[[*columns]], "row", taken)
        parts = [*map(copy, self.parts)]
        for part, table in zip(parts, tables, strict=True):
            own = part.graph_data.dimension, taken, f"{part.observed_name}_"
            part.graph_data = common or GraphData(table, *own)
        return parts

    def build_graph(self) -> "pm.Model":
        """See `Definition.build_graph`."""
        parts = self.graph_parts
        observed = {part.dims[part.observed_name][0] for part in parts}
        return graph_of(parts, self.coordinates, observed - {p.graph_data.dimension for p in parts})

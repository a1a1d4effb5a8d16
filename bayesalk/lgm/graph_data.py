"""A table's columns as the arrays of numbers that `pymc.Data` can hold."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError
from bayesalk.lgm.covariates import is_missing


class GraphData:
    """The columns of a `table` along a `dimension` of the PyMC model.

    A variable has its column's name, with ``_data`` after a name that is `taken`. Text is given by
    its position in the coordinate ``COLUMN_level``, and a position past the end is a new level.
    PyMC allows no NaN in data, so a gap is -1 in text and infinity in numbers.

    Attributes
    ----------
    values : dict
        The array of each variable.
    coordinates : dict
        The labels of the rows, and the levels of each column of text.
    """

    def __init__(
        self, table: pd.DataFrame, dimension: str, taken: Collection[str], prefix: str = ""
    ) -> None:
        self.table, self.dimension = table, dimension
        self.values: dict[str, np.ndarray] = {}
        self.coordinates: dict[str, Sequence[Any]] = {dimension: range(len(table))}
        self._levels: dict[str, np.ndarray] = {}
        for column, given in table.items():
            # PyMC and NetCDF give these two signs a meaning of their own.
            stem = name = f"{prefix}{column}".replace("/", "_").replace(":", "_")
            while name in {*taken, *self.values, dimension, "chain", "draw"}:
                name += "_data"
            if pd.api.types.is_numeric_dtype(given):
                numbers = given.to_numpy(float, na_value=np.nan)
                self.values[name] = np.where(np.isnan(numbers), np.inf, numbers)
            else:
                codes, levels = pd.factorize(given.astype(object).mask(is_missing(given)))
                self.values[name], self._levels[name] = codes.astype(np.int32), levels.to_numpy()
                self.coordinates[f"{stem}_level"] = [*map(str, levels)]

    def variables(self) -> list[Any]:
        """Return the `pymc.Data` in the current model, and add those that it lacks."""
        import pymc as pm

        model = pm.modelcontext(None)
        for name, labels in self.coordinates.items():
            if name not in model.coords:
                model.add_coord(name, labels)
        known = {variable.name: variable for variable in model.data_vars}
        return [
            known[name] if name in known else pm.Data(name, values, dims=self.dimension)
            for name, values in self.values.items()
        ]

    def changed(self, arrays: Mapping[str, Any]) -> list[str]:
        """Return the names of those `arrays` that are variables here, and have other values."""
        own = self.values
        return [k for k in own if k in arrays and not np.array_equal(arrays[k], own[k])]

    def table_of(self, arrays: Mapping[str, Floats]) -> pd.DataFrame:
        """Return the table that other values of the variables stand for."""
        changed, columns = self.changed(arrays), {}
        [(size, _)] = Counter(len(arrays[name]) for name in changed).most_common(1)
        for (column, fitted), name in zip(self.table.items(), self.values, strict=True):
            values = arrays[name]
            if len(values) != size:
                raise InputError(
                    f"The data {name} has {len(values):,} rows, and others have {size:,}. "
                    f"Give pm.set_data as many for each of {', '.join(self.values)}."
                )
            if name in self._levels:
                columns[column] = _text(name, values, self._levels[name])
            else:
                is_whole = fitted.dtype.kind in "biu" and all(v.is_integer() for v in values)
                numbers = pd.Series(np.where(values == np.inf, np.nan, values))
                columns[column] = numbers.astype(fitted.dtype) if is_whole else numbers
        return pd.DataFrame(columns)


def _text(name: str, codes: np.ndarray, levels: np.ndarray) -> pd.Series:
    if (codes < -1).any():
        raise InputError(f"The data {name} holds {codes.min()}. Give a level's position, or -1.")
    known = {-1: "", **dict(enumerate(levels))}
    return pd.Series([known.get(code, f"new level {code}") for code in codes.tolist()])

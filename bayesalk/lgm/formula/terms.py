"""The terms that only a formula makes. All that they take from the data is fixed at fitting."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.errors import suggestion
from bayesalk.lgm.covariates import as_names, require_rows
from bayesalk.lgm.formula.expression import Expression
from bayesalk.lgm.priors import Prior
from bayesalk.lgm.terms.base import Term
from bayesalk.lgm.terms.curves import Covariate, Intercept
from bayesalk.lgm.terms.grouped import Grouped


@dataclass(frozen=True, kw_only=True)
class Numbers(Covariate):
    """An expression `x` within `limits`. A gap in the columns `at_mean` gives its `mean`."""

    x: Expression
    mean: float
    limits: tuple[float, float]
    at_mean: Collection[str]

    @property
    def columns(self) -> tuple[str, ...]:
        """See `Covariate.columns`."""
        return self.x.columns

    def values(self, rows: pd.DataFrame) -> Floats:
        """See `Covariate.values`."""
        values = self.x.numbers(rows, self.at_mean)
        return np.nan_to_num(np.clip(values, *self.limits), nan=self.mean)


class Levels:
    """The levels that some expressions have together in a table. They are matched as text."""

    def __init__(self, xs: Sequence[Expression], table: pd.DataFrame, at_mean: Collection[str]):
        self._xs, self._at_mean = [x.fitted(table) for x in xs], at_mean
        self.text = ":".join(str(x) if not x.is_column else x.columns[0] for x in xs)
        self.columns = tuple(column for x in xs for column in x.columns)
        known = pd.Series(sorted(set(self._given(table).dropna().tolist()) - {""}), dtype=object)
        self.by_name = dict(zip(as_names(known), known, strict=True))

    def _given(self, rows: pd.DataFrame) -> pd.Series:
        first, *others = (x.levels(rows, self._at_mean) for x in self._xs)
        for other in map(as_names, others):
            first = as_names(first)
            first = (first + ":" + other).where((first != "") & (other != ""), "")
        return first

    def __call__(self, rows: pd.DataFrame) -> np.ndarray:
        """Return each row's level, as the fit spells it if the fit has it."""
        given = self._given(rows)
        pairs = zip(as_names(given), given.tolist(), strict=True)
        return np.array([self.by_name.get(name, name and level) for name, level in pairs], object)

    def positions(self, rows: pd.DataFrame) -> Ints:
        """Return each row's position among the levels, or -1 for a gap. Refuse a new level."""
        names = as_names(self._given(rows)).to_numpy()
        position = pd.Index([*self.by_name], object).get_indexer(names)
        if (is_new := (position < 0) & (names != "")).any():
            name, known = names[is_new][0], ", ".join([*self.by_name][:50])
            remedy = f"{suggestion(name, self.by_name)} Give one of: {known}.".lstrip()
            require_rows(rows, ~is_new, f"{self.text} {name} was not in the fit", remedy)
        return np.asarray(position)


class ByLevel(Grouped):
    """A copy of a term for each level, along the dimension `group`. Only a random one has more."""

    def __init__(
        self, term: Term, group: str, levels: Levels, process: str, is_random: bool
    ) -> None:
        super().__init__(term, group, [*levels.by_name.values()], process, missing="mean")
        self._levels, self._is_random = levels, is_random
        self.columns = (*term.columns, *levels.columns)

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """See `Term.axes`. A process that fills gaps has an axis of its own."""
        has_more = len(self.levels) > len(self._levels.by_name) and not self.term.group
        own = {self.column: f"{self.name}_{self.column}"} if has_more else {}
        return {own.get(name, name): labels for name, labels in super().axes.items()}

    def row_levels(self, rows: pd.DataFrame) -> np.ndarray:
        """See `Grouped.row_levels`."""
        if not self._is_random:
            self._levels.positions(rows)
        return self._levels(rows)[None]


class Columns(Term):
    """Free coefficients, of products of numbers and of the indicators of some levels.

    Each of the `blocks` gives its factors, with the positions of the levels that have a column.
    The basis is less `centres`, and the coefficients' prior sds are `sds`.
    """

    readable = True

    def __init__(
        self, name: str, numbers: Sequence[Covariate], blocks: Sequence[Mapping[Levels, list[int]]]
    ) -> None:
        self.name, self.numbers, self._blocks = name, numbers, blocks
        factors = {levels: None for block in blocks for levels in block}
        readers: list[Covariate | Levels] = [*numbers, *factors]
        self.columns = tuple(column for each in readers for column in each.columns)
        self.labels = [
            ":".join(names)
            for block in blocks
            for names in product(*([[*f.by_name][k] for k in kept] for f, kept in block.items()))
        ]
        self.dimension = f"{name}_level" if factors else None
        self.centres: Any = 0.0
        self.sds: Any = 1.0

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`. A gap in a factor gives each of its levels an equal share."""

        def indicators(levels: Levels, kept: list[int]) -> Floats:
            position = levels.positions(rows)[:, None]
            return np.where(position < 0, 1 / len(levels.by_name), position == kept)

        def crossed(a: Any, b: Any) -> Any:
            return (a[:, :, None] * b[:, None, :]).reshape(len(rows), -1)

        number = reduce(crossed, (x(rows).T for x in self.numbers), np.ones((len(rows), 1)))
        parts = (reduce(crossed, (indicators(*f) for f in b.items()), number) for b in self._blocks)
        return np.hstack([*parts]) - self.centres

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self.sds


class Cycle(Intercept):
    """Harmonics of a number that repeats, such as the time of day. A gap has no effect.

    The prior sd of harmonic j is in proportion to ``j ** -order``. Order 2 penalises the squared
    curvature, which gives the periodic smoothing spline.
    """

    def __init__(
        self, name: str, x: Numbers, period: float, harmonics: int, order: int, sd: Prior
    ) -> None:
        self._x, self._period, self._order, self.columns = x, period, order, x.columns
        self._multiples = np.arange(1.0, harmonics + 1)
        self.labels = [
            f"{wave} {j:g}".removesuffix(" 1") for j in self._multiples for wave in ("sin", "cos")
        ]
        super().__init__(name, sd, f"{harmonics} harmonics of {x.column}, with period {period:g}")

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        turns = self._x.x.numbers(rows, self._x.at_mean)[:, None] / self._period
        angle = 2 * np.pi * turns * self._multiples
        waves = (
            np.stack([np.sin(angle), np.cos(angle)], 2) / self._multiples[:, None] ** self._order
        )
        return np.nan_to_num(waves.reshape(len(rows), -1))


class Known(Term):
    """An offset as a term, so that prediction has it too. Its prior holds its coefficient at 1."""

    mean, shared = 1.0, True

    def __init__(self, name: str, x: Covariate) -> None:
        self.name, self._x, self.columns = name, x, x.columns
        self.description = f"{x.column}, with a coefficient of 1"

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        return self._x(rows).T

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return np.float64(1e-8)

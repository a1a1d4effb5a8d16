"""A user's term as one of several parts has it, with variables of that part's own."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.lgm.structures import Structure
from bayesalk.lgm.terms.base import Term


def _without(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {k.removeprefix(prefix): v for k, v in values.items() if k.startswith(prefix)}


class _PrefixedStructure(Structure):
    def __init__(self, plain: Structure, prefix: str) -> None:
        self._plain, self._prefix, self.size = plain, prefix, plain.size
        self.priors = {prefix + name: prior for name, prior in plain.priors.items()}

    def matrices(self) -> Sequence[Any]:
        return self._plain.matrices()

    def weights(self, hyper: Mapping[str, Any]) -> Sequence[Any]:
        return self._plain.weights(_without(self._prefix, hyper))


class Prefixed(Term):
    """A `term` whose name and hyperparameters begin with the name of a `part`."""

    def __init__(self, term: Term, part: str) -> None:
        self._term, self._prefix = term, (prefix := f"{part}_")
        for member in ("columns", "labels", "mean", "description", "readable", "group", "levels"):
            setattr(self, member, getattr(term, member))
        for member in ("structure", "level_structure"):
            setattr(
                self, member, (own := getattr(term, member)) and _PrefixedStructure(own, prefix)
            )
        self.name, self.multiplies = (
            prefix + term.name,
            term.multiplies and prefix + term.multiplies,
        )
        self.priors = {prefix + name: prior for name, prior in term.priors.items()}
        self.weighted_by = tuple(prefix + name for name in term.weighted_by)

    @property
    def axes(self) -> dict[str, Sequence[Any]]:
        """See `Term.axes`."""
        return self._term.axes

    def basis(self, rows: pd.DataFrame) -> Any:
        """See `Term.basis`."""
        return self._term.basis(rows)

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self._term.scale(_without(self._prefix, hyper))

    def row_weights(self, hyper: Mapping[str, Any], basis: Floats) -> Any:
        """See `Term.row_weights`."""
        return self._term.row_weights(_without(self._prefix, hyper), basis)

    def row_levels(self, rows: pd.DataFrame) -> Any:
        """See `Term.row_levels`."""
        return self._term.row_levels(rows)

    def level_positions(self, rows: pd.DataFrame) -> Ints:
        """See `Term.level_positions`."""
        return self._term.level_positions(rows)

    def effect(self, draws: Mapping[str, Floats], rows: pd.DataFrame) -> Floats:
        """See `Term.effect`."""
        return self._term.effect(_without(self._prefix, draws), rows)

"""The terms by which females and males differ at every age alike."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.biology.model import SIGN_OF_SEX
from bayesalk.errors import InputError
from bayesalk.keys.model.spec import SexSpec
from bayesalk.lgm import Covariate, Intercept, Line, Term


class SexContrast(Term):
    """A term for females less males, which all ages share. An unsexed fish lies midway."""

    shared = True

    def __init__(self, term: Term, signs: Mapping[str, float]) -> None:
        self._term, self._signs, self.columns = term, dict(signs), (*term.columns, "sex")
        for member in ("name", "labels", "dimension", "priors", "mean", "readable"):
            setattr(self, member, getattr(term, member))
        self.description = f"{term.description}, {' less '.join(list(signs)[:2])} at all ages"

    @property
    def original(self) -> Term:
        """See `Term.original`."""
        return self._term

    def basis(self, rows: pd.DataFrame) -> Floats:
        """See `Term.basis`."""
        sign = rows["sex"].map(self._signs).astype(float).fillna(0).to_numpy()
        return np.asarray(self._term.design(rows) * sign[:, None])

    def scale(self, hyper: Mapping[str, Any]) -> Any:
        """See `Term.scale`."""
        return self._term.scale(hyper)


def sex_terms(
    spec: SexSpec, fish: pd.DataFrame, length: Covariate, field: Term | None
) -> Iterator[Term]:
    """Yield a shift, a slope in each stage's centred log `length`, and any field."""
    signs = _signs(sorted(set(fish["sex"]) - {""}))
    yield SexContrast(Intercept("sex_shift", spec.shift, "shift"), signs)
    yield SexContrast(Line("sex_slope", length, spec.slope, "change per unit of log length"), signs)
    if field:
        yield SexContrast(field, signs)


def _signs(codes: list[str]) -> dict[str, float]:
    """Tell the sexes by their initials. Two other codes, such as 1 and 2, go in their order."""
    named = {code: SIGN_OF_SEX[code[0].upper()] for code in codes if code[0].upper() in SIGN_OF_SEX}
    if len(set(named.values())) == 2 or set(codes) <= set(SIGN_OF_SEX):
        return SIGN_OF_SEX | named
    if len(codes) > 2:
        raise InputError(
            f"The aged fish have the sexes {', '.join(codes[:8])}. Write F or M, and leave the sex "
            "empty for a fish that was not sexed."
        )
    return dict(zip(codes, SIGN_OF_SEX.values(), strict=False))

"""The links of the key: how the odds of the stages become the probabilities of the ages.

`Link.key` takes arrays or PyTensor variables, so the graph, the fit and prediction share it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesalk._utils.arrays import Floats, Ints
from bayesalk.data.ages import Ages
from bayesalk.errors import InputError
from bayesalk.keys.model.sample import AgeSample
from bayesalk.keys.model.spec import Spec
from bayesalk.lgm.likelihood import bounded_exp


@dataclass(frozen=True)
class Link(ABC):
    """A link for some age groups. A *stage* is an age that has a logit of its own."""

    ages: Ages
    logit: ClassVar[str]
    """What each logit is of, in words."""

    @property
    def stages(self) -> list[str]:
        """The ages that have a logit."""
        return self.ages.labels[:-1]

    @abstractmethod
    def key(self, stage_odds: Sequence[Any], length: Floats) -> list[Any]:
        """Return each age's probability. `length`, in cm, broadcasts against the odds."""

    def key_in_graph(self, eta: Any, length: Any) -> Any:
        """Return the key by (row, age), from PyTensor's logits by (stage, row)."""
        import pytensor.tensor as pt

        odds = [bounded_exp(eta[stage], pt) for stage in range(len(self.stages))]
        return pt.stack(self.key(odds, length), axis=1)

    def binomials(self, counts: Floats) -> tuple[Floats, Floats] | None:
        """Return the successes and trials by (cell, stage), if the stages are independent."""
        return None

    def observed(self, sample: AgeSample) -> AgeSample:
        """Return the sample as this link sees it."""
        return sample

    def extents(self, length: Floats, age: Ints) -> list[tuple[float, float, float]]:
        """Return each stage's centre length, and the two lengths between which it may curve.

        The centre is where the age gives way to older ones. The limits are the shortest older fish
        and the longest of the age, so they are in falling order if length separates the two.
        """
        extents: list[tuple[Any, Any, Any]] = []
        for stage in range(self.ages.size - 1):
            own, older, at_risk = length[age == stage], length[age > stage], length[age >= stage]
            share = len(own) / max(len(at_risk), 1)
            centre = float(np.quantile(at_risk, share) if len(at_risk) else length.max())
            low, high = (older.min(), own.max()) if 0 < share < 1 else (centre, centre)
            extents.append(((low + high) / 2 if high < low else centre, low, high))
        return extents


def _in_turn(stage_odds: Sequence[Any]) -> list[Any]:
    """Let each stage take its share of what the earlier ones left. The remainder comes last."""
    taken, left = [], 1.0
    for each in stage_odds:
        left = left / (1 + each)
        taken.append(each * left)
    return [*taken, left]


def _at_risk(counts: Floats) -> Floats:
    return counts[:, ::-1].cumsum(axis=1)[:, ::-1]


class ContinuationRatio(Link):
    """Each age against all older ones (Berg and Kristensen 2012)."""

    logit = "logit P(age = a | age >= a)"

    def key(self, stage_odds: Sequence[Any], length: Floats) -> list[Any]:
        """See `Link.key`."""
        return _in_turn(stage_odds)

    def binomials(self, counts: Floats) -> tuple[Floats, Floats]:
        """See `Link.binomials`."""
        return counts[:, :-1], _at_risk(counts)[:, :-1]


class Multinomial(Link):
    """Each age against the plus group."""

    logit = "log P(age = a) / P(plus group)"

    def key(self, stage_odds: Sequence[Any], length: Floats) -> list[Any]:
        """See `Link.key`."""
        plus = 1 / sum(stage_odds, 1)
        return [*(each * plus for each in stage_odds), plus]

    def extents(self, length: Floats, age: Ints) -> list[tuple[float, float, float]]:
        """See `Link.extents`. A logit also matters against younger ages, so it curves there too."""
        return [
            (centre, length[age == stage].min(initial=low), max(low, high))
            for stage, (centre, low, high) in enumerate(super().extents(length, age))
        ]


@dataclass(frozen=True)
class LStar(Link):
    """A continuation ratio over the middle ages, which saves one stage.

    What they leave is the youngest age below the length l*, and the plus group from there on.
    """

    l_star: float
    logit = "logit P(age = a | age >= a, or the youngest)"

    @property
    def stages(self) -> list[str]:
        """See `Link.stages`."""
        return self.ages.labels[1:-1]

    def key(self, stage_odds: Sequence[Any], length: Floats) -> list[Any]:
        """See `Link.key`."""
        *middle, left = _in_turn(stage_odds)
        is_long = (length >= self.l_star).astype("float64")
        return [left * (1 - is_long), *middle, left * is_long]

    def binomials(self, counts: Floats) -> tuple[Floats, Floats]:
        """See `Link.binomials`."""
        return counts[:, 1:-1], _at_risk(counts)[:, 1:-1] + counts[:, :1]

    def observed(self, sample: AgeSample) -> AgeSample:
        """See `Link.observed`. A fish of an end group on the wrong side of l* joins the other."""
        last = self.ages.size - 1
        end = last * (sample.fish["length"].to_numpy() >= self.l_star)
        return replace(sample, fish_age=np.where(sample.fish_age % last, sample.fish_age, end))

    def extents(self, length: Floats, age: Ints) -> list[tuple[float, float, float]]:
        """See `Link.extents`. Each logit rises and falls again, over the age's own lengths."""
        owns = (length[age == stage] for stage in range(1, self.ages.size - 1))
        extents = []
        for own in owns:
            centre = float(np.median(own if len(own) else length))
            low, high = own.min(initial=centre / 1.2), own.max(initial=centre * 1.2)
            extents.append((centre, low, high))
        return extents


def link_of(spec: Spec, sample: AgeSample) -> Link:
    """Return a specification's link for a sample."""
    if spec.form != "l-star":
        return (Multinomial if spec.form == "multinomial" else ContinuationRatio)(sample.ages)
    if sample.ages.size < 3:
        raise InputError("key form: l-star needs 3 age groups or more. Widen the ages.")
    if spec.l_star_cm:
        return LStar(sample.ages, spec.l_star_cm)
    length = sample.fish["length"].to_numpy()
    young, old = (length[sample.fish_age == end] for end in (0, sample.ages.size - 1))
    if not (len(young) and len(old)):
        raise InputError(
            f"key l_star_cm: l* cannot be chosen, as an end group of the ages "
            f"{sample.ages} has no fish. Give l_star_cm, or narrow the ages."
        )
    return LStar(sample.ages, float(young.max() + old.min()) / 2)

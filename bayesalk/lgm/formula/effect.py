"""A covariate as the TOML file of any model gives it."""

from dataclasses import replace
from typing import Any, ClassVar, Literal

from pydantic import Field, PositiveFloat, model_serializer

from bayesalk._utils.settings import Settings
from bayesalk.lgm.formula.expression import Expression
from bayesalk.lgm.formula.items import Item, Random, Smooth
from bayesalk.lgm.priors import Exponential, Normal, PositivePrior
from bayesalk.lgm.terms.curves import MOST_SEGMENTS


class Effect(Settings):
    """The effect of one column: a line, a spline, two harmonics of a `period`, or random levels.

    The `slope` is per standard deviation of the column, after any `transform`.
    """

    #: A dump leaves out these keys for other effects, unless they were changed.
    applies_to: ClassVar[dict[str, tuple[str, ...]]] = {
        "slope": ("linear", "smooth"),
        "segments": ("smooth",),
        "sd": ("smooth", "cyclic", "factor"),
        "transform": (),
        "period": ("cyclic",),
    }

    missing: Literal["refuse", "mean"] = "refuse"
    effect: Literal["linear", "smooth", "cyclic", "factor"]
    slope: Normal = Normal(mean=0, sd=1)
    segments: int = Field(default=5, ge=1, le=MOST_SEGMENTS)
    sd: PositivePrior = Exponential(mean=0.5)
    transform: Literal["none", "sqrt"] = "none"
    period: PositiveFloat = 24

    @model_serializer(mode="wrap")
    def _without_idle_defaults(self, dump: Any) -> dict[str, Any]:
        idle = (key for key, effects in self.applies_to.items() if self.effect not in effects)
        left_out = {key for key in idle if getattr(self, key) == Effect.model_fields[key].default}
        return {key: value for key, value in dump(self).items() if key not in left_out}

    def item(self, column: str) -> Item:
        """Return the effect as a formula has it. Its variables are named after the column."""
        shared: dict[str, Any] = {"name": column, "missing": self.missing, "sd": self.sd}
        if self.effect == "factor":
            return Random((Expression.of(column),), **shared)
        if self.effect == "cyclic":
            return Smooth(Expression.of(column), period=self.period, penalised=False, **shared)
        x = Expression.of(column, None if self.transform == "none" else self.transform)
        smooth = Smooth(x, segments=self.segments, slope=self.slope, **shared)
        return smooth if self.effect == "smooth" else replace(smooth, segments=0)

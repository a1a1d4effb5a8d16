"""One formula language for every model: `parser` reads it, and `builder` makes the terms."""

from bayesalk.lgm.formula.builder import Builder
from bayesalk.lgm.formula.effect import Effect
from bayesalk.lgm.formula.expression import Expression
from bayesalk.lgm.formula.items import Field, Fixed, Item, Offset, Own, Random, Smooth, Trend
from bayesalk.lgm.formula.parser import Formula

__all__ = [
    "Builder",
    "Effect",
    "Expression",
    "Field",
    "Fixed",
    "Formula",
    "Item",
    "Offset",
    "Own",
    "Random",
    "Smooth",
    "Trend",
]

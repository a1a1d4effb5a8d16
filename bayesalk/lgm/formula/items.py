"""What a formula adds up. An item holds no data, and `Builder` makes its terms from a table.

A setting that is None takes the builder's default. A TOML file gives the others.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from bayesalk.lgm.formula.expression import Expression
from bayesalk.lgm.priors import Normal, Prior


@dataclass(frozen=True)
class Item:
    """One summand of a formula.

    Attributes
    ----------
    name : str
        The stem of its variables' names, in place of the one that its columns give.
    missing : {"refuse", "mean"}
        Whether a gap in its columns is an error, or stands for the mean with a warning.
    sd : Prior, optional
        The prior of its sd, if it has one.
    """

    _: KW_ONLY
    name: str = ""
    missing: Literal["refuse", "mean"] = "refuse"
    sd: Prior | None = None

    def __post_init__(self) -> None:
        """Let a column's name stand for its expression."""
        for key in {"x", "by", "time", "group", "factors"} & set(vars(self)):
            given = getattr(self, key)
            if key in ("group", "factors"):
                listed = given if isinstance(given, tuple) else (given,)
                object.__setattr__(self, key, tuple(map(Expression.of, listed)))
            elif given is not None:
                object.__setattr__(self, key, Expression.of(given))

    @property
    def numbers(self) -> tuple[Expression, ...]:
        """The expressions that must be numbers."""
        return tuple(x for x in [getattr(self, "x", None)] if x)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        """All its expressions."""
        values = (v if isinstance(v, tuple) else (v,) for v in vars(self).values())
        return tuple(x for own in values for x in own if isinstance(x, Expression))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return tuple(dict.fromkeys(c for x in self.expressions for c in x.columns))

    @property
    def stem(self) -> str:
        """The start of its variables' names."""
        return self.name or "_".join(x.stem for x in self.expressions)


def _call(function: str, *given: object, **options: object) -> str:
    """Write a call, without the arguments that are None."""
    named = (f"{key}={value}" for key, value in options.items() if value is not None)
    return f"{function}({', '.join([*(str(each) for each in given if each), *named])})"


@dataclass(frozen=True)
class Fixed(Item):
    """Free coefficients of a product of numbers and factors. With none, it is the intercept."""

    factors: tuple[Expression, ...] = ()

    def __str__(self) -> str:
        return ":".join(map(str, self.factors)) or "1"


@dataclass(frozen=True)
class Smooth(Item):
    """A line in `x` with a penalised spline, for each level of any `by`.

    With 0 `segments`, only the line is left. Its `slope` is per sd of `x`. With a `period` it is a
    sum of harmonics, of which the higher are damped unless it is not `penalised`.
    """

    x: Expression
    by: Expression | None = None
    period: float | None = None
    segments: int | None = None
    slope: Normal | None = None
    penalised: bool = True

    def __str__(self) -> str:
        if self.segments == 0:
            return _call("standardize", self.x)
        return _call(
            "s" if self.penalised else "harmonics",
            self.x,
            by=self.by,
            period=self.period and f"{self.period:.15g}",
            k=self.segments and self.segments + 3,
            missing="'mean'" if self.missing == "mean" else None,
        )


@dataclass(frozen=True)
class Random(Item):
    """A random intercept for each level of `group`, or a random slope in `x`."""

    group: tuple[Expression, ...]
    x: Expression | None = None

    def __str__(self) -> str:
        return f"({f'0 + {self.x}' if self.x else 1} | {':'.join(map(str, self.group))})"


@dataclass(frozen=True)
class Offset(Item):
    """A known part of the linear predictor."""

    x: Expression

    def __str__(self) -> str:
        return _call("offset", self.x)


@dataclass(frozen=True)
class Trend(Item):
    """A `Process` over the whole numbers of `time`."""

    time: Expression
    process: str = "rw"

    def __str__(self) -> str:
        return _call("trend", self.time, process=repr(self.process))


@dataclass(frozen=True)
class Field(Item):
    """A Matérn field of ``lat`` and ``lon``, for each step of any `time`, and times any `by`.

    An HSGP basis has `k` functions. Without a `range_km`, it shares the lasting field's range.
    """

    time: Expression | None = None
    process: str = "independent"
    by: Expression | None = None
    k: int | None = None
    range_km: Prior | None = None
    margin_km: float | None = None

    @property
    def is_lasting(self) -> bool:
        """Whether it is the plain ``field()``."""
        return not (self.time or self.by)

    @property
    def numbers(self) -> tuple[Expression, ...]:
        """See `Item.numbers`."""
        return tuple(Expression.of(x) for x in (self.by, "lat", "lon") if x)

    @property
    def columns(self) -> tuple[str, ...]:
        """See `Item.columns`."""
        return tuple(dict.fromkeys([*super().columns, "lat", "lon"]))

    @property
    def stem(self) -> str:
        """See `Item.stem`."""
        stems = [x.stem for x in (self.by, self.time) if x]
        if self.time and self.time.text == "year":
            stems[-1] = "yearly"
        return self.name or "_".join([*stems, "field"])

    def __str__(self) -> str:
        process = None if self.process == "independent" else repr(self.process)
        return _call("field", self.time, process=process, by=self.by, k=self.k)


@dataclass(frozen=True)
class Own(Item):
    """A function without arguments that one kind of model adds, and makes the terms of."""

    function: str

    def __str__(self) -> str:
        return f"{self.function}()"

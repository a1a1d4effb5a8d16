"""Arithmetic on a table's columns, such as ``log(depth)``.

An expression is a syntax tree of columns, numbers, `OPERATORS` and `FUNCTIONS`. This module walks
the tree itself, so no text is ever run as Python.
"""

import ast
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesalk._utils.arrays import Floats
from bayesalk.errors import InputError, suggestion
from bayesalk.lgm.covariates import as_names, as_numbers, is_missing, require_rows

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "I": np.positive, "log": np.log, "log10": np.log10, "log2": np.log2, "log1p": np.log1p,
    "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs, "floor": np.floor, "sin": np.sin, "cos": np.cos,
    "minimum": np.minimum, "maximum": np.maximum,
}  # fmt: skip
SCALINGS: dict[str, Callable[[pd.Series], float]] = {
    "center": lambda x: 1.0,
    "scale": lambda x: x.std(ddof=1),
    "standardize": lambda x: x.std(ddof=0),
}
"""Each subtracts the mean of the fitted rows, and divides by this."""


def quoted(column: str) -> str:
    """Return a column's name as a formula has it."""
    return column if re.fullmatch(r"[^\W\d][\w.]*", column) else f"`{column}`"


def error_at(source: str, start: int, message: str) -> InputError:
    """Return an error that shows a formula with a caret under one place."""
    return InputError(f"{message}\n  {source}\n  {' ' * start}^")


@dataclass(frozen=True)
class Expression:
    """A value for each row. Expressions with the same `text` are equal.

    Attributes
    ----------
    tree : ast.expr
        Its names are `quoted`, and their ``col_offset`` counts in the formula `source`.
    aliases : dict
        The table's column for a name, where that is another.
    is_factor, reference
        Whether it was written in ``C()``, and the level that the others are then compared with.
    """

    text: str
    tree: ast.expr = field(compare=False, repr=False)
    source: str = field(default="", compare=False, repr=False)
    aliases: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    is_factor: bool = False
    reference: str | None = None

    @classmethod
    def of(cls, given: "Expression | str", function: str | None = None) -> "Expression":
        """Return a column by its name, or a `function` of it."""
        if isinstance(given, Expression):
            return given
        tree: ast.expr = ast.Name(quoted(given))
        tree = ast.Call(ast.Name(function), [tree], []) if function else tree
        return cls(ast.unparse(tree), tree)

    def __str__(self) -> str:
        return self.text

    def _names(self) -> dict[str, ast.Name]:
        nodes = list(ast.walk(self.tree))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        return {self._column(n): n for n in nodes if isinstance(n, ast.Name) and n not in functions}

    def _column(self, node: ast.Name) -> str:
        return self.aliases.get(node.id, node.id.strip("`"))

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return tuple(self._names())

    @property
    def is_column(self) -> bool:
        """Whether it is a column as it stands."""
        return isinstance(self.tree, ast.Name)

    @property
    def stem(self) -> str:
        """A name for its variables, such as ``log_depth``."""
        text = re.sub(r"\bI\(", "", ast.unparse(self.tree))
        return re.sub(r"\W+", "_", text).strip("_") or "x"

    def require_columns(self, table: pd.DataFrame, what: str, but: Collection[str] = ()) -> None:
        """Refuse a table that lacks a column, or has it twice."""
        for column, node in self._names().items():
            if column not in but and list(table.columns).count(column) != 1:
                hint = suggestion(column, (str(each) for each in table.columns if each != column))
                message = f"The {what} need one column {column!r}.{hint} Add it, or drop the term."
                if not self.source:
                    raise InputError(message)
                raise error_at(self.source, node.col_offset, message)

    def has_levels(self, rows: pd.DataFrame) -> bool:
        """Tell whether it is a factor, as a column of text is."""
        is_number = pd.api.types.is_numeric_dtype
        return self.is_factor or (self.is_column and not is_number(rows[self.columns[0]]))

    def levels(self, rows: pd.DataFrame, at_mean: Collection[str] = ()) -> pd.Series:
        """Return each row's level. Only the columns `at_mean` may have gaps, which stay gaps."""
        if not self.is_column:
            return pd.Series(self.numbers(rows, at_mean), rows.index)
        self._gaps(rows, at_mean)
        values = rows[self.columns[0]]
        return values if pd.api.types.is_numeric_dtype(values) else as_names(values)

    def numbers(self, rows: pd.DataFrame, at_mean: Collection[str] = ()) -> Floats:
        """Return a finite number for each row, or NaN where a column `at_mean` has a gap."""
        is_gap = self._gaps(rows, at_mean)
        with np.errstate(all="ignore"):
            values = self._value(self.tree, rows)
        if (is_bad := ~np.isfinite(values) & ~is_gap).any():
            given = " and ".join(f"{c} is {rows[c][is_bad].iloc[0]}" for c in self.columns)
            require_rows(rows, ~is_bad, f"{given}, so {self} is not a finite number")
        return np.where(is_gap, np.nan, values)

    def fitted(self, rows: pd.DataFrame) -> Self:
        """Fix the means and sds of the `SCALINGS` at those of some rows."""

        def fixed(node: Any) -> Any:
            if isinstance(node, list):
                return [*map(fixed, node)]
            if not isinstance(node, ast.expr) or isinstance(node, ast.Name):
                return node
            node = type(node)(**{name: fixed(value) for name, value in ast.iter_fields(node)})
            if not (isinstance(node, ast.Call) and ast.unparse(node.func) in SCALINGS):
                return node
            with np.errstate(all="ignore"):
                x = pd.Series(self._value(node.args[0], rows))
            centred = ast.BinOp(node.args[0], ast.Sub(), ast.Constant(x.mean()))
            return ast.BinOp(centred, ast.Div(), ast.Constant(SCALINGS[ast.unparse(node.func)](x)))

        return replace(self, tree=fixed(self.tree))

    def _gaps(self, rows: pd.DataFrame, at_mean: Collection[str]) -> np.ndarray:
        gaps = {column: is_missing(rows[column]) for column in self.columns}
        for column in (each for each in gaps if each not in at_mean):
            require_rows(rows, ~gaps[column], f"{column} is missing")
        return np.asarray(np.any([*gaps.values()], axis=0))

    def _value(self, node: Any, rows: pd.DataFrame) -> Floats:
        """Evaluate a node. A step that is not finite leaves NaN, whatever follows it."""
        match node:
            case ast.Name():
                return as_numbers(rows, self._column(node))
            case ast.Constant(value=int() | float() as number):
                return np.full(len(rows), float(number))
            case ast.Compare(ast.Name() as name, [op], [ast.Constant(value=str() as level)]):
                is_equal = as_names(rows[self._column(name)]).to_numpy() == level
                return np.asarray(is_equal == isinstance(op, ast.Eq), float)
            case ast.Compare(left, [op], [right]) | ast.BinOp(left, op, right):
                function, arguments = OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand):
                function, arguments = OPERATORS[type(op)], [operand]
            case _:
                # Until it is `fitted`, a scaling changes nothing.
                function, arguments = FUNCTIONS.get(node.func.id, np.positive), node.args
        values = [self._value(each, rows) for each in arguments]
        return np.where(np.isfinite(values).all(axis=0), function(*values), np.nan)

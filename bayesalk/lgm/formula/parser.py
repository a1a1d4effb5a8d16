"""From a formula's text to its items.

formulaic splits the text, and expands ``*``, ``:``, ``/``, ``-`` and ``0 +``. It is shown one
letter in place of each column, call and ``(x | g)``, so it never evaluates anything.
"""

import ast
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Self

import pandas as pd

from bayesalk.errors import InputError, counted, suggestion, warn
from bayesalk.lgm.covariates import as_names, as_numbers, is_missing, row_of
from bayesalk.lgm.formula.expression import (
    FUNCTIONS,
    OPERATORS,
    SCALINGS,
    Expression,
    error_at,
    quoted,
)
from bayesalk.lgm.formula.items import Field, Fixed, Item, Offset, Own, Random, Smooth, Trend
from bayesalk.lgm.structures import PROCESSES
from bayesalk.lgm.terms.curves import MOST_FUNCTIONS, MOST_SEGMENTS

CALLS: dict[str, tuple[str, ...]] = {
    "C": ("x", "ref"),
    "s": ("x", "by", "period", "k", "missing"),
    "harmonics": ("x", "period", "missing"),
    "offset": ("x",),
    "field": ("time", "process", "by", "k"),
    "trend": ("time", "process"),
}
"""The arguments of the functions that make a term. Only the first may go without its name."""
MOST_CHARACTERS, MOST_NODES, MOST_CROSSINGS = 5000, 200, 8

_WORDS = re.compile(r"""`[^`]+`|'[^']*'|"[^"]*"|(?<![\w.])[^\W\d][\w.]*""")
_NUMBER = re.compile(r"(^|[-+(]) *[01]$|\) *(\*\*|\^) *[23]$")
"""Outside a function, a number is an intercept, or the degree to which a sum is crossed."""
_FIRST_LETTER = 0x4E00


@dataclass(frozen=True)
class Formula:
    """The `items` that a linear predictor adds up, and the column on the left side, if any.

    Examples
    --------
    >>> print(Formula.parse("y ~ 0 + a*log(b) + (x|g)"))
    y ~ 0 + a + log(b) + a:log(b) + (1 | g) + (0 + x | g)
    """

    items: tuple[Item, ...]
    response: str | None = None

    @classmethod
    def parse(
        cls, text: str, own: Collection[str] = (), aliases: Mapping[str, str] | None = None
    ) -> Self:
        """Read a formula. A model may add functions of its `own`, and `aliases` for columns."""
        if not isinstance(text, str) or not 0 < len(text.strip()) <= MOST_CHARACTERS:
            raise InputError(
                f"A formula is text of 1 to {MOST_CHARACTERS:,} characters, such as "
                f"'s(depth) + field()'. Got {repr(text)[:40]}."
            )
        return cls(*_Parser(re.sub(r"\s", " ", text), own, aliases or {}).formula())

    @classmethod
    def pair(cls, given: str | Sequence[str]) -> tuple[Self, Self]:
        """Read a formula for each of two parts, or one for both."""
        texts: Sequence[Any] = given if isinstance(given, list | tuple) else [given] * 2
        if len(texts) != 2:
            raise InputError(f"Got {len(texts)} formulas. Give one, or a pair for the two parts.")
        first, second = (cls.parse(text) for text in texts)
        if len(responses := {first.response, second.response} - {None}) > 1:
            raise InputError(
                f"The formulas are of {first.response} and of {second.response}. Give both the "
                "same left side."
            )
        response = next(iter(responses), None)
        return replace(first, response=response), replace(second, response=response)

    def __str__(self) -> str:
        texts = [str(item) for item in self.items]
        right = [text for text in texts if text != "1"] if "1" in texts else ["0", *texts]
        return f"{quoted(self.response) + ' ' if self.response else ''}~ {' + '.join(right) or 1}"

    def __contains__(self, text: str) -> bool:
        return text in map(str, self.items)

    @property
    def offsets(self) -> tuple[Offset, ...]:
        """The items that are offsets."""
        return tuple(item for item in self.items if isinstance(item, Offset))

    @property
    def columns(self) -> list[str]:
        """The columns that the right side reads."""
        return list(dict.fromkeys(column for item in self.items for column in item.columns))

    @property
    def lasting_field(self) -> Field | None:
        """The plain ``field()``, whose range the other fields share."""
        return next((e for e in self.items if isinstance(e, Field) and e.is_lasting), None)

    def spline_of(self, column: str) -> Smooth | None:
        """Return the plain ``s(column)``, with any ``k``, for a model that has its own curve."""
        splines = (item for item in self.items if isinstance(item, Smooth) and item.segments != 0)
        return next((s for s in splines if s.x.text == column and not (s.by or s.period)), None)

    def require_response(self, name: str, *others: str) -> None:
        """Refuse a left side that is not the model's own, and that column on the right."""
        if self.response not in (None, name, *others) or name in self.columns:
            raise InputError(f"{self}: the model is of {name}. Put it on the left side, alone.")

    def require_limits(self) -> None:
        """Refuse a basis that is too large to fit. A saved fit may have one."""
        for item in self.items:
            if isinstance(item, Field) and (item.k or 0) > MOST_FUNCTIONS:
                raise InputError(
                    f"{item} has {item.k:,} basis functions, and the limit is {MOST_FUNCTIONS:,}. "
                    "Give fewer, or a mesh for a finer field."
                )

    def checked(
        self, table: pd.DataFrame, what: str = "rows", at_mean: Collection[str] = ()
    ) -> pd.DataFrame:
        """Return a copy of a table with the formula's columns checked, and those `at_mean` blank.

        Each column is then numbers or text. `what` says what the rows are, for the messages.
        """
        checked = table.assign(**{c: float("nan") for c in self.columns if c in at_mean})
        expressions = {x: False for item in self.items for x in item.expressions}
        expressions |= {x: True for item in self.items for x in item.numbers}
        for x, must_be_number in expressions.items():
            x.require_columns(checked, what)
            if must_be_number and x.is_column:
                column = x.columns[0]
                if not pd.api.types.is_numeric_dtype(checked[column]):
                    checked[column] = as_numbers(checked, column)
        for column in (each for each in self.columns if each not in at_mean):
            values = checked[column]
            values = values.infer_objects() if values.dtype == object else values
            is_number = pd.api.types.is_numeric_dtype(values)
            checked[column] = (values if is_number else as_names(values)).to_numpy()
            if (is_gap := is_missing(values)).any():
                self._report_gaps(checked[is_gap], column, what)
        for x, must_be_number in expressions.items():
            if must_be_number or not x.has_levels(checked) or not x.is_column:
                x.numbers(checked, x.columns)
        return checked

    def _report_gaps(self, rows: pd.DataFrame, column: str, what: str) -> None:
        fact = (
            f"{column} is missing for {len(rows):,} of the {what}, first in row {row_of(rows, 0)}"
        )
        readers = [item for item in self.items if column in item.columns]
        if any(item.missing == "refuse" for item in readers):
            may_set = all(isinstance(item, Smooth) or item.sd for item in readers)
            remedy = 'set missing = "mean"' if may_set else "remove those rows"
            raise InputError(f"{fact}. Fill it in, or {remedy}.")
        warn(f"{fact}. Those get the mean.")


class _Parser:
    """One formula's text. Every copy of it keeps its length, so that an error can show a place."""

    def __init__(self, text: str, own: Collection[str], aliases: Mapping[str, str]) -> None:
        self.text, self.own, self.aliases = text, own, aliases
        self.atoms: list[Expression | tuple[Item, ...]] = []
        self.starts: list[int] = []

        def mask(word: re.Match[str]) -> str:
            return f"'{'x' * (len(word[0]) - 2)}'" if word[0][0] in "'\"" else "x" * len(word[0])

        # Python's parser and formulaic's then meet no keyword, backtick or letter beyond ASCII.
        self.masked = _WORDS.sub(mask, text)

    def fail(self, at: int, message: str) -> NoReturn:
        raise error_at(self.text, at, message)

    def formula(self) -> tuple[tuple[Item, ...], str | None]:
        left, response = self.masked.find("~"), None
        if self.masked[: max(left, 0)].strip():
            if not re.fullmatch(r" *x+ *", self.masked[:left]):
                self.fail(0, "The left side must be one column, as it stands.")
            response = self.text[:left].strip().strip("`")
        letters = self._with_random_effects(written := self._letters(left + 1))
        items: list[Item] = []
        for term in self._expanded(letters, left + 1, len(letters)):
            atom = self.atoms[term[0]] if len(term) == 1 else None
            items += atom if isinstance(atom, tuple) else [Fixed(self._factors(term))]
        kept = {*items, *(x for item in items for x in item.expressions)}
        for number, (at, atom) in enumerate(zip(self.starts, self.atoms, strict=True)):
            first = atom[0] if isinstance(atom, tuple) else atom
            if first not in kept and written.count(chr(_FIRST_LETTER + number)) == 1:
                self.fail(at, f"{first} is removed, but was never added. Check it, or add it.")
            if (
                isinstance(first, Smooth)
                and not (first.by or first.period)
                and {first, Fixed((first.x,))} <= kept
            ):
                self.fail(at, f"{first} includes the line in {first.x}. Keep one of them.")
        if all(isinstance(item, Offset) for item in items):
            self.fail(left + 1, "The formula has nothing to fit. Add a term.")
        return tuple(dict.fromkeys(items)), response

    def _letter(self, atom: Expression | tuple[Item, ...], start: int, end: int) -> str:
        if atom not in self.atoms:
            self.atoms, self.starts = [*self.atoms, atom], [*self.starts, start]
        return chr(_FIRST_LETTER + self.atoms.index(atom)).ljust(end - start)

    def _letters(self, start: int) -> str:
        """Return the right side with one letter for each column or call."""
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos.tokenize import tokenize

        # R allows a space between a function and its bracket.
        letters = re.sub(r"x( +)\(", r"x(\1", " " * start + self.masked[start:])
        if odd := re.search(r"""[^ -~]|[`"{}\[\]\\#;@$?~]""", letters):
            self.fail(odd.start(), "A formula cannot have this here. Put an odd name in backticks.")
        if not letters.strip():
            self.fail(start, "The right side is empty. Add a term, or 1 for an intercept.")
        try:
            tokens = list(tokenize(letters))
        except FormulaicError:
            self.fail(len(letters.rstrip()), "A bracket or a quotation mark is not closed.")
        for token in tokens:
            first, end = token.source_start, token.source_end + 1
            if token.kind.value in ("name", "python"):
                atom = self._atom(self._tree(first, end))
                letters = letters[:first] + self._letter(atom, first, end) + letters[end:]
            elif token.kind.value == "value" and not _NUMBER.search(letters[:end]):
                self.fail(first, "A number belongs inside a function, as in I(x ** 2).")
        if len(re.findall(r"[*^]", letters)) > MOST_CROSSINGS:
            self.fail(letters.rfind("*"), f"The limit is {MOST_CROSSINGS} uses of *. Write a:b.")
        return letters

    def _with_random_effects(self, letters: str) -> str:
        while found := re.search(r"\(([^()|]*)\|\|?([^()|]*)\)", letters):
            slopes = self._expanded(letters, *found.span(1))
            groups = [term for term in self._expanded(letters, *found.span(2)) if term]
            if not slopes or not groups or max(map(len, slopes)) > 1:
                break
            items = (Random(self._factors(g), *self._factors(x)) for g in groups for x in slopes)
            letter = self._letter(tuple(items), *found.span())
            letters = letters[: found.start()] + letter + letters[found.end() :]
        if "|" in letters:
            self.fail(letters.index("|"), "Write a random effect as (1 | group) or (x | group).")
        return letters

    def _expanded(self, letters: str, start: int, end: int) -> list[list[int]]:
        """Return the atoms of each product in part of the text. The intercept has none."""
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        try:
            terms = DefaultFormulaParser().get_terms(" " * start + letters[start:end]).root
        except (FormulaicError, ValueError, TypeError, StopIteration) as error:
            # formulaic marks the place in its copy of the text.
            at = str(error).rpartition("\n")[2].find("⧛")
            self.fail(max(at, start), "An operator or a bracket is missing or misplaced here.")
        return [[ord(f.expr) - _FIRST_LETTER for f in t.factors if f.expr != "1"] for t in terms]

    def _factors(self, term: list[int]) -> tuple[Any, ...]:
        for number in term:
            if isinstance(atom := self.atoms[number], tuple):
                message = f"{atom[0]} can only be added. Both s and field take by= for a product."
                self.fail(self.starts[number], message)
        return tuple(self.atoms[number] for number in term)

    def _tree(self, start: int, end: int) -> ast.expr:
        """Parse a column or a call, and give its words back their own letters."""
        try:
            tree = ast.parse("(".ljust(start + 1) + self.masked[start:end] + ")", mode="eval").body
        except (SyntaxError, RecursionError, MemoryError) as error:
            at = min(max((getattr(error, "offset", 0) or 0) - 2, start), end)
            self.fail(at, "This cannot be read. Put an odd name in backticks.")
        nodes: list[Any] = [node for node in ast.walk(tree) if hasattr(node, "col_offset")]
        if len(nodes) > MOST_NODES:
            self.fail(start, f"The limit is {MOST_NODES} parts to a call. Make it a column.")
        for node in nodes:
            node.col_offset -= 1
            word = self.text[node.col_offset : node.end_col_offset - 1]
            if isinstance(node, ast.Name):
                node.id = quoted(word.strip("`"))
            elif isinstance(node, ast.keyword):
                node.arg = word[: len(node.arg or "")]
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                node.value = word[1:-1]
        return tree

    def _expression(self, tree: ast.expr) -> Expression:
        atom = self._atom(tree)
        if not isinstance(atom, Expression):
            self.fail(tree.col_offset, f"{atom[0]} cannot stand inside another term.")
        return atom

    def _atom(self, node: ast.expr) -> Expression | tuple[Item, ...]:
        function = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
        if not isinstance(node, ast.Call) or function not in {*CALLS, *self.own}:
            self._require_arithmetic(node)
            x = Expression(ast.unparse(node), node, self.text, self.aliases)
            if not x.columns:
                self.fail(node.col_offset, "This reads no column. Name one, without quotes.")
            return x
        given = dict(self._arguments(node, function))
        if function in self.own:
            return (Own(function),)
        needed = CALLS[function][: 2 if function == "harmonics" else 1]
        for key in needed if function != "field" or "process" in given else ():
            if key not in given:
                self.fail(node.col_offset, f"{function}() needs the argument {key}.")
        if function == "C":
            x, level = given["x"], given.get("ref")
            text = f"C({x}{'' if level is None else f', ref={level!r}'})"
            return replace(x, text=text, is_factor=True, reference=level)
        if function == "s" and "k" in given:
            given["segments"] = given.pop("k") - 3
        if function == "harmonics":
            given |= {"penalised": False}
        return ({"offset": Offset, "field": Field, "trend": Trend}.get(function, Smooth)(**given),)

    def _arguments(self, call: ast.Call, function: str) -> Iterator[tuple[str, Any]]:
        known = CALLS.get(function, ())
        listing = f"{function}() takes {', '.join(known) or 'no argument'}."
        if extra := call.args[min(len(known), 1) :]:
            self.fail(extra[0].col_offset, f"{listing} Only a first one goes without its name.")
        nodes = dict(zip(known, call.args, strict=False))
        for each in call.keywords:
            if each.arg not in known or each.arg in nodes:
                self.fail(each.col_offset, listing + suggestion(str(each.arg), {*known} - {*nodes}))
            nodes[str(each.arg)] = each.value
        for key, node in nodes.items():
            is_expression = key in ("x", "by", "time")
            yield (
                key,
                self._expression(node) if is_expression else self._setting(function, key, node),
            )

    def _setting(self, function: str, key: str, node: ast.expr) -> Any:
        value: Any = node.value if isinstance(node, ast.Constant) else None
        least, most = (4, MOST_SEGMENTS + 3) if function == "s" else (1, MOST_FUNCTIONS)
        if key == "ref" and isinstance(value, str | int | float):
            return as_names(pd.Series([value]))[0]
        if key == "period" and isinstance(value, int | float) and 0 < value < 1e100:
            return value
        if key == "k" and isinstance(value, int) and least <= value <= most:
            return value
        choices = {"process": list(PROCESSES), "missing": ["refuse", "mean"]}.get(key, [])
        if value in choices:
            return value
        wanted = {
            "k": f"a whole number from {least} to the limit of {most:,}.",
            "period": "a number above 0.",
            "ref": "a level, in quotes.",
        }.get(key, f"one of {', '.join(map(repr, choices))}.{suggestion(str(value), choices)}")
        self.fail(node.col_offset, f"{key} must be {wanted}")

    def _require_arithmetic(self, node: Any) -> None:
        """Refuse all that `Expression` does not know."""
        parts: list[Any]
        match node:
            case ast.Name() | ast.Compare(
                ast.Name(), [ast.Eq() | ast.NotEq()], [ast.Constant(str())]
            ):
                parts = []
            case ast.Constant(int() | float() as number) if abs(number) < 1e100:
                parts = []
            case ast.BinOp(a, op, b) | ast.Compare(a, [op], [b]) if type(op) in OPERATORS:
                parts = [a, b]
            case ast.UnaryOp(op, a) if type(op) in OPERATORS:
                parts = [a]
            case ast.Call(ast.Name() as name, parts, keywords):
                name.id, known = name.id.removeprefix("np."), [*FUNCTIONS, *SCALINGS]
                if name.id in {*CALLS, *self.own}:
                    self.fail(node.col_offset, f"{name.id}() cannot stand inside arithmetic.")
                if name.id not in known:
                    known = [*CALLS, *self.own, *known]
                    hint = f"{suggestion(name.id, known)} Choose from: {', '.join(known)}."
                    self.fail(node.col_offset, f"Unknown function {name.id!r}.{hint}")
                count = getattr(FUNCTIONS.get(name.id), "nin", 1)
                if keywords or len(parts) != count:
                    wanted = counted(count, "argument")
                    self.fail(node.col_offset, f"{name.id}() takes {wanted}, and none by name.")
            case _:
                self.fail(
                    node.col_offset,
                    "A formula has only columns, numbers, + - * / ** %, single comparisons and "
                    "its own functions. A power is x ** 2.",
                )
        for part in parts:
            self._require_arithmetic(part)

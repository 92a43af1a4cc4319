"""Equalities and inequalities among named parameters, read from text that is never evaluated."""

import difflib
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

from entropy_jax.specs.errors import SettingError, suggest

Expression = tuple
"""An operation's name and then its operands. The leaves are ``("parameter", position)`` and
``("number", position)``. A ``sum`` and a ``multiply`` take any number of operands."""

FUNCTIONS = ("abs", "exp", "log", "sqrt")
_SPELLINGS = {"**": "^", "==": "=", "≥": ">=", "≤": "<=", "−": "-", "×": "*", ";": ","}
_COMPARISONS = ("=", ">=", "<=")
_PATTERNS = {
    "number": re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?"),
    "function": re.compile(rf"({'|'.join(FUNCTIONS)})\s*\("),
    "symbol": re.compile(r"\*\*|[=<>]=|[-+*/^()=,;<>≥≤−×]"),
    "quoted": re.compile(r"`[^`]*`"),
}
_WORD = re.compile(r"\w(?:[\w.:]|\([^()]*\)|\[[^\[\]]*\])*|\S")


class Relation(NamedTuple):
    """``expression = 0`` or ``expression >= 0``, as ``kind`` says.

    The expression is left minus right, or right minus left where ``text`` has ``<=``. Its
    constants are apart in ``numbers``, where traced values may take their place.
    """

    kind: str
    expression: Expression
    numbers: tuple[float, ...]
    text: str


class _Token(NamedTuple):
    kind: str
    value: str
    start: int


def parse_relations(text: str, names: Sequence[str]) -> tuple[Relation, ...]:
    """Return the relations in text such as ``"x1 + x2 = 1, 0 <= x1*x3 <= 1"``.

    ``names`` are the parameters in order. They are matched literally, the longest first, or
    between backticks. Expressions take ``+ - * / ^``, brackets and :data:`FUNCTIONS`.
    """
    try:
        return tuple(_Parser(text, names).relations())
    except RecursionError:
        raise SettingError((), "the brackets are nested too deeply. Simplify them.") from None


class _Parser:
    """A recursive descent, with one method for each level of precedence."""

    def __init__(self, text: str, names: Sequence[str]) -> None:
        self.text = text
        self.positions = {name: position for position, name in enumerate(names)}
        self.lengths = {len(name) for name in names if name}
        self.tokens = [*self._scan(), _Token("end", "", len(text))]
        self.at = 0
        self.numbers: list[float] = []

    def _fail(self, problem: str) -> NoReturn:
        shown = self.text if len(self.text) <= 80 else f"{self.text[:79]}…"
        raise SettingError((), f"in '{shown}', {problem}")

    def _scan(self) -> Iterator[_Token]:
        text, start = self.text, 0
        while word := _WORD.search(text, start):
            start = word.start()
            found = [(k, m[0]) for k, p in _PATTERNS.items() if (m := p.match(text, start))]
            names = (text[start : start + length] for length in self.lengths)
            found += [("name", x) for x in names if x in self.positions and _ends(x, text, start)]
            kind, value = max(found, key=lambda pair: len(pair[1]), default=("name", word[0]))
            following = start + len(value)
            if kind == "function" and difflib.get_close_matches(word[0], self.positions, 1, 0.85):
                inner = _WORD.search(text, following)
                if inner and inner[0].isidentifier() and inner[0] not in self.positions:
                    kind, value = "name", word[0]  # log(prise) is a misspelling of log(price).
            if kind == "quoted":
                kind, value = "name", value[1:-1]
            if kind == "name" and value not in self.positions:
                self._fail(f"there is no parameter '{value}'. {suggest(value, self.positions)}")
            if kind == "symbol" and value in ("<", ">"):
                self._fail(f"an estimate may lie on its bound. Write {value}= in place of {value}.")
            yield _Token(kind, _SPELLINGS.get(value, value) if kind == "symbol" else value, start)
            start = following

    def _accept(self, *symbols: str) -> str | None:
        kind, value, _ = self.tokens[self.at]
        if kind != "symbol" or value not in symbols:
            return None
        self.at += 1
        return value

    def _expected(self, wanted: str) -> NoReturn:
        rest = self.text[self.tokens[self.at].start :]
        self._fail(f"expected {wanted} " + (f"before '{rest[:20]}'." if rest else "at the end."))

    def relations(self) -> Iterator[Relation]:
        yield from self._chain()
        while self._accept(","):
            yield from self._chain()
        if self.tokens[self.at].kind != "end":
            self._expected("an operator, such as + or *,")

    def _chain(self) -> Iterator[Relation]:
        while True:
            first, self.numbers = self.at, []
            left = self._sum()
            comparison = self._accept(*_COMPARISONS)
            if comparison is None:
                self._expected("an operator or a comparison, such as * or = 0,")
            middle, right = self.at, self._sum()
            text = self.text[self.tokens[first].start : self.tokens[self.at].start].strip()
            if all(token.kind != "name" for token in self.tokens[first : self.at]):
                self._fail(f"'{text}' names no parameter. Remove it.")
            larger, smaller = (right, left) if comparison == "<=" else (left, right)
            difference = ("sum", larger, ("negative", smaller))
            yield Relation("=" if comparison == "=" else ">=", difference, (*self.numbers,), text)
            if not self._accept(*_COMPARISONS):
                return
            self.at = middle  # The right side is the next link's left.

    def _sum(self) -> Expression:
        terms = [self._product()]
        while sign := self._accept("+", "-"):
            terms.append(self._product() if sign == "+" else ("negative", self._product()))
        return terms[0] if len(terms) == 1 else ("sum", *terms)

    def _product(self) -> Expression:
        factors: dict[str, list[Expression]] = {"*": [self._factor()], "/": []}
        while symbol := self._accept("*", "/"):
            factors[symbol].append(self._factor())
        top, bottom = (x[0] if len(x) == 1 else ("multiply", *x) for x in factors.values())
        return ("divide", top, bottom) if factors["/"] else top

    def _factor(self) -> Expression:
        if sign := self._accept("+", "-"):
            return self._factor() if sign == "+" else ("negative", self._factor())
        base = self._atom()
        return ("power", base, self._factor()) if self._accept("^") else base

    def _atom(self) -> Expression:
        kind, value, _ = self.tokens[self.at]
        if kind == "end" or (kind == "symbol" and value != "("):
            self._expected("a parameter or a number")
        self.at += 1
        if kind == "name":
            return ("parameter", self.positions[value])
        if kind == "number":
            if not math.isfinite(float(value)):
                self._fail(f"{value} is too large to compute with.")
            self.numbers.append(float(value))
            return ("number", len(self.numbers) - 1)
        inner = self._sum()
        if not self._accept(")"):
            self._expected("a closing bracket")
        return (value[:-1].strip(), inner) if kind == "function" else inner


def _ends(name: str, text: str, start: int) -> bool:
    """Return whether a name found at ``start`` ends there, as x1 does not in x12 or x1.a."""
    end = start + len(name)
    return not re.match(r"[\w.:\[]", text[end : end + 1])

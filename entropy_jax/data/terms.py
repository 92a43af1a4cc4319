"""Parse a formula into terms, with formulaic. Nothing is evaluated here."""

import keyword
import re
from collections.abc import Collection, Sequence
from functools import partial, reduce
from itertools import product
from operator import mul
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Token

from entropy_jax.data.columns import tidy
from entropy_jax.specs.errors import SettingError

MAX_TERMS = 100_000
_MAX_PAIRS = 10**7
_TOO_MANY = f"this expands to over {MAX_TERMS:,} terms. Cross fewer."
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|(?<![\w.])[^\W\d][\w.]*|\^""")
_ALIAS = re.compile(r"_u([0-9a-f]+)_")
_SYNTAX = {"and", "or", "not", "in", "True", "False"}

# The expressions that are multiplied together. The constant has none.
Term = tuple[str, ...]


def alias(name: str) -> str:
    """Return a Python identifier that stands for a column's name."""
    if name.isascii() and name.isidentifier() and not keyword.iskeyword(name):
        return name
    return f"_u{name.encode().hex()}_"


def column_name(identifier: str) -> str:
    """Return the name that an identifier stands for."""
    found = _ALIAS.fullmatch(identifier)
    try:
        return bytes.fromhex(found[1]).decode() if found else identifier
    except ValueError:
        return identifier


def label(expression: str) -> str:
    """Return an expression as its user would write it."""

    def written(found: re.Match[str]) -> str:
        name = column_name(found[0])
        return name if name.replace(".", "_").isidentifier() else f"`{name}`"

    if expression.isidentifier():
        return column_name(expression)
    return _ALIAS.sub(written, expression)


def parse_equation(formula: str, columns: Sequence[str]) -> tuple[str, list[Term]]:
    """Return the response and the terms of ``y ~ a + b``. A dot means the other ``columns``."""
    sides = _parse(formula, columns)
    if not hasattr(sides, "lhs") or not sides.lhs:
        raise SettingError((), "there is no response. Write the formula as y ~ x1 + x2.")
    left, right = _terms(sides.lhs), _terms(sides.rhs)
    if len(left) > 1 or len(left[0]) != 1:
        raise SettingError((), "give one response before the ~. For arithmetic, write I(a - b).")
    if not right or formula.rstrip().endswith("~"):
        raise SettingError((), "there is nothing to estimate. Add a term after the ~.")
    if left[0] in right:
        raise SettingError((), f"'{label(left[0][0])}' is on both sides. Remove it from the right.")
    return left[0][0], right


def parse_terms(text: str, columns: Sequence[str]) -> list[Term]:
    """Return the terms of one entry in a list of instruments, which may be a bare column name."""
    if tidy(text) in columns:
        return [(alias(tidy(text)),)]
    parsed = _parse(text, columns)
    if hasattr(parsed, "rhs"):
        raise SettingError((), f"'{text}' is an equation. List only terms here.")
    return [term for term in _terms(parsed.root) if term]


def _parse(formula: str, columns: Sequence[str]) -> Any:
    if not isinstance(formula, str):
        raise SettingError((), f"expected a formula as text, but found {formula!r:.60}.")
    text = _PIECE.sub(_disguise, tidy(formula).replace("\N{MINUS SIGN}", "-"))
    parser = DefaultFormulaParser(operator_resolver=_Operators())
    context = {"__formulaic_variables_available__": [alias(name) for name in columns]}
    try:
        _check_operators(parser.get_ast(text, context=dict(context)))
        return parser.get_terms(text, context=context)
    except SettingError:
        raise
    except Exception as error:  # The parser has no one class for what it cannot read.
        problem = label(str(getattr(error, "msg", error)).partition("\n")[0]).rstrip(".")
        problem = problem if isinstance(error, FormulaicError | SyntaxError) else "invalid syntax"
        advice = "Write it as y ~ x1 + log(x2), with `backticks` round a name that has spaces."
        raise SettingError((), f"this formula cannot be read ({problem}). {advice}") from None


def _disguise(found: re.Match[str]) -> str:
    """Hide the names that Python would refuse or alter, such as yield, and read ^ as a power."""
    piece = found[0]
    if piece == "^":
        return "**"
    if piece[0] in "'\"" or piece in _SYNTAX or found.string[found.end() :].startswith("("):
        return piece
    return alias(tidy(piece.strip("`")))


def _check_operators(root: Any) -> None:
    """Refuse the operators that mean something else in other programs."""
    nodes = [root]
    for node in nodes:  # A long sum is too deep for recursion.
        nodes += getattr(node, "args", ())
        symbol = node.operator.symbol if hasattr(node, "operator") else None
        if symbol == "|":
            raise SettingError((), "a formula has no | part. List instruments under exogenous.")
        if symbol == "**":
            base, power = node.args
            if isinstance(base, Token):
                power = f"{label(base.token)}**{getattr(power, 'token', 2)}"
                raise SettingError((), f"** crosses terms here. For a power, write I({power}).")
            if not re.fullmatch("[1-9][0-9]*", getattr(power, "token", "")):
                raise SettingError((), "** crosses terms, so a whole number from 1 must follow it.")


class _Operators(DefaultOperatorResolver):
    """formulaic's operators, with products that count their distinct terms as they go."""

    @property
    def operators(self) -> list[Operator]:
        own: dict[str, Any] = {":": _cross, "*": partial(_cross, both=True), "**": _power}
        return [
            Operator(
                one.symbol,
                arity=2,
                precedence=one.precedence,
                associativity=one.associativity,
                to_terms=own[one.symbol],
            )
            if one.symbol in own
            else one
            for one in super().operators
        ]


def _cross(left: Any, right: Any, *, both: bool = False) -> Any:
    """Return each distinct product of two terms, after ``both`` sides' own terms if asked."""
    if len(left) * len(right) > _MAX_PAIRS:
        raise SettingError((), _TOO_MANY)
    sides = [{frozenset(f.expr for f in one.factors): one for one in s} for s in (left, right)]
    found: dict[frozenset[str], Any] = {}
    for key, term in [*sides[0].items(), *sides[1].items()] if both else ():
        found.setdefault(key, [term])
    for these, those in product(*sides):
        found.setdefault(these | those, [sides[0][these], sides[1][those]])
        if len(found) > MAX_TERMS:
            raise SettingError((), _TOO_MANY)
    return OrderedSet(reduce(mul, terms) for terms in found.values())


def _power(base: Any, power: Any) -> Any:
    terms = base
    for _ in range(min(int(str(*power)), len(base)) - 1):
        terms = _cross(terms, base)
    return terms


def _terms(parsed: Collection[Any]) -> list[Term]:
    if len(parsed) > MAX_TERMS:
        raise SettingError((), _TOO_MANY)
    terms = []
    for term in parsed:
        for factor in term.factors:
            if factor.expr in _SYNTAX:
                problem = f"'{factor.expr}' is not a term. If it is a column, put it in backticks."
                raise SettingError((), problem)
            if factor.eval_method.value == "literal" and factor.expr != "1":
                problem = f"{factor.expr} is not a term. For arithmetic, write I(2 * x)."
                raise SettingError((), problem)
        terms.append(tuple(factor.expr for factor in term.factors if factor.expr != "1"))
    return sorted(terms, key=len)

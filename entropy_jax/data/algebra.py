"""Expand a formula's operators into terms, with formulaic. Nothing is evaluated here."""

import re
from collections.abc import Collection
from functools import lru_cache, partial, reduce
from itertools import product
from operator import mul
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Token

from entropy_jax.data.aliases import SYNTAX, alias, label, undisguised
from entropy_jax.data.expressions import VOCABULARY
from entropy_jax.specs.errors import SettingError
from entropy_jax.specs.expressions import parse

MAX_TERMS = 100_000
_MAX_PAIRS = 10**7
_TOO_MANY = f"this expands to over {MAX_TERMS:,} terms. Cross fewer."


@lru_cache(maxsize=32)  # A rolling window reads its formulas again at every turn.
def expand(text: str, columns: tuple[str, ...]) -> Any:
    """Return the sides of a disguised formula. A dot means the other ``columns``."""
    parser = DefaultFormulaParser(operator_resolver=_Operators())
    context = {"__formulaic_variables_available__": [alias(name) for name in columns]}
    try:
        _check_operators(parser.get_ast(text, context=dict(context)))
        return parser.get_terms(text, context=context)
    except SettingError:
        raise
    except Exception as error:  # The parser has no one class for what it cannot read.
        if isinstance(error, SyntaxError) and error.text:  # A term's own parser says where.
            parse(undisguised(error.text.strip()), VOCABULARY)
        problem = label(str(getattr(error, "msg", error)).partition("\n")[0]).rstrip(".")
        problem = problem if isinstance(error, FormulaicError | SyntaxError) else "invalid syntax"
        advice = "Write it as y ~ x1 + log(x2), with `backticks` round a name that has spaces."
        raise SettingError((), f"this formula cannot be read ({problem}). {advice}") from None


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


def terms_of(parsed: Collection[Any]) -> list[tuple[str, ...]]:
    """Return the expressions that each term of one side multiplies, the fewest first."""
    if len(parsed) > MAX_TERMS:
        raise SettingError((), _TOO_MANY)
    terms = []
    for term in parsed:
        for factor in term.factors:
            if factor.expr in SYNTAX:
                problem = f"'{factor.expr}' is not a term. If it is a column, put it in backticks."
                raise SettingError((), problem)
            if factor.eval_method.value == "literal" and factor.expr != "1":
                problem = f"{factor.expr} is not a term. For arithmetic, write I(2 * x)."
                raise SettingError((), problem)
        terms.append(tuple(factor.expr for factor in term.factors if factor.expr != "1"))
    return sorted(terms, key=len)

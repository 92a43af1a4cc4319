"""Parse a formula into terms. Nothing is evaluated here.

formulaic is slow to import, so a plain sum is read without it.
"""

import re
from collections.abc import Sequence

from entropy_jax.data.aliases import SYNTAX, alias, disguised, label
from entropy_jax.data.columns import tidy
from entropy_jax.specs.errors import SettingError

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_PLAIN_SUM = re.compile(rf"({_NAME}) ?~ ?(?:([01]) ?\+ ?)?({_NAME}(?: ?\+ ?{_NAME})*)")

# The expressions that are multiplied together. The constant has none.
Term = tuple[str, ...]


def parse_equation(formula: str, columns: Sequence[str]) -> tuple[str, list[Term]]:
    """Return the response and the terms of ``y ~ a + b``. A dot means the other ``columns``."""
    text = _text(formula)
    left, right = _plain_sides(text) or _expanded_sides(text, columns)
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
    from entropy_jax.data.algebra import expand, terms_of

    parsed = expand(_text(text), tuple(columns))
    if hasattr(parsed, "rhs"):
        raise SettingError((), f"'{text}' is an equation. List only terms here.")
    return [term for term in terms_of(parsed.root) if term]


def _text(formula: str) -> str:
    if not isinstance(formula, str):
        raise SettingError((), f"expected a formula as text, but found {formula!r:.60}.")
    return disguised(formula)


def _plain_sides(text: str) -> tuple[list[Term], list[Term]] | None:
    found = _PLAIN_SUM.fullmatch(text)
    if found is None:
        return None
    response, constant, right = found.groups()
    names = dict.fromkeys(name.strip() for name in right.split("+"))
    if SYNTAX & {response, *names}:
        return None
    return [(response,)], [*[()] * (constant != "0"), *((name,) for name in names)]


def _expanded_sides(text: str, columns: Sequence[str]) -> tuple[list[Term], list[Term]]:
    from entropy_jax.data.algebra import expand, terms_of

    sides = expand(text, tuple(columns))
    if not hasattr(sides, "lhs") or not sides.lhs:
        raise SettingError((), "there is no response. Write the formula as y ~ x1 + x2.")
    return terms_of(sides.lhs), terms_of(sides.rhs)

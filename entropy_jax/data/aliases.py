"""Python identifiers that stand for columns' names while a formula is parsed."""

import keyword
import re

from entropy_jax.data.columns import tidy
from entropy_jax.specs.tokens import KEYWORDS, NAME

_PIECE = re.compile(r"""'[^']*'|"[^"]*"|`[^`]+`|(?<![\w.])[^\W\d][\w.]*|[\^≥≤≠×]""")
_ALIAS = re.compile(r"_u([0-9a-f]+)_")
_TEXT_OR_ALIAS = re.compile(rf"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\b{_ALIAS.pattern}\b""")
_SIGNS = {"^": "**", "≥": ">=", "≤": "<=", "≠": "!=", "×": "*"}
SYNTAX = {"and", "or", "not", "in", "True", "False"}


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


def undisguised(expression: str) -> str:
    """Return an expression with its columns' own names, between backticks where they need them."""

    def written(found: re.Match[str]) -> str:
        name = column_name(found[0])
        plain = found[1] is None or (NAME.fullmatch(name) and name not in KEYWORDS)
        return name if plain else f"`{name}`"

    return _TEXT_OR_ALIAS.sub(written, expression)


def disguised(formula: str) -> str:
    """Hide the names that Python would refuse or alter, such as yield, and read ^ as a power."""
    return _PIECE.sub(_disguise, tidy(formula).replace("\N{MINUS SIGN}", "-"))


def _disguise(found: re.Match[str]) -> str:
    piece = found[0]
    if piece in _SIGNS:
        return _SIGNS[piece]
    if piece[0] in "'\"" or piece in SYNTAX or found.string[found.end() :].startswith("("):
        return piece
    return alias(tidy(piece.strip("`")))

"""Split an expression into names, numbers and symbols, and say where in it a fault lies."""

import difflib
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

from entropy_jax.specs.errors import SettingError

_SPELLINGS = {"**": "^", "≥": ">=", "≤": "<=", "≠": "!=", "−": "-", "×": "*", ";": ","}
NAME = re.compile(r"[^\W\d][\w.]*")
KEYWORDS = ("and", "or", "not", "True", "False")
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_ARITHMETIC = r"\*\*|[=<>]=|[-+*/^()=,;<>≥≤−×]"
_TOKEN = re.compile(
    rf"(?P<number>{_NUMBER})|(?P<symbol>//|!=|[%&|≠]|{_ARITHMETIC})|(?P<quoted>`[^`]*`)"
    r"""|(?P<text>u?'(?:[^'\\]|\\.)*'|u?"(?:[^"\\]|\\.)*")"""
    rf"|(?P<name>{NAME.pattern})(?P<call>\s*\()?|(?P<stray>\S)"
)
_NEVER_A_NAME = re.compile(f"{_NUMBER}|{_ARITHMETIC}")
_PARAMETER = re.compile(r"\w(?:[\w.:]|\([^()]*\)|\[[^\[\]]*\])*|\S")
_GOES_ON = re.compile(r"[\w.:\[]")
_SHOWN = 80


class Token(NamedTuple):
    """A ``name``, ``number``, ``symbol``, ``text``, ``stray`` character, or a ``call``'s start."""

    kind: str
    value: str
    start: int
    end: int


def fault(text: str, place: int, problem: str) -> SettingError:
    """Return the error for a problem at a place in an expression. Its reader adds the line."""
    first = max(0, min(place - _SHOWN // 2, len(text) - _SHOWN))
    shown = text[first : first + _SHOWN]
    shown = f"{'…' * (first > 0)}{shown}{'…' * (first + _SHOWN < len(text))}"
    where = f" at character {place + 1:,}" if place < len(text) else ""
    return SettingError((), re.sub(r"\s", " ", f"in '{shown}'{where}, {problem}"))


def scan(text: str, literal: Collection[str], functions: Collection[str]) -> Iterator[Token]:
    """Yield the tokens. The ``literal`` names need no backticks, whatever characters they have."""
    lengths = sorted({len(name) for name in literal if name}, reverse=True)
    place = 0
    while found := _TOKEN.search(text, place):
        kind, start, end = str(found.lastgroup), *found.span()
        value = found["name"] or found[0]
        if value in KEYWORDS:
            kind, end = "symbol", start + len(value)
        token = Token(kind, value, start, end)
        if literal:
            token = _as_literal(token, text, literal, lengths, functions)
        if token.kind == "quoted":
            token = token._replace(kind="name", value=value[1:-1])
        elif token.kind == "symbol":
            token = token._replace(value=_SPELLINGS.get(value, value))
        yield token
        place = token.end
    yield Token("end", "", len(text), len(text))


def _as_literal(
    token: Token, text: str, names: Collection[str], lengths: list[int], functions: Collection[str]
) -> Token:
    """Return the longest name that starts where the token does, or else what was meant as one."""
    kind, value, start, end = token
    other = kind in ("text", "stray") or (kind == "call" and value not in functions)
    for length in lengths:
        name = text[start : start + length]
        stop = start + len(name)
        if name in names and not _GOES_ON.match(text, stop):  # x1 is not in x12 or x1.a.
            tied = stop == end and not _NEVER_A_NAME.fullmatch(name)
            if stop > end or tied or other:
                return Token("name", name, start, stop)
    word = _PARAMETER.match(text, start)
    assert word
    if other or kind == "name" or (kind == "call" and _is_misspelt(token, word[0], text, names)):
        return Token("name", word[0], start, word.end())
    return token


def _is_misspelt(call: Token, word: str, text: str, names: Collection[str]) -> bool:
    """Return whether a call was meant as a name, as log(prise) is for log(price)."""
    alike = [name for name in names if "(" in name]
    if call.value not in ("abs", "exp", "log", "sqrt"):  # These four have always been functions.
        bare = re.sub(r"\s", "", text[call.start : call.start + 1000]).replace("^", "**")
        if any(bare.startswith(name.replace(" ", "")) for name in alike):
            return True
    inner = _PARAMETER.search(text, call.end)
    unknown = inner and inner[0].isidentifier() and inner[0] not in names
    return bool(unknown and difflib.get_close_matches(word, alike, 1, 0.85))

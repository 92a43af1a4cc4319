"""Keep a user's text as text in LaTeX, Markdown and HTML, apart from a label's mathematics.

:func:`worded` fences that mathematics with two code points that Unicode reserves for a program's
own use. A label can then be joined to other text, whose dollar signs mean nothing.
"""

import html
import re
from collections.abc import Callable
from contextlib import suppress

from entropy_jax.specs.mathematics import BETWEEN_DOLLARS, GREEK, SYMBOLS, Formula, formula

FENCED = re.compile("\ufdd0([^\ufdd0\ufdd1]*)\ufdd1")
_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After the \\ that ends a row, a bare [ or * would be read as its argument.
    | {character: f"{{{character}}}" for character in "[]*"}
    | {character: f"$\\{name}$" for character, name in (GREEK | SYMBOLS | {"√": "surd"}).items()}
    | {chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "−": "$-$",
        "′": "$'$",
    }
)
# An underscore inside a word starts no emphasis, so x_lag stays readable.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&$~#]|(?<![^\W_])_|_(?![^\W_])")


def one_line(text: str) -> str:
    """Return the text with a space for each line break or control character."""
    return "".join(character if character.isprintable() else " " for character in text)


def worded(label: str) -> str:
    """Return a label or a caption with its mathematics fenced, where that is of the safe kind."""

    def fenced(match: re.Match[str]) -> str:
        with suppress(ValueError):
            formula(match[1])
            return f"\ufdd0{match[1]}\ufdd1"
        return match[0]

    return BETWEEN_DOLLARS.sub(fenced, label)


def typed(text: str) -> str:
    """Return the text with its mathematics as it was typed."""
    return FENCED.sub(r"$\1$", text)


def rendered(text: str, words: Callable[[str], str], mathematics: Callable[[Formula], str]) -> str:
    """Return the text with one function applied to its words, and another to its mathematics."""
    parts = FENCED.split(text)
    for index, part in enumerate(parts):
        parts[index] = words(part)
        if index % 2:
            with suppress(ValueError):  # A name may hold the fences itself.
                parts[index] = mathematics(formula(part))
    return "".join(parts)


def plain(text: str) -> str:
    """Return the text on one line, with its mathematics in ordinary characters."""
    return rendered(text, one_line, lambda one: one.plain)


def latex(text: str) -> str:
    """Return LaTeX that prints the text. Latin and Greek letters need no package."""

    def words(part: str) -> str:
        return re.sub(r"-(?=-)", "-{}", one_line(part).translate(_LATEX))

    return rendered(text, words, lambda one: f"${one.tex}$")


def markdown(text: str) -> str:
    """Return Markdown that shows the text, also in a table's cell."""

    def words(part: str) -> str:
        return _MARKDOWN.sub(r"\\\g<0>", one_line(part))

    return rendered(text, words, lambda one: f"${one.tex}$")


def hypertext(text: str) -> str:
    """Return HTML that shows the text."""
    return rendered(text, html.escape, lambda one: one.html)

"""The mathematics that a label may hold between dollar signs.

It is parsed and written out again, so only what is listed here reaches LaTeX, Matplotlib or a page.
"""

import html
import re
import unicodedata
from typing import NamedTuple

# As in Pandoc, so that "from $5 to $10" is text.
BETWEEN_DOLLARS = re.compile(r"\$(?=\S)([^$]+)(?<=\S)\$(?!\d)")
GREEK = {
    "α": "alpha", "β": "beta", "γ": "gamma", "δ": "delta", "ε": "varepsilon", "ζ": "zeta",
    "η": "eta", "θ": "theta", "ι": "iota", "κ": "kappa", "λ": "lambda", "μ": "mu", "ν": "nu",
    "ξ": "xi", "π": "pi", "ρ": "rho", "σ": "sigma", "τ": "tau", "υ": "upsilon", "φ": "phi",
    "χ": "chi", "ψ": "psi", "ω": "omega", "Γ": "Gamma", "Δ": "Delta", "Θ": "Theta",
    "Λ": "Lambda", "Ξ": "Xi", "Π": "Pi", "Σ": "Sigma", "Φ": "Phi", "Ψ": "Psi", "Ω": "Omega",
    "ϵ": "epsilon", "ϑ": "vartheta", "ϱ": "varrho", "ς": "varsigma",
}  # fmt: skip
SYMBOLS = {
    "±": "pm", "×": "times", "≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "∞": "infty",
    "→": "to", "‖": "Vert", "·": "cdot", "∼": "sim", "∈": "in", "ℓ": "ell", "∂": "partial",
    "′": "prime", "…": "ldots", "∑": "sum", "⊤": "top",
}  # fmt: skip
_CHARACTERS = {f"\\{name}": character for character, name in (GREEK | SYMBOLS).items()}
_CHARACTERS |= {r"\varphi": "φ", r"\%": "%", r"\,": " ", r"\;": " ", r"\{": "{", r"\}": "}"}
_CHARACTERS |= {f"\\{name}": name for name in ("log", "ln", "exp", "min", "max")}
_CHARACTERS |= {r"\vert": "|", r"\ast": "*", "-": "−"}
_SYNONYMS = {character: f"\\{name}" for character, name in (GREEK | SYMBOLS).items()}
_SYNONYMS |= {r"\le": r"\leq", r"\ge": r"\geq", r"\ne": r"\neq", r"\|": r"\Vert", "−": "-"}
_SYNONYMS |= {"|": r"\vert", "*": r"\ast", r"\dots": r"\ldots", r"\ ": r"\;"}
_ACCENTS = {r"\hat": "\u0302", r"\bar": "\u0304", r"\tilde": "\u0303", r"\dot": "\u0307"}
_ACCENTS |= {r"\widehat": "\u0302", r"\widetilde": "\u0303", r"\overline": "\u0305"}
_UPRIGHT = (r"\mathrm", r"\text", r"\operatorname")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|.", re.DOTALL)
_LONGEST, _DEEPEST = 200, 4


class Formula(NamedTuple):
    """One piece of mathematics, for LaTeX and Matplotlib, for a page, and as plain text."""

    tex: str = ""
    html: str = ""
    plain: str = ""


def formula(source: str) -> Formula:
    """Return what stood between two dollar signs, or raise a ValueError that names the fault."""
    if len(source) > _LONGEST:
        raise ValueError(f"it is longer than {_LONGEST} characters")
    tokens = [_SYNONYMS.get(one, one) for one in reversed(_TOKEN.findall(source))]
    found = _sequence(tokens, 0)
    if tokens:
        raise ValueError("a } closes nothing")
    return found._replace(tex=found.tex.strip())


def _next(tokens: list[str]) -> str:
    while tokens and tokens[-1] == " ":
        tokens.pop()
    return tokens[-1] if tokens else ""


def _sequence(tokens: list[str], depth: int) -> Formula:
    parts: list[Formula] = []
    scripts = ""
    while (token := _next(tokens)) not in ("", "}"):
        if token not in ("_", "^", "'"):
            parts.append(_atom(tokens, depth))
            scripts = ""
            continue
        tokens.pop()
        sign, tag = ("_", "sub") if token == "_" else ("^", "sup")
        if sign in scripts or not parts:
            raise ValueError(f"a {token} has nothing of its own to stand on")
        scripts += sign
        if token == "'":
            parts.append(Formula(r"^{\prime}", "′", "′"))
        else:
            tex, page, plain = _atom(tokens, depth + 1)
            parts.append(Formula(f"{sign}{{{_bare(tex)}}}", f"<{tag}>{page}</{tag}>", sign + plain))
    if not parts:
        raise ValueError("a pair of braces is empty")
    return Formula(*map("".join, zip(*parts, strict=True)))


def _bare(tex: str) -> str:
    """Return one atom without its outer braces."""
    return (tex[1:-1] if tex.startswith("{") else tex).strip()


def _atom(tokens: list[str], depth: int) -> Formula:
    if depth > _DEEPEST:
        raise ValueError("it is nested too deeply")
    if (token := _next(tokens)) in ("", "}", "_", "^"):
        raise ValueError("it lacks a symbol where one is needed")
    tokens.pop()
    if token == "{":
        inner = _sequence(tokens, depth + 1)
        if not tokens:
            raise ValueError("a { is never closed")
        tokens.pop()
        return inner._replace(tex=f"{{{inner.tex.strip()}}}")
    if token in (*_ACCENTS, *_UPRIGHT, r"\sqrt", r"\mathbf"):
        return _applied(token, tokens, depth)
    if token == r"\frac":
        above, below = _atom(tokens, depth + 1), _atom(tokens, depth + 1)
        tex = f"\\frac{{{_bare(above.tex)}}}{{{_bare(below.tex)}}}"
        return Formula(tex, f"{_whole(above)}/{_whole(below)}", f"{above.plain}/{below.plain}")
    if token not in _CHARACTERS and not re.fullmatch(r"[A-Za-z0-9+=<>/()\[\],.:;!]", token):
        raise ValueError(f"it has {token if token.isprintable() else 'a control character'}")
    plain = _CHARACTERS.get(token, token)
    page = html.escape(plain)
    if len(plain) == 1 and plain.isalpha():
        page = f"<var>{page}</var>"
    elif plain in "=<>≤≥≠≈∼∈→":
        page = f" {page} "
    # A space ends a command's name, and keeps Markdown from reading a tag or a link.
    return Formula(token + " " * (token[1:].isalpha() or token in "<]"), page, plain)


def _applied(command: str, tokens: list[str], depth: int) -> Formula:
    if command in _UPRIGHT and _next(tokens) == "{" and "}" in tokens:  # Words keep their spaces.
        end = len(tokens) - tokens[::-1].index("}")
        tokens[end:-1] = [r"\;" if one == " " else one for one in tokens[end:-1]]
    if not (inner := _atom(tokens, depth + 1)).plain.strip():
        raise ValueError(f"{command} has nothing to act on")
    tex = ("\\mathrm" if command in _UPRIGHT else command) + f"{{{_bare(inner.tex)}}}"
    if command in _UPRIGHT:
        return Formula(tex, re.sub("</?var>", "", inner.html), inner.plain)
    if command == r"\sqrt":
        return Formula(tex, f"√{_whole(inner)}", f"√{inner.plain}")
    if command == r"\mathbf":
        return Formula(tex, f"<b>{inner.html}</b>", inner.plain)
    mark = _ACCENTS[command]
    page = inner.html.replace("</var>", f"{mark}</var>", 1)
    return Formula(tex, page, unicodedata.normalize("NFC", inner.plain + mark))


def _whole(part: Formula) -> str:
    return part.html if len(part.plain) == 1 else f"({part.html})"

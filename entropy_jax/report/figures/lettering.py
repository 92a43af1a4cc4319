"""Users' text in a figure: shortened, wrapped, and set as mathematics only where it is fenced."""

import re
from collections.abc import Iterator

from matplotlib.text import Text

from entropy_jax.report.escape import FENCED, one_line, plain, rendered

_WORD = re.compile(rf"(?:{FENCED.pattern}|\S){{1,60}}")


def short(text: str, most: int = 30) -> str:
    """Return a label on one line, without its middle if it is too long."""
    if len(bare := plain(text)) <= most:
        return text if FENCED.search(text) else bare
    return f"{bare[: most // 2 - 1]}…{bare[-(most // 2) :]}"


def wrapped(text: str, most: int) -> Iterator[str]:
    """Yield lines of about so many characters, which break no mathematics."""
    line = ""
    for word in _WORD.finditer(text):
        if line and len(plain(f"{line} {word[0]}")) > most:
            yield line
            line = ""
        line = f"{line} {word[0]}".lstrip()
    yield from [line] if line else []


def mathtext(text: str) -> str:
    """Return a line for Matplotlib to parse, in which only what is fenced is mathematics."""

    def words(part: str) -> str:  # Its parser has no escape for a backslash before a dollar sign.
        return one_line(part).replace("\\", "\N{SET MINUS}").replace("$", r"\$")

    return rendered(text, words, lambda one: f"${one.tex}$")


def write(artist: Text, *lines: str) -> None:
    """Give an artist its text."""
    parsed = any(FENCED.search(line) for line in lines)
    artist.set_text("\n".join(map(mathtext if parsed else one_line, lines)))
    artist.set_parse_math(parsed)

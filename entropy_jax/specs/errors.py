"""Errors that are the input's fault."""

import difflib
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Self

Path = tuple[str | int, ...]
_MOST_NAMES = 8
_CONSTANTS = ("const", "_cons", "(intercept)", "1", "ones", "b0", "beta0")


class InputError(ValueError):
    """A file, setting or argument is wrong. The message says where, what, and what to do."""


class SettingError(InputError):
    """A wrong setting, known by its path; the reader of the file adds the line."""

    def __init__(self, path: Path | str, problem: str) -> None:
        self.path: Path = (path,) if isinstance(path, str) else path
        self.problem = problem
        super().__init__(f"{dotted(self.path)}: {problem}" if self.path else problem)

    def __reduce__(self) -> tuple:
        """Survive pickling between processes."""
        return type(self), (self.path, self.problem)

    def under(self, *prefix: str | int) -> Self:
        """Return the same error, with ``prefix`` before its path."""
        return type(self)((*prefix, *self.path), self.problem)


class UnknownSettingError(SettingError):
    """The last key of the path is not a setting."""


class SeveralValuesError(SettingError):
    """A list stands where one value belongs."""

    def under(self, *prefix: str | int) -> Self:
        """Return the same error, with ``prefix`` before its path."""
        return type(self)((*prefix, *self.path), self.problem)


class Caution(SettingError):
    """A setting that is allowed, and probably a mistake. It is shown as a warning, never raised."""


class NoEffect(Caution):
    """A setting that changes nothing. A study shows it unless it counts in another cell."""


@contextmanager
def within(*prefix: str | int) -> Iterator[None]:
    """Put ``prefix`` before the path of a setting error raised inside the block."""
    try:
        yield
    except SettingError as error:
        raise error.under(*prefix) from None


def dotted(path: Path) -> str:
    """Return a path as users write it."""
    return ".".join(map(str, path))


def means_constant(name: str) -> bool:
    """Return whether a name is one that people, or other programs, give the constant."""
    close = difflib.get_close_matches(name.lower(), ("intercept", "constant"), cutoff=0.85)
    return bool(close) or name.lower() in _CONSTANTS


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the closest choice, or else lists them."""
    options = list(dict.fromkeys(choices))
    lowered = {option.lower(): option for option in options}
    text = unicodedata.normalize("NFKC", str(word)).lower()
    text = "intercept" if "intercept" in lowered and means_constant(text) else text
    initials = {one: "".join(part[:1] for part in one.split("_")) for one in lowered}
    close = [one for one in lowered if len(text) > 2 and initials[one] == text]
    if close := close or difflib.get_close_matches(text, lowered, n=1):
        return "Did you mean " + " or ".join(f"'{lowered[one]}'" for one in close) + "?"
    if not options:
        return "There is none to choose from."
    return f"Choose from {', '.join(options[:24])}{', …' if len(options) > 24 else ''}."


def one_of(path: Path | str, value: object, choices: Sequence[str]) -> None:
    """Refuse a value that is not among the choices."""
    if value not in choices:
        raise SettingError(path, f"there is no {value!r}. {suggest(value, choices)}")


def listing(names: Sequence[str]) -> str:
    """Return "a, b and c", cut short if there are many."""
    shown = list(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        shown.append(f"{len(names) - _MOST_NAMES:,} more")
    return f"{', '.join(shown[:-1])} and {shown[-1]}" if len(shown) > 1 else "".join(shown)


def quoted(names: Sequence[str]) -> str:
    """Return :func:`listing` of the names in quotes."""
    return listing([f"'{name}'" for name in names])

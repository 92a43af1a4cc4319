"""Check the arguments of a result's methods."""

import sys
import warnings
from numbers import Integral
from typing import Any

from entropy_jax.specs.errors import SettingError


def whole(name: str, value: Any, least: int) -> int:
    """Return an argument that must be a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SettingError(
            name, f"expected a whole number of {least} or more, but found {value!r}."
        )
    return int(value)


def tail(level: float) -> float:
    """Return the probability that an interval of this coverage leaves on each side."""
    if not 0 < level < 1:
        raise SettingError("level", f"expected a coverage such as 0.95, but found {level!r}.")
    if level < 0.5:
        depth = 0
        while sys._getframe(depth).f_globals.get("__name__", "").startswith("entropy_jax."):
            depth += 1  # At the caller's own line, Python shows a warning only once.
        warnings.warn(
            f"level is the coverage, so these are {100 * level:g}% intervals. "
            f"For {100 * (1 - level):g}% intervals, pass {1 - level:g}.",
            stacklevel=depth + 1,
        )
    return (1 - level) / 2

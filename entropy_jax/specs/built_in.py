"""What the package holds: its folder, the one list of its families, and their settings."""

import functools
import hashlib
import importlib
import os
from collections.abc import Callable
from pathlib import Path

import entropy_jax

PACKAGE = Path(entropy_jax.__file__).resolve().parent
FAMILIES = (
    "regression",
    "equations",
    "systems",
    "cointegration",
    "nonlinear",
    "moments",
    "discrete",
    "demand",
    "maxent",
    "balancing",
)
SETTINGS = (
    *(f"entropy_jax.families.{family}.settings" for family in FAMILIES),
    "entropy_jax.study.summary.settings",
)
DEFAULT_ESTIMATOR = "gme"
LATER_KINDS = ("equations", "liml", "nls", "ridge", "adjusted_rejection", "quantile")
"""The kinds that the first release lacked. A plugin may have taken such a name, and keeps it."""


def load(enough: Callable[[], bool] = lambda: False) -> None:
    """Import the settings, which register themselves, in order and until there are ``enough``."""
    for module in SETTINGS:
        if enough():
            return
        importlib.import_module(module)


@functools.cache
def source_digest() -> str:
    """Return a hash of all of the package's source."""
    paths = []
    for folder, inner, names in os.walk(PACKAGE):
        inner[:] = sorted(set(inner) - {"__pycache__"})
        paths += [Path(folder, name) for name in sorted(names) if name.endswith(".py")]
    source = b"".join(path.read_bytes() for path in paths)
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]

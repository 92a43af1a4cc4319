"""What the package holds: its folder, the one list of its families, and their settings."""

import functools
import hashlib
import importlib
from pathlib import Path

import entropy_jax

PACKAGE = Path(entropy_jax.__file__).resolve().parent
FAMILIES = (
    "regression",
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


def load() -> None:
    """Import the settings, which register themselves."""
    for module in SETTINGS:
        importlib.import_module(module)


@functools.cache
def source_digest() -> str:
    """Return a hash of all of the package's source."""
    source = b"".join(path.read_bytes() for path in sorted(PACKAGE.rglob("*.py")))
    return hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()[:16]

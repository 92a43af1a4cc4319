"""A Monte Carlo research engine for entropy econometrics.

Names are imported when they are first used, so ``import entropy_jax`` does not load JAX.
"""

import gc
import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING, Any

from entropy_jax import _moved

if TYPE_CHECKING:
    from entropy_jax import arrays, extend, measures
    from entropy_jax.families.balancing.balance import balance
    from entropy_jax.families.balancing.result import Balance
    from entropy_jax.families.maxent.maxent import maxent
    from entropy_jax.fitting.fit import fit
    from entropy_jax.fitting.outcome import FitError
    from entropy_jax.fitting.result import Fit
    from entropy_jax.report.pipeline import load, run
    from entropy_jax.report.results import Results
    from entropy_jax.specs.errors import InputError
    from entropy_jax.study.plan.config import Study
    from entropy_jax.tuning.tune import Tuning, tune

__version__ = "0.1.0"
__all__ = [
    "Balance",
    "Fit",
    "FitError",
    "InputError",
    "Results",
    "Study",
    "Tuning",
    "arrays",
    "balance",
    "extend",
    "fit",
    "load",
    "maxent",
    "measures",
    "run",
    "tune",
]

_HOMES = {
    "Balance": "entropy_jax.families.balancing.result:Balance",
    "Fit": "entropy_jax.fitting.result:Fit",
    "FitError": "entropy_jax.fitting.outcome:FitError",
    "InputError": "entropy_jax.specs.errors:InputError",
    "Results": "entropy_jax.report.results:Results",
    "Study": "entropy_jax.study.plan.config:Study",
    "Tuning": "entropy_jax.tuning.tune:Tuning",
    "balance": "entropy_jax.families.balancing.balance:balance",
    "fit": "entropy_jax.fitting.fit:fit",
    "load": "entropy_jax.report.pipeline:load",
    "maxent": "entropy_jax.families.maxent.maxent:maxent",
    "run": "entropy_jax.report.pipeline:run",
    "tune": "entropy_jax.tuning.tune:tune",
}

_moved.install()


def __getattr__(name: str) -> Any:
    """Import a public name on first use."""
    if name in ("arrays", "extend", "measures"):
        return _imported(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(_imported(_HOMES[name].partition(":")[0]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def _imported(module: str) -> ModuleType:
    """Import with the garbage collector paused. It would search JAX and pandas often, in vain."""
    if module in sys.modules or not gc.isenabled():
        return importlib.import_module(module)
    gc.disable()
    try:
        return importlib.import_module(module)
    finally:
        if not gc.get_freeze_count():  # This counts all objects as old, without a search.
            gc.freeze()
            gc.unfreeze()
        gc.enable()


def __dir__() -> list[str]:
    """List the public names."""
    return [*__all__, "__version__"]

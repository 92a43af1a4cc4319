"""The estimators as pure functions of arrays, for your own ``jax.jit``, ``vmap`` and ``grad``.

They compute in the precision of their data, so turn on ``jax_enable_x64``.
"""

from entropy_jax.estimators.arrays import *  # noqa: F403
from entropy_jax.estimators.options import checked as _checked
from entropy_jax.families.balancing.arrays import *  # noqa: F403
from entropy_jax.families.cointegration.arrays import *  # noqa: F403
from entropy_jax.families.demand.arrays import *  # noqa: F403
from entropy_jax.families.discrete.arrays import *  # noqa: F403
from entropy_jax.families.maxent.arrays import *  # noqa: F403
from entropy_jax.families.moments.arrays import *  # noqa: F403
from entropy_jax.families.nonlinear.arrays import *  # noqa: F403
from entropy_jax.families.regression.arrays import *  # noqa: F403
from entropy_jax.families.systems.arrays import *  # noqa: F403

__all__ = [name for name in dir() if not name.startswith("_")]

# The options that count only when another has a certain value. A switch is off unless it is given.
_NEEDS = [
    ("max_passes", "iterate", True),
    ("unsettled", "iterate", True),
    ("error_support", "noise", True),
    ("solver", "one_step", False),
    ("max_iterations", "one_step", False),
    ("infeasible", "one_step", False),
    ("power", "method", "cressie-read"),
    ("iterate", "method", "gmm"),
]
for _name in __all__:
    if not isinstance(globals()[_name], type):
        globals()[_name] = _checked(globals()[_name], __name__, _name, _NEEDS)

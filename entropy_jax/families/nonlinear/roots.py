"""Solve a square system of nonlinear equations, with derivatives in whatever it depends on."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.linalg import pivoted_inverse
from entropy_jax.core.newton import Local
from entropy_jax.core.status import Status

_MAX_ITERATIONS = 100


def root(conditions: Callable[[Array, Any], Array], given: Any, start: Array, size: Array) -> Array:
    """Return the x near ``start`` with ``conditions(x, given) = 0``, or NaN if none is found.

    ``size`` is a typical magnitude of each unknown. The first and second derivatives with respect
    to ``given`` are exact.
    """
    held, start, size = lax.stop_gradient((given, start, size))
    slopes = jax.jacfwd(conditions)
    # In these units a condition's value is the relative change of x that would mend it.
    units = 1 / (jnp.abs(slopes(start, held)) @ size)

    def squares(point: Array, _: Array) -> Local:
        values = units * conditions(size * point, held)
        jacobian = units[:, None] * slopes(size * point, held) * size
        step = -pivoted_inverse(jacobian) @ values
        return Local(values @ values / 2, values @ jacobian, lambda *_: step)

    found = newton.minimise(squares, start / size, max_iterations=_MAX_ITERATIONS)
    solution = jnp.where(found.status == Status.CONVERGED, size * found.point, jnp.nan)
    # At the root these steps move nothing, but each makes one more order of derivatives exact.
    inverse = pivoted_inverse(slopes(solution, held))
    for _ in range(2):
        solution = solution - inverse @ conditions(solution, given)
    return solution

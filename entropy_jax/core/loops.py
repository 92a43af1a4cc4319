"""The loop of a solver, whose count of passes differs from one sample to the next.

Under ``vmap`` every sample is computed until the slowest ends. Code that maps over thousands of
them sets a ``driver``, which runs the same passes in a better order.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array, lax

State = TypeVar("State")

driver = jax.make_user_context(None)
"""What stands in for :func:`repeat` in the code being traced, if anything. It keys JAX's traces."""


def repeat(
    name: str, running: Callable[[State], Array], advance: Callable[[State], State], state: State
) -> State:
    """Apply ``advance`` while ``running`` holds. Passes are counted under ``name``."""
    if driver.value is None:
        return lax.while_loop(running, advance, state)
    last: State = driver.value(name, running, advance, state)
    return last

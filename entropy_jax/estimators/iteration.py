"""Repeat the passes of an iterated estimator until it settles."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from entropy_jax.core import loops
from entropy_jax.core.status import Flag, Status
from entropy_jax.estimators.result import first_failure


class Pass(NamedTuple):
    """The outcome of the latest pass, and how many there have been."""

    params: Array
    cov: Array
    status: Array
    flags: Array
    objective: Array
    passes: Array
    carried: Any = None  # Arrays that the next pass starts from, or that the estimate reports.


def settle(
    advance: Callable[[Array, Any], Pass],
    start: Array,
    limit: Array | int,
    keep: bool,
    carried: Any = None,
) -> Pass:
    """Repeat ``advance`` until no coefficient moves by a millionth of its standard error.

    After ``limit`` passes the last is flagged if ``keep``, and otherwise has not converged.
    A pass is given the ``params`` and ``carried`` of the one before.
    """
    tolerance = 1e-6 if jnp.finfo(start.dtype).bits == 64 else 1e-2

    def again(state: tuple[Pass, Array]) -> tuple[Pass, Array]:
        last = state[0]
        new = advance(last.params, last.carried)
        moves = jnp.abs(new.params - last.params)
        # Covariances that were sound at the start break down only when the passes run away.
        diverged = (new.status == Status.SINGULAR) & (last.passes > 0)
        new = new._replace(
            status=jnp.where(diverged, jnp.int32(Status.NOT_CONVERGED), new.status),
            flags=new.flags | (last.flags & jnp.int32(Flag.WIDENED)),
            passes=last.passes + 1,
        )
        return new, (moves <= tolerance * jnp.sqrt(jnp.diagonal(new.cov))).all()

    def running(state: tuple[Pass, Array]) -> Array:
        return (state[0].status == Status.CONVERGED) & ~state[1] & (state[0].passes < limit)

    zero, cov = jnp.int32(0), jnp.full((len(start), len(start)), jnp.nan, start.dtype)
    untried = Pass(start, cov, jnp.int32(Status.CONVERGED), zero, cov[0, 0], zero, carried)
    last, settled = loops.repeat("passes", running, again, (untried, jnp.array(False)))
    if keep:
        return last._replace(flags=last.flags | jnp.where(settled, zero, jnp.int32(Flag.UNSETTLED)))
    ending = jnp.where(settled, jnp.int32(Status.CONVERGED), jnp.int32(Status.NOT_CONVERGED))
    return last._replace(status=first_failure(last.status, ending))

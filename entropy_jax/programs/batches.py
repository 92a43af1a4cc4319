"""Map a function over many inputs, in small vectorised batches."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.programs import regroup


def map_batches(function: Callable[[Any], Any], inputs: Any, count: Array, lanes: int) -> Any:
    """Map over the first ``count`` inputs, ``lanes`` at a time; later outputs are left at zero."""
    capacity = len(jax.tree.leaves(inputs)[0])

    def batch(index: Array | int) -> Any:
        return jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, index * lanes, lanes), inputs)

    # Under jit the function is traced once, for both its shapes and the loop.
    batched = jax.jit(regroup.for_batch(lanes)(jax.vmap(function)), inline=True)
    shapes = batched.eval_shape(batch(0))
    empty = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape[1:]), x.dtype), shapes)

    def store(index: Array, outputs: Any) -> Any:
        return jax.tree.map(
            lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, index * lanes, 0),
            outputs,
            batched(batch(index)),
        )

    return lax.fori_loop(jnp.int32(0), (count + lanes - 1) // lanes, store, empty)

"""JAX's random numbers, bit for bit, from one pass over memory.

On a CPU, JAX runs the Threefry-2x32 cipher of Salmon et al. (2011) as a loop of some sixty small
operations. For a few hundred numbers that costs several times the arithmetic.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from entropy_jax.core.platform import on_cpu

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_ONE = np.float64(1).view(np.uint64)


def _encrypt(key: Array, counters: Array) -> Array:
    """Return the cipher's two words for 32-bit counters, joined with the first as the high one."""
    words = random.key_data(key)
    schedule = (words[0], words[1], words[0] ^ words[1] ^ _PARITY)
    high, low = lax.broadcast(schedule[0], counters.shape), counters + schedule[1]
    for group in range(1, 6):
        for turn in map(np.uint32, _ROTATIONS[(group - 1) % 2]):
            high = lax.add(high, low)
            turned = lax.shift_left(low, turn), lax.shift_right_logical(low, 32 - turn)
            low = lax.bitwise_xor(high, lax.bitwise_or(*turned))
        high, low = high + schedule[group % 3], low + (schedule[(group + 1) % 3] + np.uint32(group))
    return high.astype(jnp.uint64) << 32 | low


@jax.jit
def fold_in(key: Array, number: Array | int) -> Array:
    """Return ``jax.random.fold_in(key, number)``."""
    if not on_cpu():
        return random.fold_in(key, number)
    joined = _encrypt(key, jnp.asarray(number).astype(jnp.uint32))
    words = (joined >> np.array([32, 0], np.uint64)).astype(jnp.uint32)
    folded: Array = random.wrap_key_data(words, impl="threefry2x32")
    return folded


def uniform(key: Array, count: int) -> Array:
    """Return ``jax.random.uniform(key, (count,))`` in float64, for a count below 2³²."""
    bits = _encrypt(key, lax.iota(jnp.uint32, count))
    return lax.bitcast_convert_type(bits >> 12 | _ONE, jnp.float64) - 1

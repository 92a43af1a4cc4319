"""JAX's uniform random numbers, bit for bit, from one pass over memory.

On a CPU, JAX runs the Threefry-2x32 cipher of Salmon et al. (2011) as a loop of some sixty small
operations. For a few hundred numbers that costs several times the arithmetic.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_ONE = np.float64(1).view(np.uint64)


def uniform(key: Array, count: int) -> Array:
    """Return ``jax.random.uniform(key, (count,))`` in float64, for a count below 2³²."""
    first, second = (lax.broadcast(word, [count]) for word in random.key_data(key))
    return at_counters(first, second, jnp.zeros(count, jnp.uint32), lax.iota(jnp.uint32, count))


def at_counters(first: Array, second: Array, high: Array, low: Array) -> Array:
    """Return the numbers in [0, 1) for a key's two words and a counter's, all of one shape."""
    schedule = [first, second, first ^ second ^ _PARITY]
    high, low = lax.add(high, first), lax.add(low, second)
    for group in range(1, 6):
        for turn in map(np.uint32, _ROTATIONS[(group - 1) % 2]):
            high = lax.add(high, low)
            turned = lax.shift_left(low, turn), lax.shift_right_logical(low, 32 - turn)
            low = lax.bitwise_xor(high, lax.bitwise_or(*turned))
        high = lax.add(high, schedule[group % 3])
        low = lax.add(lax.add(low, schedule[(group + 1) % 3]), np.uint32(group))
    bits = high.astype(jnp.uint64) << 32 | low
    return lax.bitcast_convert_type(bits >> 12 | _ONE, jnp.float64) - 1

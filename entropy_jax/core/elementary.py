"""What keeps elementwise arithmetic in vector code on the CPU: a logarithm, and a barrier.

XLA can call the C library's scalar ``log`` for float64, several times slower than its own ``exp``,
and the solver takes two logarithms of ratios per residual and pass. Other devices get JAX's own
logarithm, and no barrier.
"""

import math
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core.platform import on_cpu

T = TypeVar("T")

_MANTISSA_BITS = 52
_EXPONENT_BIAS = 1023
_SERIES_TERMS = 11  # The first omitted term is below 2e-17 of the result.


@jax.custom_jvp
@jax.jit
def log_ratio(top: Array, bottom: Array) -> Array:
    """Return log(top/bottom) for positive finite numbers, with one division.

    It is accurate to a few units in the last place, and a NaN or infinity gives NaN.
    """
    if top.dtype != jnp.float64 or not on_cpu():
        return jnp.log(top / bottom)
    # The difference of the bit patterns is close to log2 of the ratio, shifted by the mantissa.
    bits = lax.bitcast_convert_type(top, jnp.int64) - lax.bitcast_convert_type(bottom, jnp.int64)
    exponent = jnp.clip((bits + (1 << _MANTISSA_BITS - 1)) >> _MANTISSA_BITS, -1022, 1022)
    near = top * lax.bitcast_convert_type(_EXPONENT_BIAS - exponent << _MANTISSA_BITS, top.dtype)
    ratio = (near - bottom) / (near + bottom)
    square = ratio * ratio
    series: Array | float = 2 / (2 * _SERIES_TERMS - 1)
    for power in range(2 * _SERIES_TERMS - 3, 0, -2):
        series = lax.add(lax.mul(series, square), 2 / power)  # log(near/bottom) = 2 artanh(ratio)
    return ratio * series + exponent.astype(jnp.int32).astype(top.dtype) * math.log(2)


@log_ratio.defjvp
def _log_ratio_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    return log_ratio(*primals), tangents[0] / primals[0] - tangents[1] / primals[1]


def materialised(values: T) -> T:
    """Return arrays unchanged, but computed once and kept, where XLA would repeat them at each use.

    The extra axis stops it from writing over an input, which its CPU loops do not vectorise.
    """
    if not on_cpu():
        return values
    kept = lax.optimization_barrier(jax.tree.map(lambda x: lax.expand_dims(x, [0]), values))
    result: T = jax.tree.map(lambda x: lax.squeeze(x, [0]), kept)
    return result

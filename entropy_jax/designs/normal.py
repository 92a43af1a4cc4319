"""Normal draws in vector code: the numbers of ``jax.random.normal``, several times sooner.

XLA's float64 inverse error function calls a scalar logarithm, and would cost half as much as a fit.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax, random
from numpy.polynomial import chebyshev

from entropy_jax.core.elementary import log_ratio, materialised
from entropy_jax.core.platform import on_cpu
from entropy_jax.designs import threefry

# With w = -log(1 - x²), erf⁻¹(x)/x is a smooth function of √(w + 4). A double's w is below 36.1.
_SHIFT, _CENTRE, _HALF_RANGE = 4.0, 4.17, 2.17
_DEGREE = 40


@functools.cache
def _coefficients() -> list[float]:
    """Return the Chebyshev interpolant of √2·erf⁻¹(x)/x, by ascending power.

    Its terms fall about as fast as those of the Chebyshev polynomials grow, so no digits are lost.
    """

    def exact(node: Any) -> Any:
        w = (_CENTRE + _HALF_RANGE * node) ** 2 - _SHIFT
        x = np.sqrt(-np.expm1(-w))
        inverse = np.where(
            x < 0.5, scipy.special.erfinv(x), scipy.special.erfcinv(np.exp(-w) / (1 + x))
        )
        return np.sqrt(2) * inverse / x

    return list(map(float, chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, _DEGREE))))


@jax.jit
def from_uniform(x: Array) -> Array:
    """Return √2·erf⁻¹(x) for x strictly between -1 and 1."""
    w = log_ratio(jnp.ones_like(x), (1 - x) * (1 + x))
    node = (jnp.sqrt(w + _SHIFT) - _CENTRE) * (1 / _HALF_RANGE)
    # Four short chains keep the processor busier than one long one.
    fourth = node**4
    chains = [_horner(_coefficients()[first::4], fourth) for first in range(4)]
    return x * _horner(chains, node)


def _horner(coefficients: Sequence[Any], x: Array) -> Array:
    """Evaluate a polynomial, in ``lax``, which traces several times sooner than operators do."""
    return functools.reduce(lambda total, one: lax.add(lax.mul(total, x), one), coefficients[::-1])


@functools.partial(jax.jit, static_argnums=1)
def normal(key: Array, shape: tuple[int, ...]) -> Array:
    """Draw standard normal numbers in float64."""
    if not on_cpu():
        return random.normal(key, shape, jnp.float64)
    lowest = np.nextafter(-1.0, 0)
    # One long row has the same numbers as many short ones, and fills the vector registers. The
    # second barrier keeps XLA from computing it in short rows after all.
    uniform = threefry.uniform(key, math.prod(shape)) * (1 - lowest) + lowest
    draws: Array = materialised(from_uniform(lax.optimization_barrier(uniform)))
    return draws.reshape(shape)

"""The Cressie-Read divergences of power α (Golan 2006, equation 3.9), by their convex conjugates.

The conjugate is f(v) = ((1 + αv)^((α + 1)/α) - 1)/(α + 1). With v = λᵀg for an outcome's moments g,
its probability is proportional to its prior times f′(v) = (1 + αv)^(1/α).
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

_SERIES_BELOW = 0.02
_SERIES_TERMS = 10


class PowerConjugate(NamedTuple):
    """f, f′ and f″ at each v. ``value`` is NaN outside the domain of f."""

    value: Array
    slope: Array
    curvature: Array


def power_conjugate(power: Array, index: Array) -> PowerConjugate:
    """Evaluate f at each v in ``index``. The powers 0 and -1 are the limits."""
    inside = power * index > -1
    index = jnp.where(inside, index, 0)
    logarithm = index * logrel(power * index)
    # Past the end of the domain a positive power gives the outcome no probability.
    beyond = jnp.where(power > 0, -1 / (1 + jnp.abs(power)), jnp.nan)
    value = jnp.where(inside, logarithm * exprel((power + 1) * logarithm), beyond)
    slope = jnp.where(inside, jnp.exp(logarithm), 0)
    return PowerConjugate(value, slope, slope / (1 + power * index))


def exprel(x: Array) -> Array:
    """Return (exp(x) - 1)/x, with its value and derivatives at zero."""
    return _over_x(jnp.expm1, lambda order: 1 / math.factorial(order), x)


def logrel(x: Array) -> Array:
    """Return log(1 + x)/x, with its value and derivatives at zero."""
    return _over_x(jnp.log1p, lambda order: (-1) ** (order - 1) / order, x)


def _over_x(function: Callable[[Array], Array], taylor: Callable[[int], float], x: Array) -> Array:
    """Return function(x)/x; near zero, from the function's ``taylor`` coefficients."""
    small = jnp.abs(x) < _SERIES_BELOW
    near, far, series = jnp.where(small, x, 0), jnp.where(small, 1, x), jnp.zeros_like(x)
    for order in range(_SERIES_TERMS, 0, -1):
        series = series * near + taylor(order)
    return jnp.where(small, series, function(far) / far)

"""Random errors and regressors.

Rows are always the leading axis of a draw. The generator is counter-based, so a row's numbers then
do not depend on how many rows follow it.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from entropy_jax.designs.normal import normal

_SEGMENT = 32
_MAX_REDRAWS = 100_000


def standard(key: Array, shape: tuple[int, ...], family: str, parameter: Array) -> Array:
    """Draw independent numbers with mean zero and variance one."""
    if family == "normal":
        return normal(key, shape)
    if family == "uniform":
        return math.sqrt(12) * (random.uniform(key, shape) - 0.5)
    if family == "t":
        return random.t(key, parameter, shape) * jnp.sqrt(1 - 2 / parameter)
    if family == "beta":
        total = parameter.sum()
        centred = random.beta(key, parameter[0], parameter[1], shape) - parameter[0] / total
        return centred * total * jnp.sqrt((total + 1) / parameter.prod())
    return (random.gamma(key, parameter, shape) - parameter) / jnp.sqrt(parameter)


def correlated(
    key: Array, rows: int, base: Mapping[str, Any], factor: Array, mean: Array | float = 0.0
) -> Array:
    """Draw rows with the covariance ``factor @ factor.T``, from independent ``base`` numbers."""
    return mean + standard(key, (rows, len(factor)), **base) @ factor.T


def errors(
    key: Array,
    rows: int,
    *,
    base: Mapping[str, Any],
    factor: Array,
    contamination: Mapping[str, Any] | None = None,
    bounds: Array | None = None,
    ar1: Array | None = None,
) -> Array:
    """Draw ``(rows, equations)`` errors: contaminated, then truncated, then autocorrelated."""

    def draw(key: Array, count: int) -> Array:
        if contamination is None:
            return correlated(key, count, base, factor)
        first, second = random.split(key)
        return _contaminate(second, correlated(first, count, base, factor), **contamination)

    innovations = draw(key, rows) if bounds is None else _truncated(key, rows, draw, bounds)
    mean = 0 if contamination is None else contamination["share"] * contamination["mean"]
    if ar1 is None:
        return mean + innovations

    def advance(previous: Array, innovation: Array) -> tuple[Array, Array]:
        current = ar1 * previous + jnp.sqrt(1 - ar1**2) * innovation
        return current, current

    later = lax.scan(advance, innovations[0], innovations[1:])[1]
    return mean + jnp.concatenate([innovations[:1], later])


def _contaminate(
    key: Array,
    clean: Array,
    base: Mapping[str, Any],
    mean: Array,
    sd: Array,
    share: Array,
    summed: bool,
) -> Array:
    """Return contaminated errors, less their mean."""
    first, second = random.split(key)
    other = sd * standard(first, clean.shape, **base)
    if summed:
        return (1 - share) * clean + share * other
    return (
        jnp.where(random.uniform(second, (len(clean), 1)) < share, mean + other, clean)
        - share * mean
    )


def _truncated(key: Array, rows: int, draw: Callable[[Array, int], Array], bounds: Array) -> Array:
    """Redraw the rows that pass their bounds.

    Each round redraws the first such row in every segment of 32. That draws few spare numbers, and
    no row waits on a later one.
    """
    segments = -(-rows // _SEGMENT)
    position = np.arange(_SEGMENT, dtype=np.int32)

    def first_outside(values: Array) -> Array:
        return jnp.where((jnp.abs(values) > bounds).any(axis=-1), position, _SEGMENT).min(axis=-1)

    def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, first, rounds = state
        fresh = draw(random.fold_in(key, rounds), segments)
        values = jnp.where((position == first[:, None])[..., None], fresh[:, None], values)
        return values, first_outside(values), rounds + 1

    values = draw(random.fold_in(key, 0), segments * _SEGMENT).reshape(segments, _SEGMENT, -1)
    values = lax.while_loop(
        lambda state: (state[1] < _SEGMENT).any() & (state[2] < _MAX_REDRAWS),
        redraw,
        (values, first_outside(values), jnp.int32(1)),
    )[0]
    values = values.reshape(segments * _SEGMENT, -1)[:rows]
    return jnp.where(jnp.abs(values) > bounds, jnp.nan, values)

"""Least squares by modified Gram-Schmidt, which keeps its digits under collinearity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


class Basis(NamedTuple):
    """An orthonormal basis of k columns, and what it leaves of m targets.

    ``orthonormal = transform @ columns``. A column that depends on earlier ones gets a row of
    zeros and a coefficient of zero, and is false in ``independent``.
    """

    orthonormal: Array  # (..., k, n)
    transform: Array  # (..., k, k)
    independent: Array  # (..., k)
    coefficients: Array  # (..., m, k)
    residuals: Array  # (..., m, n)


@jax.jit  # Estimators of one model share its trace.
def least_squares(columns: Array, targets: Array) -> Basis:
    """Regress ``targets`` ``(..., m, n)`` on ``columns`` ``(..., k, n)``."""
    count = columns.shape[-2]
    stacked = jnp.concatenate([columns, targets], axis=-2)
    # An identity carried through the sweeps records each vector in terms of the columns.
    identity = np.eye(stacked.shape[-2], count, dtype=stacked.dtype)
    record = jnp.broadcast_to(identity, (*stacked.shape[:-1], count))
    negligible = jnp.finfo(stacked.dtype).eps ** 1.25 * jnp.sum(columns**2, axis=-1, keepdims=True)
    numbers = np.arange(stacked.shape[-2], dtype=np.int32)[:, None]

    def sweep(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        def at(array: Array) -> Array:
            return lax.dynamic_index_in_dim(array, index, -2, allow_negative_indices=False)

        products = state[0] @ jnp.swapaxes(at(state[0]), -1, -2)
        square = at(products)
        kept = square > at(negligible)
        scale = jnp.where(kept, lax.rsqrt(jnp.where(kept, square, 1)), 0)
        shares = jnp.where(numbers > index, products * scale**2, 0)
        vectors, records = (
            jnp.where(numbers == index, part * scale, part - shares * at(part)) for part in state
        )
        return vectors, records

    # NumPy bounds stay concrete under jit, which reverse-mode derivatives need.
    vectors, record = lax.fori_loop(np.int32(0), np.int32(count), sweep, (stacked, record))
    transform = record[..., :count, :]
    return Basis(
        vectors[..., :count, :],
        transform,
        jnp.diagonal(transform, axis1=-2, axis2=-1) > 0,
        -record[..., count:, :],
        vectors[..., count:, :],
    )

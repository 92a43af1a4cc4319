"""How much room the data need in an ``auto`` support, as least squares shows it."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core.least_squares import Basis
from entropy_jax.core.linalg import svd
from entropy_jax.core.support import Support

MARGIN = 1.5
"""An auto support reaches this many times as far as what it must hold."""
_CLEAR = 2.5  # A direction starts to count at this normal deviate, and counts fully one above it.


def at_least(support: Support, half_width: Array) -> Support:
    """Return the support, widened where ``half_width`` is a number and is larger."""
    wider = half_width.astype(support.half_width.dtype)
    return replace(
        support, half_width=jnp.where(wider > support.half_width, wider, support.half_width)
    )


def room_for_errors(residuals: Array, rows: Array) -> Array:
    """Return the half-width that clears each equation's residuals, in the rows that count."""
    return MARGIN * jnp.where(rows > 0, jnp.abs(residuals), 0).max(axis=-1)


def room_for_coefficients(
    basis: Basis,
    responses: Array,
    sd: Array,
    spare: Array,
    noise: Array,
    half_width: Array,
    spread: Array,
) -> Array:
    """Return the half-widths ``(equations, k)`` that spare what least squares clearly shows.

    Under quadratic entropies GME is ridge regression, with ``noise`` the variance of the errors'
    prior and ``spread`` the sd of each coefficient's. It shrinks each principal direction of the
    columns, in units of ``spread``, on its own. So directions are judged rather than coefficients:
    in a cubic trend every t ratio may be small although the curve is plain.

    A clear direction that would be shrunk by u > 1 standard errors gets the prior variance that
    leaves 1/u, and each coefficient takes its share of that variance. A support also holds
    ``MARGIN`` times its coefficient's part in the clear directions. ``sd`` is that of the
    residuals, with ``spare`` degrees of freedom.
    """
    left, sizes, right = svd(lax.stop_gradient(basis.transform / spread[:, None]))
    explained = jnp.einsum("eki,ekn,en->ei", left, basis.orthonormal, responses)
    # An exact fit has no standard errors to measure by.
    floor = jnp.finfo(sd.dtype).eps ** 0.5 * jnp.abs(explained).max(axis=1)
    t, spare = jnp.abs(explained) / jnp.maximum(sd, floor)[:, None], spare[:, None]
    deviate = jnp.sqrt((spare - 0.5) * jnp.log1p(t**2 / spare))  # Close to t's, at any spare.
    clear = jnp.where(spare >= 1, jnp.clip(deviate - _CLEAR, 0, 1), 0)

    odds = noise[:, None] * sizes**2
    shrinkage = t * odds / (1 + odds)
    variances = clear**2 * odds * jnp.maximum(t * shrinkage - 1, 0)
    factor = jnp.sqrt(jnp.einsum("ei,eik->ek", variances, right**2))
    held = spread * jnp.einsum("ei,eik->ek", clear * sizes * explained, right)
    return lax.stop_gradient(jnp.maximum(factor * half_width, MARGIN * jnp.abs(held)))

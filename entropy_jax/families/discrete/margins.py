"""Mean probabilities and marginal effects of a multinomial model, with their derivatives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class Margins(NamedTuple):
    """Means over rows of the probabilities, and of their derivatives in each regressor.

    The slopes are the derivatives of both in the ``(J, k)`` coefficients, flattened.
    """

    probabilities: Array  # (J,)
    effects: Array  # (J, k)
    probability_slopes: Array  # (J, J·k)
    effect_slopes: Array  # (J, k, J·k)


def margins(coefficients: Array, log_prior: Array, regressors: Array, shares: Array) -> Margins:
    """Average ∂p/∂x = p·(β - Σpβ) over the columns of ``regressors`` ``(k, n)``, by ``shares``."""
    count, size = coefficients.shape
    probabilities = jax.nn.softmax(log_prior + coefficients @ regressors, axis=0)
    effects = probabilities[:, None] * (coefficients[..., None] - coefficients.T @ probabilities)
    weighted = probabilities[:, None] * regressors * shares
    same_category, same_term = (jnp.eye(side, dtype=effects.dtype) for side in (count, size))

    mean = probabilities @ shares
    spread = jnp.diag(mean) - (probabilities * shares) @ probabilities.T
    probability_slopes = same_category[..., None] * weighted.sum(axis=-1) - jnp.einsum(
        "jn,mtn->jmt", probabilities, weighted
    )
    crossed = jnp.einsum("jsn,mtn->jsmt", effects, weighted)
    effect_slopes = (
        spread[:, None, :, None] * same_term[:, None]
        + same_category[:, None, :, None] * (effects @ (regressors * shares).T)[:, :, None]
        - crossed
        - crossed.transpose(2, 1, 0, 3)
    )
    return Margins(
        mean,
        effects @ shares,
        probability_slopes.reshape(count, -1),
        effect_slopes.reshape(count, size, -1),
    )


def delta_errors(slopes: Any, cov: Any) -> Any:
    """Return the standard errors of functions with these ``slopes``, for NumPy or JAX arrays."""
    return abs((slopes @ cov * slopes).sum(axis=-1)) ** 0.5

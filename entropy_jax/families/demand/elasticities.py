"""Shares and elasticities of any log cost function, by automatic differentiation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


class Elasticities(NamedTuple):
    """A technology at one point (Gallant and Souza 1989, section 2).

    ``substitution`` is ∇²g + ∇g∇gᵀ - diag(∇g) in the log prices. It is negative semi-definite
    where cost is concave.
    """

    shares: Array  # (inputs,)
    substitution: Array  # (inputs, inputs)

    @property
    def allen(self) -> Array:
        """The Allen elasticities of substitution."""
        return self.substitution / (self.shares[..., :, None] * self.shares[..., None, :])

    @property
    def price(self) -> Array:
        """The elasticities of demand, with a row for each input and a column for each price."""
        return self.substitution / self.shares[..., :, None]

    def flat(self) -> Array:
        """Return the shares, the upper triangle of ``allen``, and ``price``."""
        upper = np.triu_indices(len(self.shares))
        return jnp.concatenate([self.shares, self.allen[upper], self.price.ravel()])


def elasticities(log_cost: Callable[[Array], Array], point: Array, inputs: int) -> Elasticities:
    """Differentiate ``log_cost`` at ``point``, whose first ``inputs`` entries are log prices."""
    slopes, curvature = derivatives(log_cost, point)
    shares = slopes[:inputs]
    outer = jnp.outer(shares, shares)
    return Elasticities(shares, curvature[:inputs, :inputs] + outer - jnp.diag(shares))


def derivatives(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """Return the gradient and the Hessian, from one trace."""
    hessian, gradient = jax.jacfwd(lambda x: (jax.grad(function)(x),) * 2, has_aux=True)(point)
    return gradient, hessian

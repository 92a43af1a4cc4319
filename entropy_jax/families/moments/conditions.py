"""Moment conditions as their solvers see them: in units in which every number is near one."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array


@dataclass(frozen=True)
class Conditions:
    """m moments of n rows, as functions of a point with k coordinates. Subclasses are pytrees.

    The parameters are ``origin + basis @ point``, and the moments are ``whitening`` times those
    that the user stated. A subclass gives ``__call__``, and may assemble the rest from structure.
    """

    weights: Array  # (n,)
    origin: Array  # (k,)
    basis: Array  # (k, k)
    whitening: Array  # (m, m)

    def __call__(self, point: Array) -> Array:
        """Return each row's moments, shape ``(m, n)``."""
        raise NotImplementedError

    def params(self, point: Array) -> Array:
        """Return the parameters at a point."""
        return self.origin + self.basis @ point

    def totals(self, point: Array, shares: Array) -> tuple[Array, Array]:
        """Return Σ shareᵢ·gᵢ, and its Jacobian ``(m, k)``."""
        return self(point) @ shares, jax.jacfwd(lambda x: self(x) @ shares)(point)

    def index(self, point: Array, multipliers: Array) -> tuple[Array, Array]:
        """Return λᵀgᵢ for each row, and the moments above its derivatives ``(m + k, n)``."""
        values, slopes = self(point), jax.jacfwd(lambda x: multipliers @ self(x))(point)
        return multipliers @ values, jnp.concatenate([values, slopes.T])

    def index_hessian(self, point: Array, multipliers: Array, shares: Array) -> Array:
        """Return the Hessian of Σ shareᵢ·λᵀgᵢ."""
        hessian: Array = jax.hessian(lambda x: multipliers @ self(x) @ shares)(point)
        return hessian

    def second_moments(self, point: Array, shares: Array) -> Array:
        """Return Σ shareᵢ·gᵢgᵢᵀ."""
        values = self(point)
        return (values * shares) @ values.T

    @property
    def counts(self) -> Array:
        """The weights, scaled to a mean of one: a solver's tolerances then suit any weights."""
        return self.weights * (jnp.sum(self.weights > 0) / self.weights.sum())

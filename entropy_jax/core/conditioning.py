"""Solve an entropy problem whose columns are nearly collinear, as the powers of a year are.

Two things go wrong with the plain Newton loop there. The Hessian squares the columns' condition
number, and an error near its edge multiplies that again, until no digit is left. And the fitted
values are small differences of large terms, so rounding hides the last decreases of the objective.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core.concentrated import Problem, Residuals, Step
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import newton_step


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Conditioned(Residuals):
    """The same residuals, with a Hessian that is formed along well-conditioned ``directions``."""

    residuals: Residuals
    directions: Array  # (parameters, parameters), one in each row
    sizes: Array  # The absolute values of the Jacobian.

    def __call__(self, params: Array) -> Array:
        """Return the residuals."""
        return self.residuals(params)

    def noise(self, params: Array, slope: Array) -> Array:
        """Add up the rounding of every term of every residual."""
        return jnp.sum(jnp.abs(slope) * (self.sizes @ jnp.abs(params))) * jnp.finfo(slope.dtype).eps

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Differentiate along the directions, and take each step back to the parameters."""
        along = self.directions
        moved = Along(self.residuals, params, along)
        _, gauss_newton, second_order = moved.derivatives(0 * params, slope, curvature)

        def step(diagonal: Array, gradient: Array, share: Array, ridge: Array) -> Array:
            hessian = gauss_newton + share * second_order + (along * diagonal) @ along.T
            return newton_step(hessian, along @ gradient, ridge) @ along

        return jax.vjp(self.residuals, params)[1](slope)[0], step


@dataclass(frozen=True)
class Along(Residuals):
    """Residuals as a function of the distances from ``origin`` along ``directions``."""

    residuals: Residuals
    origin: Array
    directions: Array

    def __call__(self, params: Array) -> Array:
        """Return the residuals."""
        return self.residuals(self.origin + params @ self.directions)


def orthonormal_directions(jacobian: Array, weights: Array) -> Array:
    """Return rows along which a weighted Jacobian is orthonormal; zeros for a collinear column."""
    columns = (jacobian * jnp.sqrt(weights)[..., None]).reshape(-1, jacobian.shape[-1]).T
    return least_squares(columns, columns[:0]).transform


def conditioned(problem: Problem, start: Array) -> Problem:
    """Return the problem with directions that make its Hessian at ``start`` near the identity."""
    fixed, start = lax.stop_gradient((problem, start))
    jacobian = jax.jacfwd(fixed.residuals)(start)
    units = jnp.sqrt(fixed.row_weights) / fixed.error_support.half_width
    columns = (jacobian * units[..., None]).reshape(-1, start.size).T
    prior = jnp.diag(jnp.sqrt(fixed.coefficient_weight) / fixed.supports.half_width)
    # Without a floor, a support that is all but flat would leave a collinear column no direction.
    floor = jnp.diag(jnp.finfo(start.dtype).eps ** 0.55 * jnp.linalg.norm(columns, axis=1))
    stacked = jnp.concatenate([columns, jnp.maximum(prior, floor)], axis=1)
    directions = least_squares(stacked, stacked[:0]).transform
    return problem._replace(residuals=Conditioned(problem.residuals, directions, jnp.abs(jacobian)))

"""The steps of GMM: each minimises a quadratic form in the mean moments (Golan 2006, 5.15)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.implicit import tied
from entropy_jax.core.linalg import checked_inverse, newton_step
from entropy_jax.core.newton import Local
from entropy_jax.core.status import Status
from entropy_jax.families.moments.conditions import Conditions


class GmmSolution(NamedTuple):
    """A minimum, and the weight matrix of its last step."""

    point: Array
    weight: Array
    status: Array
    iterations: Array


def one_step(
    conditions: Conditions, weight: Array, start: Array, max_iterations: Array | int
) -> GmmSolution:
    """Minimise ḡᵀ·weight·ḡ from ``start``."""
    frozen, matrix, start = lax.stop_gradient((conditions, weight, start))
    shares, rows = frozen.weights / frozen.weights.sum(), frozen.counts.sum()

    def local(point: Array, _: Array) -> Local:
        means, jacobian = frozen.totals(point, shares)
        multipliers = rows * matrix @ means
        gradient, definite = multipliers @ jacobian, rows * jacobian.T @ matrix @ jacobian
        indefinite = frozen.index_hessian(point, multipliers, shares)
        return Local(
            1 + multipliers @ means / 2,  # The constant keeps the stopping rule absolute at zero.
            gradient,
            lambda share, ridge: newton_step(definite + share * indefinite, gradient, ridge),
        )

    found = newton.minimise(local, start, max_iterations=max_iterations)
    point = tied(_first_order, found.point, (conditions, weight))
    return GmmSolution(point, weight, found.status, found.iterations)


def efficient(conditions: Conditions, iterate: bool, max_iterations: Array | int) -> GmmSolution:
    """Weight by the inverse second moments at the point zero or, if ``iterate``, at the minimum."""
    start = jnp.zeros_like(conditions.origin)
    if not iterate:
        return one_step(conditions, _weight(conditions, start), start, max_iterations)
    frozen, settled = lax.stop_gradient(conditions), newton.tolerances(start.dtype).edge

    def moving(state: tuple[Array, Array, Array, Array]) -> Array:
        point, previous, status, _ = state
        still = (jnp.abs(point - previous) <= settled * (1 + jnp.abs(point))).all()
        return (status == Status.CONVERGED) & ~still

    def again(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        point, _, _, steps = state
        found = one_step(frozen, _weight(frozen, point), point, max_iterations)
        status = jnp.where(steps < max_iterations, found.status, jnp.int32(Status.NOT_CONVERGED))
        return found.point, point, status, steps + 1

    first = (start, start + jnp.inf, jnp.int32(Status.CONVERGED), jnp.int32(0))
    point, _, status, steps = lax.while_loop(moving, again, first)
    point = tied(lambda x, given: _first_order(x, (given, _weight(given, x))), point, conditions)
    return GmmSolution(point, _weight(conditions, point), status, steps)


def _weight(conditions: Conditions, point: Array) -> Array:
    shares = conditions.weights / conditions.weights.sum()
    return checked_inverse(conditions.second_moments(point, shares))


def _first_order(point: Array, given: tuple[Conditions, Array]) -> Array:
    conditions, weight = given
    totals, jacobian = conditions.totals(point, conditions.weights)
    return totals @ weight @ jacobian

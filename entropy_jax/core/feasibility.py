"""Decide whether any point meets a problem's bounds, where its objective cannot tell.

The Newton loop proves infeasibility by a ceiling on the objective, and an unbounded support has
none. Feasibility depends on the bounds alone, so the least squared distance from them decides it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.concentrated import Problem, dense_step, standard_step
from entropy_jax.core.newton import Local, Solution
from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Status


def reviewed(
    problem: Problem, restrictions: Restrictions | None, start: Array, solution: Solution
) -> Solution:
    """Return ``solution``, or the closest point as ``INFEASIBLE`` if that is why it failed."""
    sides = problem.supports, problem.error_support
    has_ceiling = all(one.is_bounded for side in sides for one in side.families)
    can_fail = restrictions is not None or any(one.has_edge for one in sides[1].families)
    if has_ceiling or not can_fail:
        return solution
    problem, restrictions, start = lax.stop_gradient((problem, restrictions, start))
    start = problem.supports.clip(problem.supports.standardise(start))
    breaches = None if restrictions is None else _breaches(problem, restrictions, start)
    failed = (solution.status != Status.CONVERGED) & (solution.iterations > 0)

    def search() -> tuple[Array, Array]:
        closest = newton.minimise(
            lambda point, _: _distance(problem, breaches, point),
            start,
            ceiling=1e2 * newton.tolerances(start.dtype).edge,
            # Under vmap both branches run, and the fits that converged must not hold up the rest.
            max_iterations=jnp.where(failed, newton.MAX_ITERATIONS, 0),
        )
        return closest.point, failed & (closest.status == Status.INFEASIBLE)

    point, infeasible = lax.cond(failed, search, lambda: (start, failed))
    return solution._replace(
        point=jnp.where(infeasible, point, solution.point),
        status=jnp.where(infeasible, jnp.int32(Status.INFEASIBLE), solution.status),
    )


def _breaches(
    problem: Problem, restrictions: Restrictions, start: Array
) -> Callable[[Array], Array]:
    """Return by how much a point misses each restriction, roughly as a standardised distance."""

    def slack(point: Array) -> Array:
        return restrictions(problem.supports.restore(point))

    unit = jnp.linalg.norm(jax.jacfwd(slack)(start), axis=1)

    def breaches(point: Array) -> Array:
        values = slack(point) / jnp.where(unit > 0, unit, 1)
        return jnp.where(restrictions.equalities | (values < 0), values, 0)

    return breaches


def _distance(problem: Problem, breaches: Callable[[Array], Array] | None, point: Array) -> Local:
    """Return half the sum of squared overshoots, scaled up clear of the loop's tolerances."""
    supports, errors, rows = problem.supports, problem.error_support, problem.row_weights
    limits, params = newton.tolerances(point.dtype), supports.restore(point)
    own = supports.overshoot(point)
    other = jnp.where(rows > 0, errors.overshoot(errors.standardise(problem.residuals(params))), 0)
    missed = point[:0] if breaches is None else breaches(point)
    met = jnp.abs(jnp.concatenate([own, other.reshape(-1), missed])).max() <= limits.edge
    own, other, missed = (jnp.where(met, 0, part) for part in (own, other, missed))

    width, scale = supports.half_width, 1 / errors.half_width
    slope, curvature = rows * scale * other, jnp.where(other != 0, rows * scale**2, 0)
    if breaches is None:
        from_errors, solve = problem.residuals.linearise(params, slope, curvature)
    else:
        from_errors, gauss_newton, second_order = problem.residuals.derivatives(
            params, slope, curvature
        )
        normals = jax.jacfwd(breaches)(point) / width
        from_errors = from_errors + missed @ normals
        solve = dense_step(gauss_newton + normals.T @ normals, second_order)
    gradient = own + width * from_errors
    # A coefficient that no overshoot involves still needs a pivot.
    diagonal = jnp.where(own != 0, 1, jnp.full_like(own, limits.last_margin**2))
    step = standard_step(problem, solve, diagonal, gradient)
    value = (own @ own + missed @ missed + jnp.sum(rows * other**2)) / 2
    return Local(value / limits.edge, gradient / limits.edge, step)

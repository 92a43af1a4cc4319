"""The multiplier dual: minimise a sum of log-partition functions ψ over the multipliers.

This is (4.2) and (6.1) of Golan (2006). It has one unknown per constraint, so it is the cheaper
form when the coefficients outnumber the rows.
"""

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core import concentrated, newton
from entropy_jax.core.concentrated import Problem
from entropy_jax.core.newton import Local, Solution


def dual_solver(problem: Problem, start: Array, max_iterations: Array) -> Solution:
    """Solve a concentrated problem with linear residuals through its dual.

    Both weights must be positive. ``start`` is not used: the multipliers start at the problem's
    ``guess`` if that is better than zero.
    """
    supports, errors = problem.supports, problem.error_support
    limits = newton.tolerances(start.dtype)

    def standard_errors(point: Array) -> Array:
        return errors.standardise(problem.residuals(supports.restore(point)))

    origin = jnp.zeros_like(start)
    targets = standard_errors(origin)
    rows = jnp.broadcast_to(problem.row_weights, targets.shape).reshape(-1)
    loadings = -jax.jacrev(standard_errors)(origin).reshape(-1, start.size) * rows[:, None]
    # In units of the coefficients' weight, the multiplier of an error is `ratio` times the unknown.
    ratio = problem.coefficient_weight / problem.error_weight

    def expand(multipliers: Array, _: Array) -> Local:
        signal = supports.cumulants(multipliers @ loadings)
        tilt = ratio * multipliers.reshape(targets.shape)
        noise = jax.tree.map(jnp.ravel, errors.cumulants(tilt))
        unused = jnp.where(rows > 0, 0, 1).astype(start.dtype)
        value = signal.log_partition.sum() + jnp.sum(
            rows * (noise.log_partition / ratio - multipliers * targets.reshape(-1))
        )
        gradient = loadings @ signal.mean + rows * (noise.mean - targets.reshape(-1))
        # The floor keeps the step finite where a support is saturated.
        diagonal = rows * ratio * jnp.maximum(noise.variance, limits.rounding) + unused
        hessian = (loadings * signal.variance) @ loadings.T + jnp.diag(diagonal)
        return Local.convex(value, gradient, hessian)

    first = jnp.zeros_like(rows, start.dtype)
    if problem.guess is not None:
        guess = problem.guess.reshape(-1) / ratio
        first = jnp.where(expand(guess, first).value < 0, guess, first)
    dual = newton.minimise(
        expand,
        first,
        ceiling=concentrated.ceiling(problem) / problem.coefficient_weight,
        max_iterations=max_iterations,
    )
    return dual._replace(
        point=supports.cumulants(dual.point @ loadings).mean,
        value=-problem.coefficient_weight * dual.value,
        margin=jnp.full_like(dual.margin, limits.last_margin),
    )

"""Minimise under equalities and inequalities, by the method of multipliers.

Each round runs the Newton loop on an augmented Lagrangian, and then updates the multipliers. The
restrictions are thus met to rounding under a moderate penalty, which leaves the Hessian well
conditioned. A round's minimum never exceeds the restricted one, so the loop's proof of
infeasibility still holds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.implicit import solution_tangent
from entropy_jax.core.least_squares import Basis, least_squares
from entropy_jax.core.linalg import checked_inverse, newton_step, reflected_step, solve_definite
from entropy_jax.core.newton import Local, Quadratic, Solution
from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Status

_FIRST_STRENGTH = 1e2
_GROWTH = 1e2
_MAX_ROUNDS = 30
_MAX_STALLS = 4


class Criterion:
    """An objective in well-scaled coordinates. Subclasses are pytrees of their data."""

    def params(self, point: Array) -> Array:
        """Return the parameters, in which the restrictions are written."""
        raise NotImplementedError

    def objective(self, point: Array, margin: Array) -> Array:
        """Return the objective, which is not negative."""
        raise NotImplementedError

    def quadratic(self, point: Array, margin: Array) -> Quadratic:
        """Return the objective with its first two derivatives."""
        raise NotImplementedError

    def ceiling(self) -> Array | float:
        """Return a bound on the objective over all feasible points."""
        return jnp.inf


class _Round(NamedTuple):
    solution: Solution
    multipliers: Array
    strength: Array
    violation: Array
    stalls: Array
    number: Array
    running: Array


def normals(restrictions: Restrictions, params: Array, multipliers: Array) -> Array:
    """Return the gradient of each restriction that binds, and zeros for the others."""
    binding = restrictions.equalities | (multipliers > 0)
    return jnp.where(binding[:, None], jax.jacfwd(restrictions)(params), 0)


def free_inverse(matrix: Array, normals: Array) -> Array:
    """Invert ``matrix`` on the directions that the rows of ``normals`` leave free.

    Rows may be zero or redundant. The result is NaN if it is singular in a free direction, and is
    exactly zero for a coordinate that the rows fix.
    """
    unit, _, free, completed = _split(matrix, normals)
    moving = unit * (jnp.diagonal(free) > 1e3 * jnp.finfo(matrix.dtype).eps ** 2)
    return jnp.outer(moving, moving) * (free @ checked_inverse(completed) @ free)


def _split(matrix: Array, normals: Array) -> tuple[Array, Basis, Array, Array]:
    """Scale to a unit diagonal, and put the identity in place of the fixed directions."""
    size = jnp.abs(jnp.diagonal(matrix))
    unit = lax.stop_gradient(lax.rsqrt(jnp.where(size > 0, size, 1)))
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    basis = least_squares(normals * unit, normals[:0])
    fixed = basis.orthonormal.T @ basis.orthonormal
    # Squaring the projector keeps its diagonal from rounding to a small negative number.
    free = (identity - fixed) @ (identity - fixed)
    return unit, basis, free, free @ (matrix * jnp.outer(unit, unit)) @ free + fixed


@jax.custom_jvp
def solve(
    criterion: Criterion, restrictions: Restrictions, start: Array, max_iterations: Array
) -> tuple[Solution, Array]:
    """Return the solution, and the rate at which tightening each restriction raises the objective.

    Both are differentiable in every array of the arguments, by the implicit function theorem.
    """
    limits = newton.tolerances(start.dtype)
    margin = jnp.array(newton.FIRST_MARGIN, start.dtype)
    curvature = jnp.diagonal(criterion.quadratic(start, margin).definite)
    softness = 1 / jnp.where(curvature > 0, curvature, 1)

    def slack(point: Array) -> Array:
        return restrictions(criterion.params(point))

    def advance(last: _Round) -> _Round:
        # A restriction's natural unit is how far it moves for a unit rise in the objective.
        jacobian = jax.jacfwd(slack)(last.solution.point)
        unit = jnp.sqrt(jacobian**2 @ softness)
        unit = jnp.where(unit > 0, unit, 1)
        penalty = last.strength / unit**2

        def gaps(point: Array) -> tuple[Array, Array]:
            values, released = slack(point), last.multipliers / penalty
            pressing = restrictions.equalities | ~(values >= released)
            return jnp.where(pressing, values, released), pressing

        def augmented(point: Array, margin: Array) -> Local:
            value, gradient, definite, indefinite, edge_distance, noise = criterion.quadratic(
                point, margin
            )
            gap, pressing = gaps(point)
            forces, rows = last.multipliers - penalty * gap, jax.jacfwd(slack)(point)
            rows, forces = jnp.where(pressing[:, None], rows, 0), jnp.where(pressing, forces, 0)
            gradient = gradient - forces @ rows
            indefinite = indefinite - jax.hessian(lambda moved: forces @ slack(moved))(point)
            hessian = definite + (rows.T * penalty) @ rows + indefinite

            def step(share: Array, ridge: Array) -> Array:
                move: Array = lax.cond(
                    share > 0, newton_step, reflected_step, hessian, gradient, ridge
                )
                return move

            return Local(
                value + gap @ (penalty * gap / 2 - last.multipliers),
                gradient,
                step,
                edge_distance,
                noise=noise,
            )

        found = newton.minimise(
            augmented,
            last.solution.point,
            ceiling=criterion.ceiling(),
            max_iterations=max_iterations,
        )
        gap, pressing = gaps(found.point)
        params = criterion.params(found.point)
        size = jnp.abs(jax.jacfwd(restrictions)(params)) @ jnp.abs(params)
        size = size + jnp.abs(jacobian) @ jnp.abs(found.point) + unit
        violation = jnp.linalg.norm(gap / unit)
        stalled = violation > 0.9 * last.violation
        met = (jnp.abs(gap) <= limits.rounding * jnp.where(stalled, 1e2, 1) * size).all()
        solved = found.status == Status.CONVERGED
        stalls = jnp.where(stalled, last.stalls + 1, 0)
        # Restrictions that a far greater penalty brings no closer contradict each other.
        hopeless = jnp.where(solved, ~met & (stalls >= _MAX_STALLS), last.stalls >= 2)
        status = jnp.where(solved & ~met, jnp.int32(Status.NOT_CONVERGED), found.status)
        return _Round(
            found._replace(
                status=jnp.where(hopeless, jnp.int32(Status.INFEASIBLE), status),
                iterations=last.solution.iterations + found.iterations,
            ),
            jnp.where(pressing, last.multipliers - penalty * gap, 0),
            last.strength
            * jnp.where(violation > 2e-3 * last.violation, _GROWTH, 1).astype(gap.dtype),
            violation,
            stalls,
            last.number + 1,
            solved & ~met & ~hopeless & (last.number + 1 < _MAX_ROUNDS),
        )

    zero = jnp.int32(0)
    first = _Round(
        Solution(start, margin, margin, zero, zero),
        jnp.zeros(len(restrictions), start.dtype),
        jnp.array(_FIRST_STRENGTH, start.dtype),
        jnp.array(jnp.inf, start.dtype),
        zero,
        zero,
        jnp.array(True),
    )
    last = lax.while_loop(lambda state: state.running, advance, first)
    return last.solution, last.multipliers


@solve.defjvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiate the first-order conditions, with the binding restrictions as equalities."""
    solution, multipliers = solve(*primals)
    point, margin = solution.point, solution.margin
    binding = primals[1].equalities | (multipliers > 0)

    def slack(point: Array, criterion: Criterion, restrictions: Restrictions) -> Array:
        return jnp.where(binding, restrictions(criterion.params(point)), 0)

    def lagrangian(point: Array, criterion: Criterion, restrictions: Restrictions) -> Array:
        held = multipliers @ slack(point, criterion, restrictions)
        return criterion.objective(point, margin) - held

    _, ((d_value, d_gradient), d_slack) = jax.jvp(
        lambda *moved: (jax.value_and_grad(lagrangian)(point, *moved), slack(point, *moved)),
        primals[:2],
        tangents[:2],
    )
    hessian = jax.hessian(lagrangian)(point, *primals[:2])
    unit, basis, free, completed = _split(hessian, jax.jacfwd(slack)(point, *primals[:2]))
    restoring = basis.transform.T @ basis.orthonormal * unit
    forced = -d_slack @ restoring
    imbalance = free @ (unit * (d_gradient + hessian @ forced))
    d_point = forced - unit * (free @ solve_definite(completed, imbalance[:, None])[:, 0])
    d_solution = solution_tangent(d_point, d_value)
    return (solution, multipliers), (d_solution, restoring @ (d_gradient + hessian @ d_point))

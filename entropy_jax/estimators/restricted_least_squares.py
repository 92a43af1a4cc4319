"""Least squares and GLS under restrictions, for one equation or a system."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core import constrained, newton
from entropy_jax.core.least_squares import Basis
from entropy_jax.core.linalg import solve_definite
from entropy_jax.core.newton import Quadratic
from entropy_jax.core.relations import Restrictions
from entropy_jax.core.status import Status
from entropy_jax.estimators.layout import TermGrid, take

_RIDGE = 1e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Squares(constrained.Criterion):
    """A sum of squares, in parameters that are scaled by their columns' lengths.

    It is computed from the move in each equation's orthonormal basis, which keeps its digits.
    """

    weighting: Array
    moments: Array
    loadings: Array
    unrestricted: Array
    scale: Array

    def params(self, point: Array) -> Array:
        return self.scale * point

    def objective(self, point: Array, margin: Array) -> Array:
        move = self.loadings @ point - self.unrestricted
        return 1 + move @ (self.weighting @ move / 2 - self.moments)

    def quadratic(self, point: Array, margin: Array) -> Quadratic:
        value, gradient = jax.value_and_grad(self.objective)(point, margin)
        hessian = self.loadings.T @ self.weighting @ self.loadings
        return Quadratic(value, gradient, hessian, jnp.zeros_like(hessian), 0 * margin)


class Restricted(NamedTuple):
    """A restricted fit.

    ``maps`` takes the moments of ``precision @ errors`` with the orthonormal regressors to the
    estimate's error. ``free`` is the number of coefficients that each equation spends, and
    ``multipliers`` are in the units of the weighted sum of squares.
    """

    params: Array
    status: Array
    iterations: Array
    multipliers: Array
    maps: Array  # (parameters, parameters)
    free: Array  # (equations,)


def solve(
    grid: TermGrid,
    terms: Array,
    responses: Array,
    basis: Basis,
    restrictions: Restrictions,
    precision: Array,
) -> Restricted:
    """Minimise the squares of ``responses`` less ``terms``, weighted across equations.

    ``basis`` is the unrestricted fit. Collinear terms are allowed if the restrictions tell them
    apart. Nonlinear restrictions give the local minimum reached from the unrestricted fit.
    """
    vectors, squared = grid.collect(basis.orthonormal), jnp.sum(grid.collect(terms) ** 2, axis=1)
    lengths = jnp.sqrt(jnp.where(squared > 0, squared, 1))
    total = jnp.diagonal(precision) @ jnp.sum(responses**2, axis=1)
    total = jax.lax.stop_gradient(jnp.where(total > 0, total, 1))
    unit = take(jnp.diagonal(precision), grid.owner) ** -0.5

    def coordinates(rows: Array) -> Array:
        return jnp.sum(vectors * take(rows, grid.owner), axis=1) / jnp.sqrt(total)

    squares = _Squares(
        grid.by_parameter(precision) * (vectors @ vectors.T) * jnp.outer(unit, unit),
        coordinates(precision @ basis.residuals[:, 0]) * unit,
        grid.block_diagonal(basis.orthonormal @ jnp.swapaxes(terms, 1, 2)) / lengths,
        coordinates(responses) / unit,
        unit * jnp.sqrt(total) / lengths,
    )
    # A slight ridge keeps the start away from the huge, offsetting estimates of collinear columns.
    origin = jnp.zeros_like(unit)
    _, gradient, hessian, *_ = squares.quadratic(origin, jnp.zeros_like(total))
    ridged = hessian + _RIDGE * jnp.eye(grid.size, dtype=hessian.dtype)
    start = -solve_definite(ridged, gradient[:, None])[:, 0]
    limit = jnp.int32(newton.MAX_ITERATIONS)
    solution, multipliers = constrained.solve(squares, restrictions, start, limit)
    params = squares.params(solution.point)

    normals = constrained.normals(restrictions, params, multipliers)
    inverse = constrained.free_inverse(hessian, normals * squares.scale)
    settled = (solution.status == Status.INFEASIBLE) | jnp.isfinite(inverse).all()
    return Restricted(
        params,
        jnp.where(settled, solution.status, jnp.int32(Status.SINGULAR)),
        solution.iterations,
        2 * total * multipliers,
        (unit / lengths)[:, None] * (inverse @ squares.loadings.T) * unit,
        grid.spread(jnp.sum(inverse * hessian, axis=1)).sum(axis=1),
    )

"""The concentrated problem: minimise w·Σφ(θ) + (1 - w)·Σφ(r(θ)) over the parameters θ.

This is (A15) of Marsh, Mittelhammer and Cardell (2014) and (3.10) of Balcombe (2006). An estimator
supplies the residual function r as a :class:`Residuals` pytree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core import constrained, implicit, newton
from entropy_jax.core.conjugate import Conjugate, continued
from entropy_jax.core.elementary import materialised
from entropy_jax.core.linalg import newton_step
from entropy_jax.core.newton import Local, Quadratic, Solution
from entropy_jax.core.support import Support

Step = Callable[[Array, Array, Array, Array], Array]
"""``step(diagonal, gradient, share, ridge)``: see :class:`~entropy_jax.core.newton.Local`."""


class Residuals:
    """A residual function of the parameters. Subclasses are pytrees of their data."""

    def __call__(self, params: Array) -> Array:
        """Return the residuals, in an array of any shape."""
        raise NotImplementedError

    def noise(self, params: Array, slope: Array) -> Array | float:
        """Return how far the residuals' rounding may move Σf(r(θ)), if that is not negligible."""
        return 0.0

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Return the gradient of Σf(r(θ)) and a solver for its Hessian plus a diagonal.

        ``slope`` and ``curvature`` are f′ and f″ at each residual. This default differentiates
        ``__call__``; a subclass may assemble the same numbers from its structure.
        """
        gradient, gauss_newton, second_order = self.derivatives(params, slope, curvature)
        return gradient, dense_step(gauss_newton, second_order)

    def derivatives(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, ...]:
        """Return the gradient of Σf(r(θ)), and the two parts of its Hessian, by autodiff."""
        jacobian = jax.jacfwd(self)(params).reshape(-1, params.size)
        gauss_newton = jacobian.T @ (curvature.reshape(-1, 1) * jacobian)
        second_order = jax.hessian(lambda moved: jnp.sum(slope * self(moved)))(params)
        return slope.reshape(-1) @ jacobian, gauss_newton, second_order


def dense_step(gauss_newton: Array, second_order: Array | float) -> Step:
    """Return the solver for a Hessian given as JᵀWJ and the curvature of the residuals."""

    def step(diagonal: Array, gradient: Array, share: Array, ridge: Array) -> Array:
        return newton_step(
            gauss_newton + share * second_order + jnp.diag(diagonal), gradient, ridge
        )

    return step


class Problem(NamedTuple):
    """A concentrated problem. The last four fields broadcast against the residuals.

    ``coefficient_weight`` and ``error_weight`` multiply the entropies. ``row_weights`` count each
    residual, and a zero removes its bounds too. ``guess`` holds the errors' multipliers in a
    similar problem, if one has been solved; the dual starts from them.
    """

    residuals: Residuals
    supports: Support
    coefficient_weight: Array
    error_support: Support
    error_weight: Array
    row_weights: Array
    guess: Array | None = None


def split_weight(weight: Array, tie_break: Array | float) -> tuple[Array, Array]:
    """Return the weights of coefficients and errors, scaled so that the larger is one.

    At a weight of 0 the coefficients keep ``tie_break``, to choose among equally good fits. At 1
    the errors need none, since the coefficients' entropy is strictly convex.
    """
    larger = jnp.maximum(weight, 1 - weight)
    return jnp.where(weight > 0, weight / larger, tie_break), (1 - weight) / larger


@jax.named_scope("entropy")
def weighted_entropy(support: Support, standard: Array, weight: Array, margin: Array) -> Conjugate:
    """Return weight·φ and its derivatives, continued beyond the margin.

    A term whose weight is below one makes up the rest with a quadratic wall at its edge, so that
    a support bounds its term whatever the weight.
    """
    value, multiplier, curvature = continued(support, standard, margin)
    overshoot = support.overshoot(standard)
    # A weak push rests closer to the wall than rounding can tell, and must still feel it.
    clear = support.reach(standard) < 1 - newton.tolerances(standard.dtype).rounding
    wall = jnp.where(clear, 0, (1 - weight) * (1 / margin))
    return Conjugate(
        weight * value + wall * overshoot**2 / 2,
        weight * multiplier + wall * overshoot,
        weight * curvature + wall,
    )


def with_wall(
    support: Support, multiplier: Array, standard: Array, weight: Array, margin: Array
) -> Array:
    """Add to φ′ the force of the wall in :func:`weighted_entropy`, per unit of the weight."""
    overshoot = support.overshoot(standard)
    share = (1 - weight) / jnp.maximum(weight, jnp.finfo(standard.dtype).eps)
    return multiplier + share * overshoot / margin


def _terms(problem: Problem, point: Array, margin: Array) -> tuple[Conjugate, Conjugate, Array]:
    """Return the coefficients' and errors' terms, and the standardised errors."""
    errors = problem.error_support.standardise(problem.residuals(problem.supports.restore(point)))
    errors = materialised(errors)
    return (
        weighted_entropy(problem.supports, point, problem.coefficient_weight, margin),
        weighted_entropy(problem.error_support, errors, problem.error_weight, margin),
        errors,
    )


def objective(problem: Problem, point: Array, margin: Array) -> Array:
    """Return the objective at standardised parameters. Its autodiff Hessian is the reference."""
    coefficients, errors, _ = _terms(problem, point, margin)
    return coefficients.value.sum() + (problem.row_weights * errors.value).sum()


@jax.named_scope("hessian")
def expand(problem: Problem, point: Array, margin: Array) -> Local:
    """Return the objective, its gradient and its Newton solver at standardised parameters."""
    value, gradient, diagonal, (solve,), distance, noise = _expansion(
        problem, point, margin, problem.residuals.linearise
    )
    step = standard_step(problem, solve, diagonal, gradient)
    return Local(value, gradient, step, distance, noise=noise)


def standard_step(
    problem: Problem, solve: Step, diagonal: Array, gradient: Array
) -> Callable[[Array, Array], Array]:
    """Return the ``step`` of a :class:`Local`, from a solver that works in the data's units."""
    width = problem.supports.half_width
    return lambda share, ridge: solve(diagonal / width**2, gradient / width, share, ridge) / width


def _expansion(
    problem: Problem, point: Array, margin: Array, differentiate: Callable[..., tuple]
) -> tuple[Array, Array, Array, list, Array, Array | float]:
    """Return the value, gradient, coefficients' and errors' Hessians, edge distance and noise.

    ``differentiate`` is a method of the residuals, and decides the form of the errors' Hessian.
    """
    coefficients, errors, standard = _terms(problem, point, margin)
    coefficients, params = materialised((coefficients, problem.supports.restore(point)))
    rows, scale = problem.row_weights, 1 / problem.error_support.half_width
    slope, curvature = rows * scale * errors.multiplier, rows * scale**2 * errors.curvature
    from_errors, *hessian = differentiate(params, slope, curvature)
    gradient = coefficients.multiplier + problem.supports.half_width * from_errors
    value = coefficients.value.sum() + _total(errors.value, rows)
    distance = edge_distance(problem, point, standard, margin)
    return (
        value,
        gradient,
        coefficients.curvature,
        hessian,
        distance,
        problem.residuals.noise(params, slope),
    )


def _total(values: Array, weights: Array) -> Array:
    """Return the weighted sum. As a plain sum, XLA would fuse φ into a slow reduction kernel."""
    if jnp.shape(weights) == values.shape[-1:]:
        return (values @ jnp.asarray(weights, values.dtype)).sum()
    return (weights * values).sum()


def edge_distance(problem: Problem, point: Array, errors: Array, margin: Array) -> Array:
    """Return how far from its edge a term on the continuation can be; 0 if none is on it."""
    used = materialised(jnp.where(problem.row_weights > 0, problem.error_support.reach(errors), 0))
    reach = jnp.maximum(problem.supports.reach(point).max(), used.max())
    return jnp.where(reach > 1 - margin, jnp.maximum(reach - 1, margin), 0)


def ceiling(problem: Problem) -> Array:
    """Return a bound on the objective over all feasible points; infinite if there is none."""
    shape = jax.eval_shape(problem.residuals.__call__, problem.supports.centre).shape
    errors = problem.row_weights * problem.error_support.largest_cross_entropy()
    if problem.error_support.continuous is not None:
        errors = jnp.where(problem.row_weights > 0, errors, 0)
    return problem.supports.largest_cross_entropy().sum() + jnp.broadcast_to(errors, shape).sum()


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Dense(constrained.Criterion):
    """A problem with its Hessian written out, so that restrictions can add to it."""

    problem: Problem

    def params(self, point: Array) -> Array:
        """Undo the standardisation."""
        return self.problem.supports.restore(point)

    def objective(self, point: Array, margin: Array) -> Array:
        """Return the weighted cross entropy."""
        return objective(self.problem, point, margin)

    def quadratic(self, point: Array, margin: Array) -> Quadratic:
        """Return what :func:`expand` does, with matrices in place of a solver."""
        value, gradient, diagonal, hessian, distance, noise = _expansion(
            self.problem, point, margin, self.problem.residuals.derivatives
        )
        width = self.problem.supports.half_width
        gauss_newton, second_order = (jnp.outer(width, width) * part for part in hessian)
        definite = jnp.diag(diagonal) + gauss_newton
        return Quadratic(value, gradient, definite, second_order, distance, noise)

    def ceiling(self) -> Array:
        """Return :func:`ceiling`."""
        return ceiling(self.problem)


def newton_solver(problem: Problem, start: Array, max_iterations: Array) -> Solution:
    """Solve from standardised ``start`` with the safeguarded Newton loop."""
    return newton.minimise(
        lambda point, margin: expand(problem, point, margin),
        start,
        ceiling=ceiling(problem),
        max_iterations=max_iterations,
    )


Solver = Callable[[Problem, Array, Array], Solution]


def solve(
    problem: Problem,
    start: Array,
    max_iterations: Array | int = newton.MAX_ITERATIONS,
    solver: Solver = newton_solver,
) -> Solution:
    """Solve from the parameters ``start``. The solution's ``point`` is standardised.

    It is differentiable in every array of the problem, by the implicit function theorem.
    """
    point = problem.supports.clip(problem.supports.standardise(start))
    smooth = implicit.Objective(jax.value_and_grad(objective, 1), jax.hessian(objective, 1))
    return implicit.minimum(solver, smooth, problem, point, jnp.asarray(max_iterations))

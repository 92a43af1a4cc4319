"""Generalised maximum entropy with first-order autocorrelated errors (Golan 2006, section 6.2)."""

from dataclasses import dataclass
from functools import partial
from typing import Unpack

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core import newton
from entropy_jax.core.concentrated import Problem, Residuals, Solver
from entropy_jax.core.newton import Solution
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support, concatenate
from entropy_jax.estimators import entropy
from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.layout import TermGrid
from entropy_jax.estimators.linear import (
    Regressions,
    leverage,
    linearised_estimate,
    regressions,
    ridge_start,
)
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import ScaledSupport, Scales, SupportLike
from entropy_jax.specs.model import Model

_STARTS = np.sin(np.linspace(-1.4, 1.4, 9))  # For ρ, in half-widths of its support.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ar1Innovations(Residuals):
    """The innovations u(t) - ρ·u(t - 1) of u = y - Zβ. The parameters are β, and then each ρ."""

    levels: Regressions
    follows: Array  # (n,): 1 where the row before is there, and else 0

    def lagged(self, errors: Array) -> Array:
        """Return each row's previous error, or zero where it has none."""
        return jnp.pad(errors[:, :-1], ((0, 0), (1, 0))) * self.follows

    def __call__(self, params: Array) -> Array:
        """Return the innovations, shape ``(equations, n)``."""
        size = self.levels.grid.size
        errors = self.levels(params[:size])
        return errors - params[size:, None] * self.lagged(errors)


def gme_ar1(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit y = Xβ + u with u(t) = ρ·u(t - 1) + e(t), where e has the error support.

    Rows are in time order. In the first row, and in one after a masked row, u = e. The estimate
    holds ``model.parameters`` and then each equation's ρ. ``supports`` has one entry for each of
    those; or it broadcasts to ``model.parameters``, and each ρ has the support (-1, 0, 1).

    The problem is not convex. The search starts from ridge regression and the autocorrelation of
    its residuals. If that fails, or rows are few, or an error is near its edge, it starts again
    from nine values of ρ. The covariance is that of :func:`gme`, with the innovations' Jacobian
    as regressors.
    """
    columns, levels, scales = regressions(data, model, options.get("row_weights"))
    rows, noise = columns.weights, scales.errors(error_support)
    coefficients, correlations = _split(supports, scales, levels.grid, noise)
    residuals = Ar1Innovations(levels, jnp.pad(rows[:-1] > 0, (1, 0)).astype(rows.dtype))

    first = ridge_start(levels, coefficients, noise, rows, options)
    errors = levels(first)
    lagged = residuals.lagged(errors)
    squares = errors**2 @ rows
    rho = (errors * lagged) @ rows / jnp.where(squares > 0, squares, 1)
    leverages = jnp.concatenate([leverage(levels, noise, rows), squares / noise.half_width**2])
    ranges = concatenate([coefficients, correlations])
    problem = entropy.pose(residuals, ranges, noise, rows, options, leverages)
    start = jnp.concatenate([first, rho])
    solved = entropy.solve(problem, start, options, len(rows), lambda one: partial(_search, one))
    return linearised_estimate(solved, residuals, columns, options)


def _search(solver: Solver, problem: Problem, start: Array, max_iterations: Array) -> Solution:
    """Return the best solution from ``start`` and, if it is in doubt, from other values of ρ."""
    supports, errors, rows = problem.supports, problem.error_support, problem.row_weights
    count, tie = len(errors.half_width), newton.tolerances(start.dtype).edge ** 0.75
    is_rho = jnp.arange(len(start)) >= len(start) - count

    def standardised(point: Array) -> Array:
        return errors.standardise(problem.residuals(supports.restore(point)))

    def elsewhere(attempt: Array, point: Array) -> Array:
        """Move one ρ, and take the coefficients to their ridge estimate there."""
        equation, place = jnp.divmod(attempt - 1, len(_STARTS))
        point = jnp.where(jnp.isfinite(point), point, start)
        point = point.at[equation - count].set(jnp.asarray(_STARTS, point.dtype)[place])
        scale, share = problem.error_weight * rows / errors.half_width, problem.coefficient_weight
        slopes = scale * standardised(point), scale / errors.half_width
        width = supports.half_width
        gradient, step = problem.residuals.linearise(supports.restore(point), *slopes)
        diagonal = jnp.where(is_rho, 1 / tie**2, share) / width**2
        move = step(diagonal, gradient + share * point / width, 0 * share, tie + 0 * share)
        return supports.clip(point + move / width)

    def again(state: tuple[Solution, Array, Array]) -> tuple[Solution, Array, Array]:
        best, attempt, last = state
        # As a loop of no turns or one, this costs a batch nothing until a member needs it.
        turns, point = jnp.minimum(attempt, 1), jnp.where(attempt > 0, best.point, start)
        point = lax.fori_loop(0, turns, lambda _, x: elsewhere(attempt, x), point)
        found = solver(problem, point, max_iterations)
        # A solution beats a failure, and a failure to finish leaves infeasibility in doubt.
        ranks = [
            2 * (one.status == Status.CONVERGED) + (one.status == Status.NOT_CONVERGED)
            for one in (found, best)
        ]
        lower = found.value < best.value - tie * (1 + best.value)
        better = (attempt == 0) | (ranks[0] > ranks[1]) | ((ranks[0] == ranks[1]) & lower)
        # Other minima arise with an error near its edge, and sooner the fewer the rows.
        reach = jnp.where(rows > 0, errors.reach(standardised(found.point)), 0).max()
        few = count * jnp.sum(rows > 0) < (4 + 6 * reach) * len(start)
        doubt = (found.status != Status.CONVERGED) | (reach > 0.9) | few
        kept = jax.tree.map(partial(jnp.where, better), found, best)
        kept = kept._replace(iterations=best.iterations + found.iterations)
        return kept, attempt + 1, jnp.where(doubt, jnp.int32(count * len(_STARTS)), last)

    zero = jnp.int32(0)
    untried = Solution(start, start[0], start[0], zero, zero)
    return lax.while_loop(lambda state: state[1] <= state[2], again, (untried, zero, zero))[0]


def _split(
    supports: SupportLike, scales: Scales, grid: TermGrid, noise: Support
) -> tuple[Support, Support]:
    """Return the supports of the coefficients, and those of the autocorrelations."""
    rule = ScaledSupport(supports) if isinstance(supports, Support) else supports
    size, count = grid.size, len(grid.equations)
    if np.size(rule.support.centre) != size + count:
        usual = Support.from_points([-1.0, 0.0, 1.0])
        return scales.both(rule, grid.owner, noise)[0], scales.errors(usual)
    whole = rule.support.broadcast(size + count)
    multiples = jax.tree.map(lambda x: jnp.broadcast_to(x, size + count)[:size], rule[1:])
    leading = ScaledSupport(whole[:size], *multiples)
    return scales.both(leading, grid.owner, noise)[0], scales.errors(whole[size:])

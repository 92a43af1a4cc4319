"""Generalised maximum entropy with stochastic moments (Golan 2006, equations 6.5a and 6.10).

Every row has an error e, but only the moments bind: Xᵀ(y - Xβ - e) = 0. The problem is solved in
its dual, which has one multiplier for each coefficient.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Unpack

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core import implicit, newton
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.newton import Local, Solution
from entropy_jax.core.status import Flag
from entropy_jax.core.support import Cumulants, Support
from entropy_jax.estimators import covariance, entropy
from entropy_jax.estimators.entropy import Options, flag_if, on_edge
from entropy_jax.estimators.layout import TermGrid, take
from entropy_jax.estimators.linear import Regressions, regression_covariance, regressions
from entropy_jax.estimators.result import Details, Entropy, Estimate, conclude
from entropy_jax.estimators.scaling import SupportLike
from entropy_jax.specs.model import Model

_REMOTE = 1e8  # A cross entropy that is taken to be out of an unbounded support's reach.


class _MomentDual(NamedTuple):
    """The constraints ``signal @ p + noise @ (rows·s) = targets`` on standardised means p and s."""

    signal: Array  # (parameters, parameters)
    noise: Array  # (equations, longest, n)
    targets: Array  # (parameters,)
    idle: Array  # (parameters,): 1 where collinear columns leave a constraint empty
    supports: Support
    errors: Support  # (equations, 1)
    rows: Array
    weight: Array

    def tilts(self, grid: TermGrid, multipliers: Array) -> tuple[Array, Array]:
        """Return the standardised multipliers of the coefficients and of the errors."""
        by_row = (grid.spread(multipliers)[:, None] @ self.noise)[:, 0]
        return multipliers @ self.signal / self.weight, by_row / (1 - self.weight)

    def cumulants(self, grid: TermGrid, multipliers: Array) -> tuple[Cumulants, Cumulants]:
        """Return ψ and its derivatives for the coefficients and for the errors."""
        first, second = self.tilts(grid, multipliers)
        return self.supports.cumulants(first), self.errors.cumulants(second)

    def expand(self, grid: TermGrid, multipliers: Array) -> tuple[Array, Array, Array]:
        """Return (6.10) with the weight, its gradient and its Hessian."""
        signal, noise = self.cumulants(grid, multipliers)
        value = self.weight * signal.log_partition.sum() - multipliers @ self.targets
        value += (1 - self.weight) * (noise.log_partition @ self.rows).sum()
        moments = grid.collect((self.noise @ (self.rows * noise.mean)[..., None])[..., 0])
        # The floor keeps the step finite where a support is saturated.
        spread = self.rows * jnp.maximum(noise.variance, newton.tolerances(value.dtype).rounding)
        blocks = (self.noise * spread[:, None]) @ jnp.swapaxes(self.noise, 1, 2)
        hessian = (self.signal * signal.variance) @ self.signal.T / self.weight
        hessian += grid.block_diagonal(blocks) / (1 - self.weight) + jnp.diag(self.idle)
        return value, self.signal @ signal.mean + moments - self.targets, hessian


def gme_moment(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[Options],
) -> Estimate:
    """Fit by maximum or cross entropy under the moment conditions Xᵀ(y - Xβ - e) = 0.

    The arguments are those of :func:`gme`, without restrictions, and with a weight strictly
    between 0 and 1. ``details.entropy.errors`` are the e, which are not the residuals y - Xβ. The
    covariance is mean((y - Xβ)²)·(XᵀX)⁻¹, since the estimate tends to that of least squares.
    """
    if options.get("solver") == "jaxopt-lbfgs":
        raise ValueError("gme_moment is solved in its dual, which takes no L-BFGS. Remove solver.")
    columns, residuals, scales = regressions(data, model, options.get("row_weights"))
    grid, rows = residuals.grid, columns.weights
    ranges, given = scales.both(supports, grid.owner, error_support)
    weight = entropy.get_weight(options, rows)
    limit = jnp.asarray(options.get("max_iterations", newton.MAX_ITERATIONS))

    def widened(factor: Array) -> _MomentDual:
        wider = replace(given, half_width=factor * given.half_width)
        return _pose(residuals, ranges, wider, rows, weight)

    if options.get("infeasible", "fail") == "widen":
        solution, _, factor = entropy.until_feasible(
            lambda factor, most: (_solve(grid, widened(factor), most), None),
            limit,
            ranges.centre,
            None,
        )
        dual = widened(factor)
    else:
        factor = jnp.ones((), rows.dtype)
        dual = widened(factor)
        solution = _solve(grid, dual, limit)

    signal, noise = dual.cumulants(grid, solution.point)
    params = ranges.restore(signal.mean)
    stiffness = (1 / noise.variance) @ rows / rows.sum() / dual.errors.half_width[:, 0] ** 2
    errors, tilts = dual.errors.restore(noise.mean), dual.tilts(grid, solution.point)
    misses = residuals(params)
    cov = regression_covariance(columns, model, misses)
    jacobian = -jax.jacfwd(residuals)(params)
    influence = covariance.influence(jacobian, misses, jnp.ones_like(misses), rows, None)
    touching = on_edge(dual.errors, noise.mean) & (rows > 0)
    flags = flag_if(on_edge(ranges, signal.mean).any(), Flag.AT_EDGE)
    flags |= flag_if(touching.any(), Flag.ERROR_AT_EDGE) | flag_if(factor > 1, Flag.WIDENED)
    return conclude(
        params,
        cov,
        solution.status,
        finite_data=columns.finite,
        flags=flags,
        iterations=solution.iterations,
        objective=-solution.value,
        details=Details(
            jnp.where(jnp.isnan(jnp.diagonal(cov)), jnp.nan, influence),
            Entropy(ranges, dual.errors[:, 0], errors, *tilts, stiffness),
        ),
    )


def _pose(
    residuals: Regressions, supports: Support, errors: Support, rows: Array, weight: Array
) -> _MomentDual:
    """Write the moments in an orthonormal basis of each equation's columns.

    Collinear columns then give no constraint twice. The columns that can move the fit the most
    come first, which keeps the Hessian well conditioned whatever their units.
    """
    grid, errors, root = residuals.grid, errors[:, None], jnp.sqrt(rows)
    units = grid.spread(supports.half_width) / errors.half_width
    terms = residuals.regressors * units[..., None] * root
    size = lax.stop_gradient(jnp.where(grid.present, jnp.sum(terms**2, axis=-1), -1))
    ordered = jnp.take_along_axis(terms, jnp.argsort(-size)[..., None], axis=1)
    basis = least_squares(ordered, terms[:, :0])
    signal = grid.block_diagonal(basis.orthonormal @ jnp.swapaxes(terms, 1, 2))
    gaps = errors.standardise(residuals(supports.centre)) * root
    targets = jnp.sum(grid.collect(basis.orthonormal) * take(gaps, grid.owner), axis=1)
    # Each constraint is scaled to a curvature near one, so the stopping rule is free of units.
    unit = lax.stop_gradient(lax.rsqrt(jnp.sum(signal**2, axis=1) / weight + 1 / (1 - weight)))
    return _MomentDual(
        signal * unit[:, None],
        basis.orthonormal * grid.spread(unit)[..., None] / jnp.where(rows > 0, root, 1),
        targets * unit,
        1 - grid.collect(basis.independent).astype(rows.dtype),
        supports,
        errors,
        rows,
        weight,
    )


def _minimise(grid: TermGrid, dual: _MomentDual, max_iterations: Array) -> Solution:
    def local(multipliers: Array, _: Array) -> Local:
        return Local.convex(*dual.expand(grid, multipliers))

    signal, noise = (
        jnp.minimum(one.largest_cross_entropy(), _REMOTE).sum()
        for one in (dual.supports, dual.errors)
    )
    most: Array | float = dual.weight * signal + (1 - dual.weight) * dual.rows.sum() * noise
    # Errors that may take any value always meet the moments.
    most = most if any(one.has_edge for one in dual.errors.families) else jnp.inf
    start = jnp.zeros_like(dual.targets)
    return newton.minimise(local, start, ceiling=most, max_iterations=max_iterations)


def _solve(grid: TermGrid, dual: _MomentDual, max_iterations: Array) -> Solution:
    objective = implicit.Objective(
        lambda moved, point, _: moved.expand(grid, point)[:2],
        lambda moved, point, _: moved.expand(grid, point)[2],
    )
    return implicit.minimum(partial(_minimise, grid), objective, dual, max_iterations)

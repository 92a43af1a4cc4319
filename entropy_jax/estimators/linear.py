"""Linear equations as an entropy problem: their residuals, start and covariance."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.concentrated import Residuals, Step, dense_step
from entropy_jax.core.conditioning import Along, orthonormal_directions
from entropy_jax.core.elementary import materialised
from entropy_jax.core.linalg import solve_definite
from entropy_jax.core.support import Support
from entropy_jax.estimators import entropy
from entropy_jax.estimators.covariance import equationwise, linearised
from entropy_jax.estimators.entropy import Options, Solved
from entropy_jax.estimators.layout import Observations, TermGrid, prepare, take
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import Scales
from entropy_jax.specs.model import Model

_FEW_TERMS, _FEW_ROWS = 8, 2048


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Regressions(Residuals):
    """The residuals y - Zθ of equations that share no parameter."""

    responses: Array  # (equations, n)
    regressors: Array  # (equations, longest, n)
    grid: TermGrid = field(metadata={"static": True})
    pairs: Array | None = None  # (equations, longest², n)

    def with_pairs(self) -> "Regressions":
        """Keep the terms' products if they are few. They serve every pass, and every resample."""
        terms = self.regressors
        equations, length, rows = terms.shape
        if length > _FEW_TERMS or rows > _FEW_ROWS:
            return self
        pairs = materialised(terms[:, :, None] * terms[:, None])
        return replace(self, pairs=pairs.reshape(equations, -1, rows))

    def __call__(self, params: Array) -> Array:
        """Return the residuals, shape ``(equations, n)``."""
        return self.responses - (self.grid.spread(params)[:, None] @ self.regressors)[:, 0]

    def products(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Return Zᵀ·first and Zᵀ·diag(second)·Z for each equation."""
        terms = self.regressors
        equations, length, _ = terms.shape
        moments = (terms @ first[..., None])[..., 0]
        if self.pairs is None:
            return moments, (terms * second[:, None]) @ jnp.swapaxes(terms, 1, 2)
        return moments, (self.pairs @ second[..., None]).reshape(equations, length, length)

    def linearise(self, params: Array, slope: Array, curvature: Array) -> tuple[Array, Step]:
        """Assemble the block-diagonal Hessian."""
        moments, blocks = self.products(slope, curvature)
        return -self.grid.collect(moments), dense_step(self.grid.block_diagonal(blocks), 0.0)


def regressions(
    data: ArrayLike, model: Model, row_weights: ArrayLike | None
) -> tuple[Observations, Regressions, Scales]:
    """Return the masked data, the model's residuals in them, and what sizes its supports."""
    columns, grid = prepare(data, model, row_weights), TermGrid(model.equations)
    residuals = Regressions(
        columns.responses(model, model.equations),
        grid.terms(columns.values, model.variables),
        grid,
    )
    scales = Scales(residuals.responses, lambda: residuals.regressors, columns.weights)
    return columns, residuals, scales


def leverage(residuals: Regressions, errors: Support, rows: Array) -> Array:
    """Return each term's sum of squares, in units of its error support's half-width."""
    grid = residuals.grid
    return grid.collect(residuals.regressors**2 @ rows) / take(errors.half_width, grid.owner) ** 2


def ridge_start(
    residuals: Regressions, supports: Support, errors: Support, rows: Array, options: Options
) -> Array:
    """Return the estimate with every entropy replaced by its quadratic."""
    weights = jnp.broadcast_to(rows, residuals.responses.shape)
    mean, noise = errors.prior_moments()
    moments, gram = residuals.products((residuals.responses - mean[:, None]) * weights, weights)
    return ridge(residuals.grid, gram, moments, supports, noise, entropy.get_weight(options, rows))


def solve_regressions(
    residuals: Regressions, supports: Support, errors: Support, rows: Array, options: Options
) -> Solved:
    """Solve from the ridge estimate. The problem is convex, so the start does not matter."""
    residuals, leverages = residuals.with_pairs(), leverage(residuals, errors, rows)
    problem = entropy.pose(residuals, supports, errors, rows, options, leverages)
    start = supports.centre
    if options.get("solver") != "dual":
        start = ridge_start(residuals, supports, errors, rows, options)
    return entropy.solve(problem, start, options, len(rows))


def regression_covariance(columns: Observations, model: Model, scores: Array) -> Array:
    """Return mean(scores²)·(XᵀX)⁻¹, with the blocks between the equations of a system."""
    grid, rows = TermGrid(model.equations), columns.weights
    if grid.lengths.min() >= len(rows):
        return jnp.full((grid.size, grid.size), jnp.nan, rows.dtype)
    used = columns.take(model, model.regressors)
    loadings = grid.terms(jnp.eye(len(used), dtype=rows.dtype), model.regressors)
    return equationwise(grid, loadings, (used * rows) @ used.T, scores, rows)


def linearised_estimate(
    solved: Solved, residuals: Residuals, columns: Observations, options: Options
) -> Estimate:
    """Return the estimate, with the covariance of a regression on the residuals' Jacobian."""
    jacobian, rows = jax.jacfwd(residuals)(solved.params), columns.weights
    if not options.get("conditioned") or solved.binding is not None:
        cov, _ = linearised(jacobian, solved.scores, solved.stiffness, rows, None)
        return solved.estimate(cov, columns.finite, solved.influence(residuals, rows))
    directions = orthonormal_directions(jacobian, solved.stiffness[:, None] * rows)
    cov, _ = linearised(jacobian @ directions.T, solved.scores, solved.stiffness, rows, None)
    moved = Along(residuals, solved.params, directions)
    influence = solved._replace(params=0 * solved.params).influence(moved, rows)
    return solved.estimate(directions.T @ cov @ directions, columns.finite, influence @ directions)


def ridge(
    grid: TermGrid, gram: Array, moments: Array, supports: Support, noise: Array, weight: Array
) -> Array:
    """Return ridge estimates that shrink to the prior means.

    ``gram`` ``(equations, k, k)`` and ``moments`` ``(equations, k)`` are ZᵀZ and Zᵀy on the grid,
    and ``noise`` is the variance of each equation's error prior.
    """
    mean, variance = supports.prior_moments()
    weight = jnp.clip(weight, 1e-3, 1 - 1e-3)
    penalty = grid.spread(weight / (1 - weight) * take(noise, grid.owner) / variance, fill=1.0)
    # The relative ridge keeps collinear columns solvable under very wide supports.
    floor = jnp.finfo(gram.dtype).eps ** 0.75 * jnp.diagonal(gram, axis1=1, axis2=2)
    penalty = penalty + floor
    matrix = gram + penalty[..., None] * jnp.eye(gram.shape[-1], dtype=gram.dtype)
    solution = solve_definite(matrix, (moments + penalty * grid.spread(mean))[..., None])
    return grid.collect(solution[..., 0])

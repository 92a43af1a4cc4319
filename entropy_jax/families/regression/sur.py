"""Seemingly unrelated regressions by generalised maximum entropy, in two steps."""

from dataclasses import dataclass
from typing import Unpack

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core.concentrated import Residuals
from entropy_jax.core.linalg import checked_inverse, small_product
from entropy_jax.core.status import Flag, Status
from entropy_jax.core.support import Support
from entropy_jax.estimators import entropy
from entropy_jax.estimators.covariance import score_covariance
from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.linear import (
    Regressions,
    leverage,
    linearised_estimate,
    regressions,
    solve_regressions,
)
from entropy_jax.estimators.result import Estimate, first_failure, singular_unless
from entropy_jax.estimators.scaling import SupportLike, auto_of
from entropy_jax.estimators.widening import at_least, room_for_errors
from entropy_jax.specs.model import Model

_ROOT_STEPS = 50  # Each multiplies a small eigenvalue by 2.25, so this reaches those of 1e-14.


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Decorrelated(Residuals):
    """Each row's residuals, mixed by ``matrix`` about the error supports' prior means."""

    levels: Regressions
    matrix: Array  # (equations, equations)
    mean: Array  # (equations, 1)

    def __call__(self, params: Array) -> Array:
        """Return the mixed residuals, shape ``(equations, n)``."""
        return self.mean + small_product(self.matrix, self.levels(params) - self.mean)


def gme_sur(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit by :func:`gme`, and then again with the errors decorrelated as its residuals suggest.

    The error supports hold c·S·R^(-1/2)·D⁻¹·e in the second step. R and D are the correlations and
    standard deviations of the first residuals, S has those of the supports' priors, and c is the
    geometric mean of D/S. So the estimate does not depend on the equations' order or units, is that
    of :func:`gme` for one equation, and tends to that of :func:`sur` as the supports widen.
    The status is ``SINGULAR`` if R is. The covariance is a sandwich that takes R and D as known.
    """
    columns, levels, scales = regressions(data, model, options.get("row_weights"))
    rows = columns.weights
    ranges, noise = scales.both(supports, levels.grid.owner, error_support)
    first = solve_regressions(levels, ranges, noise, rows, options)

    residuals, full_rank = _decorrelate(levels, first.params, noise, rows)
    if (auto := auto_of(error_support)) is not None:
        # Mixing can enlarge an outlier. One factor for all keeps the equations' relative weights.
        room = auto * room_for_errors(small_product(residuals.matrix, scales.residuals()), rows)
        noise = at_least(noise, (auto > 0) * noise.half_width * (room / noise.half_width).max())
    problem = entropy.pose(residuals, ranges, noise, rows, options, leverage(levels, noise, rows))
    second = entropy.solve(problem, first.params, options, len(rows))
    # The step that failed is the one that can say why.
    fitted = first.status == Status.CONVERGED
    solved = second._replace(
        status=first_failure(
            first.status, first_failure(singular_unless(full_rank), second.status)
        ),
        flags=second.flags | (first.flags & int(Flag.WIDENED)),
        iterations=first.iterations + second.iterations,
        entropy=jax.tree.map(lambda a, b: jnp.where(fitted, a, b), second.entropy, first.entropy),
    )
    return linearised_estimate(solved, residuals, columns, options)


def _decorrelate(
    levels: Regressions, params: Array, noise: Support, rows: Array
) -> tuple[Decorrelated, Array]:
    """Return the second step's residuals, and whether the first's covariance has full rank."""
    mean, variance = noise.prior_moments()
    cov = score_covariance(levels(params) - mean[:, None], rows)
    sd, spread = jnp.sqrt(jnp.diagonal(cov)), jnp.sqrt(variance)
    correlation = cov / jnp.outer(sd, sd)
    level = jnp.exp(jnp.log(sd / spread).mean())
    matrix = level * spread[:, None] * _inverse_root(correlation) / sd
    full_rank = jnp.isfinite(checked_inverse(correlation)).all()
    return Decorrelated(levels, matrix, mean[:, None]), full_rank


def _inverse_root(correlation: Array) -> Array:
    """Return the symmetric R^(-1/2) by the Newton-Schulz iteration, which needs only products."""
    size = len(correlation)
    identity = jnp.eye(size, dtype=correlation.dtype)

    def advance(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        root, inverse = pair
        step = 1.5 * identity - small_product(inverse, root) / 2
        return (small_product(root, step), small_product(step, inverse)), None

    # Dividing by the trace puts every eigenvalue in (0, 1], where the iteration converges.
    inverse: Array = lax.scan(advance, (correlation / size, identity), length=_ROOT_STEPS)[0][1]
    return inverse * size**-0.5

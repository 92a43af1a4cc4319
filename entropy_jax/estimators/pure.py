"""Pure cross entropy: distributions that meet linear constraints exactly, with no error term.

It is solved in its multiplier dual (Golan 2006, section 4), which has one unknown per constraint.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from entropy_jax.core import newton, tilting
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.status import Status


class Distributions(NamedTuple):
    """A solution. Unless ``status`` is ``Status.CONVERGED``, its numbers are NaN.

    ``probabilities`` are proportional to prior·exp(``multipliers``·features). A constraint that
    repeats earlier ones has the multiplier zero. ``cross_entropy`` is the sum over distributions.
    """

    probabilities: Array
    multipliers: Array
    cross_entropy: Array
    status: Array
    iterations: Array


def cross_entropy(
    prior: ArrayLike,
    features: ArrayLike,
    targets: ArrayLike,
    *,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Distributions:
    """Minimise Σ p·log(p/prior), subject to Σ features[k]·p = targets[k] for each k.

    ``prior`` is ``(outcomes,)``, or ``(..., outcomes)`` for several distributions, and each is
    rescaled to sum to one. An outcome with a prior of zero stays at zero. ``features`` is
    ``(constraints, *prior.shape)``. Constraints may repeat one another; if they contradict one
    another, or no distribution meets them, the status is ``INFEASIBLE``. Targets on the edge of
    what is feasible give the limiting distribution, with large multipliers in place of infinite
    ones. Derivatives are implicit.
    """
    prior, features, targets = floats(prior, features, targets)
    if not prior.ndim or targets.ndim != 1 or features.shape != targets.shape + prior.shape:
        raise ValueError(
            f"The shapes are {prior.shape}, {features.shape} and {targets.shape}; give the prior "
            "as (..., outcomes), features as (k, ..., outcomes) and targets as (k,)."
        )
    valid = tilting.is_prior(prior) & jnp.isfinite(features.sum() + targets.sum())
    masses = prior.reshape(-1, prior.shape[-1])
    masses = masses / masses.sum(axis=-1, keepdims=True)
    dual, consistent = _dual(masses, features.reshape(len(targets), *masses.shape), targets)
    rounding = newton.tolerances(prior.dtype).rounding
    solution = tilting.minimise(dual, jnp.where(consistent, max_iterations, 1), rounding)
    at = dual.tilt(solution.multipliers)
    status = jnp.where(consistent, solution.status, jnp.int32(Status.INFEASIBLE))
    status = jnp.where(valid, status, jnp.int32(Status.NOT_FINITE))
    numbers = at.probabilities.reshape(prior.shape), solution.multipliers, -at.value
    first, second, third = (jnp.where(status == Status.CONVERGED, x, jnp.nan) for x in numbers)
    return Distributions(first, second, third, status, solution.iterations)


def update_shares(
    prior: ArrayLike,
    row_totals: ArrayLike,
    column_totals: ArrayLike,
    *,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Distributions:
    """Find the column shares closest to those of the matrix ``prior`` that give new totals.

    ``probabilities * column_totals`` is the updated matrix, and zeros stay zero. Every column
    counts equally whatever its size (Cook and Harslett, section 2.3), so this is not RAS. Memory
    grows as rows² × columns.
    """
    prior, rows, columns = table_and_totals(prior, row_totals, column_totals)
    features = jnp.eye(len(rows), dtype=rows.dtype)[:, None] * columns[:, None]
    solved = cross_entropy(prior.T, features, rows, max_iterations=max_iterations)
    return solved._replace(probabilities=solved.probabilities.T)


def table_and_totals(*given: ArrayLike) -> tuple[Array, Array, Array]:
    """Return a matrix and the totals of its rows and columns as floats, if their shapes agree."""
    prior, rows, columns = floats(*given)
    wanted = prior.shape[:1], prior.shape[1:]
    if prior.ndim != 2 or not prior.size or (rows.shape, columns.shape) != wanted:
        raise ValueError(
            f"The prior has shape {prior.shape} and the totals {rows.shape} and {columns.shape}; "
            "give a matrix, one total for each row and one for each column."
        )
    return prior, rows, columns


def floats(*values: ArrayLike) -> list[Array]:
    """Return the values as arrays of one floating-point type."""
    arrays = [jnp.asarray(value) for value in values]
    return [array.astype(jnp.result_type(*arrays, float)) for array in arrays]


def _dual(prior: Array, features: Array, targets: Array) -> tuple[tilting.Exponential, Array]:
    """Return the dual, in which a repeated constraint is 0 = 0, and whether the repeats agree."""
    # Measuring from one outcome of each distribution removes what adding up to one implies.
    origin = jnp.take_along_axis(features, jnp.argmax(prior, axis=-1)[None, :, None], axis=-1)
    moved, wanted = jnp.where(prior > 0, features - origin, 0), targets - origin.sum(axis=(1, 2))
    sizes = jnp.abs(targets) + jnp.abs(origin).sum(axis=(1, 2))

    rows = lax.stop_gradient(moved.reshape(len(targets), -1))
    basis = least_squares(rows, rows[:0])
    shortest = (basis.transform @ wanted) @ basis.orthonormal
    slack = newton.tolerances(rows.dtype).edge * (sizes + jnp.abs(rows) @ jnp.abs(shortest))
    # Each distribution takes an equal part of a target.
    wanted_each, sizes_each = (part[:, None, None] / len(prior) for part in (wanted, sizes))
    gaps = jnp.where(basis.independent[:, None, None], moved - wanted_each, 0)
    agree = (jnp.abs(rows @ shortest - wanted) <= slack).all()
    return tilting.Exponential.of(prior, gaps, sizes_each), agree

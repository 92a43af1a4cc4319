"""One transition matrix from moments of states or shares (Golan 2006, 7.25 to 7.28).

``origins`` and ``destinations`` are ``(K, n)``. The moments are Z′y = Z′xP + Z′e for instruments Z
``(S, n)``. Without instruments, each row is a moment of its own.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.implicit import tied
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import solve_definite
from entropy_jax.core.newton import Local
from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.core.tilting import log_or_impossible
from entropy_jax.estimators.pure import cross_entropy
from entropy_jax.families.discrete.multinomial_dual import DualPoint, whiten


class ChainMoments(NamedTuple):
    """The data and prior of one matrix."""

    origins: Array
    destinations: Array
    weights: Array
    instruments: Array | None
    prior: Array  # (K, K), each row summing to one

    def sums(self, values: Array) -> Array:
        """Return the moments of ``(..., n)`` values."""
        weighted = values * self.weights
        return weighted if self.instruments is None else weighted @ self.instruments.T

    def whitened(self) -> tuple["ChainMoments", Array | None, Array]:
        """Return the same moments with orthonormal instruments, that map, and which are idle."""
        if self.instruments is None:
            return self, None, self.weights == 0
        transform, independent = whiten(self.instruments, self.weights / self.weights.sum())
        return self._replace(instruments=transform @ self.instruments), transform, ~independent


class Transitions(NamedTuple):
    """A solution. ``multipliers`` are ``(K, moments)``, by destination; NaN unless unique."""

    matrix: Array
    multipliers: Array
    cross_entropy: Array
    status: Array
    iterations: Array


def distance(matrix: Array, prior: Array) -> Array:
    """Return the cross entropy of a matrix to its prior."""
    used = (matrix > 0) & (prior > 0)
    return jnp.sum(matrix * jnp.log(jnp.where(used, matrix, 1) / jnp.where(used, prior, 1)))


def solve_exact(given: ChainMoments, max_iterations: Array | int) -> Transitions:
    """Return the matrix closest to the prior that meets the moments with no error."""
    moments, count = given.whitened()[0], len(given.prior)
    before, after = moments.sums(moments.origins), moments.sums(moments.destinations)
    basis = least_squares(before, after)
    determined = basis.independent.all()

    # However many moments there are, they restrict each column of the matrix in at most K ways,
    # and the last column follows from the others. Rounding must not pass for a restriction.
    loadings, rounding = basis.orthonormal @ before.T, newton.tolerances(before.dtype).rounding
    loadings = jnp.where(jnp.abs(loadings) > rounding * jnp.abs(loadings).max(), loadings, 0)
    # Each is written for the change from the prior, and those that repeat others are dropped.
    changes = jnp.eye(count - 1, count, dtype=before.dtype)[:, None] - given.prior.T[:-1, :, None]
    features = (loadings[:, None, :, None] * changes * (given.prior > 0)).reshape(-1, count**2)
    targets = (basis.orthonormal @ (after - given.prior.T @ before)[:-1].T).ravel()
    distinct = whiten(features, jnp.ones((), before.dtype))[0]
    # Stopping just short keeps a solution on the edge from being rounded to outside it.
    reach = jnp.where(determined, 0, 1 - jnp.finfo(before.dtype).eps ** 0.58)
    closest = cross_entropy(
        given.prior,
        (distinct @ features).reshape(-1, count, count),
        reach * (distinct @ targets),
        max_iterations=max_iterations,
    )
    # Where the moments leave no choice, least squares keeps more digits than an iteration.
    only = jnp.where(moments.prior > 0, jnp.maximum(basis.coefficients.T, 0), 0)
    only = jnp.where(determined, only, 1)
    matrix = jnp.where(determined, only / only.sum(axis=1, keepdims=True), closest.probabilities)

    tolerance = jnp.finfo(after.dtype).eps ** 0.5 * jnp.abs(after).max()
    met = (jnp.abs(matrix.T @ before - after) <= tolerance).all()
    status = jnp.where(
        (closest.status == Status.CONVERGED) & ~met, Status.INFEASIBLE, closest.status
    )
    return Transitions(
        matrix,
        jnp.full_like(after, jnp.nan),
        distance(matrix, moments.prior),
        status.astype(jnp.int32),
        closest.iterations,
    )


class _ChainDual(NamedTuple):
    """The dual, in units in which the errors' support is [-1, 1]."""

    moments: ChainMoments
    idle: Array  # (moments,): 1 for one that nothing depends on
    support: Support

    @property
    def loadings(self) -> Array:
        """How far each multiplier tilts each row of the matrix, ``(K, moments)``."""
        return self.moments.sums(self.moments.origins) / self.support.half_width

    def at(self, point: Array) -> DualPoint:
        """Evaluate the dual at multipliers ``(K, moments)``."""
        moments, loadings = self.moments, self.loadings
        logits = log_or_impossible(moments.prior) + loadings @ point.T
        matrix = jax.nn.softmax(logits, axis=1)
        tilt = point if moments.instruments is None else point @ moments.instruments
        noise = self.support.cumulants(tilt)
        targets = moments.sums(self.support.standardise(moments.destinations))
        value = (
            jax.nn.logsumexp(logits, axis=1).sum()
            + noise.log_partition.sum(axis=0) @ moments.weights
            + jnp.sum(point * (self.idle * point / 2 - targets))
        )
        gradient = matrix.T @ loadings + moments.sums(noise.mean) - targets + self.idle * point
        return DualPoint(value, gradient, matrix, noise)

    def step(self, local: DualPoint, ridge: Array) -> Array:
        """Return the Newton step by Woodbury's identity, whose cost is linear in the rows.

        The Hessian is the errors' part, with a block for each destination, plus one of rank K².
        """
        moments, loadings, count = self.moments, self.loadings, len(local.probabilities)
        floor = jnp.finfo(loadings.dtype).eps ** 0.4  # For a support that is saturated.
        variance = jnp.maximum(local.noise.variance, floor) + ridge
        right = jnp.concatenate(
            [local.gradient[..., None], jnp.broadcast_to(loadings.T, (count, *loadings.T.shape))],
            -1,
        )
        if moments.instruments is None:
            solved = right / (moments.sums(variance) + self.idle)[..., None]
        else:
            blocks = moments.sums(variance[:, None] * moments.instruments) + jnp.diag(self.idle)
            solved = solve_definite(blocks, right)
        products = loadings @ solved

        # roots[k] times its transpose is the covariance of the destinations from state k.
        identity = jnp.eye(count, dtype=loadings.dtype)
        roots = (identity - local.probabilities[..., None]) * jnp.sqrt(local.probabilities)[:, None]
        inner = jnp.einsum("kjm,jkl,ljp->kmlp", roots, products[..., 1:], roots)
        inner = inner.reshape(count**2, -1)
        inner = inner + jnp.diag(1 + ridge * jnp.diagonal(inner))
        projected = jnp.einsum("kjm,jk->km", roots, products[..., 0]).reshape(-1, 1)
        shift = jnp.einsum("kjm,km->jk", roots, solve_definite(inner, projected).reshape(count, -1))
        return jnp.sum(solved[..., 1:] * shift[:, None], axis=-1) - solved[..., 0]


def solve_noisy(given: ChainMoments, support: Support, max_iterations: Array | int) -> Transitions:
    """Return the matrix that, with errors in ``support``, is closest to the priors."""
    moments, transform, idle = given.whitened()
    dual = _ChainDual(moments, idle.astype(given.prior.dtype), support)
    frozen, count = lax.stop_gradient(dual), len(given.prior)
    total = frozen.moments.weights.sum()

    def expand(point: Array, _: Array) -> Local:
        local = frozen.at(point)
        # The value's rounding grows with the rows, and its tolerance must not vanish with it.
        return Local(
            (local.value - 1) / total,
            local.gradient / total,
            lambda _, ridge: frozen.step(local, ridge),
        )

    least = jnp.where(frozen.moments.prior > 0, frozen.moments.prior, 1).min(axis=1)
    furthest = count * total * frozen.support.largest_cross_entropy() - jnp.log(least).sum()
    start = jnp.zeros((count, len(idle)), total.dtype)
    solution = newton.minimise(
        expand, start, ceiling=(furthest + 2) / total, max_iterations=max_iterations
    )

    def gradient(flat: Array, moved: _ChainDual) -> Array:
        return moved.at(flat.reshape(count, -1)).gradient.ravel()

    point = tied(gradient, solution.point.ravel(), dual, solve_definite).reshape(start.shape)
    local, multipliers = dual.at(point), point / support.half_width
    if transform is not None:
        multipliers = jnp.where(idle.any(), jnp.nan, multipliers @ transform)
    return Transitions(
        local.probabilities, multipliers, -local.value, solution.status, solution.iterations
    )

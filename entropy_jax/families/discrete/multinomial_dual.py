"""The multiplier dual of a discrete choice, with or without noise (Golan 2006, 7.22).

Arrays have their rows on the last axis: J categories, k regressors and n rows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.implicit import tied
from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import newton_step, solve_definite
from entropy_jax.core.newton import Local
from entropy_jax.core.status import Status
from entropy_jax.core.support import Cumulants, Support
from entropy_jax.core.tilting import log_or_impossible

_CEILING = 1e6  # Far above any mean of -log probability.


class ChoiceSolution(NamedTuple):
    """A solution, in the regressors' units. The base category's multipliers are zero.

    ``divergence`` is the direction in which the multipliers of separated data grow without bound.
    """

    multipliers: Array  # (J, k)
    cov: Array  # (J·k, J·k)
    influence: Array  # (n, J·k)
    probabilities: Array  # (J, n)
    errors: Array  # (J, n)
    cross_entropy: Array
    divergence: Array  # (J, k)
    status: Array
    iterations: Array


def noise_cumulants(support: Support, multipliers: Array) -> Cumulants:
    """Return ψ and its derivatives in the data's units."""
    centre, width = support.centre, support.half_width
    log_partition, mean, variance = support.cumulants(width * multipliers)
    return Cumulants(
        log_partition + centre * multipliers, centre + width * mean, width**2 * variance
    )


def whiten(columns: Array, shares: Array) -> tuple[Array, Array]:
    """Return the map that makes columns orthonormal under ``shares``, and which are independent."""
    weighted = lax.stop_gradient(columns * jnp.sqrt(shares))
    basis = least_squares(weighted, weighted[:0])
    return basis.transform, basis.independent


class DualPoint(NamedTuple):
    """The dual of a choice or of a chain at some multipliers."""

    value: Array
    gradient: Array
    probabilities: Array
    noise: Cumulants


class _ChoiceDual(NamedTuple):
    outcomes: Array  # (J, n)
    regressors: Array  # (k, n), orthonormal
    shares: Array  # (n,): the row weights over their sum
    log_prior: Array  # (J, 1) or (J, n)
    others: Array  # (J - 1, J): picks the categories that have multipliers
    idle: Array  # ((J - 1)·k,): 1 for an unknown that nothing depends on
    support: Support | None

    def utilities(self, point: Array) -> Array:
        """Return x·λ for each category and row."""
        return self.others.T @ point.reshape(len(self.others), -1) @ self.regressors

    def at(self, point: Array) -> DualPoint:
        """Evaluate the mean of -log probability + ψ, which differs from the dual by a constant."""
        index = self.utilities(point)
        log_probabilities = jax.nn.log_softmax(self.log_prior + index, axis=0)
        noise = Cumulants(*[jnp.zeros_like(index)] * 3)
        if self.support is not None:
            noisy = self.others.sum(axis=0)[:, None]
            noise = Cumulants(*(noisy * part for part in noise_cumulants(self.support, index)))
        seen = self.outcomes * jnp.where(self.outcomes > 0, log_probabilities, 0)
        value = (noise.log_partition - seen).sum(axis=0) @ self.shares
        probabilities = jnp.exp(log_probabilities)
        excess = self.others @ (probabilities + noise.mean - self.outcomes) * self.shares
        gradient = (excess @ self.regressors.T).ravel() + self.idle * point
        return DualPoint(value + self.idle @ point**2 / 2, gradient, probabilities, noise)

    def by_unknown(self, values: Array) -> Array:
        """Multiply ``(J, n)`` values by each regressor, giving ``((J - 1)·k, n)``."""
        return ((self.others @ values)[:, None] * self.regressors).reshape(len(self.idle), -1)

    def hessian(self, local: DualPoint) -> Array:
        """Return the Hessian."""
        count, size = len(self.others), len(self.idle)
        own = self.by_unknown((local.probabilities + local.noise.variance) * self.shares)
        blocks = (own @ self.regressors.T).reshape(count, -1, 1, size // count)
        diagonal = (blocks * jnp.eye(count, dtype=own.dtype)[:, None, :, None]).reshape(size, size)
        spread = self.by_unknown(local.probabilities)
        return diagonal - (spread * self.shares) @ spread.T + jnp.diag(self.idle)

    def separates(self, direction: Array) -> Array:
        """Return whether a direction favours every row's own outcome, and some row's strictly."""
        index, possible = self.utilities(direction), jnp.isfinite(self.log_prior)
        best = jnp.where(possible, index, -jnp.inf).max(axis=0)
        behind = jnp.where(possible & (self.shares > 0), best - index, 0)
        rounding = jnp.finfo(index.dtype).eps ** 0.4 * behind.max()
        return jnp.isfinite(direction).all() & (behind * (self.outcomes > 0) < rounding).all()


def solve_choice(
    outcomes: Array,
    regressors: Array,
    weights: Array,
    prior: Array,
    base: Array | int,
    support: Support | None,
    max_iterations: Array | int,
) -> ChoiceSolution:
    """Find the probabilities and errors closest to their priors that meet X′y = X′p + X′e.

    The moments of every category but ``base`` are imposed. One whose ``prior`` is zero in every
    row is left out. Without a ``support`` there are no errors, and separated data are
    ``INFEASIBLE``: only probabilities of zero meet their moments. A regressor that earlier ones
    imply keeps multipliers of zero, and there is then no covariance.
    """
    count, total = len(outcomes), weights.sum()
    shares = weights / jnp.where(total > 0, total, 1)
    transform, independent = whiten(regressors, shares)
    numbers = jnp.arange(count - 1)
    picks = (numbers + (numbers >= base))[:, None] == jnp.arange(count)
    others = picks & (prior > 0).any(axis=1) & (total > 0)
    idle = ~(others.any(axis=1)[:, None] & independent).ravel()
    dual = _ChoiceDual(
        outcomes * (weights > 0),
        transform @ regressors,
        shares,
        log_or_impossible(prior),
        others.astype(shares.dtype),
        idle.astype(shares.dtype),
        support,
    )
    solution = _minimise(lax.stop_gradient(dual), max_iterations)
    point = tied(lambda x, moved: moved.at(x).gradient, solution.point, dual, solve_definite)

    local = dual.at(point)
    inverse = solve_definite(dual.hessian(local), jnp.eye(point.size, dtype=point.dtype))
    restore = jnp.kron(dual.others, transform)
    reach = inverse @ restore / jnp.where(total > 0, total, 1)
    scores = dual.by_unknown(dual.outcomes - local.probabilities - local.noise.mean)
    guess = (dual.outcomes * jnp.where(prior > 0, dual.log_prior, 0)).sum(axis=0)
    divergence = jnp.where(dual.separates(point), point, -inverse @ local.gradient)

    status = jnp.where(
        ((dual.outcomes > 0) & (prior == 0)).any(), Status.INFEASIBLE, solution.status
    )
    unknown = jnp.where(others.any() & ~independent.all(), jnp.nan, 0).astype(point.dtype)
    return ChoiceSolution(
        multipliers=(point @ restore).reshape(count, -1),
        cov=restore.T @ reach + unknown,
        influence=scores.T @ reach + unknown,
        probabilities=local.probabilities,
        errors=local.noise.mean,
        cross_entropy=-total * local.value - guess @ weights,
        divergence=(divergence @ restore).reshape(count, -1),
        status=status.astype(jnp.int32),
        iterations=solution.iterations,
    )


def _minimise(dual: _ChoiceDual, max_iterations: Array | int) -> newton.Solution:
    limits = newton.tolerances(dual.shares.dtype)

    def expand(point: Array, _: Array) -> Local:
        local = dual.at(point)
        value, gradient, hessian = local.value, local.gradient, dual.hessian(local)
        if dual.support is not None:
            return Local(value, gradient, lambda _, ridge: newton_step(hessian, gradient, ridge))
        # Under complete separation the point comes to separate the data, and under quasi-complete
        # separation the step does, unless rounding has already flattened the objective along the
        # point. No minimum then exists.
        floor = limits.last_margin * jnp.eye(point.size, dtype=point.dtype)
        step, probe = solve_definite(hessian + floor, jnp.stack([-gradient, point], axis=1)).T
        flat = (limits.edge * probe @ point > point @ point) & (-step @ gradient < limits.edge)
        separated = dual.separates(point) | dual.separates(step) | flat
        return Local(value, gradient, lambda *_: step, infeasible=separated)

    start = jnp.zeros_like(dual.idle)
    return newton.minimise(expand, start, ceiling=_CEILING, max_iterations=max_iterations)

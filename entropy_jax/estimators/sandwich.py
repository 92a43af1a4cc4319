"""Robust, clustered and HAC covariances, from each row's influence on an estimate.

A fit computes them in NumPy and a study in JAX, so ``xp`` is ``numpy`` or ``jax.numpy``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from entropy_jax.core.status import Flag
from entropy_jax.specs.frame import Sandwich

if TYPE_CHECKING:  # Checking a model file loads no JAX.
    from entropy_jax.estimators.result import Estimate


class Rows(NamedTuple):
    """How the rows count, and which of them may be correlated.

    ``clusters``, and the ``groups`` whose means were taken out, are whole numbers from 0 and below
    the count of rows. ``lags`` is that of a hac covariance.
    """

    weights: Any
    clusters: Any = None
    lags: Any = None
    groups: Any = None


def covariance(kind: Sandwich, rows: Rows, estimate: Estimate, xp: Any = np) -> Any:
    """Return the covariance of this kind; NaN where none exists or can be trusted.

    All but the estimator's own come from each row's ``influence`` ``(n, parameters)``: how far the
    estimate moves per unit of the row's weight.
    """
    count = rows.weights.sum()
    if kind.cov_type == "unadjusted":
        cov, count = xp.asarray(estimate.cov), count - _coefficients(kind, estimate, xp)
    else:
        assert estimate.details is not None
        cov = variance_of_sum(rows, xp.asarray(estimate.details.influence), xp)
    if rows.clusters is not None:
        clusters = count_groups(rows.clusters, rows.weights, xp)
        cov = cov * clusters / xp.where(clusters > 1, clusters - 1, xp.nan)
        count = count - kind.debiased
    if kind.cov_type != "unadjusted" or rows.groups is not None:
        inflation = xp.sqrt(count / spare_rows(kind, rows, estimate, xp))
        cov = cov * xp.outer(inflation, inflation)
    trusted = (estimate.flags & int(Flag.DOMINANT_ROWS)) == 0
    return xp.where(trusted, cov, xp.nan)


def spare_rows(kind: Sandwich, rows: Rows, estimate: Estimate, xp: Any = np) -> Any:
    """Return what each parameter's error variance divides by; NaN where that is not positive."""
    spare = rows.weights.sum() - _coefficients(kind, estimate, xp) - absorbed(rows, xp)
    return xp.where(spare > 0, spare, xp.nan)


def absorbed(rows: Rows, xp: Any = np) -> Any:
    """Return the degrees of freedom that the groups' means cost.

    They cost none where each group lies within one cluster, since no cluster's total then changes.
    """
    if rows.groups is None:
        return 0
    count = count_groups(rows.groups, rows.weights, xp)
    return count if rows.clusters is None else xp.where(is_nested(rows, xp), 0, count)


def is_nested(rows: Rows, xp: Any = np) -> Any:
    """Return whether every group lies within one cluster."""
    used = (rows.weights > 0).astype(rows.weights.dtype)
    means = group_means(rows.clusters[:, None].astype(used.dtype), rows.groups, used, xp)
    return xp.all((used == 0) | (xp.abs(means[:, 0] - rows.clusters) < 0.25))


def variance_of_sum(rows: Rows, scores: Any, xp: Any = np) -> Any:
    """Return the covariance of the weighted sum of the rows of ``scores``, whose mean is zero.

    It is White's, the clustered one, or Newey and West's with Bartlett weights.
    """
    weighted = scores * rows.weights[:, None]
    if rows.clusters is not None:
        totals = _totals(weighted, rows.clusters, xp)
        return totals.T @ totals
    if rows.lags is None:
        return weighted.T @ scores  # A row of weight w is w rows.
    # Bartlett's weights are those of the squares of moving sums. Traced lags may be up to n.
    count = len(scores)
    ends = xp.arange(1, count + 1 + (rows.lags if xp is np else count), dtype=np.int32)
    running = xp.pad(weighted, ((1, 0), (0, 0))).cumsum(axis=0)
    totals = running[xp.minimum(ends, count)] - running[xp.clip(ends - rows.lags - 1, 0, count)]
    return totals.T @ totals / (rows.lags + 1)


def default_lags(count: Any, xp: Any = np) -> Any:
    """Return the lags of Newey and West's rule of thumb."""
    # The rule is a whole number at 100 rows, where rounding must not decide.
    return xp.floor(4 * (count / 100) ** (2 / 9) + 1e-6).astype(np.int32)


def count_groups(codes: Any, weights: Any, xp: Any = np) -> Any:
    """Return how many groups have a row that counts."""
    return (_totals(weights[:, None], codes, xp) > 0).sum().astype(weights.dtype)


def group_means(values: Any, codes: Any, weights: Any, xp: Any = np) -> Any:
    """Return, in each row, the weighted means of its group's ``values`` ``(n, columns)``."""
    totals = _totals(xp.column_stack([weights, values * weights[:, None]]), codes, xp)
    return (totals[:, 1:] / xp.where(totals[:, :1] > 0, totals[:, :1], 1))[codes]


def net_of_means(values: Any, codes: Any, weights: Any, xp: Any = np) -> Any:
    """Take each group's means out of ``values``. A column that only rounding is left of is zero."""
    left = values - group_means(values, codes, weights, xp)
    negligible = (64 * xp.finfo(left.dtype).eps) ** 2 * (weights @ values**2)
    return xp.where((weights @ left**2 <= negligible) & xp.isfinite(negligible), 0, left)


def _totals(values: Any, codes: Any, xp: Any) -> Any:
    if xp is np:
        return np.stack([np.bincount(codes, one) for one in values.T], axis=1)
    return xp.zeros_like(values).at[codes].add(values, mode="promise_in_bounds")


def _coefficients(kind: Sandwich, estimate: Estimate, xp: Any) -> Any:
    """Return the degrees of freedom that the coefficients of each parameter's equation cost."""
    equations = np.array(kind.equations, np.int32)
    free = None if estimate.details is None else estimate.details.free_coefficients
    sizes = np.bincount(equations) if free is None else xp.round(free, 6)
    return xp.asarray(sizes, estimate.cov.dtype)[equations] * kind.debiased

"""The covariance that a user asked for, and the distribution that goes with it."""

from collections import Counter

import numpy as np

from entropy_jax.core.status import Flag
from entropy_jax.estimators.result import Estimate
from entropy_jax.fitting.setup import Setup
from entropy_jax.specs.errors import SettingError


def covariance(setup: Setup, estimate: Estimate) -> np.ndarray:
    """Return the covariance of type ``setup.cov_type``; NaN where none exists or can be trusted.

    All but the estimator's own come from each row's ``influence`` ``(n, parameters)``: how far the
    estimate moves per unit of the row's weight.
    """
    if estimate.flags & Flag.DOMINANT_ROWS:
        return np.full(estimate.cov.shape, np.nan)
    if setup.cov_type == "unadjusted":
        return np.asarray(estimate.cov)
    if estimate.details is None or estimate.details.influence is None:
        problem = f"{setup.spec.kind} has only its own covariance. Use 'unadjusted'."
        raise SettingError("cov_type", problem)
    influence, count = np.asarray(estimate.details.influence), setup.weights.sum()
    cov = variance_of_sum(setup, influence)
    if setup.clusters is not None:
        cov, count = cov * (1 + 1 / setup.clusters.max()), count - 1  # The factor is G/(G - 1).
    spare = _spare_rows(setup, estimate)
    if spare is None:
        return cov
    inflation = np.sqrt(count / spare)
    return cov * np.outer(inflation, inflation)


def is_debiased(setup: Setup) -> bool:
    """Return whether error variances divide by n - k, so that tests use the t distribution."""
    return bool(getattr(setup.spec, "debiased", False))


def degrees_of_freedom(setup: Setup, estimate: Estimate) -> np.ndarray | None:
    """Return those of each parameter's t statistic, or None if the statistics are normal."""
    spare = _spare_rows(setup, estimate)
    if spare is None or setup.clusters is None:
        return spare
    return np.full_like(spare, setup.clusters.max())


def describe(setup: Setup) -> str:
    """Return the covariance's name for a summary."""
    if setup.clusters is not None:
        return f"clustered, {setup.clusters.max() + 1:,} clusters"
    if setup.lags is not None:
        return f"HAC, Bartlett kernel, lags: {setup.lags}"
    return setup.cov_type


def variance_of_sum(setup: Setup, scores: np.ndarray) -> np.ndarray:
    """Return the covariance of the weighted sum of the rows of ``scores``, whose mean is zero.

    It is White's, the clustered one, or Newey and West's with Bartlett weights.
    """
    if setup.clusters is not None:
        totals = np.stack([np.bincount(setup.clusters, one * setup.weights) for one in scores.T])
        return np.asarray(totals @ totals.T)
    if setup.lags is not None:  # Bartlett's weights are those of the squares of moving sums.
        width = setup.lags + 1
        running = np.pad(scores, ((width, setup.lags), (0, 0))).cumsum(axis=0)
        totals = running[width:] - running[:-width]
        return np.asarray(totals.T @ totals / width)
    return np.asarray((scores.T * setup.weights) @ scores)  # A row of weight w is w rows.


def _spare_rows(setup: Setup, estimate: Estimate) -> np.ndarray | None:
    """Return n - k for each parameter's equation, if the estimator is ``debiased``."""
    if not is_debiased(setup):
        return None
    equations = [one.equation for one in setup.spec.parameters(setup.model)]
    sizes: dict[str, float] = dict(Counter(equations))
    if estimate.details is not None and estimate.details.free_coefficients is not None:
        sizes = dict(zip(sizes, np.round(estimate.details.free_coefficients, 6), strict=True))
    spare = setup.weights.sum() - np.array([sizes[name] for name in equations], float)
    return np.where(spare > 0, spare, np.nan)

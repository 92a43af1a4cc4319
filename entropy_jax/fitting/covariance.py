"""The covariance that a user asked for, and the distribution that goes with it."""

import numpy as np

from entropy_jax.estimators import sandwich
from entropy_jax.estimators.result import Estimate
from entropy_jax.fitting.setup import Setup
from entropy_jax.specs.estimator import sandwich_of
from entropy_jax.specs.model_keys import refuse_covariance
from entropy_jax.specs.resampling_rules import bootstrap_of


def covariance(setup: Setup, estimate: Estimate) -> np.ndarray:
    """Return the covariance of type ``setup.cov_type``; NaN where none exists or can be trusted."""
    details = estimate.details
    if setup.cov_type != "unadjusted" and (details is None or details.influence is None):
        raise refuse_covariance(setup.spec.kind)
    kind = sandwich_of(setup.spec, setup.model, setup.cov_type)
    return np.asarray(sandwich.covariance(kind, setup.counting, estimate))


def is_debiased(setup: Setup) -> bool:
    """Return whether error variances divide by n - k, so that tests use the t distribution."""
    return bool(getattr(setup.spec, "debiased", False))


def degrees_of_freedom(setup: Setup, estimate: Estimate) -> np.ndarray | None:
    """Return those of each parameter's t statistic, or None if the statistics are normal."""
    if not is_debiased(setup):
        return None
    kind = sandwich_of(setup.spec, setup.model, setup.cov_type)
    spare = np.asarray(sandwich.spare_rows(kind, setup.counting, estimate))
    return spare if setup.clusters is None else np.full_like(spare, setup.clusters.max())


def describe(setup: Setup) -> str:
    """Return the covariance's name for a summary."""
    if draws := bootstrap_of(setup.spec):
        method = setup.dependence.method(draws.method, draws.block_length)
        whole = " of clusters" * (setup.clusters is not None)
        return f"{method} bootstrap{whole}, {draws.draws:,} draws, percentile intervals"
    if setup.clusters is not None:
        return f"clustered, {setup.clusters.max() + 1:,} clusters"
    if setup.lags is not None:
        return f"HAC, Bartlett kernel, lags: {setup.lags}"
    return setup.cov_type

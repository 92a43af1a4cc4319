"""The entropy regressions with quadratic entropies, for their control variates."""

from collections.abc import Callable

import numpy as np

from entropy_jax.estimators.linearised import (
    Estimating,
    Limit,
    covariance,
    less_prior_means,
    prior,
    regression,
)


def gme(limit: Limit) -> Estimating:
    """Return the conditions of ridge regression, which the data and moment forms both become."""
    return _ridge(limit, lambda _, precision: np.diag(precision))


def gme_ar1(limit: Limit) -> Estimating:
    """Return the conditions of the coefficients. Each equation's ρ is left without a control."""
    supports = limit.arguments["supports"][: len(limit.model.parameters)]
    return gme(limit._replace(arguments={**limit.arguments, "supports": supports}))


def gme_sur(limit: Limit) -> Estimating:
    """Return the conditions of ridge regression on decorrelated errors."""

    def weights(residuals: np.ndarray, precision: np.ndarray) -> np.ndarray:
        products = covariance(residuals)
        level = np.exp(np.log(products.diagonal() * precision).mean())
        return np.asarray(level * np.linalg.inv(products))

    return _ridge(limit, weights)


def _ridge(limit: Limit, weights: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Estimating:
    equations = limit.model.equations
    errors = prior(limit, "error_support", equations)
    return regression(
        limit,
        less_prior_means(limit, equations, errors),
        lambda residuals: weights(residuals, errors.precision),
        prior(limit, "supports", equations),
    )

"""Generalised maximum and cross entropy regression in data form (Golan 2006, section 6.1)."""

from typing import Unpack

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.estimators.entropy import RestrictedOptions
from entropy_jax.estimators.linear import (
    linearised_estimate,
    regression_covariance,
    regressions,
    solve_regressions,
)
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import SupportLike
from entropy_jax.specs.model import Model


def gme(
    data: ArrayLike,
    model: Model,
    supports: SupportLike,
    error_support: SupportLike,
    **options: Unpack[RestrictedOptions],
) -> Estimate:
    """Fit by generalised maximum entropy, or cross entropy when the priors are not uniform.

    ``data`` is ``(n, variables)``. ``supports`` broadcasts to ``model.parameters`` and
    ``error_support`` to the equations. On a system this is GME-D, which takes endogenous regressors
    as they are. The covariance is mean(λ²)/mean(φ″)²·(XᵀX)⁻¹; it is NaN with collinear columns or
    too few rows, where the estimate itself still exists.
    """
    columns, residuals, scales = regressions(data, model, options.get("row_weights"))
    ranges, noise = scales.both(supports, residuals.grid.owner, error_support)
    solved = solve_regressions(residuals, ranges, noise, columns.weights, options)
    if options.get("conditioned"):
        return linearised_estimate(solved, residuals, columns, options)
    influence = solved.influence(residuals, columns.weights)
    cov = regression_covariance(columns, model, solved.scores)
    return solved.estimate(cov, columns.finite, influence)


def natural_weights(estimate: Estimate, row_weights: ArrayLike | None = None) -> Array:
    """Return exp(λ)/Σexp(λ) over each equation's rows, shape ``(equations, n)``.

    λ is the row's multiplier, which rises with its error; Golan's has the other sign. It is in
    units of 1/y, so the weights depend on the units of y. Pass the fit's own ``row_weights``.
    """
    entropy = None if estimate.details is None else estimate.details.entropy
    if entropy is None:
        raise ValueError("Natural weights need a multiplier for each row, and this fit has none.")
    multipliers = entropy.error_multipliers / entropy.error_support.half_width[..., None]
    if row_weights is not None:
        multipliers = multipliers + jnp.log(jnp.asarray(row_weights, multipliers.dtype))
    return jax.nn.softmax(multipliers, axis=-1)

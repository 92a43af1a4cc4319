"""Wald's statistic and its critical values, for one fit or a stack of them."""

from typing import Any

import numpy as np
import scipy


def wald_statistic(difference: Any, cov: Any) -> Any:
    """Return dᵀV⁻¹d for ``(..., k)`` and ``(..., k, k)``; NaN where V is missing or singular.

    It serves NumPy arrays without loading JAX. Compiled code inverts V by Cholesky's method,
    because eigenvalues are slow in a batch of fits.
    """
    if not isinstance(cov, np.ndarray):
        from entropy_jax.core.linalg import checked_inverse

        return ((checked_inverse(cov) @ difference[..., None])[..., 0] * difference).sum(axis=-1)
    with np.errstate(all="ignore"):
        sd = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
        score, correlation = difference / sd, cov / (sd[..., None] * sd[..., None, :])
        known = np.isfinite(correlation).all(axis=(-2, -1))
        identity = np.eye(cov.shape[-1])
        values, vectors = np.linalg.eigh(np.where(known[..., None, None], correlation, identity))
        statistic = np.sum(np.einsum("...k,...kj->...j", score, vectors) ** 2 / values, axis=-1)
    return np.where(known & (values[..., 0] > 1e-13), statistic, np.nan)


def delta_covariance(jacobian: Any, cov: Any) -> tuple[Any, Any]:
    """Return the covariance of functions with these slopes, and whether any of them is fixed.

    ``cov`` is that of the parameters, and may be NaN for those that no function involves.
    """
    xp, used = cov.__array_namespace__(), (jacobian != 0).any(axis=-2)
    cov = xp.where(used[..., None, :] & used[..., None], cov, 0)
    variance = jacobian @ cov @ jacobian.swapaxes(-2, -1)
    # What a restriction fixes has a variance of rounding errors, beside those of its terms.
    terms = (jacobian**2 * cov.diagonal(0, -2, -1)[..., None, :]).sum(axis=-1)
    return variance, (variance.diagonal(0, -2, -1) <= 500 * xp.finfo(cov.dtype).eps * terms).any(-1)


def delta_wald(values: Any, jacobian: Any, cov: Any) -> tuple[Any, Any]:
    """Return the statistic for equalities with these values and slopes, and if any is imposed."""
    variance, imposed = delta_covariance(jacobian, cov)
    return wald_statistic(values, variance), imposed


def critical_value(level: float, restrictions: int = 1, df: float | None = None) -> float:
    """Return the value that a Wald statistic must pass; for one restriction its root is z or t.

    It is from χ², or with ``df`` it is ``restrictions`` times that from F(restrictions, df).
    """
    if df is None:
        return float(scipy.special.chdtri(restrictions, level))
    return (
        restrictions * float(scipy.special.fdtri(restrictions, df, 1 - level)) if df > 0 else np.nan
    )

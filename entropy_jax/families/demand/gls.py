"""A Fourier factor demand system by GLS or SUR (Gallant and Souza 1989, section 2)."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import checked_inverse
from entropy_jax.estimators.iteration import Pass, settle
from entropy_jax.estimators.layout import prepare, take
from entropy_jax.estimators.result import (
    Details,
    Estimate,
    Tests,
    chi_square_tests,
    conclude,
    first_failure,
    singular_unless,
)
from entropy_jax.estimators.wald import wald_statistic
from entropy_jax.families.demand import fourier_form
from entropy_jax.families.demand.fourier_form import Coordinates, Scaling
from entropy_jax.families.demand.model import FourierModel
from entropy_jax.families.demand.settings import SPAN


def fourier(
    data: ArrayLike,
    model: FourierModel,
    *,
    row_weights: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
    iterate: bool = False,
    max_passes: int | Array = 1000,
    unsettled: Literal["fail", "keep"] = "fail",
    span: ArrayLike = SPAN,
    at: ArrayLike | None = None,
    scaling: Scaling | None = None,
) -> Estimate:
    """Fit the cost equation, if there is one, and every share but the dropped one.

    ``model`` is ``Demand.of(inputs).fourier(order)``, and ``data`` has its ``variables``. Without
    ``error_covariance``, Ω is the mean cross product of the stacked least-squares residuals, and
    ``iterate`` renews it until the estimates settle. ``details.derived`` holds ``model.derived`` at
    the log point ``at``, or at the mean, and ``details.tests`` the Wald test of the translog.
    ``scaling`` takes the place of the one that the sample gives.
    """
    if iterate and error_covariance is not None:
        raise ValueError("A known error_covariance leaves nothing to iterate. Give one of the two.")
    columns = prepare(data, model, row_weights)
    whole = fourier_form.system(model, columns, span, scaling, rescale_shares=iterate)
    kept = np.delete(np.arange(len(model.responses)), model.cost + model.dropped)
    responses, design = take(whole.responses, kept), take(whole.design, kept)
    root, size = jnp.sqrt(columns.weights), design.shape[-1]
    stacked = (design * root[:, None]).reshape(-1, size).T
    basis = least_squares(stacked, (responses * root).reshape(1, -1))

    # GLS moves the first step within the orthonormal basis, where the normal equations are as well
    # conditioned as Ω is, however collinear the waves are.
    vectors = basis.orthonormal.reshape(size, len(kept), -1).swapaxes(0, 1)
    first = basis.residuals.reshape(len(kept), -1)
    flat = vectors.reshape(len(kept) * size, -1)
    products = (flat @ flat.T).reshape(len(kept), size, len(kept), size)
    moments = vectors @ first.T
    # An exact fit leaves only rounding, which must not pass for a singular Ω.
    floor = jnp.finfo(root.dtype).eps ** 1.5 * jnp.eye(len(kept), dtype=root.dtype)

    def precision(move: Array) -> Array:
        if error_covariance is not None:
            return checked_inverse(jnp.asarray(error_covariance, root.dtype))
        residuals = first - move @ vectors
        return checked_inverse(residuals @ residuals.T / columns.nobs + floor)

    def advance(move: Array, _: None = None) -> Pass:
        weights = precision(move)
        cov = checked_inverse(jnp.einsum("ab,aibj->ij", weights, products))
        moved = cov @ jnp.einsum("ab,aib->i", weights, moments)
        status = singular_unless(jnp.isfinite(moved).all())
        return Pass(moved, cov, status, jnp.int32(0), jnp.nan * root[0], jnp.int32(1))

    still = jnp.zeros(size, root.dtype)
    last = settle(advance, still, max_passes, unsettled == "keep") if iterate else advance(still)
    # Each wave can stand clear of the earlier ones while together they cancel to rounding.
    cancellation = jnp.abs(basis.transform) @ jnp.linalg.norm(stacked, axis=1)
    sound = basis.independent & (cancellation < jnp.finfo(root.dtype).eps ** -0.8)
    transform = basis.transform * sound[:, None]
    params = basis.coefficients[0] + last.params @ transform
    scores = precision(last.params if iterate else still) @ (responses - design @ params)
    found = Coordinates(
        whole.scaling,
        transform,
        basis.orthonormal @ (responses * root).ravel() + last.params,
        last.cov,
        jnp.sum(design * scores[..., None], axis=0) @ transform.T @ last.cov,
    )
    identified = sound.all() & (columns.nobs * len(kept) > size)
    return conclude(
        params,
        transform.T @ last.cov @ transform,
        first_failure(singular_unless(identified), last.status),
        finite_data=columns.finite,
        flags=last.flags,
        iterations=last.passes,
        details=Details(
            found.influence @ transform,
            derived=fourier_form.derive(model, params, found, at),
            tests=_translog_test(found, len(model.translog)) if model.waves else None,
            extra=found,
        ),
    )


def _translog_test(found: Coordinates, start: int) -> Tests:
    """Return the Wald test that every coefficient from ``start`` on is zero."""
    values = found.values[start:]
    statistic = wald_statistic(values, found.cov[start:, start:])
    return chi_square_tests(statistic[None], len(values))

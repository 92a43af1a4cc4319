"""Limited-information maximum likelihood, and Fuller's (1977) modification of it."""

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.linalg import checked_inverse, svd
from entropy_jax.estimators.layout import TermGrid, prepare, take
from entropy_jax.estimators.least_squares import error_covariance
from entropy_jax.estimators.result import Details, Estimate, conclude, singular_unless
from entropy_jax.specs.model import Model


def liml(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    fuller: ArrayLike = 0.0,
    debiased: bool = True,
) -> Estimate:
    """Fit each equation by LIML, with ``model.exogenous`` as instruments.

    It is the k-class estimate whose κ is the least ratio eᵀe/eᵀMe, less ``fuller``/(n - L). M takes
    out the L instruments. The covariance is σ²·(Xᵀ(I - κM)X)⁻¹, and ``details.extra`` is each κ.
    """
    columns, grid = prepare(data, model, row_weights), TermGrid(model.equations)
    root, count = jnp.sqrt(columns.weights), columns.nobs
    exogenous = columns.take(model, model.exogenous)
    instruments = least_squares(exogenous * root, exogenous[:0])
    terms = grid.terms(columns.values, model.variables)
    responses = columns.responses(model, model.equations)

    # In an orthonormal basis of the regressors and the response, eᵀe is a sum of squares.
    both = jnp.concatenate([terms, responses[:, None]], axis=1) * root
    basis = least_squares(both, both[:, :0])
    seen = basis.orthonormal @ instruments.orthonormal.T
    identity = np.eye(both.shape[1], dtype=both.dtype)
    shares = seen @ jnp.swapaxes(seen, 1, 2) + identity * ~basis.independent[:, None]
    least = jnp.where(basis.independent[:, -1], svd(shares)[1][:, -1], 0)
    spare = count - len(model.exogenous)
    kappa = 1 / (1 - least) - fuller / spare

    own, vectors = seen[:, :-1], basis.orthonormal[:, :-1]
    transform, k = basis.transform[:, :-1, :-1], kappa[:, None, None]
    inverse = checked_inverse((1 - k) * identity[1:, 1:] + k * shares[:, :-1, :-1])
    bread = jnp.swapaxes(transform, 1, 2) @ inverse
    moments = ((1 - k) * vectors + k * (own @ instruments.orthonormal)) @ both[:, -1, :, None]
    params = (bread @ moments)[..., 0]
    residuals = responses - jnp.sum(params[..., None] * terms, axis=1)
    errors = error_covariance((residuals * columns.weights) @ residuals.T, count, grid, debiased)

    maps = grid.collect(bread @ own)
    between = jnp.where(grid.owner[:, None] == grid.owner, 0, maps @ maps.T)
    cov = grid.by_parameter(errors) * (grid.block_diagonal(bread @ transform) + between)
    influence = (maps @ instruments.transform @ exogenous) * take(residuals, grid.owner)
    identified = svd(shares[:, :-1, :-1])[1].min() > jnp.finfo(both.dtype).eps ** 0.8
    enough = instruments.independent.all() & (basis.independent[:, :-1] == grid.present).all()
    return conclude(
        grid.collect(params),
        cov,
        singular_unless(enough & identified & (spare > 0)),
        finite_data=columns.finite,
        details=Details(influence.T, extra=kappa),
    )

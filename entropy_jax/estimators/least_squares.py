"""Least-squares estimators of one equation or a system."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core.least_squares import Basis, least_squares
from entropy_jax.core.linalg import checked_inverse, small_product
from entropy_jax.core.relations import Restrictions
from entropy_jax.estimators import restricted_least_squares
from entropy_jax.estimators.layout import TermGrid, prepare, take
from entropy_jax.estimators.result import (
    Details,
    Estimate,
    conclude,
    first_failure,
    singular_unless,
)
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.model import Model


def ols(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    debiased: bool = True,
    restrictions: Sequence[Relation] = (),
) -> Estimate:
    """Fit each equation by ordinary least squares.

    ``data`` is ``(n, variables)``. The error variances divide by n - k if ``debiased``, else by n.
    Under ``restrictions`` (from ``parse_relations``), k counts the coefficients left free.
    """
    return _fit(data, model, row_weights, debiased, restrictions, instrumented=False, joint=False)


def two_sls(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    debiased: bool = True,
    restrictions: Sequence[Relation] = (),
) -> Estimate:
    """Fit each equation by two-stage least squares, with ``model.exogenous`` as instruments."""
    return _fit(data, model, row_weights, debiased, restrictions, instrumented=True, joint=False)


def three_sls(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    debiased: bool = False,
    restrictions: Sequence[Relation] = (),
) -> Estimate:
    """Fit the system by three-stage least squares: one GLS step from the 2SLS residuals."""
    return _fit(data, model, row_weights, debiased, restrictions, instrumented=True, joint=True)


def sur(
    data: ArrayLike,
    model: Model,
    *,
    row_weights: ArrayLike | None = None,
    debiased: bool = False,
    restrictions: Sequence[Relation] = (),
) -> Estimate:
    """Fit seemingly unrelated regressions: one GLS step from the OLS residuals."""
    return _fit(data, model, row_weights, debiased, restrictions, instrumented=False, joint=True)


def _fit(
    data: ArrayLike,
    model: Model,
    row_weights: ArrayLike | None,
    debiased: bool,
    restrictions: Sequence[Relation],
    *,
    instrumented: bool,
    joint: bool,
) -> Estimate:
    columns, grid = prepare(data, model, row_weights), TermGrid(model.equations)
    values = columns.values * jnp.sqrt(columns.weights)
    left = model.columns(equation.response for equation in model.equations)
    # An instrumented fit needs only each variable's coordinates in the span of the instruments.
    seen, explained, enough = values, columns.values, jnp.array(True)
    if instrumented:
        instruments = least_squares(take(values, model.columns(model.exogenous)), values[:0])
        seen = values @ instruments.orthonormal.T
        explained = seen @ instruments.transform @ columns.take(model, model.exogenous)
        enough &= instruments.independent.all()

    terms, responses = grid.terms(seen, model.variables), take(seen, left)
    basis = least_squares(terms, responses[:, None])
    regressors = grid.terms(explained, model.variables)

    def residuals(params: Array, table: Array = columns.values) -> Array:
        fitted = small_product(grid.spread(params)[:, None], grid.terms(table, model.variables))
        return take(table, left) - fitted[:, 0]

    def products(params: Array) -> Array:
        weighted = residuals(params, values)
        return weighted @ weighted.T if left[1:] else jnp.sum(weighted**2).reshape(1, 1)

    if restrictions:
        # Restricted 3SLS and SUR take their weights from the restricted first step.
        given = (grid, terms, responses, basis, Restrictions.of(restrictions))
        precision = jnp.eye(len(left), dtype=values.dtype)
        fit = first = restricted_least_squares.solve(*given, precision)
        root = jnp.sqrt(columns.nobs - debiased * first.free)
        errors = products(first.params) / jnp.outer(root, root)
        if joint:
            precision = checked_inverse(errors)
            fit = restricted_least_squares.solve(*given, precision)
        vectors = grid.collect(basis.orthonormal)
        meat = grid.by_parameter(precision @ errors @ precision) * (vectors @ vectors.T)
        scores = basis.transform @ regressors * (precision @ residuals(fit.params))[:, None]
        enough &= ~(columns.nobs <= jnp.round(first.free.max()))
        return conclude(
            fit.params,
            fit.maps @ meat @ fit.maps.T,
            first_failure(singular_unless(enough), first_failure(first.status, fit.status)),
            finite_data=columns.finite,
            iterations=fit.iterations,
            details=Details((fit.maps @ grid.collect(scores)).T, None, fit.multipliers, first.free),
        )

    params = grid.collect(basis.coefficients[:, 0])
    errors = error_covariance(products(params), columns.nobs, grid, debiased)
    enough &= (columns.nobs > grid.lengths.max()) & (basis.independent == grid.present).all()
    if joint:
        params, cov = generalised(grid, basis, responses, errors)
        enough &= jnp.isfinite(cov).all()
        scores = checked_inverse(errors) @ residuals(params)
        influence = cov @ grid.collect(regressors * scores[:, None])
    else:
        cov = separate_covariance(grid, basis, errors)
        maps = jnp.swapaxes(basis.transform, 1, 2) @ (basis.transform @ regressors)
        influence = grid.collect(maps * residuals(params)[:, None])
    status = singular_unless(enough)
    return conclude(params, cov, status, finite_data=columns.finite, details=Details(influence.T))


def error_covariance(products: Array, count: Array, grid: TermGrid, debiased: bool) -> Array:
    """Divide the residuals' cross products by n, or by √((n - kg)(n - kh)) if ``debiased``."""
    if not debiased:
        return products / count
    root = jnp.sqrt(count - grid.lengths.astype(products.dtype))
    return products / jnp.outer(root, root)


def separate_covariance(grid: TermGrid, basis: Basis, errors: Array) -> Array:
    """Return the joint covariance of equations that were fitted one by one."""
    if len(errors) == 1:  # The basis is orthonormal, so its rows need no second pass.
        return errors * small_product(basis.transform[0].T, basis.transform[0])
    maps = grid.collect(jnp.swapaxes(basis.transform, 1, 2) @ basis.orthonormal)
    return grid.by_parameter(errors) * (maps @ maps.T)


def generalised(
    grid: TermGrid, basis: Basis, responses: Array, errors: Array
) -> tuple[Array, Array]:
    """Return the GLS estimate and its covariance for the error covariance ``errors``.

    The normal equations are formed in each equation's orthonormal basis, where they are as well
    conditioned as ``errors`` is.
    """
    precision = checked_inverse(errors)
    vectors, transform = grid.collect(basis.orthonormal), grid.block_diagonal(basis.transform)
    inverse = checked_inverse(grid.by_parameter(precision) * (vectors @ vectors.T))
    moments = jnp.sum(vectors * take(precision @ responses, grid.owner), axis=1)
    return transform.T @ (inverse @ moments), transform.T @ inverse @ transform

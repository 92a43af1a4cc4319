"""One pass over cointegrating regressions: from current coefficients to a moment form.

This is (5.9) of Balcombe (2006). The residuals are linear in the coefficients, so the sums over
rows are taken once, in each equation's orthonormal basis, and a pass works on small matrices.
"""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from entropy_jax.core.least_squares import least_squares
from entropy_jax.core.long_run import LongRun
from entropy_jax.estimators.covariance import checked_inverse
from entropy_jax.estimators.layout import Observations, TermGrid, take
from entropy_jax.estimators.least_squares import error_covariance
from entropy_jax.specs.model import Model

Innovations = Literal["detrended", "demeaned", "from-zero"]


class MomentForm(NamedTuple):
    """An estimate b̂ with its covariance, and the M that gives γ = M·b̂ unit error variances."""

    params: Array
    cov: Array
    matrix: Array


class OrthonormalFit(NamedTuple):
    """Each equation's least-squares fit, with its deterministic terms orthonormalised first.

    Coefficients b, in the model's order, have the coordinates ``root @ b`` along ``vectors``, and
    ``transform.T`` undoes that.
    """

    grid: TermGrid
    weights: Array  # (n,)
    params: Array
    residuals: Array  # (equations, n)
    vectors: Array  # (parameters, n)
    root: Array
    transform: Array
    full_rank: Array

    @property
    def membership(self) -> np.ndarray:
        """Whether each parameter is in each equation, shape ``(equations, parameters)``."""
        return np.asarray(np.arange(len(self.grid.equations))[:, None] == self.grid.owner)

    def shift(self, params: Array) -> Array:
        """Return the loadings on ``vectors`` that turn ``residuals`` into those at ``params``."""
        return jnp.where(self.membership, (self.root @ (self.params - params))[None], 0)

    def moment_form(self, moments: Array, products: Array, joint: bool) -> MomentForm:
        """Solve the normal equations, by GLS if ``joint`` and else equation by equation.

        ``moments`` ``(parameters, equations)`` pairs the vectors with the corrected residuals, and
        ``products`` is T times the errors' covariance.
        """
        grid, transform = self.grid, self.transform
        errors = error_covariance(products, self.weights.sum(), grid, debiased=True)
        overlap = self.vectors @ self.vectors.T
        if joint:
            precision = checked_inverse(errors)
            information = grid.by_parameter(precision) * overlap
            cov = checked_inverse(information)
            step = cov @ jnp.sum(moments * take(precision, grid.owner), axis=1)
            matrix = _upper_cholesky(information) @ self.root
        else:
            cov = grid.by_parameter(errors) * overlap
            step = jnp.where(self.membership.T, moments, 0).sum(axis=1)
            matrix = self.root * take(lax.rsqrt(jnp.diagonal(errors)), grid.owner)[:, None]
        return MomentForm(self.params + step @ transform, transform.T @ cov @ transform, matrix)


def orthonormal_fit(
    columns: Observations, model: Model, deterministic: Sequence[str], weights: Array
) -> OrthonormalFit:
    """Fit each equation by least squares on the rows that ``weights`` keep."""
    grid = TermGrid(model.equations)
    stochastic = np.array([one.term not in deterministic for one in model.parameters])
    order = np.lexsort((stochastic, grid.owner))
    values = columns.values * jnp.sqrt(weights)[None]
    terms = grid.spread(take(values, grid.positions(model.variables)[order]))
    responses = take(values, model.columns(equation.response for equation in model.equations))
    basis = least_squares(terms, responses[:, None])

    def reordered(array: Array) -> Array:
        return take(array.T, np.argsort(order)).T

    return OrthonormalFit(
        grid,
        weights,
        params=reordered(grid.collect(basis.coefficients[:, 0])),
        residuals=basis.residuals[:, 0],
        vectors=grid.collect(basis.orthonormal),
        root=reordered(grid.block_diagonal(basis.orthonormal @ jnp.swapaxes(terms, 1, 2))),
        transform=reordered(grid.block_diagonal(basis.transform)),
        full_rank=(weights.sum() > grid.lengths.max()) & (basis.independent == grid.present).all(),
    )


def regressor_innovations(
    columns: Observations, levels: Array, trends: Array, kind: Innovations
) -> tuple[Array, Array]:
    """Return the innovations e of the regressors ``levels`` ``(k, n)``, and their rows' weights.

    A row has an innovation only if the row before it is there, or if it is the first and the
    regressors start ``from-zero``.
    """
    follows = jnp.concatenate([np.array([kind == "from-zero"]), columns.weights[:-1] > 0])
    weights = jnp.where(follows, columns.weights, 0)
    if kind == "detrended" and len(trends):
        root = jnp.sqrt(columns.weights)[None]
        levels = levels - least_squares(trends * root, levels * root).coefficients @ trends
    changes = jnp.diff(levels, axis=1, prepend=jnp.zeros_like(levels[:, :1]))
    if kind != "detrended":
        changes = changes - (changes @ weights / weights.sum())[:, None]
    return changes * jnp.sqrt(weights)[None], weights


def least_squares_pass(fit: OrthonormalFit) -> Callable[[Array], MomentForm]:
    """Return the moment form of OLS, with the error variances taken at given coefficients."""
    series = jnp.concatenate([fit.residuals, fit.vectors])
    products, identity = series @ series.T, jnp.eye(len(fit.residuals), dtype=series.dtype)

    def one(params: Array) -> MomentForm:
        loadings = jnp.concatenate([identity, fit.shift(params)], axis=1)
        moments = jnp.zeros(fit.membership.T.shape, series.dtype)
        return fit.moment_form(moments, loadings @ products @ loadings.T, joint=False)

    return one


def fully_modified_pass(
    fit: OrthonormalFit,
    innovations: Array,
    selection: np.ndarray,
    estimator: Callable[[Array], Callable[[Array], LongRun]],
    joint: bool,
) -> Callable[[Array], MomentForm]:
    """Return the moment form of FM, with the long-run covariances taken at given coefficients.

    ``selection`` ``(parameters, k)`` marks the innovation of each parameter's regressor, and
    ``estimator`` takes some series to their :func:`~.long_run.long_run_covariances`.
    """
    count, equations, dtype = fit.weights.sum(), len(fit.residuals), innovations.dtype
    observed = jnp.concatenate([fit.residuals, innovations])
    long_run = estimator(jnp.concatenate([observed, fit.vectors]))
    projections = fit.vectors @ observed.T
    biases = count * fit.transform @ selection.astype(dtype)

    def one(params: Array) -> MomentForm:
        shift = jnp.pad(fit.shift(params), ((0, len(innovations)), (0, 0)))
        loadings = jnp.concatenate([jnp.eye(len(observed), dtype=dtype), shift], axis=1)
        delta, omega, _ = long_run(loadings)
        slopes = checked_inverse(omega[equations:, equations:]) @ omega[equations:, :equations]
        # κᵀ of (5.6): it takes η = (u, e) to the part of u that e does not explain in the long run.
        kappa = jnp.concatenate([jnp.eye(equations, dtype=dtype), -slopes])
        moments = (projections - biases @ delta[equations:]) @ kappa
        return fit.moment_form(moments, count * kappa.T @ omega @ kappa, joint)

    return one


def _upper_cholesky(matrix: Array) -> Array:
    """Return the upper triangular U with UᵀU = ``matrix``; LAPACK can deadlock under vmap."""
    numbers = jnp.arange(len(matrix))

    def peel(rest: Array, index: Array) -> tuple[Array, Array]:
        row = jnp.where(numbers >= index, rest[index] * lax.rsqrt(rest[index, index]), 0)
        return rest - jnp.outer(row, row), row

    return lax.scan(peel, matrix, numbers)[1]

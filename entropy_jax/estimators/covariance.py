"""Asymptotic covariances of the entropy estimators (Marsh et al. 2014, section 3.2)."""

import jax.numpy as jnp
from jax import Array

from entropy_jax.core.constrained import free_inverse
from entropy_jax.core.linalg import checked_inverse, small_product
from entropy_jax.estimators.layout import TermGrid


def information(jacobian: Array, weights: Array) -> Array:
    """Return JᵀWJ for ``jacobian`` ``(equations, n, parameters)`` and each residual's weight."""
    flat = jacobian.reshape(-1, jacobian.shape[-1])
    return flat.T @ (flat * weights.reshape(-1, 1))


def bread(matrix: Array, normals: Array | None) -> Array:
    """Invert an information matrix, on the directions that binding restrictions leave free."""
    return checked_inverse(matrix) if normals is None else free_inverse(matrix, normals)


def influence(
    jacobian: Array, slopes: Array, curvatures: Array, weights: Array, normals: Array | None
) -> Array:
    """Return each row's contribution ``(n, parameters)`` to the minimiser of Σf(residual).

    ``jacobian`` ``(equations, n, parameters)`` is that of the fitted values, and ``slopes`` and
    ``curvatures`` are f′ and f″ at each residual.
    """
    inverse = bread(information(jacobian, curvatures * weights), normals)
    return jnp.sum(jacobian * slopes[..., None], axis=0) @ inverse


def linearised(
    jacobian: Array, scores: Array, stiffness: Array, weights: Array, normals: Array | None
) -> tuple[Array, Array]:
    """Return :func:`sandwich` for any ``jacobian`` ``(equations, n, parameters)``.

    With it comes the projection that takes an unrestricted estimate's error to a restricted one's.
    """
    matrix = information(jacobian, stiffness[:, None] * weights)
    inverse = bread(matrix, normals)
    maps = stiffness[:, None, None] * (jacobian @ inverse)
    mixed = jnp.tensordot(score_covariance(scores, weights), maps * weights[:, None], 1)
    projection = inverse @ matrix
    spare = weights.sum() * len(scores) > jnp.round(jnp.trace(projection))
    return jnp.where(spare, jnp.tensordot(maps, mixed, ((0, 1), (0, 1))), jnp.nan), projection


def score_covariance(scores: Array, weights: Array) -> Array:
    """Return the uncentred second moments of ``(equations, n)`` scores."""
    return (scores * weights) @ scores.T / weights.sum()


def equationwise(
    grid: TermGrid, loadings: Array, gram: Array, scores: Array, weights: Array
) -> Array:
    """Return the covariance of equations that are each like a regression of its scores.

    Equation g has the regressors ``loadings[g] @ X``, where ``gram`` is X·Xᵀ. The block of g and h
    is cov(scores)[g, h]·(ZgᵀZg)⁻¹·ZgᵀZh·(ZhᵀZh)⁻¹. An equation with collinear regressors, or with
    no more rows than terms, gets NaN.
    """
    padding = jnp.eye(grid.present.shape[1], dtype=gram.dtype) * ~grid.present[:, None, :]
    inverse = checked_inverse(
        small_product(loadings @ gram, jnp.swapaxes(loadings, 1, 2)) + padding
    )
    spare = weights.sum() > grid.lengths.astype(gram.dtype)
    maps = grid.collect(small_product(jnp.where(spare[:, None, None], inverse, jnp.nan), loadings))
    return grid.by_parameter(score_covariance(scores, weights)) * (maps @ gram @ maps.T)


def sandwich(
    jacobian: Array, gram: Array, scores: Array, stiffness: Array, weights: Array
) -> Array:
    """Return the covariance of parameters shared by several equations.

    The fitted values of equation e move with the parameters as ``Xᵀ @ jacobian[e]``, where
    ``jacobian`` is ``(equations, k, parameters)``. ``stiffness`` is each equation's ξ, the mean of
    φ″, and ``scores`` are its multipliers over ξ.
    """
    size = jacobian.shape[-1]
    weighted = stiffness[:, None, None] * jacobian
    flat = weighted.reshape(-1, size).T
    inverse = checked_inverse(flat @ (gram @ jacobian).reshape(-1, size))
    mixed = jnp.tensordot(score_covariance(scores, weights), gram @ weighted, 1)
    return inverse @ (flat @ mixed.reshape(-1, size)) @ inverse

"""Linear solves and inverses that report failure as NaN.

On a CPU, small systems are eliminated in plain JAX. That beats a LAPACK call per replication, and
cannot deadlock when a caller maps over a large batch. Other devices have batched libraries.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from entropy_jax.core.platform import on_cpu

SMALL = 48
_VECTOR = 8  # Doubles in the widest register.
_MOST_UNROLLED = 16


def padded(width: int) -> int:
    """Return the width that fills whole vector registers, so that no loop ends in scalar code."""
    return width + -width % _VECTOR if on_cpu() else width


def _sweep(rows: Array, inverting: bool) -> Array:
    """Run Gauss-Jordan elimination on ``(..., k, width)``, with the diagonal as the pivots.

    With ``inverting``, each column that is cleared is reused for that column of the inverse.
    """
    size, width = rows.shape[-2:]
    down, across = np.arange(size, dtype=np.int32)[:, None], np.arange(width, dtype=np.int32)

    def sweep(index: Array, rows: Array) -> Array:
        def at(array: Array, axis: int) -> Array:
            return lax.dynamic_index_in_dim(array, index, axis, allow_negative_indices=False)

        row, column = at(rows, -2), at(rows, -1)
        pivot = at(row, -1)
        if inverting:
            row, rows = jnp.where(across == index, 1, row), jnp.where(across == index, 0, rows)
        row = row * (1 / jnp.where(pivot > 0, pivot, jnp.nan))
        return jnp.where(down == index, row, rows - column * row)

    # Unrolled sweeps pass their result on without the copy that ends a loop's body.
    unroll = size if size <= 3 else 3 if size > 12 else 1
    swept: Array = lax.fori_loop(np.int32(0), np.int32(size), sweep, rows, unroll=unroll)
    return swept


@jax.jit
def eliminate(augmented: Array) -> Array:
    """Turn ``[A B]``, with A ``(..., k, k)``, into ``[I A⁻¹B]``.

    A must be symmetric; the result is NaN unless it is positive definite.
    """
    if not on_cpu():
        return _by_cholesky(augmented[..., : augmented.shape[-2]], augmented)
    return _sweep(augmented, inverting=False)


def _by_cholesky(matrix: Array, right: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(matrix), True), right)


def _filled(*blocks: Array) -> Array:
    """Put blocks side by side, and add zeros up to the :func:`padded` width."""
    width = sum(block.shape[-1] for block in blocks)
    filler = np.zeros((*blocks[0].shape[:-1], padded(width) - width), blocks[0].dtype)
    return jnp.concatenate([*blocks, filler], axis=-1)


@jax.jit
def small_product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, written out: a library call for each tiny matrix costs far more."""
    if left.shape[-1] > _MOST_UNROLLED or not on_cpu():
        return left @ right

    def term(index: int) -> Array:
        return lax.index_in_dim(left, index, -1) * lax.index_in_dim(right, index, -2)

    return sum(map(term, range(1, left.shape[-1])), term(0))


@jax.jit
def _solve(matrix: Array, right: Array) -> Array:
    size = matrix.shape[-1]
    if size > SMALL or not on_cpu():
        return _by_cholesky(matrix, right)
    return _sweep(_filled(matrix, right), inverting=False)[..., size : size + right.shape[-1]]


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve ``matrix @ x = right`` for ``(..., k, k)`` and ``(..., k, m)``; NaN if not definite.

    Derivative rules call it on tangents, so it must be one that JAX can transpose.
    """
    solution: Array = lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, target: _solve(matrix, target), symmetric=True
    )
    return solution


@jax.custom_jvp
@jax.jit
def definite_inverse(matrix: Array) -> Array:
    """Invert symmetric matrices ``(..., k, k)``; NaN where they are not positive definite."""
    size = matrix.shape[-1]
    if size > SMALL or not on_cpu():
        identity = jnp.eye(size, dtype=matrix.dtype)
        return _by_cholesky(matrix, jnp.broadcast_to(identity, matrix.shape))
    return _sweep(_filled(matrix), inverting=True)[..., :size]


@jax.jit
def checked_inverse(matrix: Array) -> Array:
    """Invert cross products ``(..., k, k)``; NaN where they are singular to working precision."""
    inverse = definite_inverse(matrix)
    inflation = jnp.where(np.eye(matrix.shape[-1], dtype=bool), inverse * matrix, 0)
    sound = (inflation < jnp.finfo(matrix.dtype).eps ** -0.8).all(axis=(-2, -1), keepdims=True)
    return jnp.where(sound, inverse, jnp.nan)


@jax.custom_jvp
@jax.jit
def pivoted_inverse(matrix: Array) -> Array:
    """Invert any square matrix, with partial pivoting; not finite if it is singular."""
    size = len(matrix)
    if size > _MOST_UNROLLED or not on_cpu():
        return jnp.linalg.inv(matrix)
    identity = jnp.eye(size, dtype=matrix.dtype)
    numbers = jnp.arange(size, dtype=jnp.int32)[:, None]

    def sweep(index: Array, rows: Array) -> Array:
        column = lax.dynamic_index_in_dim(rows, index, 1)
        best = jnp.where(numbers >= index, jnp.abs(column), -1).argmax()
        chosen = jnp.where(numbers == best, rows, 0).sum(axis=0)
        swapped = jnp.where(numbers == best, lax.dynamic_index_in_dim(rows, index, 0), rows)
        row = chosen / lax.dynamic_index_in_dim(chosen, index)
        removed = swapped - lax.dynamic_index_in_dim(swapped, index, 1) * row
        return jnp.where(numbers == index, row, removed)

    swept: Array = lax.fori_loop(0, size, sweep, jnp.concatenate([matrix, identity], axis=1))
    return swept[:, size:]


def _inverse_tangent(change: Array, inverse: Array, _: Array) -> Array:
    return -inverse @ change @ inverse


definite_inverse.defjvps(_inverse_tangent)
pivoted_inverse.defjvps(_inverse_tangent)


def newton_step(hessian: Array, gradient: Array, ridge: Array) -> Array:
    """Return -H⁻¹g, after scaling the diagonal of H by ``1 + ridge``."""
    damped = hessian * (1 + ridge * np.eye(gradient.size, dtype=hessian.dtype))
    return -solve_definite(damped, gradient[:, None])[:, 0]


def reflected_step(hessian: Array, gradient: Array, ridge: Array) -> Array:
    """Return the Newton step with the Hessian's negative eigenvalues made positive.

    It leaves a saddle downhill. Dropping the indefinite part would not, where that part holds all
    the curvature, as it does along collinear columns under a nonlinear restriction.
    """
    size = jnp.abs(hessian).max(axis=1)
    unit = lax.rsqrt(jnp.where(size > 0, size, 1))
    values, vectors = jnp.linalg.eigh(hessian * jnp.outer(unit, unit))
    values = jnp.abs(values) + ridge + jnp.finfo(values.dtype).eps
    step: Array = -unit * (vectors @ ((unit * gradient) @ vectors / values))
    return step


def svd(matrices: Array) -> tuple[Array, Array, Array]:
    """Decompose one matrix at a time, since LAPACK can deadlock on a large batch."""
    one = jax.custom_batching.sequential_vmap(lambda matrix: tuple(jnp.linalg.svd(matrix)))
    found: tuple[Array, Array, Array] = lax.map(one, jnp.nan_to_num(matrices, posinf=0, neginf=0))
    return found

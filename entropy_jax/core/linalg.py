"""Linear solves and inverses that report failure as NaN.

On a CPU, small systems are eliminated in plain JAX. That beats a LAPACK call per replication, and
cannot deadlock when a caller maps over a large batch. Other devices have batched libraries.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from entropy_jax.core.platform import on_cpu

SMALL = 48
_VECTOR = 8  # Doubles in the widest register.
_MOST_UNROLLED = 16


def padded(width: int) -> int:
    """Return the width that fills whole vector registers, so that no loop ends in scalar code."""
    return width + -width % _VECTOR if on_cpu() else width


@jax.jit
def eliminate(augmented: Array) -> Array:
    """Turn ``[A B]``, with A ``(..., k, k)``, into ``[I A⁻¹B]`` by Gauss-Jordan elimination.

    A must be symmetric; the result is NaN unless it is positive definite.
    """
    size = augmented.shape[-2]
    if not on_cpu():
        return _by_cholesky(augmented[..., :size], augmented)
    numbers = jnp.arange(size, dtype=jnp.int32)[:, None]

    def sweep(index: Array, rows: Array) -> Array:
        def at(array: Array, axis: int) -> Array:
            return lax.dynamic_index_in_dim(array, index, axis, allow_negative_indices=False)

        row = at(rows, -2)
        pivot = at(row, -1)
        row = row * (1 / jnp.where(pivot > 0, pivot, jnp.nan))
        return jnp.where(numbers == index, row, rows - at(rows, -1) * row)

    # Unrolled sweeps pass their result on without the copy that ends a loop's body.
    unroll = size if size <= 5 else 3 if size > 12 else 1
    swept: Array = lax.fori_loop(0, size, sweep, augmented, unroll=unroll)
    return swept


def _by_cholesky(matrix: Array, right: Array) -> Array:
    return cho_solve((jnp.linalg.cholesky(matrix), True), right)


def solve_small(matrix: Array, right: Array) -> Array:
    """Return A⁻¹B, for a symmetric A; NaN unless it is positive definite."""
    if not on_cpu():
        return _by_cholesky(matrix, right)
    size, width = matrix.shape[-1], matrix.shape[-1] + right.shape[-1]
    filler = jnp.zeros((*right.shape[:-1], padded(width) - width), right.dtype)
    return eliminate(jnp.concatenate([matrix, right, filler], axis=-1))[..., size:width]


@jax.jit
def small_product(left: Array, right: Array) -> Array:
    """Return ``left @ right``, written out: a library call for each tiny matrix costs far more."""
    if left.shape[-1] > _MOST_UNROLLED or not on_cpu():
        return left @ right

    def term(index: int) -> Array:
        return lax.index_in_dim(left, index, -1) * lax.index_in_dim(right, index, -2)

    return sum(map(term, range(1, left.shape[-1])), term(0))


def solve_definite(matrix: Array, right: Array) -> Array:
    """Solve ``matrix @ x = right`` for ``(..., k, k)`` and ``(..., k, m)``; NaN if not definite."""

    def solve(_: object, target: Array) -> Array:
        return (_by_cholesky if matrix.shape[-1] > SMALL else solve_small)(matrix, target)

    solution: Array = lax.custom_linear_solve(lambda x: matrix @ x, right, solve, symmetric=True)
    return solution


def checked_inverse(matrix: Array) -> Array:
    """Invert cross products ``(..., k, k)``; NaN where they are singular to working precision."""
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1], dtype=matrix.dtype), matrix.shape)
    inverse = solve_definite(matrix, identity)
    inflation = jnp.diagonal(inverse * matrix, axis1=-2, axis2=-1)
    sound = (inflation < jnp.finfo(matrix.dtype).eps ** -0.8).all(axis=-1)
    return jnp.where(sound[..., None, None], inverse, jnp.nan)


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


@pivoted_inverse.defjvp
def _inverse_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    inverse = pivoted_inverse(*primals)
    return inverse, -inverse @ tangents[0] @ inverse


def newton_step(hessian: Array, gradient: Array, ridge: Array) -> Array:
    """Return -H⁻¹g, after scaling the diagonal of H by ``1 + ridge``."""
    damped = hessian * (1 + ridge * jnp.eye(gradient.size, dtype=hessian.dtype))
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

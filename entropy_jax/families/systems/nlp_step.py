"""The Newton step of GME-NLP, from the structure of its Hessian.

Structural equations are linked only through the reduced forms Π. So each one's small block is
eliminated first, which leaves a system in Π alone. Every wide array has the columns of that
system: one for each entry of Π, one for the gradient, and padding.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.elementary import materialised
from entropy_jax.core.linalg import definite_inverse, eliminate, padded, small_product


class Blocks(NamedTuple):
    """The Hessian's parts, for g structural equations of l terms and m reduced forms of k."""

    grams: Array  # (g + m, k, k): X·diag(φ″)·Xᵀ
    moments: Array  # (g, k): X·φ′
    terms: Array  # (g, l, k): each term's loadings on X
    slopes: Array  # (g, m): the coefficient of each endogenous regressor
    is_variable: Array  # (g, l, m): one where a term is that endogenous variable


def _with_diagonal(matrix: Array, on_diagonal: Array, diagonal: Array, ridge: Array) -> Array:
    return (matrix + on_diagonal * diagonal[..., None]) * (1 + on_diagonal * ridge)


@jax.jit  # Its shapes do not depend on n, so one trace serves every sample size.
def schur_step(
    blocks: Blocks,
    diagonal: tuple[Array, Array],
    gradient: tuple[Array, Array],
    share: Array,
    ridge: Array,
) -> tuple[Array, Array]:
    """Return the step for the structural grid ``(g, l)`` and for the reduced forms ``(m·k,)``."""
    grams, moments, terms, slopes, is_variable = blocks
    equations, length, size = terms.shape
    forms = slopes.shape[1]
    total = forms * size
    # Products with these patterns copy a row of k, or of m, into the wide columns.
    columns = np.arange(padded(total + 1))
    by_form = (columns // size == np.arange(forms)[:, None]).astype(terms.dtype)
    by_term = ((columns % size == np.arange(size)[:, None]) & (columns < total)).astype(terms.dtype)
    last = (columns == total).astype(terms.dtype)

    links = jnp.concatenate([slopes, jnp.eye(forms, dtype=slopes.dtype)])
    wide = materialised((grams @ by_term) * (links @ by_form)[:, None])
    second_order = (is_variable @ by_form) * (moments @ by_term)[:, None]
    cross = (
        small_product(terms, wide[:equations])
        - share * second_order
        + gradient[0][..., None] * last
    )
    own = small_product(
        materialised(small_product(terms, grams[:equations])), jnp.swapaxes(terms, 1, 2)
    )
    own = _with_diagonal(own, jnp.asarray(np.eye(length, dtype=own.dtype)), diagonal[0], ridge)
    solved = small_product(definite_inverse(own), cross)

    cross, solved = (part.reshape(equations * length, -1) for part in materialised((cross, solved)))
    # Kept as (m, k, columns) until the end: a reshape inside the sum would stop it vectorising.
    on_diagonal = jnp.asarray(by_form[:, None] * by_term)
    reduced = cast(Array, sum(links[e, :, None, None] * wide[e] for e in range(len(links))))
    reduced = _with_diagonal(reduced, on_diagonal, diagonal[1].reshape(forms, size), ridge)
    reduced += gradient[1].reshape(forms, size, 1) * last
    removed = small_product(cross[:, :total].T.reshape(forms, size, -1), solved)
    step = -eliminate(materialised(reduced - removed).reshape(total, -1))[:, total]
    structural = -solved @ (jnp.pad(step, (0, len(columns) - total)) + last)
    return structural.reshape(equations, length), step

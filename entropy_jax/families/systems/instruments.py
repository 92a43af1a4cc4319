"""What the entropy estimators of simultaneous systems share.

In each of them the residuals are Y - C(θ)·X, where X holds the k exogenous variables and row e of
C is the coefficient vector that equation e implies for them.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.linalg import padded, small_product
from entropy_jax.core.support import Support
from entropy_jax.estimators.layout import Observations, TermGrid, take
from entropy_jax.estimators.linear import ridge
from entropy_jax.estimators.scaling import Scales
from entropy_jax.specs.model import Model

_MOST_STORED_PRODUCTS = 4_000_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Instruments:
    """X ``(k, n)``, with the products xᵢxⱼ formed once for every equation and iteration."""

    columns: Array  # (k, n)
    rows: Array  # (n, padded k): the same, laid out for fast products with weights
    products: Array | None  # (n, padded pairs)

    @classmethod
    def of(cls, columns: Array) -> "Instruments":
        """Store the products unless they would take much memory."""
        size, count = columns.shape
        rows = jnp.pad(columns.T, ((0, 0), (0, padded(size) - size)))
        pairs = np.triu_indices(size)
        if len(pairs[0]) * count > _MOST_STORED_PRODUCTS:
            return cls(columns, rows, None)
        # A product with columns of the identity copies them faster than indexing does.
        identity = np.eye(padded(size), dtype=columns.dtype)
        first, second = (rows @ identity[:, np.resize(x, padded(len(x)))] for x in pairs)
        return cls(columns, rows, first * second)

    def moments(self, values: Array) -> Array:
        """Return X·v for each row v of ``values``, shape ``(equations, k)``."""
        return (values @ self.rows)[:, : len(self.columns)]

    def grams(self, weights: Array) -> Array:
        """Return X·diag(w)·Xᵀ for each row w of ``weights``, shape ``(equations, k, k)``."""
        if self.products is None:
            return (weights[:, None] * self.columns) @ self.columns.T
        size = len(self.columns)
        packed = np.zeros((size, size), dtype=int)
        first, second = np.triu_indices(size)
        packed[first, second] = packed[second, first] = np.arange(len(first))
        return jax.vmap(lambda sums: take(sums, packed))(weights @ self.products)


def loadings(
    model: Model, reduced: Array, names: tuple[str, ...], grid: TermGrid | None = None
) -> Array:
    """Express the structural terms, or those on ``grid``, in X: shape ``(equations, longest, k)``.

    An endogenous term takes its row of ``reduced``, which ``names`` labels.
    """
    basis = jnp.concatenate([reduced, jnp.eye(len(model.exogenous), dtype=reduced.dtype)])
    return (grid or TermGrid(model.equations)).terms(basis, names + model.exogenous)


def scales(columns: Observations, model: Model, responses: Array) -> Scales:
    """Return the scales of equations whose errors are those of a reduced form."""
    exogenous = columns.take(model, model.exogenous)
    shape = (len(responses), *exogenous.shape)
    grid = TermGrid((model.equations + model.reduced_equations)[: len(responses)])
    return Scales(
        responses,
        lambda: jnp.broadcast_to(exogenous, shape),
        columns.weights,
        lambda: grid.terms(columns.values, model.variables),
    )


class Stage(NamedTuple):
    """What a ridge stage needs besides XᵀX: X·y by equation, supports and error variances."""

    moments: Array
    supports: Support
    noise: Array


def two_stage_ridge(
    model: Model, gram: Array, first: Stage, second: Stage, weight: Array
) -> tuple[Array, Array]:
    """Return ridge estimates of the structural equations, and of the reduced forms under them."""
    grams = jnp.broadcast_to(gram, (len(first.moments), *gram.shape))
    reduced = ridge(TermGrid(model.reduced_equations), grams, *first, weight)
    terms = loadings(model, reduced.reshape(-1, len(gram)), model.reduced_forms)
    grams = small_product(terms @ gram, jnp.swapaxes(terms, 1, 2))
    second = second._replace(moments=jnp.sum(terms * second.moments[:, None], axis=-1))
    return ridge(TermGrid(model.equations), grams, *second, weight), reduced

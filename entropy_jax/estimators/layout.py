"""Arrange a data array and a parameter vector by equation."""

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.specs.model import Equation, Model


class Observations(NamedTuple):
    """The data with one variable per row of ``values``; masked observations are zero."""

    values: Array  # (variables, n)
    weights: Array  # (n,)
    finite: Array

    @property
    def nobs(self) -> Array:
        """The number of observations: the sum of the weights."""
        return self.weights.sum()

    def take(self, model: Model, names: Sequence[str]) -> Array:
        """Return the named variables, shape ``(len(names), n)``."""
        return take(self.values, model.columns(names))

    def responses(self, model: Model, equations: Sequence[Equation]) -> Array:
        """Return the left-hand side of each equation."""
        return self.take(model, [equation.response for equation in equations])


def prepare(data: ArrayLike, model: Model, row_weights: ArrayLike | None) -> Observations:
    """Check the shape of ``data`` ``(n, variables)`` and apply the mask."""
    table = jnp.asarray(data)
    table = table.astype(jnp.result_type(table.dtype, float))
    if table.ndim != 2 or table.shape[1] != len(model.variables):
        raise ValueError(
            f"The data has shape {table.shape}; the model needs (n, {len(model.variables)})."
        )
    if table.dtype != jnp.float64:
        _warn_about_precision()
    weights = jnp.ones(len(table), table.dtype)
    if row_weights is not None:
        weights = weights * jnp.asarray(row_weights, table.dtype)
        table = jnp.where(weights[:, None] > 0, table, 0)
    finite = jnp.isfinite(table.sum() + weights.sum()) & (weights >= 0).all()
    return Observations(table.T, weights, finite)


@functools.cache
def _warn_about_precision() -> None:
    warnings.warn(
        "entropy-jax is computing in float32, which gives about four correct digits. "
        'For full accuracy call jax.config.update("jax_enable_x64", True).',
        stacklevel=5,
    )


def take(array: Array, positions: Sequence[int] | np.ndarray) -> Array:
    """Select along the first axis; a run of positions becomes a slice, which needs no copy."""
    index = np.asarray(positions, dtype=np.int32)
    flat = index.ravel()
    if flat.size and (np.diff(flat) == 1).all():
        return array[flat[0] : flat[-1] + 1].reshape(*index.shape, *array.shape[1:])
    return array.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


@dataclass(frozen=True)
class TermGrid:
    """Equations of different lengths on one ``(equations, longest)`` grid, padded with zeros."""

    equations: tuple[Equation, ...]

    @functools.cached_property
    def present(self) -> np.ndarray:
        """Which cells hold a term."""
        lengths = np.array([len(equation.terms) for equation in self.equations])
        return np.arange(lengths.max()) < lengths[:, None]

    @property
    def lengths(self) -> np.ndarray:
        """The number of terms in each equation."""
        return np.asarray(self.present.sum(axis=1))

    @property
    def owner(self) -> np.ndarray:
        """The equation of each parameter."""
        return np.nonzero(self.present)[0]

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.present.sum())

    def positions(self, names: Sequence[str]) -> np.ndarray:
        """Return each parameter's term as a position in ``names``."""
        where = {name: index for index, name in enumerate(names)}
        return np.array(
            [where[term] for equation in self.equations for term in equation.terms], int
        )

    def spread(self, flat: Array, fill: float = 0.0) -> Array:
        """Lay ``(parameters, ...)`` out as ``(equations, longest, ...)``."""
        if self.present.all():
            return flat.reshape(*self.present.shape, *flat.shape[1:])
        padded = jnp.concatenate([flat, jnp.full_like(flat[:1], fill)])
        numbers = self.present.cumsum().reshape(self.present.shape) - 1
        return take(padded, np.where(self.present, numbers, self.size))

    def collect(self, grid: Array) -> Array:
        """Undo :meth:`spread`."""
        return take(grid.reshape(-1, *grid.shape[2:]), np.flatnonzero(self.present))

    def terms(self, rows: Array, names: Sequence[str]) -> Array:
        """Return the row of each term from ``rows``, which ``names`` labels, on the grid."""
        return self.spread(take(rows, self.positions(names)))

    def by_parameter(self, matrix: Array) -> Array:
        """Expand an ``(equations, equations)`` matrix to ``(parameters, parameters)``."""
        return take(take(matrix, self.owner).T, self.owner).T

    def block_diagonal(self, blocks: Array) -> Array:
        """Join ``(equations, longest, longest)`` blocks into ``(parameters, parameters)``."""
        wide = take(self.collect(blocks).T, np.nonzero(self.present)[1]).T
        return jnp.where(self.owner[:, None] == self.owner, wide, 0) if len(blocks) > 1 else wide

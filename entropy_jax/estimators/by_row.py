"""Apply a user's function to each row, with the columns and parameters by name."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.core.concentrated import Residuals
from entropy_jax.estimators.layout import Observations, take
from entropy_jax.specs.errors import InputError, suggest
from entropy_jax.specs.nonlinear_model import NonlinearModel

Values = Mapping[str, Array]


@jax.tree_util.register_pytree_node_class
class Named(dict[str, Array]):
    """Scalars by name, with advice for a name that is not there."""

    def __init__(self, noun: str, names: Iterable[str], values: Array) -> None:
        super().__init__(zip(names, values, strict=True))
        self.noun = noun

    def __missing__(self, name: str) -> NoReturn:
        """Refuse, and suggest a name that exists."""
        problem = f"The model's function asks for the {self.noun} '{name}', and there is none."
        raise InputError(f"{problem} {suggest(name, self)}")

    def tree_flatten(self) -> tuple[list[Array], tuple]:
        """Let a user's function be jitted."""
        return list(self.values()), (self.noun, tuple(self))

    @classmethod
    def tree_unflatten(cls, labels: tuple, values: Any) -> "Named":
        """Undo :meth:`tree_flatten`."""
        return cls(labels[0], labels[1], values)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ByRow(Residuals):
    """``function(params, row, size)`` over the rows; ``size`` has each column's mean magnitude."""

    values: Array  # (variables, n)
    size: Array
    function: Callable[[Array, Array, Array], Array] = field(metadata={"static": True})

    def __call__(self, params: Array) -> Array:
        """Return the function's values, with the rows on the last axis."""
        return jax.vmap(self.function, (None, 1, None), 1)(params, self.values, self.size)


def by_row(
    columns: Observations, errors: Callable[[Array, Array, Array], Array], constants: Array | None
) -> ByRow:
    """Apply ``errors(params, row, size)`` to every row, with any ``constants`` appended to it."""
    # A masked row of zeros may lie outside the function's domain, so it repeats a row in use.
    rows = columns.weights
    values = jnp.where(rows > 0, columns.values, columns.values[:, jnp.argmax(rows), None])
    if constants is not None:
        repeated = constants.astype(rows.dtype)[:, None] * jnp.ones_like(rows)
        values = jnp.concatenate([values, repeated])
    return ByRow(values, jnp.abs(values) @ rows / rows.sum(), errors)


def equation_errors(model: NonlinearModel, params: Array, row: Array) -> Array:
    """Return each equation's error in a row of the model's variables, and then its numbers."""
    width = len(model.variables)
    fitted = model.evaluate([*row[:width], *params], list(row[width:]), jnp)
    return take(row, model.responses) - jnp.stack(fitted)

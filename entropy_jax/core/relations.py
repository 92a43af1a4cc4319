"""Evaluate parsed relations at a parameter vector."""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.specs.expressions import Expression, Relation

_OPERATIONS: dict[str, Callable[..., Array]] = {
    "sum": lambda *terms: functools.reduce(operator.add, terms),
    "negative": operator.neg,
    "product": operator.mul,
    "ratio": operator.truediv,
    "power": operator.pow,
    "abs": jnp.abs,
    "exp": jnp.exp,
    "log": jnp.log,
    "sqrt": jnp.sqrt,
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Restrictions:
    """Relations as a pytree, whose constants can be traced and differentiated."""

    numbers: tuple[tuple[ArrayLike, ...], ...]
    expressions: tuple[Expression, ...] = field(metadata={"static": True})
    kinds: tuple[str, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, relations: Sequence[Relation]) -> "Restrictions":
        """Gather one or more relations."""
        kinds, expressions, numbers, _ = zip(*relations, strict=True)
        return cls(numbers, expressions, kinds)

    @property
    def equalities(self) -> np.ndarray:
        """Which relations are equalities."""
        return np.array(self.kinds) == "="

    def __call__(self, params: Array) -> Array:
        """Return each relation's value: zero where an equality holds, and no less for the rest."""
        pairs = zip(self.expressions, self.numbers, strict=True)
        return jnp.stack([_value(expression, numbers, params) for expression, numbers in pairs])


def _value(expression: Expression, numbers: Sequence[ArrayLike], params: Array) -> Array:
    name, *operands = expression
    if name == "parameter":
        return params[operands[0]]
    if name == "number":
        return jnp.asarray(numbers[operands[0]], params.dtype)
    if name == "whole_power":
        return jax.lax.integer_pow(_value(operands[0], numbers, params), operands[1])
    return _OPERATIONS[name](*(_value(operand, numbers, params) for operand in operands))

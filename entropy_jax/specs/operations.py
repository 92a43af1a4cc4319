"""What the operators and functions of an expression compute, in NumPy or in JAX."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from importlib import import_module
from typing import Any

import numpy as np

Tree = tuple
"""An operation's name and then its operands, which are trees.

The leaves are ``("name", position)``, ``("number", position)`` and ``("omitted",)``, which is an
optional argument that was left out. A chain of sums, or of products, is one operation that is
named by its symbols: ``a - b + c`` is ``("-+", a, b, c)``. Any other operation is a function's name
or a key of ``_OPERATORS``.
"""

_OF_ONE = "log log2 log10 log1p exp sqrt abs sign floor ceil sin cos tanh arcsinh"
FUNCTIONS = dict.fromkeys([*_OF_ONE.split(), "logistic", "normal_cdf"], "x") | {
    "min": "a, b, …",
    "max": "a, b, …",
    "minimum": "a, b",
    "maximum": "a, b",
    "where": "condition, a, b",
}
"""The functions that every expression may call, each with its arguments."""

LEAVES = ("name", "number", "text", "omitted")
_CHAINED = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
_TESTS = {
    "==": "equal",
    "!=": "not_equal",
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "and": "logical_and",
    "or": "logical_or",
    "not": "logical_not",
}
_OPERATORS = _TESTS | {name: name for name in ("negative", "positive", "power", "mod")}
_OPERATORS |= {"quotient": "floor_divide"}
_SPECIAL = {"logistic": "expit", "normal_cdf": "ndtr"}
_EXTREMES = {"min": "minimum", "max": "maximum"}


def is_chain(operation: str) -> bool:
    """Return whether an operation is a chain of sums or of products."""
    return operation[0] in _CHAINED


def apply(operation: str, *values: Any, xp: Any = np) -> Any:
    """Return the result of one operation. ``xp`` is ``numpy`` or ``jax.numpy``."""
    if is_chain(operation):
        result = values[0]
        for symbol, value in zip(operation, values[1:], strict=True):
            result = getattr(xp, _CHAINED[symbol])(result, value)
        return result
    if operation in _SPECIAL:
        special = import_module("scipy.special" if xp is np else "jax.scipy.special")
        return getattr(special, _SPECIAL[operation])(*values)
    if operation in _EXTREMES:
        return reduce(getattr(xp, _EXTREMES[operation]), values)
    if operation == "where":
        return xp.where(xp.isnan(values[0]), xp.nan, xp.where(values[0] != 0, *values[1:]))
    result = getattr(xp, _OPERATORS.get(operation, operation))(*values)
    if operation not in _TESTS:
        return result
    undefined = reduce(xp.logical_or, map(xp.isnan, values))  # A failure must not pass for a 0.
    return xp.where(undefined, xp.nan, xp.where(result, 1.0, 0.0))


def evaluate(
    tree: Tree,
    values: Any,
    numbers: Sequence[Any] | Any,
    xp: Any = np,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Any:
    """Return a tree's value, where ``values[i]`` is name i and ``numbers[i]`` is number i.

    Values broadcast. ``functions`` compute the caller's own functions from their arguments' values,
    of which an omitted one is None. What has no finite value is NaN or infinite, with no warning.
    """
    own = functions or {}

    def value(node: Tree) -> Any:
        operation, *operands = node
        if operation in LEAVES:
            return (values if operation == "name" else numbers)[node[1]] if operands else None
        found = list(map(value, operands))
        return own[operation](*found) if operation in own else apply(operation, *found, xp=xp)

    with np.errstate(all="ignore"):
        return value(tree)

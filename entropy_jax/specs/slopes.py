"""An expression's value with its exact derivatives, in NumPy.

Summaries apply the delta method to stored estimates with this, so they compile nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.specs.operations import Tree, apply, is_chain


class Sloped(NamedTuple):
    """A value, and its derivative by each input that it depends on."""

    value: Any
    slopes: dict[int, Any]


_OF_ONE: dict[str, Callable[[Any, Any], Any]] = {
    "negative": lambda x, y: -1.0,
    "positive": lambda x, y: 1.0,
    "log": lambda x, y: 1 / x,
    "log2": lambda x, y: 1 / (x * math.log(2)),
    "log10": lambda x, y: 1 / (x * math.log(10)),
    "log1p": lambda x, y: 1 / (1 + x),
    "exp": lambda x, y: y,
    "sqrt": lambda x, y: 0.5 / y,
    "abs": lambda x, y: np.sign(x),
    "sin": lambda x, y: np.cos(x),
    "cos": lambda x, y: -np.sin(x),
    "tanh": lambda x, y: np.cosh(x) ** -2,
    "arcsinh": lambda x, y: 1 / np.hypot(1, x),
    "logistic": lambda x, y: y * apply("logistic", -x),
    "normal_cdf": lambda x, y: np.exp(-x * x / 2) / math.sqrt(2 * math.pi),
}
_OF_TWO: dict[str, Callable[[Any, Any, Any], tuple[Any, Any]]] = {
    "+": lambda a, b, y: (1.0, 1.0),
    "-": lambda a, b, y: (1.0, -1.0),
    "*": lambda a, b, y: (b, a),
    "/": lambda a, b, y: (1 / b, -y / b),
    "power": lambda a, b, y: (b * a ** (b - 1), y * np.log(a)),
    "mod": lambda a, b, y: (1.0, -(a // b)),
}
_EXTREMES = ("min", "max", "minimum", "maximum")


def differentiate(tree: Tree, names: Sequence[Sloped], numbers: Sequence[float]) -> Sloped:
    """Return a tree's value and slopes, as ``evaluate`` returns its value. A step has no slope."""

    def walk(node: Tree) -> Sloped:
        operation, *operands = node
        if operation == "name":
            return names[int(node[1])]
        if operation == "number":
            return Sloped(np.float64(numbers[node[1]]), {})
        found = list(map(walk, operands))
        if not (is_chain(operation) or operation in _EXTREMES):
            return _step(operation, *found)
        result = found[0]
        for index, operand in enumerate(found[1:]):
            result = _step(operation[index] if is_chain(operation) else operation, result, operand)
        return result

    with np.errstate(all="ignore"):
        return walk(tree)


def _step(operation: str, *operands: Sloped) -> Sloped:
    values = [one.value for one in operands]
    value = apply(operation, *values)
    if operation == "where" or operation in _EXTREMES:  # The other side need not have a slope.
        *_, a, b = operands
        first = values[0] != 0 if operation == "where" else value == a.value
        keys = a.slopes | b.slopes
        return Sloped(
            value, {k: np.where(first, a.slopes.get(k, 0.0), b.slopes.get(k, 0.0)) for k in keys}
        )
    if operation in _OF_ONE:
        partials: tuple[Any, ...] = (_OF_ONE[operation](values[0], value),)
    elif operation in _OF_TWO:
        partials = _OF_TWO[operation](values[0], values[1], value)
    else:
        return Sloped(value, {})
    slopes: dict[int, Any] = {}
    for partial, operand in zip(partials, operands, strict=True):
        for key, slope in operand.slopes.items():
            slopes[key] = slopes.get(key, 0.0) + partial * slope
    return Sloped(value, slopes)

"""Evaluate parsed relations at a parameter vector.

The relations are first turned into arrays, so that the code depends only on which operations are
nested in which. It is the same for any numbers, parameters, and count of terms or of relations.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.support import is_traced
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.operations import Tree, apply, is_chain


@jax.custom_jvp
def _fixed_power(base: Array, exponent: Array) -> Array:
    """Raise to a power that holds no parameter. A whole one has derivatives at zero and below."""
    return base**exponent


@_fixed_power.defjvp
def _fixed_power_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    (base, exponent), value = primals, _fixed_power(*primals)
    slope = exponent * _fixed_power(base, jnp.where(exponent == 0, 0, exponent - 1))
    return value, slope * tangents[0] + jnp.log(jnp.where(base > 0, base, 1)) * value * tangents[1]


def _operation(name: str, xp: Any) -> Callable[..., Any]:
    """Return the function of this name, in NumPy or in JAX."""
    return _fixed_power if name == "fixed_power" else partial(apply, name, xp=xp)


class _Sums(NamedTuple):
    """Weighted sums of known values, one in each row of ``(sums, terms)``."""

    places: Any
    weights: Any

    def __call__(self, known: Array) -> Array:
        weights = jnp.asarray(self.weights, known.dtype)
        weights = weights.reshape(weights.shape + (1,) * (known.ndim - 1))
        return (weights * known[self.places]).sum(axis=1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Table:
    """Relations as steps, each of which applies one operation to many sums at once.

    The known values are the parameters, then the steps' results from the last to the first, then
    the number 1. All but the parameters have negative places, which later steps do not move.
    """

    operations: tuple[str, ...] = field(metadata={"static": True})
    operands: tuple[tuple[_Sums, ...], ...]
    results: _Sums
    equalities: Any

    def __call__(self, params: Array) -> Array:
        found = [jnp.ones((1, *params.shape[1:]), params.dtype)]
        for name, operands in zip(self.operations, self.operands, strict=True):
            known = jnp.concatenate([params, *found])
            found.insert(0, _operation(name, jnp)(*(sums(known) for sums in operands)))
        return self.results(jnp.concatenate([params, *found]))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Restrictions:
    """Relations as a pytree, whose constants can be traced and differentiated.

    An estimator takes one wherever it takes a sequence of relations.
    """

    tables: tuple[_Table, ...]

    @classmethod
    def of(cls, *groups: "Sequence[Relation] | Restrictions") -> "Restrictions":
        """Gather groups of relations, in order. At least one must not be empty."""
        tables: list[_Table] = []
        for group in filter(len, groups):
            tables += group.tables if isinstance(group, Restrictions) else [_tabulate(group)]
        return cls(tuple(tables))

    def __len__(self) -> int:
        """Count the relations."""
        return sum(len(table.equalities) for table in self.tables)

    @property
    def equalities(self) -> Array:
        """Which relations are equalities."""
        return jnp.concatenate([table.equalities for table in self.tables])

    @jax.jit  # A solver evaluates and differentiates these many times over.
    def __call__(self, params: Array) -> Array:
        """Return each relation's value: zero where an equality holds, and no less for the rest."""
        return jnp.concatenate([table(params) for table in self.tables])


@dataclass(frozen=True, eq=False)
class _Node:
    """An operation on sums. Its ``depth`` is one more than that of the deepest node in them."""

    depth: int
    operation: str
    operands: tuple["_Sum", ...]


_Sum = dict[int | _Node, Any]
"""The weight of each node, of each parameter by its position, and of ``_ONE``."""
_ONE = -1


def _tabulate(relations: Sequence[Relation]) -> _Table:
    """Flatten the relations to sums of nodes, and make one step of each operation at each depth."""
    xp = jnp if is_traced([one.numbers for one in relations]) else np
    flattener = _Flattener(xp)
    with np.errstate(all="ignore"):  # log(0) becomes a failed fit, as it does of a parameter.
        results = [flattener.flatten(one.expression, one.numbers) for one in relations]
    places: dict[Any, int] = {}

    def stacked(sums: Sequence[_Sum]) -> _Sums:
        # Every row has room for a constant, and is filled out with more of them that are zero.
        rows = [[(_ONE, 0.0), *one.items()] if _ONE not in one else [*one.items()] for one in sums]
        width = max(map(len, rows))
        rows = [row + [(_ONE, 0.0)] * (width - len(row)) for row in rows]
        return _Sums(
            np.array([[places.get(key, key) for key, _ in row] for row in rows], np.int32),
            xp.asarray([[weight for _, weight in row] for row in rows]),
        )

    operations, operands = [], []
    for (_, name), nodes in sorted(flattener.steps.items()):
        operations.append(name)
        operands.append(tuple(map(stacked, zip(*(node.operands for node in nodes), strict=True))))
        first = _ONE - len(places) - len(nodes)
        places |= {node: first + offset for offset, node in enumerate(nodes)}
    equalities = np.array([one.kind == "=" for one in relations])
    return _Table(tuple(operations), tuple(operands), stacked(results), equalities)


class _Flattener:
    """Turns expressions into sums, and keeps the nodes that these need by depth and operation."""

    def __init__(self, xp: Any) -> None:
        self.xp = xp
        self.steps: dict[tuple[int, str], list[_Node]] = defaultdict(list)

    def flatten(self, expression: Tree, numbers: Sequence[Any]) -> _Sum:
        name, *operands = expression
        if name == "name":
            return {operands[0]: 1.0}
        if name == "number":
            return {_ONE: numbers[operands[0]] * 1.0}
        parts = []
        for operand in operands:  # A comprehension would halve the depth that the stack can hold.
            parts.append(self.flatten(operand, numbers))
        if name in ("negative", "positive"):
            return _signed_sum("-" if name == "negative" else "+", parts)
        if name in ("min", "max"):
            return self._by_halves(name, parts)
        if not is_chain(name):
            return self._apply(name, *parts)
        if name[0] in "+-":
            return _signed_sum(f"+{name}", parts)
        signed = list(zip(f"*{name}", parts, strict=True))
        top, bottom = ([part for symbol, part in signed if symbol == one] for one in "*/")
        product = self._by_halves("*", top)
        return self._apply("/", product, self._by_halves("*", bottom)) if bottom else product

    def _by_halves(self, name: str, parts: list[_Sum]) -> _Sum:
        """Apply an operation to any number of parts, so that a long product stays shallow."""
        if len(parts) == 1:
            return parts[0]
        halves = parts[: len(parts) // 2], parts[len(parts) // 2 :]
        return self._apply(name, *(self._by_halves(name, half) for half in halves))

    def _apply(self, name: str, *parts: _Sum) -> _Sum:
        if name == "*":
            parts = tuple(sorted(parts, key=_is_constant))
        (key, weight), *others = parts[0].items()
        if all(map(_is_constant, parts)):
            return {_ONE: _operation(name, self.xp)(*(part[_ONE] for part in parts))}
        # A factor is not spread over several terms, since x - 1e9 would lose its digits.
        if name in ("*", "/") and _is_constant(parts[1]) and not others:
            return {key: _operation(name, self.xp)(weight, parts[1][_ONE])}
        if name == "power" and _is_constant(parts[1]):
            name = "fixed_power"
        depths = (key.depth for part in parts for key in part if isinstance(key, _Node))
        node = _Node(max(depths, default=0) + 1, name, parts)
        self.steps[node.depth, name].append(node)
        return {node: 1.0}


def _signed_sum(signs: str, parts: Sequence[_Sum]) -> _Sum:
    total: _Sum = {}
    for sign, part in zip(signs, parts, strict=True):
        for key, weight in part.items():
            signed = -weight if sign == "-" else weight
            total[key] = total[key] + signed if key in total else signed
    return total


def _is_constant(part: _Sum) -> bool:
    return part.keys() == {_ONE}

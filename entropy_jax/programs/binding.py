"""Bind a function to the keywords that its settings give: a static part and a traced part.

Only the static part and the shapes of the rest decide what is compiled. The static part holds
neither numbers nor names, so a sweep over numbers and a loop over countries each compile once.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from entropy_jax.core.relations import Restrictions
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.scaling import from_settings
from entropy_jax.specs.expressions import Relation
from entropy_jax.specs.model import Model, Variable
from entropy_jax.specs.supports import SupportSpec


class Program(NamedTuple):
    """A function with all that decides its code. An estimator's has a ``model``.

    The model is anonymous, unless a user's own function may read its names.

    ``structure`` and ``leaves`` are its keywords, with None in place of each traced value.
    """

    function: Callable[..., Any]
    model: Model | None
    structure: Any
    leaves: tuple[Hashable, ...]

    def keywords(self, traced: list[Any]) -> dict[str, Any]:
        """Return the keywords, with ``traced`` back in their places."""
        values = iter(traced)
        leaves = [next(values) if leaf is None else leaf for leaf in self.leaves]
        return dict(jax.tree.unflatten(self.structure, leaves))

    def apply(self, traced: list[Any], /, *given: Any, **changed: Any) -> Any:
        """Call the function. ``changed`` adds to its keywords, or replaces some."""
        return self.function(*given, **self.keywords(traced) | changed)

    def __call__(self, traced: list[Any], data: Array, weights: Array, **changed: Any) -> Estimate:
        """Fit an estimator to ``data`` ``(n, variables)``, with these row weights."""
        estimate: Estimate = self.apply(traced, data, self.model, row_weights=weights, **changed)
        return estimate


def fit_once(program: Program, traced: list[Array], data: Array, weights: Array) -> Estimate:
    """Make one fit. This is the kernel to compile for it."""
    return program(traced, data, weights)


def bind(
    function: Callable[..., Any], arguments: Mapping[str, Any], model: Model | None = None
) -> tuple[Program, list[np.ndarray]]:
    """Return the program and its traced values: the floats, arrays and supports."""
    converted = {name: _as_arrays(value) for name, value in arguments.items()}
    leaves, structure = jax.tree.flatten(converted)
    numeric = float | np.ndarray
    static = tuple(None if isinstance(leaf, numeric) else leaf for leaf in leaves)
    traced = [np.asarray(leaf) for leaf in leaves if isinstance(leaf, numeric)]
    if model is not None and all(_is_ours(one) for one in (function, *static) if callable(one)):
        aliases, model = model.aliases(), model.anonymous()
        static = tuple(aliases[one] if isinstance(one, Variable) else one for one in static)
    return Program(function, model, structure, static), traced


def beside(program: Program, fitted: Model, other: Model) -> Model:
    """Return another model of the same columns, named as ``program`` names its ``fitted`` one."""
    return other if program.model is fitted else other.anonymous(beside=fitted)


def _is_ours(function: Callable[..., Any]) -> bool:
    return (getattr(function, "__module__", None) or "").startswith("entropy_jax.")


def _as_arrays(value: Any) -> Any:
    """Turn supports' settings, relations and groups of relations into arrays; leave all else."""
    first = value[0] if type(value) in (list, tuple) and value else None
    if isinstance(first, SupportSpec) and isinstance(value, list):
        return from_settings(value)
    if isinstance(first, Relation):
        return Restrictions.of(value)
    return tuple(map(_as_arrays, value)) if type(first) is type(value) is tuple else value

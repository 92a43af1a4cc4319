"""Check the arguments of a measure, and evaluate it in the right precision.

Concrete input is checked, and computed in float64 whatever JAX's setting. Traced input cannot be
checked: it is computed in its own precision, and what would have been refused gives NaN.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.support import is_traced
from entropy_jax.specs.errors import Path, SettingError

_SLACK = 1e-6
_SINGLE_SLACK = 1e-4


class Argument(NamedTuple):
    """An array whose last ``axes`` belong to one case, of which the last ``summed`` sum to one."""

    name: str
    values: Any
    valid: Any
    axes: int = 0
    summed: int = 0


def real_numbers(name: Path | str, given: Any) -> Any:
    """Return a traced array as it is, and anything else as NumPy's float64."""
    if is_traced(given):
        return jnp.asarray(given)
    try:
        if given is None or np.asarray(given).dtype.kind in "cSUmM":
            raise TypeError
        return np.asarray(given, float)
    except (TypeError, ValueError):
        problem = "expected real numbers, in rows of one length"
        raise SettingError(name, f"{problem}, but found {given!r:.60}.") from None


def number(name: str, given: Any, holds: Callable[[Any], Any], wanted: str) -> Argument:
    """Return numbers for which ``holds`` is true; ``wanted`` says what those are."""
    values = real_numbers(name, given)
    valid = holds(values)
    if not is_traced(valid) and not np.all(valid):
        found = np.broadcast_to(values, np.shape(valid))[~np.asarray(valid)][0]
        raise SettingError(name, f"expected {wanted}, but found {found:g}.")
    return Argument(name, values, valid)


def count(name: str, given: Any, least: int) -> Argument:
    """Return whole numbers of at least ``least``."""
    wanted = f"a whole number of {least} or more"
    with np.errstate(invalid="ignore"):
        return number(name, given, lambda x: (x >= least) & (x % 1 == 0), wanted)


def distribution(name: str, given: Any, axes: int = 1, summed: int | None = None) -> Argument:
    """Return probabilities that sum to one over their last ``summed`` axes; by default ``axes``."""
    values, summed = real_numbers(name, given), summed or axes
    if values.ndim < axes or 0 in values.shape[-axes:]:
        wanted = "a list of probabilities" if axes == 1 else "a table of probabilities"
        raise SettingError(name, f"expected {wanted}, but found the shape {values.shape}.")
    of_case, of_sum = tuple(range(-axes, 0)), tuple(range(-summed, 0))
    sound = (values >= 0) & (values < np.inf)
    if not is_traced(values):
        for place in np.argwhere(~sound)[:1]:
            problem = f"the entry at {place.tolist()} is {values[tuple(place)]:g}."
            raise SettingError(name, f"{problem} Probabilities must be finite and not negative.")
        totals = values.sum(axis=of_sum)
        slack = _SINGLE_SLACK if np.asarray(given).dtype == np.float32 else _SLACK
        for place in np.argwhere(np.abs(totals - 1) > slack)[:1]:
            where = f" at {place.tolist()}" if totals.ndim else ""
            problem = f"the probabilities{where} sum to {totals[tuple(place)]:.8g}, not 1."
            along = "the last axis" if summed == 1 else "the last two axes"
            raise SettingError(name, f"{problem} Divide them by their sum over {along}.")
    valid = (sound & (values.sum(axis=of_sum, keepdims=True) > 0)).all(axis=of_case)
    return Argument(name, values, valid, axes, summed)


def require_same_outcomes(name: str, given: Any, other: str, reference: Any) -> None:
    """Refuse a last axis of another length or, in pandas objects, with other labels."""
    mine, theirs = real_numbers(name, given).shape[-1], real_numbers(other, reference).shape[-1]
    if mine != theirs:
        problem = f"it has {mine} outcomes and {other} has {theirs}."
        raise SettingError(name, f"{problem} Give both the same outcomes, in the same order.")
    labels = [one.axes[-1] for one in (given, reference) if hasattr(one, "axes")]
    if len(labels) == 2 and list(labels[0]) != list(labels[1]):
        raise SettingError(name, f"its labels are not those of {other}, in order. Reindex it.")


def evaluate(kernel: Callable[..., Any], *arguments: Argument) -> Any:
    """Return ``kernel`` of the arguments: in NumPy's float64, unless one of them is traced."""
    try:
        np.broadcast_shapes(*(one.values.shape[: one.values.ndim - one.axes] for one in arguments))
    except ValueError:
        shapes = ", ".join(f"{x.name} {x.values.shape}" for x in arguments if x.values.ndim)
        raise SettingError((), f"The leading axes of these do not broadcast: {shapes}.") from None
    program = _program(kernel, tuple(one.summed for one in arguments))
    values, valid = [one.values for one in arguments], [one.valid for one in arguments]
    if is_traced(values):
        dtype = jnp.result_type(float, *(one for one in values if is_traced(one)))
        return program([jnp.asarray(one, dtype) for one in values], valid)
    # Constants inside a caller's jit are worked out at once, like any others.
    with jax.core.eval_context(), jax.enable_x64(True):
        return jax.tree.map(lambda x: np.array(x)[()], program(values, valid))


@functools.cache
def _program(kernel: Callable[..., Any], summed: tuple[int, ...]) -> Callable[..., Any]:
    def program(values: list[Array], valid: list[Array]) -> Any:
        with jax.numpy_rank_promotion("allow"):
            exact = [
                one / one.sum(axis=tuple(range(-axes, 0)), keepdims=True) if axes else one
                for one, axes in zip(values, summed, strict=True)
            ]
            sound = functools.reduce(jnp.logical_and, valid)
            return jax.tree.map(lambda x: jnp.where(sound, x, jnp.nan), kernel(*exact))

    return jax.jit(program)

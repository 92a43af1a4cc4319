"""Many fits to one table in one compiled call, as a study fits its replications."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.fitting.padding import fit_capacity, near
from entropy_jax.fitting.setup import Setup
from entropy_jax.programs.batches import map_batches
from entropy_jax.programs.binding import Program
from entropy_jax.programs.compiler import run

Variation = Callable[[Any, Any], tuple[list[Array], Array, Array]]
"""``vary(shared, case)`` returns one fit's numeric settings, data and row weights."""

_MOST_CASES = 1024
_FEW_CELLS = 1000
_MOST_CELLS = 4_000_000


class Refits(NamedTuple):
    """One row for each fit."""

    params: np.ndarray
    status: np.ndarray
    flags: np.ndarray


class _Batch(NamedTuple):
    program: Program
    vary: Variation
    lanes: int


def pad(setup: Setup, array: np.ndarray, axis: int = 0) -> np.ndarray:
    """Add zeros along the axis of the rows. Many fits pay for each, so they are few."""
    count = len(setup.weights)
    widths = [(0, 0)] * array.ndim
    widths[axis] = 0, min(near(count), fit_capacity(setup)) - count
    return np.pad(array, widths)


def fit_many(
    setup: Setup,
    program: Program,
    vary: Variation,
    shared: Any,
    cases: Callable[[int, int], np.ndarray],
    count: int,
) -> Refits:
    """Fit ``count`` variations; ``cases(start, stop)`` makes their inputs, in order.

    Every call has the same capacity, which falls with the size of the data to bound the memory.
    """
    from entropy_jax.study.run.kernels import CPU_LANES  # One fit alone needs no study code.

    cells = near(len(setup.values)) * setup.values.shape[1]
    lanes = CPU_LANES if cells * CPU_LANES <= _MOST_CELLS else 1
    if cells <= _FEW_CELLS:
        lanes *= 4  # Fits to one table take alike many passes, so few lanes wait.
    capacity = int(np.clip(_MOST_CELLS // cells, lanes, _MOST_CASES)) // lanes * lanes
    static = _Batch(program, vary, lanes if jax.default_backend() == "cpu" else capacity)
    parts = []
    for start in range(0, count, capacity):
        size = min(capacity, count - start)
        padded = cases(start, start + size)[np.minimum(np.arange(capacity), size - 1)]
        parts.append([part[:size] for part in run(_kernel, static, shared, padded, np.int32(size))])
    return Refits(*map(np.concatenate, zip(*parts, strict=True)))


def reweighted(shared: Any, weights: Array) -> tuple[list[Array], Array, Array]:
    """Vary the row weights."""
    traced, data = shared
    return traced, data, weights


def disturbed(shared: Any, change: Array) -> tuple[list[Array], Array, Array]:
    """Vary the errors by ``change`` ``(n, m)``, and the endogenous variables with them."""
    traced, data, effect, present = shared
    return traced, data + change @ effect, present


def held_out(shared: Any, case: Array) -> tuple[list[Array], Array, Array]:
    """Take candidate ``case[0]`` of the stacked settings, and mask the fold ``case[1]``."""
    stacked, data, weights, folds = shared
    return [leaf[case[0]] for leaf in stacked], data, jnp.where(folds == case[1], 0, weights)


def _kernel(static: _Batch, shared: Any, cases: Array, count: Array) -> Any:
    def one(case: Array) -> tuple[Array, Array, Array]:
        estimate = static.program(*static.vary(shared, case))
        return estimate.params, estimate.status, estimate.flags

    return map_batches(one, cases, count, static.lanes)

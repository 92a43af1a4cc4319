"""The control variates of a unit: functions of each sample whose means are exactly zero.

They need the sample and not the fit, and have a small program of their own. That program depends
on the counts of parameters and variables alone, so estimators of one size share it.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.core.elementary import materialised
from entropy_jax.core.linalg import solve_definite
from entropy_jax.designs.shocks import products, shocks
from entropy_jax.estimators.linearised import Limit, linearise
from entropy_jax.programs import compiler
from entropy_jax.programs.batches import map_batches
from entropy_jax.programs.binding import Program, bind
from entropy_jax.specs.registry import imported
from entropy_jax.study.plan.controls import noise_of
from entropy_jax.study.plan.truth import estimated_truth
from entropy_jax.study.plan.units import Task, Unit
from entropy_jax.study.run import streams

_MOST_ELIMINATED = 24


class Controlling(NamedTuple):
    """What decides the code of :func:`control_kernel`."""

    controls: Program
    lanes: int


def compute(task: Task, unit: Unit, data: Array, lanes: int) -> np.ndarray:
    """Return the ``controls`` of a chunk, from the data of the task's samples."""
    (program, traced), source, count = bound(unit), task.source, task.stop - task.start
    numbers = np.int32(task.start), np.int32(source.population.n), np.int32(count)
    words = streams.stream_words(source)
    found = compiler.call(
        control_kernel, Controlling(program, lanes), traced, data, words, *numbers
    )
    return np.asarray(found)[:count]


def control_kernel(
    static: Controlling,
    traced: list[Array],
    data: Array,
    words: Array,
    start: Array,
    n: Array,
    count: Array,
) -> Array:
    """Return the controls of the first ``count`` samples, from their first ``n`` rows."""
    rows, stream = (jnp.arange(data.shape[1]) < n).astype(float), streams.stream_key(words)

    def one(given: tuple[Array, Array]) -> Any:
        key = jax.random.fold_in(stream, given[1])
        return static.controls.apply(traced, given[0].astype(float), rows, key)

    numbers = start + jnp.arange(len(data), dtype=jnp.int32)
    found: Array = map_batches(one, (data, numbers), count, static.lanes)
    return found


def controls(
    data: Array,
    rows: Array,
    key: Array,
    *,
    design: dict[str, Any],
    expected: Array,
    terms: Array,
    errors: Array,
    mixing: Array,
    links: Array,
    constant: Array,
    sensitivity: Array,
    bias: Array,
    to_drift: Array,
) -> Array:
    """Return the controls of each parameter's error and of its square, ``(2, parameters)``.

    To first order the error is bias + shift + noise. The shift comes from the regressors, and the
    noise is linear in the errors given them. The shift's own mean is unknown, so its ``drift``
    stands in for it: the part that is linear in cross products whose means are known.
    """
    sums, size = products(data, rows, key, **design), len(expected)
    own, other = terms[:, :size], terms[:, size:]
    hessian = links * (own[: len(links)] @ sums.gram @ own[: len(links)].T) + constant
    gap = mixing @ (own @ (sums.gram - expected) * errors[:, :size]).sum(axis=1)
    found = _solve(*materialised((hessian, jnp.column_stack([sensitivity, gap]))))
    # Any weights that ignore the errors leave the means at zero, so a failed solve does no harm.
    found = jnp.where(jnp.isfinite(found), found, 0)
    weights, shift = found[:, :-1], found[:, -1]
    noise = weights @ sums.moments.reshape(-1)
    covariance = materialised(sum(jnp.kron(*pair) for pair in sums.spread))
    variance = (weights @ covariance * weights).sum(axis=1)
    gap += mixing @ (other @ sums.squares * errors[:, size:]).sum(axis=1)
    drift = to_drift @ gap
    square = noise * (noise + 2 * (bias + shift)) - variance + 2 * bias * drift
    return jnp.stack([noise + drift, square])


def _solve(matrix: Array, right: Array) -> Array:
    """Solve a system. One of middling size is halved, so that most of the work is in products."""
    if len(matrix) <= _MOST_ELIMINATED:
        return solve_definite(matrix, right)
    if len(matrix) > 4 * _MOST_ELIMINATED:
        return jnp.asarray(jnp.linalg.solve(matrix, right))
    half, width = len(matrix) // 2, len(matrix) - len(matrix) // 2
    rest = jnp.hstack([matrix[:, half:], right])
    upper = _solve(matrix[:half, :half], rest[:half])
    left = rest[half:] - matrix[half:, :half] @ upper
    lower = _solve(left[:, :width], left[:, width:])
    return jnp.vstack([upper[:, width:] - upper[:, :width] @ lower, lower])


@functools.lru_cache(maxsize=256)
def bound(unit: Unit) -> tuple[Program, list[np.ndarray]]:
    """Return a unit's :func:`controls`, linearised where the population would put its estimate."""
    noise, estimator, n = noise_of(unit.source), unit.estimator, unit.source.population.n
    assert noise is not None
    assert estimator.linearised is not None
    loadings, live, design = shocks(noise)
    size = len(live)
    variables = dict(zip(unit.source.population.model.variables, loadings, strict=True))
    limit = Limit(unit.model, unit.arguments, variables, size)
    model = unit.model
    count = len(model.parameters if estimator.autocorrelated else estimator.parameters(model))
    truth = np.nan_to_num(estimated_truth(unit, noise.arguments["truth"][None])[0, :count])
    with np.errstate(all="ignore"):
        found = linearise(imported(estimator.linearised), limit, truth, n)
    (own, other), (left, right) = (np.hsplit(one, [size]) for one in (found.terms, found.errors))
    filtered = estimator.autocorrelated and design["ar1"] is not None
    # The drift is left out where its mean is unknown, or its tails may be heavy.
    steady = not filtered and noise.regressors.distribution != "t" and noise.tail > 4
    sensitivity = own[:, :, None] * right[:, None] + left[:, :, None] * other[:, None]
    arguments = {
        "design": design | {"filtered": filtered},
        "expected": n * np.diag(live),
        "terms": found.terms,
        "errors": found.errors,
        "mixing": found.mixing,
        "links": found.links,
        "constant": found.hessian - n * found.links * (own @ own.T)[:count, :count],
        "sensitivity": found.mixing @ sensitivity.reshape(len(own), -1),
        "bias": found.point - truth,
        "to_drift": np.linalg.inv(found.hessian) * steady,
    }
    return bind(controls, arguments)

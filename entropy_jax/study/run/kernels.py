"""The two compiled programs of a study: simulate a chunk, and fit one estimator to it.

The samples stay on the device between them. Each is compiled for a fixed capacity and loops over
small vectorised batches, as many as the chunk needs.
"""

import functools
import math
import warnings
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from entropy_jax.designs.sample import Sample
from entropy_jax.estimators import frames
from entropy_jax.estimators.layout import TermGrid, take
from entropy_jax.estimators.result import Details, Estimate
from entropy_jax.programs import compiler, devices
from entropy_jax.programs.batches import map_batches
from entropy_jax.programs.binding import Program, beside, bind
from entropy_jax.specs.frame import Frame
from entropy_jax.specs.least_squares import LeastSquaresSpec
from entropy_jax.specs.model import Model
from entropy_jax.specs.resampling import Resampling
from entropy_jax.study.plan.truth import estimated_truth
from entropy_jax.study.plan.units import Source, Task, Unit
from entropy_jax.study.run import controls, resampling, streams
from entropy_jax.study.store.chunks import Chunk

CPU_LANES = 8
"""The most replications in a batch on a CPU. More would wait longer for the slowest."""
_STEADY_LANES = 64  # The most where every replication takes the same steps, so that none waits.
_BATCH_VALUES = 20_000  # A fit's work space is about ten times its sample.


class Simulation(NamedTuple):
    """What decides the code of :func:`simulate_kernel`."""

    design: Program
    rows: int
    capacity: int
    lanes: int
    dtype: str = "float64"


class Fitting(NamedTuple):
    """What decides the code of :func:`fit_kernel`."""

    estimator: Program
    true_model: Model
    covariance_size: int
    lanes: int
    frame: Frame | None = None
    resampling: Resampling | None = None


def simulate(task: Task) -> Sample:
    """Return the task's samples, in arrays of its capacity."""
    sample: Sample = compiler.call(simulate_kernel, *_simulation(task))
    return sample


def fit(task: Task, unit: Unit, samples: Sample) -> Chunk:
    """Fit a unit to the task's samples, and bring the results to the host."""
    count = task.stop - task.start
    given = samples._replace(truth=samples.truth.astype(task.dtype))
    with _precision(task):
        found = compiler.call(fit_kernel, *_fitting(task, unit, given))

    def fetch(array: Array) -> np.ndarray:
        """Widen float32, so that all results are stored alike."""
        rows = np.asarray(array)[:count]
        return rows.astype(float) if rows.dtype == np.float32 else rows

    chunk: Chunk = jax.tree.map(fetch, found)
    if unit.controlled:
        chunk = chunk._replace(controls=control(task, unit, samples))
    return chunk._replace(start=task.start, truth=estimated_truth(unit, fetch(samples.truth)))


def control(task: Task, unit: Unit, samples: Sample) -> np.ndarray:
    """Return a unit's control variates for the task's samples."""
    return controls.compute(task, unit, samples.data, _lanes(task))


def prepare(task: Task, unit: Unit | None) -> Any:
    """Return the program that fits a unit to the task's samples, or for None that draws them."""
    if unit is None:
        return compiler.program(simulate_kernel, *_simulation(task))
    population, shaped = task.source.population, cast(Any, jax.ShapeDtypeStruct)
    data = shaped((_capacity(task), task.source.rows, len(population.model.variables)), task.dtype)
    samples = Sample(data, shaped((_capacity(task), len(population.truth)), task.dtype))
    with _precision(task):
        return compiler.program(fit_kernel, *_fitting(task, unit, samples))


def _simulation(task: Task) -> tuple[Any, ...]:
    """Return the arguments of :func:`simulate_kernel`."""
    source = task.source
    design, traced = bind(source.design.load(), source.design.arguments())
    static = Simulation(design, source.rows, _capacity(task), _steady_lanes(task), task.dtype)
    start, count = np.int32(task.start), np.int32(task.stop - task.start)
    return static, traced, streams.stream_words(source), start, count


def _fitting(task: Task, unit: Unit, samples: Sample) -> tuple[Any, ...]:
    """Return the arguments of :func:`fit_kernel`."""
    static, traced = bound(unit)
    n, count = np.int32(task.source.population.n), np.int32(task.stop - task.start)
    steady = isinstance(unit.estimator, LeastSquaresSpec) and not unit.estimator.restrictions
    return (
        static._replace(lanes=_steady_lanes(task) if steady else _lanes(task)),
        traced,
        samples,
        n,
        count,
        *([resampling.numbers(unit), np.int32(task.start)] if unit.resampled else []),
    )


def _precision(task: Task) -> AbstractContextManager[Any]:
    """Return the context of a fit. One in float32 has no float64 at all."""
    if task.dtype == "float32":  # The estimators' warning is for those who did not choose it.
        warnings.filterwarnings("ignore", "entropy-jax is computing in float32")
    return jax.enable_x64(task.dtype == "float64")


@functools.lru_cache(maxsize=256)  # Making the supports' arrays takes as long as a quick chunk.
def bound(unit: Unit) -> tuple[Fitting, list[np.ndarray]]:
    """Return what decides a unit's code, but for its lanes, and its traced values.

    The numbers of a frame come last, where the estimator does not look.
    """
    estimator, traced = bind(unit.estimator.load(), unit.arguments, unit.model)
    true_model = beside(estimator, unit.model, unit.source.population.model)
    static = Fitting(estimator, true_model, unit.covariance_size, 0)
    static = static._replace(resampling=unit.resampled and unit.resampled.static)
    if unit.framing is None:
        return static, traced
    if estimator.model and estimator.model is not unit.model:
        # Each model has numbered its own columns, so only their names tell equal equations.
        left = {one.name: one.response for one in estimator.model.equations}
        alike = (x._replace(response=left.get(x.name, x.response)) for x in true_model.equations)
        true_model = replace(true_model, equations=tuple(alike))
    static = static._replace(true_model=true_model, frame=unit.framing.frame)
    return static, [*traced, np.array(unit.framing.numbers, float)]


def simulate_kernel(
    static: Simulation, traced: list[Array], words: Array, start: Array, count: Array
) -> Sample:
    """Draw ``count`` replications from number ``start``."""
    stream = streams.stream_key(words)
    shared = {"stream": stream} if "stream" in static.design.keywords(traced) else {}

    def one(number: Array) -> Sample:
        key = jax.random.fold_in(stream, number)
        sample: Sample = static.design.apply(traced, key, rows=static.rows, **shared)
        return sample._replace(data=sample.data.astype(static.dtype))

    numbers = start + jnp.arange(static.capacity, dtype=jnp.int32)
    samples: Sample = map_batches(one, numbers, count, static.lanes)
    return samples


def fit_kernel(
    static: Fitting,
    traced: list[Array],
    samples: Sample,
    n: Array,
    count: Array,
    numbers: resampling.Numbers | None = None,
    start: Array | int = 0,
) -> Chunk:
    """Fit the first ``count`` samples, on their first ``n`` rows. The host adds start and truth.

    An estimator that resamples needs its ``numbers``, and that of the first replication.
    """
    rows = (jnp.arange(samples.data.shape[1]) < n).astype(samples.data.dtype)
    below, left = np.tril_indices(static.covariance_size, -1)
    traced_chunk: Any = Chunk  # Its arrays are JAX's here, and two fields are empty.

    def one(case: tuple[Sample, Any]) -> Any:
        (sample, replication), intervals = case, None
        seen = frames.arrange(static.frame, traced, sample.data, rows)
        if static.resampling and numbers:
            estimate, intervals = resampling.fit(
                static.resampling,
                static.estimator,
                static.frame,
                traced,
                numbers,
                seen,
                replication,
            )
        else:
            estimate = static.estimator(traced, seen.data, seen.rows.weights)
            estimate = frames.with_covariance(static.frame, seen.rows, estimate)
        return traced_chunk(
            None,
            *_with_derived(estimate),
            truth=None,
            status=estimate.status.astype(jnp.int8),
            flags=estimate.flags.astype(jnp.int16),
            iterations=estimate.iterations,
            prediction_error=_prediction_error(static, estimate.params, sample.truth, seen),
            covariance=take(estimate.cov.reshape(-1), below * estimate.params.size + left),
            intervals=intervals,
        )

    replications = start + jnp.arange(len(samples.data), dtype=jnp.int32) if numbers else None
    chunk: Chunk = map_batches(one, (samples, replications), count, static.lanes)
    return chunk


def _with_derived(estimate: Estimate) -> tuple[Array, Array]:
    """Return the values and standard errors of a unit's ``parameters``."""
    parts, details = [(estimate.params, estimate.std_errors)], estimate.details or Details()
    if details.derived is not None:
        parts.append(details.derived)
    if details.tests is not None:
        parts.append((details.tests.pvalues, jnp.full_like(details.tests.pvalues, jnp.nan)))
    values, std_errors = zip(*parts, strict=True)
    return jnp.concatenate(values), jnp.concatenate(std_errors)


def cpu_lanes(source: Source, most: int = CPU_LANES) -> int:
    """Return the replications in a batch on a CPU: fewer where they would not fit in its cache."""
    values = source.rows * len(source.population.model.variables)
    return min(1 << max((_BATCH_VALUES // values).bit_length() - 1, 0), most)


def _capacity(task: Task) -> int:
    return task.capacity + -task.capacity % _lanes(task)


def _lanes(task: Task) -> int:
    on_cpu = devices.current().platform == "cpu"
    return min(cpu_lanes(task.source), task.capacity) if on_cpu else task.capacity


def _steady_lanes(task: Task) -> int:
    """Return the lanes of work that never iterates to a tolerance.

    A written design and its frames take many small steps, whose overhead a wider batch spreads.
    """
    if task.source.population.model.equations:
        return _lanes(task)
    return max(math.gcd(cpu_lanes(task.source, _STEADY_LANES), _capacity(task)), _lanes(task))


def _prediction_error(static: Fitting, params: Array, truth: Array, seen: frames.Framed) -> Array:
    """Return each equation's mean of (fitted - true mean)²; NaN unless both are linear."""

    def by_variable(model: Model, values: Array) -> Array:
        grid = TermGrid(model.equations)
        index = np.full((len(model.equations), len(model.variables)), grid.size)
        index[grid.owner, grid.positions(model.variables)] = np.arange(grid.size)
        return take(jnp.append(values[: grid.size], 0), index)

    model = static.estimator.model
    assert model is not None
    if not static.true_model.equations or seen.rows.groups is not None:
        return jnp.full(len(model.equations), jnp.nan, params.dtype)
    known = [equation[:2] for equation in static.true_model.equations]
    match = np.array([known.index(e[:2]) if e[:2] in known else -1 for e in model.equations])
    true = take(by_variable(static.true_model, truth), np.maximum(match, 0))
    rows, fitted = seen.rows.weights, by_variable(model, params)
    if static.frame and static.frame.columns:
        misses = seen.data @ fitted.T - seen.sample @ true.T
    else:
        misses = seen.data @ (fitted - true).T
    linear = np.array([bool(equation.terms) for equation in model.equations])
    return jnp.where((match >= 0) & linear, rows @ misses**2 / rows.sum(), jnp.nan)

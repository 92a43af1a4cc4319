"""Compile a task's programs side by side before it starts, so that no core waits for another.

A task alone would compile them one after the other: first its simulation, then each estimator.
"""

from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import Executor

import jax

from entropy_jax.programs import compiler
from entropy_jax.specs.least_squares import LeastSquaresSpec
from entropy_jax.study.plan.units import Task, Unit
from entropy_jax.study.run import kernels


def compiling_ahead(tasks: Iterable[Task], pool: Executor, device: jax.Device) -> Iterator[Task]:
    """Yield each task, once the pool has been asked for those of its programs that look new.

    Nobody waits for the outcome. A task compiles whatever is still missing, and reports any error.
    """
    asked: set[Hashable] = set()
    for task in tasks:
        # The longest come first. Simulating and least squares are quick to compile.
        slow = [unit for unit in task.units if not isinstance(unit.estimator, LeastSquaresSpec)]
        for unit in (*slow, None, *task.units):
            key = (unit and unit.label, task.source.rows, task.capacity)
            if key not in asked:
                asked.add(key)
                pool.submit(_compile, task, unit, device)
        yield task


def _compile(task: Task, unit: Unit | None, device: jax.Device) -> None:
    with compiler.numerics(), jax.default_device(device):
        kernels.prepare(task, unit)

"""The task function, which is the same in this process, in local workers and on a cluster."""

import math
from collections.abc import Iterator

import numpy as np

from entropy_jax.programs import compiler, devices
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.units import Source, Task, Unit
from entropy_jax.study.run import kernels
from entropy_jax.study.store.chunks import Chunk

_lowered: dict[tuple[Source, tuple[Unit, ...]], int] = {}
"""The capacities that proved to fit in memory, so that later tasks do not try larger ones."""


def compute(task: Task, device: str | None) -> Iterator[tuple[Unit, Chunk]]:
    """Simulate and fit a task, and yield its chunks. They are made smaller to fit in memory."""
    capacity = min(task.capacity, _lowered.get((task.source, task.units), task.capacity))
    if devices.cards(device):  # A card computes all of its capacity, however little is asked for.
        most = max(task.stop, *(unit.replications for unit in task.units))
        capacity = min(capacity, 1 << (most - 1).bit_length())
    for start in range(task.start, task.stop, capacity):
        part = task._replace(start=start, stop=min(start + capacity, task.stop), capacity=capacity)
        done = _attempt(part, device)
        if isinstance(done, int):
            _lowered[task.source, task.units] = done
            yield from compute(task._replace(start=start), device)
            return
        yield from zip(task.units, done, strict=True)


def _attempt(task: Task, device: str | None) -> list[Chunk] | int:
    """Return a chunk for each unit, or else a smaller capacity that might fit in memory."""
    try:
        with compiler.numerics(), devices.next_in_turn(device):
            if devices.cards(device) and (capacity := _fitting_capacity(task)) < task.capacity:
                return capacity
            samples = kernels.simulate(task)
            if task.nudged:
                samples = samples._replace(data=_nudged(np.asarray(samples.data)))  # type: ignore[arg-type]
            return [kernels.fit(task, unit, samples) for unit in task.units]
    except (MemoryError, RuntimeError) as error:
        if not devices.is_out_of_memory(error):
            raise
    if task.capacity == 1:
        raise InputError(
            f"One replication with n = {task.source.population.n:,} does not fit in the memory "
            "that is free. Lower design.n, or use a larger machine. Finished work is kept."
        )
    return task.capacity // 2


def _fitting_capacity(task: Task) -> int:
    """Halve the capacity as often as the first of its programs that is too large asks."""
    for unit in (None, *task.units):
        crowding = devices.crowding(kernels.prepare(task, unit), devices.current())
        if crowding > 1:
            return max(task.capacity >> math.ceil(math.log2(crowding)), 1)
    return task.capacity


def _nudged(data: np.ndarray) -> np.ndarray:
    """Move each number to a neighbouring float. Whole numbers are exact, and may be codes."""
    towards = np.random.default_rng(0).choice([-np.inf, np.inf], data.shape[1:])
    return np.where(data == data.round(), data, np.nextafter(data, towards.astype(data.dtype)))

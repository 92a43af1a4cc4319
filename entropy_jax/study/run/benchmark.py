"""Time a bundled study on this machine's devices, and compare the devices' fits."""

import itertools
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from entropy_jax.core.status import Flag, Status
from entropy_jax.programs import devices
from entropy_jax.study.plan import bundled, units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run.agreement import TOLERANCE
from entropy_jax.study.run.machines import Threads
from entropy_jax.study.store.chunks import Chunk

COMPARED = 256
"""The replications of each case whose fits are compared."""
_REPLICATIONS = 1_000_000  # Chunks are as large as in a long study.


class Case(NamedTuple):
    """One estimator of a bundled study, at one sample size."""

    title: str
    study: str
    label: str
    n: int


class Timing(NamedTuple):
    """A case on one kind of device. ``start_up`` is the seconds until the first ``fits``."""

    start_up: float
    per_second: float
    fits: Chunk


class Agreement(NamedTuple):
    """How many fits differ between two devices, and the largest relative difference."""

    differing: int
    largest: float


def measure(case: Case, device: str | None, seconds: float) -> Timing:
    """Draw and fit replications for about that long, as a study would, but store nothing."""
    settings = {"design.n": case.n, "sweep": {}, "replications": _REPLICATIONS}
    study, machine = Study(bundled.studies()[case.study], settings), Threads(device)
    unit = next(unit for unit in study.units if unit.label == case.label)

    def planned(count: int) -> Iterable[Task]:
        return units.tasks({unit: [range(count)]}, chunk_bytes=machine.chunk_bytes())

    first: list[Chunk] = []
    began = time.perf_counter()
    for _ in devices.available(device):  # Each compiles when its turn comes.
        machine.execute(study, None, planned(COMPARED), lambda _, chunk: first.append(chunk))
    ready, counts = time.perf_counter(), []

    def in_time(task: Task) -> bool:
        return task.start == 0 or time.perf_counter() < ready + seconds

    tasks = itertools.takewhile(in_time, planned(2**30))
    machine.execute(study, None, tasks, lambda _, chunk: counts.append(len(chunk.status)))
    return Timing(ready - began, sum(counts) / (time.perf_counter() - ready), first[0])


def compare(one: Chunk, other: Chunk) -> Agreement:
    """Compare statuses, estimates and standard errors. An unsettled iteration's are left out."""
    count = min(len(one.status), len(other.status))
    ours, theirs = (np.hstack([fit.estimate, fit.std_error])[:count] for fit in (one, other))
    scale = np.fmax(np.abs(ours), np.tile(one.std_error[:count], 2))
    equal = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    with np.errstate(all="ignore"):
        gaps = np.where(equal, 0, np.abs(ours - theirs) / scale)
    settled = (one.status == Status.CONVERGED) & (one.flags & Flag.UNSETTLED == 0)
    gaps = np.where(settled[:count], gaps.max(axis=1), 0)
    same = (one.status[:count] == other.status[:count]) & (gaps <= TOLERANCE["float64"])
    return Agreement(int((~same).sum()), float(np.nanmax(gaps, initial=0)))

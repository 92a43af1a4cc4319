"""Clocks, pinned processes and the rows of the benchmark's table. Linux only."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

ROUNDS = 5
# A child's peak memory starts from its parent's, so a small process starts and measures it.
_LAUNCHER = """
import os, sys, time
output, cores, *arguments = sys.argv[1:]
os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-int(cores):])
began = time.perf_counter()
child = os.posix_spawn(sys.executable, [sys.executable, *arguments], os.environ)
_, status, resources = os.wait4(child, 0)
with open(output, "w") as file:
    print(time.perf_counter() - began, resources.ru_maxrss * 1024 / 1e6, file=file)
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Row(NamedTuple):
    """One comparison. ``ratio`` should be at least ``target``, or at most it if ``at_most``."""

    work: str
    peer: str
    ours: str
    theirs: str
    ratio: float
    target: float | None = None
    remark: str = ""
    at_most: bool = False

    def markdown(self) -> str:
        """Return the row of a Markdown table."""
        goal = ""
        if self.target is not None:
            met = self.ratio <= self.target if self.at_most else self.ratio >= self.target
            goal = f"{'≤ ' * self.at_most}{self.target:g}×, {'met' if met else '**missed**'}"
        ratio = f"{self.ratio:,.0f}×" if self.ratio >= 100 else f"{self.ratio:.3g}×"
        cells = (self.work, self.peer, self.ours, self.theirs, ratio, goal, self.remark)
        return f"| {' | '.join(cells)} |"


HEADER = "| Work | Peer | Ours | Theirs | Ratio | Target | Check |\n|---|---|---|---|---|---|---|"


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    for unit, size in (("s", 1), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def race(*runners: Callable[[], Any], rounds: int = ROUNDS) -> tuple[list[float], list[Any]]:
    """Return the best time of each runner, and its result. They take turns, so drift hits all."""
    times, results = [float("inf")] * len(runners), [None] * len(runners)
    for _ in range(rounds):
        for index, runner in enumerate(runners):
            began = time.perf_counter()
            results[index] = runner()
            times[index] = min(times[index], time.perf_counter() - began)
    return times, results


class Usage(NamedTuple):
    """What a process took: wall time, and peak resident memory."""

    seconds: float
    megabytes: float


def python(
    arguments: Sequence[Any], cores: int, environment: Mapping[str, str], quiet: bool = True
) -> Usage:
    """Run Python on that many cores, with one BLAS thread."""
    with tempfile.NamedTemporaryFile("r") as usage:
        subprocess.run(
            [sys.executable, "-S", "-c", _LAUNCHER, usage.name, str(cores), *map(str, arguments)],
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", **environment},
            stdout=subprocess.DEVNULL if quiet else None,
            stderr=subprocess.DEVNULL if quiet else None,
            check=True,
        )
        return Usage(*map(float, usage.read().split()))

"""Where a warm GME-NLP replication's time goes, beside the least that its arithmetic could take.

XLA's profiler times every compiled operation, and the named scopes in the source say which part
each belongs to. The profiler's own cost is removed by scaling the parts to an unprofiled run.
"""

import re
import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels
from experiments.benchmarks.ours import marsh_unit
from experiments.benchmarks.timing import duration, race

N, COUNT = 100, 1024
PARTS = {
    "entropy": "φ: roots and logarithms",
    "hessian": "Residuals, gradient and Hessian",
    "factorisation": "Factorisation",
    "": "Overhead: start, line search, covariance, copies",
}


def operation_times(run: Callable[[], Any]) -> Counter[str]:
    """Return the nanoseconds in each compiled operation, less those of the ones inside it."""
    with tempfile.TemporaryDirectory() as folder:
        options = jax.profiler.ProfileOptions()
        options.python_tracer_level = 0
        with jax.profiler.trace(folder, profiler_options=options):
            run()
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    times: Counter[str] = Counter()
    for line in (line for plane in profile.planes for line in plane.lines):
        enclosing: list[tuple[str, float]] = []
        events = [(x.start_ns, -x.duration_ns, x.name) for x in line.events if ":" not in x.name]
        for start, negative, name in sorted(events):
            while enclosing and enclosing[-1][1] <= start:
                enclosing.pop()
            times[name] -= negative
            if enclosing:
                times[enclosing[-1][0]] += negative
            enclosing.append((name, start - negative))
    return times


def scopes(program: Any) -> dict[str, str]:
    """Return the part that each operation of a compiled program belongs to."""
    found = {}
    for name, rest in re.findall(r"^\s*(?:ROOT )?%?([\w.\-]+) = (.*)$", program.as_text(), re.M):
        inside = re.findall(r"\b(entropy|hessian|factorisation)\)*/", rest)
        found[name] = inside[-1] if inside else ""
    return found


def peak_flops() -> float:
    """Return the floating-point operations a second of a large matrix product on this core."""
    matrix = np.ones((1500, 1500))
    return 2 * 1500**3 / race(lambda: matrix @ matrix)[0][0]


def least_operations(passes: float) -> dict[str, float]:
    """Count the floating-point operations that each part cannot do without."""
    residuals, k, pairs = 6 * N, 7, 28
    return {
        # Threefry's 80 integer operations are half as wide as a double; erf⁻¹ takes about 80.
        "simulation": 9 * N * (40 + 80),
        # A root, two logarithms of 11 terms, and three divisions that cost 16 operations each.
        "entropy": passes * (residuals + 36) * (2 * 24 + 4 * 16 + 20),
        "hessian": passes * 2 * residuals * (2 * k + pairs),
        # Three 5 × 5 blocks with 22 right-hand sides, their Schur complement, and its Cholesky.
        "factorisation": passes * (3 * 2 * 25 * 22 + 15 * 21 * 22 + 21**3 / 3),
        # The products xᵢxⱼ, and one more pass over the residuals for the covariance.
        "": pairs * N + residuals * (2 * k + 90 + 2 * 6),
    }


def main() -> None:
    """Print the profile."""
    unit = marsh_unit("gme-nlp", N)
    task = Task(unit.source, 0, COUNT, (unit,), COUNT)
    with compiler.numerics():
        samples = kernels.simulate(task)
        passes = float(kernels.fit(task, unit, samples).iterations.mean())
        runs = (
            lambda: jax.block_until_ready(kernels.simulate(task)),
            lambda: kernels.fit(task, unit, samples),
        )
        simulating, fitting = (seconds / COUNT for seconds in race(*runs, rounds=7)[0])
        part_of = scopes(list(compiler._programs.values())[-1])
        shares: Counter[str] = Counter()
        for name, nanoseconds in operation_times(runs[1]).items():
            if name in part_of:
                shares[part_of[name]] += nanoseconds
    measured = {"simulation": simulating} | {x: fitting * shares[x] / shares.total() for x in PARTS}
    peak = peak_flops()
    least = {part: count / peak for part, count in least_operations(passes).items()}
    print(f"\nn = {N}, {passes:.2f} Newton passes a fit, {peak / 1e9:.0f} GFLOP/s at best\n")
    print("| Part | Measured | Least possible |\n|---|---|---|")
    for part, title in ({"simulation": "Simulation"} | PARTS).items():
        print(f"| {title} | {duration(measured[part])} | {duration(least[part])} |")
    print(f"| All | {duration(sum(measured.values()))} | {duration(sum(least.values()))} |")


if __name__ == "__main__":
    main()

"""The AR(1) study against a NumPy loop. Both draw each series, fit it and find standard errors."""

import tempfile
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import Task, default_capacity
from entropy_jax.study.run import kernels
from experiments.benchmarks.ours import agreement
from experiments.benchmarks.timing import Row, duration, race

COUNT, LOOPED, RHO = 2**19, 5000, 0.5


def least_squares(y: np.ndarray) -> np.ndarray:
    """Return the constant and slope of an AR(1), and then their standard errors."""
    x = np.column_stack([np.ones(len(y) - 1), y[:-1]])
    params, squares, *_ = np.linalg.lstsq(x, y[1:])
    variances = squares / (len(x) - 2) * np.diag(np.linalg.inv(x.T @ x))
    return np.concatenate([params, np.sqrt(variances)])


def numpy_loop(n: int) -> np.ndarray:
    """Draw and fit one series at a time. The recursion runs in SciPy's compiled filter."""
    rng, found = np.random.default_rng(0), np.empty((LOOPED, 4))
    for row in found:
        shocks = rng.standard_normal(n)
        shocks[0] /= (1 - RHO**2) ** 0.5
        row[:] = least_squares(lfilter([1], [1, -RHO], shocks))
    return found


def rows(n: int = 50) -> Iterator[Row]:
    """Yield the time of a replication in the compiled programs, and in a whole warm run."""
    cell = {"sweep": {}, "tables": {}, "labels": {}, "design.n": n, "design.constants.rho": RHO}
    study = ej.Study("kendall-bias", overrides=cell | {"replications": COUNT})
    (unit,) = study.units
    size = default_capacity(unit.source, [unit])
    tasks = [Task(unit.source, x, x + size, (unit,), size) for x in range(0, COUNT, size)]

    def compiled() -> list:
        with compiler.numerics():
            return [kernels.fit(task, unit, kernels.simulate(task)) for task in tasks]

    with tempfile.TemporaryDirectory() as out:
        times, (chunks, _, _) = race(
            compiled,
            lambda: ej.run(study, out=out, overwrite=True, report=False, progress=False),
            lambda: numpy_loop(n),
        )
    with compiler.numerics():
        series = np.asarray(kernels.simulate(tasks[0]).data)[:200, :n, -1]
    ours = np.hstack([chunks[0].estimate, chunks[0].std_error])[:200]
    check = agreement(ours, np.array([least_squares(y) for y in series]))
    peer, theirs = "NumPy loop with `lstsq`", times[2] / LOOPED
    works = (f"AR(1) replication, n = {n}", "The same, stored and summarised")
    for work, seconds, target in zip(works, times, (20, None), strict=False):
        each = seconds / COUNT
        yield Row(work, peer, duration(each), duration(theirs), theirs / each, target, check)


if __name__ == "__main__":
    for row in rows():
        print(row.markdown(), flush=True)

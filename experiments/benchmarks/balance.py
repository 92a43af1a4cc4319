"""Warm balancing of a 1,000 × 1,000 table beside a NumPy RAS loop, and the memory that it takes."""

from collections.abc import Callable, Iterator

import jax
import numpy as np

from entropy_jax.families.balancing.estimate import Balanced, balance
from entropy_jax.programs import compiler
from experiments.benchmarks.timing import Row, duration, python, race

SIZE, TOLERANCE = 1000, 1e-10
_REGION = 50
_ROUNDS = {"dense": 30, "sparse": 3}
_TABLES = {"dense": "dense", "sparse": "sparse, 20 weakly linked regions"}
_ONE_TABLE = """
import sys
from entropy_jax.api_balance import balance
from experiments.benchmarks.balance import problem
assert balance(*problem(sys.argv[1])).converged
"""


def problem(kind: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a prior and new totals. In the sparse table, 1% of the flows cross regions."""
    rng, shape = np.random.default_rng(2006), (SIZE, SIZE)
    prior = rng.lognormal(size=shape)
    if kind == "sparse":
        regions = np.arange(SIZE) // _REGION
        home = regions[:, None] == regions
        prior *= np.where(home, rng.random(shape) < 0.3, 0.016 * (rng.random(shape) < 0.01))
    truth = prior * rng.lognormal(0, 0.3, (SIZE, 1)) * rng.lognormal(0, 0.3, shape)
    return prior, truth.sum(axis=1), truth.sum(axis=0)


def ras(prior: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the table and the iterations, each of two products of the prior with a vector."""
    sums, iterations = prior @ np.ones(len(columns)), 0
    while True:
        row_factors = rows / sums
        column_factors = columns / (row_factors @ prior)
        sums, iterations = prior @ column_factors, iterations + 1
        if np.abs(row_factors * sums / rows - 1).max() <= TOLERANCE:
            table = row_factors[:, None] * prior
            table *= column_factors
            return table, iterations


def _kernel(_: None, *arrays: jax.Array) -> Balanced:
    return balance(*arrays, tolerance=TOLERANCE)


def _ours(*given: np.ndarray) -> Callable[[], tuple[np.ndarray, int]]:
    """Compile, and put the table on the device, as the loop's is in its own memory already."""
    with compiler.numerics():
        arrays = jax.device_put(given)
        program = compiler.program(_kernel, None, *arrays, work="large")

    def run() -> tuple[np.ndarray, int]:
        with compiler.numerics():
            found = program(*arrays)
        return np.asarray(found.table), int(np.asarray(found.iterations))

    return run


def compare(kind: str, megabytes: float) -> Row:
    """Return the row of one table."""
    given = problem(kind)
    times, ((found, steps), (expected, sweeps)) = race(
        _ours(*given), lambda: ras(*given), rounds=_ROUNDS[kind]
    )
    gap = np.abs(found[expected > 0] / expected[expected > 0] - 1).max()
    memory = f"peak memory {megabytes:,.0f} MB, {'under' if megabytes < 1000 else '**over**'} 1 GB"
    check = f"equal to {gap:.0e}; {steps} iterations against {sweeps:,}; {memory}"
    work = f"Balancing {SIZE:,} × {SIZE:,}, {_TABLES[kind]}"
    return Row(work, "NumPy RAS loop", *map(duration, times), times[1] / times[0], 1, check)


def tables() -> Iterator[Row]:
    """Yield both tables, each with the peak memory of a cold script that calls ``ej.balance``."""
    # First, because a child's peak starts from the size of the process that made it.
    peaks = [python(["-c", _ONE_TABLE, kind], 1, {"ENTROPY_JAX_CACHE": "off"}) for kind in _TABLES]
    for kind, peak in zip(_TABLES, peaks, strict=True):
        yield compare(kind, peak.megabytes)


def main() -> None:
    """Print the rows."""
    for row in tables():
        print(row.markdown(), flush=True)


if __name__ == "__main__":
    main()

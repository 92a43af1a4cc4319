"""The share of a large batch's Newton passes that are useful. It is the same on any device."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from entropy_jax import Study
from entropy_jax.programs import compiler, regroup
from entropy_jax.programs.batches import map_batches
from entropy_jax.programs.binding import bind
from experiments.benchmarks.timing import Row

BATCH = 4096
CASES = {
    "GME-NLP, Marsh's n = 25": ("marsh-sample-size", "gme-nlp", 25),
    "ME-FM, Balcombe's n = 30 with one input": ("balcombe-one-input", "me-fm-prior-1", 30),
    "ME-FM, Balcombe's n = 30 with four inputs": ("balcombe-four-inputs", "me-fm-prior-0.25", 30),
}


class Counted(NamedTuple):
    """A batch's fits, and the Newton passes that were executed for them."""

    params: np.ndarray
    status: np.ndarray
    iterations: np.ndarray
    passes: int


def count(case: tuple[str, str, int], size: int, lanes: int, regrouped: bool) -> Counted:
    """Fit ``size`` samples of a bundled study with one of its estimators, ``lanes`` at a time."""
    study, label, n = case
    units = Study(study, {"design.n": n, "sweep": {}}).units
    unit = next(unit for unit in units if unit.label == label)
    design, drawn = bind(unit.source.design.load(), unit.source.design.arguments())
    estimator, traced = bind(unit.estimator.load(), unit.arguments, unit.model)

    def fit(data: jax.Array) -> Any:
        estimate = estimator(traced, data, np.ones(n))
        return estimate.params, estimate.status, estimate.iterations

    with compiler.numerics():
        keys = jax.random.split(jax.random.key(0), size)
        data = jax.jit(jax.vmap(lambda key: design.apply(drawn, key, rows=n).data))(keys)
        with regroup.counting(regrouped) as passes:
            lowered = jax.jit(lambda data: map_batches(fit, data, size, lanes)).lower(data)
            fits = jax.device_get(
                compiler.compile_lowered(lowered, compiler.options("small"))(data)
            )
    return Counted(*fits, passes["newton"])


def compare(case: tuple[str, str, int], size: int = BATCH) -> tuple[Counted, Counted, float]:
    """Return the fits one at a time, which wastes no pass, the regrouped ones, and their gap."""
    alone, ours = count(case, size, 1, False), count(case, size, size, True)
    np.testing.assert_array_equal(ours.status, alone.status)
    settled = alone.iterations < 100  # Passes that never settle can magnify rounding.
    return alone, ours, float(np.nanmax(np.abs(ours.params - alone.params)[settled]))


def useful_passes(_: object = None) -> Iterator[Row]:
    """Compare each share with that of a batch that waits for its slowest sample."""
    for work, case in CASES.items():
        (alone, ours, gap), plain = compare(case), count(case, BATCH, BATCH, False)
        yield Row(
            f"Useful share of the Newton passes in a batch of {BATCH:,}: {work}",
            "the same without regrouping",
            f"{alone.passes / ours.passes:.0%}",
            f"{alone.passes / plain.passes:.0%}",
            plain.passes / ours.passes,
            round(0.75 * plain.passes / alone.passes, 1),
            f"the target is 75%; estimates agree to {gap:.0e}",
        )


if __name__ == "__main__":
    for row in useful_passes():
        print(row.markdown(), flush=True)

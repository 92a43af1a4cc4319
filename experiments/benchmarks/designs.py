"""A static design written as equations, beside the same ``linear`` one."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import tasks
from entropy_jax.study.run import kernels
from experiments.benchmarks.ours import unit_of
from experiments.benchmarks.timing import Row, duration, race

COUNT = 40_000
SLOPES = {"x1": 2, "x2": -3, "x3": 0.5, "x4": 0}
LINEAR = {"kind": "linear", "coefficients": {"Intercept": 1, **SLOPES}}
EQUATIONS = {
    "kind": "equations",
    "variables": dict.fromkeys(SLOPES, "normal(0, 1)")
    | {"y": "1 + 2*x1 - 3*x2 + 0.5*x3 + 0*x4 + normal(0, 1)"},
    "truth": LINEAR["coefficients"],
}
FORMULA = f"y ~ {' + '.join(SLOPES)}"


def runner(design: Mapping[str, Any], estimator: Mapping[str, Any]) -> Callable[[], np.ndarray]:
    """Compile, and return a function that simulates and fits as a study does, and gives errors."""
    unit = unit_of(design, estimator)
    work = list(tasks({unit: [range(COUNT)]}))

    def run() -> np.ndarray:
        with compiler.numerics():
            chunks = [kernels.fit(task, unit, kernels.simulate(task)) for task in work]
        return np.concatenate([chunk.estimate - chunk.truth for chunk in chunks])

    run()
    return run


def static() -> Iterator[Row]:
    """Yield a replication of OLS, the quickest estimator, so that the design counts for most."""
    for n in (25, 100):
        ours = runner(EQUATIONS | {"n": n}, {"kind": "ols", "formula": FORMULA})
        times, errors = race(ours, runner(LINEAR | {"n": n}, {"kind": "ols"}))
        # The two designs have their own random numbers, so only their statistics can agree.
        squares = [np.square(one).sum(axis=1) for one in errors]
        gap = abs(squares[0].mean() - squares[1].mean()) / np.sqrt(np.var(squares) * 2 / COUNT)
        yield Row(
            f"Replication of an `equations` design with OLS, n = {n}",
            "the same `linear` design",
            *(duration(seconds / COUNT) for seconds in times),
            times[0] / times[1],
            1.3,
            f"MSEs {gap:.1f} Monte Carlo errors apart",
            at_most=True,
        )


if __name__ == "__main__":
    for row in static():
        print(row.markdown())

"""The study of cross-validated GME against a loop over SciPy's Newton method."""

from collections.abc import Iterator

import numpy as np

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.specs.resampling import assign_folds
from entropy_jax.study.plan.units import Task
from entropy_jax.study.run import kernels
from experiments.benchmarks.ours import agreement
from experiments.benchmarks.regression_scipy import gme
from experiments.benchmarks.timing import Row, duration, race

COUNT, LOOPED, FOLDS, HALF_WIDTH = 1024, 24, 5, 50
STRETCHES = (0.025, 0.05, 0.1, 0.2, 0.4, 1)


def cross_validated(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the coefficients under the stretch that predicts best, and then that stretch."""
    folds = assign_folds(len(y), FOLDS, 0) == np.arange(FOLDS)[:, None]

    def loss(stretch: float) -> float:
        fits = (gme(y[~held], x[~held], HALF_WIDTH * stretch) for held in folds)
        return sum(np.sum((y[h] - x[h] @ b) ** 2) for h, b in zip(folds, fits, strict=True))

    best = min(STRETCHES, key=loss)
    return np.append(gme(y, x, HALF_WIDTH * best), best)


def rows() -> Iterator[Row]:
    """Yield the time of one replication's 31 fits. Ours also draws the sample."""
    estimator = {
        "kind": "gme",
        "supports": {"default": {"lower": -HALF_WIDTH, "upper": HALF_WIDTH, "count": 5}},
        "error_support": {"sigmas": 3, "count": 5},
        "cross_validate": {"stretch": list(STRETCHES), "folds": FOLDS},
    }
    cell = {"sweep": {}, "figures": {}, "labels": {}, "design.regressors.correlation": 0.9}
    study = ej.Study("cross-validation", overrides=cell | {"estimators": {"gme-cv": estimator}})
    (unit,) = study.units
    task = Task(unit.source, 0, COUNT, (unit,), COUNT)
    with compiler.numerics():
        samples = np.asarray(kernels.simulate(task).data)[:LOOPED, : unit.source.population.n]
    (equation,) = unit.model.equations
    response, *terms = unit.model.columns([equation.response, *equation.terms])

    def compiled() -> np.ndarray:
        with compiler.numerics():
            return kernels.fit(task, unit, kernels.simulate(task)).estimate

    times, found = race(
        compiled,
        lambda: np.array([cross_validated(one[:, response], one[:, terms]) for one in samples]),
    )
    ours, theirs = times[0] / COUNT, times[1] / LOOPED
    work, peer = "Cross-validated GME, 6 stretches × 5 folds, n = 30", "a loop over SciPy Newton"
    yield Row(work, peer, duration(ours), duration(theirs), theirs / ours, 25, agreement(*found))


if __name__ == "__main__":
    for row in rows():
        print(row.markdown(), flush=True)

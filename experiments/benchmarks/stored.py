"""Check the estimates that a command stored against SciPy's fits of the same samples."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.study.plan.units import Task, Unit
from entropy_jax.study.run import kernels
from entropy_jax.study.store import chunks
from experiments.benchmarks import marsh, marsh_scipy
from experiments.benchmarks.ours import agreement

SAMPLES, MOST_UNITS = 8, 40
Peer = Callable[[Unit, np.ndarray], np.ndarray]


def marsh_peer(unit: Unit, data: np.ndarray) -> np.ndarray:
    """Return SciPy's structural coefficients for an estimator of Marsh's system."""
    kind = unit.estimator.kind
    if kind == "gme-nlp":
        params = marsh_scipy.gme_nlp(data, unit.estimator.error_support.sigmas)
    elif kind == "gme-gjm":
        params = marsh_scipy.gme_gjm(data)
    else:
        params = marsh_scipy.two_and_three_sls(data)[kind == "3sls"]
    return params[: len(marsh.TRUTH)]


def checked(out: Path, peer: Peer = marsh_peer) -> str:
    """Describe the differences in the first replications of the studies in or under ``out``."""
    ours, theirs = [], []
    for folder in sorted(path.parent for path in out.rglob("manifest.json")):
        units, stored = ej.load(folder).study.units, chunks.stored_ranges(folder)
        for unit in units[:: len(units) // MOST_UNITS + 1]:
            chunk = chunks.read_chunk(folder, unit.key, stored[unit.key][0])
            with compiler.numerics():
                task = Task(unit.source, 0, SAMPLES, (unit,), SAMPLES)
                samples = np.asarray(kernels.simulate(task).data)[:, : unit.source.population.n]
            for data, params in zip(samples, chunk.estimate, strict=False):
                if np.isfinite(params).all():  # Least squares has no estimate from five rows.
                    theirs.append(peer(unit, data))
                    ours.append(params[: len(theirs[-1])])
    return agreement(np.array(ours), np.array(theirs))

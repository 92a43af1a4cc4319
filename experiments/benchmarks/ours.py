"""Fit given samples exactly as a study does: the same settings, padding, batches and compiler."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

import entropy_jax as ej
from entropy_jax.programs import compiler
from entropy_jax.programs.binding import bind
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.run import kernels

LONG = {"replications": 10**6}  # A short study would pad its samples to save compiling.


def marsh_unit(label: str, n: int) -> Unit:
    """Return an estimator of the bundled study of Marsh's system."""
    units = ej.Study("marsh-sample-size", LONG | {"sweep": {"design.n": [n]}}).units
    return next(unit for unit in units if unit.label == label)


def unit_of(design: Mapping[str, Any], estimator: Mapping[str, Any]) -> Unit:
    """Return an estimator of a design."""
    return ej.Study({"design": design, "estimators": {"only": estimator}} | LONG).units[0]


def fitter(
    unit: Unit, samples: np.ndarray, outputs: tuple[str, ...] = ("params",), **changes: Any
) -> Callable[[], list[np.ndarray]]:
    """Compile, and return a function that fits every sample and gives those fields of each fit."""
    count, n, _ = samples.shape
    arguments = {**unit.arguments, **changes}
    estimator, traced = bind(unit.estimator.load(), arguments, unit.model)
    padding = ((0, -count % kernels.CPU_LANES), (0, unit.source.rows - n), (0, 0))
    with compiler.numerics():
        arrays = jax.device_put((traced, np.pad(samples, padding, "edge"), np.int32(n)))
        key = (estimator, outputs, kernels.cpu_lanes(unit.source))
        program = compiler.program(_kernel, key, *arrays)

    def run() -> list[np.ndarray]:
        with compiler.numerics():
            return [np.asarray(field)[:count] for field in program(*arrays)]

    return run


def _kernel(key: tuple, traced: list, samples: jax.Array, n: jax.Array) -> Any:
    estimator, outputs, lanes = key
    rows = (jax.numpy.arange(samples.shape[1]) < n).astype(samples.dtype)

    def one(data: jax.Array) -> list[jax.Array]:
        estimate = estimator(traced, data, rows)
        return [getattr(estimate, name) for name in outputs]

    return kernels.map_batches(one, samples, np.int32(len(samples)), lanes)


def agreement(ours: np.ndarray, theirs: np.ndarray) -> str:
    """Describe the differences; a sample that differs by over 1e-3 reached another optimum."""
    gaps = np.abs(ours[: len(theirs)] - theirs).max(axis=1)
    same = gaps < 1e-3
    other = f"; {np.sum(~same)} of {len(gaps)} at another optimum" if not same.all() else ""
    return f"equal to {gaps[same].max():.0e}{other}"

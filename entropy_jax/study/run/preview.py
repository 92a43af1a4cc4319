"""Say what a study would cost, without running it."""

from collections.abc import Hashable

import numpy as np

from entropy_jax.study.plan.axes import dimensions
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.limits import usable_cores
from entropy_jax.study.plan.memory import peak_bytes
from entropy_jax.study.plan.units import Source, Unit, default_capacity
from entropy_jax.study.run.account import aligned


def dry_run(study: Study) -> str:
    """Return the study's cells, fits, compilations and estimated memory, one to a line."""
    spec, (simulating, fitting) = study.spec, compilations(study)
    axes = " x ".join(
        f"{len(spec.sweep[group[0]]):,} of {' with '.join(group)}" for group in dimensions(spec)
    )
    shape = f" ({axes}{', less those excluded' * bool(spec.exclude)})" if axes else ""
    saved = sum(cell.replications * len(cell.units) for cell in study.cells) - study.fits
    fits = f"{study.fits:,}"
    if spec.precision:
        rule = f"{spec.precision.statistic} has a Monte Carlo error of {spec.precision.mcse:g}"
        fits = f"{fits} at most; a cell stops once {rule}"
    elif saved:
        fits = f"{fits} (sharing between cells saves {saved:,})"
    lines = {
        "Study": study.name,
        "Cells": f"{len(study.cells):,}{shape}",
        "Fits": fits,
        "Compilations": f"{simulating + fitting} ({simulating} to simulate, {fitting} to fit)",
        "Memory": f"about {peak_bytes(study, usable_cores()) / 1e9:,.1f} GB",
    }
    return aligned(lines)


def compilations(study: Study) -> tuple[int, int]:
    """Return how many distinct programs simulate the study's samples, and how many fit them.

    Those that compute control variates count among the second.
    """
    from entropy_jax.programs.binding import bind  # JAX is slow to import.
    from entropy_jax.programs.compiler import numerics
    from entropy_jax.study.run import controls
    from entropy_jax.study.run.kernels import bound

    def shapes(traced: list[np.ndarray]) -> Hashable:
        return tuple((array.shape, array.dtype) for array in traced)

    by_source: dict[Source, list[Unit]] = {}
    for unit in study.units:
        by_source.setdefault(unit.source, []).append(unit)
    simulating, fitting = set[Hashable](), set[Hashable]()
    for source, units in by_source.items():
        design, population = source.design, source.population
        shape = (source.rows, default_capacity(source, units, study.spec.chunk_size))
        program, traced = bind(design.load(), design.arguments())
        simulating.add((program, shapes(traced), shape))
        for unit in units:
            static, traced = bound(unit)
            fitting.add((static, shapes(traced), len(population.truth), shape))
            if unit.controlled:
                with numerics():
                    program, traced = controls.bound(unit)
                fitting.add((program, shapes(traced), shape))
    return len(simulating), len(fitting)

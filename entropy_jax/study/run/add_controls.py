"""Give control variates to chunks that were stored without them. Nothing is fitted again."""

from pathlib import Path

import numpy as np

from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Task, default_capacity
from entropy_jax.study.store import chunks
from entropy_jax.study.summary import precision


def add_controls(study: Study, out: Path, dtype: str) -> None:
    """Draw the samples of each chunk that lacks its controls again, and add them to its details.

    This happens here whoever does the fitting: it is a small part of the work.
    """
    spans = chunks.stored_ranges(out) if study.spec.variance_reduction else {}
    lacking = [
        (unit, span)
        for unit in study.units
        if unit.controlled
        for span in spans.get(unit.key, ())
        if not chunks.read_details(out, unit.key, span, ["controls"])
    ]
    if not lacking:
        return
    from entropy_jax.programs import compiler  # JAX loads only when there is work.
    from entropy_jax.study.run import kernels

    precision.forget(study)
    for unit, span in lacking:
        capacity, parts = default_capacity(unit.source, [unit], study.spec.chunk_size), []
        for start in span[::capacity]:
            stop = min(start + capacity, span.stop)
            task = Task(unit.source, start, stop, (unit,), capacity, dtype)
            with compiler.numerics():
                parts.append(kernels.control(task, unit, kernels.simulate(task)))
        stored = chunks.read_chunk(out, unit.key, span)
        chunks.write_details(out, unit.key, stored._replace(controls=np.concatenate(parts)))

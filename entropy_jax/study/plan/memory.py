"""Estimate the memory that a study needs, and refuse one that cannot fit."""

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.limits import usable_bytes
from entropy_jax.study.plan.units import Unit, default_capacity

_PROCESS_BYTES = 500 * 2**20  # Python, JAX and the compiler.
_SUMMARY_BYTES = 100  # For each replication of the one unit that is being summarised.
_BATCH = 8


def peak_bytes(study: Study, threads: int) -> int:
    """Return a rough estimate of the most memory that one process holds at once."""
    task = max(_task_bytes(unit, study.spec.chunk_size) for unit in study.units)
    summary = _SUMMARY_BYTES * max(cell.replications for cell in study.cells)
    if study.spec.variance_reduction:  # The controls, and the terms that they adjust.
        summary += summary // 2
    return _PROCESS_BYTES + max(threads * task, summary)


def _task_bytes(unit: Unit, most: int | None) -> int:
    """Count a chunk's samples and results, and one batch's Jacobians and Hessians."""
    rows, size = unit.source.rows, len(unit.parameters)
    sample = rows * len(unit.source.population.model.variables)
    capacity = default_capacity(unit.source, [unit], most)
    kept = sample + 2 * ((6 + 2 * unit.controlled) * size + unit.covariance_size**2 // 2)
    framed = rows * len(unit.model.variables) * (unit.framing is not None)
    working = 2 * (sample + framed) + 2 * rows * size + 4 * size**2
    return 8 * (capacity * kept + min(capacity, _BATCH) * working)


def threads_that_fit(study: Study, wanted: int, processes: int = 1) -> int:
    """Return how many of the wanted threads each process has memory for, or refuse the study."""
    limit = usable_bytes()
    if limit is None:
        return wanted
    for threads in range(wanted, 0, -1) or [0]:
        needed = processes * peak_bytes(study, threads)
        if needed <= limit:
            return threads
    fewer = "use fewer workers, " if processes > 1 else ""
    raise InputError(
        f"{study.name}: this study needs about {needed / 1e9:,.1f} GB of memory, and this machine "
        f"or job has {limit / 1e9:,.1f} GB. Lower design.n or replications, {fewer}or get more."
    )

"""Run each cell until a statistic is precise enough.

The rule is applied at fixed counts, to the replications below each count. Where a cell stops is
therefore decided by its draws alone, whatever the workers, the chunks or the interruptions.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.plan.units import Cell, Unit, gaps
from entropy_jax.study.store.chunks import Spans, stored_ranges
from entropy_jax.study.summary.adjusted import adjusted
from entropy_jax.study.summary.draws import StoredUnit, usable

# Every round asks again about the counts that a cell has passed.
_verdicts: WeakKeyDictionary[Study, dict[tuple, bool]] = WeakKeyDictionary()


class Stop(NamedTuple):
    """A cell's count of replications. If it is ``unfinished``, not all of them are stored yet."""

    replications: int
    outcome: Literal["reached", "ceiling", "unfinished"]


def needed(study: Study, out: Path, cells: Sequence[Cell]) -> dict[Unit, range]:
    """Return the replications that these cells' units need, as far as the stored ones tell."""
    spans, counts = stored_ranges(out), dict[Unit, int]()
    for cell in cells:
        count = stopping_point(study, out, cell, spans).replications
        counts |= {unit: max(counts.get(unit, 0), count) for unit in cell.units}
    return {unit: range(count) for unit, count in counts.items()}


def stopping_point(study: Study, folder: Path, cell: Cell, spans: Spans) -> Stop:
    """Return the first fixed count at which the cell is precise enough, or is not yet stored."""
    precision, known = study.spec.precision, _verdicts.setdefault(study, {})
    assert precision is not None
    for count in fixed_counts(precision.minimum, cell):
        if any(gaps(spans.get(unit.key, ()), count) for unit in cell.units):
            return Stop(count, "unfinished")
        key = (folder, cell.units, cell.level, count)
        if key not in known:
            errors = _errors(study.spec, folder, cell._replace(replications=count), spans)
            known[key] = all(error <= precision.mcse for error in errors)
        if known[key]:
            return Stop(count, "reached")
    return Stop(cell.replications, "ceiling")


def forget(study: Study) -> None:
    """Drop what is known of a study's stopping points, since its stored results have changed."""
    _verdicts.pop(study, None)


def fixed_counts(minimum: int, cell: Cell) -> Iterator[int]:
    """Yield the minimum and its doublings, and last the cell's ceiling."""
    count = minimum
    while count < cell.replications:
        yield count
        count *= 2
    yield cell.replications


def _errors(spec: StudySpec, folder: Path, cell: Cell, spans: Spans) -> Iterator[float]:
    """Yield the statistic's Monte Carlo error for each estimator and target that can have one."""
    assert spec.precision is not None
    statistic = next(one for one in spec.statistics if one.name == spec.precision.statistic)
    function, arguments = statistic.load(), statistic.arguments()
    units = [StoredUnit(folder, unit, spans[unit.key], cell.replications) for unit in cell.units]
    for stored, used in zip(units, usable(units, spec), strict=True):
        wanted = [one for one in targets(spec, stored.unit) if one.scope in statistic.scopes]
        for _, draws in stored.draws(wanted):
            draws = draws.where(used, cell.level)
            with np.errstate(all="ignore"):
                found = function(draws, **arguments)
                if stored.unit.controlled:
                    found = adjusted(statistic, stored.unit, used, draws, found).measure
            _, error, count = found
            del draws
            if count == 0 and used.any():
                continue  # The truth is unknown, or the estimator gives no standard errors.
            # A share of 0 or 1 has the error 0, though one more replication could move it.
            yield max(error, 1 / count) if count and statistic.nature == "share" else error

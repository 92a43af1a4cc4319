"""Turn stored replications into the summary and the table of failures."""

import functools
import json
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from entropy_jax.core.status import Flag, Status
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.plan.units import Cell, Unit
from entropy_jax.study.store.chunks import Chunk, Spans, stored_ranges
from entropy_jax.study.store.csv_files import CsvTable, stream
from entropy_jax.study.summary.adjusted import adjusted, explanation
from entropy_jax.study.summary.draws import StoredUnit, is_small, usable
from entropy_jax.study.summary.power import evidence
from entropy_jax.study.summary.precision import stopping_point

SUMMARY_COLUMNS = (
    "estimator", "parameter", "statistic", "value", "mcse", "n_used", "n_failed", "n_flagged",
)  # fmt: skip
FAILURE_COLUMNS = (
    "estimator",
    "cell_id",
    *(status.label for status in Status),
    *(str(flag.name).lower() for flag in Flag),
)
_CODES, _BITS = [status.value for status in Status], [flag.value for flag in Flag]


_Rows = tuple[list[list[Any]], list[Any]]
"""A unit's rows of the summary, and its row of the failures."""
_Nulls = tuple[tuple[str, tuple[Unit, ...], int], ...]
"""For each statistic that needs a null cell: its name, and that cell's units and replications."""


def summarise(study: Study, folder: Path) -> tuple[CsvTable, CsvTable]:
    """Return the summary, and the counts by status and flag, of whatever is stored."""
    return Summariser(study, folder).tables()


def read_rows(folder: Path, axes: Iterable[str], name: str) -> Iterator[dict[str, str]]:
    """Yield the rows of a finished folder's ``summary`` or ``failures``, as text."""
    columns = SUMMARY_COLUMNS if name == "summary" else FAILURE_COLUMNS[: 2 + len(Status)]
    return stream(folder / f"{name}.csv", [*axes, *columns])


def counted_rows(
    read: Callable[[str], Iterable[dict[str, str]]], axes: Iterable[str]
) -> Iterator[dict[str, str]]:
    """Yield the summary's rows with ``n_run``, the count of replications that were run."""
    key = itemgetter(*axes, "estimator")
    run = {key(row): sum(int(row[status.label]) for status in Status) for row in read("failures")}
    return (row | {"n_run": str(run.get(key(row), 0))} for row in read("summary"))


def axis_value(value: Any) -> Any:
    """Return a swept value as the summary shows it: lists and mappings as JSON."""
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value


class Summariser:
    """Summarises a study's units, each once however many cells share it."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.spec, self.folder = study, study.spec, folder
        self.spans: Spans = {}
        chosen = self.spec.statistics
        self.statistics = [(one, one.name, one.load(), one.arguments()) for one in chosen]
        self.plain: set[tuple[str, str]] = set()
        """Why variance reduction left statistics as they were, and for which estimator."""
        self.done: dict[tuple[Unit, int, float, _Nulls], _Rows] = {}
        self.expected: dict[Unit, dict[range, Chunk]] = {}
        self._null_evidence = functools.lru_cache(maxsize=16)(self._evidence)

    def expect(self, missing: Mapping[Unit, Sequence[range]]) -> None:
        """Note the small units that are about to be computed whole, and are summarised alone."""
        if not (self.spec.precision or self.spec.common_replications or self.study.nulls):
            whole = (unit for unit, gaps in missing.items() if gaps == [range(unit.replications)])
            self.expected = {unit: {} for unit in whole if is_small(unit, unit.replications)}

    def receive(self, unit: Unit, chunk: Chunk) -> None:
        """Take a chunk that was just stored. A unit that it completes need not be read back."""
        if (held := self.expected.get(unit)) is None:
            return
        held[chunk.span] = chunk
        if sum(map(len, held)) == unit.replications:
            stored = StoredUnit(self.folder, unit, held, at_hand=self.expected.pop(unit))
            rows = self._unit_rows(stored, usable([stored], self.spec)[0], self.spec.level)
            self.done[unit, unit.replications, self.spec.level, ()] = rows

    def tables(self) -> tuple[CsvTable, CsvTable]:
        """Return the summary, and the counts by status and flag, of whatever is stored.

        With ``precision`` the counts end in a column of that name: reached, ceiling or unfinished.
        With ``variance_reduction`` the summary ends in ``variance_ratio``, and one warning says why
        any statistic that it serves has none.
        """
        spec, self.spans = self.spec, stored_ranges(self.folder)
        gain = ["variance_ratio"] * spec.variance_reduction
        summary = CsvTable([*spec.sweep, *SUMMARY_COLUMNS, *gain], [])
        last = ["precision"] * bool(spec.precision)
        failures = CsvTable([*spec.sweep, *FAILURE_COLUMNS, *last], [])
        cells = self.study.cells
        self._null_evidence.cache_clear()
        stops: list[Sequence[Any]] = [
            stopping_point(self.study, self.folder, cell, self.spans)
            if spec.precision
            else [cell.replications]
            for cell in cells
        ]
        for index, (cell, (count, *outcome)) in enumerate(zip(cells, stops, strict=True)):
            axes = [axis_value(value) for value in cell.values.values()]
            nulls = tuple(
                (name, cells[places[index]].units, stops[places[index]][0])
                for name, places in self.study.nulls.items()
            )
            for rows, counts in self._cell_rows(cell, count, nulls):
                summary.rows.extend([axes + row for row in rows])
                failures.rows.append([*axes, *counts, *outcome])
        # If no unit has controls, the study's own warnings have said so.
        if self.plain and any(unit.controlled for unit in self.study.units):
            warnings.warn(explanation(self.plain), stacklevel=2)
        return summary, failures

    def _read(self, unit: Unit, count: int) -> StoredUnit:
        return StoredUnit(self.folder, unit, self.spans.get(unit.key, []), count)

    def _cell_rows(self, cell: Cell, count: int, nulls: _Nulls) -> Iterator[_Rows]:
        if self.spec.common_replications:
            units = [self._read(unit, count) for unit in cell.units]
            used = usable(units, self.spec)[0]
            yield from (self._unit_rows(one, used, cell.level, nulls) for one in units)
            return
        for at, unit in enumerate(cell.units):
            own = tuple((name, others[at : at + 1], size) for name, others, size in nulls)
            if (key := (unit, count, cell.level, own)) not in self.done:
                stored = self._read(unit, count)
                used = usable([stored], self.spec)[0]
                self.done[key] = self._unit_rows(stored, used, cell.level, own)
            yield self.done[key]

    def _evidence(self, units: tuple[Unit, ...], count: int) -> dict[tuple[str, str], np.ndarray]:
        """Return the outcomes of a null cell's tests, by estimator and test."""
        stored = [self._read(unit, count) for unit in units]
        found: dict[tuple[str, str], np.ndarray] = {}
        for one, used in zip(stored, usable(stored, self.spec), strict=True):
            tests = [x for x in targets(self.spec, one.unit) if x.scope == "test" and one.spans]
            found |= {(one.unit.label, x.label): evidence(d, used) for x, d in one.draws(tests)}
        return found

    def _unit_rows(
        self, stored: StoredUnit, used: np.ndarray, level: float, nulls: _Nulls = ()
    ) -> _Rows:
        under = {name: self._null_evidence(*null) for name, *null in nulls}
        unit, status, flags = stored.unit, stored.status, stored.flags
        by_status = [np.count_nonzero(status == code) for code in _CODES]
        flagged = flags[flags != 0]
        by_flag = [np.count_nonzero(flagged & bit) for bit in _BITS]
        counts = [sum(by_status) - by_status[Status.CONVERGED], np.count_nonzero(flags[used])]
        rows = []
        with np.errstate(all="ignore"):
            for target, draws in stored.draws(targets(self.spec, unit) if stored.spans else []):
                kept = draws.where(used, level)
                for statistic, name, function, arguments in self.statistics:
                    if target.scope not in statistic.scopes:
                        continue
                    gain: list[float] = []
                    if name in under:
                        null = under[name].get((unit.label, target.label), np.empty(0))
                        found = function(evidence(draws, used), null, level)
                    else:
                        found = function(kept, **arguments)
                    if self.spec.variance_reduction:
                        found, *gain, reason = adjusted(statistic, unit, used, kept, found)
                        self.plain |= {(reason, unit.label)} if reason else set()
                    rows.append([unit.label, target.label, name, *found, *counts, *gain])
                del draws, kept  # Free them before the next are read.
        return rows, [unit.label, unit.cell_id, *by_status, *by_flag]

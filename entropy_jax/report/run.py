"""Read a study's folder for a report, holding no more of it than a page can show."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from entropy_jax.report.names import Names
from entropy_jax.report.tables.table import Labels
from entropy_jax.study.plan.axes import dimensions, value_text
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.layouts import Contents
from entropy_jax.study.plan.targets import Target, selected
from entropy_jax.study.plan.units import Cell, Unit
from entropy_jax.study.store import csv_files
from entropy_jax.study.store.chunks import stored_ranges
from entropy_jax.study.summary.draws import Draws, StoredUnit, count_stored, usable
from entropy_jax.study.summary.results import Results
from entropy_jax.study.summary.summarise import axis_value, counted_rows, read_rows, summarise

MOST_DRAWS = 50_000
"""Figures of single replications use at most this many, the first ones."""

Item = TypeVar("Item")
Sample = dict[tuple[str, str], Draws]
"""The converged replications of one cell, by estimator and parameter."""


def axis_text(value: Any) -> str:
    """Return a swept value as the summary's file holds it."""
    return "" if value is None else str(axis_value(value))


def _labels(cell: Cell) -> Labels:
    return tuple(map(axis_text, cell.values.values()))


def spaced(items: Sequence[Item], most: int) -> list[Item]:
    """Return at most so many items, evenly spaced from the first to the last."""
    count = min(most, len(items))
    return [items[index] for index in np.linspace(0, len(items) - 1, count).round().astype(int)]


class Run(Results):
    """A study's results. An interrupted run is summarised from the replications that it stored."""

    def __init__(
        self, path: Path, study: Study | None = None, labels: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(path)
        self.study = study or self.study
        self.spec, self.spans = self.study.spec, stored_ranges(path)
        self.cells = {_labels(cell): cell for cell in self._summarised_cells()}
        """The cells by their values' texts, each with the replications that its summary covers."""
        self.contents = Contents(self.spec, self.study.cells)
        self.names = Names(self.spec.labels if labels is None else labels, self.contents.values)
        self.values: dict[str, dict[str, Any]] = {}
        """The values of each axis that some cell has, by their text."""
        for index, (axis, values) in enumerate(self.spec.sweep.items()):
            used = {texts[index] for texts in self.cells}
            self.values[axis] = {text: v for v in values if (text := axis_text(v)) in used}
        self.axes = {axis: list(values) for axis, values in self.values.items()}
        self.together = {axis: group for group in dimensions(self.spec) for axis in group}
        """For each axis, those that are zipped with it, and itself."""
        self.spelling = {
            axis: {text: value_text(value) for text, value in values.items()}
            for axis, values in self.values.items()
        }
        """Each axis's values as a study's file spells them, by their text in the summary."""

    @cached_property
    def paired(self) -> csv_files.CsvTable:
        """The rows of ``differences``, without pandas."""
        return self._paired()

    def summarised(self, cell: Cell) -> Cell:
        """Return one of the study's cells with the replications that its summary covers."""
        return self.cells[_labels(cell)]

    def held(self, values: Mapping[str, str]) -> str:
        """Return a sentence on the axes that a figure holds at these values of the summary's."""
        return self.names.held({a: self.spelling[a].get(text, text) for a, text in values.items()})

    @cached_property
    def varied(self) -> list[str]:
        """The axes that have several values; of those that are zipped, the one with the most."""
        leaders = (max(g, key=lambda axis: len(self.axes[axis])) for g in self.together.values())
        return [axis for axis in dict.fromkeys(leaders) if len(self.axes[axis]) > 1]

    @property
    def fits(self) -> int:
        """The number of fits that the cells need."""
        needed: dict[Unit, int] = {}
        for cell in self.cells.values():
            needed |= {unit: max(needed.get(unit, 0), cell.replications) for unit in cell.units}
        return sum(needed.values())

    def records(self, name: str) -> Iterator[dict[str, str]]:
        """Yield the rows of ``summary``, with their ``n_run``, or of ``failures``."""
        return counted_rows(self._rows, self.axes) if name == "summary" else self._rows(name)

    def _rows(self, name: str) -> Iterator[dict[str, str]]:
        stored = (self.path / f"{name}.csv").is_file()
        return read_rows(self.path, self.axes, name) if stored else self._partial[name].texts()

    @cached_property
    def _partial(self) -> dict[str, csv_files.CsvTable]:
        return dict(zip(("summary", "failures"), summarise(self.study, self.path), strict=True))

    @cached_property
    def middle(self) -> dict[str, str]:
        """The cell nearest to each axis's middle, or the first if the run did not get so far."""
        values = self._nearest({}, {a: t[(len(t) - 1) // 2] for a, t in self.axes.items()})
        reached = all(unit.key in self.spans for unit in self.cells[values].units)
        return dict(zip(self.axes, values if reached else next(iter(self.cells)), strict=True))

    @property
    def draws_remark(self) -> str:
        """A caption's sentence, if ``sample`` leaves replications out."""
        many = any(cell.replications > MOST_DRAWS for cell in self.cells.values())
        return f"Only the first {MOST_DRAWS:,} replications are drawn." if many else ""

    def cell(self, where: dict[str, str]) -> Cell:
        """Return the cell with these values, and the middle ones of the other axes."""
        return self.cells[self._nearest(where, self.middle)]

    def _nearest(self, where: dict[str, str], centre: dict[str, str]) -> Labels:
        """Return the cell that has the values ``where``, and is the fewest steps from a centre."""
        wanted = tuple((centre | where).values())
        if wanted in self.cells:
            return wanted
        ranks = [{text: rank for rank, text in enumerate(one)} for one in self.axes.values()]
        weights = [len(self.cells) ** 2 if axis in where else 1 for axis in self.axes]

        def distance(labels: Labels) -> int:
            parts = zip(weights, ranks, labels, wanted, strict=True)
            return sum(weight * abs(rank[own] - rank[aim]) for weight, rank, own, aim in parts)

        return min(self.cells, key=distance)

    def parameters(self, cell: Cell) -> list[str]:
        """Return the labels of a cell's single parameters; by default constants come last."""
        labels = dict.fromkeys(label for unit in cell.units for label in self._targets(unit))
        return self.by_interest(labels)

    def by_interest(self, labels: Iterable[str]) -> list[str]:
        """Keep the order of a selection of parameters. Without one, put the constants last."""
        if self.spec.parameters:
            return list(labels)
        return sorted(labels, key=lambda label: label.rpartition(".")[2] == "Intercept")

    def _targets(self, unit: Unit) -> dict[str, Target]:
        """Return the selected parameters, or the groups' members where only groups are named."""
        chosen = self.spec.parameters or {}
        if not any(isinstance(name, str) for name in chosen.values()):
            chosen = {name: name for group in chosen.values() for name in group}
        return {one.label: one for one in selected(chosen, unit) if one.scope == "parameter"}

    def sample(self, cell: Cell, estimators: Sequence[str], parameters: Sequence[str]) -> Sample:
        """Return the first replications of a cell that its summary uses."""
        count = min(cell.replications, MOST_DRAWS)
        common = self.spec.common_replications
        units = [self.read(u, count) for u in cell.units if common or u.label in estimators]

        def chosen(unit: Unit) -> list[Target]:
            known = self._targets(unit)
            return [known[name] for name in parameters if name in known]

        found: Sample = {}
        for one, used in zip(units, usable(units, self.spec, chosen), strict=True):
            if one.unit.label in estimators and used.any():
                run = count_stored(self.spans[one.unit.key], cell.replications)
                for target, draws in one.draws(chosen(one.unit)):
                    kept = draws.where(used, cell.level)
                    found[one.unit.label, target.label] = replace(kept, run=run)
        return found

    def read(self, unit: Unit, count: int) -> StoredUnit:
        """Return a unit's first replications."""
        return StoredUnit(self.path, unit, self.spans.get(unit.key, []), count)

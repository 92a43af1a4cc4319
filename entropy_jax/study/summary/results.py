"""The results of a study, read from their folder."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from entropy_jax.core.status import Status, flag_labels
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Cell
from entropy_jax.study.store import manifest
from entropy_jax.study.store.chunks import read_chunk, stored_ranges
from entropy_jax.study.store.csv_files import CsvTable, read_frame
from entropy_jax.study.summary import differences
from entropy_jax.study.summary.delta import calculated_columns
from entropy_jax.study.summary.draws import StoredUnit
from entropy_jax.study.summary.precision import stopping_point
from entropy_jax.study.summary.summarise import axis_value, summarise

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """A results folder. Its tables are read when they are first asked for.

    If the run was interrupted, ``summary`` and ``failures`` cover the replications that it stored.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path).absolute()
        self.manifest: dict[str, Any] = manifest.read_manifest(Path(path))

    @cached_property
    def study(self) -> Study:
        """The study that made these results."""
        return manifest.stored_study(self.path, self.manifest)

    @cached_property
    def summary(self) -> "pd.DataFrame":
        """One row for each cell, estimator, parameter and statistic."""
        return self._table("summary.csv", 0)

    @cached_property
    def failures(self) -> "pd.DataFrame":
        """For each cell and estimator: its ``cell_id``, and its counts by status and by flag."""
        return self._table("failures.csv", 1)

    @cached_property
    def comparison(self) -> "pd.DataFrame | None":
        """Our values beside the published ones; None if the study has none."""
        path = self.path / "comparison.csv"
        return read_frame(path) if path.is_file() else None

    @cached_property
    def replications(self) -> "pd.DataFrame":
        """Every estimate, in one long table that ends with a column for each axis of the sweep.

        A fit appears once. An axis that does not affect it, such as GME's support for OLS, is NaN.
        """
        import pandas as pd

        table = pd.read_parquet(self.path / "replications")
        order = ["cell_id", "estimator", "replication"]
        if not len(table):
            return table
        if self.manifest["study"].get("derived") or self.manifest["study"].get("hypotheses"):
            table = pd.concat([table, *self._calculated()], ignore_index=True)
        table = table.sort_values(order, kind="stable", ignore_index=True)
        if not self.manifest["study"].get("sweep"):
            return table
        return table.join(self._axes_by_unit(), on=["cell_id", "estimator"])

    def _calculated(self) -> Iterator["pd.DataFrame"]:
        """Yield the rows of the derived values and the hypotheses, which no file holds."""
        import pandas as pd

        spans = stored_ranges(self.path)
        for unit in self.study.units:
            for span in spans.get(unit.key, ()):
                chunk = read_chunk(self.path, unit.key, span)
                shared: dict[str, Any] = {"cell_id": unit.cell_id, "estimator": unit.label}
                for name, label in (("status", lambda x: Status(x).label), ("flags", flag_labels)):
                    codes = pd.Series(getattr(chunk, name))
                    shared[name] = codes.map({x: label(int(x)) for x in codes.unique()})
                for name, columns in calculated_columns(unit, chunk):
                    yield pd.DataFrame(shared | {"replication": span, "parameter": name} | columns)

    def _axes_by_unit(self) -> "pd.DataFrame":
        shared: dict[tuple[str, str], dict[str, Any]] = {}
        for cell in self.study.cells:
            own = {axis: axis_value(value) for axis, value in cell.values.items()}
            for unit in cell.units:
                first = shared.setdefault((unit.cell_id, unit.label), own)
                shared[unit.cell_id, unit.label] = {
                    axis: value if value == own[axis] else None for axis, value in first.items()
                }
        names = ["cell_id", "estimator"]
        rows = [[*key, *values.values()] for key, values in shared.items()]
        return CsvTable([*names, *self.study.spec.sweep], rows).frame().set_index(names)

    @cached_property
    def differences(self) -> "pd.DataFrame":
        """Each estimator's statistics less an earlier one's, on the same samples, with errors."""
        return self._paired().frame()

    def _paired(self) -> CsvTable:
        spec, spans, rows = self.study.spec, stored_ranges(self.path), []
        for cell in self._summarised_cells() if len(spec.estimators) > 1 else ():
            axes = [axis_value(value) for value in cell.values.values()]
            count = cell.replications
            units = [
                StoredUnit(self.path, one, spans.get(one.key, []), count) for one in cell.units
            ]
            rows += [[*axes, *row] for row in differences.differences(spec, units, cell.level)]
        return CsvTable([*spec.sweep, *differences.COLUMNS], rows)

    def _summarised_cells(self) -> Iterator[Cell]:
        """Yield each cell with the replications that its summary covers."""
        spans = stored_ranges(self.path) if self.study.spec.precision else None
        for cell in self.study.cells:
            if spans is None:
                yield cell
            else:
                count, _ = stopping_point(self.study, self.path, cell, spans)
                yield cell._replace(replications=count)

    def _table(self, name: str, position: int) -> "pd.DataFrame":
        if (self.path / name).is_file():
            return read_frame(self.path / name)
        return summarise(self.study, self.path)[position].frame()

    def __repr__(self) -> str:
        """Give the study's name and the folder."""
        return f"<Results of {self.manifest['study']['name']!r} in {self.path}>"

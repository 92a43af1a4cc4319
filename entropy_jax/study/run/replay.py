"""Regenerate one replication of stored results, and refit it with the solver's trace."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from entropy_jax.core import trace
from entropy_jax.programs import compiler
from entropy_jax.specs.errors import InputError, suggest
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Cell, Task, Unit
from entropy_jax.study.run import kernels
from entropy_jax.study.store import chunks, manifest
from entropy_jax.study.store.chunks import Chunk
from entropy_jax.study.store.csv_files import CsvTable, to_csv
from entropy_jax.study.store.folder import Folder, file_name


class Refit(NamedTuple):
    """One estimator's fit, as a chunk of one replication, beside the stored one if there is one."""

    unit: Unit
    solves: list[trace.Solve]
    fresh: Chunk
    stored: Chunk | None


class Replay(NamedTuple):
    """A replication: where its data were written, its fits, and how the code has changed."""

    replication: int
    cell: Cell
    data: Path
    refits: list[Refit]
    changes: str


def replay(
    folder: Path, replication: int, cell: str | None, estimator: str | None, data: Path | None
) -> Replay:
    """Write a replication's sample to ``data``, by default in the folder, and refit it."""
    record = manifest.read_manifest(folder)
    if record["stream_version"] != manifest.STREAM_VERSION:
        raise InputError(
            f"{folder}: its draws came from random stream {record['stream_version']}, and this "
            f"release has stream {manifest.STREAM_VERSION}. Replay it with entropy-jax "
            f"{record['versions']['entropy-jax']}."
        )
    study = manifest.stored_study(folder, record)
    number = _cell_number(study, cell)
    chosen = study.cells[number - 1]
    units = [unit for unit in chosen.units if estimator in (None, unit.label)]
    if not units:
        known = suggest(estimator, [unit.label for unit in chosen.units])
        raise InputError(f"--estimator {estimator}: the study has no such label. {known}")
    if not 0 <= replication < chosen.replications:
        last = chosen.replications - 1
        raise InputError(f"--replication {replication}: choose a number from 0 to {last}.")

    source, stored = units[0].source, chunks.stored_ranges(folder)
    task = Task(source, replication, replication + 1, tuple(units), 1, record["precision"])
    with compiler.numerics():
        samples = kernels.simulate(task)
        rows = np.asarray(samples.data)[0, : source.population.n].tolist()
        text = to_csv(CsvTable(list(source.population.model.variables), rows))
        name = f"replay/{file_name(f'cell-{number}-replication-{replication}')}.csv"
        path = _write(folder, name, data, text)
        refits = []
        for unit in units:
            with trace.recording() as solves:
                fresh = kernels.fit(task, unit, samples)
            before = chunks.read_range(folder, unit.key, stored.get(unit.key, ()), fresh.span)
            refits.append(Refit(unit, solves, fresh, next(before, None)))
    now = manifest.identity(manifest.describe(study, device=""))
    changes = manifest.changes(manifest.identity(record), now)
    return Replay(replication, chosen, path, refits, changes)


def _cell_number(study: Study, text: str | None) -> int:
    """Find a cell by its number from 1, or as the first with all the values in a ``cell_id``."""
    if not text:
        return 1
    if text.isdecimal() and 1 <= int(text) <= len(study.cells):
        return int(text)
    for number, cell in enumerate(study.cells, 1):
        parts = {part for unit in cell.units for part in unit.cell_id.split(";")}
        if set(text.split(";")) <= parts:
            return number
    example = max((unit.cell_id for unit in study.cells[-1].units), key=len)
    raise InputError(
        f"--cell {text}: there is no such cell. Give a number from 1 to {len(study.cells)}, "
        f"or a cell_id such as '{example}'."
    )


def _write(folder: Path, name: str, chosen: Path | None, text: str) -> Path:
    try:
        if chosen is None:
            Folder(folder).require_own(name)
            return Folder(folder).write(name, text)
        with chosen.open("x", encoding="utf-8", newline="") as file:
            file.write(text)
    except OSError as error:
        problem = f"cannot write the data ({str(error.strerror).lower()})"
        raise InputError(f"{chosen or folder}: {problem}. Name a new file with --out.") from None
    return chosen

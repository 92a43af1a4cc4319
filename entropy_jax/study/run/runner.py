"""Run a study into a results folder, going on from whatever is stored there."""

import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.shards import WHOLE, Shard
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.run.account import Account, aligned, by_label
from entropy_jax.study.run.add_controls import add_controls
from entropy_jax.study.run.machines import Progress, Threads
from entropy_jax.study.run.revision import Revision, missing
from entropy_jax.study.store import chunks, kept, manifest
from entropy_jax.study.store.csv_files import to_csv
from entropy_jax.study.store.folder import REPORT, Folder, remove_chunks
from entropy_jax.study.summary.results import Results
from entropy_jax.study.summary.summarise import Summariser

_OUTPUTS = (manifest.FILE, "summary.csv", "failures.csv", "comparison.csv", REPORT)

Teller = Callable[[Account], None]


def run_study(
    study: Study,
    out: Path,
    *,
    overwrite: bool = False,
    progress: Progress = lambda _: None,
    tell: Teller = lambda _: None,
    machine: Threads | None = None,
    shard: Shard = WHOLE,
    dtype: str = "float64",
) -> Results:
    """Compute what ``out`` lacks of the study, or of one shard of it, and summarise it.

    If the folder has results already, ``tell`` is given an account of what is reused and new.
    """
    record = describe(study, shard, dtype)
    folder, began, machine = Folder(out), time.perf_counter(), machine or Threads()
    machine.check(study)
    with folder.locked():
        open_folder(folder, study, record, overwrite, machine, tell)
        add_controls(study, out, dtype)
        progress(sum(len(span) for spans in chunks.stored_ranges(out).values() for span in spans))
        fits, summariser = 0, Summariser(study, out)

        def receive(unit: Unit, chunk: chunks.Chunk) -> None:
            progress(len(chunk.status))
            summariser.receive(unit, chunk)

        while lacking := missing(study, out, shard):
            tasks = units.tasks(lacking, study.spec.chunk_size, dtype, machine.chunk_bytes())
            summariser.expect(lacking if shard == WHOLE else {})
            used = machine.execute(study, out, tasks, receive)
            record["device"] = manifest.devices(record["device"], *used)
            fits += sum(len(gap) for gaps in lacking.values() for gap in gaps)
        finish(folder, summariser, record, fits, began)
    return Results(out)


def describe(study: Study, shard: Shard, dtype: str) -> dict[str, Any]:
    """Return the manifest that a run starts with."""
    if dtype not in ("float64", "float32"):
        raise InputError(f"--dtype {dtype}: choose float64 or float32.")
    record = manifest.describe(study, device="")
    return record | {"precision": dtype, "shard": None if shard == WHOLE else str(shard)}


def forecast(study: Study, out: Path, *, overwrite: bool, shard: Shard, dtype: str) -> str:
    """Say what a run would reuse and fit, or why it would be refused. Nothing is written."""
    record = describe(study, shard, dtype)
    try:
        if not _is_fresh(out, overwrite):
            return aligned(Revision(study, out, record).account().lines())
    except InputError as error:
        return aligned({"Refused": str(error)})
    new = by_label(shard.shares(study).items())
    return aligned(Account(out, Counter(), new, at_most=bool(study.spec.precision)).lines())


def _is_fresh(out: Path, overwrite: bool) -> bool:
    """Return whether a run starts with nothing. It may not displace anyone else's files."""
    if not overwrite:
        manifest.require_beside_replications(out)
    if fresh := overwrite or not (out / manifest.FILE).exists():
        Folder(out).require_own(*_OUTPUTS)
    return fresh


def open_folder(
    folder: Folder,
    study: Study,
    record: dict[str, Any],
    overwrite: bool,
    machine: Threads,
    tell: Teller = lambda _: None,
) -> None:
    """Check that the study may be written here, and only then bring the folder in line with it."""
    out, record["work"] = folder.path, manifest.work(study)
    if _is_fresh(out, overwrite):
        kept.remove(out)
        remove_chunks(out)
        folder.withdraw()
        folder.write(manifest.FILE, manifest.to_text(record))
        return
    revision = Revision(study, out, record)
    revision.confirm(machine)
    tell(revision.account())
    revision.carry_out()


def finish(
    folder: Folder, summariser: Summariser, record: dict[str, Any], fits: int, began: float
) -> None:
    """Summarise a whole study, and mark the folder as complete."""
    fitted = time.perf_counter()
    if record["shard"] is None:
        summary, failures = summariser.tables()
        text, earlier = to_csv(summary), folder.path / "summary.csv"
        if earlier.exists() and earlier.read_bytes() != text.encode():  # Other code made it.
            folder.withdraw(keep=(manifest.FILE,))
        folder.write("summary.csv", text)
        folder.write("failures.csv", to_csv(failures))
    record["complete"] = True
    record["timings"] = {
        "fits": fits,
        "fit_seconds": round(fitted - began, 3),
        "summary_seconds": round(time.perf_counter() - fitted, 3),
    }
    folder.write(manifest.FILE, manifest.to_text(record))

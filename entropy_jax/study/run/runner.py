"""Run a study into a results folder, going on from whatever is stored there."""

import time
from pathlib import Path
from typing import Any

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.shards import WHOLE, Shard
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.run import agreement
from entropy_jax.study.run.machines import Progress, Threads
from entropy_jax.study.store import chunks, manifest
from entropy_jax.study.store.csv_files import to_csv
from entropy_jax.study.store.folder import REPORT, Folder
from entropy_jax.study.summary.precision import needed
from entropy_jax.study.summary.results import Results
from entropy_jax.study.summary.summarise import Summariser

_OUTPUTS = (manifest.FILE, "summary.csv", "failures.csv", "comparison.csv", REPORT)


def run_study(
    study: Study,
    out: Path,
    *,
    overwrite: bool = False,
    progress: Progress = lambda _: None,
    machine: Threads | None = None,
    shard: Shard = WHOLE,
    dtype: str = "float64",
) -> Results:
    """Compute what ``out`` lacks of the study, or of one shard of it, and summarise it."""
    if dtype not in ("float64", "float32"):
        raise InputError(f"--dtype {dtype}: choose float64 or float32.")
    folder, began, machine = Folder(out), time.perf_counter(), machine or Threads()
    machine.check(study)
    record = manifest.describe(study, device="")
    record |= {"precision": dtype, "shard": None if shard == WHOLE else str(shard)}
    with folder.locked():
        open_folder(folder, study, record, overwrite, machine)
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


def missing(study: Study, out: Path, shard: Shard = WHOLE) -> dict[Unit, list[range]]:
    """Return the replications to compute next. With ``precision``, they may call for more."""
    wanted = needed(study, out, shard.cells(study)) if study.spec.precision else shard.shares(study)
    stored = chunks.stored_ranges(out)
    return {
        unit: gaps
        for unit, span in wanted.items()
        if (gaps := units.gaps(stored.get(unit.key, ()), span.stop, span.start))
    }


def open_folder(
    folder: Folder, study: Study, record: dict[str, Any], overwrite: bool, machine: Threads
) -> None:
    """Check that the study may be written here, and only then touch the folder.

    If nothing is to be added, ``record`` takes on the code and versions that made the results.
    """
    out, shard = folder.path, Shard.parse(record["shard"])
    if overwrite or not (out / manifest.FILE).exists():
        if not overwrite:
            manifest.require_beside_replications(out)
        folder.require_own(*_OUTPUTS)
        folder.clear()
    else:
        stored = manifest.read_manifest(out)
        manifest.check_addition(out, stored, study, record)
        sound, damaged = chunks.sound_ranges(out)
        # A user who has edited a plugin would take the old numbers for those of the new code.
        edited = not stored.get("plugins", {}).items() <= record["plugins"].items()
        adding = damaged or missing(study, out, shard)
        if edited or adding:
            agreement.confirm(study, out, sound, stored, record, machine)
        else:
            record |= {key: stored[key] for key in manifest.MAKER if key in stored}
        if sound:
            manifest.credit(record, stored)
        record["device"] = manifest.devices(record["device"], stored["device"])
        for path in damaged:
            path.unlink(missing_ok=True)
        if adding or not manifest.same_study(out, stored, study):
            folder.withdraw(keep=(manifest.FILE,))
        folder.remove_written(keep=tuple(folder.written()))  # Only what a crash left half written.
    folder.write(manifest.FILE, manifest.to_text(record))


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

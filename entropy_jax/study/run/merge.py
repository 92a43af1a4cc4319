"""Join the shards of one study into an ordinary results folder."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.shards import Shard
from entropy_jax.study.run import agreement, runner
from entropy_jax.study.run.add_controls import add_controls
from entropy_jax.study.run.machines import Threads
from entropy_jax.study.run.revision import missing
from entropy_jax.study.store import chunks, kept, manifest
from entropy_jax.study.store.folder import Folder
from entropy_jax.study.summary.results import Results
from entropy_jax.study.summary.summarise import Summariser

_FREE = ("chunk_size", "labels", "tables", "figures")
"""Settings that change no number. The merged folder takes those of the first shard named."""


def merge(folders: Sequence[Path], out: Path, *, overwrite: bool = False) -> Results:
    """Copy every shard's chunks to ``out``, and summarise them. The shards are only read."""
    began = time.perf_counter()
    if out.resolve() in {folder.resolve() for folder in folders}:
        raise InputError(f"{out}: this is one of the shards. Choose another folder with --out.")
    records = [manifest.read_manifest(folder) for folder in folders]
    study = manifest.stored_study(folders[0], records[0])
    places = _places(folders, records)
    for shard, place in places.items():
        _check_chunks(study, shard, place)
    record: dict[str, Any] = records[0] | {"complete": False, "shard": None, "timings": {}}
    record["device"] = manifest.devices(*(one["device"] for one in records))
    record["earlier"], folder, machine = [], Folder(out), Threads()
    adding = not overwrite and (out / manifest.FILE).exists()
    makers = (
        [*records, manifest.read_manifest(out), *kept.makers(out).values()] if adding else records
    )
    if any(manifest.code_changes(a, b) for a in makers for b in makers):
        # The only code that can be run is this code, so it is what all of them must agree with.
        own = manifest.describe(study, device="")
        record |= {key: own[key] for key in manifest.MAKER}
    for place, one in zip(folders, records, strict=True):
        spans = chunks.stored_ranges(place)
        held = {x: agreement.Held(x.key, spans[x.key]) for x in study.units if x.key in spans}
        agreement.confirm(study, place, held, one, record, machine)
        manifest.credit(record, one)
    with folder.locked():
        runner.open_folder(folder, study, record, overwrite, machine)
        for shard, place in places.items():
            _copy(study, shard, place, out)
        add_controls(study, out, record["precision"])
        runner.finish(folder, Summariser(study, out), record, 0, began)
    return Results(out)


def _places(folders: Sequence[Path], records: Sequence[dict[str, Any]]) -> dict[Shard, Path]:
    """Return each shard's folder, once they are known to be the whole of one study."""
    places: dict[Shard, Path] = {}
    first_facts = _facts(records[0])
    total = Shard.parse(records[0].get("shard")).total
    for folder, record in zip(folders, records, strict=True):
        shard = Shard.parse(record.get("shard"))
        if difference := manifest.changes(first_facts, _facts(record)):
            raise InputError(
                f"{folder} is from another study than {folders[0]}: {difference}. "
                "Merge the shards of one study."
            )
        if shard.total != total:
            raise InputError(
                f"{folder} is shard {shard}, but {folders[0]} is one of {total}. "
                "Merge shards that divide the study in one way."
            )
        if shard in places:
            raise InputError(f"{places[shard]} and {folder} are both shard {shard}. Give it once.")
        if not record["complete"]:
            raise InputError(f"{folder}: shard {shard} is unfinished. Run it again, then merge.")
        places[shard] = folder
    if len(places) < total:
        first = (Shard(number, total) for number in range(1, min(total, len(places) + 10) + 1))
        missing = [str(shard) for shard in first if shard not in places]
        more = ", …" if len(places) + len(missing) < total else ""
        raise InputError(
            f"These shards are missing: {', '.join(missing)}{more}. Run them, and name them all."
        )
    return places


def _facts(record: dict[str, Any]) -> dict[str, Any]:
    """Return what shards must have in common. Each release writes out the defaults that it has."""
    spec = manifest.spec_of(record)
    study = spec.model_dump(mode="json", exclude_none=True) if spec else record["study"]
    study = study | dict.fromkeys(_FREE)
    order = {"the order of the sweep": list(study["sweep"]), "data": units.digest(record["tables"])}
    return study | order | {"dtype": record["precision"]}


def _check_chunks(study: Study, shard: Shard, place: Path) -> None:
    """Refuse a shard that has lost a chunk, or has a damaged one."""
    stored = chunks.stored_ranges(place)
    if missing(study, place, shard):
        raise InputError(f"{place}: shard {shard} lacks some chunks. Run it again, then merge.")
    for key, spans in stored.items():
        for span in spans:
            chunks.read_chunk(place, key, span)


def _copy(study: Study, shard: Shard, place: Path, out: Path) -> None:
    """Copy what falls to the shard and ``out`` lacks. An extended shard holds more than that."""
    offered, present = chunks.stored_ranges(place), chunks.stored_ranges(out)
    for unit, share in shard.shares(study).items():
        for gap in units.gaps(present.get(unit.key, ()), share.stop, share.start):
            for chunk in chunks.read_range(place, unit.key, offered.get(unit.key, ()), gap):
                chunks.write_chunk(out, unit, chunk)

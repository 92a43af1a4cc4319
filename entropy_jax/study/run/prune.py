"""Remove the work that a folder's study no longer names."""

from collections.abc import Iterator
from pathlib import Path

from entropy_jax.study.store import kept, manifest
from entropy_jax.study.store.folder import Folder


def prune(path: Path) -> Iterator[tuple[Path, int]]:
    """Prune a study's folder, or each one of a replication. Yield it, and the bytes freed."""
    inside = sorted(one.parent for one in path.glob(f"*/{manifest.FILE}"))
    for folder in [path] if (path / manifest.FILE).exists() or not inside else inside:
        manifest.read_manifest(folder)  # Before the lock, which would create the folder.
        with Folder(folder).locked():
            record, before = manifest.read_manifest(folder), kept.size(folder)
            # A revision that was interrupted has left some of the study's own work on the shelves.
            work = {} if record["complete"] else manifest.stored_work(folder, record)
            kept.remove(folder, spare={one for units in work.values() for one in units.values()})
            freed = before - kept.size(folder)
        yield folder, freed

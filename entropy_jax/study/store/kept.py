"""Work that a folder's study no longer names.

It lies under ``kept/``, on one shelf for each version of the code that made some. A shelf has
chunks as a results folder has, but named by their unit's identity, and not by what it was called.
"""

import json
import shutil
from collections.abc import Container
from contextlib import suppress
from pathlib import Path
from typing import Any

from entropy_jax.programs.atomic import TEMPORARY, atomic
from entropy_jax.study.plan.units import digest
from entropy_jax.study.store import chunks
from entropy_jax.study.store.folder import CHUNK_FOLDERS, HASH, remove_chunks

FOLDER = "kept"
_MAKER = "maker.json"


def shelves(folder: Path) -> list[Path]:
    """Return the folder's shelves."""
    return sorted(x for x in (folder / FOLDER).glob("*") if HASH.fullmatch(x.name) and x.is_dir())


def shelf_for(folder: Path, maker: dict[str, Any]) -> Path:
    """Return the shelf for work that this code made. It need not exist."""
    return folder / FOLDER / digest(maker)[:16]


def makers(folder: Path) -> dict[Path, dict[str, Any]]:
    """Return the code that made each shelf's work. A shelf whose record is damaged is left out."""
    found = {}
    for shelf in shelves(folder):
        with suppress(FileNotFoundError, ValueError):
            maker = json.loads((shelf / _MAKER).read_bytes())
            if shelf == shelf_for(folder, maker):
                found[shelf] = maker
    return found


def open_shelf(folder: Path, maker: dict[str, Any]) -> Path:
    """Create the shelf for work that this code made."""
    shelf = shelf_for(folder, maker)
    with atomic(shelf / _MAKER) as temporary:
        temporary.write_text(json.dumps(maker, indent=1) + "\n", "utf-8")
    for name in CHUNK_FOLDERS:
        (shelf / name).mkdir(exist_ok=True)
    return shelf


def put_away(folder: Path, key: str, span: range, shelf: Path, identity: str) -> None:
    """Move a chunk to a shelf. At every moment it is whole in one of the two places."""
    table, details = chunks.files(folder, key, span)
    new_table, new_details = chunks.files(shelf, identity, span)
    with atomic(new_details) as temporary:
        shutil.copyfile(details, temporary)
    table.replace(new_table)
    details.unlink()


def remove(folder: Path, spare: Container[str] = ()) -> None:
    """Remove the kept work, but that whose identity is to be spared."""
    for shelf in shelves(folder):
        remove_chunks(shelf, spare)
    tidy(folder)


def tidy(folder: Path) -> None:
    """Remove the shelves that have no chunks. Anyone else's files stay, with their folders."""
    for shelf in shelves(folder):
        if not chunks.stored_ranges(shelf):
            remove_chunks(shelf)
            for path in [*shelf.glob(f"{TEMPORARY}*"), shelf / _MAKER]:
                path.unlink(missing_ok=True)
            for path in (*(shelf / name for name in CHUNK_FOLDERS), shelf, shelf.parent):
                with suppress(OSError):
                    path.rmdir()


def size(folder: Path) -> int:
    """Return the bytes that the shelves take."""
    paths = (path for shelf in shelves(folder) for path in shelf.rglob("*"))
    return sum(path.stat().st_size for path in paths if path.is_file())

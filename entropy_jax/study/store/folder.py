"""A results folder: who may write to it, and what was written."""

import os
import re
import shlex
import sys
import unicodedata
from collections.abc import Container
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from entropy_jax.programs.atomic import TEMPORARY, atomic
from entropy_jax.specs.errors import InputError
from entropy_jax.study.store import lock

HASH = re.compile("[0-9a-f]{16}")
CHUNK_NAME = re.compile(rf"({HASH.pattern})-(\d{{10}})-(\d{{10}})\.(?:parquet|npz)")
CHUNK_FOLDERS = ("replications", "details")
REPORT = "report.html"
_LEDGER = ".written"
_WINDOWS_DEVICE = re.compile(r"^(con|prn|aux|nul|(com|lpt)[0-9¹²³])(?=\.|$)", re.IGNORECASE)


def file_name(text: str) -> str:
    """Return a user's text as one part of a path that is harmless on every system.

    Windows takes ``aux`` for a device, whatever ending follows, so that becomes ``aux_``.
    """
    return _WINDOWS_DEVICE.sub(r"\1_", _plain(text)).rstrip(".")  # It also drops a final dot.


def study_name(text: str) -> str:
    """Return the name under which a study is stored: ``aux`` stays so wherever it is allowed."""
    return file_name(text) if sys.platform == "win32" else _plain(text)


def _plain(text: str) -> str:
    safe = re.sub(r"[^\w.=+-]+", "-", unicodedata.normalize("NFC", text)).strip(".-")
    return safe.encode()[:120].decode(errors="ignore") or "unnamed"


class Folder:
    """Writes files atomically and keeps a list of them, so that it never removes anyone else's."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def locked(self) -> AbstractContextManager[None]:
        """Create the folder, and keep other runs out of it for the block."""
        return lock.locked(self.path)

    def written(self) -> list[str]:
        """Return the relative paths that :meth:`write` has written."""
        ledger = self.path / _LEDGER
        names = ledger.read_text("utf-8").splitlines() if ledger.is_file() else []
        inside = self.path.resolve()
        return [name for name in names if inside in (inside / name).resolve().parents]

    def require_own(self, *names: str) -> None:
        """Refuse to go on if one of these files exists and is someone else's."""
        for name in names:
            if (self.path / name).exists() and name not in self.written():
                raise InputError(
                    f"{self.path / name} exists, and entropy-jax did not write it. "
                    "Move it, or choose another folder."
                )

    def write(self, name: str, content: str | bytes) -> Path:
        """Write the file at the relative path ``name``."""
        if name not in self.written():
            with (self.path / _LEDGER).open("a", encoding="utf-8") as ledger:
                ledger.write(f"{name}\n")
        with atomic(self.path / name) as temporary:
            temporary.write_bytes(content.encode() if isinstance(content, str) else content)
        return self.path / name

    def remove_written(self, keep: tuple[str, ...] = ()) -> None:
        """Remove the listed files but those in ``keep``, and what an interrupted write left."""
        names = self.written()
        for name in reversed(names):
            if name not in keep:
                (self.path / name).unlink(missing_ok=True)
                if "/" in name:
                    with suppress(OSError):
                        (self.path / name).parent.rmdir()
        for folder in ("", *CHUNK_FOLDERS):
            for path in (self.path / folder).glob(f"{TEMPORARY}*"):
                path.unlink()
        with atomic(self.path / _LEDGER) as ledger:
            ledger.write_text("".join(f"{name}\n" for name in names if name in keep), "utf-8")

    def withdraw(self, keep: tuple[str, ...] = ()) -> None:
        """Remove what was made from results that are changing, and say so if that is a report."""
        if REPORT in self.written() and (self.path / REPORT).exists():
            print(
                f"{self.path}: the study or its results change, so the earlier {REPORT}, tables "
                "and figures are stale and are removed. Unless this run goes on to write new ones, "
                f"build them with: entropy-jax report {shlex.quote(str(self.path))}",
                file=sys.stderr,
            )
        self.remove_written(keep)


def remove_chunks(folder: Path, spare: Container[str] = ()) -> None:
    """Remove a folder's chunks, whole or not, but those whose keys are to be spared."""
    for name in CHUNK_FOLDERS:
        for path in (folder / name).glob("*"):
            match = CHUNK_NAME.fullmatch(path.name)
            if (match and match[1] not in spare) or path.name.startswith(TEMPORARY):
                path.unlink()

"""Compiled programs on disk, so that a second run neither traces nor compiles.

An entry is machine code that gets run. So the folder must belong to the user alone, and each entry
carries a checksum. Whatever goes wrong with the cache, the program is simply compiled again.
"""

import functools
import hashlib
import os
import pickle
import platform
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax.experimental import serialize_executable

from entropy_jax.programs import devices
from entropy_jax.programs.atomic import atomic
from entropy_jax.specs.built_in import source_digest

MAX_BYTES = 256 * 2**20
_SUFFIX = ".program"
_CHECKSUM_BYTES = 32


def folder() -> Path | None:
    """Return the cache's folder; None if it is turned off, cannot be made, or is not private."""
    chosen = os.environ.get("ENTROPY_JAX_CACHE", "")
    if chosen.lower() == "off":
        return None
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        path = Path(chosen) if chosen else Path(home, "entropy-jax")
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
        return path if _private(path) else None
    except (OSError, RuntimeError):
        return None


def _private(path: Path) -> bool:
    if not hasattr(os, "getuid"):
        return True  # On Windows the profile's access list protects it.
    status = path.stat()
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def entry(description: str) -> Path | None:
    """Return where the program with this description is kept."""
    place = folder()
    if place is None:
        return None
    chosen = jax.config.values | {"jax_default_device": devices.current()}
    settings = sorted((name, str(value)) for name, value in chosen.items())
    text = repr(
        (description, _environment(devices.current()), settings, os.environ.get("XLA_FLAGS"))
    )
    return place / (hashlib.sha256(text.encode()).hexdigest() + _SUFFIX)


@functools.cache
def _environment(device: Any) -> tuple[str, ...]:
    """Describe all else that machine code depends on. Cluster nodes often share a home folder."""
    processor = platform.machine() + platform.node()
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor = next((x for x in lines if x.startswith(("flags", "Features"))), processor)
    versions = (sys.version, jax.__version__, jaxlib.__version__, device.client.platform_version)
    return (source_digest(), processor, device.device_kind, *versions)


def load(path: Path) -> Any:
    """Return the stored program, or None if there is no sound one."""
    try:
        content = path.read_bytes()
        checksum, body = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if not _private(path) or checksum != _checksum(path, body):
            return None
        if b"lapack_" in body:
            _link_lapack()
        (code, inputs, outputs), device = pickle.loads(body), devices.current()
        program = serialize_executable.deserialize_and_load(
            code, inputs, outputs, backend=device.client, execution_devices=[device]
        )
    except Exception:  # XLA's errors have no common class, and none of them should end a run.
        return None
    with suppress(OSError):
        path.touch()
    return program


@functools.cache
def _link_lapack() -> None:
    """Make JAX look up the LAPACK routines, which it otherwise does only while it lowers a call."""
    jax.jit(jnp.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), jnp.float32))


def store(path: Path, program: Any) -> None:
    """Keep a program, and drop the least recently used ones beyond ``MAX_BYTES``."""
    with suppress(Exception):
        body = pickle.dumps(serialize_executable.serialize(program))
        with atomic(path) as temporary:
            temporary.touch(mode=0o600)
            temporary.write_bytes(_checksum(path, body) + body)
        entries = [(one.stat(), one) for one in path.parent.glob(f"*{_SUFFIX}")]
        total = 0
        for status, one in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            total += status.st_size
            if total > MAX_BYTES:
                one.unlink(missing_ok=True)


def _checksum(path: Path, body: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + body).digest()

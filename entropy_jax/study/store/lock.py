"""Keep two runs from writing to one folder, also from two nodes of a cluster.

The system's own lock ends with its process, however that ends. A file system that has none gets
a lease instead: a file that its holder keeps touching, and that others take once it lies still.
"""

import errno
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from entropy_jax.specs.errors import InputError

LEASE_SECONDS = 60.0  # A run refuses a lease of another length, so this must not change.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_BUSY = "another run is writing here"
_ADVICE = "Wait for it, or choose another folder."


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder, and keep other runs out of it for the block."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = _system_lock(folder) or _lease(folder)
    except OSError as error:
        problem = f"cannot write here ({str(error.strerror).lower()}). Choose another folder."
        raise InputError(f"{folder}: {problem}") from None
    try:
        yield
        lost = isinstance(lock, filelock.SoftFileLease) and not lock.is_lock_held_by_us
    finally:
        lock.release()
    if lost:
        raise OSError(
            f"{lock.lock_file} was removed or taken over while this run held it, so another run "
            "may have written here too"
        )


def _system_lock(folder: Path) -> filelock.BaseFileLock | None:
    # filelock's own fallback never expires, so a job killed on one node would block all others.
    lock = filelock.FileLock(folder / ".lock", timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"{folder}: {_BUSY}, and holds {lock.lock_file}. {_ADVICE}") from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        return None
    return lock


def _lease(folder: Path) -> filelock.BaseFileLock:
    path, beat = folder / ".lease", LEASE_SECONDS / 6
    lease = filelock.SoftFileLease(path, lease_duration=LEASE_SECONDS, heartbeat_interval=beat)
    with suppress(filelock.Timeout):
        lease.acquire(timeout=beat / 10)  # Enough to clear that of a dead process on this node.
        return lease
    owner = lease.owner
    holder = f"process {owner.pid} on {owner.hostname}" if owner else "another run"
    print(
        f"{path} is held by {holder}. Waiting {LEASE_SECONDS:.0f} seconds to see if that is alive.",
        file=sys.stderr,
    )
    try:
        lease.acquire(timeout=LEASE_SECONDS + beat, poll_interval=beat / 10)
    except filelock.Timeout:
        raise InputError(
            f"{folder}: {_BUSY} ({holder}). {_ADVICE} If you know that it has ended, delete {path}."
        ) from None
    return lease

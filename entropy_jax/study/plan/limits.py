"""The memory and cores that this process may use: the machine's, or less in a job or container."""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIP, _CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def usable_bytes() -> int | None:
    """Return the least of the machine's memory and its limits; None if nothing is known."""
    if sys.platform == "win32":
        import psutil

        return int(psutil.virtual_memory().total)
    limits = []
    with suppress(ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max") + _numbers(group, "memory.limit_in_bytes")
    return min((limit for limit in limits if limit > 0), default=None)


def usable_cores() -> int:
    """Return the number of cores that this process may run on, and has the quota to keep busy."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    limits = [len(allowed) or os.cpu_count() or 1]
    for group in _groups("cpu"):
        older = _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        match _numbers(group, "cpu.max") or older:
            case [quota, period] if quota > 0 and period > 0:
                limits.append(math.ceil(quota / period))
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group and of all above it, in versions 1 and 2.

    Slurm limits the job, some levels above the task. A container sees its own group as the root,
    though the path may still be the host's. So any of these folders can be missing.
    """
    try:
        lines = os.fsdecode(_MEMBERSHIP.read_bytes()).splitlines()
    except OSError:
        lines = []
    for line in ["0::/", f"1:{controller}:/", *lines]:
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (_CGROUPS / controllers / group for group in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Return the numbers in these files; none if one is missing, or says that there is no limit."""
    try:
        return [int(word) for name in names for word in (group / name).read_bytes().split()]
    except (OSError, ValueError):
        return []

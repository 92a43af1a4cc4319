"""The devices of this process, and the one that a thread is using."""

import itertools
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from entropy_jax.specs.errors import InputError

# JAX would take 75% of a card at its first call, and leave nothing to a second process.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

_failures: list[str] = []
"""Why a GPU did not start. JAX says so once, and from then on only that it knows of none."""
_turns = itertools.count()
_CHUNKS_PER_CARD = 256  # A fit's work space is tens of times its sample, and two run at once.


def available(kind: str | None) -> list[Any]:
    """Return every ``cpu`` or ``gpu`` device; for None, those that JAX prefers."""
    try:
        with _noting_failures(silently=kind == "gpu"):
            return list(jax.local_devices(backend=kind))
    except RuntimeError as error:
        reason = str(error)
    if reason.startswith("Unable to initialize backend"):
        _failures.append(reason.rpartition(" (")[0] or reason)  # Without JAX's own advice.
        reason = _failures[-1]
    if kind == "cpu":
        with suppress(RuntimeError):  # JAX starts the CPU first, and keeps it when a card fails.
            return list(jax.local_devices(backend=kind))
    if kind == "gpu":
        reason = _failures[0] if _failures else reason
        raise InputError(
            f"--device gpu: JAX finds no GPU that it can use. It says: {reason}\n"
            "An NVIDIA card needs Linux, its driver, free memory and entropy-jax[cuda]. "
            "Otherwise use --device cpu."
        )
    raise InputError(
        f"JAX cannot start. It says: {reason}\nTo leave the GPU alone, give a study --device cpu, "
        "or set the environment variable JAX_PLATFORMS=cpu."
    )


@contextmanager
def _noting_failures(silently: bool) -> Iterator[None]:
    """Keep the errors of JAX's CUDA plugin, such as a missing driver, which JAX only logs."""

    def note(record: logging.LogRecord) -> bool:
        if record.exc_info:
            _failures.append(str(record.exc_info[1]))
        return not (silently and record.levelno >= logging.WARNING)

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)


def current() -> Any:
    """Return the device that this thread compiles for and runs on."""
    chosen = jax.config.values["jax_default_device"]
    return available(chosen)[0] if chosen is None or isinstance(chosen, str) else chosen


@contextmanager
def next_in_turn(kind: str | None) -> Iterator[None]:
    """Run the block on the next device, so that tasks go round them all."""
    devices = available(kind)
    with jax.default_device(devices[next(_turns) % len(devices)]):
        yield


def chunk_bytes(kind: str | None) -> int | None:
    """Return the size of a chunk's samples that suits the smallest card; None on a CPU."""
    cards = [device for device in available(kind) if device.platform != "cpu"]
    limits = [(card.memory_stats() or {}).get("bytes_limit", 0) for card in cards]
    return min(limits, default=0) // _CHUNKS_PER_CARD or None


def is_out_of_memory(error: Exception) -> bool:
    """Tell whether the host or a device ran out of memory."""
    said = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and said)

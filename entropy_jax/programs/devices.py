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
_CARD_CHUNK_BYTES = 2**28  # The host holds several chunks' results at once.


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


def cards(kind: str | None) -> list[Any]:
    """Return those of the :func:`available` devices that are not CPUs."""
    return [device for device in available(kind) if device.platform != "cpu"]


def chunk_bytes(kind: str | None) -> int | None:
    """Return the most that a chunk's samples or results take, for cards; None on a CPU."""
    return _CARD_CHUNK_BYTES if cards(kind) else None


def crowding(program: Any, card: Any) -> float:
    """Return the memory that a compiled program needs, over what a card can spare.

    Two run on a card at once, so it spares half at most. It is 0 where either size is unknown.
    """
    plan, memory = program.memory_analysis(), card.memory_stats() or {}
    if plan is None or not (limit := memory.get("bytes_limit")):
        return 0.0
    needed = plan.argument_size_in_bytes + plan.temp_size_in_bytes + plan.output_size_in_bytes
    return float(needed / max(min(limit / 2, limit - memory.get("bytes_in_use", 0)), 1))


def is_out_of_memory(error: Exception) -> bool:
    """Tell whether the host or a device ran out of memory."""
    said = "RESOURCE_EXHAUSTED" in str(error) or "out of memory" in str(error).lower()
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and said)

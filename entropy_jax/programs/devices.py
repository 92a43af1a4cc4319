"""The devices of this process, and the one that a thread is using."""

import itertools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax

from entropy_jax.specs.errors import InputError

# JAX would take 75% of a card at its first call, and leave nothing to a second process.
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")

_turns = itertools.count()
_CHUNKS_PER_CARD = 256  # A fit's work space is tens of times its sample, and two run at once.


def available(kind: str | None) -> list[Any]:
    """Return every ``cpu`` or ``gpu`` device; for None, those that JAX prefers."""
    try:
        return list(jax.local_devices(backend=kind))
    except RuntimeError:
        if kind != "gpu":
            raise
        raise InputError(
            "--device gpu: JAX finds no GPU on this machine. If it has an NVIDIA card, install "
            "entropy-jax[cuda]; otherwise use --device cpu."
        ) from None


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

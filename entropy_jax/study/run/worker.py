"""What another process needs to compute a task.

Workers get the study as its file holds it, and build it for themselves. So nothing depends on a
shared disk, or on pickling a user's classes.
"""

import functools
import json
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from entropy_jax.data.document import Document
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.plugins import forget_imports, load_plugins
from entropy_jax.study.plan.units import Task, Unit
from entropy_jax.study.store import manifest
from entropy_jax.study.store.chunks import Chunk

CPU_ONLY = {"JAX_PLATFORMS": "cpu"}
VISIBLE_CARDS = "CUDA_VISIBLE_DEVICES"
_NOT_SENT = (
    "The modules and data files that a plugin reads are not sent, so give the workers the same "
    "ones, at the same path."
)
_building = threading.Lock()


class SentStudy(NamedTuple):
    """What all of a study's tasks share: the study as JSON, and each plugin's path and source."""

    study: str
    plugins: tuple[tuple[str, bytes], ...]
    device: str | None


def order_for(task: Task) -> dict[str, Any]:
    """Return a task's fields, with its units named by their keys."""
    return task._asdict() | {"source": None, "units": [unit.key for unit in task.units]}


def to_send(study: Study, plugins: Sequence[Path], device: str | None) -> SentStudy:
    """Return what a worker needs to build the study."""
    text = json.dumps([study.document.value, study.tables, _identity(study)])
    return SentStudy(text, tuple((str(path), path.read_bytes()) for path in plugins), device)


def work(sent: SentStudy, order: dict[str, Any]) -> tuple[str, list[tuple[str, Chunk]]]:
    """Compute an order. Return the kind of device, and each chunk with its unit's key."""
    from entropy_jax.programs import devices  # The process that sends orders needs no JAX.
    from entropy_jax.study.run import compute

    with _building:
        known = _units(sent)
    units = tuple(known[key] for key in order["units"])
    task = Task(**order)._replace(source=units[0].source, units=units)
    done = [(unit.key, chunk) for unit, chunk in compute.compute(task, sent.device)]
    return str(devices.available(sent.device)[0].device_kind), done


def cards(device: str | None) -> list[str]:
    """Return the GPUs that a study would use, named as in the variable that a scheduler sets."""
    from entropy_jax.programs import devices

    count = len(devices.cards(device))
    allotted = os.environ.get(VISIBLE_CARDS)
    return allotted.split(",")[:count] if allotted else [str(card) for card in range(count)]


def confine(environment: dict[str, str]) -> None:
    """Set variables that choose devices. They count until JAX first uses one, and for good."""
    os.environ.update(environment)
    if "JAX_PLATFORMS" in environment and "jax" in sys.modules:  # It has read this one already.
        sys.modules["jax"].config.update("jax_platforms", environment["JAX_PLATFORMS"])


def start(lifeline: Any, started: Any, environments: list[dict[str, str]]) -> None:
    """Give a local worker the next of the environments, and tie it to its parent."""
    with started.get_lock():
        confine(environments[started.value % len(environments)])
        started.value += 1
    _follow_parent(lifeline)


def _follow_parent(lifeline: Any) -> None:
    """End this process once its parent closes the pipe, as it does even when it is killed."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=watch, daemon=True).start()


def _identity(study: Study) -> dict[str, Any]:
    return manifest.identity(manifest.describe(study, device=""))


@functools.lru_cache(maxsize=4)
def _units(sent: SentStudy) -> dict[str, Unit]:
    forget_imports()  # A Dask worker outlives the run, and the next may have other neighbours.
    for name, source in sent.plugins:
        try:
            _load(Path(name), source)
        except InputError as error:
            reason = error.__cause__ or error
            raise InputError(f"A worker cannot run {name}: {reason}. {_NOT_SENT}") from None
    value, tables, expected = json.loads(sent.study)
    try:
        study = Study(Document(value), tables=tables)
    except InputError as error:
        raise InputError(
            f"A worker cannot build the study: {error} Put your own designs and estimators in a "
            "file, and name it with --plugin or plugins=."
        ) from None
    if difference := manifest.changes(expected, _identity(study)):
        libraries = manifest.identity(manifest.describe(study, device="") | {"plugins": {}})
        if not libraries.items() <= expected.items():
            advice = "Install the same entropy-jax and jax on both, and restart the workers."
        else:
            advice = (
                f"{_NOT_SENT} Name your own kinds' files with --plugin or plugins=, and restart "
                "this Python if it imported a module before you edited it."
            )
        raise InputError(f"A worker has other code than this machine: {difference}. {advice}")
    return {unit.key: unit for unit in study.units}


def _load(path: Path, source: bytes) -> None:
    """Run a plugin from its own folder if this machine has that, for the sake of its neighbours."""
    if os.access(path, os.R_OK) and path.read_bytes() == source:
        load_plugins([path])
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        copy.write_bytes(source)
        load_plugins([copy])

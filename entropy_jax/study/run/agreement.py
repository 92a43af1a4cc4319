"""Judge whether this code may add to results that other code made, by refitting a few of them.

Every reused unit is refitted, also one that gets nothing added, since a table sets it beside those
that do. So the code that a manifest names is known to agree with all that its study uses.
"""

import sys
from collections.abc import Mapping, Sequence
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.core.status import Flag, Status, flag_labels
from entropy_jax.specs.errors import InputError
from entropy_jax.study.plan import units
from entropy_jax.study.plan.config import Study
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.run.machines import Threads
from entropy_jax.study.store import chunks, manifest
from entropy_jax.study.store.chunks import Chunk

REFITS = 8
TOLERANCE = {"float64": 1e-6, "float32": 1e-3}
"""Relative differences above what a solver's stopping rule leaves, and below Monte Carlo error."""
_MARGIN = 1000  # Another processor rounds every step otherwise, and not the data alone.
_ROUGHLY = 0.01
_COMPARED = ("truth", "status", "estimate", "std_error", "covariance", "prediction_error")

Fits = dict[tuple[Unit, int], Chunk]
"""Chunks of one replication each, by their unit and number."""


class Held(NamedTuple):
    """Where a folder has a unit's results: the key of the files, and their sorted ranges."""

    key: str
    spans: Sequence[range]


class Gap(NamedTuple):
    """The largest relative difference between two fits in one kind of number, and its words."""

    size: float
    text: str


class DisagreementError(InputError):
    """This code does not give the numbers that other code stored."""


def confirm(
    study: Study,
    folder: Path,
    held: Mapping[Unit, Held],
    old: dict[str, Any],
    new: dict[str, Any],
    machine: Threads,
) -> None:
    """Refuse a folder, whose manifest is ``old``, unless the code of ``new`` gives its numbers."""
    change, dtype = manifest.code_changes(old, new), old["precision"]
    stored = _chosen(folder, held) if change else {}
    if not stored:
        return
    fresh, tolerance = _refit(study, stored, machine, dtype), TOLERANCE[dtype]
    unchecked = manifest.unchecked_flags(old)
    gaps = {key: _gaps(key[0], stored[key], fresh[key], unchecked) for key in stored}
    largest = {key: max(gap.size for gap in found.values()) for key, found in gaps.items()}
    apart = {key: stored[key] for key in stored if largest[key] > tolerance}
    nudged = _refit(study, apart, machine, dtype, nudged=True)
    # Rounding may excuse some of a unit's settled fits, but one at least must be reproduced.
    settled = [key for key, fit in stored.items() if _settled(fit.status, fit.flags)[0]]
    unproven = {unit for unit, _ in settled} - {
        key[0] for key in settled if largest[key] < _ROUGHLY
    }
    for unit, number in apart:
        noise = _gaps(unit, fresh[unit, number], nudged[unit, number], unchecked)
        for name, gap in gaps[unit, number].items():
            if gap.size > tolerance + (0 if unit in unproven else _excused(name, noise)):
                raise DisagreementError(
                    f"{folder} holds results that other code made ({change}), and this code gives "
                    f"other numbers. In cell {unit.cell_id}, estimator {unit.label}, replication "
                    f"{number}, {gap.text}. They can be read, but not added to. {manifest.AFRESH}"
                )
    converged = sum(fit.status[0] == Status.CONVERGED for fit in stored.values())
    but = f", but for {len(apart):,} that magnify rounding" if apart else ""
    if unchecked:
        but += f". The counts of {flag_labels(unchecked)} omit fits made before that flag existed"
    print(
        f"note: other code made the results in {folder} ({change}). {len(stored):,} stored fits, "
        f"{converged:,} of them converged, were repeated across every cell and estimator. They "
        f"agree to {tolerance:g}{but}.",
        file=sys.stderr,
    )


def _settled(status: np.ndarray, flags: np.ndarray) -> np.ndarray:
    return np.asarray((status == Status.CONVERGED) & (flags & Flag.UNSETTLED == 0))


def _chosen(folder: Path, held: Mapping[Unit, Held]) -> Fits:
    """Return each unit's first fits, those with numbers first, and one of every other outcome."""
    chosen: Fits = {}
    for unit, (key, spans) in held.items():
        read = [chunks.read_details(folder, key, span, ("status", "flags")) for span in spans]
        numbers = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        numbers, rows = np.unique(numbers, return_index=True)
        numbers, rows = (x[numbers < unit.replications] for x in (numbers, rows))
        status, flags = (np.concatenate([x[name] for x in read])[rows] for name in read[0])
        best = np.lexsort((status != Status.CONVERGED, ~_settled(status, flags)))[:REFITS]
        each = np.unique(flags.astype(int) * len(Status) + status, return_index=True)[1]
        for wanted in _runs(numbers[np.union1d(best, each)].tolist()):
            for chunk in chunks.read_range(folder, key, spans, wanted):
                chosen |= _single(unit, chunk)
    return chosen


def _runs(numbers: Sequence[int]) -> list[range]:
    """Join sorted numbers into ranges."""
    starts = [one for one in numbers if one - 1 not in numbers]
    return list(map(range, starts, [one + 1 for one in numbers if one + 1 not in numbers]))


def _single(unit: Unit, chunk: Chunk) -> Fits:
    """Split a chunk into copies of its replications, which do not keep the rest in memory."""
    parts = (chunk.within(range(number, number + 1)) for number in chunk.span)
    return {(unit, one.start): deepcopy(one) for one in parts}


def _refit(study: Study, fits: Fits, machine: Threads, dtype: str, nudged: bool = False) -> Fits:
    """Fit these replications again, with the programs and on the machine that a run would use."""
    numbers: dict[Unit, list[int]] = {}
    for unit, number in fits:
        numbers.setdefault(unit, []).append(number)
    wanted = {unit: _runs(some) for unit, some in numbers.items()}
    tasks = units.tasks(wanted, study.spec.chunk_size, dtype, machine.chunk_bytes())
    found: Fits = {}
    sent = (task._replace(nudged=nudged) for task in tasks)
    machine.execute(study, None, sent, lambda unit, chunk: found.update(_single(unit, chunk)))
    return found


def _excused(name: str, noise: Mapping[str, Gap]) -> float:
    """Return how far rounding can move a result, given how far the data's last digit moves it."""
    if name != "truth" and _MARGIN * max(noise["status"].size, noise["estimate"].size) >= 1:
        return np.inf
    return _MARGIN * noise[name].size


def _gaps(unit: Unit, old: Chunk, new: Chunk, unchecked: int) -> dict[str, Gap]:
    old, new = (one._replace(flags=one.flags & ~unchecked) for one in (old, new))
    return {name: _gap(unit, name, old, new) for name in _COMPARED}


def _gap(unit: Unit, name: str, old: Chunk, new: Chunk) -> Gap:
    if name == "status":
        text = f"the fit was {old.outcome(0)} and is now {new.outcome(0)}"
        return Gap(0 if old.outcome(0) == new.outcome(0) else np.inf, text)
    before, after = getattr(old, name)[0], getattr(new, name)[0]
    if len(before) != len(after) or not len(before):
        text = f"the {name} had {len(before)} entries and now has {len(after)}"
        return Gap(0 if len(before) == len(after) else np.inf, text)
    # A number near zero is judged on the scale of its neighbours, whose rounding it inherits.
    near = np.abs(old.std_error[0] ** 2 if name == "covariance" else before)
    scale = np.abs(before) + 0.1 * near[np.isfinite(near)].max(initial=0)
    with np.errstate(all="ignore"):
        sizes = np.nan_to_num(np.abs(after - before) / scale, nan=np.inf, posinf=np.inf)
    sizes[(before == after) | (np.isnan(before) & np.isnan(after))] = 0
    at = int(sizes.argmax())
    if name == "covariance":
        pair = np.transpose(np.tril_indices(unit.covariance_size, -1))[at]
        of = " and ".join(unit.parameters[index].name for index in pair)
    else:
        of = (unit.model.equations if name == "prediction_error" else unit.parameters)[at].name
    return Gap(sizes[at], f"the {name} of {of} was {before[at]:.10g} and is now {after[at]:.10g}")

"""Gather what the statistics need of each replication, one chunk at a time."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from entropy_jax.core.status import Status
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.targets import Target, targets
from entropy_jax.study.plan.units import Unit
from entropy_jax.study.store.chunks import Chunk, read_chunk, read_details
from entropy_jax.study.summary.delta import joint_vectors

NOT_RUN = -1
_VALUES_PER_PASS = 6_000_000
_NEEDS = {
    "parameter": ("estimate", "std_error", "truth", "wald_truth", "wald_zero"),
    "group": ("squared_error", "wald_truth", "wald_zero"),
    "equation": ("prediction_error",),
    "test": ("estimate", "wald_zero"),
}
"""The vectors that statistics are made from, by the target's scope."""


@dataclass(frozen=True)
class Draws:
    """One target's results, as vectors with an entry for each replication.

    A parameter has ``estimate``, ``std_error`` and ``truth``. Parameters and groups have
    ``squared_error`` (summed over a group), ``wald_truth`` and ``wald_zero``. An equation has
    ``prediction_error``, and a test has its p-value as ``estimate``. A hypothesis has its statistic
    too, as ``wald_zero``. Under variance reduction a parameter may have a ``control``, and it and a
    group a ``square_control``.

    ``size`` counts the target's parameters, ``n`` the rows that a fit has free, and
    ``terms`` those of the equation that the first parameter is in. For a figure, ``run`` counts the
    replications that were run, whether they are kept here or not.
    """

    vectors: dict[str, np.ndarray] = field(repr=False)
    size: int = 1
    n: int = 0
    terms: int = 0
    level: float = 0.05
    run: int = 0

    def __getitem__(self, name: str) -> np.ndarray:
        """Return a vector; those of one parameter are derived when they are asked for."""
        if name in self.vectors:
            return self.vectors[name]
        with np.errstate(all="ignore"):
            if name == "error":
                return np.asarray(self.vectors["estimate"] - self.vectors["truth"])
            if name == "squared_error":
                return self["error"] ** 2
            difference = self[{"wald_truth": "error", "wald_zero": "estimate"}[name]]
            return np.asarray((difference / self.vectors["std_error"]) ** 2)

    @property
    def interval(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The ends of the percentile intervals at this level, if the estimator bootstraps."""
        lower, upper = _ends(self.level)
        return (self.vectors[lower], self.vectors[upper]) if lower in self.vectors else None

    def where(self, used: np.ndarray, level: float) -> "Draws":
        """Keep the replications that ``used`` marks, to be tested at ``level``."""
        # Views where nothing is dropped: ten million replications are not copied.
        chosen = slice(None) if used.all() else used
        kept = {name: vector[: len(used)][chosen] for name, vector in self.vectors.items()}
        return replace(self, vectors=kept, level=level)


class StoredUnit:
    """Reads a unit's first ``count`` replications. One that is not stored is ``NOT_RUN``.

    Chunks that are ``at_hand``, by their ranges, are not read again.
    """

    def __init__(
        self,
        folder: Path,
        unit: Unit,
        spans: Iterable[range],
        count: int | None = None,
        at_hand: Mapping[range, Chunk] | None = None,
    ) -> None:
        self.count = unit.replications if count is None else count
        self.folder, self.unit, self._at_hand = folder, unit, at_hand or {}
        self.spans = [span for span in spans if span.start < self.count]
        self.status = np.full(self.count, NOT_RUN, np.int8)
        self.flags = np.zeros(self.count, np.int16)
        self.withheld: dict[tuple[str, str, str], np.ndarray] = {}
        """By a target's label and scope, and a vector: the replications that are to be NaN."""
        self._kept = list(self._read()) if is_small(unit, self.count) else None
        for index, span in enumerate(self.spans):
            if self._kept is None:
                found = read_details(folder, unit.key, span, ("status", "flags"))
            else:
                found = self._kept[index]._asdict()
            for name, whole in (("status", self.status), ("flags", self.flags)):
                whole[span.start : span.stop] = found[name][: self.count - span.start]

    def _read(self) -> Iterator[Chunk]:
        for span in self.spans:
            chunk = self._at_hand.get(span) or read_chunk(self.folder, self.unit.key, span)
            yield chunk.within(range(self.count))

    def _chunks(self) -> Iterator[Chunk]:
        return self._read() if self._kept is None else iter(self._kept)

    def draws(self, wanted: Sequence[Target]) -> Iterator[tuple[Target, Draws]]:
        """Yield each target's draws, in as many passes as keep the memory bounded."""
        count = self.count
        per_pass = max(_VALUES_PER_PASS // (_vectors(self.unit) * count), 1)
        for first in range(0, len(wanted), per_pass):
            gathered: dict[Target, dict[str, np.ndarray]] = {
                target: {} for target in wanted[first : first + per_pass]
            }
            for chunk in self._chunks():
                for target, vectors in gathered.items():
                    parts = _extract(chunk, target, self.unit.covariance_size)
                    if self.unit.controlled:
                        parts |= _controls(chunk, target)
                    parts |= _intervals(chunk, target, self.unit.levels)
                    for name, part in parts.items():
                        if name not in vectors:
                            vectors[name] = np.full(count, np.nan)
                        vectors[name][chunk.start : chunk.start + len(part)] = part
            for target, vectors in gathered.items():
                draws = self._describe(target, vectors)
                for name in _NEEDS[target.scope]:
                    if (gaps := self.withheld.get((*target[:2], name))) is not None:
                        vectors[name] = np.where(gaps, np.nan, draws[name])
                yield target, draws

    def _describe(self, target: Target, vectors: dict[str, np.ndarray]) -> Draws:
        parameters, terms = self.unit.parameters, 0
        if target.scope != "equation":
            equation = parameters[target.positions[0]].equation
            equation = equation or parameters[0].equation  # A derived value has none of its own.
            terms = sum(parameter.equation == equation for parameter in parameters)
        rows, framing = self.unit.source.population.n, self.unit.framing
        if framing is not None:  # With G clusters, a test has G - 1 degrees of freedom.
            rows = framing.clusters - 1 + terms if framing.clusters else framing.rows
        return Draws(vectors, target.size, rows, terms)


def count_stored(spans: Iterable[range], count: int) -> int:
    """Return how many of the first ``count`` replications the spans hold."""
    return sum(len(range(span.start, min(span.stop, count))) for span in spans)


def is_small(unit: Unit, count: int) -> bool:
    """Return whether so many replications take only a few megabytes."""
    return count * (_vectors(unit) * len(unit.parameters) + unit.covariance_size**2) < 2**20


def _vectors(unit: Unit) -> int:
    """Return how many numbers a replication has for each parameter."""
    return (5 if unit.controlled else 3) + 2 * len(unit.levels)


def usable(
    units: Sequence[StoredUnit],
    spec: StudySpec,
    chosen: Callable[[Unit], list[Target]] | None = None,
) -> list[np.ndarray]:
    """Mark each unit's converged replications or, if they are to be common, those where all did.

    Then a number that one estimator lacks, such as a standard error, is withheld from the others
    too, unless it never has that number. This is done for the study's targets, or the ``chosen``.
    """
    converged = [one.status == Status.CONVERGED for one in units]
    if not spec.common_replications:
        return converged
    used, gaps = np.all(converged, axis=0), dict[tuple[str, str, str], np.ndarray]()
    for one in units if used.any() else ():
        for target, draws in one.draws(chosen(one.unit) if chosen else targets(spec, one.unit)):
            for name in _NEEDS[target.scope]:
                lacking, key = np.isnan(draws[name]) & used, (target.label, target.scope, name)
                if 0 < lacking.sum() < used.sum():
                    gaps[key] = gaps.get(key, False) | lacking
    for one in units:
        one.withheld = gaps
    return [used] * len(units)


def _ends(level: float) -> tuple[str, str]:
    return f"lower {level}", f"upper {level}"


def _intervals(chunk: Chunk, target: Target, levels: Sequence[float]) -> dict[str, np.ndarray]:
    stored = chunk.intervals
    if stored is None or target.scope != "parameter" or target.calculation:
        return {}
    return {
        name: stored[:, place, end, target.positions[0]]
        for place, level in enumerate(levels)
        for end, name in enumerate(_ends(level))
        if target.positions[0] < stored.shape[-1]
    }


def _controls(chunk: Chunk, target: Target) -> dict[str, np.ndarray]:
    if target.calculation:
        return {}
    if chunk.controls is None or max(target.positions) >= chunk.controls.shape[-1]:
        return {}
    linear, square = (chunk.controls[:, power, list(target.positions)] for power in (0, 1))
    own = {"parameter": {"control": linear[:, 0]}, "group": {}}.get(target.scope)
    return {} if own is None else own | {"square_control": square.sum(axis=1)}


def _extract(chunk: Chunk, target: Target, covariance_size: int) -> dict[str, np.ndarray]:
    first = target.positions[0]
    if target.scope == "equation":
        return {"prediction_error": chunk.prediction_error[:, first]}
    if target.calculation or target.scope == "group":
        return joint_vectors(chunk, target, covariance_size)
    return {name: getattr(chunk, name)[:, first] for name in ("estimate", "std_error", "truth")}

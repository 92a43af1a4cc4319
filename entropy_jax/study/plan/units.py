"""What a study consists of: cells, the units that they share, and tasks."""

import hashlib
import itertools
import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from entropy_jax.specs.design import DesignSpec, Population
from entropy_jax.specs.estimator import EstimatorSpec
from entropy_jax.specs.model import DERIVED, TEST, Model, Parameter
from entropy_jax.study.plan.calculations import Calculations
from entropy_jax.study.plan.frames import Framing
from entropy_jax.study.plan.resampling import Resampled

MOST_STORED_COVARIANCE = 100
"""Covariances between parameters are kept, for joint tests, up to this many parameters."""

_CHUNK_BYTES = 16 * 2**20
_LARGEST_CHUNK = 16384
_UNITS_PER_TASK = 5  # Enough to share the cost of simulating, and few enough to balance threads.


def digest(value: Any) -> str:
    """Return the SHA-256 of a value's canonical JSON."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass(eq=False)
class Source:
    """A design and a seed: one sequence of samples. Their ``rows`` after the first n are masked.

    All sources with one seed and ``common_draws`` make their samples from the same random numbers.
    """

    design: DesignSpec
    population: Population
    seed: int
    rows: int = 0
    common_draws: bool = False

    @cached_property
    def _design_digest(self) -> str:
        return digest(self.design.canonical())

    @cached_property
    def words(self) -> tuple[int, int]:
        """The two 32-bit words that go into every replication's key: the design's hash, or 0."""
        text = digest(self.design.settings_of_stream())
        return (0, 0) if self.common_draws else (int(text[:8], 16), int(text[8:16], 16))

    @cached_property
    def identity(self) -> str:
        """A hash of all that the samples depend on. The design's own hash ignores order."""
        order = self.population.model.variables, self.population.truth
        return digest([self._design_digest, order, self.seed, self.common_draws])[:16]


@dataclass(eq=False)
class Unit:
    """One estimator on one source: what is fitted once and stored once.

    ``label`` and ``cell_id``, which lists the swept settings that affect it, are what one study
    calls it. Its ``identity`` is the same in every study that has these results.
    """

    label: str
    cell_id: str
    source: Source
    estimator: EstimatorSpec
    model: Model
    replications: int = 0
    framing: Framing | None = None  # What comes between a sample and the estimator, if anything.
    controlled: bool = False  # Its chunks have control variates, which change no other number.
    resampled: Resampled | None = None
    levels: tuple[float, ...] = ()  # Those at which its chunks have percentile intervals.
    calculations: Calculations = Calculations()  # noqa: RUF009 (They are made from its chunks.)

    @cached_property
    def key(self) -> str:
        """The stem of this unit's file names."""
        return digest([self.cell_id, self.label])[:16]

    @cached_property
    def identity(self) -> str:
        """A hash of all that the stored numbers depend on."""
        return digest(self.settings())[:16]

    @cached_property
    def estimator_digest(self) -> str:
        """A hash of the estimator's settings."""
        return digest(self.estimator.canonical())

    @cached_property
    def arguments(self) -> Mapping[str, Any]:
        """The keywords of the estimator's function."""
        return self.estimator.arguments(self.model, self.source.population)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """What is stored of a fit: the estimates, functions of them, and tests' p-values."""
        spec, model = self.estimator, self.model
        more = {DERIVED: spec.derived_names(model), TEST: spec.test_names(model)}
        return spec.parameters(model) + tuple(
            Parameter(name, "", name, role) for role, names in more.items() for name in names
        )

    @property
    def covariance_size(self) -> int:
        """How many leading parameters have their covariances stored."""
        size = len(self.model.parameters)
        return size if size <= MOST_STORED_COVARIANCE else 0

    def settings(self) -> dict[str, Any]:
        """Return everything that the stored numbers depend on, and no name that a study gives."""
        return {
            "samples": self.source.identity,
            "estimator": self.estimator_digest,
            "the order of the parameters": [parameter.name for parameter in self.parameters],
        } | ({"the levels of the intervals": list(self.levels)} if self.levels else {})


class Cell(NamedTuple):
    """One combination of the sweep's values."""

    values: Mapping[str, Any]
    units: tuple[Unit, ...]
    replications: int
    level: float


class Task(NamedTuple):
    """Simulate replications ``start`` to ``stop`` of a source, and fit some units to them.

    If it is ``nudged``, the data move by their last digit, which shows what rounding does to a fit.
    """

    source: Source
    start: int
    stop: int
    units: tuple[Unit, ...]
    capacity: int
    dtype: str = "float64"
    nudged: bool = False


def default_capacity(
    source: Source, units: Sequence[Unit], most: int | None = None, size: int | None = None
) -> int:
    """Return how many replications fit one compiled call in ``size`` bytes, or a few megabytes.

    It does not depend on the study's count of replications, so neither does the compiled code.
    ``most`` is the study's ``chunk_size``.
    """
    sample = source.rows * len(source.population.model.variables)
    results = max(6 * len(unit.parameters) + unit.covariance_size**2 // 2 for unit in units)
    fitting = (size or _CHUNK_BYTES) // (8 * max(sample, 2 * results))
    return min(1 << max(fitting.bit_length() - 1, 0), _LARGEST_CHUNK, most or _LARGEST_CHUNK)


def tasks(
    missing: Mapping[Unit, Sequence[range]],
    chunk_size: int | None = None,
    dtype: str = "float64",
    chunk_bytes: int | None = None,
) -> Iterator[Task]:
    """Yield tasks for these replications of each unit.

    One task of each shape comes first, so that threads compile different programs at once.
    """
    by_source: dict[Source, list[Unit]] = {}
    for unit in missing:
        by_source.setdefault(unit.source, []).append(unit)
    queues = {}
    for source, units in by_source.items():
        capacity = default_capacity(source, units, chunk_size, chunk_bytes)
        queues[source] = _source_tasks(source, units, missing, capacity, dtype)
    for source in {source.rows: source for source in queues}.values():
        yield from itertools.islice(queues[source], 1)
    for queue in queues.values():
        yield from queue


def _source_tasks(
    source: Source,
    units: list[Unit],
    missing: Mapping[Unit, Sequence[range]],
    capacity: int,
    dtype: str,
) -> Iterator[Task]:
    by_gap: dict[range, list[Unit]] = {}
    for unit in units:
        for gap in missing[unit]:
            by_gap.setdefault(gap, []).append(unit)
    for gap, waiting in by_gap.items():
        for first in range(0, len(waiting), _UNITS_PER_TASK):
            some = tuple(waiting[first : first + _UNITS_PER_TASK])
            for start in gap[::capacity]:
                yield Task(source, start, min(start + capacity, gap.stop), some, capacity, dtype)


def gaps(ranges: Sequence[range], count: int, first: int = 0) -> list[range]:
    """Return the parts of ``range(first, count)`` that the sorted ``ranges`` leave out."""
    starts, stops = [0, *(one.stop for one in ranges)], [*(one.start for one in ranges), count]
    found = (
        range(max(start, first), min(stop, count))
        for start, stop in zip(starts, stops, strict=True)
    )
    return [gap for gap in found if gap]

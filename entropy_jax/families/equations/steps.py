"""A design as steps that hold no name and no number, and the order in which to take them."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

from entropy_jax.specs.operations import LEAVES, Tree


class Step(NamedTuple):
    """One array of a sample. The ``kind`` says what its ``detail`` is.

    A ``value`` has a tree, whose names are other steps. A ``lag`` has a :class:`Lag`, a ``noise``
    has a :class:`Noise`, and ``data`` has its column. ``time`` and ``unit`` have nothing.
    """

    kind: str
    detail: Any = None

    def inputs(self) -> set[int]:
        """Return the steps that this one reads."""
        if self.kind == "lag":
            return {self.detail.source, self.detail.start}
        return {node[1] for node in self.nodes() if node[0] == "name"}

    def nodes(self) -> list[Tree]:
        """Return every part of a value's tree."""
        found = [self.detail] if self.kind == "value" else []
        for node in found:
            found += () if node[0] in LEAVES else node[1:]
        return found


class Lag(NamedTuple):
    """The step ``source``, some ``periods`` earlier. Before the first row it is ``start``."""

    source: int
    periods: int
    start: int


class Noise(NamedTuple):
    """``normal`` or ``uniform`` numbers: by row or ``by_unit``, and ``fixed`` or drawn afresh."""

    family: str
    by_unit: bool
    fixed: bool


@dataclass(frozen=True)
class Schedule:
    """The steps, and the order of those ``before``, ``inside`` and ``after`` the scan over time.

    Only a step that depends on its own past, or lies between two that do, is inside. Each of the
    ``columns`` is a step, with the step that says where it is missing if it can be.
    """

    steps: tuple[Step, ...]
    before: tuple[int, ...]
    inside: tuple[int, ...]
    after: tuple[int, ...]
    columns: tuple[tuple[int, int | None], ...]

    @classmethod
    def of(cls, steps: Sequence[Step], columns: Sequence[tuple[int, int | None]]) -> "Schedule":
        """Put the steps in order."""
        inputs = {place: step.inputs() for place, step in enumerate(steps)}
        before = _outside_cycles(inputs)
        users: dict[int, set[int]] = {place: set() for place in sorted(inputs.keys() - before)}
        for place in users:
            for one in inputs[place] & users.keys():
                users[one].add(place)
        after = _outside_cycles(users)[::-1]
        rest = users.keys() - after
        now = {x: set() if steps[x].kind == "lag" else inputs[x] & rest for x in sorted(rest)}
        return cls(tuple(steps), before, _outside_cycles(now), after, tuple(columns))


def reached(steps: Sequence[Step], first: int) -> list[int]:
    """Return a step and all that it depends on, at any lag, the nearest first."""
    found, seen = [first], {first}
    for place in found:
        found += sorted(steps[place].inputs() - seen)
        seen |= steps[place].inputs()
    return found


def add_gaps(steps: list[Step], missing: int, yes: int, no: int) -> dict[int, int]:
    """Add a step that is 1 where another is missing, for each that depends on the step ``missing``.

    Return them by that other step. A NaN could not say this, since an overflow makes one too.
    ``yes`` and ``no`` are the steps of the numbers 1 and 0.
    """
    inputs, lacking = [step.inputs() for step in steps], {missing}
    while more := {place for place, own in enumerate(inputs) if own & lacking} - lacking:
        lacking |= more
    others = sorted(lacking - {missing})
    gaps = {missing: yes} | {place: len(steps) + rank for rank, place in enumerate(others)}

    def gap(tree: Tree) -> Tree | None:
        if tree[0] in LEAVES:
            return ("name", gaps[tree[1]]) if tree[0] == "name" and tree[1] in gaps else None
        parts = list(map(gap, tree[1:]))
        if tree[0] == "where" and any(parts[1:]):
            chosen = ("where", tree[1], *(part or ("name", no) for part in parts[1:]))
            # A condition that is NaN and not missing is an overflow, which no gap may hide.
            parts[1:] = [("where", ("is_number", tree[1]), chosen, ("name", no))]
        found = [part for part in parts if part]
        return ("max", *found) if len(found) > 1 else next(iter(found), None)

    for kind, detail in [steps[place] for place in others]:
        if kind == "lag":
            source, start = (gaps.get(one, no) for one in (detail.source, detail.start))
            steps.append(Step(kind, Lag(source, detail.periods, start)))
        else:
            steps.append(Step(kind, gap(detail)))
    return gaps


def _outside_cycles(inputs: Mapping[int, set[int]]) -> tuple[int, ...]:
    """Return the steps that no cycle leads to, each after its inputs."""
    sorter, order = TopologicalSorter(inputs), list[int]()
    with suppress(CycleError):  # The sorter still gives all that the cycles do not block.
        sorter.prepare()
    while ready := sorted(sorter.get_ready()):
        order += ready
        sorter.done(*ready)
    return tuple(order)

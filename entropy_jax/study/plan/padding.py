"""Choose the rows that each sample is padded to. Sizes with the same rows share their programs.

A padded row costs arithmetic in every replication, and a further shape costs a compilation once.
The choice weighs the two by counts alone, so it is the same on every machine.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from entropy_jax.study.plan.units import Unit

_PROGRAM = 3e7
"""A compilation is worth a quick estimator's pass over this many numbers of its samples."""
_ITERATED = 20  # How much more a row costs an estimator that is not quick.
_WIDE = 16  # Beyond this many variables, a row's cost grows as their square.
_FEWEST = 100  # Fewer replications count as this many, since padding takes memory too.
_ANOTHER_STUDY = 0.25  # What a program that later studies can use is worth, in compilations.
_VECTOR = 16


def share_rows(units: Collection[Unit]) -> None:
    """Set the rows of every source, so that padding and compiling together cost least."""
    row_costs: defaultdict[int, float] = defaultdict(float)
    labels: defaultdict[int, set[str]] = defaultdict(set)
    for unit in units:
        row_costs[unit.source.population.n] += _row_cost(unit)
        labels[unit.source.population.n].add(unit.label)
    programs = max(map(len, labels.values()), default=1)
    rows: dict[int, int] = {}
    for group in _groups({n: row_costs[n] / programs for n in sorted(row_costs)}):
        cost, least = sum(row_costs[n] for n in group) / programs, _aligned(group[-1])
        cheap = (step for step in _steps(group[-1]) if (step - least) * cost < _ANOTHER_STUDY)
        rows |= dict.fromkeys(group, next(cheap))
    for unit in units:
        unit.source.rows = rows[unit.source.population.n]


def _row_cost(unit: Unit) -> float:
    """Return what one more row in each of a unit's samples costs, in compilations."""
    variables = len(unit.source.population.model.variables)
    numbers = max(unit.replications, _FEWEST) * variables * max(variables / _WIDE, 1)
    numbers *= unit.resampled.fits if unit.resampled else 1
    return numbers * (1 if _is_quick(unit) else _ITERATED) / _PROGRAM


def _is_quick(unit: Unit) -> bool:
    return (
        unit.estimator.one_solve
        and unit.arguments.get("solver", "newton") == "newton"
        and not unit.arguments.keys() & {"restrictions", "tests"}
    )


def _groups(row_costs: dict[int, float]) -> Iterator[list[int]]:
    """Cut rising sizes into the cheapest runs, each of which is padded to its last."""
    sizes = list(row_costs)
    before = np.cumsum([0, *row_costs.values()])
    least, starts = np.zeros(len(sizes) + 1), [0]
    for stop, n in enumerate(sizes, 1):
        totals = least[:stop] + 1 + _aligned(n) * (before[stop] - before[:stop])
        least[stop] = totals.min()
        starts.append(int(totals.argmin()))
    stop = len(sizes)
    while stop:
        yield sizes[starts[stop] : stop]
        stop = starts[stop]


def _steps(n: int) -> tuple[int, ...]:
    """Return the rows that could hold n, from those that most other studies would share.

    The steps are 100, 400, 1,600, …, then 25, 50, 100, …, since sample sizes are often those.
    """
    doublings = ((n - 1) // 25).bit_length()
    wide = max(doublings + doublings % 2, 2)
    return _aligned(25 << wide), _aligned(25 << doublings), _aligned(n)


def _aligned(n: int) -> int:
    return max(n + -n % _VECTOR, 2 * _VECTOR)

"""Differences between estimators on the same samples, with their own Monte Carlo errors.

To first order a statistic is the mean of one term for each replication. The error of a difference
is then that of the mean of the differences of those terms, in which shared noise cancels.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from entropy_jax.specs.statistics import StatisticSpec
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.targets import targets
from entropy_jax.study.summary.draws import Draws, StoredUnit, usable
from entropy_jax.study.summary.statistics import Measure, Moment, average

COLUMNS = ("estimator", "baseline", "parameter", "statistic", "difference", "mcse", "n_used")
MOST_FOR_ALL_PAIRS = 5


def differences(spec: StudySpec, units: Sequence[StoredUnit], level: float) -> Iterator[list[Any]]:
    """Yield one cell's rows: each estimator less each earlier one or, of many, less the first."""
    paired = [one for one in spec.statistics if isinstance(one.load(), Moment)]
    used = usable(units, spec)
    for i, j in itertools.combinations(range(len(units)), 2):
        both, baseline, other = used[i] & used[j], units[i], units[j]
        if (i and len(units) > MOST_FOR_ALL_PAIRS) or not both.any():
            continue
        theirs = {(one.label, one.scope): one for one in targets(spec, baseline.unit)}
        own = [one for one in targets(spec, other.unit) if (one.label, one.scope) in theirs]
        matching = baseline.draws([theirs[one.label, one.scope] for one in own])
        for target, first in other.draws(own):
            first = first.where(both, level)
            second = next(matching)[1].where(both, level)
            labels = [other.unit.label, baseline.unit.label, target.label]
            for statistic in paired:
                if target.scope in statistic.scopes:
                    yield [*labels, statistic.name, *difference(statistic, first, second)]
            del first, second  # Free them before the next are read.


def difference(statistic: StatisticSpec, first: Draws, second: Draws) -> Measure:
    """Return the first's statistic less the second's, where both have what it needs."""
    moment = statistic.load()
    assert isinstance(moment, Moment)
    with np.errstate(all="ignore"):
        sides = [moment.terms(draws, **statistic.arguments()) for draws in (first, second)]
        known = ~(np.isnan(sides[0]) | np.isnan(sides[1]))
        count = np.count_nonzero(known)
        if count < 2:
            return Measure(math.nan, math.nan, int(count))
        for index, terms in enumerate(sides):  # In place, so that only one is held twice.
            sides[index] = moment.linearised(terms if count == len(known) else terms[known])
        return average(sides[0] - sides[1])

"""Differences and ratios of estimators on the same samples, with their own Monte Carlo errors.

To first order a statistic is the mean of one term for each replication. The error of a difference
is then that of the mean of the differences of those terms, in which shared noise cancels. A ratio
r = a/b has, to first order, the error of (a - rb)/b.
"""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from entropy_jax.specs.statistics import StatisticSpec
from entropy_jax.specs.study import StudySpec
from entropy_jax.study.plan.targets import Target, targets
from entropy_jax.study.summary.draws import Draws, StoredUnit, usable
from entropy_jax.study.summary.statistics import Measure, Moment, average

COLUMNS = ("estimator", "baseline", "parameter", "statistic", "difference", "mcse", "n_used")
MOST_FOR_ALL_PAIRS = 5
_RESAMPLES = 200


def differences(spec: StudySpec, units: Sequence[StoredUnit], level: float) -> Iterator[list[Any]]:
    """Yield one cell's rows: each estimator less each earlier one or, of many, less the first."""
    paired = [one for one in spec.statistics if isinstance(one.load(), Moment)]
    used = usable(units, spec)
    for i, j in itertools.combinations(range(len(units)), 2):
        both, baseline, other = used[i] & used[j], units[i], units[j]
        if (i and len(units) > MOST_FOR_ALL_PAIRS) or not both.any():
            continue
        for target, first, second in _pairs(spec, other, baseline, both, level):
            labels = [other.unit.label, baseline.unit.label, target.label]
            for statistic in paired:
                if target.scope in statistic.scopes:
                    yield [*labels, statistic.name, *difference(statistic, first, second)]
            del first, second  # Free them before the next are read.


def ratios(
    spec: StudySpec,
    units: Sequence[StoredUnit],
    level: float,
    baseline: str,
    kept: Mapping[str, Sequence[str]],
) -> Iterator[tuple[tuple[str, str, str], Measure]]:
    """Yield one cell's ratios to a baseline, for each ``kept`` estimator, parameter, statistic."""
    used = dict(zip(units, usable(units, spec), strict=True))
    base = next(one for one in units if one.unit.label == baseline)
    for one in units:
        if one.unit.label not in kept["estimator"] or not (one.spans and base.spans):
            continue
        both = used[one] & used[base]
        for target, *draws in _pairs(spec, one, base, both, level, kept["parameter"]):
            for statistic in spec.statistics:
                if statistic.name in kept["statistic"] and target.scope in statistic.scopes:
                    yield (one.unit.label, target.label, statistic.name), ratio(statistic, *draws)


def _pairs(
    spec: StudySpec,
    other: StoredUnit,
    baseline: StoredUnit,
    both: np.ndarray,
    level: float,
    labels: Sequence[str] | None = None,
) -> Iterator[tuple[Target, Draws, Draws]]:
    """Yield each target that two units share, with their draws in the replications ``both``."""
    theirs = {(one.label, one.scope): one for one in targets(spec, baseline.unit)}
    own = [one for one in targets(spec, other.unit) if (one.label, one.scope) in theirs]
    own = [one for one in own if labels is None or one.label in labels]
    matching = baseline.draws([theirs[one.label, one.scope] for one in own])
    for target, first in other.draws(own):
        first = first.where(both, level)
        yield target, first, next(matching)[1].where(both, level)
        del first


def difference(statistic: StatisticSpec, first: Draws, second: Draws) -> Measure:
    """Return the first's statistic less the second's, where both have what it needs."""
    with np.errstate(all="ignore"):
        own, theirs = _linearised(statistic, first, second)
        return average(own - theirs) if len(own) > 1 else Measure(math.nan, math.nan, len(own))


def ratio(statistic: StatisticSpec, first: Draws, second: Draws) -> Measure:
    """Return the first's statistic over the second's, where both have what it needs.

    There is none if the divisor could have either sign, as the bias of an unbiased estimator does:
    no interval of finite length would hold the true ratio.
    """
    function = statistic.load()
    with np.errstate(all="ignore"):
        if isinstance(function, Moment):
            own, theirs = _linearised(statistic, first, second)
            above, below = average(own), average(theirs)
        else:
            above, below = (function(one, **statistic.arguments()) for one in (first, second))
        count = min(above.n_used, below.n_used)
        vague = statistic.nature == "level" and abs(below.value) < 2 * below.mcse
        if count < 2 or vague or not below.value:
            return Measure(math.nan, math.nan, count)
        value = float(above.value / below.value)
        if isinstance(function, Moment):
            return Measure(value, average((own - value * theirs) / below.value).mcse, count)
        return Measure(value, _resampled_error(statistic, first, second), count)


def _linearised(statistic: StatisticSpec, first: Draws, second: Draws) -> list[np.ndarray]:
    """Return, for each side, values whose mean is its statistic where both have one."""
    moment = statistic.load()
    assert isinstance(moment, Moment)
    sides = [moment.terms(draws, **statistic.arguments()) for draws in (first, second)]
    known = ~(np.isnan(sides[0]) | np.isnan(sides[1]))
    count = np.count_nonzero(known)
    for index, terms in enumerate(sides):  # In place, so that only one is held twice.
        terms = terms if count == len(known) else terms[known]
        sides[index] = moment.linearised(terms) if count > 1 else terms.astype(float)
    return sides


def _resampled_error(statistic: StatisticSpec, first: Draws, second: Draws) -> float:
    """Return a ratio's error by resampling whole replications, for a quantile or a user's own."""
    function, arguments = statistic.load(), statistic.arguments()
    count, generator = len(next(iter(first.vectors.values()))), np.random.default_rng(0)
    found = np.empty((_RESAMPLES, 2))
    for row in found:
        chosen = generator.integers(count, size=count)
        for side, draws in enumerate((first, second)):
            vectors = {name: vector[chosen] for name, vector in draws.vectors.items()}
            row[side] = function(replace(draws, vectors=vectors), **arguments).value
    return float(np.std(found[:, 0] / found[:, 1], ddof=1))

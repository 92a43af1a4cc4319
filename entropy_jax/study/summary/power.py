"""Size-adjusted power: how often a test passes a critical value that was simulated too.

Let T be the test's statistic, and c its upper quantile in the null cell. To first order, the error
of the power is that of the mean of 1{T > c}, less r times that of the same mean in the null cell,
where r is the slope of the power in the level. Replications with the same number are paired, which
is right whether or not the two cells share their random numbers.
"""

import math

import numpy as np

from entropy_jax.study.summary.draws import Draws
from entropy_jax.study.summary.statistics import Measure, reach


def evidence(draws: Draws, used: np.ndarray) -> np.ndarray:
    """Return a number that rises as a test's p-value falls, for every replication; NaN if unused.

    It is the Wald statistic where that is known, since p-values far in the tail round to zero.
    """
    return np.where(used, draws.vectors.get("wald_zero", -draws["estimate"]), np.nan)


def adjusted_rejection(own: np.ndarray, null: np.ndarray, level: float) -> Measure:
    """Return how often the evidence passes what a share ``level`` of the ``null``'s passes."""
    ordered, values = np.sort(null[~np.isnan(null)])[::-1], own[~np.isnan(own)]

    def rank(share: float) -> int:
        return min(math.floor(share * len(ordered) + 1e-9), len(ordered) - 1)

    if not len(values) or rank(level) < 1:
        return Measure(math.nan, math.nan, 0)
    step = reach(level, len(ordered))
    low, middle, high = rank(level - step), rank(level), rank(level + step)
    below, power, above = (float(np.mean(values > ordered[at])) for at in (low, middle, high))
    slope = (above - below) * len(ordered) / max(high - low, 1)
    terms = np.zeros(max(len(own), len(null)))
    for sample, weight in ((own, 1.0), (null, -slope)):
        known = np.flatnonzero(~np.isnan(sample))
        hits = sample[known] > ordered[middle]
        terms[known] += weight * (hits - hits.mean()) / len(known)
    same = np.array_equal(own, null, equal_nan=True)
    return Measure(power, 0.0 if same else math.sqrt(terms @ terms), len(values))

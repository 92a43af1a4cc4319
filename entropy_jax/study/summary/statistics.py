"""Summaries of converged replications, each with its Monte Carlo standard error.

The errors follow Morris, White and Crowther (2019), but for those of ``sd`` and ``variance``.
These use fourth moments, since the normal-theory ones are far too small under heavy tails.
``settings`` says in words what each statistic is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from entropy_jax.estimators.wald import critical_value
from entropy_jax.study.summary.draws import Draws

_TAIL = 0.1


class Measure(NamedTuple):
    """A statistic, its Monte Carlo standard error, and how many replications it used."""

    value: float
    mcse: float
    n_used: int

    def root(self) -> "Measure":
        """Return the square root, with its error by the delta method."""
        root = math.sqrt(self.value)
        return Measure(root, self.mcse / (2 * root) if root else self.mcse, self.n_used)


def average(values: np.ndarray) -> Measure:
    """Return the mean of the values that are not NaN."""
    if math.isnan(total := values.sum()):
        total = (values := _known(values)).sum()
    count = len(values)
    if count < 2:
        return Measure(float(values[0]) if count else math.nan, math.nan, count)
    centre = float(total / count)
    deviations = values - centre
    return Measure(centre, math.sqrt(np.square(deviations).sum() / (count * (count - 1))), count)


def proportion(hits: np.ndarray) -> Measure:
    """Return the share of true entries, among those that are not NaN."""
    hits = hits if hits.dtype == bool else _known(hits)
    if not len(hits):
        return Measure(math.nan, math.nan, 0)
    rate = int(np.count_nonzero(hits)) / len(hits)
    return Measure(rate, math.sqrt(rate * (1 - rate) / len(hits)), len(hits))


def _variance(values: np.ndarray) -> Measure:
    """Return the variance of the values that are not NaN, with the divisor R - 1."""
    values = _known(values)
    count = len(values)
    if count < 2:
        return Measure(math.nan, math.nan, count)
    squares = average((values - values.sum() / count) ** 2)
    return squares._replace(value=squares.value * count / (count - 1))


def _known(values: np.ndarray) -> np.ndarray:
    missing = np.isnan(values)
    return values[~missing] if missing.any() else values


@dataclass(frozen=True)
class Moment:
    """A statistic that is a moment, or the ``root`` of one, of a term for each replication.

    ``terms(draws, **arguments)`` is NaN where a replication lacks what the statistic needs.
    """

    terms: Callable[..., np.ndarray]
    reduce: Callable[[np.ndarray], Measure] = average
    root: bool = False

    def __call__(self, draws: Draws, *arguments: Any, **keywords: Any) -> Measure:
        """Return the statistic."""
        found = self.reduce(self.terms(draws, *arguments, **keywords))
        return found.root() if self.root else found

    def linearised(self, terms: np.ndarray) -> np.ndarray:
        """Return values whose mean is the statistic, and has its error to first order."""
        if self.reduce is _variance:
            terms = (terms - terms.mean()) ** 2 * (len(terms) / (len(terms) - 1))
        if self.root and (root := math.sqrt(terms.mean())):
            terms = terms / (2 * root) + root / 2
        return terms.astype(float, copy=False)


def _deviations(draws: Draws) -> np.ndarray:
    """Leave out the truth's own variation, where it is known."""
    errors = draws["error"]
    return draws["estimate"] if np.isnan(errors).all() else errors


def _critical(draws: Draws, test: str = "wald", df: str | None = None) -> float:
    """Return the Wald statistic's critical value; NaN for an F test with no rows to spare."""
    spare = draws.n - (draws.size + 1 if df == "n-k-1" else draws.terms)
    return critical_value(draws.level, draws.size, spare if test == "f" else None)


def _lengths(draws: Draws, *test: Any, **named: Any) -> np.ndarray:
    if (ends := draws.interval) is not None:
        return np.where(np.isnan(draws["std_error"]), np.nan, ends[1] - ends[0])
    return 2 * math.sqrt(_critical(draws, *test, **named)) * draws["std_error"]


def _hits(compare: np.ufunc, values: np.ndarray, threshold: float) -> np.ndarray:
    hits, missing = compare(values, threshold), np.isnan(values - threshold)
    return np.asarray(np.where(missing, np.nan, hits) if missing.any() else hits)


def _test(compare: np.ufunc, wald: str) -> Moment:
    """Return the share of a Wald statistic's values on one side of the critical value.

    Where there are percentile intervals, the test rejects a value that lies outside its interval.
    """

    def terms(draws: Draws, *test: Any, **named: Any) -> np.ndarray:
        if (ends := draws.interval) is not None:
            value = draws["truth"] if wald == "wald_truth" else 0
            beyond = np.maximum(ends[0] - value, value - ends[1])
            return _hits(compare, np.where(np.isnan(draws[wald]), np.nan, beyond), 0)
        return _hits(compare, draws[wald], _critical(draws, *test, **named))

    return Moment(terms, proportion)


def _rejections(draws: Draws, test: str | None = None, df: str | None = None) -> np.ndarray:
    if test == "f":
        return _hits(np.greater, draws["wald_zero"], _critical(draws, test, df))
    return _hits(np.less, draws["estimate"], draws.level)


def _between(draws: Draws, lower: float | None, upper: float | None) -> np.ndarray:
    above = draws["estimate"] > (-math.inf if lower is None else lower)
    return above * _hits(np.less, draws["estimate"], math.inf if upper is None else upper)


mean = Moment(lambda draws: draws["estimate"])
bias = Moment(lambda draws: draws["error"])
variance = Moment(_deviations, _variance)
sd = replace(variance, root=True)
mse = risk = Moment(lambda draws: draws["squared_error"])
rmse = replace(mse, root=True)
mean_absolute_error = Moment(lambda draws: np.abs(draws["error"]))
# Equation (6.4) of Balcombe (2006).
armse = Moment(lambda draws: np.sqrt(draws["squared_error"]) / draws.size)
prediction_error = Moment(lambda draws: draws["prediction_error"])
mean_se = Moment(lambda draws: draws["std_error"])
model_se = Moment(lambda draws: draws["std_error"] ** 2, root=True)  # What sd estimates.
interval_length = Moment(_lengths)
coverage = _test(np.less_equal, "wald_truth")
size = _test(np.greater, "wald_truth")
power = _test(np.greater, "wald_zero")
rejection = Moment(_rejections, proportion)
share = Moment(_between, proportion)


def median(draws: Draws) -> Measure:
    """Return the median estimate. Quantiles suit tails that are too heavy for a mean."""
    return _median(_known(draws["estimate"]))


def median_bias(draws: Draws) -> Measure:
    """Return the median of estimate - truth."""
    return _median(_known(draws["error"]))


def median_absolute_error(draws: Draws) -> Measure:
    """Return the median of |estimate - truth|."""
    return _median(np.abs(_known(draws["error"])))


def _median(values: np.ndarray) -> Measure:
    """Return the median; its error comes from the order statistics of a 95% interval."""
    if len(values) < 2:
        return average(values)
    z = math.sqrt(critical_value(0.05))
    reach = min(z / (2 * math.sqrt(len(values))), 0.5)
    low, middle, high = np.quantile(values, [0.5 - reach, 0.5, 0.5 + reach])
    return Measure(middle, (high - low) / (2 * z), len(values))


def reach(level: float, count: int) -> float:
    """Return how far in level a 95% interval for a quantile reaches, short of the extremes."""
    return min(math.sqrt(critical_value(0.05) * level * (1 - level) / count), level, 1 - level)


def _quantile(values: np.ndarray, level: float) -> Measure:
    """Return a quantile; its error comes from the order statistics of a 95% interval."""
    count, step = len(values), reach(level, len(values))
    low, middle, high = np.quantile(values, np.clip([level - step, level, level + step], 0, 1))
    return Measure(
        middle, (high - low) * math.sqrt(level * (1 - level) / count) / (2 * step), count
    )


def quantile(draws: Draws, level: float, of: str = "estimate") -> Measure:
    """Return a quantile of the estimate or of its t ratio, unless it lies beyond every draw."""
    values = draws["error"] / draws["std_error"] if of == "t" else draws["estimate"]
    values = values[np.isfinite(values)]
    if len(values) * min(level, 1 - level) < 1 - 1e-9:
        return Measure(math.nan, math.nan, len(values))
    return _quantile(values, level)


def interdecile_range(draws: Draws) -> Measure:
    """Return the 90% less the 10% quantile; each one's error comes from its order statistics."""
    values = _known(draws["estimate"])
    if len(values) < 2:
        return Measure(math.nan, math.nan, len(values))
    (bottom, low, _), (top, high, _) = (_quantile(values, one) for one in (_TAIL, 1 - _TAIL))
    correlation = _TAIL / (1 - _TAIL)
    error = math.sqrt(low**2 + high**2 - 2 * correlation * low * high)
    return Measure(top - bottom, error, len(values))

"""Turn a sample into an estimator's data and row weights, as a fit does with a table."""

from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from entropy_jax.core.elementary import materialised
from entropy_jax.estimators import sandwich
from entropy_jax.estimators.result import Estimate
from entropy_jax.estimators.sandwich import Rows
from entropy_jax.specs.frame import CONSTANT, Frame
from entropy_jax.specs.operations import Tree, apply


class Framed(NamedTuple):
    """An estimator's ``data`` and ``rows``, and the ``sample``'s own columns in the same order."""

    data: Array
    rows: Rows
    sample: Array


def arrange(frame: Frame | None, traced: list[Array], sample: Array, mask: Array) -> Framed:
    """Return what an estimator sees of the rows of ``sample`` that ``mask`` marks.

    A row that lacks a value has no weight. A value that overflowed stays, and so fails the fit.
    The frame's numbers are the last of the estimator's ``traced`` values.
    """
    if frame is None:
        return Framed(sample, Rows(mask), sample)
    numbers = traced[-1]
    table = _Table(frame, numbers[1:].astype(sample.dtype), sample, mask > 0)
    zeros, kept = jnp.zeros_like(mask), table.kept
    data = sample
    if frame.columns:
        columns = [zeros if tree is None else table.values(tree) for tree in frame.columns]
        # Estimators work with a variable in each row, so this transpose cancels theirs.
        data = jnp.stack([jnp.where(kept, one, 0) for one in columns]).T
    weights = jnp.where(kept, 1 if frame.weights is None else sample[:, frame.weights], zeros)
    for column in {frame.clusters, frame.absorb} - {None, frame.unit}:
        weights = jnp.where(kept & ~jnp.isfinite(sample[:, column]), jnp.nan, weights)
    rows = Rows(weights, table.codes(frame.clusters), None, table.codes(frame.absorb))
    if rows.groups is not None:
        data = sandwich.net_of_means(data, rows.groups, weights, jnp)
    found = Framed(data, rows, jnp.where(kept[:, None], sample, 0))
    if frame.serial and frame.columns:
        found = _closed_up(found, kept)
    if frame.sandwich.cov_type == "hac":
        count = weights.sum()
        lags = jnp.where(numbers[0] < 0, sandwich.default_lags(count, jnp), numbers[0])
        found = found._replace(rows=found.rows._replace(lags=lags.astype(jnp.int32)))
    return found


def with_covariance(frame: Frame | None, rows: Rows, estimate: Estimate) -> Estimate:
    """Return the estimate with the frame's covariance in place of its own."""
    if frame is None or (frame.sandwich.cov_type == "unadjusted" and frame.absorb is None):
        return estimate
    cov = sandwich.covariance(frame.sandwich, rows, estimate, jnp)
    if rows.lags is not None:
        cov = jnp.where(rows.lags < rows.weights.sum(), cov, jnp.nan)
    details = estimate.details
    if details is not None and (own := details.derived) is not None:
        # These came from the estimator's own covariance.
        details = details._replace(derived=own._replace(std_errors=own.std_errors * jnp.nan))
    return estimate._replace(cov=cov, details=details)


class _Table:
    """A sample's columns and functions of them. ``kept`` marks the rows that lack none in use."""

    def __init__(self, frame: Frame, numbers: Array, sample: Array, present: Array) -> None:
        self.frame, self.numbers, self.sample, self.present = frame, numbers, sample, present
        self._columns: dict[tuple[int, int], Array] = {}
        roles = [("name", one) for one in (frame.weights, frame.absorb, frame.clusters)]
        used = [*filter(None, frame.columns), *(one for one in roles if one[1] is not None)]
        self.kept: Array = reduce(jnp.logical_and, map(self.known, used), present)

    def known(self, tree: Tree) -> Any:
        """Mark the rows for which a tree has a value."""
        operation, *operands = tree
        if operation == "name" and tree[1] in self.frame.incomplete:
            return ~jnp.isnan(self.sample[:, tree[1]])
        if operation in ("name", "number") or tree == CONSTANT:
            return True
        if operation not in ("lag", "diff"):
            return reduce(jnp.logical_and, map(self.known, operands))
        now, periods = self.known(tree[1]) & self.present, tree[2]
        before = _shifted(now, periods)
        if self.frame.unit is not None:
            unit = self.sample[:, self.frame.unit]
            before &= _shifted(unit, periods) == unit
        return before & now if operation == "diff" else before

    def values(self, tree: Tree, back: int = 0) -> Any:
        """Return a tree's values ``back`` rows earlier. Only those in the kept rows mean much."""
        operation, *operands = tree
        if tree == CONSTANT:
            return jnp.ones((), self.sample.dtype)
        if operation == "number":
            return self.numbers[tree[1]]
        if operation == "name":
            return self._column(tree[1], back)
        if operation in ("lag", "diff"):
            before = self.values(tree[1], back + tree[2])
            return before if operation == "lag" else self.values(tree[1], back) - before
        found = [self.values(one, back) for one in operands]
        if operation in ("center", "scale"):
            return self._standardised(found[0], scaled=operation == "scale")
        # A comparison, or a minimum, would make a plausible number of one that is not finite.
        checked = found[:1] if operation == "where" else found
        finite = reduce(jnp.logical_and, map(jnp.isfinite, checked))
        return jnp.where(finite, apply(operation, *found, xp=jnp), jnp.nan)

    def codes(self, column: int | None) -> Array | None:
        """Return a number for each distinct value of a column, below the count of rows."""
        if column is None:
            return None
        labels = jnp.where(self.kept, self.sample[:, column], 0)
        if column == self.frame.unit:
            return jnp.maximum(labels.astype(jnp.int32) - 1, 0)
        found = jnp.searchsorted(jnp.sort(labels), labels, method="scan_unrolled")
        return jnp.minimum(found, len(labels) - 1).astype(jnp.int32)

    def _column(self, column: int, back: int) -> Array:
        """Return a column ``back`` rows earlier, in a copy of its own.

        XLA would otherwise fuse the shift into every use, and so leave them in scalar code.
        """
        if (column, back) not in self._columns:
            own = materialised(self.sample[:, column])
            self._columns[column, back] = materialised(_shifted(own, back)) if back else own
        return self._columns[column, back]

    def _standardised(self, values: Array, *, scaled: bool) -> Array:
        count = self.kept.sum().astype(values.dtype)
        values = jnp.where(self.kept, values - jnp.where(self.kept, values, 0).sum() / count, 0)
        return values / jnp.sqrt(values @ values / (count - 1)) if scaled else values


def _shifted(column: Array, periods: int) -> Array:
    """Return each row's entry from ``periods`` rows before, or zero where there is none."""
    count = len(column)
    periods = max(-count, min(periods, count))
    filler = jnp.zeros(abs(periods), column.dtype)
    if periods > 0:
        return jnp.concatenate([filler, column[: count - periods]])
    return jnp.concatenate([column[-periods:], filler]) if periods else column


def _closed_up(framed: Framed, kept: Array) -> Framed:
    """Move the kept rows to the front, in their order. The others are sent beyond the end."""
    places = jnp.where(kept, jnp.cumsum(kept, dtype=jnp.int32) - 1, len(kept))

    def moved(array: Any) -> Any:
        return None if array is None else jnp.zeros_like(array).at[places].set(array)

    return Framed(moved(framed.data), Rows(*map(moved, framed.rows)), moved(framed.sample))

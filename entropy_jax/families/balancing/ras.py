"""RAS: scale a table's columns and rows in turn. A sweep reads it twice, and writes only vectors.

Near the solution this is Gauss-Seidel on two blocks, so Young's rule gives the over-relaxation
that suits the rate at which it is seen to converge.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.families.balancing.dual import FreeCells, positive_or_one

_WINDOW = 6  # Sweeps over which a rate is measured.
_SLABS = 8


class Factors(NamedTuple):
    """The factors of the rows and the columns, and the largest relative miss of a total."""

    rows: Array
    columns: Array
    miss: Array
    sweeps: Array


class _Sweep(NamedTuple):
    factors: Factors
    reached: Array  # rows @ prior
    relaxation: Array
    earlier: Array  # The norm of the misses when this window began.
    hopeful: Array


def ras(table: FreeCells, tolerance: Array, most: Array) -> Factors:
    """Sweep for as long as that promises to meet the totals within ``most`` sweeps.

    The last sweep ends after the columns if that is enough.
    A table with a negative cell or total is left as it is, with an infinite miss.
    """
    prior, m = table.prior, len(table.prior)

    def misses(rows: Array, columns: Array) -> tuple[Array, Array]:
        # Rows and columns stay apart, because XLA joins vectors in scalar code.
        return (
            jnp.abs(rows - table.wanted[:m]) / positive_or_one(table.sizes[:m]),
            jnp.abs(columns - table.wanted[m:]) / positive_or_one(table.sizes[m:]),
        )

    def sweep(state: _Sweep) -> _Sweep:
        last, relaxation = state.factors, state.relaxation

        def relaxed(old: Array, totals: Array, sums: Array) -> Array:
            plain = totals / positive_or_one(sums)
            return jnp.maximum(plain + (relaxation - 1) * (plain - old), plain / 2)

        columns = relaxed(last.columns, table.wanted[m:], state.reached)
        sums = prior @ columns
        scaled = relaxed(last.rows, table.wanted[:m], sums)
        across, down = misses(last.rows * sums, columns * state.reached)
        # The rows are scaled at least once, which makes those with a total of zero exactly zero.
        met = (across <= tolerance).all() & (down <= tolerance).all() & (last.sweeps > 0)
        rows, reached = lax.cond(
            met, lambda: (last.rows, state.reached), lambda: (scaled, scaled @ prior)
        )
        across, down = misses(rows * sums, columns * reached)
        norm, sweeps = jnp.sqrt(across @ across + down @ down), last.sweeps + 1
        miss = jnp.where(jnp.isfinite(norm), jnp.maximum(across.max(), down.max()), jnp.nan)

        rate = (norm / state.earlier) ** (1 / _WINDOW)
        plain_rate = (rate + relaxation - 1) ** 2 / (rate * relaxation**2)
        best = jnp.maximum(2 / (1 + jnp.sqrt(1 - plain_rate)), relaxation)
        promised = miss * (best - 1) ** (most - sweeps).astype(miss.dtype)
        begins, ends = sweeps % _WINDOW == 2, (sweeps % _WINDOW == 2) & (sweeps > 2)
        return _Sweep(
            Factors(rows, columns, miss, sweeps),
            reached,
            jnp.where(ends & (rate > relaxation - 1), best, relaxation),
            jnp.where(begins, norm, state.earlier),
            ~ends | ((rate < 1) & (promised <= tolerance)),
        )

    def going(state: _Sweep) -> Array:
        return state.hopeful & (state.factors.miss > tolerance) & (state.factors.sweeps < most)

    sums, one = _column_sums(prior), jnp.ones((), prior.dtype)
    start = Factors(jnp.ones(m, prior.dtype), jnp.ones_like(sums), jnp.inf * one, jnp.int32(0))
    applies = jnp.isfinite(sums).all() & (table.wanted >= 0).all()
    return lax.while_loop(going, sweep, _Sweep(start, sums, one, one, applies)).factors


def _column_sums(prior: Array) -> Array:
    """Return the columns' sums, and NaN for a column with a negative cell, in one pass.

    XLA reduces in scalar code on the CPU, but adds slabs of rows in vector code. Those lie in
    long runs of memory, and slabs of columns do not, which is why a sweep starts with the columns.
    """
    height = len(prior) // _SLABS
    parts = jnp.split(prior, [height * (index + 1) for index in range(_SLABS)])
    first, *slabs, rest = (jnp.where(part < 0, jnp.nan, part) for part in parts)
    return jnp.ones(height, prior.dtype) @ sum(slabs, first) + rest.sum(axis=0)

"""What a table's pattern of signs cannot do: totals that it cannot meet, and cells that must go."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from entropy_jax.families.balancing.dual import TableDual

_SHRUNK = 1e-3


def conflict(dual: TableDual, point: Array, tolerance: Array) -> Array:
    """Mark lines that prove the totals impossible, or none if the multipliers show no such lines.

    Take rows whose positive cells all lie in some columns, whose negative cells all lie in those
    rows. The rows cannot add up to more than the columns; and with the signs swapped, not to less.
    Totals that break no such bound can be met (Gale's theorem on flows in networks). When one is
    broken, the multipliers of its rows run away from the others, so only the sets of the k highest
    and the k lowest rows are tried. The smallest set that breaks its bound is returned.
    """
    m = dual.rows
    slack = tolerance / 2 * dual.sizes

    def search(sign: Array) -> tuple[Array, Array]:
        order = jnp.argsort(-sign * point[:m])
        rank = jnp.zeros(m, jnp.int32).at[order].set(jnp.arange(m, dtype=jnp.int32))
        cells, counts = sign * dual.prior, jnp.arange(m + 1, dtype=jnp.int32)
        needed = jnp.where(cells > 0, rank[:, None], m).min(axis=0)[None] < counts[:, None]
        barred = jnp.where(cells < 0, rank[:, None], -1).max(axis=0)[None] >= counts[:, None]
        least = (sign * dual.wanted - dual.reach(sign) - slack)[:m]
        most = (sign * dual.wanted + dual.reach(-sign) + slack)[m:]
        columns = needed | (~barred & (most < 0)[None])
        excess = jnp.pad(jnp.cumsum(least[order]), (1, 0)) - columns.astype(most.dtype) @ most
        broken = (excess > 0) & ~(needed & barred).any(axis=1)
        best = jnp.argmax(broken)
        lines = jnp.append(rank < best, columns[best]) & broken.any()
        return lines, jnp.where(broken.any(), lines.sum(), len(lines) + 1)

    # One sign at a time, since each search holds arrays of the table's size.
    lines, sizes = jax.lax.map(search, jnp.array([1, -1], point.dtype))
    return lines[jnp.argmin(sizes)]


def vanished(prior: Any, cells: Any, tolerance: Any) -> Any:
    """Mark the cells that the totals have driven to zero, in JAX's or NumPy's arrays.

    Such a cell is within the totals' tolerance of zero, and has lost all but a thousandth of its
    share both of its row and of its column.
    """
    before, after = abs(prior), abs(cells)
    lost = (before > 0) & (after <= 2 * tolerance * after.sum())
    for axis in (0, 1):
        old, new = before.sum(axis, keepdims=True), after.sum(axis, keepdims=True)
        lost &= after * old <= _SHRUNK * before * new
    return lost

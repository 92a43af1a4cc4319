"""Matrix balancing: the table closest to a prior that has given totals (Golan 2006, chapter 7)."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from entropy_jax.core import newton
from entropy_jax.core.support import Support, concatenate
from entropy_jax.estimators.layout import prepare
from entropy_jax.estimators.pure import table_and_totals
from entropy_jax.estimators.result import Estimate, conclude
from entropy_jax.estimators.scaling import ScaledSupport
from entropy_jax.families.balancing import solver
from entropy_jax.families.balancing.dual import FreeCells, line_sums
from entropy_jax.specs.model import Model

_ROUNDING = 16  # In units of the last place: what fixed cells may leave of a total that they fill.


class Balanced(NamedTuple):
    """A balanced table. Unless ``status`` is ``Status.CONVERGED``, its numbers are NaN.

    An error is the given total less the table's. ``flags`` has ``AT_EDGE`` if the totals drove a
    cell to zero, and ``ERROR_AT_EDGE`` if an error is at an end of its support. When the status is
    ``INFEASIBLE``, the lines at fault are some whose totals cannot all be met.
    """

    table: Array
    row_errors: Array
    column_errors: Array
    status: Array
    flags: Array
    iterations: Array
    rows_at_fault: Array
    columns_at_fault: Array


def balance(
    prior: ArrayLike,
    row_totals: ArrayLike,
    column_totals: ArrayLike,
    *,
    method: Literal["flows", "shares"] = "flows",
    fixed: ArrayLike | None = None,
    row_error_support: Support | None = None,
    column_error_support: Support | None = None,
    weight: ArrayLike = 0.5,
    tolerance: ArrayLike | None = None,
    max_iterations: int | Array = newton.MAX_ITERATIONS,
) -> Balanced:
    """Return the table of least cross entropy to ``prior`` ``(rows, columns)`` with these totals.

    ``flows`` is RAS, and GRAS where cells are negative. ``shares`` measures the cross entropy of
    each column's shares, (7.3) of Golan (2006), and takes no negative cell unless it is fixed.
    Zeros stay zero. ``fixed`` has the prior's shape, with NaN in the cells that are free.

    An error support makes totals noisy, as in (7.19). It is in the table's units, one for all or
    one for each, and a half-width of zero keeps a total exact. ``weight``, strictly between 0 and
    1, is the share of the objective on the cells. Each total is met to ``tolerance`` (1e-10 in
    float64) of its line's size. Derivatives are implicit.
    """
    cells, rows, columns = table_and_totals(prior, row_totals, column_totals)
    if method == "shares" and column_error_support is not None:
        raise ValueError("Shares need exact column totals; remove column_error_support.")
    if fixed is not None and jnp.shape(fixed) != cells.shape:
        raise ValueError(f"fixed has shape {jnp.shape(fixed)}; give it the prior's, {cells.shape}.")

    m, dtype = len(rows), cells.dtype
    wanted = jnp.append(rows, columns)
    sizes, held = jnp.abs(wanted), jnp.zeros_like(wanted)
    errors = _joined(row_error_support, column_error_support, cells)
    if errors is not None:
        wanted -= errors.centre
    if fixed is not None:
        free = jnp.isnan(fixed)
        known = jnp.where(free, 0, fixed).astype(dtype)
        cells, held = jnp.where(free, cells, 0), line_sums(jnp.abs(known))
        wanted, sizes = wanted - line_sums(known), jnp.maximum(sizes, held)
        filled = jnp.abs(wanted) < _ROUNDING * jnp.finfo(dtype).eps * held
        wanted -= jax.lax.stop_gradient(jnp.where(filled, wanted, 0))

    found = solver.solve(
        FreeCells(cells, wanted, sizes, held[m:], errors, jnp.asarray(weight, dtype)),
        method == "shares",
        jnp.asarray(newton.tolerances(dtype).edge if tolerance is None else tolerance, dtype),
        jnp.int32(max_iterations),
    )
    misses = found.errors if errors is None else errors.restore(found.errors)
    return Balanced(
        found.cells if fixed is None else found.cells + known,
        misses[:m],
        misses[m:],
        found.status,
        found.flags,
        found.iterations,
        found.at_fault[:m],
        found.at_fault[m:],
    )


def fit_table(
    data: Array,
    model: Model,
    *,
    row_weights: Array | None = None,
    row_noise: ScaledSupport | None = None,
    column_noise: ScaledSupport | None = None,
    **settings: Any,
) -> Estimate:
    """Balance a sample of the ``table`` design. A masked row is empty, and its total is zero.

    A row of ``data`` holds the prior's row, its total, and all the columns' totals. A noise is
    a support in shares of each total's size.
    """
    columns, weights, finite = prepare(data, model, row_weights)
    n = len(columns) // 2
    m = len(model.parameters) // n
    row_totals, column_totals = columns[n, :m], columns[n + 1 :, jnp.argmax(weights > 0)]
    found = balance(
        columns[:n, :m].T,
        row_totals,
        column_totals,
        row_error_support=row_noise and row_noise.support.scaled(abs(row_totals)),
        column_error_support=column_noise and column_noise.support.scaled(abs(column_totals)),
        **settings,
    )
    return conclude(
        found.table.ravel(),
        jnp.full((m * n, m * n), jnp.nan, found.table.dtype),
        found.status,
        finite_data=finite,
        flags=found.flags,
        iterations=found.iterations,
    )


def _joined(rows: Support | None, columns: Support | None, cells: Array) -> Support | None:
    """Return one support for each line; those of an exact side have no width."""
    if rows is None and columns is None:
        return None
    exact = Support.from_points([-1, 1]).scaled(0.0)
    sides = [
        (side or exact).broadcast(size)
        for side, size in zip((rows, columns), cells.shape, strict=True)
    ]
    return concatenate(sides).astype(cells.dtype)

"""Balance a table: by RAS while that gains fast, and otherwise by Newton's method on the dual."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from entropy_jax.core import newton
from entropy_jax.core.status import Flag, Status
from entropy_jax.families.balancing.conflicts import conflict, vanished
from entropy_jax.families.balancing.dual import (
    Expansion,
    FreeCells,
    TableDual,
    positive_or_one,
    solve_hessian,
)
from entropy_jax.families.balancing.ras import Factors, ras

_MOST_SWEEPS = 150  # About what Newton's method costs.
_ROUND = 40  # Newton's iterations before it starts afresh from where it is, with more care.
_DAMPING = 0.1
_DRIFT = 20.0  # Multipliers that move this far may be on their way to infinity.
_AT_EDGE = 1e-6


class TableSolution(NamedTuple):
    """A table's solution. ``errors`` are standardised, and ``at_fault`` marks lines."""

    cells: Array
    errors: Array
    point: Array
    status: Array
    flags: Array
    iterations: Array
    at_fault: Array


class _Round(NamedTuple):
    base: Array
    move: Array
    iterations: Array
    going: Array


def solve(table: FreeCells, shares: bool, tolerance: Array, max_iterations: Array) -> TableSolution:
    """Meet every total to ``tolerance`` of its line's size. Derivatives are implicit."""
    frozen, tolerance = lax.stop_gradient((table, tolerance))
    if shares or table.errors is not None:
        found = _newton(frozen, shares, None, tolerance, max_iterations)
    else:
        scaling = ras(frozen, tolerance, jnp.minimum(_MOST_SWEEPS, max_iterations // 2))
        found = lax.cond(
            scaling.miss <= tolerance,
            lambda: _scaled(frozen, scaling),
            lambda: _newton(frozen, False, scaling, tolerance, max_iterations),
        )
    cells, errors, _ = _implicit(shares, table, found[:3])
    return found._replace(cells=cells, errors=errors)


def _scaled(table: FreeCells, scaling: Factors) -> TableSolution:
    prior, factors = table.prior, jnp.append(scaling.rows, scaling.columns)
    emptied = lax.cond(
        (factors == 0).any(),
        lambda: ((scaling.rows[:, None] * scaling.columns[None] == 0) & (prior > 0)).any(),
        lambda: False,
    )
    return TableSolution(
        cells=scaling.rows[:, None] * prior * scaling.columns[None],
        errors=jnp.zeros_like(factors),
        point=jnp.log(positive_or_one(factors)),
        status=jnp.int32(Status.CONVERGED),
        flags=emptied * jnp.int32(Flag.AT_EDGE),
        iterations=scaling.sweeps,
        at_fault=jnp.zeros(factors.shape, bool),
    )


def _newton(
    table: FreeCells, shares: bool, scaling: Factors | None, tolerance: Array, max_iterations: Array
) -> TableSolution:
    dual, dtype = TableDual(table, shares), table.prior.dtype
    m, precision = dual.rows, jnp.finfo(dtype)
    columns, sweeps = jnp.zeros_like(table.held), jnp.int32(0)
    if scaling is not None:
        columns, sweeps = jnp.log(positive_or_one(scaling.columns)), scaling.sweeps
        columns = jnp.where(jnp.abs(columns).sum() < _DRIFT * len(columns), columns, 0)
    start = dual.start(columns)
    # In these units the loop's own test passes only once the gradient has been set to zero.
    scale, floor = float(precision.eps) ** -2, _least_damping(dtype)

    def objective(base: Array, careful: Array, move: Array, _: Array) -> newton.Local:
        local, point = dual.expand(base, move), base + move
        misses = jnp.abs(local.gradient) / local.sizes
        met = (misses <= tolerance).all()
        travelled = jnp.abs(point - start)
        doubtful = (travelled > _DRIFT).any() | (shares & (misses[m:] > tolerance).any())
        conflicting = lax.cond(
            doubtful & ~met, lambda: conflict(dual, point, tolerance).any(), lambda: False
        )
        gradient = jnp.where(met | conflicting, 0, local.gradient)
        gradient = gradient.at[m:].set(0) if shares else gradient
        # The damping bounds a step where the dual is flat, lets the steps of a long way grow, and
        # vanishes at the solution.
        share = _DAMPING * misses.max() ** 2 / (1 + travelled / _DRIFT)
        damping = _damping(
            dual, local, jnp.where(careful, 1e-6 * share + floor / 100, share + floor)
        )
        accuracy = jnp.clip(jnp.sqrt(misses.max()), 1e-4, 1e-2)

        def step(_: Array, ridge: Array) -> Array:
            full = -solve_hessian(local, damping + ridge * local.sizes, gradient, accuracy)
            # The line search cannot see a line that is below the rounding of the value.
            return lax.cond(careful, dual.restrained, lambda *_: full, local, full)

        # The line search would creep back from an exponential that has all but overflowed.
        value = jnp.where((local.value <= 0) | (move == 0).all(), scale * local.value, jnp.inf)
        return newton.Local(value, scale * gradient, step, infeasible=conflicting)

    def again(last: _Round) -> _Round:
        base, limit = last.base + last.move, jnp.minimum(_ROUND, max_iterations - last.iterations)
        expand = partial(objective, base, last.iterations > sweeps)
        found = newton.minimise(expand, jnp.zeros_like(base), max_iterations=limit)
        count = last.iterations + found.iterations
        going = (found.status == Status.NOT_CONVERGED) & (count < max_iterations)
        # A round that is cut short ends with a step that has not been tried.
        sound = lax.cond(going, lambda: dual.expand(base, found.point).value <= 0, lambda: True)
        return _Round(base, jnp.where(sound, found.point, 0), count, going)

    first = _Round(start, jnp.zeros_like(start), sweeps, jnp.array(True))
    last = lax.while_loop(lambda last: last.going, again, first)
    local, point = dual.expand(last.base, last.move), last.base + last.move
    met = (jnp.abs(local.gradient) <= tolerance * local.sizes).all()
    at_fault = lax.cond(
        met, lambda: jnp.zeros(start.shape, bool), lambda: conflict(dual, point, tolerance)
    )
    status = jnp.where(at_fault.any(), Status.INFEASIBLE, Status.NOT_CONVERGED)
    status = jnp.where(met, Status.CONVERGED, status)
    valid = jnp.isfinite(table.prior.sum() + table.wanted.sum() + dual.half_widths.sum())
    valid &= (table.weight > 0) & (table.weight < 1) & (dual.half_widths >= 0).all()
    valid &= ~(shares & (table.prior < 0).any())
    cells, usable = dual.unit * local.cells, met & valid
    flags = vanished(table.prior, cells, tolerance).any() * Flag.AT_EDGE
    if dual.errors is not None:
        at_edge = ~dual.exact & (dual.errors.reach(local.errors) > 1 - _AT_EDGE)
        flags += at_edge.any() * Flag.ERROR_AT_EDGE
    numbers = cells, local.errors, point.at[:m].add(dual.level)
    cells, errors, point = (jnp.where(usable, values, jnp.nan) for values in numbers)
    status = jnp.where(valid, status, Status.NOT_FINITE).astype(jnp.int32)
    flags = jnp.where(usable, flags, 0).astype(jnp.int32)
    return TableSolution(cells, errors, point, status, flags, last.iterations, at_fault & valid)


def _least_damping(dtype: DTypeLike) -> float:
    return 10 * newton.tolerances(dtype).last_margin


def _damping(dual: TableDual, local: Expansion, share: Array | float) -> Array:
    """Return what to add to the Hessian's diagonal: ``share`` of its usual size."""
    if not dual.shares:
        return share * local.sizes
    typical = positive_or_one(dual.prior @ dual.bases) / positive_or_one(dual.prior.sum(axis=1))
    return share * local.sizes * jnp.pad(typical, (0, len(dual.bases)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _implicit(shares: bool, table: FreeCells, solution: tuple[Array, ...]) -> tuple[Array, ...]:
    """Give the cells, errors and multipliers the derivatives that the totals imply."""
    return solution


@_implicit.defjvp
def _implicit_jvp(shares: bool, primals: Any, tangents: Any) -> tuple[Any, Any]:
    table, solution = primals[0], _implicit(shares, *primals)
    point, m = solution[2], len(table.prior)

    def expand(table: FreeCells, point: Array) -> tuple[tuple[Array, Array, Array], Expansion]:
        dual = TableDual(table, shares)
        local = dual.expand(point.at[:m].add(-dual.level), jnp.zeros_like(point))
        return (dual.unit * local.cells, local.errors, local.gradient), local

    _, direct, local = jax.jvp(
        lambda moved: expand(moved, point), (table,), tangents[:1], has_aux=True
    )
    dual, rows = TableDual(table, shares), jnp.arange(len(point)) < m
    # Where all totals are exact they must move together. Spread any gap over them by size.
    side = jnp.where(local.diagonal > 0, jnp.where(rows, 1, 0 if shares else -1), 0)
    spread = side * local.sizes / positive_or_one(side**2 @ local.sizes) * dual.exact.all()
    right = jnp.where(side == 0, 0, direct[2]) - spread * (side @ direct[2])
    accuracy = newton.tolerances(point.dtype).rounding
    step = -solve_hessian(
        local, _damping(dual, local, _least_damping(point.dtype)), right, accuracy
    )
    _, indirect = jax.jvp(lambda moved: expand(table, moved)[0], (point,), (step,))
    return solution, (direct[0] + indirect[0], direct[1] + indirect[1], step)

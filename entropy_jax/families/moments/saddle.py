"""Generalised empirical likelihood: min over θ of max over λ of -Σ f(λᵀgᵢ(θ)).

The core's Newton loop moves θ and λ together. Its objective is the Lagrangian plus twice what a
Newton step in λ would gain, which is least at the saddle point. That loop makes these
attempts, and a well-identified sample needs only the first:

1. Joint steps alone, for a few passes.
2. The same with λ solved before each pass, so that every step lowers the divergence itself.
3. Where zero is outside the convex hull of the moments, λ has no solution. A penalty on λ lets the
   moments miss zero at a price, and the price rises until the minimum is inside the hull.
4. A descent that runs off to infinity starts once more from the opposite side: linear moments have
   the same divergence at both ends of a line, so it goes on there.
5. If identification is weak, or there is no minimum yet, steps 2 to 4 are repeated from scattered
   starts. The lowest divergence wins, even if it is at infinity.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap

from entropy_jax.core import newton
from entropy_jax.core.implicit import tied
from entropy_jax.core.linalg import newton_step, small_product, solve_definite
from entropy_jax.core.newton import Local
from entropy_jax.core.status import Status
from entropy_jax.families.moments.conditions import Conditions
from entropy_jax.families.moments.divergence import Divergence

FAR = 1e5
"""A point this far out has run off to infinity. A distance of one moves the moments by their sd."""
_OPPOSITE = 30.0
_JOINT_PASSES = 9
_PENALISED_PASSES = 40
_MULTIPLIER_PASSES = 100
_LAST_STAGE = 11  # Stages 2, 4, … 10 have the penalties 1, 1e-2, … 1e-8, and the others none.
_RESTART_STAGE = 5
_RESTARTS = 10, 32, 128  # While all descents agree; once two differ; with few rows.
_FEW_ROWS = 4  # For each moment. With fewer, the points inside the hull form small islands.
_NEAR, _ASTRAY = 0.05, 30.0
_DONE = -1


class Saddle(NamedTuple):
    """Where the search ended. ``diverged`` marks a ``NOT_CONVERGED`` that ran off to infinity.

    ``outside`` says that no point inside the hull was found. With few rows that is no evidence
    that there is none, and the status is ``NOT_CONVERGED`` in place of ``INFEASIBLE``.
    """

    point: Array
    multipliers: Array
    status: Array
    iterations: Array
    diverged: Array
    outside: Array


class _Task(NamedTuple):
    conditions: Conditions
    divergence: Divergence
    free: Array | None
    max_iterations: Array
    spread: Array
    strength: Array
    few_rows: Array
    movable: Array


class _Search(NamedTuple):
    start: Array
    stage: Array
    turned: Array
    restarts: Array
    varied: Array  # Whether descents have ended in different places.
    both: Array  # The best point so far, and then its multipliers.
    value: Array
    status: Array
    iterations: Array


def solve(
    conditions: Conditions,
    divergence: Divergence,
    *,
    max_iterations: Array | int = newton.MAX_ITERATIONS,
    free: Array | None = None,
) -> Saddle:
    """Return the saddle point of least divergence that is found, starting from the point zero.

    ``free`` projects on the directions in which the point may move. Without it the solution has
    derivatives, by the implicit function theorem.
    """
    frozen, member, held = lax.stop_gradient((conditions, divergence, free))
    size, few_rows = len(frozen.origin), frozen.counts.sum() < _FEW_ROWS * len(frozen.whitening)
    movable = jnp.array(True) if free is None else jnp.trace(free) > 0.5
    shape = *_identification(frozen, held), few_rows, movable
    task = _Task(frozen, member, held, jnp.asarray(max_iterations), *shape)
    # A rule for batches cannot reach a traced value that a user's function closes over.
    enclosed = jax.make_jaxpr(lambda given: given(given.origin))(frozen).consts
    traced = any(isinstance(value, jax.core.Tracer) for value in enclosed)
    last = _finished(task, _untried(task)) if traced else _searched(task)
    both = (
        last.both if free is not None else tied(_first_order, last.both, (conditions, divergence))
    )
    diverged, outside = jnp.abs(last.both[:size]).max() >= FAR, last.status == Status.INFEASIBLE
    # Finite moments whose multipliers were neither found nor ruled out are the solver's failure.
    gave_up = (last.status == Status.NOT_FINITE) & jnp.isfinite(frozen(last.both[:size]).sum())
    undecided = gave_up | (outside & few_rows & movable)
    status = jnp.where(undecided, jnp.int32(Status.NOT_CONVERGED), last.status)
    return Saddle(both[:size], both[size:], status, last.iterations, diverged, outside)


@custom_vmap
def _searched(task: _Task) -> _Search:
    return _finished(task, _untried(task))


@_searched.def_vmap
def _searched_together(count: int, batched: list[Any], tasks: _Task) -> tuple[_Search, Any]:
    """Make a batch's first attempts at once and the rest in turn, so that none has to wait."""
    axes = jax.tree.map(lambda mapped: 0 if mapped else None, batched[0])
    begun = jax.vmap(lambda task: _attempt(task, _untried(task)), (axes,), axis_size=count)(tasks)

    def finish(member: tuple[Array, _Search]) -> _Search:
        def go_on(index: Array, search: _Search) -> _Search:
            task = jax.tree.map(lambda mapped, x: x[index] if mapped else x, batched[0], tasks)
            return _finished(task, search)

        done: _Search = lax.cond(member[1].stage == _DONE, lambda _, same: same, go_on, *member)
        return done

    return lax.map(finish, (jnp.arange(count), begun)), jax.tree.map(lambda _: True, begun)


def _untried(task: _Task) -> _Search:
    origin, zero, no = task.conditions.origin, jnp.int32(0), jnp.array(False)
    both = jnp.zeros(len(origin) + len(task.conditions.whitening), origin.dtype)
    none = jnp.array(jnp.inf, origin.dtype), jnp.int32(Status.NOT_CONVERGED)
    return _Search(both, zero, no, zero, no, both, *none, zero)


def _finished(task: _Task, search: _Search) -> _Search:
    return lax.while_loop(lambda state: state.stage != _DONE, partial(_attempt, task), search)


def _attempt(task: _Task, search: _Search) -> _Search:
    """Run Newton's method once, keep its result if it is the best, and choose the next attempt."""
    frozen, member, free, max_iterations, spread, strength, few_rows, movable = task
    counts, size, dtype = frozen.counts, len(spread), spread.dtype
    tie = newton.tolerances(dtype).edge ** 0.75
    stage = search.stage
    joint, exact = stage == 0, stage % 2 == 1
    penalised = ~joint & ~exact
    penalty = jnp.where(penalised, counts.sum() * 10 ** (2 - stage).astype(dtype), 0)
    # Penalties are slow. With a minimum in hand, or late in the search, only islands get one.
    thorough = jnp.isinf(search.value) & (search.restarts <= _RESTARTS[1])
    last_stage = jnp.where(thorough, _LAST_STAGE, _RESTART_STAGE + 2 * few_rows)
    passes = jnp.where(thorough, _PENALISED_PASSES, _PENALISED_PASSES // 4)
    passes = jnp.where(joint, _JOINT_PASSES, jnp.where(exact, max_iterations, passes))
    # The hull is the same for every power, and empirical likelihood is the best guide to it.
    guide = replace(member, power=jnp.where(penalised, -1, member.power))

    def expand(both: Array, _: Array) -> Local:
        local = _local(frozen, guide, counts, both, ~joint, penalty, free)
        # The loop steps back from a point outside the hull, but has no way back from its start.
        stuck = local.infeasible & (both == search.start).all()
        # A descent that is still above the best is dropped far out, and back at the best.
        reach, gap = (jnp.abs(x[:size]).max() for x in (both, both - search.both))
        futile = (reach > _ASTRAY) | (~few_rows & (gap < _NEAR * (1 + reach)))
        futile &= exact & ~search.turned & ~local.infeasible & (local.value > search.value)
        return local._replace(infeasible=stuck | (futile & (search.status == Status.CONVERGED)))

    limit = jnp.minimum(passes, max_iterations)
    found = newton.minimise(expand, search.start, max_iterations=limit)
    reach = jnp.abs(found.point[:size]).max()
    near = jnp.isfinite(found.point).all() & (reach < FAR)
    solved = ~penalised & near & (found.status == Status.CONVERGED)
    outside = ~jnp.isfinite(found.value)
    onward = ~solved & (~exact | outside) & (stage < last_stage)
    kept = jnp.where(solved | (~joint & near), found.point, search.start)
    failure = jnp.where(outside, found.status, jnp.int32(Status.NOT_CONVERGED))

    # A tie goes to the earlier minimum. A failure is recorded only until there is a value.
    settles = solved & (search.status != Status.CONVERGED)
    bar = search.value + jnp.where(settles, tie, -tie) * found.value
    better = ~onward & ~outside & (found.value < bar)
    news = better | (jnp.isinf(search.value) & (search.restarts == 0))
    value = jnp.where(better, found.value, search.value)
    status = jnp.where(news, jnp.where(solved, found.status, failure), search.status)
    turn = better & (reach >= FAR) & ~search.turned

    elsewhere = solved & (jnp.abs(found.value - search.value) > tie * found.value)
    varied = search.varied | (exact & outside) | (elsewhere & (search.restarts > 0))
    ratio, unsolved = 2 * (value - 1), status != Status.CONVERGED
    doubtful = (ratio > tie) & (few_rows | (strength < 15 + 2 * ratio))
    limit = jnp.where(few_rows, _RESTARTS[2], jnp.where(varied, _RESTARTS[1], _RESTARTS[0]))
    restart = ~onward & ~turn & movable & (unsolved | doubtful) & (search.restarts < limit)

    # Multiples of these, modulo one, fill a cube evenly.
    strides = (2 ** (np.arange(1, size + 1) / (size + 1)) % 1).astype(dtype)
    scattered = spread @ jnp.tan(jnp.pi * (((search.restarts + 1) * strides) % 1 - 0.5))
    fresh = jnp.where(turn, -_OPPOSITE / reach * found.point[:size], scattered)
    following = jnp.where(restart, _RESTART_STAGE, jnp.where(onward, stage + 1, _DONE))
    return _Search(
        start=jnp.where(turn | restart, jnp.zeros_like(kept).at[:size].set(fresh), kept),
        stage=jnp.where(turn, stage, following),
        turned=(search.turned | turn) & ~restart,
        restarts=search.restarts + restart,
        varied=varied,
        both=jnp.where(news, jnp.where(better, found.point, kept), search.both),
        value=value,
        status=status,
        iterations=search.iterations + found.iterations,
    )


def _identification(conditions: Conditions, free: Array | None) -> tuple[Array, Array]:
    """Return a matrix that stretches starts along the weak directions, and the weakest's strength.

    With instruments the strength is n·R² of the first stage, or less if a few rows supply it. That
    is about what LR comes to far from the estimate, so a lower minimum needs an LR of its order.
    """
    counts, origin = conditions.counts, jnp.zeros_like(conditions.origin)
    identity, count = jnp.eye(len(origin), dtype=origin.dtype), len(conditions.whitening)
    free = identity if free is None else free
    jacobian = small_product(conditions.totals(origin, counts)[1], free)
    information = small_product(jacobian.T, jacobian) / counts.sum()
    spread = solve_definite(information + count * identity, free)
    weakest = spread[jnp.argmax(jnp.diagonal(spread))]
    weakest /= jnp.linalg.norm(weakest)
    change = jax.jvp(conditions, (origin,), (weakest,))[1]
    by_row = small_product(small_product(weakest[None], jacobian.T), change)[0]
    total = counts @ by_row
    strength = jnp.minimum(total / counts.sum(), 3 * total**2 / (counts @ by_row**2))
    return spread / jnp.diagonal(spread).max(), strength


def _first_order(both: Array, given: tuple[Conditions, Divergence]) -> Array:
    conditions, divergence = given
    point, multipliers = jnp.split(both, [len(conditions.origin)])
    shares = conditions.weights * divergence(multipliers @ conditions(point)).slope
    totals, jacobian = conditions.totals(point, shares)
    return jnp.concatenate([multipliers @ jacobian, totals])


def _local(
    conditions: Conditions,
    divergence: Divergence,
    counts: Array,
    both: Array,
    nested: Array,
    penalty: Array,
    free: Array | None,
) -> Local:
    """Expand the objective, with λ eliminated from the Newton system.

    It is infinite, and marked infeasible, where zero lies outside the hull of the moments.
    """
    size, count = len(conditions.origin), len(conditions.whitening)
    point, guess = both[:size], both[size:]
    multipliers, status = _if_needed(
        nested,
        lambda at: _best_multipliers(conditions(at[:size]), counts, divergence, at[size:], penalty),
        both,
        (guess, jnp.int32(Status.CONVERGED)),
    )
    index, stacked = conditions.index(point, multipliers)
    tilt = divergence(index)
    shares = counts * tilt.slope
    products = (stacked * (counts * tilt.curvature)) @ stacked.T
    totals, jacobian = conditions.totals(point, shares)

    # [F_λθ F_λ] for F = Σf + penalty·‖λ‖²/2, and then all its products through the inverse of F_λλ.
    misses = totals + penalty * multipliers
    sides = jnp.column_stack([products[:count, count:] + jacobian, misses])
    inner = products[:count, :count] + penalty * jnp.eye(count, dtype=both.dtype)
    solved = solve_definite(inner, sides)
    reduced = small_product(sides.T, solved)
    cross, gain = reduced[:size, size], reduced[size, size]
    direct = -small_product(multipliers[None], jacobian)[0]
    definite = reduced[:size, :size]
    indefinite = products[count:, count:] + conditions.index_hessian(point, multipliers, shares)

    # The constant keeps the stopping rule absolute where the least divergence is zero.
    value = 1 - counts @ tilt.value - penalty * jnp.sum(multipliers**2) / 2 + gain
    outside = status == Status.INFEASIBLE
    value = jnp.where(outside, jnp.inf, jnp.where(status == Status.CONVERGED, value, jnp.nan))
    reach = jnp.abs(point).max()
    halted, radius = outside | (reach >= FAR), reach / 2 + lax.rsqrt(counts.sum())

    def step(share: Array, ridge: Array) -> Array:
        hessian, gradient = definite - share * indefinite, direct + cross
        if free is not None:
            hessian = free @ hessian @ free + jnp.eye(size, dtype=both.dtype) - free
            gradient = free @ gradient
        move = newton_step(hessian, gradient, ridge)
        move = move if free is None else free @ move
        # Where the Hessian was modified, go on to the least of the true quadratic, within reason.
        curvature = jnp.sum((definite - indefinite) * jnp.outer(move, move))
        longest = radius / jnp.abs(move).max()
        least = jnp.where(curvature > 0, -jnp.sum(gradient * move) / curvature, longest)
        move *= jnp.where(
            (share < 1) & (longest < jnp.inf), jnp.clip(least, max=longest).clip(1), 1
        )
        follow = solved[:, size] + small_product(solved[:, :size], move[:, None])[:, 0]
        return jnp.where(halted, 0, jnp.concatenate([move, multipliers - guess - follow]))

    gradient = jnp.concatenate([direct + 2 * cross, misses])
    return Local(value, jnp.where(halted, 0, gradient), step, infeasible=outside)


def _best_multipliers(
    values: Array, counts: Array, divergence: Divergence, guess: Array, penalty: Array
) -> tuple[Array, Array]:
    """Return the λ that minimises F for the moments ``values``, and a status.

    It is ``INFEASIBLE`` at a λ with λᵀg ≤ 0 in every row, which parts zero from the hull.
    """
    identity = jnp.eye(len(values), dtype=values.dtype)
    hull_binds = (penalty == 0) & ~divergence.signed
    rounding = newton.tolerances(values.dtype).edge

    def total(multipliers: Array, tilts: Array) -> Array:
        return counts @ tilts + penalty * (multipliers @ multipliers) / 2

    def dual(multipliers: Array, _: Array) -> Local:
        index = multipliers @ values
        tilt = divergence(index)
        parted = hull_binds & (index.max() < -rounding * index.min()) & (index.min() < -rounding)
        value = total(multipliers, tilt.value) - 1
        gradient = values @ (counts * tilt.slope) + penalty * multipliers
        hessian = (values * (counts * tilt.curvature)) @ values.T + penalty * identity
        return Local(
            value,
            gradient,
            lambda _, ridge: newton_step(hessian, gradient, ridge),
            infeasible=parted,
        )

    start = jnp.where(total(guess, divergence(guess @ values).value) < 0, guess, 0)
    found = newton.minimise(dual, start, max_iterations=_MULTIPLIER_PASSES)
    return found.point, found.status


def _if_needed(needed: Array, compute: Callable[[Array], Any], given: Array, default: Any) -> Any:
    """Like ``lax.cond``, but a batch in which no member needs the work skips it."""

    def once(state: tuple[Array, Any]) -> tuple[Array, Any]:
        # Tied to the loop's state, or the compiler would lift part of the work out of it.
        return jnp.array(False), compute(jnp.where(state[0], given, 0))

    return lax.while_loop(lambda state: state[0], once, (needed, default))[1]

"""The damped Newton loop under every entropy estimator.

Each pass evaluates the objective once, so the compiled program holds a single copy of it: a
rejected trial only shortens the step for the next pass.

An objective is continued beyond a *margin* inside each support's edge, which makes every start
valid. While a solution rests on that continuation the margin shrinks, until the solution is either
clear of it or within rounding of the edge. The continued objective never exceeds the true one, so
a minimum above the most that a feasible point can cost proves that there is no feasible point.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import DTypeLike

from entropy_jax.core import loops, trace
from entropy_jax.core.linalg import newton_step
from entropy_jax.core.status import Status

MAX_ITERATIONS = 300
FIRST_MARGIN = 1e-2
SHRINK = 1e-2
_SUFFICIENT_DECREASE = 1e-4
_RUNNING = -1
# Each row is (share of the indefinite curvature kept, relative ridge on the diagonal).
_FALLBACKS = (
    (1.0, 0.0),
    (0.7, 0.0),
    (0.0, 0.0),
    (0.0, 1e-13),
    (0.0, 1e-9),
    (0.0, 1e-5),
    (0.0, 1.0),
)


class Tolerances(NamedTuple):
    """Thresholds of the stopping rule. All are free of the data's units."""

    decrement: float
    step: float
    edge: float
    last_margin: float
    rounding: float


def tolerances(dtype: DTypeLike) -> Tolerances:
    """Return the thresholds for a floating-point type."""
    if jnp.finfo(dtype).bits == 64:
        return Tolerances(1e-12, 1e-5, 1e-10, 1e-14, 1e-12)
    return Tolerances(1e-6, 1e-2, 1e-4, 1e-6, 2e-5)


class Local(NamedTuple):
    """An objective near one point.

    ``step(share, ridge)`` solves for the Newton step, keeping ``share`` of the part of the Hessian
    that can be indefinite and scaling the diagonal by ``1 + ridge``. It returns NaN when that
    matrix is not positive definite. ``edge_distance`` is how far from its edge the furthest term on
    the continuation lies, and 0 when none is on it. ``infeasible`` says that this point proves that
    there is no solution, as a separating hyperplane does; the loop then ends there. ``noise`` is
    how far rounding may move the value, where that is more than its last few digits.
    """

    value: Array
    gradient: Array
    step: Callable[[Array, Array], Array]
    edge_distance: Array | float = 0.0
    infeasible: Array | bool = False
    noise: Array | float = 0.0

    @classmethod
    def convex(cls, value: Array, gradient: Array, hessian: Array) -> "Local":
        """Describe an objective with no edges, whose dense Hessian is never indefinite."""
        return cls(value, gradient, lambda _, ridge: newton_step(hessian, gradient, ridge))


class Quadratic(NamedTuple):
    """A :class:`Local` whose Hessian is dense: a ``definite`` part plus an ``indefinite`` one."""

    value: Array
    gradient: Array
    definite: Array
    indefinite: Array
    edge_distance: Array
    noise: Array | float = 0.0


class Solution(NamedTuple):
    """Where the loop stopped, and why."""

    point: Array
    value: Array
    margin: Array
    status: Array
    iterations: Array


class _State(NamedTuple):
    point: Array
    value: Array
    step: Array
    slope: Array
    margin: Array
    status: Array
    iterations: Array


def minimise(
    objective: Callable[[Array, Array], Local],
    start: Array,
    *,
    ceiling: Array | float = jnp.inf,
    max_iterations: Array | int = MAX_ITERATIONS,
) -> Solution:
    """Minimise ``objective(point, margin)`` from ``start``.

    The status is ``CONVERGED`` when the squared Newton decrement and the step are both negligible
    under the exact, positive definite Hessian; that last step is then taken too. It is
    ``INFEASIBLE`` when a primal minimum lies above ``ceiling``, or a dual value below its negative,
    or when the objective says so. With no iterations allowed it makes no pass, which is how a
    sample that needs no solution stays out of a batch's way.
    """
    limits, recorder = tolerances(start.dtype), trace.recorder.value

    def advance(state: _State) -> _State:
        trial = state.point + state.step
        local = objective(trial, state.margin)
        value = local.value
        if recorder is not None:
            recorder.note_pass(value, local.gradient, state.margin)
        allowed = _SUFFICIENT_DECREASE * state.slope + limits.rounding * (1 + jnp.abs(value))
        allowed += local.noise
        accepted = local.infeasible | (jnp.isfinite(value) & (value <= state.value + allowed))
        step, slope, exact = _descent(local, accepted)

        size = jnp.abs(value)
        stationary = (
            exact
            & (-slope <= limits.decrement * jnp.minimum(size + limits.rounding, 1) + local.noise)
            & (jnp.abs(step) <= limits.step * (1 + jnp.abs(trial))).all()
        )
        close = -slope <= 1e-4 * jnp.minimum(size, 1) + 1e3 * limits.rounding * size
        can_shrink, resting = margin_rule(state.margin, local.edge_distance)
        shrink = accepted & close & resting & can_shrink
        hopeless = (value < -ceiling) | (close & (value + 1e3 * slope > ceiling))
        status = _first_that_holds(
            (~accepted & jnp.isinf(state.value), Status.NOT_FINITE),
            (local.infeasible | (accepted & hopeless), Status.INFEASIBLE),
            (accepted & stationary & ~resting, Status.CONVERGED),
            (accepted & ~jnp.isfinite(slope), Status.NOT_CONVERGED),
            (state.iterations + 1 >= max_iterations, Status.NOT_CONVERGED),
        )

        excess = value - state.value - state.slope
        fraction = _shorten(excess, state.slope, jnp.sum(local.gradient * state.step))
        return _State(
            point=jnp.where(accepted, trial, state.point),
            # A new margin is a new objective, so the next trial has nothing to be compared with.
            value=jnp.where(shrink, jnp.inf, jnp.where(accepted, value, state.value)),
            step=jnp.where(
                accepted, jnp.where(shrink & ~stationary, 0, step), fraction * state.step
            ),
            slope=jnp.where(accepted, slope, fraction * state.slope),
            margin=jnp.where(shrink, SHRINK * state.margin, state.margin),
            status=status,
            iterations=state.iterations + 1,
        )

    first = _State(
        point=start,
        value=jnp.array(jnp.inf, start.dtype),
        step=jnp.zeros_like(start),
        slope=jnp.zeros((), start.dtype),
        margin=jnp.array(FIRST_MARGIN, start.dtype),
        status=_first_that_holds((jnp.asarray(max_iterations) < 1, Status.NOT_CONVERGED)),
        iterations=jnp.int32(0),
    )
    last = loops.repeat("newton", lambda state: state.status == _RUNNING, advance, first)
    if recorder is not None:
        recorder.note_end(last.status)
    return Solution(last.point + last.step, last.value, last.margin, last.status, last.iterations)


def margin_rule(margin: Array, edge_distance: Array | float) -> tuple[Array, Array]:
    """Return whether the margin can still shrink, and whether a point rests on the continuation."""
    limits = tolerances(margin.dtype)
    can_shrink = margin > 2 * limits.last_margin
    return can_shrink, edge_distance > jnp.where(can_shrink, limits.edge, 1e3 * limits.edge)


def _shorten(excess: Array, first_slope: Array, last_slope: Array) -> Array:
    """Return the share of a rejected step to try next, from its excess over the first tangent.

    Where the objective rises faster than a parabola, the step has run into an edge. The model is
    then a line that turns into a parabola there, whose minimum is just past the turn. Plain
    backtracking would only creep up to it.
    """
    parabola = -first_slope / (2 * excess)
    kinked = 1 - 2 * excess * last_slope / (last_slope - first_slope) ** 2
    fraction = jnp.where(parabola > 0.1, jnp.minimum(parabola, 0.5), 0.1)
    return jnp.where((last_slope > 0) & (kinked > 1e-3), jnp.minimum(kinked, 0.99), fraction)


@jax.named_scope("factorisation")
def _descent(local: Local, wanted: Array) -> tuple[Array, Array, Array]:
    """Return a descent step, its slope, and whether the Hessian served as it is."""
    fallbacks = jnp.array(_FALLBACKS, local.gradient.dtype)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        step = local.step(*fallbacks[state[2]])
        return step, jnp.sum(step * local.gradient), state[2] + 1

    def failed(state: tuple[Array, Array, Array]) -> Array:
        return wanted & ~jnp.isfinite(state[1]) & (state[2] < len(_FALLBACKS))

    untried = (jnp.zeros_like(local.gradient), jnp.full_like(local.value, jnp.nan), jnp.int32(0))
    step, slope, attempts = lax.while_loop(failed, attempt, untried)
    return step, slope, attempts == 1


def _first_that_holds(*cases: tuple[Array, Status]) -> Array:
    status = jnp.int32(_RUNNING)
    for holds, outcome in reversed(cases):
        status = jnp.where(holds, jnp.int32(outcome), status)
    return status

"""The convex conjugate φ of a support's log-partition function, in standardised units.

φ(u) is the cross entropy to the prior of the closest distribution with mean u. φ′(u) is that
distribution's multiplier, and φ″(u) is one over its variance.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core.elementary import log_ratio, materialised
from entropy_jax.core.points import Parts, tilted_sums
from entropy_jax.core.support import Support

_MAX_STEPS = 100


class Conjugate(NamedTuple):
    """φ, φ′ and φ″."""

    value: Array
    multiplier: Array
    curvature: Array


@jax.custom_jvp
def conjugate(support: Support, mean: Array) -> Conjugate:
    """Return φ and its derivatives at ``mean``, strictly inside the support.

    Derivatives with respect to the mean, nodes and prior are implicit, to any order.
    """
    if support.continuous is not None:
        discrete = partial(_discrete, replace(support, continuous=None))
        return Conjugate(*support.continuous.conjugate(mean, discrete))
    return _discrete(support, mean)


@jax.jit  # One trace then serves every use at one shape.
def _discrete(support: Support, mean: Array) -> Conjugate:
    if support.closed_form:
        return _closed_form(support, mean)
    return materialised(_polish(support, mean, _invert_mean(support, mean)))


@conjugate.defjvp
def _conjugate_jvp(
    primals: tuple[Support, Array], tangents: tuple[Support, Array]
) -> tuple[Conjugate, Conjugate]:
    (support, mean), (d_support, d_mean) = primals, tangents
    result = conjugate(support, mean)
    _, multiplier, curvature = result
    _, direct = jax.jvp(lambda moved: moved.cumulants(multiplier), (support,), (d_support,))
    d_multiplier = (d_mean - direct.mean) * curvature
    _, d_variance = jax.jvp(
        lambda tilt: support.cumulants(tilt).variance, (multiplier,), (d_multiplier,)
    )
    d_value = multiplier * d_mean - direct.log_partition
    return result, Conjugate(d_value, d_multiplier, -(direct.variance + d_variance) * curvature**2)


def continued(support: Support, mean: Array, margin: Array | float) -> Conjugate:
    """Return φ, continued as a quadratic from ``margin`` inside each edge to the whole line."""
    knot = support.clip(mean, margin)
    value, multiplier, curvature = conjugate(support, knot)
    excess = mean - knot
    return Conjugate(
        value + excess * (multiplier + curvature * excess / 2),
        multiplier + curvature * excess,
        curvature,
    )


def _closed_form(support: Support, mean: Array) -> Conjugate:
    """Solve the quadratic in exp(λ) that the nodes (-1, 0, 1) give; two points have no middle."""
    prior = support.prior
    middle = prior[..., 1] if prior.shape[-1] == 3 else jnp.zeros_like(prior[..., 0])
    ends = prior[..., 0] * prior[..., -1]
    # Reflecting negative means avoids cancellation in the root.
    size, upward = jnp.abs(mean), mean >= 0
    near = jnp.where(upward, prior[..., -1], prior[..., 0])
    room = (1 - size) * (1 + size)
    root = jnp.sqrt((middle * size) ** 2 + 4 * ends * room)
    tilt = materialised(log_ratio(middle * size + root, 2 * near * (1 - size)))
    value = tilt * size - log_ratio(middle + root, room)
    return Conjugate(value, jnp.where(upward, tilt, -tilt), (middle + root) / (room * root))


def _sums(support: Support, multiplier: Array, parts: Parts) -> list[Array]:
    """Return :func:`tilted_sums` over all the points; the two ends share one exponential.

    This form has the wrong derivative at a multiplier of zero. That is harmless under the implicit
    rule of :func:`conjugate`, but would not be in ``cumulants``, which is differentiated.
    """
    prior, far = support.prior, jnp.exp(-2 * jnp.abs(multiplier))
    low = prior[..., 0] * jnp.where(multiplier > 0, far, 1)
    high = prior[..., -1] * jnp.where(multiplier > 0, 1, far)
    inner = tilted_sums(prior[..., 1:-1], support.nodes[..., 1:-1], multiplier, parts)
    return [low * a + b + high * c for a, b, c in zip(parts(-1.0), inner, parts(1.0), strict=True)]


def _odds(support: Support, multiplier: Array) -> tuple[Array, Array, Array]:
    """Return 1 + ψ′ and 1 - ψ′ up to one factor, and the slope of the logarithm of their ratio."""
    above, below, inside = _sums(support, multiplier, lambda z: (1 + z, 1 - z, 1 - z * z))
    return above, below, 2 - inside * (above + below) / (above * below)


def _first_guess(support: Support, logit: Array) -> Array:
    """Interpolate the multiplier in the logit, by a cubic that turns linear in the tails."""
    probes = jnp.array([-1, 0, 1], logit.dtype).reshape(3, *[1] * (support.prior.ndim - 1))
    above, below, slopes = _odds(support, probes)
    known = log_ratio(above, below)
    left, right, distance = known[0] - known[1], known[2] - known[1], logit - known[1]
    first = 1 / slopes[1]
    bend_left, bend_right = (-1 / left - first) / left, (1 / right - first) / right
    third = (bend_right - bend_left) / (right - left)
    near = jnp.clip(distance, left, right)
    return distance * (first + near * (bend_left + third * (near - left)))


def _invert_mean(support: Support, mean: Array) -> Array:
    """Find the multiplier to about six digits, by Newton's method inside a shrinking bracket.

    It solves for logit((1 + ψ′)/2), which is close to linear in both tails, so few steps are
    needed even at the edge.
    """
    tolerance = jnp.finfo(mean.dtype).eps ** 0.2

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        multiplier, lower, upper, _, count = state
        above, below, slope = _odds(support, multiplier)
        step = materialised(log_ratio(below * (1 + mean), above * (1 - mean)) / slope)
        # The step is NaN once all the mass has underflowed to one end: then we went too far.
        too_high = jnp.where(jnp.isnan(step), multiplier > 0, step < 0)
        lower = jnp.where(too_high, lower, multiplier)
        upper = jnp.where(too_high, multiplier, upper)
        moving = ~(jnp.abs(step) <= tolerance) & jnp.isfinite(mean)
        trial = multiplier + step
        trusted = ~moving | ((trial > lower) & (trial < upper))
        return jnp.where(trusted, trial, (lower + upper) / 2), lower, upper, moving.any(), count + 1

    start = _first_guess(support, log_ratio(1 + mean, 1 - mean))
    unbounded = jnp.full_like(start, jnp.inf)
    state: tuple[Array, ...] = (start, -unbounded, unbounded, jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda now: now[3] & (now[4] < _MAX_STEPS), advance, state)[0]


def _polish(support: Support, mean: Array, multiplier: Array) -> Conjugate:
    """Expand φ about a multiplier that is nearly right, which doubles its digits."""
    total, first, second, third = _sums(
        support, multiplier, lambda z: (1, z - mean, (z - mean) ** 2, (z - mean) ** 3)
    )
    step = -first / second
    log_partition = log_ratio(total, jnp.ones_like(total)) + jnp.abs(multiplier)
    moved = first * step / 2
    return Conjugate(
        multiplier * mean - log_partition - moved / total,
        multiplier + step,
        total / (second + third * step),
    )

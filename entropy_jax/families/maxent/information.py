"""Entropies and divergences in nats (Golan 2006, chapter 3).

Distributions lie along the last axis and sum to one. An order broadcasts against the other axes.
Zeros are masked before any logarithm, so derivatives stay finite: they hold a zero at zero.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

from entropy_jax.core import newton
from entropy_jax.core.cressie_read import exprel, logrel

_SQUARINGS = 80
_BISECTIONS = 70


def shannon(p: Array) -> Array:
    """Return -Σ p·log p, equation (3.1)."""
    return 0 - jnp.sum(p * _log(p), axis=-1)


def kullback_leibler(p: Array, q: Array) -> Array:
    """Return Σ p·log(p/q), equation (3.4)."""
    return _power_sum(p, q, jnp.zeros((), p.dtype))


def joint_entropy(joint: Array) -> Array:
    """Return the entropy of the last two axes together."""
    return shannon(joint).sum(axis=-1)


def given_rows(joint: Array) -> Array:
    """Return the entropy of the last axis, given the one before it."""
    given = joint.sum(axis=-1, keepdims=True)
    return jnp.sum(given[..., 0] * shannon(joint / jnp.where(given > 0, given, 1)), axis=-1)


def given_columns(joint: Array) -> Array:
    """Return the entropy of the last axis but one, given the last."""
    return given_rows(jnp.swapaxes(joint, -1, -2))


def mutual(joint: Array) -> Array:
    """Return the divergence of the last two axes from the product of their margins."""
    product = joint.sum(axis=-1, keepdims=True) * joint.sum(axis=-2, keepdims=True)
    return kullback_leibler(*(x.reshape(*x.shape[:-2], -1) for x in (joint, product)))


def tsallis_entropy(p: Array, order: Array) -> Array:
    """Return (1 - Σ p^order)/(order - 1)."""
    logs, power = _log(p), jnp.where(jnp.isinf(order), 0, order - 1)
    value = 0 - jnp.sum(p * logs * exprel(power[..., None] * logs), axis=-1)
    return jnp.where(jnp.isinf(order), 0 * value, value)


def renyi_entropy(p: Array, order: Array) -> Array:
    """Return log(Σ p^order)/(1 - order), equation (3.5)."""
    far, near = _log_mean_power(p, _log(p), p > 0, order - 1)
    own = jnp.where(near, order, 1)
    tsallis = tsallis_entropy(p, own)
    return jnp.where(near, tsallis * logrel((1 - own) * tsallis), 0 - far)


def tsallis_divergence(p: Array, q: Array, order: Array) -> Array:
    """Return (Σ p^order·q^(1 - order) - 1)/(order - 1), for an order of 0 or more."""
    low, finite = order < 0.5, jnp.where(jnp.isinf(order), 1, order)
    # Below one half the sum is taken about q, so that an order near zero keeps its digits.
    own = jnp.where(low, finite, 0)
    shared, lost = _shared_sum(q, p, -own)
    high = _power_sum(p, q, jnp.where(low, 0, finite - 1))
    value = jnp.where(low, (own * shared + lost) / (1 - own), high)
    return jnp.where(jnp.isinf(order) & (value > 0), jnp.inf, value)


def renyi_divergence(p: Array, q: Array, order: Array) -> Array:
    """Return log(Σ p^order·q^(1 - order))/(order - 1), for an order of 0 or more."""
    far, near = _log_mean_power(p, _log_ratio(p, q), (p > 0) & (q > 0), order - 1)
    unbounded = ((p > 0) & (q == 0)).any(axis=-1) & (order >= 1)
    own = jnp.where(near & ~unbounded, order, 0.75)
    tsallis = jnp.where(near & ~unbounded, tsallis_divergence(p, q, own), 0)
    value = jnp.where(near, tsallis * logrel((own - 1) * tsallis), far)
    return jnp.where(unbounded, jnp.inf, value)


def cressie_read(p: Array, q: Array, order: Array) -> Array:
    """Return Σ p·((p/q)^order - 1)/(order·(order + 1)), equation (3.8)."""
    # Exchanging p and q reflects the order about -1/2, which takes the pole at -1 to 0.
    swap = order < -0.5
    first, second = jnp.where(swap[..., None], q, p), jnp.where(swap[..., None], p, q)
    power = jnp.where(swap, -1 - order, order)
    return _power_sum(first, second, power) / (1 + power)


def entropy_rate(transitions: Array, start: Array | None = None) -> Array:
    """Return the long-run entropy per step; NaN if that depends on a start that is not given."""

    def square(matrix: Array, _: None) -> tuple[Array, None]:
        product = matrix @ matrix
        return product / product.sum(axis=-1, keepdims=True), None

    # The lazy chain has the same long-run shares and no period. Squaring it subtracts nothing, so
    # states that barely communicate keep their digits.
    lazy = (transitions + jnp.eye(transitions.shape[-1], dtype=transitions.dtype)) / 2
    shares = lax.scan(square, lazy, length=_SQUARINGS)[0]
    rates = jnp.sum(shares * shannon(transitions)[..., None, :], axis=-1)
    if start is not None:
        return jnp.sum(start * rates, axis=-1)
    agree = jnp.ptp(rates, axis=-1) <= newton.tolerances(rates.dtype).edge
    return jnp.where(agree, rates.mean(axis=-1), jnp.nan)


def fano(entropy: Array, outcomes: Array) -> Array:
    """Return the smallest e with H(e, 1 - e) + e·log(outcomes - 1) ≥ ``entropy``."""
    entropy, outcomes = jnp.broadcast_arrays(entropy, outcomes)

    def excess(error: Array) -> Array:
        binary = -error * _log(error) - (1 - error) * jnp.log1p(-error)
        return binary + error * jnp.log(outcomes - 1) - entropy

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        enough = excess(jnp.exp(middle)) >= 0
        return jnp.where(enough, ends[0], middle), jnp.where(enough, middle, ends[1])

    def bisect(_: object, top: Array) -> Array:
        bottom = jnp.full_like(top, math.log(jnp.finfo(top.dtype).tiny))
        return jnp.exp(lax.fori_loop(0, _BISECTIONS, halve, (bottom, jnp.log(top)))[1])

    guess = 1 - 1 / outcomes
    root = lax.custom_root(excess, guess, bisect, lambda slope, y: y / slope(jnp.ones_like(y)))
    # The curve is flat at its top, where bisection would find only half the digits.
    highest = entropy >= jnp.log(outcomes) * (1 - 4 * jnp.finfo(guess.dtype).eps)
    return jnp.where(entropy > 0, jnp.where(highest, guess, root), 0 * entropy)


def _log(p: Array) -> Array:
    return jnp.log(jnp.where(p > 0, p, 1))


def _log_ratio(p: Array, q: Array) -> Array:
    """Return log(p/q) where both are positive, and zero elsewhere."""
    both = (p > 0) & (q > 0)
    p, q = jnp.where(both, p, 1), jnp.where(both, q, 1)
    close = jnp.abs(p - q) < q / 2
    change = jnp.where(close, p - q, 0) / jnp.where(close, q, 1)
    return jnp.where(close, jnp.log1p(change), jnp.log(p) - jnp.log(q))


def _shared_sum(p: Array, q: Array, power: Array) -> tuple[Array, Array]:
    """Return Σ p·((p/q)^power - 1)/power where q is positive, and the mass of p elsewhere."""
    logs = _log_ratio(p, q)
    # Σ(q - p) is zero, and adding it makes each term of the second order in p - q.
    terms = p * logs * exprel(power[..., None] * logs) + (q - p)
    return terms.sum(axis=-1), jnp.where(q > 0, 0, p).sum(axis=-1)


def _power_sum(p: Array, q: Array, power: Array) -> Array:
    """Return Σ p·((p/q)^power - 1)/power, for a power above -1."""
    shared, lost = _shared_sum(p, q, power)
    value = shared - lost / jnp.where(power < 0, power, -1)
    return jnp.where((lost > 0) & (power >= 0), jnp.inf, jnp.where(value < 0, 0, value))


def _log_mean_power(p: Array, logs: Array, used: Array, power: Array) -> tuple[Array, Array]:
    """Return log(Σ p·exp(power·logs))/power, and where its logarithm is too near zero to trust."""
    endless = jnp.isinf(power)
    top = jnp.max(jnp.where(used, logs, -jnp.inf), axis=-1)
    finite = jnp.where(endless, 1, power)
    shift = lax.stop_gradient(jnp.where(finite > 0, top, 0))
    exponents = _log(p) + finite[..., None] * (logs - shift[..., None])
    rest = jax.nn.logsumexp(jnp.where(used, exponents, -jnp.inf), axis=-1)
    near = (jnp.abs(rest + finite * shift) < 0.5) & ~endless
    far = jnp.where(endless, top, shift + rest / jnp.where(near, 1, finite))
    return far, near

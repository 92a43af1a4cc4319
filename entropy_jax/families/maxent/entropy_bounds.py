"""What an entropy says about errors and rare samples (Golan 2006, sections 3.6, 3.7 and 4.3)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from entropy_jax.core.support import is_traced
from entropy_jax.families.maxent import checked, information
from entropy_jax.families.maxent.checked import Argument, count
from entropy_jax.families.maxent.entropies import Numbers, logarithm_base, pair
from entropy_jax.fitting.arguments import tail
from entropy_jax.specs.errors import SettingError

_ROUNDED = 1e-3  # An entropy copied from a table may exceed its maximum by this share.


class LargeDeviation(NamedTuple):
    """How unlikely n draws from q are to have frequencies as far away as p.

    ``rate`` is the cross entropy D(p‖q), and ``probability`` is base^(-n·rate), which is right to
    the first order in the exponent. If p is the closest to q in a set, the chance that the
    frequencies fall in that set is at most ``upper``, and at most ``probability`` if the set is
    convex. It is at least ``lower`` if n draws can have the frequencies p.
    """

    rate: Numbers
    probability: Numbers
    lower: Numbers
    upper: Numbers


class Interval(NamedTuple):
    """The ends of an interval."""

    lower: Numbers
    upper: Numbers


def fano_bound(
    entropy: Numbers, outcomes: Numbers, *, weak: bool = False, base: Numbers = math.e
) -> Numbers:
    """Return the least probability of error in guessing a variable with this (conditional) entropy.

    It is the e that solves H(e, 1 - e) + e·log(outcomes - 1) = entropy, or if ``weak`` the looser
    (entropy - log 2)/log(outcomes), and never below zero.
    """
    size, unit = count("outcomes", outcomes, 2), logarithm_base(base)
    return checked.evaluate(
        _weak_fano if weak else _fano, _entropy(entropy, size, unit), size, unit
    )


def large_deviation(
    p: Numbers, q: Numbers, n: Numbers, *, base: Numbers = math.e
) -> LargeDeviation:
    """Return Sanov's rate and bounds for the frequencies ``p`` in ``n`` draws from ``q``."""
    bounds: LargeDeviation = checked.evaluate(
        _sanov, *pair(p, q), count("n", n, 1), logarithm_base(base)
    )
    return bounds


def divergence_tail_bound(
    threshold: Numbers, n: Numbers, outcomes: Numbers, *, base: Numbers = math.e
) -> Numbers:
    """Bound the chance that the frequencies of ``n`` draws diverge from their source by more.

    The bound is (n + 1)^outcomes·base^(-n·threshold), or 1 if that is less.
    """
    least = checked.number("threshold", threshold, lambda x: x >= 0, "a divergence of 0 or more")
    sizes = count("n", n, 1), count("outcomes", outcomes, 1)
    return checked.evaluate(_tail, least, *sizes, logarithm_base(base))


def concentration_interval(
    entropy: Numbers,
    n: Numbers,
    outcomes: Numbers,
    moments: Numbers,
    *,
    level: Numbers = 0.95,
    base: Numbers = math.e,
) -> Interval:
    """Return the range of entropy of a share ``level`` of the samples that meet some moments.

    ``entropy`` is the maximum under ``moments`` independent constraints, not counting that
    probabilities sum to one. The width is χ²(outcomes - moments - 1)/(2n) nats, equation (4.8).
    ``outcomes``, ``moments`` and ``level`` cannot be traced.
    """
    for name, value in {"outcomes": outcomes, "moments": moments, "level": level}.items():
        if is_traced(value):
            raise SettingError(name, "this cannot be traced. Pass it as a constant.")
    size, unit = count("outcomes", outcomes, 1), logarithm_base(base)
    used = count("moments", moments, 0).values
    checked.number("moments", used, lambda x: x < size.values, "fewer moments than outcomes")
    share = checked.number("level", level, lambda x: (x > 0) & (x < 1), "a share such as 0.95")
    tail(float(np.max(share.values)))  # Warns of a significance level given for the share.
    free = size.values - used - 1
    quantile = np.where(free > 0, special.chdtri(np.maximum(free, 1), 1 - share.values), 0)
    arguments = _entropy(entropy, size, unit), count("n", n, 1), Argument("level", quantile, True)
    interval: Interval = checked.evaluate(_concentration, *arguments, unit)
    return interval


def _entropy(entropy: Numbers, outcomes: Argument, base: Argument) -> Argument:
    log = jnp.log if is_traced((outcomes.values, base.values)) else np.log
    most = log(outcomes.values) / log(base.values) * (1 + _ROUNDED)
    wanted = "an entropy from 0 to the logarithm of outcomes, in the same base (2 for bits)"
    return checked.number("entropy", entropy, lambda x: (x >= 0) & (x <= most), wanted)


def _fano(entropy: Array, outcomes: Array, base: Array) -> Array:
    return information.fano(entropy * jnp.log(base), outcomes)


def _weak_fano(entropy: Array, outcomes: Array, base: Array) -> Array:
    return jnp.maximum(entropy * jnp.log(base) - math.log(2), 0) / jnp.log(outcomes)


def _sanov(p: Array, q: Array, n: Array, base: Array) -> LargeDeviation:
    rate, types = information.kullback_leibler(p, q), p.shape[-1] * jnp.log1p(n)
    upper = jnp.exp(jnp.minimum(types - n * rate, 0))
    return LargeDeviation(
        rate / jnp.log(base), jnp.exp(-n * rate), jnp.exp(-types - n * rate), upper
    )


def _tail(threshold: Array, n: Array, outcomes: Array, base: Array) -> Array:
    return jnp.exp(jnp.minimum(outcomes * jnp.log1p(n) - n * threshold * jnp.log(base), 0))


def _concentration(entropy: Array, n: Array, quantile: Array, base: Array) -> Interval:
    lower = jnp.maximum(entropy - quantile / (2 * n * jnp.log(base)), 0)
    return Interval(lower, jnp.broadcast_to(entropy, lower.shape))

"""The log-partition functions ψ of continuous priors, and their conjugates φ.

In standardised units the uniform prior lies on [-1, 1], the normal and Laplace priors have mean 0
and variance 1, and the exponential prior starts at 0 and has mean 1, or -1 if it is reflected.
Golan (2006, section 6.5) derives the uniform case as the limit of many points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from entropy_jax.specs.supports import SupportKind

Triple = tuple[Array, Array, Array]
_SERIES_TERMS = 9  # Below 1, the first omitted term is under 1e-17 of the sum.
_NEWTON_STEPS = 3  # The first guess has over two digits, and each step doubles them.
_ROOT_TWO = math.sqrt(2)


class _Langevin(NamedTuple):
    """The flat prior under a tilt a ≥ 0, with the differences that cancel when a is large."""

    log_partition: Array
    mean: Array
    variance: Array
    shortfall: Array  # a - ψ
    gap: Array  # 1 - ψ′


@jax.jit  # One trace then serves every use at one shape.
def _langevin(size: Array) -> _Langevin:
    """Return ψ(a) = log(sinh(a)/a) and its derivatives, by series where the formulas cancel."""
    small = size < 1
    near, far = jnp.where(small, size, 0), jnp.where(small, 1, size)
    square = near * near
    odd = even = jnp.zeros_like(near)
    for k in reversed(range(_SERIES_TERMS)):
        term = 1 / math.factorial(2 * k + 3)
        odd, even = odd * square + term, even * square + (2 * k + 2) * term
    partition, logarithm = 1 + square * odd, jnp.log1p(square * odd)
    mean, variance = near * even / partition, odd * (partition + 1) / partition**2
    series = (logarithm, mean, variance, near - logarithm, 1 - mean)

    decay = jnp.exp(-2 * far)
    tail = 2 * decay / (1 - decay)
    shortfall, gap = jnp.log(2 * far / (1 - decay)), 1 / far - tail
    closed = (far - shortfall, 1 - gap, 1 / far**2 - tail * (2 + tail), shortfall, gap)
    return _Langevin(*(jnp.where(small, *pair) for pair in zip(series, closed, strict=True)))


def _flat_cumulants(multiplier: Array) -> Triple:
    side = jnp.where(multiplier < 0, -1, 1).astype(multiplier.dtype)
    found = _langevin(side * multiplier)
    return found.log_partition, side * found.mean, found.variance


def _uniform_cumulants(multiplier: Array, tilt: Array) -> Triple:
    log_partition, mean, variance = _flat_cumulants(multiplier + tilt)
    return log_partition - _flat_cumulants(tilt)[0], mean, variance


def _uniform_conjugate(mean: Array, tilt: Array) -> Triple:
    """Invert ψ′ by Newton's method on 1/(1 - ψ′), which is nearly linear."""
    size, square = jnp.abs(mean), mean * mean
    room, central = 1 - size, size < 0.5

    def improve(_: int, guess: Array) -> Array:
        at = _langevin(guess)
        miss = jnp.where(central, size - at.mean, at.gap - room)
        return guess + miss * at.gap / (room * at.variance)

    # This rational function has the inverse's first two terms at 0, and its pole at 1.
    guess = size * (3 - square * (6 + square * (1 - 2 * square)) / 5) / (room * (1 + size))
    root = lax.fori_loop(0, _NEWTON_STEPS, improve, guess)
    at = _langevin(root)
    value = jnp.where(central, root * size - at.log_partition, at.shortfall - root * room)
    tilted = value - tilt * mean + _flat_cumulants(tilt)[0]
    return tilted, jnp.where(mean < 0, -root, root) - tilt, 1 / at.variance


def _normal(value: Array, _: Array) -> Triple:
    """Return ψ or φ, which are the same."""
    return value**2 / 2, value, jnp.ones_like(value)


def _laplace_cumulants(multiplier: Array, _: Array) -> Triple:
    half = multiplier**2 / 2
    log_partition = jnp.where(half >= 1, jnp.inf, -jnp.log1p(-half))
    return log_partition, multiplier / (1 - half), (1 + half) / (1 - half) ** 2


def _laplace_conjugate(mean: Array, _: Array) -> Triple:
    root = jnp.sqrt(1 + 2 * mean**2)
    multiplier = 2 * mean / (1 + root)
    rise = multiplier * mean
    return rise - jnp.log1p(rise / 2), multiplier, 2 / (root * (1 + root))


def _exponential_cumulants(multiplier: Array, _: Array) -> Triple:
    mean = 1 / (1 - multiplier)
    return jnp.where(multiplier >= 1, jnp.inf, -jnp.log1p(-multiplier)), mean, mean**2


def _exponential_conjugate(mean: Array, _: Array) -> Triple:
    return mean - 1 - jnp.log(mean), (mean - 1) / mean, 1 / mean**2


Function = Callable[[Array, Array], Triple]


def _reflected(function: Function) -> Function:
    def mirror(value: Array, tilt: Array) -> Triple:
        level, slope, curvature = function(-value, tilt)
        return level, -slope, curvature

    return mirror


class _Prior(NamedTuple):
    """A family's ψ and φ, and the logarithm of its density before any tilt."""

    cumulants: Function
    conjugate: Function
    log_density: Callable[[Array], Array | float]


_PRIORS = {
    SupportKind.UNIFORM: _Prior(_uniform_cumulants, _uniform_conjugate, lambda _: -math.log(2)),
    SupportKind.NORMAL: _Prior(_normal, _normal, lambda z: -(z**2 + math.log(2 * math.pi)) / 2),
    SupportKind.LAPLACE: _Prior(
        _laplace_cumulants, _laplace_conjugate, lambda z: -_ROOT_TWO * abs(z) - math.log(_ROOT_TWO)
    ),
    SupportKind.EXPONENTIAL: _Prior(_exponential_cumulants, _exponential_conjugate, lambda z: -z),
    SupportKind.REFLECTED_EXPONENTIAL: _Prior(
        _reflected(_exponential_cumulants), _reflected(_exponential_conjugate), lambda z: z
    ),
}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Continuous:
    """Which of an array of supports are continuous.

    ``family`` holds each one's :class:`SupportKind` as a float, so that it is sliced, cast and
    differentiated like the other arrays. ``families`` lists those that may occur, and only their
    code is traced. A uniform prior's density is proportional to exp(``tilt``·z).
    """

    family: Array
    tilt: Array
    families: tuple[SupportKind, ...] = field(metadata={"static": True})

    def edges(self) -> tuple[Array, Array]:
        """Return each support's ends, which may be infinite. NumPy arrays stay so."""
        xp = jnp if isinstance(self.family, jax.Array) else np
        ends = xp.asarray([one.edges for one in SupportKind], self.family.dtype)
        chosen = ends[self.family.astype("int32")]
        return chosen[..., 0], chosen[..., 1]  # type: ignore[return-value]

    def cumulants(self, multiplier: Array, discrete: Callable[[Array], Triple]) -> Triple:
        """Return ψ, ψ′ and ψ″. ψ is infinite where the tilted prior has no finite mass."""
        return self._by_family("cumulants", multiplier, discrete)

    def conjugate(self, mean: Array, discrete: Callable[[Array], Triple]) -> Triple:
        """Return φ, φ′ and φ″."""
        return self._by_family("conjugate", mean, discrete)

    def log_prior(self, standard: Array) -> Array:
        """Return the logarithm of the prior's density; NaN for a discrete support."""
        found = jnp.full_like(standard, jnp.nan)
        for family in sorted(set(self.families) & set(_PRIORS)):
            found = jnp.where(self.family == family, _PRIORS[family].log_density(standard), found)
        lower, upper = self.edges()
        outside = ((standard < lower) | (standard > upper)) & (self.family != SupportKind.DISCRETE)
        tilted = found + self.tilt * standard - _flat_cumulants(jnp.asarray(self.tilt))[0]
        return jnp.where(outside, -jnp.inf, tilted)

    def _by_family(self, name: str, value: Array, discrete: Callable[[Array], Triple]) -> Triple:
        value = value + jnp.zeros_like(self.tilt)
        tilt, found = jnp.asarray(self.tilt, value.dtype), None
        for family in self.families:
            own = self.family == family
            # The other families' entries get a value in this one's domain, to keep NaN out of
            # the derivatives.
            idle = np.clip(family.edges, -1, 1).mean().item()
            given = value if len(self.families) == 1 else jnp.where(own, value, idle)
            if family == SupportKind.DISCRETE:
                parts = discrete(given)
            else:
                parts = getattr(_PRIORS[family], name)(given, tilt)
            if found is not None:
                parts = [jnp.where(own, *pair) for pair in zip(parts, found, strict=True)]  # type: ignore[assignment]
            found = parts
        assert found is not None
        return found

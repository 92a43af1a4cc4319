"""Each distribution as a function of its arguments and of one normal or uniform number.

Most invert their distribution function, so a draw moves smoothly with its arguments. One that needs
more numbers uses its uniform's 52 bits as a key, and so depends on no other row. JAX's own gamma
loops over single numbers on a CPU, and its Poisson computes in float32.
"""

from collections.abc import Callable
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy import special

from entropy_jax.core.platform import on_cpu
from entropy_jax.designs import threefry
from entropy_jax.designs.normal import from_uniform

_MOST_ROUNDS = 200  # A round accepts three proposals in four, or more.
_SMALL_MEAN = 10.0


def uniforms(key: tuple[Array, Array], high: Array, low: Array) -> Array:
    """Return a number strictly between 0 and 1 for each pair of 32-bit counters."""
    return threefry.at_counters(*jnp.broadcast_arrays(*key, high, low)) + 2.0**-53


def normals(uniform: Array) -> Array:
    """Return the standard normal quantiles of :func:`uniforms`."""
    if not on_cpu():
        return 2**0.5 * lax.erf_inv(2 * uniform - 1)
    quantiles: Array = from_uniform(lax.optimization_barrier(2 * uniform - 1))
    return quantiles


def _more(seed: Array, number: Array | int, count: int) -> Array:
    """Return the ``number``-th set of ``count`` further uniforms for each seed, on a first axis."""
    bits = lax.bitcast_convert_type(seed, jnp.uint64)
    key = (bits >> 32).astype(jnp.uint32), bits.astype(jnp.uint32)
    low = np.arange(count, dtype=np.uint32).reshape(count, *[1] * seed.ndim)
    return uniforms(key, jnp.asarray(number, jnp.uint32), jnp.asarray(low))


def _first_accepted(
    seed: Array, wanted: Array, propose: Callable[[Array, Array], tuple[Array, Array]]
) -> Array:
    """Return each ``wanted`` entry's first proposal that is accepted; the others are NaN."""

    def again(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, waiting, number = state
        proposal, accepted = propose(*_more(seed, number, 2))
        return jnp.where(waiting & accepted, proposal, values), waiting & ~accepted, number + 1

    start = jnp.full(seed.shape, jnp.nan), jnp.broadcast_to(wanted, seed.shape), jnp.int32(1)
    return lax.while_loop(lambda x: x[1].any() & (x[2] < _MOST_ROUNDS), again, start)[0]


@jax.jit
def _log_gamma(u: Array, shape: Array) -> Array:
    """Draw the logarithm of a gamma variate, by Marsaglia and Tsang's (2000) method."""
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def propose(first: Array, second: Array) -> tuple[Array, Array]:
        z = normals(first)
        step = z / jnp.sqrt(9 * d)
        log_v = 3 * jnp.log1p(step)
        excess = log_v - step * (3 + step * (3 + step))  # This is 1 - v + log v.
        return log_v, (step > -1) & (jnp.log(second) < z * z / 2 + d * excess)

    log_v = _first_accepted(u, (shape > 0) & jnp.isfinite(shape), propose)
    return jnp.log(d) + log_v + jnp.where(shape < 1, jnp.log(u) / shape, 0)


def _beta(u: Array, a: Array, b: Array) -> Array:
    shapes = jnp.stack([jnp.broadcast_to(one, u.shape) for one in (a, b)])
    first, second = _log_gamma(_more(u, 0, 2), shapes)
    return special.expit(first - second)


def _t(u: Array, df: Array) -> Array:
    """Draw by Bailey's (1994) polar method, with the angle drawn directly."""
    radius = jnp.sqrt(df * jnp.expm1(-2 * jnp.log(u) / df))
    return radius * jnp.cos(np.pi * _more(u, 0, 1)[0])


@jax.jit
def _poisson(u: Array, mean: Array) -> Array:
    """Invert the distribution of a small mean, and use Hörmann's (1993) rejection for the rest."""
    small = jnp.broadcast_to(jnp.where(mean < _SMALL_MEAN, jnp.maximum(mean, 0), 0), u.shape)

    def add(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        count, mass, total, k = state
        mass = mass * small / k
        return count + (u > total), mass, total + mass, k + 1

    start = jnp.zeros(u.shape), jnp.exp(-small), jnp.exp(-small), jnp.float64(1)
    count = lax.while_loop(lambda x: (u > x[2]).any() & (x[3] < 60), add, start)[0]
    b = 0.931 + 2.53 * jnp.sqrt(mean)
    a = 0.02483 * b - 0.059

    def propose(first: Array, second: Array) -> tuple[Array, Array]:
        edge = 0.5 - jnp.abs(first - 0.5)
        k = jnp.floor((2 * a / edge + b) * (first - 0.5) + mean + 0.43)
        height = second * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        return k, (k >= 0) & (jnp.log(height) <= k * jnp.log(mean) - mean - lax.lgamma(k + 1))

    large = _first_accepted(u, (mean >= _SMALL_MEAN) & jnp.isfinite(mean), propose)
    return jnp.where(mean < _SMALL_MEAN, count, large)


def _truncated_normal(u: Array, mean: Array, sd: Array, lower: Array, upper: Array) -> Array:
    """Invert in the lower tail, where the distribution function keeps its digits."""
    a, b = (lower - mean) / sd, (upper - mean) / sd
    side = jnp.where(a > -b, -1.0, 1.0)
    p = (1 - u) * special.ndtr(side * a) + u * special.ndtr(side * b)
    return jnp.clip(mean + sd * side * special.ndtri(p), lower, upper)


def _choice(u: Array, *probabilities: Array) -> Array:
    *totals, whole = accumulate(probabilities)
    return reduce(jnp.add, (jnp.where(u * whole > total, 1.0, 0.0) for total in totals))


def _laplace(u: Array, mean: Array, scale: Array) -> Array:
    return mean + scale * jnp.sign(0.5 - u) * jnp.log(2 * jnp.minimum(u, 1 - u))


DRAWS: dict[str, Callable[..., Array]] = {
    "normal": lambda z, mean, sd: mean + sd * z,
    "uniform": lambda u, lower, upper: lower + (upper - lower) * u,
    "t": _t,
    "chi2": lambda u, df: 2 * jnp.exp(_log_gamma(u, df / 2)),
    "gamma": lambda u, shape, scale: scale * jnp.exp(_log_gamma(u, shape)),
    "beta": _beta,
    "exponential": lambda u, mean: -mean * jnp.log(1 - u),
    "lognormal": lambda z, mean, sd: jnp.exp(mean + sd * z),
    "laplace": _laplace,
    "cauchy": lambda u, median, scale: median + scale * jnp.tan(np.pi * (u - 0.5)),
    "bernoulli": lambda u, p: jnp.where(u < p, 1.0, 0.0),
    "poisson": _poisson,
    "choice": _choice,
    "truncated_normal": _truncated_normal,
}

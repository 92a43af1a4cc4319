"""Kernel estimates of long-run covariances, with fixed or automatic bandwidths (Andrews 1991).

The weighted sum over lags is taken in the frequency domain. Its cost then depends on neither the
kernel nor the bandwidth, which may be traced. Short series that are asked for many bandwidths keep
their products at every lag instead.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.fft import next_fast_len

from entropy_jax.core.elementary import materialised

Kernel = Literal["bartlett", "parzen", "quadratic-spectral"]
Bandwidth = ArrayLike | Literal["andrews"]

# Each kernel's characteristic exponent q, and the constant of its optimal bandwidth.
_PLUG_IN = {"bartlett": (1, 1.1447), "parzen": (2, 2.6614), "quadratic-spectral": (2, 1.3221)}
_NARROWEST = 1e-6
_MOST_KEPT = 12_000  # More lagged products cost more to make and to read than they save.


class LongRun(NamedTuple):
    """Δ = Σ w(j/S)·Γⱼ over j ≥ 0 and Ω = Δ + Δᵀ - Γ₀, where Γⱼ = Σₜ ηₜηᵀₜ₊ⱼ/T; and S."""

    one_sided: Array
    two_sided: Array
    bandwidth: Array


def kernel_weights(kernel: Kernel, lags: int, width: Array) -> Array:
    """Return the weights of that many lags, from 0, at the bandwidth ``width``."""
    ratio = jnp.arange(lags, dtype=width.dtype) / width
    rest = jnp.maximum(1 - ratio, 0)
    if kernel == "bartlett":
        return rest
    if kernel == "parzen":
        return jnp.where(ratio <= 0.5, 1 - 6 * ratio**2 * rest, 2 * rest**3)
    angle = 1.2 * math.pi * ratio
    # The closed form cancels near zero, where its series is exact to rounding.
    small = angle < jnp.finfo(ratio.dtype).eps ** 0.1
    safe = jnp.where(small, 1, angle)
    sine, cosine = _waves(1.2 * math.pi / width, lags)
    closed = 3 / safe**2 * (sine / safe - cosine)
    return jnp.where(small, 1 - angle**2 / 10 + angle**4 / 280, closed)


def _waves(step: Array, count: int) -> tuple[Array, Array]:
    """Return the sines and cosines of 0, step, 2·step, …, by adding angles from two short lists."""
    side = math.isqrt(count - 1) + 1
    angles = step * np.outer([side, 1], np.arange(side)).astype(step.dtype)
    sines, cosines = materialised((jnp.sin(angles), jnp.cos(angles)))
    sine = jnp.outer(sines[0], cosines[1]) + jnp.outer(cosines[0], sines[1])
    cosine = jnp.outer(cosines[0], cosines[1]) - jnp.outer(sines[0], sines[1])
    return sine.ravel()[:count], cosine.ravel()[:count]


def andrews_bandwidth(kernel: Kernel, slopes: Array, variances: Array, count: Array) -> Array:
    """Return the plug-in bandwidth from each series' AR(1) slope and innovation variance.

    The series have equal weights, and the result is at most ``count`` - 1.
    """
    exponent, constant = _PLUG_IN[kernel]
    density = variances / (1 - slopes) ** 2
    shares = (density / density.sum()) ** 2
    smoothness = 2 * slopes / (1 - slopes**2 if exponent == 1 else (1 - slopes) ** 2)
    alpha = (shares * smoothness**2).sum() / shares.sum()
    return jnp.clip(constant * (alpha * count) ** (1 / (2 * exponent + 1)), _NARROWEST, count - 1)


def long_run_covariances(
    series: Array,
    weights: Array,
    kernel: Kernel,
    bandwidth: Bandwidth,
    power: ArrayLike = 0.0,
    repeated: bool = False,
) -> Callable[[Array], LongRun]:
    """Return the function that takes loadings L to the long-run covariances of ``L @ series``.

    ``series`` is ``(p, n)``, is not centred, and is zero where ``weights`` are; T is their sum.
    A number for ``bandwidth`` gives S = bandwidth·T^power, and then no call touches the rows again.
    ``repeated`` says that there will be many calls, and changes only their cost.
    """
    rows, count = series.shape[1], weights.sum()
    length = 2 * next_fast_len(rows, real=True)
    spectra = jnp.fft.rfft(series, length)
    parts = jnp.stack([spectra.real, spectra.imag], axis=1)
    # Every frequency but the first and the last stands for its mirror image too.
    multiplicity = np.pad(np.full(length // 2 - 1, 2), 1, constant_values=1).astype(series.dtype)
    contemporaneous = series @ series.T / count

    def lagged_sum(parts: Array, width: Array) -> Array:
        window = jnp.fft.rfft(kernel_weights(kernel, rows, width), length)
        even, odd = window.real * multiplicity, window.imag * multiplicity
        real, imaginary = parts[:, 0], parts[:, 1]
        led = jnp.stack([real * even + imaginary * odd, imaginary * even - real * odd], axis=1)
        return parts.reshape(len(parts), -1) @ led.reshape(len(parts), -1).T / (length * count)

    def complete(loadings: Array, one_sided: Array, width: Array) -> LongRun:
        two_sided = one_sided + one_sided.T - loadings @ contemporaneous @ loadings.T
        return LongRun(one_sided, two_sided, width)

    if not isinstance(bandwidth, str):
        fixed = jnp.asarray(bandwidth * count**power, series.dtype)
        fixed = jnp.where(fixed > 0, fixed, jnp.nan)
        whole = lagged_sum(parts, fixed)
        return lambda loadings: complete(loadings, loadings @ whole @ loadings.T, fixed)

    # Each AR(1) has a constant, and uses the rows that follow an unmasked one.
    paired = ((weights[1:] > 0) & (weights[:-1] > 0)).astype(series.dtype)
    before, after = (
        (part - (part @ paired / paired.sum())[:, None]) * paired[None]
        for part in (series[:, :-1], series[:, 1:])
    )
    products = jnp.stack([before @ before.T, before @ after.T, after @ after.T])
    lagged = None
    if repeated and len(series) ** 2 * rows <= _MOST_KEPT:
        lagged = jnp.fft.irfft(spectra.conj()[:, None] * spectra[None], length)[..., :rows] / count

    def automatic(loadings: Array) -> LongRun:
        past, cross, present = jnp.sum((loadings @ products) * loadings[None], axis=-1)
        width = andrews_bandwidth(kernel, cross / past, present - cross**2 / past, count)
        if lagged is None:
            return complete(loadings, lagged_sum(jnp.tensordot(loadings, parts, 1), width), width)
        whole = lagged @ kernel_weights(kernel, rows, width)
        return complete(loadings, loadings @ whole @ loadings.T, width)

    return automatic

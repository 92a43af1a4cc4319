"""Kernel estimates of long-run covariances, with fixed or automatic bandwidths (Andrews 1991).

The weighted sum over lags is taken in the frequency domain. Its cost then depends on neither the
kernel nor the bandwidth, which may be traced.
"""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.fft import next_fast_len

Kernel = Literal["bartlett", "parzen", "quadratic-spectral"]
Bandwidth = ArrayLike | Literal["andrews"]

# Each kernel's characteristic exponent q, and the constant of its optimal bandwidth.
_PLUG_IN = {"bartlett": (1, 1.1447), "parzen": (2, 2.6614), "quadratic-spectral": (2, 1.3221)}
_NARROWEST = 1e-6


class LongRun(NamedTuple):
    """Δ = Σ w(j/S)·Γⱼ over j ≥ 0 and Ω = Δ + Δᵀ - Γ₀, where Γⱼ = Σₜ ηₜηᵀₜ₊ⱼ/T; and S."""

    one_sided: Array
    two_sided: Array
    bandwidth: Array


def kernel_weights(kernel: Kernel, ratio: Array) -> Array:
    """Return the weights at ``ratio`` ≥ 0, the lag over the bandwidth."""
    rest = jnp.maximum(1 - ratio, 0)
    if kernel == "bartlett":
        return rest
    if kernel == "parzen":
        return jnp.where(ratio <= 0.5, 1 - 6 * ratio**2 * rest, 2 * rest**3)
    angle = 1.2 * math.pi * ratio
    # The closed form cancels near zero, where its series is exact to rounding.
    small = angle < jnp.finfo(ratio.dtype).eps ** 0.1
    safe = jnp.where(small, 1, angle)
    closed = 3 / safe**2 * (jnp.sin(safe) / safe - jnp.cos(safe))
    return jnp.where(small, 1 - angle**2 / 10 + angle**4 / 280, closed)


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
    series: Array, weights: Array, kernel: Kernel, bandwidth: Bandwidth, power: ArrayLike = 0.0
) -> Callable[[Array], LongRun]:
    """Return the function that takes loadings L to the long-run covariances of ``L @ series``.

    ``series`` is ``(p, n)``, is not centred, and is zero where ``weights`` are; T is their sum.
    A number for ``bandwidth`` gives S = bandwidth·T^power, and then no call touches the rows again.
    """
    rows, count = series.shape[1], weights.sum()
    length = 2 * next_fast_len(rows, real=True)
    spectra = jnp.fft.rfft(series, length)
    parts = jnp.stack([spectra.real, spectra.imag], axis=1)
    # Every frequency but the first and the last stands for its mirror image too.
    multiplicity = np.pad(np.full(length // 2 - 1, 2), 1, constant_values=1).astype(series.dtype)
    contemporaneous = series @ series.T / count

    def lagged_sum(parts: Array, width: Array) -> Array:
        lags = jnp.arange(rows, dtype=series.dtype)
        window = jnp.fft.rfft(kernel_weights(kernel, lags / width), length)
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

    def automatic(loadings: Array) -> LongRun:
        past, cross, present = jnp.sum((loadings @ products) * loadings[None], axis=-1)
        width = andrews_bandwidth(kernel, cross / past, present - cross**2 / past, count)
        return complete(loadings, lagged_sum(jnp.tensordot(loadings, parts, 1), width), width)

    return automatic

import jax
import numpy as np
import pytest
from arch.covariance import kernel as arch
from scipy import signal, special

from entropy_jax.core.long_run import kernel_weights, long_run_covariances

KERNELS = {
    "bartlett": arch.Bartlett,
    "parzen": arch.Parzen,
    "quadratic-spectral": arch.QuadraticSpectral,
}
RNG = np.random.default_rng(1991)
SERIES = RNG.normal(size=(4, 4)) @ signal.lfilter([1], [1, -0.6], RNG.normal(size=(4, 61)))
LOADINGS = RNG.normal(size=(3, 4))
ETA = (LOADINGS @ SERIES).T


def estimate(kernel, bandwidth, power=0.0, series=SERIES, padding=0, repeated=False):
    padded = np.pad(series, ((0, 0), (0, padding)))
    weights = np.pad(np.ones(series.shape[1]), (0, padding))
    rule = kernel, bandwidth, power, repeated
    return jax.jit(lambda x, w: long_run_covariances(x, w, *rule)(LOADINGS))(padded, weights)


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_fixed_bandwidth_agrees_with_arch(kernel):
    # For the truncated kernels arch counts lags, which is one less than S.
    lags = 7 if kernel == "quadratic-spectral" else 6
    expected = KERNELS[kernel](ETA, bandwidth=lags, center=False).cov
    found = estimate(kernel, 7.0)
    np.testing.assert_allclose(found.two_sided, expected.long_run, rtol=1e-10)
    np.testing.assert_allclose(found.one_sided, expected.one_sided.T, rtol=1e-10)


@pytest.mark.parametrize(
    ("kernel", "constant"),
    [("bartlett", 1.1447), ("parzen", 2.6614), ("quadratic-spectral", 1.3221)],
)
def test_the_automatic_bandwidth_is_andrews_and_ignores_masked_rows(kernel, constant):
    top = bottom = 0
    for column in ETA.T:
        (rho, _), (ssr,), *_ = np.polyfit(column[:-1], column[1:], 1, full=True)
        decay = (1 - rho) ** 6 * (1 + rho) ** 2 if kernel == "bartlett" else (1 - rho) ** 8
        top, bottom = top + 4 * rho**2 * ssr**2 / decay, bottom + ssr**2 / (1 - rho) ** 4
    expected = constant * (top / bottom * 61) ** (1 / 3 if kernel == "bartlett" else 1 / 5)
    found = estimate(kernel, "andrews", padding=9)
    assert found.bandwidth == pytest.approx(expected)
    weights = np.asarray(kernel_weights(kernel, 61, expected))
    delta = sum(weight * ETA[: 61 - lag].T @ ETA[lag:] for lag, weight in enumerate(weights)) / 61
    np.testing.assert_allclose(found.one_sided, delta, rtol=1e-9)
    kept = estimate(kernel, "andrews", padding=9, repeated=True)
    np.testing.assert_allclose(kept.one_sided, delta, rtol=1e-9)


def test_a_power_applies_to_the_unmasked_rows():
    assert estimate("bartlett", 2.0, 0.25, padding=9).bandwidth == pytest.approx(2 * 61**0.25)


def test_the_automatic_bandwidth_is_capped():
    trending = np.arange(61.0) + 0.01 * SERIES
    assert estimate("parzen", "andrews", series=trending).bandwidth == 60


def test_the_quadratic_spectral_kernel_keeps_its_digits_near_zero():
    for width in np.logspace(-1, 9, 11):
        angle = 1.2 * np.pi * np.arange(1, 1000) / width
        expected = [1, *(3 * special.spherical_jn(1, angle) / angle)]
        found = kernel_weights("quadratic-spectral", 1000, width)
        np.testing.assert_allclose(found, expected, atol=1e-11)

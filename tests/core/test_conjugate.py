from dataclasses import replace
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special

from entropy_jax.core.conjugate import conjugate, continued
from entropy_jax.core.elementary import log_ratio
from entropy_jax.core.platform import assumed
from entropy_jax.core.support import Support

phi = jax.jit(conjugate)
weights = st.floats(0.01, 1)
means = st.floats(-0.999999, 0.999999)


def by_root_finding(nodes, prior, mean):
    def tilted(multiplier):
        return special.softmax(np.log(prior) + multiplier * nodes)

    multiplier = optimize.brentq(lambda x: tilted(x) @ nodes - mean, -1e4, 1e4, xtol=1e-13)
    chances = tilted(multiplier)
    variance = chances @ (nodes - mean) ** 2
    return special.rel_entr(chances, prior).sum(), multiplier, 1 / variance


@pytest.mark.parametrize(
    "points", [[0, 2], [-5, 0, 5], [0, 0.25, 3], [0, 8, 16, 39, 40], np.arange(12) ** 1.5]
)
@given(data=st.data(), mean=means)
def test_conjugate_is_the_least_cross_entropy_at_that_mean(points, data, mean):
    prior = data.draw(st.lists(weights, min_size=len(points), max_size=len(points)))
    support = Support.from_points(points, prior)
    expected = by_root_finding(support.nodes, support.prior, mean)
    np.testing.assert_allclose(phi(support, jnp.float64(mean)), expected, rtol=1e-7, atol=1e-10)


@given(prior=st.lists(weights, min_size=3, max_size=3), digits=st.integers(1, 14))
def test_closed_form_and_iteration_agree_up_to_the_edge(prior, digits):
    support = Support.from_points([-1, 0, 1], prior)
    mean = jnp.array([1, -1]) * (1 - 10.0**-digits)
    assert support.closed_form
    iterated = phi(replace(support, closed_form=False), mean)
    np.testing.assert_allclose(phi(support, mean), iterated, rtol=1e-9)


@pytest.mark.parametrize("platform", ["cpu", "cuda"])
def test_many_points_have_the_cumulants_and_the_conjugate_of_their_tilted_prior(platform):
    rng = np.random.default_rng(0)
    support = Support.from_points(rng.random((2, 101)).cumsum(axis=1), rng.random((2, 101)))
    tilts = np.array([[-40.0], [0.0], [0.3]])
    logits = np.log(support.prior) + tilts[..., None] * support.nodes
    chances = special.softmax(logits, axis=-1)
    mean = (chances * support.nodes).sum(axis=-1)
    variance = (chances * (support.nodes - mean[..., None]) ** 2).sum(axis=-1)
    with assumed(platform):
        found, inverse = jax.jit(Support.cumulants)(support, tilts), phi(support, mean)
        slope = jax.jit(jax.grad(lambda x: support.cumulants(x).log_partition.sum()))(tilts)
    expected = special.logsumexp(logits, axis=-1), mean, variance
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(slope[:, 0], mean.sum(axis=1), rtol=1e-10)
    np.testing.assert_allclose(inverse.multiplier, tilts + 0 * mean, atol=1e-8)


@pytest.mark.parametrize("points", [[-1, 0, 1], [-1, -0.2, 0.5, 1]])
def test_autodiff_gives_the_multiplier_and_curvature(points):
    support = Support.from_points(points, np.arange(1, len(points) + 1))

    def value(mean):
        return continued(support, mean, 0.01).value

    both = jax.jit(jax.vmap(lambda u: (jax.grad(value)(u), jax.hessian(value)(u))))
    means = jnp.array([-3, -0.995, -0.5, 0.0, 0.7, 1.2])
    np.testing.assert_allclose(both(means), jax.jit(continued)(support, means, 0.01)[1:], rtol=1e-9)


def test_a_closed_form_has_a_derivative_in_its_middle_point():
    support = Support.from_points([-1, 0, 1], [0.2, 0.5, 0.3])
    slope = jax.jit(jax.grad(lambda s: conjugate(s, 0.4).value))(support).nodes[1]
    up, down = (by_root_finding(np.array([-1, h, 1]), support.prior, 0.4)[0] for h in (1e-5, -1e-5))
    assert slope == pytest.approx((up - down) / 2e-5, rel=1e-6)


def test_log_ratio_has_full_precision_and_passes_on_what_is_not_finite():
    rng = np.random.default_rng(0)
    bottom = 10 ** rng.uniform(-150, 150, 3000)
    top = bottom * np.exp(rng.normal(size=3000) * np.repeat([1e-9, 0.4, 50], 1000))
    exact = [float((Decimal(a) / Decimal(b)).ln()) for a, b in zip(top, bottom, strict=True)]
    np.testing.assert_allclose(log_ratio(top, bottom), exact, rtol=1e-15)
    assert np.isnan(log_ratio(np.array([np.nan, np.inf, 1]), np.array([1, 1, np.nan]))).all()


@pytest.mark.parametrize(
    ("points", "prior", "message"),
    [([1], None, "two points"), ([1, 0], None, "increasing"), ([0, 1], [0, 1], "both ends")],
)
def test_a_bad_support_is_refused(points, prior, message):
    with pytest.raises(ValueError, match=message):
        Support.from_points(points, prior)

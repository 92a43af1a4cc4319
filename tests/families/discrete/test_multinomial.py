import functools

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.families.discrete.multinomial import gme_multinomial
from tests.families.discrete.primal import closest

ROWS = 24
POINTS, POINT_PRIOR = np.array([-0.3, 0.1, 0.4]), np.array([0.3, 0.5, 0.2])


def sample(seed, n=ROWS, strength=1.0, dummy=False):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
    if dummy:
        x[:, 2] = x[:, 2] > 0.6
    index = strength * x @ np.array([[0, 0, 0], [0.3, 1, -0.5], [-0.2, -0.5, 1]]).T
    return np.eye(3)[(index + rng.gumbel(size=(n, 3))).argmax(axis=1)], x


@jax.jit
def noisy(y, x, weights, prior):
    support = Support.from_points(POINTS, POINT_PRIOR)
    return gme_multinomial(y, x, base=1, prior=prior, error_support=support, row_weights=weights)


def fit(y, x, weights=None, prior=(1.0, 1.0, 1.0)):
    return noisy(y, x, np.ones(ROWS) if weights is None else weights, np.array(prior))


def test_gme_solves_its_primal_problem():
    (y, x), prior = sample(1), np.array([0.5, 0.2, 0.3])

    def moments(p, e):
        return x.T @ (y[:, [0, 2]] - p[:, [0, 2]] - e)

    p, e, value = closest(np.tile(prior, (ROWS, 1)), (ROWS, 2), POINTS, POINT_PRIOR, moments)
    found = fit(y, x, prior=prior)
    assert_allclose(found.details.extra.probabilities, p, atol=1e-7)
    assert_allclose(found.details.extra.errors[:, [0, 2]], e, atol=1e-7)
    assert found.objective == pytest.approx(value, abs=1e-7)
    odds = np.log(p / prior)[:, [0, 2]] - np.log(p / prior)[:, [1]]
    assert_allclose(found.params, np.linalg.lstsq(x, odds)[0].T.ravel(), atol=1e-6)


def test_the_covariance_is_the_response_to_the_moments():
    y, x = sample(2)
    inner, push = 0.9 * y + 0.1 / 3, np.zeros((ROWS, 3))
    push[0] = [1e-5, -1e-5, 0]
    slope = (fit(inner + push, x).params - fit(inner - push, x).params) / 2e-5
    assert_allclose(slope, fit(inner, x).cov[:, :3] @ x[0], atol=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_masks_counts_order_and_units_change_nothing(seed):
    (y, x), rng = sample(seed), np.random.default_rng(seed)
    weights = np.repeat([2.0, 1.0, 0.0], 8)
    rows = rng.permutation(np.repeat(np.arange(ROWS), weights.astype(int)))
    units = 10.0 ** rng.integers(-6, 7, size=3)
    expected = fit(y[rows], x[rows] * units)
    y[16:], x[16:] = np.nan, np.inf
    found = fit(y, x, weights)
    assert found.status == Status.CONVERGED
    assert_allclose(found.params, expected.params * np.tile(units, 2), rtol=1e-7)
    assert_allclose(found.std_errors, expected.std_errors * np.tile(units, 2), rtol=1e-7)


def test_failures_have_a_status_and_no_numbers():
    y, x = sample(3)
    for data, status in [
        ((2 * y, x), Status.NOT_FINITE),
        ((y, x * np.nan), Status.NOT_FINITE),
        ((y, x, np.zeros(ROWS)), Status.NOT_FINITE),
    ]:
        found = fit(*data)
        assert found.status == status
        assert np.isnan(found.params).all()
        assert np.isnan(found.details.extra.average.effects).all()
    with pytest.raises(ValueError, match="same number of rows"):
        gme_multinomial(y, x[1:])


def is_separated(y, x):
    """Look for coefficients that favour every row's own outcome, by a linear programme."""
    rows = ((y[:, None] - np.eye(3))[..., 1:, None] * x[:, None, None]).reshape(-1, 6)
    found = optimize.linprog(-rows.sum(axis=0), -rows, np.zeros(len(rows)), bounds=(-1, 1))
    return -found.fun > 1e-7


def test_logit_is_infeasible_exactly_when_the_data_are_separated_and_gme_never_is():
    samples = [sample(seed, strength=1 + seed % 4, dummy=seed % 3 == 0) for seed in range(120)]
    y, x = map(np.stack, zip(*samples, strict=True))
    logit = jax.jit(jax.vmap(functools.partial(gme_multinomial, noise=False)))(y, x)
    separated = np.array([is_separated(*one) for one in samples])
    assert 20 < separated.sum() < 100
    assert logit.status.tolist() == np.where(separated, Status.INFEASIBLE, 0).tolist()
    assert np.isnan(logit.params[separated]).all()
    probabilities = logit.details.extra.probabilities
    moments = np.einsum("rnk,rnj->rkj", x, y - probabilities)
    assert_allclose(moments[~separated], 0, atol=1e-8)
    assert all(fit(*one).status == Status.CONVERGED for one in samples)


@pytest.mark.slow
def test_the_default_support_and_derivatives():
    y, x = sample(4)

    @jax.jit
    def slope(width):
        support = Support.from_points(width * np.array([-1, 0, 1]))
        return gme_multinomial(y, x, error_support=support).params[1]

    width = ROWS**-0.5
    default = jax.jit(gme_multinomial)(y, x)
    assert slope(width) == pytest.approx(float(default.params[1]), rel=1e-9)
    expected = (slope(width + 1e-5) - slope(width - 1e-5)) / 2e-5
    assert jax.jit(jax.grad(slope))(width) == pytest.approx(float(expected), rel=1e-5)
    expected = special.softmax(x @ default.details.extra.multipliers.T, axis=1)
    assert_allclose(default.details.extra.probabilities, expected)

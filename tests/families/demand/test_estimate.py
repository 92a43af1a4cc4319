import functools
import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from entropy_jax.core.status import Status
from entropy_jax.core.support import Support
from entropy_jax.families.demand import fourier_form
from entropy_jax.families.demand.gls import fourier
from entropy_jax.families.demand.gme import fourier_gme
from entropy_jax.families.demand.model import Demand, elementary_indices

N = 40
COLUMNS = Demand.of(["K", "L", "E"], output=True, cost=True)
MODEL = COLUMNS.fourier(2)
OMEGA = 1e-4 * np.array([[4, 1, 0.5], [1, 1, -0.3], [0.5, -0.3, 2]])
SEEDS = st.integers(0, 2**32 - 1)


def sample(seed, noise=1.0):
    """Return data from a random translog that is not homothetic, and its α and Γ."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-0.5, 0.5, (N, 4)) + rng.normal(0, 0.2, 4)
    contrast = np.eye(4)
    contrast[:3, :3] -= 1 / 3
    raw = rng.normal(0, 0.02, (4, 4))
    gamma = contrast @ (raw + raw.T) @ contrast
    alpha = np.append(rng.dirichlet([30, 30, 30]), 0.9)
    cost = 2 + points @ alpha + np.einsum("ni,ij,nj->n", points, gamma, points) / 2
    errors = noise * rng.multivariate_normal(np.zeros(3), OMEGA, N)
    errors = np.column_stack([errors, -errors[:, 1:].sum(axis=1)])
    responses = np.column_stack([cost, (alpha + points @ gamma)[:, :3]]) + errors
    return np.column_stack([responses, points, np.ones(N)]), alpha, gamma


@functools.cache
def compiled(model=MODEL, **settings):
    return jax.jit(lambda data, rows: fourier(data, model, row_weights=rows, **settings))


def fit(data, rows=None, **settings):
    return jax.device_get(compiled(**settings)(data, np.ones(N) if rows is None else rows))


def by_hand(data, centred=False):
    """Return the responses and design of cost and all three shares, written out term by term."""
    points = data[:, 4:8]
    ratios = [points[:, i] - points[:, j] for i, j in itertools.combinations(range(3), 2)]
    frequency = np.pi / np.array([max(map(np.ptp, ratios))] * 3 + [np.ptp(points[:, 3])])
    centre = points.mean(axis=0)
    origin = centre * centred

    def terms(x):
        k, l, e, v = (x - origin).T  # noqa: E741
        k, l = k - e, l - e  # noqa: E741
        translog = [1 + 0 * k, k, l, v, k * k / 2, k * l, k * v, l * l / 2, l * v, v * v / 2]
        angles = np.array(MODEL.waves) @ ((x - centre) * frequency).T
        return np.column_stack(translog + [f(a) for a in angles for f in (np.cos, np.sin)])

    slopes = [terms(points + 1e-20j * step).imag / 1e-20 for step in np.eye(4)[:3]]
    known = np.column_stack([points[:, 2] - origin[2], np.tile([0, 0, 1], (len(data), 1))])
    return (data[:, :4] - known).T, np.stack([terms(points), *slopes])


def gls(responses, design, omega):
    whiten = np.linalg.inv(np.linalg.cholesky(omega))
    inverse = np.linalg.pinv(np.tensordot(whiten, design, 1).reshape(-1, design.shape[-1]))
    return inverse @ (whiten @ responses).ravel(), inverse @ inverse.T


@pytest.mark.parametrize(
    ("inputs", "output", "order"), [(2, False, 5), (3, True, 5), (4, False, 6)]
)
def test_the_multi_indices_are_those_that_the_papers_deletions_leave(inputs, output, order):
    every = itertools.product(range(-order, order + 1), repeat=inputs + output)
    left = {k for k in every if 0 < sum(map(abs, k)) <= order and sum(k[:inputs]) == 0}
    left = {k for k in left if next(filter(None, k)) > 0}
    found = list(elementary_indices(inputs, output, order))
    assert sorted(found) == sorted(k for k in left if math.gcd(*k) == 1)
    columns = Demand.of("abcd"[:inputs], output=output, cost=True)
    assert sorted(columns.fourier(order).waves) == sorted(left)
    assert len(columns.fourier(order, harmonics=2).waves) == 2 * len(found)


def test_terms_that_move_no_share_are_left_out_without_the_cost_equation():
    names = [one.name for one in Demand.of(["K", "L"], output=True).fourier(3).parameters]
    assert names[:5] == ["alpha.K", "gamma.K.K", "gamma.K.output", "cos(K-L)", "sin(K-L)"]
    assert set(names[5:]) == {f"{f}(K-L{s}output)" for f in ("cos", "sin") for s in "+-"}


def test_two_step_sur_and_its_test_agree_with_the_textbook_formulas():
    data = sample(1)[0]
    responses, design = (part[:3] for part in by_hand(data))
    residuals = responses - design @ gls(responses, design, np.eye(3))[0]
    params, cov = gls(responses, design, residuals @ residuals.T / N)
    found = fit(data)
    assert_allclose(found.params, params, atol=1e-9)
    assert_allclose(found.cov, cov, rtol=1e-6, atol=1e-12)
    wald = params[10:] @ np.linalg.solve(cov[10:, 10:], params[10:])
    assert_allclose(np.ravel(found.details.tests), [wald, stats.chi2.sf(wald, 10)], rtol=1e-6)


def test_gls_with_a_known_covariance_and_its_influence():
    data = sample(2)[0]
    responses, design = (part[:3] for part in by_hand(data))
    params, cov = gls(responses, design, OMEGA)
    found = fit(data, error_covariance=tuple(map(tuple, OMEGA)))
    assert_allclose(found.params, params, atol=1e-9)
    assert_allclose(found.cov, cov, rtol=1e-6, atol=1e-12)
    scores = np.einsum("anp,an->np", design, np.linalg.solve(OMEGA, responses - design @ params))
    assert_allclose(found.details.influence, scores @ cov, atol=1e-8)


@given(SEEDS)
def test_iterated_estimates_do_not_depend_on_the_dropped_share(seed):
    data = sample(seed)[0]
    data[:, 1:4] = data[:, 1:4].round(3)
    models = MODEL, COLUMNS.fourier(2, drop="K")
    results = []
    for model in models:
        found = fit(data, model=model, iterate=True)
        assert found.status == Status.CONVERGED
        names = [one.name for one in model.parameters] + list(model.derived)
        values = np.append(found.params, found.details.derived.values)
        errors = np.append(np.sqrt(np.diag(found.cov)), found.details.derived.std_errors)
        results.append(np.array([values, errors])[:, np.argsort(names)])
    assert (np.abs(results[0] - results[1]) < 1e-4 * results[0][1]).all()


def test_iterated_sur_is_a_fixed_point():
    data = sample(3)[0]
    responses, design = (part[:3] for part in by_hand(data))
    found = fit(data, model=MODEL, iterate=True)
    residuals = responses - design @ found.params
    assert_allclose(found.params, gls(responses, design, residuals @ residuals.T)[0], atol=1e-6)


@given(SEEDS, st.booleans())
def test_a_noise_free_translog_is_recovered(seed, iterate):
    data, alpha, gamma = sample(seed, noise=0)
    found = fit(data, model=MODEL, iterate=True) if iterate else fit(data)
    free = [0, 1, 3]
    upper = gamma[np.ix_(free, free)][np.triu_indices(3)]
    assert_allclose(found.params, [2, *alpha[free], *upper, *[0] * 10], atol=1e-9)
    shares = (alpha + gamma @ data[:, 4:8].mean(axis=0))[:3]
    allen = 1 + (gamma[:3, :3] - np.diag(shares)) / np.outer(shares, shares)
    implied = [alpha[2], *gamma[2]]
    expected = [*shares, *allen[np.triu_indices(3)], *(allen * shares).ravel(), *implied]
    assert_allclose(found.details.derived.values, expected, atol=1e-8)


@jax.jit
def local(scaling, params, point):
    def log_cost(x):
        return fourier_form.log_cost(MODEL, scaling, params, x)

    found = fourier_form.elasticities(log_cost, point, 3)
    return log_cost(point), found.shares, found.allen, found.price


@given(SEEDS, st.floats(-3, 3))
def test_a_fitted_cost_function_is_homogeneous_and_symmetric_everywhere(seed, shift):
    found = fit(sample(seed)[0])
    form = found.details.extra.scaling, found.params
    point = form[0].centre + np.random.default_rng(seed).uniform(-0.4, 0.4, 4)
    cost, shares, allen, price = map(np.asarray, local(*form, point))
    assert shares.sum() == pytest.approx(1, abs=1e-12)
    assert_allclose(allen, allen.T, rtol=1e-10, atol=1e-12)
    assert_allclose(price.sum(axis=1), 0, atol=1e-10)
    moved = local(*form, point + shift * np.array([1, 1, 1, 0]))
    assert_allclose(moved[0], cost + shift, atol=1e-10)
    assert_allclose(moved[2], allen, rtol=1e-8, atol=1e-10)


def test_elasticities_and_their_errors_agree_with_finite_differences():
    found = fit(sample(4)[0])
    scaling, derived = found.details.extra.scaling, found.details.derived

    def log_demands(point):
        cost, shares, *_ = local(scaling, found.params, point)
        return cost + np.log(shares) - point[:3]

    steps = 1e-5 * np.eye(4)[:3]
    price = [log_demands(scaling.centre + h) - log_demands(scaling.centre - h) for h in steps]
    assert_allclose(derived.values[9:18], np.transpose(price).ravel() / 2e-5, atol=1e-7)
    slopes = optimize.approx_fprime(
        found.params, lambda params: np.ravel(local(scaling, params, scaling.centre)[3])
    )
    assert_allclose(derived.std_errors[9:18], np.diag(slopes @ found.cov @ slopes.T) ** 0.5, 1e-4)


def test_units_and_deflators_do_not_change_the_elasticities():
    data = sample(5)[0]
    other, deflator = data.copy(), np.random.default_rng(5).normal(size=(N, 1))
    other[:, [0, 4, 5, 6]] += deflator
    other[:, 4:8] += [3, -2, 0.5, 12]
    values = [fit(one).details.derived.values[:18] for one in (data, other)]
    assert_allclose(*values, atol=1e-7)


def test_masked_rows_do_not_count_and_too_few_are_singular():
    data, rows = sample(6)[0], 1.0 * (np.arange(N) < 30)
    spoilt = np.where(rows[:, None] > 0, data, np.nan)
    responses, design = (part[:3] for part in by_hand(data[:30]))
    residuals = responses - design @ gls(responses, design, np.eye(3))[0]
    assert_allclose(
        fit(spoilt, rows).params, gls(responses, design, residuals @ residuals.T)[0], atol=1e-8
    )
    failed = fit(data, 1.0 * (np.arange(N) < 6))
    assert failed.status == Status.SINGULAR
    assert np.isnan(failed.details.derived.values).all()


def test_gme_solves_the_entropy_problem_and_its_errors_are_the_spread_of_refits():
    data, model = sample(7)[0], COLUMNS.fourier(2, centred=True)
    responses, design = by_hand(data, centred=True)
    widths, reach = np.array([10.0] * 10 + [0.01] * 10), 0.1
    supports = Support.from_points(np.outer(widths, [-1, 1]))
    found = jax.jit(lambda x: fourier_gme(x, model, supports, Support.from_points([-reach, reach])))
    found = jax.device_get(found(data))

    # With two points, the entropy's slope is artanh.
    def gradient(params, y=responses):
        pull = np.tensordot(np.arctanh((y - design @ params) / reach), design, 2) / reach
        return np.arctanh(params / widths) / widths - pull

    start = np.append(
        np.linalg.lstsq(design[..., :10].reshape(-1, 10), responses.ravel())[0], [0] * 10
    )
    assert_allclose(found.params, optimize.root(gradient, start, tol=1e-12).x, atol=1e-8)
    # The spread of refits to errors that are drawn afresh.
    rng, refits = np.random.default_rng(7), []
    residuals = responses - design @ found.params
    for _ in range(400):
        y = design @ found.params + residuals[:, rng.integers(N, size=N)]
        refits.append(optimize.root(gradient, found.params, (y,)).x)
    assert_allclose(np.sqrt(np.diag(found.cov)), np.std(refits, axis=0), rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "status"), [(24, Status.CONVERGED), (36, Status.SINGULAR)])
def test_a_high_order_is_right_until_its_terms_cancel_to_rounding(order, status):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 500)
    powers = 0.4 * np.exp(0.6 * x) + 0.6
    cost, share = np.array([np.log(powers) / 0.6, 1 - 0.6 / powers]) + rng.normal(0, 1e-3, (2, 500))
    data = np.column_stack([cost, share, 1 - share, x, 0 * x, 1 + 0 * x])
    found = jax.jit(lambda one: fourier(one, Demand.of("ab", cost=True).fourier(order)))(data)
    assert found.status == status
    if status == Status.CONVERGED:
        allen, error = (part[3] for part in found.details.derived)
        assert abs(allen - 0.4) < 3 * error < 0.05
